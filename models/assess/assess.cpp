#include "models/assess/assess.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <string>

#include "core/names.hpp"
#include "core/sample.hpp"
#include "core/statistics.hpp"
#include "models/assess/new_data.hpp"
#include "models/assess/notes.hpp"
#include "models/assess/rivals.hpp"
#include "models/assess/smooth_rival.hpp"
#include "models/inference/noise_level.hpp"

namespace amore {
namespace {

/// `0.42`, `7.3`, `140`
std::string two_digits(double value) {
  return std::abs(value) >= 10 && std::abs(value) < 1e6 ? fmt::format("{:.0f}", value) : fmt::format("{:.2g}", value);
}

/// Each check gives a reason to distrust the model, or an empty text.
class Checks {
 public:
  Checks(const Model& model, const Fitted& fitted, const Validation& validation)
      : model_(model), fitted_(fitted), validation_(validation), residuals_(validation.residuals) {}

  /// Whether the equations do better than dx/dt = 0 for any state that moves.
  std::string no_skill() const {
    constexpr double kNoBetter = 0.85;
    double least = kInfinity;
    std::size_t best = 0;
    for (std::size_t m = 0; m < model_.recorded(); ++m) {
      const RunErrors errors = residuals_.errors_of(m);
      if (!(errors.rms() / errors.motion() < least)) continue;
      least = errors.rms() / errors.motion();
      best = m;
    }
    if (least < kNoBetter || std::isinf(least)) return {};
    return fmt::format(
        "The equations do no better than a trivial forecast: runs of {} have {}% of the error of a constant. {}",
        name(best), two_digits(100 * least), cause_of(0, best));
  }

  /// The largest error of the open-loop runs that is neither the sensor's noise nor a random disturbance.
  std::string drift() const {
    constexpr double kNegligible = 0.003;     // Of the motion.
    constexpr double kMostDisturbance = 0.5;  // Of the motion. Beyond it the equations explain too little to be tested.
    struct Drift {
      double share;
      std::size_t mode, state;
    };
    std::vector<Drift> drifts;
    for (std::size_t m = 0; m < model_.recorded(); ++m) {
      const double motion = residuals_.errors_of(m).motion();
      for (std::size_t k = 0; k < model_.modes.size(); ++k) {
        const double share = systematic_error(k, m) / motion;
        if (motion > 0 && share > kNegligible) drifts.push_back({share, k, m});
      }
    }
    std::ranges::stable_sort(drifts, std::greater{}, &Drift::share);
    for (const auto [share, k, m] : drifts) {
      const bool white = find_pattern(residuals_, k, m).source == Pattern::Source::none;
      if (white && share < kMostDisturbance && !free_run_fails(m)) continue;
      return fmt::format("{} off by {:.2g} beyond the noise, which is {}% of its motion. {}",
                         model_.modes.size() > 1 ? fmt::format("In mode {}, runs of {} are", k, name(m))
                                                 : fmt::format("Runs of {} are", name(m)),
                         systematic_error(k, m), two_digits(100 * share), cause_of(k, m));
    }
    return {};
  }

  std::string outliers() const {
    constexpr double kTooMany = 0.1;
    if (!(residuals_.outliers > kTooMany * residuals_.steps)) return {};
    return fmt::format(
        "{}% of the steps lie far outside the noise. Most likely a mode or a term is missing there. See in the report "
        "where they lie, and raise model.max_modes or widen the library.",
        two_digits(100 * residuals_.outliers / residuals_.steps));
  }

  /// A mode that is too rare to be checked, or that only tells some series from the others.
  std::string rare_mode() const {
    constexpr double kFewestSwitches = 3, kStepsPerTerm = 3, kFewestSteps = 8;
    const Dataset& data = fitted_.recording;
    const std::size_t modes = model_.modes.size();
    std::vector<double> switches(modes), whole_series(modes), steps;
    for (const Series& series : data.series) {
      const auto stay = fitted_.modes.subspan(series.begin, series.length).subspan(series.length > 0 ? 1 : 0);
      for (std::size_t t = 1; t < stay.size(); ++t) {
        if (stay[t] == stay[t - 1]) continue;
        ++switches[stay[t]];
        ++switches[stay[t - 1]];
      }
      if (!stay.empty() && std::ranges::count(stay, stay[0]) == std::ssize(stay)) ++whole_series[stay[0]];
    }
    for (const auto& visits : inner_visits(model_, data, fitted_.modes))
      steps.push_back(static_cast<double>(count_steps(visits)));
    for (std::vector<double>* counts : {&switches, &whole_series, &steps}) data.comm->sum(*counts);

    for (std::size_t k = 0; k < modes; ++k) {
      const auto coefficients = model_.modes[k].coefficients.flat();
      const auto terms = static_cast<double>(std::ssize(coefficients) - std::ranges::count(coefficients, 0.0));
      if (steps[k] < std::max(kFewestSteps, kStepsPerTerm * terms / static_cast<double>(model_.recorded()))) {
        return fmt::format(
            "Mode {} has {} steps away from a switch, too few to check its equations. Most likely {}", k, steps[k],
            modes > 1 ? "it stands for noise or for a missing term. Ask for fewer modes, or sample faster."
                      : "the recording is too short. Record for longer.");
      }
    }
    for (std::size_t k = 0; k < modes; ++k) {
      if (modes == 1 || switches[k] >= kFewestSwitches) continue;
      if (whole_series[k] > switches[k]) {
        return fmt::format(
            "The series differ from each other and never switch: {} of them stay{} in mode {} throughout. {}",
            whole_series[k], whole_series[k] == 1 ? "s" : "", k, kUnlikeSeries);
      }
      return fmt::format(
          "Too few events: mode {} is entered or left only {}. Most likely it is a one-off change, or stands for a "
          "missing term or input. Record more switches, or ask for fewer modes.",
          k, switches[k] == 1 ? "once" : fmt::format("{} times", switches[k]));
    }
    return {};
  }

