#include "models/estimate/screen.hpp"

#include <algorithm>

#include "core/sample.hpp"
#include "models/estimate/least_squares.hpp"
#include "models/estimate/subset.hpp"
#include "models/estimate/weak_form.hpp"

namespace amore {
namespace {

constexpr std::size_t kUsualColumns = 96;  // Of a mode. The normal equations cost their square at each step.
constexpr std::size_t kSpareColumns = 2;   // Of an equation, beyond the terms that it is known to need.

/// One equation's regression on the weak form, with its fixed terms taken out of the target.
class Regression {
 public:
  Regression(const Matrix& gram, double windows, const Library& library, std::size_t equation,
             std::span<const Constraint> constraints)
      : library_(library),
        constraints_(constraints),
        problem_(gram, library.size(), library.size() + equation),
        windows_(windows),
        signal_(gram(library.size() + equation, library.size() + equation)),
        unreachable_(std::max(signal_ - problem_.residual(), 0.0)) {
    for (std::size_t p = 0; p < library.size(); ++p) {
      problem_.shift(p, -constraints[p].value * problem_.length(p));
      if (constraints[p].kind == TermRule::Kind::require) required_.push_back(p);
      if (constraints[p].kind == TermRule::Kind::allow) allowed_.push_back(p);
    }
  }

  /// The required terms, and at most so many others that the equation plainly needs. The weak form's error is smooth,
  /// so the windows count for few samples: a term has to take about a third off the squared residual.
  std::vector<std::size_t> needed(std::size_t most) const {
    constexpr double kSamples = 50;
    constexpr double kRounding = 1e-12;  // Of a Gram matrix's sums.
    LeastSquares rest = problem_;
    for (const std::size_t p : required_) rest.eliminate(p);
    const LeastSquares choice = rest.restricted(allowed_);
    std::vector<double> penalties;
    for (const std::size_t p : allowed_) penalties.push_back(term_penalty(library_, p, windows_));
    const double noise = unreachable_ + std::max(rest.residual() - choice.residual(), 0.0) + kRounding * signal_;
    std::vector<std::size_t> best;
    if (noise > 0) best = best_subset(choice, penalties, {std::min(kSamples, windows_ / 2), noise}, {}).columns;
    for (std::size_t& column : best) column = allowed_[column];
    return best.size() > most ? promising_columns(problem_, required_, best, required_.size() + most)
                              : united(required_, best);
  }

  /// `terms` and the most promising others, up to `quota` in all.
  std::vector<std::size_t> filled(const std::vector<std::size_t>& terms, std::size_t quota) const {
    return promising_columns(problem_, terms, allowed_, quota);
  }

  /// Whether `equation` is as good a start as a fit of these terms, given that the trapezoid rule may be 1% out.
  bool rivals(std::span<const double> equation, std::span<const std::size_t> terms) const {
    constexpr double kBias = 0.01;
    LeastSquares left = problem_;
    for (std::size_t p = 0; p < equation.size(); ++p) {
      if (constraints_[p].free()) left.shift(p, -equation[p] * left.length(p));
    }
    return left.residual() < 1.5 * problem_.solve(terms).residual + unreachable_ / 2 + kBias * kBias * signal_;
  }

  void fit(std::span<const std::size_t> terms, std::span<double> equation) const {
    for (const std::size_t p : allowed_) equation[p] = 0;
    const std::vector<double> values = problem_.solve(terms).values;
    for (std::size_t i = 0; i < terms.size(); ++i) equation[terms[i]] = values[i] / problem_.length(terms[i]);
  }

  static std::vector<std::size_t> united(std::vector<std::size_t> terms, std::span<const std::size_t> more) {
    for (const std::size_t p : more) {
      if (std::ranges::count(terms, p) == 0) terms.push_back(p);
    }
    return terms;
  }

 private:
  const Library& library_;
  std::span<const Constraint> constraints_;
  LeastSquares problem_;
  double windows_, signal_, unreachable_;
  std::vector<std::size_t> required_, allowed_;
};

}  // namespace

std::vector<Summand> screen(Model& model, std::size_t mode, const ModeData& given, const Dataset& sample) {
  const std::size_t terms = model.library.size();
  const std::size_t quota = std::max<std::size_t>(kUsualColumns / model.states, 8);
  const std::size_t most = std::max(quota, 2 * (model.library.variables().size() + 1));
  const bool replaceable = model.latent == 0 && given.horizon == 0;
  Matrix gram;
  double windows = 0;
  if (terms > quota) {
    const WeakForm form = weak_form(model.library, sample, unbroken_runs(sample, given.scales), given.scales);
    add_gram(form.rows.flat(), gram = Matrix(form.rows.cols(), form.rows.cols()));
    windows = static_cast<double>(form.size());
  }
  std::vector<Summand> columns;
  for (std::size_t m = 0; m < model.equations(); ++m) {
    const std::span<double> equation = model.modes[mode].coefficients.row(m);
    std::vector<std::size_t> kept, present;
    for (std::size_t p = 0; p < terms; ++p) {
      const Constraint& constraint = given.constraints(m, p);
      if (!constraint.free()) equation[p] = constraint.value;
      if (constraint.free()) kept.push_back(p);
      if (constraint.free() && equation[p] != 0) present.push_back(p);
    }
    if (terms > quota && m < model.states) {
      const Regression regression(gram, windows, model.library, m, given.constraints.row(m));
      kept = regression.needed(most);
      const bool stays = !replaceable || (present.size() <= most && regression.rivals(equation, kept));
      if (stays) kept = Regression::united(present, kept);
      kept = regression.filled(kept, std::max(quota, std::min(kept.size() + kSpareColumns, most)));
      if (!stays) regression.fit(kept, equation);
      std::ranges::sort(kept);
    }
    for (const std::size_t p : kept) columns.push_back({m, p});
  }
  return columns;
}

}  // namespace amore
