// Feature expansion and the step likelihood, a row at a time.
#include <algorithm>
#include <cmath>

#include "kernels/carver.hpp"
#include "kernels/reference/reference.hpp"

namespace amore::kernels {
namespace {

struct ValueAndSlope {
  double value;
  double slope;
};

ValueAndSlope apply_function(std::int32_t kind, double x) {
  switch (kind) {
    case AMORE_TERM_SIN:
      return {std::sin(x), std::cos(x)};
    case AMORE_TERM_COS:
      return {std::cos(x), -std::sin(x)};
    case AMORE_TERM_EXP:
      return {std::exp(x), std::exp(x)};
    case AMORE_TERM_SQRT:
      return x <= 0 ? ValueAndSlope{0, 0} : ValueAndSlope{std::sqrt(x), 0.5 / std::sqrt(x)};
    default:
      return {std::abs(x), static_cast<double>((x > 0) - (x < 0))};
  }
}

void expand(const amore_library& library, const float* point, double* features) {
  for (int p = 0; p < library.terms; ++p) {
    const amore_term& term = library.term[p];
    if (term.kind == AMORE_TERM_ONE) {
      features[p] = 1;
    } else if (term.kind == AMORE_TERM_VARIABLE) {
      features[p] = point[term.variable];
    } else if (term.kind == AMORE_TERM_PRODUCT) {
      features[p] = features[term.parent] * point[term.variable];
    } else {
      features[p] = apply_function(term.kind, double{term.scale} * point[term.variable]).value;
    }
  }
}

struct FeatureScratch {
  FeatureScratch(Carver& carver, const amore_library& library)
      : features(carver.take<double>(library.terms)),
        grad_features(carver.take<double>(library.terms)),
        grad_point(carver.take<double>(library.variables)) {}

  double* features;
  double* grad_features;
  double* grad_point;
};

/// Scores one step after another, and keeps what the gradient needs.
struct Scorer {
  Scorer(Carver& carver, const amore_steps& problem)
      : steps(problem),
        features(carver.take<double>(steps.library.terms)),
        end_features(carver.take<double>(steps.library.terms)),
        residual(carver.take<double>(steps.states)),
        variance(carver.take<double>(steps.states)),
        grad_coefficients(carver.take<double>(equations() * steps.library.terms)),
        grad_log_variance(carver.take<double>(equations() * 2)) {}

  std::int64_t equations() const { return std::int64_t{steps.modes} * steps.states; }

  void expand_step(std::int64_t n) const {
    expand(steps.library, steps.start + n * steps.library.variables, features);
    if (steps.scheme == AMORE_SCHEME_EULER) return;
    expand(steps.library, steps.end + n * steps.library.variables, end_features);
    for (int p = 0; p < steps.library.terms; ++p) features[p] = (features[p] + end_features[p]) / 2;
  }

  /// Fills `residual` and `variance` for mode k, and returns the squared Mahalanobis distance.
  double distance(std::int64_t n, int k) const {
    double sum = 0;
    for (int m = 0; m < steps.states; ++m) {
      const std::int64_t equation = std::int64_t{k} * steps.states + m;
      const std::int64_t cell = n * steps.library.variables + m;
      const float* coefficients = steps.coefficients + equation * steps.library.terms;
      double velocity = 0;
      for (int p = 0; p < steps.library.terms; ++p) velocity += coefficients[p] * features[p];
      residual[m] = double{steps.end[cell]} - steps.start[cell] - steps.dt[n] * velocity;
      variance[m] = variance_part(equation, 0) + variance_part(equation, 1) * steps.dt[n];
      sum += residual[m] * residual[m] / variance[m];
    }
    return sum;
  }

  double variance_part(std::int64_t equation, int part) const {
    return std::exp(double{steps.log_variance[2 * equation + part]});
  }

