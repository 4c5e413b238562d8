#include "models/search/search.hpp"

#include <cmath>
#include <map>
#include <numeric>

#include "core/metrics.hpp"
#include "core/sample.hpp"
#include "models/inference/observations.hpp"
#include "models/search/candidate.hpp"
#include "models/search/grow.hpp"
#include "models/search/hard_em.hpp"
#include "models/search/sampling.hpp"
#include "models/search/splits.hpp"

namespace amore {
namespace {

constexpr std::size_t kSampleSteps = 5000;
constexpr std::size_t kPieceSteps = 256;
constexpr int kMostEnlargements = 3;
constexpr int kMostRestarts = 2;

using ScoreTable = std::map<std::size_t, ModeCountScore>;

void enter(ScoreTable& table, const Hypothesis& hypothesis) {
  const double rows = hypothesis.rows;
  const ModeCountScore row{hypothesis.size(), hypothesis.terms(), hypothesis.segmentation.log_likelihood / rows,
                           hypothesis.score(SampleSize::effective) / rows};
  const auto [place, added] = table.emplace(row.modes, row);
  if (row.score > place->second.score) place->second = row;
}

/// Hard EM under the effective sample size. Patterned residuals count for little there, so a mode that has them can
/// swallow an exact one, which must not happen.
Hypothesis pruned(const Hypothesis& from, const Problem& problem, bool refit_anyway) {
  Hypothesis settled = from;
  if (!refit_anyway && !prune(settled, problem, SampleSize::effective)) return settled;
  hard_em(settled, problem, SampleSize::effective);
  const auto white = [](const Hypothesis& one) {
    return std::ranges::count_if(one.fits,
                                 [](const ModeFit& fit) { return fit.normal.steps > 0 && fit.normal.inflation() < 3; });
  };
  const bool worse = settled.score(SampleSize::effective) < from.score(SampleSize::effective) - 0.2 * from.rows;
  return worse && white(settled) < white(from) && from.size() <= problem.prior.most ? from : settled;
}

/// Adds modes one at a time. The path goes on hopefully, since with several modes still missing no single one may
/// look worth its price; what is returned is the best under the effective score, after any plain split that betters it.
Hypothesis climb(Hypothesis path, const Problem& problem, Random& random, ScoreTable& table, Monitor& monitor) {
  constexpr int kPatience = 2;
  const Prior& prior = problem.prior;
  hard_em(path, problem, SampleSize::nominal);
  choose_sampling(path, problem);
  std::optional<Hypothesis> best;
  const auto judge = [&](Hypothesis candidate) {
    if (candidate.size() < prior.fewest) return true;
    candidate = pruned(candidate, problem, false);
    enter(table, candidate);
    const double margin = 1e-3 * static_cast<double>(problem.data.rows());
    const bool progress = !best || candidate.score(SampleSize::effective) > best->score(SampleSize::effective) + margin;
    if (!best || candidate.score(SampleSize::effective) > best->score(SampleSize::effective))
      best = std::move(candidate);
    return progress;
  };
  judge(path);

  const std::size_t rounds = prior.most > 1 ? 2 * prior.most + 2 : 0;
  int failures = 0;
  for (std::size_t round = 0; round < rounds && failures < kPatience; ++round) {
    monitor.progress("search", static_cast<double>(round) / static_cast<double>(rounds));
    std::optional<Hypothesis> next = grow(path, problem, random);
    if (!next) break;
    hard_em(*next, problem, SampleSize::nominal);
    if (path.size() >= prior.fewest && !(next->score(SampleSize::nominal) > path.score(SampleSize::nominal))) {
      if (next->size() != path.size()) enter(table, *next);
      ++failures;
      continue;
    }
    path = std::move(*next);
    choose_sampling(path, problem);
    failures = judge(path) ? 0 : failures + 1;
  }
  if (!best) return path;

  for (bool progress = true; progress && best->size() < prior.most;) {
    progress = false;
    std::vector<Hypothesis> splits = plain_splits(*best, problem);
    std::ranges::move(linear_splits(*best, problem, random), std::back_inserter(splits));
    for (Hypothesis& split : splits) {
      refit(split, problem);
      resegment(split, problem);
      if (!(split.score(SampleSize::effective) > best->score(SampleSize::effective))) continue;
      progress = judge(pruned(split, problem, true)) || progress;
    }
  }
  return std::move(*best);
}

/// Whether a mode seems to hold the rows of two: under measurement noise, it needs process noise too.
bool mixes_regimes(const Hypothesis& hypothesis) {
  const auto wandering = std::ranges::count_if(hypothesis.fits, [](const ModeFit& fit) {
    return std::ranges::any_of(fit.noise.process, [](double variance) { return variance > 0; });
  });
  return hypothesis.model.noisy && wandering > 0 && hypothesis.size() > 1;
}

/// Hard EM stops at local optima. Growing from the best and pruning back moves rows that it would not.
Hypothesis climb_again(Hypothesis start, const Problem& problem, Random& random, ScoreTable& table, Monitor& monitor) {
  Hypothesis best = climb(std::move(start), problem, random, table, monitor);
  for (int again = 0; again < kMostRestarts && mixes_regimes(best); ++again) {
    Hypothesis other = climb(best, problem, random, table, monitor);
    if (other.score(SampleSize::effective) > best.score(SampleSize::effective)) best = std::move(other);
  }
  return best;
}

/// Pieces of the data where, for several steps on end, every mode is visibly out, and by a hundred times its noise.
std::vector<Series> unexplained_pieces(const Hypothesis& whole, const DataScales& scales,
                                       std::span<const Series> pieces) {
  constexpr std::size_t kLasting = 6;
  const Model& model = whole.model;
  std::vector<double> hopeless;  // [mode]
  for (const Mode& mode : model.modes) {
    double level = -9;
    for (std::size_t m = 0; m < model.recorded(); ++m) {
      const double deviation =
          std::sqrt(2 * model.measurement_variance[m] + mode.process_variance[m] * model.time_step);
      level -= std::log(std::max(100 * deviation, 0.01 * scales.motion[m]));
    }
    hopeless.push_back(level);
  }
  std::vector<Series> found;
  for (const Series& piece : pieces) {
    std::size_t streak = 0;
    for (std::size_t row = piece.begin + 1; row < piece.end() && streak < kLasting; ++row) {
      const auto k = static_cast<std::size_t>(whole.segmentation.modes[row]);
      streak = whole.log_emission(row, k) < hopeless[k] ? streak + 1 : 0;
    }
    if (streak == kLasting) found.push_back(piece);
  }
  return found;
}

/// The pieces that hold a known row of some mode, a few for each.
std::vector<Series> labelled_pieces(const Problem& problem, std::span<const Series> pieces, std::uint64_t seed) {
  std::vector<Series> found;
  for (int mode = 0; mode < static_cast<int>(problem.prior.labelled); ++mode) {
    std::vector<Series> holding;
    std::ranges::copy_if(pieces, std::back_inserter(holding), [&](const Series& piece) {
      return std::ranges::count(std::span(problem.data.known_modes).subspan(piece.begin, piece.length), mode) > 0;
    });
    std::ranges::copy(draw_runs(problem.data, holding, kSampleSteps / 4, seed), std::back_inserter(found));
  }
  return found;
}

/// Adds the pieces that the sample lacks, and returns whether there were any.
bool enlarge(std::vector<Series>& sample, std::span<const Series> pieces) {
  const std::size_t before = sample.size();
  for (const Series& piece : pieces) {
    if (std::ranges::find(sample, piece.begin, &Series::begin) == sample.end()) sample.push_back(piece);
  }
  return sample.size() > before;
}

/// Gives each mode the number whose rules suit it best.
void number_by_rules(Hypothesis& hypothesis, const Prior& prior) {
  if (prior.by_mode.empty() || hypothesis.size() <= prior.labelled) return;
  const std::size_t free = hypothesis.size() - prior.labelled;
  Matrix gain(free, free);
  for (std::size_t k = 0; k < free; ++k) {
    const NormalEquations& normal = hypothesis.fits[prior.labelled + k].normal;
    for (std::size_t slot = 0; slot < free && normal.steps > 0; ++slot) {
      const Terms terms =
          choose_terms(normal, hypothesis.model.library, prior.of(prior.labelled + slot), SampleSize::effective);
      gain(slot, k) = -normal.steps * std::log1p(std::max(normal.squares_at(terms.coefficients), 0.0) / normal.steps) -
                      terms.penalty;
    }
  }
  std::vector<std::size_t> order(prior.labelled);
  std::iota(order.begin(), order.end(), 0);
  for (const int k : best_matching(gain)) order.push_back(prior.labelled + static_cast<std::size_t>(k));
  keep_modes(hypothesis, order);
}

}  // namespace

Model starting_model(Model blank, const Problem& problem, std::size_t modes) {
  const Dataset& data = problem.data;
  blank.modes.resize(modes, blank.modes.front());
  blank.switching = memoryless_switching(modes, 0.95);
  blank.time_step = problem.scales.time_step;
  blank.degrees_of_freedom = kDegreesOfFreedom;
  blank.integrator.between.clear();
  for (std::size_t u = 0; u < data.inputs.size(); ++u) {
    const Between looks = is_staircase(data, blank.states + u) ? Between::hold : Between::linear;
    blank.integrator.between.push_back(problem.prior.between[u].value_or(looks));
  }
  for (std::size_t k = 0; k < modes; ++k) {
    const std::span<double> coefficients = blank.modes[k].coefficients.flat();
    std::ranges::transform(problem.prior.of(k).flat().first(coefficients.size()), coefficients.begin(),
                           &Constraint::value);
    blank.modes[k].share = 1 / static_cast<double>(modes);
  }
  describe_first_rows(blank, problem);
  return blank;
}

Hypothesis find_modes(Hypothesis start, const Problem& problem, Random& random, Monitor& monitor) {
  ScoreTable table;
  return climb(std::move(start), problem, random, table, monitor);
}

Searched search(Model blank, bool fitted, const Problem& problem, std::uint64_t seed, Monitor& monitor) {
  const Dataset& data = problem.data;
  // Noise takes several steps to a window, and a large library more windows to a mode.
  const std::size_t span = std::min<std::size_t>((problem.scales.window + 3) / 4, 4);
  const std::size_t budget = std::max(kSampleSteps * span, 20 * blank.library.size());
  const std::vector<Series> pieces = cut_runs(data.series, kPieceSteps * span);
  std::vector<Series> sample = draw_runs(data, pieces, budget, seed);
  enlarge(sample, labelled_pieces(problem, pieces, seed));

  Random random(seed);
  Hypothesis whole{.model = std::move(blank)};
  ScoreTable table;
  bool settled = false;
  for (int round = 0;; ++round) {
    const Dataset part = pool_runs(data, sample, seed).data;
    const Problem sampled{part, problem.scales, problem.prior, false, problem.device};
    Hypothesis start = round == 0 && !fitted ? first_hypothesis(whole.model, sampled)
                                             : Hypothesis{.model = whole.model,
                                                          .segmentation = segment(whole.model, part, problem.device)};
    table.clear();
    Hypothesis best = climb_again(std::move(start), sampled, random, table, monitor);
    const Leftover residuals = leftover_of(best, problem.scales);
    settled = residuals == Leftover::negligible || (residuals == Leftover::white && best.size() == 1);
    number_by_rules(best, problem.prior);
    whole = {.model = std::move(best.model)};
    if (problem.prior.most == 1) {
      whole.segmentation.modes.assign(data.rows(), 0);
      break;
    }
    whole.log_emission = log_emissions(whole.model, data, problem.device);
    whole.segmentation = smooth(whole.model.switching, whole.log_emission, data.series);
    if (round == kMostEnlargements || whole.size() == problem.prior.most) break;
    const std::vector<Series> unexplained = unexplained_pieces(whole, problem.scales, pieces);
    if (!data.comm->any(enlarge(sample, draw_runs(data, unexplained, budget / 2, seed)))) break;
  }
  monitor.progress("search", 1);

  Searched result{std::move(whole.model), std::move(whole.segmentation), settled};
  for (const auto& [count, row] : table) result.mode_counts.push_back(row);
  return result;
}

}  // namespace amore
