// What a back end implements. Everything it receives has passed kernels/api.cpp: sizes are within their limits (B, T
// and N may be zero), required pointers are set, and the workspace is as large as the back end asked. The contents of
// arrays (terms, lengths, probabilities, programs, windows) have been checked only if they are in host memory.
#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>

#include "amore/kernels.h"

namespace amore::kernels {

struct StepGradients {
  const float* log_likelihood;  ///< the incoming gradient
  float* coefficients;          ///< may be null
  float* log_variance;          ///< may be null
};

struct BestPath {
  std::int32_t* modes;      ///< may be null
  double* log_probability;  ///< may be null
};

/// For the arguments that the sequences of a batch share.
enum class Gradients { kSummed, kEach };

class Backend {
 public:
  virtual std::size_t features_workspace(const amore_context&, const amore_library&, std::int64_t count) const = 0;
  virtual amore_status features(const amore_context&, const amore_library&, std::int64_t count, const float* points,
                                float* features) const = 0;
  virtual amore_status features_backward(const amore_context&, const amore_library&, std::int64_t count,
                                         const float* points, const float* grad_features, float* grad_points) const = 0;

  virtual std::size_t step_likelihood_workspace(const amore_context&, const amore_steps&) const = 0;
  virtual amore_status step_likelihood(const amore_context&, const amore_steps&, float* log_likelihood) const = 0;
  virtual amore_status step_likelihood_backward(const amore_context&, const amore_steps&,
                                                const StepGradients&) const = 0;

  virtual std::size_t forward_backward_workspace(const amore_context&, const amore_chain&) const = 0;
  virtual amore_status forward_backward(const amore_context&, const amore_chain&, const amore_smoothed&,
                                        Gradients) const = 0;

  virtual std::size_t filter_workspace(const amore_context&, const amore_chain&) const = 0;
  virtual amore_status filter(const amore_context&, const amore_chain&, const double* resume,
                              const amore_filtered&) const = 0;

  virtual std::size_t viterbi_workspace(const amore_context&, const amore_chain&) const = 0;
  virtual amore_status viterbi(const amore_context&, const amore_chain&, const BestPath&) const = 0;

  virtual std::size_t innovations_workspace(const amore_context&, const amore_innovation_call&,
                                            const amore_innovations_out&) const = 0;
  virtual amore_status innovations(const amore_context&, const amore_innovation_call&,
                                   const amore_innovations_out&) const = 0;

 protected:
  ~Backend() = default;  // Back ends are constants without state.
};

/// A back end, or the reason that it cannot run here.
struct FoundBackend {
  amore_status status = AMORE_OK;
  const Backend* backend = nullptr;
};

FoundBackend reference_backend();
FoundBackend cpu_backend();
FoundBackend cuda_backend();

/// The part of a step's log-density that depends on neither residuals nor variances.
inline double log_normaliser(const amore_steps& steps) {
  const double pi = std::acos(-1.0);
  const double half_states = 0.5 * steps.states;
  const double nu = steps.degrees_of_freedom;
  if (nu == 0) return -half_states * std::log(2 * pi);
  int sign = 0;  // std::lgamma would write it to a global.
  return lgamma_r(0.5 * nu + half_states, &sign) - lgamma_r(0.5 * nu, &sign) - half_states * std::log(nu * pi);
}

}  // namespace amore::kernels
