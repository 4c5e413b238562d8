#include "models/inference/gpu_smoothing.hpp"

#include <cstddef>
#include <cstdint>
#include <mutex>
#include <span>
#include <vector>

#include "amore/kernels.hpp"
#include "autodiff/tensor.hpp"

namespace amore {

void smooth_on_gpu(ops::Device& device, amore_chain chain, const amore_smoothed& out) {
  static std::mutex mutex;
  const std::scoped_lock lock(mutex);

  std::vector<autodiff::Buffer<std::byte>> inputs;
  const auto upload = [&]<class T>(const T*& array, std::size_t bytes) {
    if (array == nullptr) return;
    inputs.emplace_back(device, std::span(reinterpret_cast<const std::byte*>(array), bytes));
    array = reinterpret_cast<const T*>(inputs.back().data());
  };
  const std::size_t rows = chain.batch * chain.steps;
  const std::size_t row_bytes = chain.modes * sizeof(float);
  upload(chain.log_emission, rows * row_bytes);
  upload(chain.log_transition, (chain.transition_per_step != 0 ? rows : 1) * chain.modes * row_bytes);
  upload(chain.stay, chain.counts * row_bytes);
  upload(chain.log_initial, row_bytes);
  upload(chain.lengths, chain.batch * sizeof(std::int64_t));
  upload(chain.interrupt, rows * sizeof(float));

  amore_context context = device.context();
  kernels::check(amore_forward_backward_workspace(&context, &chain, &context.workspace_bytes));
  const autodiff::Buffer<std::byte> workspace(device, context.workspace_bytes);
  context.workspace = workspace.data();

  const autodiff::Buffer<double> log_likelihood(device, chain.batch);
  const autodiff::Buffer<float> posterior(device, rows * chain.modes);
  const amore_smoothed results{.log_likelihood = log_likelihood.data(), .posterior = posterior.data()};
  kernels::check(amore_forward_backward(&context, &chain, &results));
  device.download(out.log_likelihood, log_likelihood.data(), chain.batch * sizeof(double));
  device.download(out.posterior, posterior.data(), rows * row_bytes);
}

}  // namespace amore
