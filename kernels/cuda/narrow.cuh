// Forward-backward in plain floats, which every sequence is given first. A block takes a window of consecutive steps,
// so one long sequence fills the GPU. smooth.cu redoes, with exponents, the sequences that this has not solved.
#pragma once

#include <cstdint>

#include "kernels/cuda/launch.cuh"

namespace amore::kernels::gpu {

/// How a chain is laid over blocks and lanes. It depends on the shapes alone.
struct NarrowCuts {
  explicit NarrowCuts(const amore_chain& chain);

  int lanes = 0;        ///< For each mode. 0 if the states do not fit in registers, and then there is nothing to do.
  int lane_counts = 0;  ///< The counts that one lane holds.
  int probe_steps = 0;  ///< In so many steps most chains forget.
  int window_steps = 0;
  int windows = 1;  ///< At most, in a sequence.
};

/// What the forward pass notes about one mode in one step.
struct alignas(16) Passage {
  float leave;
  float enter;
  float factor;    ///< The emission over the step's scale.
  float emission;  ///< Over the step's largest.
};

/// The kernels' argument.
struct NarrowSmoothing {
  NarrowSmoothing(Carver& carver, const amore_chain& problem, const amore_smoothed& outputs);

  amore_chain chain;
  amore_smoothed out;
  NarrowCuts cuts;
  Grid grid;
  BlockArray<double> partials;    ///< Each window's gradients by stay [K, D], initial [K] and transition [K, K].
  double* log_likelihood;         ///< [B, windows]. NaN where a window's results mean nothing; null if there are none.
  float* seams;                   ///< [B, windows, 4, states]
  FastArray<float> replayed;      ///< [span, states]: alpha throughout one span
  BlockArray<float> checkpoints;  ///< [spans, states]: alpha before each span
  BlockArray<float> emissions;    ///< [rows, K]
  BlockArray<Passage> passages;   ///< [rows, K]
  BlockArray<float> shares;       ///< [rows, K]: of the gradient by interrupt
};

/// Writes the windows' partials, their log-likelihoods, and their rows of the outputs.
amore_status smooth_narrow(const amore_context& context, const NarrowSmoothing& problem);

}  // namespace amore::kernels::gpu
