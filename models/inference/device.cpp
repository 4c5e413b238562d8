#include "models/inference/device.hpp"

#include <algorithm>
#include <mutex>
#include <span>
#include <vector>

#include "amore/kernels.hpp"
#include "autodiff/tensor.hpp"

namespace amore {
namespace {

bool is_gpu(const ops::Device* device) { return device != nullptr && device->context().backend == AMORE_BACKEND_CUDA; }

/// The arrays of one call on a GPU. Each pointer that it is given then points to the device's copy.
class GpuCall {
 public:
  explicit GpuCall(ops::Device& device) : lock_(turn()), device_(device), context_(device.context()) {}

  template <class T>
  void in(T*& array, std::int64_t bytes) {
    if (array == nullptr) return;
    copies_.emplace_back(device_, std::span(reinterpret_cast<const std::byte*>(array), bytes));
    array = reinterpret_cast<T*>(copies_.back().data());
  }

  /// It is copied in too, since a call may leave parts of it as they are.
  template <class T>
  void out(T*& array, std::int64_t bytes) {
    void* home = array;
    in(array, bytes);
    if (home != nullptr && bytes > 0) results_.push_back({home, array, static_cast<std::size_t>(bytes)});
  }

  template <class Workspace, class Kernel>
  void run(Workspace workspace, Kernel kernel) {
    kernels::check(workspace(&context_, &context_.workspace_bytes));
    context_.workspace = copies_.emplace_back(device_, context_.workspace_bytes).data();
    kernels::check(kernel(&context_));
    for (const Result& result : results_) device_.download(result.home, result.copy, result.bytes);
  }

 private:
  struct Result {
    void* home;
    const void* copy;
    std::size_t bytes;
  };

  static std::mutex& turn() {
    static std::mutex mutex;
    return mutex;
  }

  std::scoped_lock<std::mutex> lock_;
  ops::Device& device_;
  amore_context context_;
  std::vector<autodiff::Buffer<std::byte>> copies_;
  std::vector<Result> results_;
};

}  // namespace

std::size_t rows_in_one_call(const ops::Device* device, std::size_t row_bytes) {
  constexpr std::size_t kHostRows = 1U << 16U;
  return std::max(kHostRows, device != nullptr ? device->free_bytes() / 2 / row_bytes : 0);
}

std::size_t series_in_one_call(const ops::Device* device, amore_chain chain) {
  chain.batch = 1;
  std::size_t workspace = 0;
  if (is_gpu(device)) {
    const amore_context context{.backend = AMORE_BACKEND_CUDA};
    kernels::check(amore_forward_backward_workspace(&context, &chain, &workspace));
  }
  const auto steps = static_cast<std::size_t>(chain.steps), modes = static_cast<std::size_t>(chain.modes);
  return rows_in_one_call(device, workspace / steps + sizeof(float) * (modes + 1) * (modes + 1)) / steps;
}

void run_forward_backward(ops::Device* device, amore_chain chain, const amore_smoothed& out) {
  if (!is_gpu(device)) return kernels::Host().forward_backward(chain, out);
  GpuCall gpu(*device);
  const std::int64_t rows = chain.batch * chain.steps, row_bytes = chain.modes * 4;
  gpu.in(chain.log_emission, rows * row_bytes);
  gpu.in(chain.log_transition, (chain.transition_per_step != 0 ? rows : 1) * chain.modes * row_bytes);
  gpu.in(chain.stay, chain.counts * row_bytes);
  gpu.in(chain.log_initial, row_bytes);
  gpu.in(chain.lengths, chain.batch * 8);
  gpu.in(chain.interrupt, rows * 4);
  amore_smoothed results = out;
  gpu.out(results.log_likelihood, chain.batch * 8);
  gpu.out(results.posterior, rows * row_bytes);
  gpu.run([&](auto* context, auto* bytes) { return amore_forward_backward_workspace(context, &chain, bytes); },
          [&](auto* context) { return amore_forward_backward(context, &chain, &results); });
}

void run_innovations(ops::Device* device, amore_innovation_call call, amore_innovations_out out) {
  thread_local kernels::Host host;
  if (call.windows == 0 || !is_gpu(device)) return host.innovations(call, out);
  amore_system& system = call.system;
  const std::int64_t states = system.states, inputs = system.variables - states, modes = system.modes;

  // Only the rows that the windows span go to the device.
  std::vector<amore_window> windows(call.window, call.window + call.windows);
  const std::int64_t first = std::ranges::min(windows, {}, &amore_window::first).first;
  call.rows = 0;
  for (amore_window& window : windows) call.rows = std::max(call.rows, (window.first -= first) + window.rows);
  call.window = windows.data();
  GpuCall gpu(*device);
  const auto in = [&](auto*& array, std::int64_t count) { gpu.in(array, count * sizeof *array); };
  const auto in_rows = [&](const double*& table, std::int64_t width) {
    if (table != nullptr) in(table += first * width, call.rows * width);
  };
  const auto result = [&](auto*& array, std::int64_t count) { gpu.out(array, count * sizeof *array); };
  const std::int64_t beliefs = call.windows * modes * AMORE_BELIEF_SIZE(states), free = call.free_summands;
  in(system.node, system.nodes);
  in(system.summand, system.summands);
  in(system.coefficients, modes * system.summands);
  in(system.substeps, modes);
  in(system.between, inputs);
  in(system.process_variance, modes * states);
  in(system.leaving, modes);
  for (const double** each : {&system.measurement_variance, &system.start_variance, &call.outlier_variance}) {
    in(*each, states);
  }
  in_rows(call.time, 1);
  in_rows(call.values, system.variables);
  in_rows(call.input_slopes, inputs);
  in_rows(call.noise_gain, states);
  in(call.window, call.windows);
  in(call.guess, call.windows * states);
  in(call.resume, beliefs);
  in(call.trajectory, call.places * states);
  in(call.weight, call.places * modes);
  result(out.log_likelihood, call.windows);
  result(out.log_density, call.places * modes);
  for (double** each : {&out.innovation, &out.variance}) result(*each, call.places * modes * states);
  for (double** each : {&out.filtered, &out.smoothed}) result(*each, call.places * states);
  result(out.belief, beliefs);
  result(out.gradient, modes * free);
  result(out.grad_process_variance, modes * states);
  result(out.gauss_newton, free * free);
  gpu.run([&](auto* context, auto* bytes) { return amore_innovations_workspace(context, &call, &out, bytes); },
          [&](auto* context) { return amore_innovations(context, &call, &out); });
}

}  // namespace amore
