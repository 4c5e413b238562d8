#include "models/search/mixture.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "core/statistics.hpp"
#include "kernels/ops/regression.hpp"
#include "models/estimate/least_squares.hpp"
#include "models/search/hypothesis.hpp"

namespace amore {
namespace {

constexpr float kTailWeight = 4;      // The Student-t's degrees of freedom.
constexpr float kNegligible = 0.02F;  // A posterior below this is not worth its row of a Gram matrix.
/// A mode lasts at least so many windows. The steps that hold a switch fit no mode, and would otherwise get their own.
constexpr std::size_t kShortestVisit = 3;
constexpr double kStay = 0.97;

}  // namespace

Mixture::Mixture(const WeakForm& form, std::span<const int> known, std::span<const double> floor,
                 std::span<const int> modes, std::size_t count)
    : form_(&form),
      known_(known),
      floor_(floor),
      coefficients_(count),
      variance_(count),
      weight_(count, std::vector(form.size(), 1.0F)),
      segmentation_{.modes = {modes.begin(), modes.end()},
                    .posterior = Array2<float>(form.size(), count),
                    .log_likelihood = -std::numeric_limits<double>::infinity()} {
  for (std::size_t i = 0; i < modes.size(); ++i) {
    if (modes[i] >= 0) segmentation_.posterior(i, static_cast<std::size_t>(modes[i])) = 1;
  }
}

void Mixture::assume(std::size_t mode, const Matrix& coefficients) {
  coefficients_[mode] = coefficients;
  coefficients_[mode].resize_rows(floor_.size());  // Without any feedthrough.
  variance_[mode].clear();
  for (std::size_t m = 0; m < floor_.size(); ++m) {
    std::vector<double> sizes;
    for (std::size_t i = 0; i < form_->size(); ++i) {
      if (modes()[i] == static_cast<int>(mode)) sizes.push_back(std::abs(residual(i, m)));
    }
    variance_[mode].push_back(std::pow(quantile(sizes, 0.5) / kMedianOfGaussian, 2) + floor_[m]);
  }
  score(mode, nullptr);
}

void Mixture::add_mode(std::span<const std::size_t> windows) {
  const std::size_t added = size();
  Array2<float> posterior(form_->size(), added + 1);
  for (std::size_t i = 0; i < form_->size(); ++i) {
    std::ranges::copy(segmentation_.posterior.row(i), posterior.row(i).begin());
  }
  for (const std::size_t i : windows) {
    std::ranges::fill(posterior.row(i), 0.0F);
    posterior(i, added) = 1;
  }
  segmentation_.posterior = std::move(posterior);
  segmentation_.log_likelihood = -std::numeric_limits<double>::infinity();
  coefficients_.emplace_back();
  variance_.emplace_back();
  weight_.emplace_back(form_->size(), 1.0F);
}

void Mixture::improve(int iterations) {
  constexpr double kStalled = 1e-3;  // Per window.
  const Switching switching = with_shortest_visit(memoryless_switching(size(), kStay), kShortestVisit);
  Array2<float> emission(form_->size(), size());
  for (int i = 0; i < iterations; ++i) {
    const double before = log_likelihood();
    for (std::size_t k = 0; k < size(); ++k) {
      maximise(k);
      score(k, &emission);
    }
    impose_known_modes(known_, emission);
    segmentation_ = smooth(switching, emission, form_->chains);
    if (std::abs(log_likelihood() - before) < kStalled * static_cast<double>(form_->size())) return;
  }
}

double Mixture::residual(std::size_t window, std::size_t state) const {
  const auto equation = coefficients_[static_cast<std::size_t>(modes()[window])].row(state);
  double left = form_->rates(window)[state];
  for (std::size_t p = 0; p < equation.size(); ++p) left -= equation[p] * form_->features(window)[p];
  return left;
}

void Mixture::maximise(std::size_t mode) {
  const std::size_t terms = form_->terms;
  const std::size_t width = form_->rows.cols();
  Matrix gram(width, width);
  const auto [total, windows] = ops::simd::run(
      ops::simd::WeightedGram{.count = form_->size(),
                              .width = width,
                              .rows = form_->rows.flat().data(),
                              .gram = gram.flat().data(),
                              .weight = weight_[mode].data(),
                              .posterior = form_->size() > 0 ? &segmentation_.posterior(0, mode) : nullptr,
                              .stride = size(),
                              .negligible = kNegligible});

  coefficients_[mode] = solve_dense(gram, terms);
  variance_[mode].clear();
  // With few windows to a term the fit flatters itself; this is Akaike's final prediction error.
  const double overfit_factor =
      (windows + static_cast<double>(terms)) / std::max(windows - static_cast<double>(terms), 1.0);
  for (std::size_t m = 0; m < floor_.size(); ++m) {
    double squares = gram(terms + m, terms + m);
    for (std::size_t p = 0; p < terms; ++p) squares -= coefficients_[mode](m, p) * gram(p, terms + m);
    variance_[mode].push_back((total > 0 ? std::max(squares, 0.0) / total * overfit_factor : 0) + floor_[m]);
  }
}

void Mixture::score(std::size_t mode, Array2<float>* emission) {
  float peak = 0;
  for (std::size_t m = 0; m < floor_.size(); ++m)
    peak -= static_cast<float>(std::log(variance_[mode][m] / floor_[m]) / 2);
  ops::simd::run(ops::simd::StudentScores{
      .count = form_->size(),
      .features = form_->terms,
      .targets = floor_.size(),
      .rows = form_->rows.flat().data(),
      .coefficients = coefficients_[mode].flat().data(),
      .variance = variance_[mode].data(),
      .degrees_of_freedom = kTailWeight,
      .peak = peak,
      .weight = weight_[mode].data(),
      .log_density = emission != nullptr && !emission->empty() ? &(*emission)(0, mode) : nullptr,
      .stride = size()});
}

}  // namespace amore
