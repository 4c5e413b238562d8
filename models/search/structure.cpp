#include "models/search/structure.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <deque>
#include <numeric>
#include <utility>

#include "core/sample.hpp"
#include "core/statistics.hpp"
#include "models/search/constants.hpp"
#include "models/search/dead_time.hpp"
#include "models/search/drift.hpp"
#include "models/search/grow.hpp"
#include "models/search/hard_em.hpp"
#include "models/search/latent.hpp"
#include "models/search/linear_start.hpp"
#include "models/search/sampling.hpp"
#include "models/search/search.hpp"
#include "models/search/widen.hpp"

namespace amore {
namespace {

constexpr std::size_t kMostLatent = 6;
constexpr double kChance = 5;          // Nats, for odds of 150 to 1.
constexpr double kReproduced = 0.01;   // Of a column's spread: a run with less error has left no regime out.
constexpr double kPredicts = 0.2;      // A linear model with more says nothing about the number of states.
constexpr double kNothingLeft = 1e-3;  // And with less than this, no state.
constexpr double kExact = 2e-5;        // If no run has more, no term either.

/// A candidate as the search has judged it.
struct Judged : Candidate {
  double merit = 0;  ///< The one score.
  Leftover residuals = Leftover::patterned;
  Drift runs;
  std::vector<std::size_t> moves;  ///< The rivals that it descends from, and last itself.

  /// With latent states a smooth error hides in a single step, so runs must bear a negligible one out.
  bool explained() const {
    return residuals == Leftover::white ||
           (runs.at_the_noise && inflation() < 1.5 && runs.worst < 5 * std::ranges::max(runs.typical)) ||
           (residuals == Leftover::negligible && std::ranges::max(runs.typical) < kNothingLeft);
  }
  /// By more than chance, and unless that explains the data, by more than one approximation does another.
  bool beats(const Judged& other) const {
    constexpr double kSlight = 0.02;  // Nats a row.
    return merit > other.merit + kChance + (explained() ? 0 : kSlight * rows);
  }
  /// Where another explains the data already, all that one with more parts can gain on it is the noise.
  bool needless_beside(const Judged& other) const {
    const auto parts = [](const Judged& one) {
      return one.terms() + one.size() + one.model.latent + one.model.library.settings().constants.size();
    };
    return other.explained() && parts(*this) > parts(other);
  }
  /// Whether no rival could do better. Pieces of any smooth system leave white residuals under noise.
  bool settled() const { return explained() && (size() == 1 || residuals == Leftover::negligible); }
};

class StructureSearch {
 public:
  StructureSearch(const Candidate& incumbent, Monitor& monitor)
      : whole_(incumbent),
        settings_(incumbent.frame->settings),
        monitor_(monitor),
        widens_(may_widen(settings_)),
        smooth_allowed_(incumbent.prior.fewest == 1),
        latent_is_open_(!settings_.latent && !settings_.second_order && settings_.library.degree > 0),
        random_(settings_.seed) {
    const Dataset& recording = incumbent.frame->recording;
    const std::size_t window = incumbent.frame->scales.window, steps = window > 8 ? 16384 : 8192;
    sample_ =
        pool_runs(recording,
                  draw_runs(recording, cut_runs(recording.series, window == 1 && recording.inputs.empty() ? 256 : 1024),
                            steps, settings_.seed),
                  0)
            .data;
    horizon_ = motion_horizon(*Prepared(incumbent.model, sample_), incumbent.model.recorded());
  }

  Weighed run() {
    Candidate start = Candidate::on(sample_, whole_.model, settings_, whole_.frame->device);
    const Judged incumbent = judged(settle(std::move(start)), "the first structure", {});
    Judged best = with_these_states(incumbent);
    if (latent_is_open_) best = with_more_states(std::move(best));
    if (best.size() == 1) best = improved(std::move(best), -kInfinity, false);
    for (const std::size_t move : best.moves) rivals_[move].kept = true;
    Weighed result{.rivals = std::move(rivals_)};
    if (best.moves != incumbent.moves || !best.model.library.settings().constants.empty()) result.better = best.model;
    result.may_lack_modes = best.size() > 1 || best.explained();
    return result;
  }

