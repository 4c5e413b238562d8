// Feature expansion, and the step likelihood with the expansion fused into it.
//
// With F = Theta(start) for Euler and (Theta(start) + Theta(end)) / 2 for the trapezoid rule, a step has under mode k
//
//   (1)  r_m   = end_m - start_m - dt sum_p w_kmp F_p
//   (2)  v_m   = exp(a_km) + exp(b_km) dt,  where a and b are the two log-variances
//   (3)  q     = sum_m r_m^2 / v_m
//   (4)  log p = constant - (sum_m log v_m + q) / 2,  or with (nu + M) log(1 + q / nu) for q under Student-t noise.
//
// With u = 1 for Gaussian noise and (nu + M) / (nu + q) for Student-t, the derivatives of log p are
//
//   (5)  by w_kmp:  (u r_m dt / v_m) F_p
//   (6)  by v_m:    (u r_m^2 / v_m - 1) / (2 v_m),  and through (2) by a and b.
//
// A block takes 32 steps at a time, one to a lane. Its warps share out first the terms and then the modes, so a warp
// never diverges on a term's kind, each coefficient is one broadcast load, and F stays in shared memory.
#include <cub/warp/warp_reduce.cuh>

#include "kernels/cuda/backend.hpp"
#include "kernels/cuda/launch.cuh"
#include "kernels/cuda/partials.cuh"
#include "kernels/cuda/terms.cuh"

namespace amore::kernels {
namespace gpu {
namespace {

__global__ void features_kernel(amore_library library, std::int64_t count, const float* points, float* features) {
  const std::int64_t i = element_index();
  const std::int64_t n = i / library.terms;
  if (n < count) features[i] = evaluate(library, i - n * library.terms, points + n * library.variables).value;
}

__global__ void features_backward_kernel(amore_library library, std::int64_t count, const float* points,
                                         const float* grad_features, float* grad_points) {
  const std::int64_t i = element_index();
  const std::int64_t n = i / library.variables;
  if (n >= count) return;
  const int variable = i - n * library.variables;
  float sum = 0;
#pragma unroll 1
  for (int p = 0; p < library.terms; ++p) {
    sum += grad_features[n * library.terms + p] * evaluate(library, p, points + n * library.variables, variable).slope;
  }
  grad_points[i] = sum;
}

constexpr int kWarps = 4;
constexpr int kThreads = kWarps * kWarpSize;

/// A tile has a row for each term or equation. With one word of padding, neither rows nor columns meet bank conflicts.
constexpr int kTileStride = kWarpSize + 1;

/// Enough to fill a large GPU. Not the device's own figure, so that the order of the sums is the same on all.
constexpr std::int64_t kMostBlocks = 1024;

std::int64_t blocks_for(const amore_steps& steps) { return std::min(divide_up(steps.count, kWarpSize), kMostBlocks); }

/// The kernels' argument.
struct Scoring {
  Scoring(BlockMemory& memory, const amore_steps& problem)
      : steps(problem),
        coefficient_count(std::int64_t{steps.modes} * steps.states * steps.library.terms),
        features(memory.take_fast<float>(std::int64_t{steps.library.terms} * kTileStride)),
        pulls(memory.take_fast<float>(std::int64_t{steps.modes} * steps.states * kTileStride)),
        partials(memory.take<double>(coefficient_count + 2 * std::int64_t{steps.modes} * steps.states)) {}

  amore_steps steps;
  std::int64_t coefficient_count;
  FastArray<float> features;    ///< [P, 33]
  FastArray<float> pulls;       ///< [K M, 33]: the bracket of (5)
  BlockArray<double> partials;  ///< This block's gradients by coefficients [K, M, P] and log-variances [K, M, 2].
};

/// The two terms of (2).
struct Variance {
  float fixed;
  float growing;

  __device__ float total() const { return fixed + growing; }
};

/// The step of a tile that this lane takes.
class LaneStep {
 public:
  const int warp = threadIdx.x / kWarpSize;
  const int lane = threadIdx.x % kWarpSize;
  const std::int64_t row;
  const float dt;  ///< Zero beyond the last step.

