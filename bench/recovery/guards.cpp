#include "bench/recovery/guards.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <ctime>
#include <numbers>
#include <optional>
#include <utility>

#include "bench/recovery/trial.hpp"
#include "core/metrics.hpp"
#include "core/random.hpp"
#include "core/statistics.hpp"
#include "models/fit.hpp"
#include "models/forecast/forecast.hpp"
#include "models/forecast/simulate.hpp"
#include "models/model/parameters.hpp"

namespace amore::bench {
namespace {

constexpr std::size_t kSeriesRows = 300, kUnseenSeries = 4, kGivenRows = 30;
constexpr double kRowStep = 0.05;

enum class Shape { threshold, hysteresis, slanted, circle, count };

/// Two damped oscillators about different centres. Mode 1 holds where a sum of terms is above a level.
Model draw_guarded(Random& random) {
  Model model = blank_model(Library({"x", "y"}, {}), 2, 2);
  const auto term = [&](const char* name) { return model.library.find(name).value_or(0); };
  const auto either_sign = [&](double low, double high) {
    return random.uniform(low, high) * (random.below(2) == 0 ? 1 : -1);
  };
  for (double push = either_sign(0.7, 1.5); Mode & mode : model.modes) {
    mode.coefficients(0, term("y")) = 1;
    mode.coefficients(1, term("x")) = -random.uniform(1, 4);
    mode.coefficients(1, term("y")) = -random.uniform(0.05, 0.2);
    mode.coefficients(1, term("1")) = push = -push;
    mode.substeps = 4;
  }
  const auto shape = static_cast<Shape>(random.below(static_cast<std::size_t>(Shape::count)));
  Condition inside{std::vector(model.library.size(), 0.0), random.uniform(-0.5, 0.5)};
  if (shape == Shape::circle) {
    const double x = either_sign(0.5, 1.2), y = either_sign(0.5, 1.2), radius = random.uniform(0.9, 1.4);
    inside.weights[term("x^2")] = inside.weights[term("y^2")] = -1;
    inside.weights[term("x")] = 2 * x;
    inside.weights[term("y")] = 2 * y;
    inside.threshold = x * x + y * y - radius * radius;
  } else {
    inside.weights[term("x")] = 1;
    if (shape == Shape::slanted) inside.weights[term("y")] = either_sign(0.2, 1);
  }
  Condition outside{inside.weights, (shape == Shape::hysteresis ? random.uniform(0.2, 0.5) : 0) - inside.threshold};
  for (double& weight : outside.weights) weight = 0 - weight;
  model.automaton.transitions = {{.from = 0, .to = 1, .guard = {inside}}, {.from = 1, .to = 0, .guard = {outside}}};
  model.time_step = kRowStep;
  return model;
}

struct Recorded {
  Dataset data;
  std::vector<int> modes;
};

/// Nothing unless the series stay in bounds, switch often enough to learn from, and never slide along the guard.
std::optional<Recorded> record(const Model& truth, std::size_t series, Random& random) {
  constexpr double kFewestEvents = 3, kLeastShare = 0.15, kFarthest = 10;
  Recorded made{{.states = {"x", "y"}, .values = Matrix(series * kSeriesRows, 2, kUnknown)}};
  Dataset& data = made.data;
  for (std::size_t s = 0; s < series; ++s) {
    const double angle = random.uniform(0, 2 * std::numbers::pi), radius = random.uniform(1.5, 3);
    data.values(data.rows(), 0) = radius * std::cos(angle);
    data.values(data.rows(), 1) = radius * std::sin(angle);
    data.series.push_back({data.rows(), kSeriesRows, s});
    for (std::size_t t = 0; t < kSeriesRows; ++t) data.time.push_back(kRowStep * static_cast<double>(t));
  }
  Stepper stepper(truth);
  double events = 0;
  for (const Simulation& run : simulate(truth, data, {})) {
    if (run.stop != Stop::none) return std::nullopt;
    for (std::size_t t = 0; t < kSeriesRows; ++t) {
      const double margin = stepper.margin(truth.automaton.transitions[run.modes[t]], run.states.row(t));
      if (std::abs(margin) < 1e-9 || std::abs(run.states(t, 0)) > kFarthest) return std::nullopt;
    }
    std::ranges::copy(run.states.flat(), &data.values(made.modes.size(), 0));
    made.modes.insert(made.modes.end(), run.modes.begin(), run.modes.end());
    events += static_cast<double>(run.events.size());
  }
  const double share = static_cast<double>(std::ranges::count(made.modes, 1)) / static_cast<double>(data.rows());
  if (events < kFewestEvents * static_cast<double>(series) || std::min(share, 1 - share) < kLeastShare)
    return std::nullopt;
  return made;
}

void add_noise(double share, Random& random, Dataset& data) {
  for (std::size_t m = 0; m < data.values.cols(); ++m) {
    Moments moments;
    for (std::size_t row = 0; row < data.rows(); ++row) moments.add(data.values(row, m));
    for (std::size_t row = 0; row < data.rows(); ++row)
      data.values(row, m) += share * moments.spread() * random.normal();
  }
}

/// Whether the found mode has one guard, with just the true terms, and with numbers within a tenth of the true ones
/// once its largest weight is the same.
bool has_guard(const Model& truth, const Transition& wanted, const Model& found, int from) {
  constexpr double kClose = 0.1;
  const Library library = guard_library(found);
  std::vector<Condition> conditions;
  for (const Transition& transition : found.automaton.transitions) {
    if (std::cmp_equal(transition.from, from))
      conditions.insert(conditions.end(), transition.guard.begin(), transition.guard.end());
  }
  if (conditions.size() != 1) return false;
  const Condition &want = wanted.guard[0], &got = conditions[0];
  const auto weight_of = [&](std::size_t p) {
    const std::size_t place = library.find(truth.library.terms()[p].name).value_or(got.weights.size());
    return place < got.weights.size() ? got.weights[place] : 0;
  };
  const auto size = [](double weight) { return std::abs(weight); };
  const auto largest =
      static_cast<std::size_t>(std::ranges::max_element(want.weights, {}, size) - want.weights.begin());
  const double scale = want.weights[largest] / weight_of(largest), close = kClose * std::abs(want.weights[largest]);
  bool right = scale > 0 && std::abs(scale * got.threshold - want.threshold) < close &&
               std::ranges::count_if(got.weights, size) == std::ranges::count_if(want.weights, size);
  for (std::size_t p = 0; p < want.weights.size(); ++p)
    right = right && std::abs(scale * weight_of(p) - want.weights[p]) < close;
  return right;
}

/// Adds up the time of the stage that explains.
class ExplainClock : public Monitor {
 public:
  void progress(std::string_view stage, double done) override {
    if (stage == "explain") seconds += (done == 0 ? -1 : 1) * now();
  }
  static double now() { return static_cast<double>(std::clock()) / CLOCKS_PER_SEC; }

