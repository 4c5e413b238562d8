// The C entry points. Each validates its arguments, here and nowhere else, and hands them to a back end.
#include <algorithm>
#include <cmath>
#include <initializer_list>

#include "amore/kernels.h"
#include "kernels/backend.hpp"
#include "kernels/innovations/well_formed.hpp"

#define AMORE_TRY(call) \
  if (const amore_status failure = (call); failure != AMORE_OK) return failure

namespace amore::kernels {
namespace {

FoundBackend find_backend(amore_backend backend) {
  switch (backend) {
    case AMORE_BACKEND_CPU:
      return cpu_backend();
    case AMORE_BACKEND_REFERENCE:
      return reference_backend();
    case AMORE_BACKEND_CUDA:
      return cuda_backend();
  }
  return {.status = AMORE_BAD_VALUE};
}

const Backend& backend_of(const amore_context* context) { return *find_backend(context->backend).backend; }

bool on_host(const amore_context& context) { return context.backend != AMORE_BACKEND_CUDA; }

amore_status require(bool holds, amore_status otherwise) { return holds ? AMORE_OK : otherwise; }

amore_status check_present(std::initializer_list<const void*> pointers) {
  return require(std::ranges::find(pointers, nullptr) == pointers.end(), AMORE_NULL_ARGUMENT);
}

/// No extent is negative, and the array is so far below the address space that no index or byte count can overflow.
amore_status check_extents(std::initializer_list<std::int64_t> extents) {
  double elements = 1;
  for (const std::int64_t extent : extents) {
    AMORE_TRY(require(extent >= 0, AMORE_BAD_SHAPE));
    elements *= static_cast<double>(std::max<std::int64_t>(extent, 1));
  }
  return require(elements < 0x1p48, AMORE_BAD_SHAPE);
}

amore_status check_context(const amore_context& context) {
  AMORE_TRY(require(context.threads >= 0, AMORE_BAD_VALUE));
  return find_backend(context.backend).status;
}

amore_status check_workspace(const amore_context& context, std::size_t needed) {
  return require(needed == 0 || (context.workspace != nullptr && context.workspace_bytes >= needed),
                 AMORE_WORKSPACE_TOO_SMALL);
}

amore_status check_modes(std::int32_t modes) {
  AMORE_TRY(require(modes >= 1, AMORE_BAD_SHAPE));
  return require(modes <= AMORE_MAX_MODES, AMORE_TOO_MANY_MODES);
}

amore_status check_sizes(const amore_library& library, std::int64_t count) {
  AMORE_TRY(require(library.variables >= 1 && library.terms >= 1, AMORE_BAD_SHAPE));
  return check_extents({count, std::max(library.variables, library.terms)});
}

amore_status check_sizes(const amore_steps& steps) {
  AMORE_TRY(check_sizes(steps.library, steps.count));
  AMORE_TRY(check_modes(steps.modes));
  AMORE_TRY(require(steps.states >= 1 && steps.states <= steps.library.variables, AMORE_BAD_SHAPE));
  AMORE_TRY(check_extents({steps.modes, steps.states, steps.library.terms}));
  AMORE_TRY(require(steps.scheme == AMORE_SCHEME_EULER || steps.scheme == AMORE_SCHEME_TRAPEZOID, AMORE_BAD_VALUE));
  return require(steps.degrees_of_freedom >= 0 && std::isfinite(steps.degrees_of_freedom), AMORE_BAD_VALUE);
}

amore_status check_sizes(const amore_context& context, const amore_chain& chain) {
  AMORE_TRY(check_modes(chain.modes));
  AMORE_TRY(require(chain.counts >= 1, AMORE_BAD_SHAPE));
  AMORE_TRY(require(chain.counts <= AMORE_MAX_COUNTS, AMORE_TOO_MANY_COUNTS));
  AMORE_TRY(check_extents({chain.batch, chain.steps, chain.modes, chain.modes}));
  const bool takes_doubles = context.backend == AMORE_BACKEND_REFERENCE;
  return require(chain.type == AMORE_FLOAT32 || (chain.type == AMORE_FLOAT64 && takes_doubles), AMORE_UNSUPPORTED_TYPE);
}

amore_status check_arrays(const amore_context& context, const amore_library& library) {
  AMORE_TRY(check_present({library.term}));
  for (std::int32_t p = 0; on_host(context) && p < library.terms; ++p) {
    const amore_term& term = library.term[p];
    if (term.kind == AMORE_TERM_ONE) continue;
    AMORE_TRY(require(term.kind > AMORE_TERM_ONE && term.kind <= AMORE_TERM_ABS, AMORE_BAD_VALUE));
    AMORE_TRY(require(term.variable >= 0 && term.variable < library.variables, AMORE_BAD_VALUE));
    AMORE_TRY(require(term.kind != AMORE_TERM_PRODUCT || (term.parent >= 0 && term.parent < p), AMORE_BAD_VALUE));
  }
  return AMORE_OK;
}

amore_status check_arrays(const amore_context& context, const amore_steps& steps) {
  AMORE_TRY(check_arrays(context, steps.library));
  if (steps.count > 0) AMORE_TRY(check_present({steps.start, steps.end, steps.dt}));
  return check_present({steps.coefficients, steps.log_variance});
}

/// NaN passes, and comes out as a NaN likelihood: a training run that diverges is not a wrong call.
amore_status check_probabilities(amore_type type, const void* array, std::int64_t begin, std::int64_t end) {
  const auto in_range = [&](const auto* values) {
    return begin >= end || std::none_of(values + begin, values + end, [](auto p) { return p < 0 || p > 1; });
  };
  return require(
      type == AMORE_FLOAT32 ? in_range(static_cast<const float*>(array)) : in_range(static_cast<const double*>(array)),
      AMORE_BAD_VALUE);
}

amore_status check_arrays(const amore_context& context, const amore_chain& chain) {
  AMORE_TRY(check_present({chain.stay, chain.log_initial}));
  if (chain.batch > 0 && chain.steps > 0) AMORE_TRY(check_present({chain.log_emission, chain.log_transition}));
  if (!on_host(context)) return AMORE_OK;
  for (std::int64_t b = 0; b < chain.batch; ++b) {
    const std::int64_t length = chain.lengths != nullptr ? chain.lengths[b] : chain.steps;
    AMORE_TRY(require(length >= 0 && length <= chain.steps, AMORE_BAD_SHAPE));
    if (chain.interrupt == nullptr) continue;
    AMORE_TRY(check_probabilities(chain.type, chain.interrupt, b * chain.steps, b * chain.steps + length));
  }
  return check_probabilities(chain.type, chain.stay, 0, chain.modes * chain.counts);
}

amore_status check_sizes(const amore_innovation_call& call) {
  const amore_system& system = call.system;
  AMORE_TRY(check_modes(system.modes));
  AMORE_TRY(require(system.states >= 1 && system.states <= system.variables && system.nodes >= 0, AMORE_BAD_SHAPE));
  AMORE_TRY(require(call.free_summands >= 0 && call.free_summands <= system.summands, AMORE_BAD_SHAPE));
  // A back end may index its scratch memory for one window with 32 bits.
  const double columns = static_cast<double>(system.states) + system.summands;
  const double values = static_cast<double>(system.variables) + system.nodes;
  AMORE_TRY(require((system.modes * columns + values) * system.states < 0x1p26, AMORE_BAD_SHAPE));
  AMORE_TRY(require(call.free_summands <= AMORE_MAX_FREE_SUMMANDS, AMORE_BAD_SHAPE));
  AMORE_TRY(check_extents({call.rows, system.variables}));
  AMORE_TRY(check_extents({call.places, system.modes, system.states}));
  AMORE_TRY(check_extents({call.windows, call.longest, system.states, system.states}));
  const std::int64_t widest = std::max(system.states, call.free_summands);
  return check_extents({call.windows, system.modes, widest, widest});
}

amore_status check_options(const amore_innovation_call& call, const amore_innovations_out& out) {
  for (const double option : {call.gate, call.degrees_of_freedom}) {
    AMORE_TRY(require(option >= 0 && std::isfinite(option), AMORE_BAD_VALUE));
  }
  const bool smooths = call.trajectory != nullptr || out.smoothed != nullptr;
  AMORE_TRY(require(call.system.modes == 1 || (!smooths && out.gauss_newton == nullptr), AMORE_BAD_VALUE));
  return require(call.tangent_stride >= 0 && !(smooths && call.rows_are_states != 0), AMORE_BAD_VALUE);
}

/// NaN passes, as it does for probabilities.
amore_status check_variances(const double* values, std::int64_t count) {
  return require(std::none_of(values, values + count, [](double value) { return value < 0; }), AMORE_BAD_VALUE);
}

/// Nothing here grows with the rows: a live filter makes a call for each one.
amore_status check_arrays(const amore_context& context, const amore_innovation_call& call) {
  const amore_system& system = call.system;
  const bool mixes = system.modes > 1 && call.rows_are_states == 0;
  AMORE_TRY(
      check_present({system.substeps, system.process_variance, system.measurement_variance, system.start_variance}));
  if (system.nodes > 0) AMORE_TRY(check_present({system.node}));
  if (system.summands > 0) AMORE_TRY(check_present({system.summand, system.coefficients}));
  if (system.variables > system.states) AMORE_TRY(check_present({system.between}));
  if (mixes) AMORE_TRY(check_present({system.leaving}));
  if (call.windows > 0) AMORE_TRY(check_present({call.window, call.time, call.values}));
  if (!on_host(context)) return AMORE_OK;
  for (std::int64_t b = 0; b < call.windows; ++b) {
    AMORE_TRY(require(innovations::well_formed(call, call.window[b]), AMORE_BAD_SHAPE));
  }
  if (mixes) AMORE_TRY(check_probabilities(AMORE_FLOAT64, system.leaving, 0, system.modes));
  AMORE_TRY(check_variances(system.process_variance, system.modes * system.states));
  AMORE_TRY(check_variances(system.measurement_variance, system.states));
  AMORE_TRY(check_variances(system.start_variance, system.states));
  return require(innovations::well_formed(system), AMORE_BAD_VALUE);
}

amore_status check_features_call(const amore_context* context, const amore_library* library, std::int64_t count) {
  std::size_t needed = 0;
  AMORE_TRY(amore_features_workspace(context, library, count, &needed));
  AMORE_TRY(check_arrays(*context, *library));
  return check_workspace(*context, needed);
}

/// Everything that a call on steps or on a chain must pass, given its _workspace function.
template <class Problem>
amore_status check_call(const amore_context* context, const Problem* problem,
                        amore_status (*workspace)(const amore_context*, const Problem*, std::size_t*)) {
  std::size_t needed = 0;
  AMORE_TRY(workspace(context, problem, &needed));
  AMORE_TRY(check_arrays(*context, *problem));
  return check_workspace(*context, needed);
}

amore_status chain_workspace(const amore_context* context, const amore_chain* chain, std::size_t* bytes,
                             std::size_t (Backend::*workspace)(const amore_context&, const amore_chain&) const) {
  AMORE_TRY(check_present({context, chain, bytes}));
  AMORE_TRY(check_context(*context));
  AMORE_TRY(check_sizes(*context, *chain));
  *bytes = (backend_of(context).*workspace)(*context, *chain);
  return AMORE_OK;
}

}  // namespace
}  // namespace amore::kernels

