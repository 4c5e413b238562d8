#include "bench/recovery/trust.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "core/metrics.hpp"

namespace amore::bench {
namespace {

/// [equation, term]: the root mean square of each summand on a mode's rows, over that of its equation.
Matrix term_shares(const Model& truth, int mode, const Dataset& data, std::span<const int> labels) {
  const Matrix& coefficients = truth.modes[mode].coefficients;
  Matrix shares(truth.states, truth.library.size());
  std::vector<double> features(shares.cols()), totals(truth.states);
  for (std::size_t row = 0; row < data.rows(); ++row) {
    if (labels[row] != mode) continue;
    truth.library.evaluate(data.values.row(row), features);
    for (std::size_t m = 0; m < truth.states; ++m) {
      double rate = 0;
      for (std::size_t p = 0; p < features.size(); ++p) {
        rate += coefficients(m, p) * features[p];
        shares(m, p) += std::pow(coefficients(m, p) * features[p], 2);
      }
      totals[m] += rate * rate;
    }
  }
  for (std::size_t m = 0; m < truth.states; ++m) {
    for (double& share : shares.row(m)) share = std::sqrt(share / totals[m]);
  }
  return shares;
}

}  // namespace

void TrustRates::add(const Model& truth, const Fit& found, const Dataset& data, std::span<const int> labels) {
  constexpr double kMatters = 0.05;
  const Model& model = found.model;
  const bool smooth = truth.modes.front().coefficients == truth.modes.back().coefficients;
  const std::vector<int> modes = smooth ? std::vector(labels.size(), 0) : std::vector(labels.begin(), labels.end());
  const std::vector<int> mode_of = score_segmentation(modes, found.segmentation.modes).mode_of_label;
  bool misses = model.modes.size() != mode_of.size() || std::ranges::count(mode_of, -1) > 0;
  bool exact = model.latent == 0;
  for (std::size_t k = 0; k < mode_of.size() && !misses; ++k) {
    const Matrix &wanted = truth.modes[k].coefficients, &got = model.modes[mode_of[k]].coefficients;
    const Matrix shares = term_shares(truth, static_cast<int>(k), data, modes);
    auto spurious = std::ranges::count_if(got.flat(), [](double value) { return value != 0; });
    for (std::size_t m = 0; m < truth.states; ++m) {
      for (std::size_t p = 0; p < truth.library.size(); ++p) {
        if (wanted(m, p) == 0) continue;
        const std::optional<std::size_t> term = model.library.find(truth.library.terms()[p].name);
        const bool present = term && got(m, *term) != 0;
        spurious -= present ? 1 : 0;
        exact = exact && present;
        misses = misses || (!present && shares(m, p) > kMatters);
      }
    }
    exact = exact && spurious == 0;
  }
  Kind& kind = misses ? wrong : exact ? right : other;
  ++kind.fits;
  kind.trusted += model.verdict.value().trusted() ? 1 : 0;
}

std::string TrustRates::text() const {
  const int trusted = right.trusted + wrong.trusted + other.trusted;
  const auto part = [](int some, int all) {
    return fmt::format("{} of {} ({:.1f}%)", some, all, 100.0 * some / std::max(all, 1));
  };
  return fmt::format(
      "Right fits that are trusted: {}.\nTrusted fits with a false mode or a missing term that matters: {}.\n"
      "Such fits that are not trusted: {}.\n",
      part(right.trusted, right.fits), part(wrong.trusted, trusted), part(wrong.fits - wrong.trusted, wrong.fits));
}

Model with_foreign_term(const Model& truth, Random& random) {
  constexpr std::array kTerms{"y*tanh(3*x)", "exp(-2*x^2)", "sin(2*x*y)", "atan(4*y)", "x/(1+3*y^2)", "cos(3*x+y)"};
  Model model =
      with_library(truth, Library(truth.library.variables(), {.terms = {kTerms[random.below(kTerms.size())]}}));
  const double sign = random.below(2) == 0 ? -1 : 1;
  const std::size_t equation = random.below(model.states);
  model.modes[0].coefficients(equation, model.library.size() - 1) = sign * random.uniform(0.5, 2);
  if (random.below(2) == 0) std::fill(model.modes.begin() + 1, model.modes.end(), model.modes[0]);
  return model;
}

}  // namespace amore::bench