  double seconds = 0;
};

struct GuardRecovery {
  Tally modes, guards, covered;
  ExplainClock explaining;
  double fitting = 0;
};

void run_guard_trial(const TrialSettings& settings, GuardRecovery& recovery) {
  Random random(settings.seed);
  Model truth;
  std::optional<Recorded> made;
  while (!made) made = record(truth = draw_guarded(random), settings.series + kUnseenSeries, random);
  add_noise(settings.noise, random, made->data);
  const std::span<const Series> series = made->data.series;
  const Dataset seen = subset(made->data, series.first(settings.series)),
                unseen = subset(made->data, series.last(kUnseenSeries));
  recovery.fitting -= ExplainClock::now();
  const Fit found = fit(seen, {}, recovery.explaining);
  recovery.fitting += ExplainClock::now();

  const auto mode_of =
      score_segmentation(std::span(made->modes).first(seen.rows()), found.segmentation.modes).mode_of_label;
  recovery.modes.add(found.model.modes.size() == 2);
  for (const Transition& wanted : truth.automaton.transitions) {
    recovery.guards.add(wanted.from < mode_of.size() && has_guard(truth, wanted, found.model, mode_of[wanted.from]));
  }
  const Forecast run =
      forecast(found.model, unseen, {.kind = ForecastSettings::Kind::multi_step, .context = kGivenRows, .samples = 99});
  for (std::size_t i = 0; i < unseen.values.flat().size(); ++i) {
    const double value = unseen.values.flat()[i];
    if (!std::isnan(run.point.flat()[i]))
      recovery.covered.add(run.lower.flat()[i] <= value && value <= run.upper.flat()[i]);
  }
}

}  // namespace

void print_guard_recovery(std::size_t first, std::size_t systems, std::span<const double> noises,
                          std::span<const std::size_t> sizes) {
  fmt::print("| Noise | Series | Right modes | Right guards | Free runs covered | Time explaining |\n");
  fmt::print("| ---: | ---: | ---: | ---: | ---: | ---: |\n");
  for (const double noise : noises) {
    for (const std::size_t series : sizes) {
      GuardRecovery recovery;
      for (std::size_t i = 0; i < systems; ++i) run_guard_trial({first + i, series, noise}, recovery);
      fmt::print("| {:g}% | {} | {:.1f}% | {:.1f}% | {:.1f}% | {:.1f}% |\n", 100 * noise, series,
                 100 * recovery.modes.share(), 100 * recovery.guards.share(), 100 * recovery.covered.share(),
                 100 * recovery.explaining.seconds / recovery.fitting);
      std::fflush(stdout);
    }
  }
}

}  // namespace amore::bench
