#include "models/train/amore.hpp"

#include <algorithm>
#include <array>
#include <cmath>

namespace amore {
namespace {

using autodiff::Var;

/// The priors of `auto`: on weights and log-odds, and on the first observation's standardised mean and log variance.
constexpr double kSwitchingPrior = 2;
constexpr double kFirstObservationPrior = 1;
/// A run has converged when it gains less than so many nats for each change of mode.
constexpr double kGainPerSwitch = 0.1;
/// Scales and first variances are measured on about so many steps.
constexpr std::size_t kSampledSteps = 4096;

Model scored_as_planned(Model model, const TrainPlan& plan) {
  if (plan.euler_gaussian) {
    model.integrator.scheme = Integrator::Scheme::euler;
    model.degrees_of_freedom = 0;
  }
  return model;
}

WindowSettings window_settings(const TrainPlan& plan, const Model& model, const StartingLaw& law) {
  constexpr std::size_t kShortest = 160;
  constexpr std::size_t kMostCells = std::size_t{1} << 24;
  // A window has to be longer than a duration to show it.
  return {.longest = plan.window.value_or(std::max(kShortest, 2 * law.switching.stay.cols())),
          .most_rows = std::min(plan.most_rows, kMostCells / TrainUnits::columns_for(model)),
          .hold_out = plan.stop_early};
}

/// Rows that end a step: each window's first, and a random share of the others.
std::vector<std::size_t> sample_steps(const Dataset& data, std::span<const TrainWindow> windows, Random& random) {
  const std::size_t rows = count_rows(windows);
  std::vector<std::size_t> sample;
  for (const TrainWindow& window : windows) {
    const std::size_t before = sample.size();
    for (std::size_t t = 0; t < window.length; ++t) {
      const bool wanted = sample.size() == before || random.below(rows) < kSampledSteps;
      if (wanted && window.has_step(data, t)) sample.push_back(window.begin + t);
    }
  }
  return sample;
}

}  // namespace

Var Amore::loss(autodiff::Tape& tape, const Batch& batch, double rows, const autodiff::Tensor& temperature) const {
  Var emission = add(tape, equations_.log_likelihood(tape, batch), first_observation_.log_likelihood(tape, batch));
  if (batch.known) emission = add(tape, emission, batch.known);

  autodiff::Shape pairs = emission.shape;
  pairs.append(emission.shape[-1]);
  const Var logits = plan_.hidden > 0 ? reshape(network_(tape, batch.previous), pairs) : Var(logits_);
  const Var transition = log_softmax(tape, logits, temperature);
  const Var stay = durations_ ? durations_->stay(tape) : Var(never_stay_);

  const Var log_likelihood = forward_backward(tape, {emission, transition, stay, initial_});
  return affine(tape, log_likelihood, static_cast<float>(-1 / rows));
}

Amore::Amore(autodiff::Device& device, const TrainStart& start, const Dataset& data, const TrainPlan& plan,
             std::uint64_t seed)
    : plan_(plan),
      start_(scored_as_planned(start.model, plan)),
      random_(seed),
      batch_seed_(random_.bits()),
      law_(starting_law(start, data, plan)),
      windows_(cut_windows(data, window_settings(plan, start_, law_), random_)),
      sample_(sample_steps(data, windows_.training, random_)),
      units_(start_, data, sample_),
      staggered_(stagger_cuts(windows_, data)),
      training_(device, {{start_, start.modes}, data, units_, staggered_.length}, staggered_.training),
      check_(device, {{start_, start.modes}, data, units_, staggered_.length}, staggered_.check),
      parameters_(device),
      equations_(parameters_, {{start_, start.modes, start.frozen}, data, units_, sample_, plan}, random_),
      first_observation_(parameters_,
                         {.modes = std::ssize(start_.modes),
                          .states = static_cast<std::int64_t>(start_.states),
                          .steps = static_cast<std::int64_t>(staggered_.length),
                          .opening_row = plan.opening_row},
                         with_prior(kFirstObservationPrior)) {
  add_switching();
}

autodiff::Treatment Amore::with_prior(double deviation) const {
  const auto rows = static_cast<double>(count_rows(windows_.training));
  return {.decay = static_cast<float>(plan_.decay.value_or(1 / (deviation * deviation * rows)))};
}

void Amore::add_switching() {
  const autodiff::Treatment treatment = with_prior(kSwitchingPrior);
  const std::int64_t modes = std::ssize(start_.modes);
  const auto logits = law_.switching.logits.flat();
  if (plan_.hidden > 0) {
    std::vector<Network::Layer> layers =
        random_layers(std::array{units_.centre().size(), plan_.hidden, logits.size()}, random_);
    layers.back().bias.assign(logits.begin(), logits.end());
    network_ = {parameters_, layers, treatment};
  } else {
    logits_ = parameters_.add({modes, modes}, std::vector<float>(logits.begin(), logits.end()), treatment);
  }
  if (plan_.counts) durations_.emplace(parameters_, law_.switching.stay, treatment, plan_.min_duration);
  never_stay_ = {parameters_.device(), {modes, 1}, std::vector(modes, 0.0F)};
  initial_ = {parameters_.device(), {modes}, std::vector(modes, -std::log(static_cast<float>(modes)))};
}

Objective Amore::objective(const Communicator& comm) const {
  // Fewer windows than fill the vector lanes take no less time. Then each rank takes the whole step, and none waits.
  constexpr std::size_t kLeastPart = 16;
  const std::size_t windows = std::min(plan_.batch, windows_.training.size());
  const Communicator* sharers = windows >= kLeastPart * comm.size() ? &comm : &alone();
  const autodiff::Schedule cooling{.peak = static_cast<float>(plan_.first_temperature),
                                   .end = 1,
                                   .steps = static_cast<std::int64_t>(plan_.steps / 2)};
  const auto batch_loss = [=, this](autodiff::Tape& tape) {
    const Batch batch = training_.draw(tape, windows, batch_seed_, *sharers);
    return loss(tape, batch, training_.mean_length() * static_cast<double>(windows), scheduled(tape, cooling));
  };
  const auto check_loss = [this](autodiff::Tape& tape) {
    return loss(tape, check_.all(), static_cast<double>(count_rows(staggered_.check)), {});
  };
  return {.batch_loss = batch_loss, .check_loss = check_loss, .held_out = windows_.held_out, .comm = sharers};
}

LoopSettings Amore::loop_settings() const {
  return {.rate = {.start = static_cast<float>(plan_.first_rate * plan_.rate),
                   .peak = static_cast<float>(plan_.rate),
                   .warm_up = std::llround(plan_.warm_up * static_cast<double>(plan_.steps)),
                   .steps = static_cast<std::int64_t>(plan_.steps)},
          .clip = static_cast<float>(plan_.clip),
          .check_every = plan_.check_every,
          .tolerance = kGainPerSwitch * law_.switch_rate,
          .stop_early = plan_.stop_early};
}

Model Amore::model() const {
  Model model = start_;
  equations_.write(units_, model);
  first_observation_.write(units_, model);
  Switching& switching = model.switching = law_.switching;
  if (durations_) switching.stay = durations_->stay();
  if (plan_.hidden > 0) {
    switching.network = {.centre = units_.centre(), .scale = units_.spread(), .layers = network_.layers()};
    std::vector<double>& bias = switching.network.layers.back().bias;
    std::ranges::copy(bias, switching.logits.flat().begin());
    std::ranges::fill(bias, 0.0);
  } else {
    std::ranges::copy(logits_.values(), switching.logits.flat().begin());
  }
  return model;
}

}  // namespace amore