 private:
  /// The best structure with the incumbent's states.
  Judged with_these_states(const Judged& incumbent) {
    if (incumbent.settled()) return incumbent;
    if (incumbent.size() == 1 && incumbent.model.latent == 0)
      return with_modes(smooth_ = improved(incumbent), incumbent);
    if (!smooth_allowed_) return improved(incumbent);
    smooth_ = improved(one_mode(whole_.model, false), incumbent.merit);
    if (smooth_->settled() && smooth_->merit > incumbent.merit && !smooth_->needless_beside(incumbent)) return *smooth_;
    // A driven machine that lacks a state is common, and wider terms would only bend its many modes, at great cost.
    if (latent_is_open_ && !sample_.inputs.empty() && !smooth_->explained() && !incumbent.explained() &&
        linear_with(1, *smooth_).beats(incumbent))
      return preferred(*smooth_, incumbent);
    return with_modes(smooth_, improved(incumbent, smooth_->merit));
  }

  /// The best of one mode, some modes, and those that grow from the one mode if that has terms which they lack.
  Judged with_modes(const std::optional<Judged>& smooth, Judged switching) {
    const Model& wide = smooth->model;
    const bool differs = wide.library.settings() != switching.model.library.settings() || !wide.delays.empty();
    if (differs && !smooth->settled() && !switching.settled() && !(switching.explained() && switching.size() == 2)) {
      if (Judged grown = improved(grown_from(*smooth), switching.merit); grown.merit > switching.merit)
        switching = std::move(grown);
    }
    return preferred(*smooth, switching);
  }

  /// Pieces can always follow a smooth motion more closely than one approximate mode does. That is no switching.
  static Judged preferred(const Judged& smooth, const Judged& switching) {
    const bool reproduces = switching.size() > 1 && smooth.runs.worst < kReproduced && !switching.explained();
    return reproduces || (smooth.merit >= switching.merit && !smooth.needless_beside(switching)) ? smooth : switching;
  }

  bool may_lack_a_state(const Judged& best) const {
    const bool driven_by_time = best.model.timed() && widens_;  // An unrecorded velocity makes a wave too.
    if (best.rows <= static_cast<double>(20 * (best.model.states + 1))) return false;
    if (driven_by_time) return true;
    if (best.settled() || (best.size() == 1 && best.runs.at_the_noise)) return false;
    const bool pieces = best.size() > 1 && best.model.latent == 0 && best.residuals == Leftover::patterned;
    return std::ranges::max(best.runs.typical) > kNothingLeft || (pieces && best.runs.worst > kNothingLeft);
  }

  /// Linear models are cheap, so they say how many latent states are worth the dearer moves.
  Judged with_more_states(Judged best) {
    const Judged fewest = best;
    if (best.size() > 1 && !best.explained() && may_lack_a_state(best)) {
      constexpr double kClose = 0.25;  // Nats a row.
      const Judged& linear = linear_with(1, fewest);
      if (!linear.beats(best) || (!linear.explained() && linear.merit < best.merit + kClose * best.rows)) {
        Judged each = with_states_in_each_mode(best);
        if (each.model.latent > 0 && (!linear.beats(best) || (each.explained() && each.beats(linear)))) return each;
      }
    }
    for (std::size_t latent = 1, failures = 0; latent <= kMostLatent && may_lack_a_state(best); ++latent) {
      const Judged linear = linear_with(latent, fewest);
      if (linear.settled() && smooth_allowed_) return linear.merit > best.merit ? linear : best;
      if (best.explained() && !(smooth_ && linear.merit > std::midpoint(smooth_->merit, best.merit))) break;
      // A resonance takes two states, and the first of them may gain nothing.
      const auto outdone_by = [&](std::size_t more) {
        if (latent == 1 || more > kMostLatent || best.explained() || linear.runs.at_the_noise) return false;
        const Judged& other = linear_with(more, fewest);
        return other.beats(linear) && (best.size() > 1 || other.beats(best)) && halvings(linear, other) > 0.4 &&
               std::ranges::max(other.runs.typical) < kPredicts;
      };
      if (outdone_by(latent + 1) || (!sample_.inputs.empty() && outdone_by(latent + 2))) continue;
      if (latent > 1 && !linear.beats(linear_with(latent - 1, fewest)) && !linear.beats(best)) break;
      Judged next = expanded(linear, best);
      if (earns_its_states(next, best)) {
        best = std::move(next);
        failures = 0;
      } else if (++failures > (latent == 1 || (best.model.latent == 0 && next.beats(best)) ? 1 : 0)) {
        break;
      }
    }
    return best;
  }

