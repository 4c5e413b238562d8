// A thin C++ face of kernels.h: a bad status becomes an exception, and Host looks after the workspace.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <stdexcept>

#include "amore/kernels.h"

namespace amore::kernels {

class Error : public std::runtime_error {
 public:
  explicit Error(amore_status status) : std::runtime_error(amore_status_text(status)), status_(status) {}
  amore_status status() const { return status_; }

 private:
  amore_status status_;
};

inline void check(amore_status status) {
  if (status != AMORE_OK) throw Error(status);
}

/// Runs kernels on host memory. Its workspace grows to the largest call so far, so repeated calls allocate nothing.
/// One Host serves one thread at a time.
///
///     Host host;
///     host.forward_backward(chain, {.log_likelihood = likelihood.data(), .posterior = posterior.data()});
class Host {
 public:
  explicit Host(amore_backend backend = AMORE_BACKEND_CPU, int threads = 0) {
    if (backend == AMORE_BACKEND_CUDA) throw Error(AMORE_BAD_VALUE);
    context_.backend = backend;
    context_.threads = threads;
  }

  void features(const amore_library& library, std::int64_t count, const float* points, float* features) {
    check(amore_features(prepare(amore_features_workspace, &library, count), &library, count, points, features));
  }

  void features_backward(const amore_library& library, std::int64_t count, const float* points,
                         const float* grad_features, float* grad_points) {
    check(amore_features_backward(prepare(amore_features_workspace, &library, count), &library, count, points,
                                  grad_features, grad_points));
  }

  void step_likelihood(const amore_steps& steps, float* log_likelihood) {
    check(amore_step_likelihood(prepare(amore_step_likelihood_workspace, &steps), &steps, log_likelihood));
  }

  void step_likelihood_backward(const amore_steps& steps, const float* grad_log_likelihood, float* grad_coefficients,
                                float* grad_log_variance) {
    check(amore_step_likelihood_backward(prepare(amore_step_likelihood_workspace, &steps), &steps, grad_log_likelihood,
                                         grad_coefficients, grad_log_variance));
  }

  void forward_backward(const amore_chain& chain, const amore_smoothed& out) {
    check(amore_forward_backward(prepare(amore_forward_backward_workspace, &chain), &chain, &out));
  }

  void filter(const amore_chain& chain, const double* resume, const amore_filtered& out) {
    check(amore_filter(prepare(amore_filter_workspace, &chain), &chain, resume, &out));
  }

  void viterbi(const amore_chain& chain, std::int32_t* modes, double* log_probability) {
    check(amore_viterbi(prepare(amore_viterbi_workspace, &chain), &chain, modes, log_probability));
  }

  void innovations(const amore_innovation_call& call, const amore_innovations_out& out) {
    check(amore_innovations(prepare(amore_innovations_workspace, &call, &out), &call, &out));
  }

 private:
  template <class Query, class... Arguments>
  const amore_context* prepare(Query query, Arguments... arguments) {
    std::size_t needed = 0;
    check(query(&context_, arguments..., &needed));
    if (!workspace_ || needed > context_.workspace_bytes) {
      workspace_.reset();                       // first, so that the old and the new are never held together
      workspace_.reset(new std::byte[needed]);  // uninitialised: pages that a call leaves alone cost nothing
      context_.workspace = workspace_.get();
      context_.workspace_bytes = needed;
    }
    return &context_;
  }

  amore_context context_{};
  std::unique_ptr<std::byte[]> workspace_;
};

}  // namespace amore::kernels