  std::string false_modes() const {
    const std::optional<SmoothRival> rival = find_smooth_rival(model_, residuals_);
    if (!rival) return {};
    return fmt::format(
        "A rival does as well: one equation of degree {} runs like both modes {} and {}. Most likely they are pieces "
        "of "
        "one smooth law, for which the library is too small. Raise model.degree, or add model.functions or "
        "model.terms.",
        rival->degree, rival->first, rival->second);
  }

  std::string rival_structure() const {
    const Rival* rival = close_rival(fitted_.rivals);
    if (rival == nullptr) return {};
    return fmt::format("A rival does as well: number {} ({}) scores {:+.1f} nats against these equations. {}",
                       rival - fitted_.rivals.data() + 1, rival->move, -score_deficit(*rival, fitted_.rivals),
                       kTooNarrow);
  }

  /// A term that the choice of terms was unsure of.
  std::string doubtful_term() const {
    constexpr double kDoubt = 0.25;
    double most = kDoubt;
    std::string text;
    for (std::size_t k = 0; k < model_.modes.size(); ++k) {
      const Mode& mode = model_.modes[k];
      for (std::size_t e = 0; e < model_.equations(); ++e) {
        for (std::size_t p = 0; p < model_.library.size(); ++p) {
          const double inclusion = mode.inclusion(e, p);
          if (mode.coefficients(e, p) == 0 || inclusion == 0 || 1 - inclusion <= most) continue;
          most = 1 - inclusion;
          text = fmt::format(
              "A rival without the term {} in mode {}'s equation of {} does about as well: the term belongs with "
              "probability {:.2f}. {}",
              in_quotes(model_.library.terms()[p].name), k, name(e % model_.states), inclusion, kTooNarrow);
        }
      }
    }
    return text;
  }

  /// The evidence alone, since right equations may fail so too.
  std::string failed_free_run() const {
    constexpr double kRunsAway = 100;
    for (std::size_t m = 0; m < model_.recorded(); ++m) {
      if (!free_run_fails(m)) continue;
      const ForecastScores &own = validation_.model, &hold = validation_.hold;
      if (!(own.rmse[m] < kRunsAway * residuals_.errors_of(m).motion())) return "free run on held-out rows blows up";
      return fmt::format(
          "free run of {} on held-out rows is no better than a trivial forecast: it fits {}%, holding the last value "
          "{}% and the mean 0%",
          name(m), two_digits(own.fit[m]), two_digits(hold.fit[m]));
    }
    return {};
  }

 private:
  static constexpr std::string_view kUnlikeSeries =
      "Most likely a parameter differs from run to run. Give it as a column, and name that in data.inputs.";

  static constexpr std::string_view kTooNarrow =
      "Most likely the data covers too narrow a range to tell them apart. Record more varied motion, or say what you "
      "know in model.terms or model.rules.";

  std::string name(std::size_t state) const { return in_quotes(model_.state_names()[state]); }

  /// White noise is uncorrelated from row to row and of the sensor's variance. The rest of the error is systematic,
  /// but for what a coarse sensor rounds off.
  double systematic_error(std::size_t mode, std::size_t state) const {
    constexpr double kSigmas = 4;
    constexpr double kAboutTheNoise = 0.15;  // The share of the errors' variance that may be systematic.
    constexpr double kNoiseMargin = 2;       // On the model's estimate of the sensor's variance.
    const RunErrors& errors = residuals_.errors(mode, state);
    const double share =
        std::fmax(std::abs(errors.correlation()) > kSigmas / std::sqrt(errors.pairs)
                      ? std::min(std::abs(errors.correlation()), 1.0)
                      : 0,
                  1 - kNoiseMargin * (errors.cells + kSigmas * std::sqrt(2 * errors.cells)) / errors.whitened);
    if (!(share > kAboutTheNoise)) return 0;
    const double step = resolution(residuals_.data, residuals_.data.series, state);
    const double variance = errors.rms() * errors.rms(), systematic = share * variance - step * step / 12;
    return systematic > kAboutTheNoise * variance ? std::sqrt(systematic) : 0;
  }