  /// Where the modes matter more than any state, they may well be right already, and each lack the same states.
  Judged with_states_in_each_mode(Judged best) {
    Judged last = best;
    for (int failures = 0; failures < 2 && last.model.latent < kMostLatent && !best.explained();) {
      const Model blank = with_one_more_state(last);
      Candidate candidate(std::make_shared<Frame>(sample_, blank, settings_, whole_.frame->device), blank);
      candidate.forbid_nonlinear_terms();
      const Model one = starting_model(blank, candidate.problem(), 1);
      candidate.model = starting_model(blank, candidate.problem(), best.size());
      candidate.segmentation.modes = best.segmentation.modes;
      for (std::size_t k = 0; k < best.size(); ++k) {
        const Model own = fit_linear(one, candidate.problem(), best.segmentation.modes, static_cast<int>(k)).model;
        candidate.model.modes[k] = own.modes.front();
        if (k == 0) candidate.model.measurement_variance = own.measurement_variance;
      }
      candidate.frame->smooth_states(candidate.model, candidate.segmentation.modes);
      last = judged(settle(std::move(candidate)), states_text(blank.latent) + " in each mode", {});
      failures = earns_its_states(last, best) ? 0 : failures + 1;
      if (failures == 0) best = last;
    }
    if (best.model.latent == 0 || best.settled()) return best;
    Judged grown = grown_from(best);
    return improved(grown.merit > best.merit ? std::move(grown) : std::move(best));
  }

  /// With no equations. The state goes under the column whose runs are worst.
  Model with_one_more_state(const Judged& from) const {
    return with_latent_state(from.model, std::ranges::max_element(from.runs.typical) - from.runs.typical.begin(),
                             widens_ ? settings_.library : from.model.library.settings());
  }

  static std::string states_text(std::size_t latent) {
    return fmt::format("{} latent state{}", latent, latent == 1 ? "" : "s");
  }

  /// One linear mode with so many latent states.
  const Judged& linear_with(std::size_t latent, const Judged& none) {
    if (latent <= linear_.size()) return linear_[latent - 1];
    Model blank = with_one_more_state(latent > 1 ? linear_with(latent - 1, none) : none);
    // A lag of higher order looks like a dead time, so one that was found may be false.
    const std::vector<Delay> found = std::exchange(blank.delays, first_model(sample_, settings_).delays);
    Judged best = one_mode(blank, true);
    if (!std::ranges::equal(blank.delays, found, {}, &Delay::time, &Delay::time)) {
      blank.delays = found;
      if (Judged late = one_mode(blank, true); late.beats(best)) best = std::move(late);
    }
    return linear_.emplace_back(std::move(best));
  }

  /// The best structure with a linear model's states.
  Judged expanded(const Judged& linear, const Judged& best) {
    Candidate opened = linear;
    opened.set_library(linear.model.library.settings());
    const Judged plain = judged(settle(std::move(opened)), "nonlinear terms", linear.moves);
    if (!smooth_allowed_) return improved(grown_from(plain), best.merit);
    // Modes are dear to look for, so with further states only where they have been seen.
    const bool modes = plain.prior.most > 1 && !best.explained() && !plain.runs.at_the_noise &&
                       (plain.model.latent == 1 || best.size() > 1);
    if (plain.settled() || !modes) return *(smooth_ = improved(plain, best.merit));
    Judged switching = grown_from(linear);
    if (switching.settled() && switching.merit > plain.merit) return switching;
    smooth_ = improved(plain, std::max(best.merit, switching.merit));
    if (smooth_->settled() && smooth_->merit > switching.merit) return *smooth_;
    return with_modes(smooth_,
                      switching.size() > 1 ? improved(switching, std::max(best.merit, smooth_->merit)) : switching);
  }

