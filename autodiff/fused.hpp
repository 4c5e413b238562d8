// The fused kernels of amore/kernels.h, each as one node of the tape.
#pragma once

#include <amore/kernels.h>

#include "autodiff/operations.hpp"

namespace amore::autodiff {

/// Theta(points): [..., term] from [..., variable].
Var features(Tape& tape, const amore_library& library, const Var& points);

/// Observed steps, and the rule that scores them. Unless its dt is positive, a step scores 0.
struct Steps {
  amore_library library{};
  amore_scheme scheme = AMORE_SCHEME_EULER;
  float degrees_of_freedom = 0;
  Tensor start;  ///< [..., variable]
  Tensor end;    ///< [..., variable]
  Tensor dt;     ///< [...]
};

/// [..., mode], from coefficients [mode, state, term] and log_variance [mode, state, 2].
Var step_log_likelihood(Tape& tape, const Steps& steps, const Var& coefficients, const Var& log_variance);

/// Windows of a table, and the model that filters them. Every pointer is into the device's memory. The kernel works in
/// double precision and in the data's units, so what the tape follows is each number's offset, in a unit of its own.
struct Innovations {
  /// With every window that a batch may hold; their places are not read. The system's coefficients are the origin of
  /// the offsets, and its process variances are their own units.
  amore_innovation_call call{};
  const double* coefficient_unit = nullptr;  ///< [mode, summand]
};

/// The kernel's log_density [window, row, mode] for a batch, and 0 beyond a window's end, at
///
///     coefficient = origin + unit * offset [mode, summand],    process variance = unit * variance [mode, state].
///
/// The gradients are the kernel's Gauss-Newton ones. It takes no negative weights, so the loss must not rise with any
/// log-density; minus a log-likelihood never does.
Var innovations(Tape& tape, const Innovations& filter, const Choice& batch, const Var& offset, const Var& variance);

/// A batch of (mode, count) chains, as in amore_chain. A sequence is padded by rows whose emissions are all 0.
struct Chain {
  Var emission;    ///< [sequence, step, mode], in logs
  Var transition;  ///< [sequence, step, from, to] or [from, to], in logs
  Var stay;        ///< [mode, count]
  Var initial;     ///< [mode], in logs
  Var interrupt;   ///< [sequence, step], or left out
  bool start_at_any_count = true;
};

/// The log-likelihood, summed over the batch: a scalar.
Var forward_backward(Tape& tape, const Chain& chain);

/// [sequence, step, mode]: each step's mode given the steps up to it. No gradient flows back through it.
Tensor filter(Tape& tape, const Chain& chain);

}  // namespace amore::autodiff