using namespace amore::kernels;

const char* amore_status_text(amore_status status) {
  static_assert(AMORE_MAX_MODES == 32 && AMORE_MAX_COUNTS == 512 && AMORE_MAX_FREE_SUMMANDS == 4096,
                "the texts below name these limits");
  switch (status) {
    case AMORE_OK:
      return "The call succeeded.";
    case AMORE_NULL_ARGUMENT:
      return "A required pointer is null.";
    case AMORE_BAD_SHAPE:
      return "A size is out of range: modes, counts, states, variables and terms must be at least 1, states at most "
             "variables, free summands at most summands and 4096, other sizes at least 0 and small enough to index, "
             "lengths in 0..steps, and each window of 1..longest rows inside the rows and the places.";
    case AMORE_BAD_VALUE:
      return "A value is out of range: stay, interrupt and leaving must be in [0, 1]; threads, degrees of freedom, "
             "variances, sub-steps, the gate and the stride at least 0; enumerations known; each term's variable and "
             "parent, and each node's operands, before it; and each summand's equation and value in the system. "
             "A trajectory, smoothed and gauss_newton need one mode, and the first two exclude rows_are_states.";
    case AMORE_TOO_MANY_MODES:
      return "There are too many modes: the limit is 32.";
    case AMORE_TOO_MANY_COUNTS:
      return "There are too many counts: the limit is 512. A geometric tail covers longer durations.";
    case AMORE_WORKSPACE_TOO_SMALL:
      return "The workspace is null, or smaller than the call's _workspace function asks for.";
    case AMORE_UNSUPPORTED_TYPE:
      return "The element type is not supported: every back end takes float32, and only the reference float64.";
    case AMORE_BUILT_WITHOUT_CUDA:
      return "This build has no CUDA back end.";
    case AMORE_NO_DEVICE:
      return "No usable CUDA device or driver was found.";
    case AMORE_DEVICE_ERROR:
      return "The CUDA device reported an error.";
  }
  return "The status is unknown.";
}