  /// How often the errors of the runs halve from one candidate to another, summed over the columns.
  static double halvings(const Judged& from, const Judged& to) {
    double sum = 0;
    for (std::size_t m = 0; m < from.model.recorded(); ++m) sum += std::log2(from.runs.typical[m] / to.runs.typical[m]);
    return sum;
  }

  /// A latent state can also just colour the noise, which helps a step and not a run.
  static bool earns_its_states(const Judged& more, const Judged& best) {
    const auto with_equations = std::ranges::count_if(more.model.modes, [&](const Mode& mode) {
      return std::ranges::any_of(mode.coefficients.row(more.model.states - 1), [](double value) { return value != 0; });
    });
    if (more.needless_beside(best) ||
        !(2 * with_equations > std::ssize(more.model.modes) || (more.explained() && more.size() == 1)))
      return false;
    return more.beats(best) && (more.explained() || more.size() < best.size() || halvings(best, more) > 1);
  }

  /// Makes the best of the cheap moves, for as long as they gain enough that a few more would `catch_up` with a rival.
  Judged improved(Judged best, double catch_up = -kInfinity, bool smooth = true) {
    constexpr std::size_t kMostRounds = 3, kMostFamilies = 3;
    Judged narrow = best;  // The last with the library that it came with.
    for (std::size_t round = 0; round < kMostRounds && !best.settled(); ++round) {
      const Judged from = best;
      const auto weigh = [&](std::optional<Candidate> candidate, const std::string& move) {
        if (!candidate) return;
        const double to_reach = std::midpoint(from.segmentation.log_likelihood, best.segmentation.log_likelihood);
        Judged other = judged(settle(std::move(*candidate), to_reach), move, from.moves);
        if (other.model.timed() && !from.model.timed() &&
            other.model.library.settings().constants == from.model.library.settings().constants)
          return;
        // The term that several modes lack makes them simpler. Others only bend the pieces.
        const bool bends = from.size() > 1 && other.terms() > from.terms() && !other.explained();
        if (other.merit > best.merit && other.beats(from) && !bends) best = std::move(other);
      };
      for (std::size_t u = 0; smooth && u < sample_.inputs.size(); ++u) {
        if (!from.delay_is_free(u)) continue;
        if (from.model.delay(u) > 0) weigh(delayed(from, u, 0), "no dead time on " + sample_.inputs[u]);
        if (round == 0 && from.model.latent < 2) weigh(with_dead_time(from, u), "a dead time on " + sample_.inputs[u]);
      }
      if (best.model.library.settings() == narrow.model.library.settings()) narrow = best;
      if (widens_ && !best.settled()) {
        std::vector<Widening> wider = widenings(from, smooth ? &Family::smooth : &Family::kinked);
        wider.resize(std::min(wider.size(), !smooth || from.model.states > 3 ? 1
                                            : from.size() > 1                ? 2
                                                                             : kMostFamilies));
        // Constants are dear to fit, so their terms come last, when there is a mark to reach.
        std::ranges::stable_sort(wider, {}, [](const Widening& one) { return one.library.constants.size(); });
        for (Widening& widening : wider) {
          Candidate candidate = from;
          candidate.set_library(std::move(widening.library));
          weigh(std::move(candidate), widening.move);
        }
      }
      if (widens_ && smooth && !best.explained() && (round == 0 || from.model.states <= 3))
        weigh(with_periodic_drive(from), "a periodic drive");
      if (best.moves == from.moves || best.merit + 3 * (best.merit - from.merit) < catch_up) break;
    }
    // A term that the system has removes most of the error. Any other is a curve fit, which fails outside the data.
    const bool found =
        best.explained() || best.runs.at_the_noise || best.size() < narrow.size() || halvings(narrow, best) > 2;
    return found || best.model.library.settings() == narrow.model.library.settings() ? best : narrow;
  }