  __device__ LaneStep(const Scoring& problem, std::int64_t tile)
      : row(tile * kWarpSize + lane),
        dt(row < problem.steps.count ? problem.steps.dt[row] : 0),
        steps_(problem.steps),
        features_(problem.features.get() + lane) {}

  __device__ bool scored() const { return dt > 0; }

  /// The block fills the tile of features, with zeros for masked steps.
  __device__ void expand() const {
    const int ends = steps_.scheme == AMORE_SCHEME_TRAPEZOID ? 2 : 1;
    __syncthreads();  // The last tile may still be in use.
    for (int p = warp; p < steps_.library.terms; p += kWarps) {
      float sum = 0;
#pragma unroll 1
      for (int end = 0; end < ends && scored(); ++end) {
        sum += evaluate(steps_.library, p, point(end == 0 ? steps_.start : steps_.end)).value;
      }
      features_[p * kTileStride] = ends == 2 ? sum / 2 : sum;
    }
    __syncthreads();
  }

  /// Equation (1).
  __device__ float residual(int k, int m) const {
    const float* const coefficients = steps_.coefficients + equation(k, m) * steps_.library.terms;
    float velocity = 0;
#pragma unroll 4
    for (int p = 0; p < steps_.library.terms; ++p) velocity += __ldg(coefficients + p) * features_[p * kTileStride];
    return point(steps_.end)[m] - point(steps_.start)[m] - dt * velocity;
  }

  /// Equation (2).
  __device__ Variance variance(int k, int m) const {
    const float* const logs = steps_.log_variance + 2 * equation(k, m);
    return {expf(__ldg(logs)), expf(__ldg(logs + 1)) * dt};
  }

  __device__ std::int64_t equation(int k, int m) const { return std::int64_t{k} * steps_.states + m; }

 private:
  __device__ const float* point(const float* points) const { return points + row * steps_.library.variables; }

