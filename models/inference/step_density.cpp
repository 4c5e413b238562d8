#include "models/inference/step_density.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

namespace amore {
namespace {

constexpr double kOutlierShare = 0.01;
constexpr double kOutlierRange = 20;  // The span of the logarithm of an outlier's size.
constexpr double kFarthest = 1e200;   // Keeps a squared distance finite.
constexpr double kLowest = -1e30;     // Keeps a log-density finite in single precision.

}  // namespace

StepDensity::StepDensity(const Model& model) : degrees_of_freedom_(model.degrees_of_freedom) {
  for (std::size_t m = 0; m < model.states; ++m) {
    double log_variance = 0;
    for (const Mode& mode : model.modes) {
      log_variance += std::log(2 * model.measurement_variance[m] + mode.process_variance[m] * model.time_step);
    }
    log_variance /= static_cast<double>(model.modes.size());
    typical_precision_.push_back(std::exp(-log_variance));
    log_scale_.push_back(log_variance / 2);
  }
  // Not lgamma, which writes to a global. The recursion is Gamma(x + 1) = x Gamma(x), from the two first half-integers.
  const double nu = degrees_of_freedom_ > 0 ? std::min(degrees_of_freedom_, 200.0) : 1;
  std::vector<double> log_ratio{0, std::log(std::tgamma((nu + 1) / 2) / std::tgamma(nu / 2))};
  std::vector<double> log_gamma{0, std::log(std::numbers::pi) / 2, 0};
  for (std::size_t n = 0; n <= model.states; ++n) {
    const double half = static_cast<double>(n) / 2;
    log_ratio.push_back(log_ratio[n] + std::log(nu / 2 + half));
    if (n > 0) log_gamma.push_back(log_gamma[n] + std::log(half));
    core_constant_.push_back(degrees_of_freedom_ > 0 ? log_ratio[n] - half * std::log(nu * std::numbers::pi)
                                                     : -half * std::log(2 * std::numbers::pi));
    const double log_sphere = std::log(2.0) + half * std::log(std::numbers::pi) - log_gamma[n];
    tail_constant_.push_back(std::log(kOutlierShare / kOutlierRange) - log_sphere);
  }
}

double StepDensity::log_density(std::span<const double> residual, std::span<const double> variance) const {
  std::size_t measured = 0;
  double distance = 0;          // Squared, in this mode's scales.
  double typical_distance = 0;  // Squared, in the scales that the modes share; never inside this mode's own noise.
  double log_scales = 0;
  double volume = 1;
  for (std::size_t m = 0; m < residual.size(); ++m) {
    if (std::isnan(residual[m])) continue;
    ++measured;
    const double square = residual[m] * residual[m];
    distance += square / variance[m];
    typical_distance += (square + variance[m]) * typical_precision_[m];
    volume *= variance[m] * typical_precision_[m];
    log_scales += log_scale_[m];
  }
  if (measured == 0) return 0;
  distance = std::min(distance, kFarthest);
  const double half = static_cast<double>(measured) / 2;
  const double peak = core_constant_[measured] - std::log(std::clamp(volume, 1 / kFarthest, kFarthest)) / 2;
  const double nu = degrees_of_freedom_;
  if (nu <= 0) return std::max(peak - distance / 2 - log_scales, kLowest);
  const double core = peak - (nu / 2 + half) * std::log(1 + distance / nu);
  if (distance < nu) return core - log_scales;
  const double tail = tail_constant_[measured] - half * std::log(std::min(typical_distance, kFarthest));
  return std::max(core, tail) - log_scales;
}

}  // namespace amore