  const amore_steps& steps;
  double* features;
  double* end_features;
  double* residual;
  double* variance;
  double* grad_coefficients;
  double* grad_log_variance;
};

}  // namespace

FoundBackend reference_backend() {
  static constexpr Reference kReference;
  return {.backend = &kReference};
}

std::size_t Reference::features_workspace(const amore_context&, const amore_library& library, std::int64_t) const {
  return measure<FeatureScratch>(library);
}

amore_status Reference::features(const amore_context& context, const amore_library& library, std::int64_t count,
                                 const float* points, float* features) const {
  Carver carver(context.workspace);
  const FeatureScratch row(carver, library);
  for (std::int64_t n = 0; n < count; ++n) {
    expand(library, points + n * library.variables, row.features);
    std::copy_n(row.features, library.terms, features + n * library.terms);
  }
  return AMORE_OK;
}

amore_status Reference::features_backward(const amore_context& context, const amore_library& library,
                                          std::int64_t count, const float* points, const float* grad_features,
                                          float* grad_points) const {
  Carver carver(context.workspace);
  const FeatureScratch row(carver, library);
  for (std::int64_t n = 0; n < count; ++n) {
    const float* point = points + n * library.variables;
    expand(library, point, row.features);
    std::copy_n(grad_features + n * library.terms, library.terms, row.grad_features);
    std::fill_n(row.grad_point, library.variables, 0.0);
    for (int p = library.terms - 1; p >= 0; --p) {
      const amore_term& term = library.term[p];
      if (term.kind == AMORE_TERM_ONE) continue;
      const double x = point[term.variable];
      double slope = 1;
      if (term.kind == AMORE_TERM_PRODUCT) {
        slope = row.features[term.parent];
        row.grad_features[term.parent] += row.grad_features[p] * x;
      } else if (term.kind != AMORE_TERM_VARIABLE) {
        slope = term.scale * apply_function(term.kind, term.scale * x).slope;
      }
      row.grad_point[term.variable] += row.grad_features[p] * slope;
    }
    std::copy_n(row.grad_point, library.variables, grad_points + n * library.variables);
  }
  return AMORE_OK;
}

std::size_t Reference::step_likelihood_workspace(const amore_context&, const amore_steps& steps) const {
  return measure<Scorer>(steps);
}

amore_status Reference::step_likelihood(const amore_context& context, const amore_steps& steps,
                                        float* log_likelihood) const {
  Carver carver(context.workspace);
  const Scorer scorer(carver, steps);
  const double nu = steps.degrees_of_freedom;
  const double normaliser = log_normaliser(steps);
  std::fill_n(log_likelihood, steps.count * steps.modes, 0.0F);
  for (std::int64_t n = 0; n < steps.count; ++n) {
    if (!(steps.dt[n] > 0)) continue;
    scorer.expand_step(n);
    for (int k = 0; k < steps.modes; ++k) {
      const double distance = scorer.distance(n, k);
      double penalty = nu == 0 ? distance : (nu + steps.states) * std::log1p(distance / nu);
      for (int m = 0; m < steps.states; ++m) penalty += std::log(scorer.variance[m]);
      log_likelihood[n * steps.modes + k] = static_cast<float>(normaliser - penalty / 2);
    }
  }
  return AMORE_OK;
}

amore_status Reference::step_likelihood_backward(const amore_context& context, const amore_steps& steps,
                                                 const StepGradients& grad) const {
  Carver carver(context.workspace);
  const Scorer scorer(carver, steps);
  const double nu = steps.degrees_of_freedom;
  const int terms = steps.library.terms;
  std::fill_n(scorer.grad_coefficients, scorer.equations() * terms, 0.0);
  std::fill_n(scorer.grad_log_variance, scorer.equations() * 2, 0.0);
  for (std::int64_t n = 0; n < steps.count; ++n) {
    const double dt = steps.dt[n];
    if (!(dt > 0)) continue;
    scorer.expand_step(n);
    for (int k = 0; k < steps.modes; ++k) {
      const double incoming = grad.log_likelihood[n * steps.modes + k];
      const double distance = scorer.distance(n, k);
      const double weight = nu == 0 ? 1 : (nu + steps.states) / (nu + distance);
      for (int m = 0; m < steps.states; ++m) {
        const std::int64_t equation = std::int64_t{k} * steps.states + m;
        const double pull = weight * scorer.residual[m] / scorer.variance[m];
        for (int p = 0; p < terms; ++p) {
          scorer.grad_coefficients[equation * terms + p] += incoming * pull * dt * scorer.features[p];
        }
        const double grad_variance = incoming * (pull * scorer.residual[m] - 1) / (2 * scorer.variance[m]);
        scorer.grad_log_variance[2 * equation] += grad_variance * scorer.variance_part(equation, 0);
        scorer.grad_log_variance[2 * equation + 1] += grad_variance * scorer.variance_part(equation, 1) * dt;
      }
    }
  }
  if (grad.coefficients != nullptr)
    std::copy_n(scorer.grad_coefficients, scorer.equations() * terms, grad.coefficients);
  if (grad.log_variance != nullptr) std::copy_n(scorer.grad_log_variance, scorer.equations() * 2, grad.log_variance);
  return AMORE_OK;
}

}  // namespace amore::kernels
