#pragma once

#include "kernels/reference/reference.hpp"

namespace amore::kernels {

/// SIMD through Highway, and threads through OpenMP.
class Cpu : public Reference {
 public:
  std::size_t features_workspace(const amore_context&, const amore_library&, std::int64_t count) const override;
  amore_status features(const amore_context&, const amore_library&, std::int64_t count, const float* points,
                        float* features) const override;
  amore_status features_backward(const amore_context&, const amore_library&, std::int64_t count, const float* points,
                                 const float* grad_features, float* grad_points) const override;

  std::size_t step_likelihood_workspace(const amore_context&, const amore_steps&) const override;
  amore_status step_likelihood(const amore_context&, const amore_steps&, float* log_likelihood) const override;
  amore_status step_likelihood_backward(const amore_context&, const amore_steps&, const StepGradients&) const override;

  std::size_t forward_backward_workspace(const amore_context&, const amore_chain&) const override;
  amore_status forward_backward(const amore_context&, const amore_chain&, const amore_smoothed&,
                                Gradients) const override;

  std::size_t filter_workspace(const amore_context&, const amore_chain&) const override;
  amore_status filter(const amore_context&, const amore_chain&, const double* resume,
                      const amore_filtered&) const override;

  std::size_t viterbi_workspace(const amore_context&, const amore_chain&) const override;
  amore_status viterbi(const amore_context&, const amore_chain&, const BestPath&) const override;

  std::size_t innovations_workspace(const amore_context&, const amore_innovation_call&,
                                    const amore_innovations_out&) const override;
  amore_status innovations(const amore_context&, const amore_innovation_call&,
                           const amore_innovations_out&) const override;
};

}  // namespace amore::kernels