  const amore_steps& steps_;
  float* const features_;
};

__device__ float log_density(const amore_steps& steps, const LaneStep& step, int k, float constant) {
  float distance = 0;
  float log_determinant = 0;
#pragma unroll 1
  for (int m = 0; m < steps.states; ++m) {
    const float residual = step.residual(k, m);
    const float variance = step.variance(k, m).total();
    distance += residual / variance * residual;  // (3)
    log_determinant += logf(variance);
  }
  const float nu = steps.degrees_of_freedom;
  return constant - (log_determinant + (nu == 0 ? distance : (nu + steps.states) * log1pf(distance / nu))) / 2;  // (4)
}

__global__ void __launch_bounds__(kThreads) step_likelihood_kernel(const Scoring problem, float constant, float* out) {
  const amore_steps& steps = problem.steps;
  for (std::int64_t tile = blockIdx.x; tile * kWarpSize < steps.count; tile += gridDim.x) {
    const LaneStep step(problem, tile);
    step.expand();
    for (int k = step.warp; k < steps.modes && step.row < steps.count; k += kWarps) {
      out[step.row * steps.modes + k] = step.scored() ? log_density(steps, step, k, constant) : 0;
    }
  }
}

/// A warp fills mode k's rows of the tile of pulls, and adds the tile's gradient by that mode's log-variances.
__device__ void differentiate_mode(const Scoring& problem, const LaneStep& step, int k, const float* grad) {
  using Reduce = cub::WarpReduce<float>;
  __shared__ Reduce::TempStorage storage[kWarps];
  const amore_steps& steps = problem.steps;
  const auto pull = [&](int m) -> float& { return problem.pulls.get()[step.equation(k, m) * kTileStride + step.lane]; };

  // Since u needs every residual, each waits in its pull's place.
  float distance = 0;
#pragma unroll 1
  for (int m = 0; m < steps.states && step.scored(); ++m) {
    const float residual = pull(m) = step.residual(k, m);
    distance += residual / step.variance(k, m).total() * residual;  // (3)
  }
  const float nu = steps.degrees_of_freedom;
  const float u = nu == 0 ? 1 : (nu + steps.states) / (nu + distance);

#pragma unroll 1
  for (int m = 0; m < steps.states; ++m) {
    float by_velocity = 0;
    Variance by_logs{};
    if (step.scored()) {
      const float incoming = grad[step.row * steps.modes + k];
      const float residual = pull(m);
      const Variance variance = step.variance(k, m);
      const float precision = 1 / variance.total();
      const float by_log_total = incoming * (u * residual * precision * residual - 1) / 2;  // (6), times v
      by_velocity = incoming * u * residual * precision * step.dt;                          // (5)
      by_logs = {by_log_total * (variance.fixed * precision), by_log_total * (variance.growing * precision)};
    }
    pull(m) = by_velocity;
    by_logs = {Reduce(storage[step.warp]).Sum(by_logs.fixed), Reduce(storage[step.warp]).Sum(by_logs.growing)};
    if (step.lane == 0) {
      double* const partial = problem.partials.get() + problem.coefficient_count + 2 * step.equation(k, m);
      partial[0] += by_logs.fixed;
      partial[1] += by_logs.growing;
    }
  }
}

/// Equation (5) over a tile is a small matrix product, with a thread to a coefficient. Sums across tiles are double.
__device__ void add_grad_coefficients(const Scoring& problem) {
  const int terms = problem.steps.library.terms;
  for (std::int64_t i = threadIdx.x; i < problem.coefficient_count; i += kThreads) {
    const float* const pulls = problem.pulls.get() + i / terms * kTileStride;
    const float* const features = problem.features.get() + i % terms * kTileStride;
    float sum = 0;
    for (int lane = 0; lane < kWarpSize; ++lane) sum += pulls[lane] * features[lane];
    problem.partials.get()[i] += sum;
  }
}

__global__ void __launch_bounds__(kThreads) step_likelihood_backward_kernel(const Scoring problem, const float* grad) {
  clear(problem.partials.get(), 0, problem.partials.count);
  for (std::int64_t tile = blockIdx.x; tile * kWarpSize < problem.steps.count; tile += gridDim.x) {
    const LaneStep step(problem, tile);
    step.expand();
    for (int k = step.warp; k < problem.steps.modes; k += kWarps) differentiate_mode(problem, step, k, grad);
    __syncthreads();
    add_grad_coefficients(problem);
  }
}

}  // namespace
}  // namespace gpu

std::size_t Cuda::features_workspace(const amore_context&, const amore_library&, std::int64_t) const { return 0; }

amore_status Cuda::features(const amore_context& context, const amore_library& library, std::int64_t count,
                            const float* points, float* features) const {
  return gpu::launch(context, gpu::element_grid(count * library.terms), gpu::features_kernel, library, count, points,
                     features);
}

amore_status Cuda::features_backward(const amore_context& context, const amore_library& library, std::int64_t count,
                                     const float* points, const float* grad_features, float* grad_points) const {
  return gpu::launch(context, gpu::element_grid(count * library.variables), gpu::features_backward_kernel, library,
                     count, points, grad_features, grad_points);
}

std::size_t Cuda::step_likelihood_workspace(const amore_context&, const amore_steps& steps) const {
  return gpu::workspace_of<gpu::Scoring>(gpu::blocks_for(steps), steps);
}

amore_status Cuda::step_likelihood(const amore_context& context, const amore_steps& steps,
                                   float* log_likelihood) const {
  using namespace gpu;
  Carver carver(context.workspace);
  BlockMemory memory(carver, blocks_for(steps));
  const Scoring problem(memory, steps);
  return launch(context, memory.grid(kThreads), step_likelihood_kernel, problem, log_normaliser(steps), log_likelihood);
}

amore_status Cuda::step_likelihood_backward(const amore_context& context, const amore_steps& steps,
                                            const StepGradients& grad) const {
  using namespace gpu;
  Carver carver(context.workspace);
  BlockMemory memory(carver, blocks_for(steps));
  const Scoring problem(memory, steps);
  const amore_status status =
      launch(context, memory.grid(kThreads), step_likelihood_backward_kernel, problem, grad.log_likelihood);
  if (status != AMORE_OK) return status;
  return sum_partials(context, problem.partials, blocks_for(steps),
                      {.first = {grad.coefficients, problem.coefficient_count},
                       .second = {grad.log_variance, problem.partials.count - problem.coefficient_count}});
}

}  // namespace amore::kernels
