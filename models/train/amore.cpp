#include "models/train/amore.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "autodiff/fused.hpp"
#include "core/sample.hpp"
#include "models/inference/segment.hpp"

namespace amore {
namespace {

using autodiff::Var;

/// The standard deviation of the prior that `auto` puts on weights and log-odds. Under a wider one the network learns
/// where the windows were cut, and carries that to states that it has not seen.
constexpr double kSwitchingPrior = 1.25;
/// A run has converged when it gains less than so many nats for each change of mode.
constexpr double kGainPerSwitch = 0.1;
/// A row that fits no mode counts as no worse than this, so that a float still sums the others well.
constexpr float kWorstRow = -100;

WindowSettings window_settings(const TrainPlan& plan, const Model& model, const StartingLaw& law) {
  constexpr std::size_t kShortest = 160;
  constexpr std::size_t kMostCells = std::size_t{1} << 24;
  // A window has to be longer than a duration to show it.
  return {.steps = plan.window.value_or(std::max(kShortest, 2 * law.switching.stay.cols())),
          .most_rows = std::min(plan.most_rows, kMostCells / model.library.size()),
          .hold_out = plan.stop_early,
          .stagger = true};
}

}  // namespace

Var Amore::loss(autodiff::Tape& tape, const autodiff::Choice& batch, double steps,
                const autodiff::Tensor& temperature) const {
  Var emission = trained_ ? trained_(tape, batch) : Var(take(tape, held_.tensor(), batch));
  if (trained_ && held_.tensor()) emission = add(tape, emission, take(tape, held_.tensor(), batch));

  autodiff::Shape pairs = emission.shape;
  pairs.append(emission.shape[-1]);
  const Var logits =
      plan_.hidden > 0 ? reshape(network_(tape, take(tape, previous_.tensor(), batch)), pairs) : Var(logits_);
  const Var transition = log_softmax(tape, logits, temperature);
  const Var stay = durations_ ? durations_->stay(tape) : Var(never_stay_);

  const Var log_likelihood = forward_backward(tape, {emission, transition, stay, initial_});
  return affine(tape, log_likelihood, static_cast<float>(-1 / steps));
}

Amore::Amore(autodiff::Device& device, const TrainStart& start, const Dataset& data, const TrainPlan& plan,
             std::uint64_t seed)
    : plan_(plan),
      start_(start.model),
      random_(seed),
      batch_seed_(random_.bits()),
      units_(start_, data),
      law_(starting_law(start, data, plan)),
      windows_(cut_windows(data.series, window_settings(plan, start_, law_), random_)),
      parameters_(device) {
  std::vector<std::int32_t> checked(windows_.checked);
  std::iota(checked.begin(), checked.end(), static_cast<std::int32_t>(windows_.runs.size() - checked.size()));
  checked_ = {device, checked};
  fit_first_observation(start_, start.modes, data, units_);
  add_emissions({start_, start.modes, start.frozen}, data, seed);
  add_switching(data);
}

void Amore::add_emissions(const TrainStart& start, const Dataset& data, std::uint64_t seed) {
  Array2<float> held(data.rows(), start_.modes.size());
  if (plan_.coefficient_rate > 0) {
    equations_.emplace(parameters_, start, data, units_, plan_, Random(seed, 1 + plan_.draw));
    trained_ = trained_emissions(parameters_.device(), *equations_, data, units_, windows_);
    if (data.known_modes.empty()) return;
    impose_known_modes(data.known_modes, held);
  } else {
    held = log_emissions(start_, data, &parameters_.device());
  }
  const auto lifted = [&](std::size_t row, std::span<float> out) {
    const float best = std::ranges::max(held.row(row));
    std::ranges::transform(held.row(row), out.begin(),
                           [&](float score) { return score - best + std::max(best, kWorstRow); });
  };
  held_ = windows_.table(parameters_.device(), held.cols(), lifted, 0);
}

void Amore::add_switching(const Dataset& data) {
  const auto steps = static_cast<double>(count_steps(windows_.training()));
  const autodiff::Treatment treatment{
      .decay = static_cast<float>(plan_.decay.value_or(1 / (kSwitchingPrior * kSwitchingPrior * steps)))};
  const std::int64_t modes = std::ssize(start_.modes);
  const auto logits = law_.switching.logits.flat();
  if (plan_.hidden > 0) {
    std::vector<Network::Layer> layers =
        random_layers(std::array{data.values.cols(), plan_.hidden, logits.size()}, random_);
    layers.back().bias.assign(logits.begin(), logits.end());
    network_ = {parameters_, layers, treatment};
    previous_ = windows_.table(parameters_.device(), data.values.cols(), [&](std::size_t row, std::span<float> out) {
      for (std::size_t v = 0; v < out.size(); ++v) {
        out[v] = static_cast<float>(standardise(data.values(row - 1, v), units_.centre[v], units_.spread[v]));
      }
    });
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
  const auto training = windows_.training();
  const std::size_t windows = std::min(plan_.batch, training.size());
  const double steps = static_cast<double>(count_steps(training) * windows) / static_cast<double>(training.size());
  const Communicator* sharers = windows >= kLeastPart * comm.size() ? &comm : &alone();
  const auto first = static_cast<std::int64_t>(windows * sharers->rank() / sharers->size());
  const auto last = static_cast<std::int64_t>(windows * (sharers->rank() + 1) / sharers->size());
  const autodiff::Schedule cooling{.peak = static_cast<float>(plan_.first_temperature),
                                   .end = 1,
                                   .steps = static_cast<std::int64_t>(plan_.steps / 2)};
  const auto batch_loss = [=, this](autodiff::Tape& tape) {
    const autodiff::Choice all = choose(tape, static_cast<std::int64_t>(windows), std::ssize(training), batch_seed_);
    return loss(tape, {all.rows + first, last - first}, steps, scheduled(tape, cooling));
  };
  const auto check_loss = [this](autodiff::Tape& tape) {
    return loss(tape, {checked_.data(), std::ssize(checked_)}, static_cast<double>(count_steps(windows_.check())), {});
  };
  return {.batch_loss = batch_loss, .check_loss = check_loss, .held_out = windows_.held_out, .comm = sharers};
}

LoopSettings Amore::loop_settings() const {
  LoopSettings loop = amore::loop_settings(plan_);
  loop.tolerance = kGainPerSwitch * law_.switch_rate;
  return loop;
}

Model Amore::model() const {
  Model model = start_;
  if (equations_) equations_->write(units_, model);
  Switching& switching = model.switching = law_.switching;
  if (durations_) switching.stay = durations_->stay();
  if (plan_.hidden > 0) {
    switching.network = {.centre = units_.centre, .scale = units_.spread, .layers = network_.layers()};
    std::vector<double>& bias = switching.network.layers.back().bias;
    std::ranges::copy(bias, switching.logits.flat().begin());
    std::ranges::fill(bias, 0.0);
  } else {
    std::ranges::copy(logits_.values(), switching.logits.flat().begin());
  }
  return model;
}

}  // namespace amore
