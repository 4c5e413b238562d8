/* AMORE's kernels: feature expansion, the step likelihood, and inference over (mode, count) states.
 *
 * Arrays are dense and row-major, with the last index fastest. They live where the back end runs: host memory for
 * CPU and REFERENCE, device memory for CUDA. The structs themselves are always on the host; zero them before filling
 * them in. No call allocates, keeps state between calls, or synchronises a stream. A null output is not computed.
 * The same inputs give the same bits on one back end and instruction set, at any thread count. */
#ifndef AMORE_KERNELS_H
#define AMORE_KERNELS_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define AMORE_MAX_MODES 32   /* K */
#define AMORE_MAX_COUNTS 512 /* D */
#define AMORE_MAX_GRADIENT 1e30

typedef enum amore_status {
  AMORE_OK = 0,
  AMORE_NULL_ARGUMENT = 1,
  AMORE_BAD_SHAPE = 2,
  AMORE_BAD_VALUE = 3,
  AMORE_TOO_MANY_MODES = 4,
  AMORE_TOO_MANY_COUNTS = 5,
  AMORE_WORKSPACE_TOO_SMALL = 6,
  AMORE_UNSUPPORTED_TYPE = 7,
  AMORE_BUILT_WITHOUT_CUDA = 8,
  AMORE_NO_DEVICE = 9,
  AMORE_DEVICE_ERROR = 10
} amore_status;

/* A sentence that says what went wrong and names any limit. Never null. */
const char* amore_status_text(amore_status status);

typedef enum amore_backend {
  AMORE_BACKEND_CPU = 0,       /* SIMD, on the best instruction set of this processor */
  AMORE_BACKEND_REFERENCE = 1, /* plain loops in double precision and log space */
  AMORE_BACKEND_CUDA = 2
} amore_backend;

/* AMORE_OK if the back end can run here, or else the reason. */
amore_status amore_backend_status(amore_backend backend);

/* Where and with what a call runs. */
typedef struct amore_context {
  amore_backend backend;
  int32_t threads; /* CPU: at most so many threads; 0 leaves it to OpenMP */
  void* stream;    /* CUDA: a cudaStream_t */
  void* workspace; /* scratch memory of any alignment, sized by the call's _workspace function */
  size_t workspace_bytes;
} amore_context;

/* ---- Feature expansion ---------------------------------------------------------------------------------------- */

typedef enum amore_term_kind {
  AMORE_TERM_ONE = 0,
  AMORE_TERM_VARIABLE = 1, /* x[variable] */
  AMORE_TERM_PRODUCT = 2,  /* term[parent] * x[variable], with parent before this term */
  AMORE_TERM_SIN = 3,      /* this and the following: f(scale * x[variable]) */
  AMORE_TERM_COS = 4,
  AMORE_TERM_EXP = 5,
  AMORE_TERM_SQRT = 6, /* 0 below zero */
  AMORE_TERM_ABS = 7
} amore_term_kind;

typedef struct amore_term {
  int32_t kind; /* an amore_term_kind */
  int32_t variable;
  int32_t parent;
  float scale;
} amore_term;

/* The candidate functions Theta(x). */
typedef struct amore_library {
  int32_t variables;      /* V */
  int32_t terms;          /* P */
  const amore_term* term; /* [P], in the back end's memory like every array */
} amore_library;

/* features[n, p] = Theta_p(points[n, :]), for points [N, V] and features [N, P]. */
amore_status amore_features(const amore_context* context, const amore_library* library, int64_t count,
                            const float* points, float* features);

/* grad_points [N, V] from grad_features [N, P]. */
amore_status amore_features_backward(const amore_context* context, const amore_library* library, int64_t count,
                                     const float* points, const float* grad_features, float* grad_points);

/* Workspace for either call. */
amore_status amore_features_workspace(const amore_context* context, const amore_library* library, int64_t count,
                                      size_t* bytes);

/* ---- Step likelihood ------------------------------------------------------------------------------------------ */

typedef enum amore_scheme { AMORE_SCHEME_EULER = 0, AMORE_SCHEME_TRAPEZOID = 1 } amore_scheme;

/* N observed steps, scored under K equations. With features F = Theta(start) for Euler and
 * (Theta(start) + Theta(end)) / 2 for the trapezoid rule, the residual of state m under mode k is
 *
 *     r = end[m] - start[m] - dt * sum_p coefficients[k, m, p] * F[p],
 *
 * and its variance is exp(log_variance[k, m, 0]) + exp(log_variance[k, m, 1]) * dt. */
typedef struct amore_steps {
  int64_t count;  /* N */
  int32_t states; /* M <= V: the first M variables have equations, the rest are inputs */
  int32_t modes;  /* K */
  amore_scheme scheme;
  float degrees_of_freedom; /* of an M-variate Student-t with that diagonal scale; 0 for a Gaussian */
  amore_library library;
  const float* start;        /* [N, V] */
  const float* end;          /* [N, V] */
  const float* dt;           /* [N]; unless dt > 0 the step is masked: it scores 0, and its rows may hold anything */
  const float* coefficients; /* [K, M, P] */
  const float* log_variance; /* [K, M, 2] */
} amore_steps;

