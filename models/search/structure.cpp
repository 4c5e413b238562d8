#include "models/search/structure.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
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
#include "models/search/sampling.hpp"
#include "models/search/search.hpp"
#include "models/search/widen.hpp"

namespace amore {
namespace {

constexpr std::size_t kMostLatent = 6;
constexpr double kChance = 5;          // Nats, for odds of 150 to 1.
constexpr double kReproduced = 0.01;   // Of a column's spread: a run with less error has left no regime out.
constexpr double kNothingLeft = 1e-3;  // And with less than this, no state.

/// A candidate as the search has judged it.
struct Judged : Candidate {
  double merit = 0;  ///< The one score.
  Leftover residuals = Leftover::patterned;
  Drift runs;
  std::vector<std::size_t> moves;  ///< The rivals that it descends from, and last itself.

  /// With latent states a smooth error hides in a single step, so runs must bear a negligible one out.
  bool explained() const {
    return residuals == Leftover::white ||
           (residuals == Leftover::negligible && std::ranges::max(runs.typical) < kNothingLeft);
  }
  /// By more than chance, and unless that explains the data, by more than one approximation does another.
  bool beats(const Judged& other) const {
    constexpr double kSlight = 0.02;  // Nats a row.
    return merit > other.merit + kChance + (explained() ? 0 : kSlight * rows);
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
        random_(settings_.seed) {
    const Dataset& recording = incumbent.frame->recording;
    const std::size_t steps = incumbent.frame->scales.window > 8 ? 16384 : 8192;
    sample_ =
        pool_runs(recording, draw_runs(recording, cut_runs(recording.series, 1024), steps, settings_.seed), 0).data;
    horizon_ = motion_horizon(*Prepared(incumbent.model, sample_), incumbent.model.recorded());
  }

  Weighed run() {
    Candidate start = Candidate::on(sample_, whole_.model, settings_, whole_.frame->device);
    const Judged incumbent = judged(settle(std::move(start)), "the first structure", {});
    Judged best = with_these_states(incumbent);
    const bool latent_is_open = !settings_.latent && !settings_.second_order && settings_.library.degree > 0;
    for (Judged last = best; latent_is_open && last.model.latent < kMostLatent && may_lack_a_state(best);) {
      std::optional<Judged> next = with_another_state(last, best);
      if (!next || !next->beats(last)) break;
      if (earns_its_states(last = std::move(*next), best)) best = last;
    }
    if (best.size() == 1) best = improved(std::move(best), -kInfinity, false);
    for (const std::size_t move : best.moves) rivals_[move].kept = true;
    Weighed result{.rivals = std::move(rivals_)};
    if (best.moves != incumbent.moves || !best.model.library.settings().constants.empty()) result.better = best.model;
    const double rows = whole_.frame->recording.comm->sum(static_cast<double>(whole_.frame->recording.rows()));
    result.may_lack_modes = best.size() > 1 || (best.explained() && best.rows < rows);
    return result;
  }

 private:
  /// The best structure with the incumbent's states.
  Judged with_these_states(const Judged& incumbent) {
    if (incumbent.settled()) return incumbent;
    if (incumbent.size() == 1 && incumbent.model.latent == 0)
      return with_modes(smooth_ = improved(incumbent), incumbent);
    if (!smooth_allowed_) return improved(incumbent);
    smooth_ = improved(one_mode(whole_.model, incumbent.moves.front()), incumbent.merit);
    if (smooth_->settled() && smooth_->merit > incumbent.merit) return *smooth_;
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
    return preferred(*smooth, std::move(switching));
  }

  /// Pieces can always follow a smooth motion more closely than one approximate mode does. That is no switching.
  static Judged preferred(const Judged& smooth, Judged switching) {
    const bool reproduces = switching.size() > 1 && smooth.runs.worst < kReproduced && !switching.explained();
    return reproduces || smooth.merit >= switching.merit ? smooth : std::move(switching);
  }

  bool may_lack_a_state(const Judged& best) const {
    const bool driven_by_time = best.model.timed() && widens_;  // An unrecorded velocity makes a wave too.
    return (!best.settled() || driven_by_time) &&
           (std::ranges::max(best.runs.typical) > kNothingLeft || driven_by_time) &&
           best.rows > static_cast<double>(20 * (best.model.states + 1));
  }

  /// The best structure with one more latent state than the `last`, under the column whose runs are worst.
  std::optional<Judged> with_another_state(const Judged& last, const Judged& best) {
    Model blank = with_latent_state(last.model, std::ranges::max_element(last.runs.typical) - last.runs.typical.begin(),
                                    widens_ ? settings_.library : last.model.library.settings());
    Judged linear = one_mode(blank, {});
    // A lag of higher order looks like a dead time, so the one that was found may be false.
    const std::vector<Delay> given = first_model(sample_, settings_).delays;
    if (!std::ranges::equal(blank.delays, given, {}, &Delay::time, &Delay::time)) {
      blank.delays = given;
      if (Judged prompt = one_mode(blank, {}); prompt.merit > linear.merit) linear = std::move(prompt);
    }
    if (linear.settled() && smooth_allowed_) return smooth_ = linear;
    if (best.explained() && !(smooth_ && linear.merit > std::midpoint(smooth_->merit, best.merit))) return {};
    // Modes are dear to look for, so with each further state only while they have paid.
    const bool modes = linear.prior.most > 1 && !best.explained() && (last.size() > 1 || last.model.latent == 0);
    if (!smooth_allowed_) return improved(grown_from(linear), last.merit);
    if (!modes) return smooth_ = improved(linear, last.merit);
    const Judged switching = grown_from(linear);
    smooth_ = improved(linear, std::max(last.merit, switching.merit));
    if (switching.size() == 1 || (smooth_->settled() && smooth_->merit > switching.merit)) return smooth_;
    return preferred(*smooth_, improved(switching, std::max(last.merit, smooth_->merit)));
  }

  /// A latent state can also just colour the noise, which helps a step and not a run.
  static bool earns_its_states(const Judged& more, const Judged& best) {
    double halvings = 0;
    for (std::size_t m = 0; m < best.model.recorded(); ++m)
      halvings += std::log2(best.runs.typical[m] / more.runs.typical[m]);
    return more.merit > best.merit && (more.explained() || more.size() < best.size() || halvings > 1);
  }

  /// Makes the best of the cheap moves, for as long as they gain enough that a few more would `catch_up` with a rival.
  Judged improved(Judged best, double catch_up = -kInfinity, bool smooth = true) {
    constexpr std::size_t kMostRounds = 4, kMostFamilies = 3;
    for (std::size_t round = 0; round < kMostRounds && !best.settled(); ++round) {
      const Judged from = best;
      const auto weigh = [&](std::optional<Candidate> candidate, const std::string& move) {
        if (!candidate) return;
        Judged other = judged(settle(std::move(*candidate), from.segmentation.log_likelihood), move, from.moves);
        if (other.merit > best.merit && other.beats(from)) best = std::move(other);
      };
      for (std::size_t u = 0; smooth && u < sample_.inputs.size(); ++u) {
        if (!from.delay_is_free(u)) continue;
        if (from.model.delay(u) > 0) weigh(delayed(from, u, 0), "no dead time on " + sample_.inputs[u]);
        if (from.model.latent == 0 || round == 0) weigh(with_dead_time(from, u), "a dead time on " + sample_.inputs[u]);
      }
      if (widens_ && !best.settled()) {
        std::vector<Widening> wider = widenings(from, smooth);
        wider.resize(std::min(wider.size(), smooth ? kMostFamilies : 1));
        for (Widening& widening : wider) {
          Candidate candidate = from;
          candidate.set_library(std::move(widening.library));
          weigh(std::move(candidate), widening.move);
        }
      }
      if (widens_ && smooth && !best.explained()) weigh(with_periodic_drive(from), "a periodic drive");
      if (best.moves == from.moves || best.merit + 3 * (best.merit - from.merit) < catch_up) break;
    }
    return best;
  }

  /// One mode in the structure of this model, fitted afresh.
  Judged one_mode(Model model, std::optional<std::size_t> after) {
    model = without_equations(model);
    Candidate candidate(std::make_shared<Frame>(sample_, model, settings_, whole_.frame->device), model);
    candidate.model = starting_model(std::move(model), candidate.problem(), 1);
    candidate.segmentation.modes.assign(sample_.rows(), 0);
    if (!place_latent_states(candidate)) candidate.adopt(first_hypothesis(candidate.model, candidate.problem()));
    candidate = settle(std::move(candidate));
    choose_sampling(candidate, candidate.problem());
    const std::size_t latent = candidate.model.latent;
    return judged(std::move(candidate),
                  after ? "one mode" : fmt::format("{} latent state{}", latent, latent == 1 ? "" : "s"), {});
  }

  Judged grown_from(const Judged& smooth) {
    Candidate candidate = smooth;
    candidate.adopt(find_modes(smooth, candidate.problem(), random_, monitor_));
    return judged(settle(std::move(candidate)), "more modes", smooth.moves);
  }

  /// Fits the terms and the constants in turn, and drops what was tried in vain. The constants are left at their
  /// guesses if those fall short of the log-likelihood `to_reach`.
  Candidate settle(Candidate candidate, double to_reach = -kInfinity) const {
    constexpr int kMostTurns = 3;
    hard_em(candidate, candidate.problem(), SampleSize::effective);
    for (int turn = 0; turn < kMostTurns; ++turn) {
      const double before = candidate.segmentation.log_likelihood;
      if (before < to_reach || !fit_constants(candidate)) break;
      hard_em(candidate, candidate.problem(), SampleSize::effective);
      if (candidate.segmentation.log_likelihood < before + kChance + 0.01 * candidate.rows) break;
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
    const Leftover residuals = leftover_of(candidate, candidate.frame->scales);
    Drift runs = drift_of(candidate, horizon_);
    return {std::move(candidate), merit, residuals, std::move(runs), std::move(moves)};
  }

  const Candidate& whole_;
  const FitSettings& settings_;
  Monitor& monitor_;
  bool widens_, smooth_allowed_;
  Random random_;
  Dataset sample_;
  std::size_t horizon_ = 0;
  std::optional<Judged> smooth_;  ///< The best of one mode, with the most latent states so far.
  std::vector<Rival> rivals_;
};

}  // namespace

Weighed weigh_structures(const Candidate& incumbent, Monitor& monitor) {
  return StructureSearch(incumbent, monitor).run();
}

}  // namespace amore