  bool free_run_fails(std::size_t state) const {
    constexpr double kLeastGain = 10;  // In points of the fit.
    constexpr double kVisible = 0.3;   // Of the motion. Where the held-out rows are at rest, nothing beats holding.
    const double motion = residuals_.errors_of(state).motion();
    return motion > 0 && validation_.model.rmse[state] > kVisible * motion &&
           validation_.model.fit[state] < std::max(validation_.hold.fit[state], 0.0) + kLeastGain;
  }

  /// An error in one equation shows in the states that it drives too, so the clearest pattern may be another state's.
  std::string cause_of(std::size_t mode, std::size_t state) const {
    constexpr std::size_t kMostStates = 6;
    Pattern pattern = find_pattern(residuals_, mode, state);
    for (std::size_t m = 0, first = state; m < std::min(model_.recorded(), kMostStates); ++m) {
      if (m == first || systematic_error(mode, m) == 0) continue;
      if (const Pattern other = find_pattern(residuals_, mode, m); other.share > pattern.share) {
        pattern = other;
        state = m;
      }
    }
    const std::string share =
        fmt::format("{}% of the residuals of {}", two_digits(100 * std::min(pattern.share, 1.0)), name(state));
    switch (pattern.source) {
      case Pattern::Source::state:
        return fmt::format(
            "A function of the {} accounts for {}, so most likely the library cannot explain the "
            "data. Raise model.degree, or add model.functions or model.terms; failing that, raise model.latent.",
            model_.input_names().empty() ? "state" : "state and the inputs", share);
      case Pattern::Source::inputs:
        return fmt::format(
            "The inputs' past accounts for {}, so most likely a lag or a dead time is missing. Raise "
            "model.latent, or set model.delays.",
            share);
      case Pattern::Source::series:
        return fmt::format("The series differ from each other, which accounts for {}. {}", share, kUnlikeSeries);
      case Pattern::Source::none:
        return "The residuals are white, so most likely the motion is random, or comes from an input that is missing. "
               "Name what drives the system in data.inputs.";
      default:
        return "No polynomial in the recorded variables accounts for that, so most likely an input or a state is "
               "missing; "
               "or else the library cannot explain the data. Name what drives the system in data.inputs, raise "
               "model.latent, or add model.terms.";
    }
  }

  const Model& model_;
  const Fitted& fitted_;
  const Validation& validation_;
  const Residuals& residuals_;
};

}  // namespace

Validation assess(Model& model, const Fitted& fitted, Monitor& monitor) {
  Validation validation = validate(model, Residuals(model, fitted.recording, fitted.modes), true);
  const Checks checks(model, fitted, validation);
  // The checks of one list see the same fault in different ways, so the first that does speaks for them all.
  const auto first_of = [&](std::initializer_list<std::string (Checks::*)() const> list) {
    std::string reason;
    for (const auto check : list) {
      if (reason.empty()) reason = (checks.*check)();
    }
    return reason;
  };
  const std::string misfit = first_of({&Checks::no_skill, &Checks::drift, &Checks::outliers});
  const std::string doubt =
      misfit.empty()
          ? first_of({&Checks::rare_mode, &Checks::false_modes, &Checks::rival_structure, &Checks::doubtful_term})
          : checks.rare_mode();
  Verdict verdict{.reasons = {doubt, misfit},
                  .log_density = mean_log_density(model, validation.residuals.data).mean,
                  .units = fitted.recording.units};
  std::erase(verdict.reasons, "");
  if (const std::string failure = checks.failed_free_run(); !failure.empty() && !misfit.empty()) {
    verdict.reasons.push_back(fmt::format(
        "The {}. Most likely those errors add up. Until they are mended, forecast a few steps only.", failure));
  } else if (!failure.empty()) {
    monitor.note(
        fmt::format("the {}. That is to be expected of chaos, and of switches that no guard predicts", failure));
  }

  validation.rival_errors = rival_errors(fitted.rivals, fitted.recording);
  for (Rival& rival : fitted.rivals) {
    rival.model.verdict = {.reasons = {fmt::format("It is a rival from the search ({}), which was neither refined nor "
                                                   "checked, and has no guards. Check it with the simulate task.",
                                                   rival.move)},
                           .units = verdict.units};
  }
  if (fitted.settings.train.refine) note_peculiarities(model, validation.residuals, fitted.settings, monitor);
  model.verdict = std::move(verdict);
  return validation;
}

}  // namespace amore