  /// One mode in the structure of this model, fitted afresh.
  Judged one_mode(Model model, bool linear) {
    model = without_equations(model);
    Candidate candidate(std::make_shared<Frame>(sample_, model, settings_, whole_.frame->device), model);
    if (linear) candidate.forbid_nonlinear_terms();
    candidate.model = starting_model(std::move(model), candidate.problem(), 1);
    candidate.segmentation.modes.assign(sample_.rows(), 0);
    if (!place_latent_states(candidate)) candidate.adopt(first_hypothesis(candidate.model, candidate.problem()));
    candidate = settle(std::move(candidate));
    choose_sampling(candidate, candidate.problem());
    const std::size_t model_latent = candidate.model.latent;
    return judged(std::move(candidate), linear ? states_text(model_latent) : "one mode", {});
  }

  Judged grown_from(const Judged& smooth) {
    Candidate candidate = smooth;
    candidate.set_library(smooth.model.library.settings());
    candidate.adopt(find_modes(smooth, candidate.problem(), random_, monitor_));
    return judged(settle(std::move(candidate)), "more modes", smooth.moves);
  }

  /// Fits the terms and the constants in turn, and drops what was tried in vain. The constants are left at their
  /// guesses if those fall short of the log-likelihood `to_reach`.
  Candidate settle(Candidate candidate, double to_reach = -kInfinity) const {
    constexpr int kMostTurns = 3;
    hard_em(candidate, candidate.problem(), SampleSize::effective);
    for (int turn = 0; turn < kMostTurns && candidate.segmentation.log_likelihood >= to_reach; ++turn) {
      const double before = candidate.segmentation.log_likelihood;
      // On precise data the noise falls by orders of magnitude as the equations improve, and shows further errors.
      if (!fit_constants(candidate) && (candidate.model.noisy || candidate.inflation() < 2)) break;
      Candidate again = candidate;
      hard_em(again, again.problem(), SampleSize::effective);
      const double gain = again.segmentation.log_likelihood - before;
      if (gain > 0 || !again.model.library.settings().constants.empty() || again.model.is_delayed())
        candidate = std::move(again);
      if (gain < kChance + 0.05 * candidate.rows) break;
    }
    if (widens_ && used_library(candidate.model) != candidate.model.library.settings()) {
      candidate.set_library(used_library(candidate.model));
      hard_em(candidate, candidate.problem(), SampleSize::effective);
    }
    return candidate;
  }

  /// The score is the hypothesis's own, less the price of all else that the search has chosen.
  Judged judged(Candidate candidate, std::string move, std::vector<std::size_t> moves) {
    constexpr double kPicked = 4;  // Twice the logarithm of how many more candidates there were than the library holds.
    monitor_.progress("search", 1 - 20 / (20 + static_cast<double>(rivals_.size())));
    const Model& model = candidate.model;
    const LibrarySettings& library = model.library.settings();
    const auto delays =
        std::ranges::count_if(model.delays, [](const Delay& delay) { return delay.standard_error > 0; });
    double price = static_cast<double>(library.constants.size() + delays) * (std::log(candidate.rows) + kPicked);
    if (widens_) price += kPicked * static_cast<double>(library.terms.size());
    const double inflation = candidate.inflation();
    const double merit = candidate.score(SampleSize::effective) - inflation * price / 2;
    moves.push_back(rivals_.size());
    rivals_.push_back({std::move(move), model, merit});
    Drift runs = drift_of(candidate, horizon_);
    // The few steps that graze a switch make a pattern even in the residuals of exact equations.
    const bool exact = candidate.size() > 1 && model.latent == 0 && inflation < 5 && runs.worst < kExact;
    const Leftover residuals = exact ? Leftover::negligible : leftover_of(candidate, candidate.frame->scales);
    return {std::move(candidate), merit, residuals, std::move(runs), std::move(moves)};
  }

  const Candidate& whole_;
  const FitSettings& settings_;
  Monitor& monitor_;
  bool widens_, smooth_allowed_, latent_is_open_;
  Random random_;
  Dataset sample_;
  std::size_t horizon_ = 0;
  std::optional<Judged> smooth_;  ///< The best of one mode, with the most latent states so far.
  std::deque<Judged> linear_;     ///< [latent states - 1]
  std::vector<Rival> rivals_;
};

}  // namespace

Weighed weigh_structures(const Candidate& incumbent, Monitor& monitor) {
  return StructureSearch(incumbent, monitor).run();
}

}  // namespace amore