amore_status amore_backend_status(amore_backend backend) { return find_backend(backend).status; }

amore_status amore_features_workspace(const amore_context* context, const amore_library* library, int64_t count,
                                      size_t* bytes) {
  AMORE_TRY(check_present({context, library, bytes}));
  AMORE_TRY(check_context(*context));
  AMORE_TRY(check_sizes(*library, count));
  *bytes = backend_of(context).features_workspace(*context, *library, count);
  return AMORE_OK;
}

amore_status amore_features(const amore_context* context, const amore_library* library, int64_t count,
                            const float* points, float* features) {
  AMORE_TRY(check_features_call(context, library, count));
  if (count == 0 || features == nullptr) return AMORE_OK;
  AMORE_TRY(check_present({points}));
  return backend_of(context).features(*context, *library, count, points, features);
}

amore_status amore_features_backward(const amore_context* context, const amore_library* library, int64_t count,
                                     const float* points, const float* grad_features, float* grad_points) {
  AMORE_TRY(check_features_call(context, library, count));
  if (count == 0 || grad_points == nullptr) return AMORE_OK;
  AMORE_TRY(check_present({points, grad_features}));
  return backend_of(context).features_backward(*context, *library, count, points, grad_features, grad_points);
}

amore_status amore_step_likelihood_workspace(const amore_context* context, const amore_steps* steps, size_t* bytes) {
  AMORE_TRY(check_present({context, steps, bytes}));
  AMORE_TRY(check_context(*context));
  AMORE_TRY(check_sizes(*steps));
  *bytes = backend_of(context).step_likelihood_workspace(*context, *steps);
  return AMORE_OK;
}