/* log_likelihood [N, K]. Features and residuals stay in registers or cache. */
amore_status amore_step_likelihood(const amore_context* context, const amore_steps* steps, float* log_likelihood);

/* The gradients of sum(grad_log_likelihood * log_likelihood), in the shapes of their inputs. They are overwritten. */
amore_status amore_step_likelihood_backward(const amore_context* context, const amore_steps* steps,
                                            const float* grad_log_likelihood, float* grad_coefficients,
                                            float* grad_log_variance);

/* Workspace for either call. Reads the sizes and options only. */
amore_status amore_step_likelihood_workspace(const amore_context* context, const amore_steps* steps, size_t* bytes);

/* ---- Inference over (mode, count) ----------------------------------------------------------------------------- */

/* The element type of the `void` arrays below. Only the reference takes AMORE_FLOAT64. */
typedef enum amore_type { AMORE_FLOAT32 = 0, AMORE_FLOAT64 = 1 } amore_type;

/* B sequences of an explicit-duration chain. From mode j at count c the count goes on with probability stay[j, c];
 * otherwise it resets to 1 and the next mode is drawn from log_transition. Rows need not be normalised. */
typedef struct amore_chain {
  int64_t batch;  /* B */
  int64_t steps;  /* T */
  int32_t modes;  /* K */
  int32_t counts; /* D */
  amore_type type;
  int32_t transition_per_step; /* whether log_transition is [B, T, K, K] rather than [K, K] */
  int32_t start_at_any_count;  /* whether the first count is uniform on 1..D rather than 1 */
  const void* log_emission;    /* [B, T, K]; any magnitude, and -inf forbids */
  const void* log_transition;  /* from j to k on a reset in the step into t; [:, 0] is unused, j = k is allowed */
  const void* stay;            /* [K, D] in [0, 1]; with stay[k, D-1] > 0 the count remains at D: a geometric tail */
  const void* log_initial;     /* [K] */
  const int64_t* lengths;      /* [B] in 0..T, or null for T each; outputs beyond a length are zero */
  /* [B, T] in [0, 1], or null for zeros: the probability that an outside event ends the count in the step into t,
   * so that it goes on with probability stay[j, c] * (1 - interrupt[b, t]). */
  const void* interrupt;
} amore_chain;

/* Gradients are those of the summed log-likelihood, and are overwritten. A sequence of probability zero gives -inf,
 * adds nothing to any gradient, and leaves the others alone; one that reads a NaN or +inf does the same and gives NaN.
 * Where stay or interrupt is 0 or 1 its derivative is one-sided. That weighs paths which are forbidden, so it has no
 * bound, and is cut off at +-AMORE_MAX_GRADIENT to stay finite. */
typedef struct amore_smoothed {
  double* log_likelihood; /* [B] */
  void* posterior;        /* [B, T, K], which is also the gradient with respect to log_emission */
  void* grad_transition;  /* the shape of log_transition */
  void* grad_stay;        /* [K, D] */
  void* grad_initial;     /* [K] */
  void* grad_interrupt;   /* [B, T] */
} amore_smoothed;

/* Smoothing: each step's mode given the whole sequence. Memory is O(T K) a sequence. */
amore_status amore_forward_backward(const amore_context* context, const amore_chain* chain, const amore_smoothed* out);

typedef struct amore_filtered {
  double* log_likelihood; /* [B], of this call's steps */
  void* predicted;        /* [B, T, K]: the mode at t given the steps before t */
  void* filtered;         /* [B, T, K]: the mode at t given the steps up to t */
  double* log_state;      /* [B, K, D]: log p(mode, count) after each sequence's last step */
} amore_filtered;

/* The causal filter. `resume` is null, or the log_state of an earlier call (it may be out->log_state): the chain then
 * goes on from there, through log_transition[:, 0], in place of log_initial. A step of probability zero
 * makes `filtered` zero from there on, `predicted` zero after it, and log_state -inf. */
amore_status amore_filter(const amore_context* context, const amore_chain* chain, const double* resume,
                          const amore_filtered* out);

/* The most probable path over (mode, count): its modes [B, T] and log-probability [B]. Without one, modes are zero. */
amore_status amore_viterbi(const amore_context* context, const amore_chain* chain, int32_t* modes,
                           double* log_probability);

/* The workspace of each call. These read the sizes and options only. */
amore_status amore_forward_backward_workspace(const amore_context* context, const amore_chain* chain, size_t* bytes);
amore_status amore_filter_workspace(const amore_context* context, const amore_chain* chain, size_t* bytes);
amore_status amore_viterbi_workspace(const amore_context* context, const amore_chain* chain, size_t* bytes);

#ifdef __cplusplus
}
#endif
#endif /* AMORE_KERNELS_H */