amore_status amore_step_likelihood(const amore_context* context, const amore_steps* steps, float* log_likelihood) {
  AMORE_TRY(check_call(context, steps, amore_step_likelihood_workspace));
  if (steps->count == 0 || log_likelihood == nullptr) return AMORE_OK;
  return backend_of(context).step_likelihood(*context, *steps, log_likelihood);
}

amore_status amore_step_likelihood_backward(const amore_context* context, const amore_steps* steps,
                                            const float* grad_log_likelihood, float* grad_coefficients,
                                            float* grad_log_variance) {
  AMORE_TRY(check_call(context, steps, amore_step_likelihood_workspace));
  if (steps->count > 0) AMORE_TRY(check_present({grad_log_likelihood}));
  return backend_of(context).step_likelihood_backward(*context, *steps,
                                                      {grad_log_likelihood, grad_coefficients, grad_log_variance});
}

amore_status amore_forward_backward_workspace(const amore_context* context, const amore_chain* chain, size_t* bytes) {
  return chain_workspace(context, chain, bytes, &Backend::forward_backward_workspace);
}

amore_status amore_forward_backward(const amore_context* context, const amore_chain* chain, const amore_smoothed* out) {
  AMORE_TRY(check_present({out}));
  AMORE_TRY(check_call(context, chain, amore_forward_backward_workspace));
  return backend_of(context).forward_backward(*context, *chain, *out, Gradients::kSummed);
}

amore_status amore_forward_backward_each(const amore_context* context, const amore_chain* chain,
                                         const amore_smoothed* out) {
  AMORE_TRY(check_present({out}));
  AMORE_TRY(check_call(context, chain, amore_forward_backward_workspace));
  return backend_of(context).forward_backward(*context, *chain, *out, Gradients::kEach);
}

amore_status amore_filter_workspace(const amore_context* context, const amore_chain* chain, size_t* bytes) {
  return chain_workspace(context, chain, bytes, &Backend::filter_workspace);
}

amore_status amore_filter(const amore_context* context, const amore_chain* chain, const double* resume,
                          const amore_filtered* out) {
  AMORE_TRY(check_present({out}));
  AMORE_TRY(check_call(context, chain, amore_filter_workspace));
  return backend_of(context).filter(*context, *chain, resume, *out);
}

amore_status amore_viterbi_workspace(const amore_context* context, const amore_chain* chain, size_t* bytes) {
  return chain_workspace(context, chain, bytes, &Backend::viterbi_workspace);
}

amore_status amore_viterbi(const amore_context* context, const amore_chain* chain, int32_t* modes,
                           double* log_probability) {
  AMORE_TRY(check_call(context, chain, amore_viterbi_workspace));
  return backend_of(context).viterbi(*context, *chain, {modes, log_probability});
}

amore_status amore_innovations_workspace(const amore_context* context, const amore_innovation_call* call,
                                         const amore_innovations_out* out, size_t* bytes) {
  AMORE_TRY(check_present({context, call, out, bytes}));
  AMORE_TRY(check_context(*context));
  AMORE_TRY(check_sizes(*call));
  AMORE_TRY(check_options(*call, *out));
  *bytes = backend_of(context).innovations_workspace(*context, *call, *out);
  return AMORE_OK;
}

amore_status amore_innovations(const amore_context* context, const amore_innovation_call* call,
                               const amore_innovations_out* out) {
  std::size_t needed = 0;
  AMORE_TRY(amore_innovations_workspace(context, call, out, &needed));
  AMORE_TRY(check_arrays(*context, *call));
  AMORE_TRY(check_workspace(*context, needed));
  return backend_of(context).innovations(*context, *call, *out);
}
