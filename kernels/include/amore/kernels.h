/* AMORE's kernels: feature expansion, the step likelihood, inference over (mode, count) states, and innovations.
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

#define AMORE_MAX_MODES 32           /* K */
#define AMORE_MAX_COUNTS 512         /* D */
#define AMORE_MAX_FREE_SUMMANDS 4096 /* F */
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

/* The same, with each sequence's own gradients in place of their sum, for a loss that weighs the sequences unequally:
 * grad_stay is [B, K, D], grad_initial [B, K], and the gradient of a shared log_transition [B, K, K]. It takes the same
 * workspace. */
amore_status amore_forward_backward_each(const amore_context* context, const amore_chain* chain,
                                         const amore_smoothed* out);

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

/* ---- Innovations ---------------------------------------------------------------------------------------------- */

typedef enum amore_operation {
  AMORE_OP_NUMBER = 0, /* no operand */
  AMORE_OP_NEGATE = 1,
  AMORE_OP_ADD = 2, /* this and the next four take two operands, as do MIN and MAX */
  AMORE_OP_SUBTRACT = 3,
  AMORE_OP_MULTIPLY = 4,
  AMORE_OP_DIVIDE = 5,
  AMORE_OP_POWER = 6,
  AMORE_OP_SIN = 7,
  AMORE_OP_COS = 8,
  AMORE_OP_TAN = 9,
  AMORE_OP_ATAN = 10,
  AMORE_OP_TANH = 11,
  AMORE_OP_EXP = 12,
  AMORE_OP_LOG = 13,
  AMORE_OP_SQRT = 14, /* 0 below zero */
  AMORE_OP_ABS = 15,
  AMORE_OP_SIGN = 16,
  AMORE_OP_MIN = 17,
  AMORE_OP_MAX = 18
} amore_operation;

/* One line of a straight-line program. Values 0..V-1 are the variables, and node i gives value V + i. */
typedef struct amore_node {
  int32_t operation; /* an amore_operation */
  int32_t first;     /* the operands: values before this node's own; 0 where there is none */
  int32_t second;
  double number;
} amore_node;

/* One term of an equation, which a coefficient multiplies. */
typedef struct amore_summand {
  int32_t equation; /* m < M: a term of dx[m]/dt. M + m: a term that adds to x[m] in the observation of state m */
  int32_t value;
} amore_summand;

/* How an input runs from one row to the next. */
typedef enum amore_between {
  AMORE_BETWEEN_HOLD = 0, /* at the earlier row's value; Euler's rule takes every input at the row that it leaves */
  AMORE_BETWEEN_LINEAR = 1,
  AMORE_BETWEEN_SMOOTH = 2 /* Hermite's cubic through the two rows' values and slopes */
} amore_between;

/* K modes of a continuous-time state-space model. Of its V variables the first M are the states x, the rest inputs u:
 *
 *     dx/dt = f_k(x, u)     + white noise of process_variance[k] per unit of time,
 *     y     = x + g_k(x, u) + white noise of measurement_variance, in each cell of a row that is finite.
 *
 * Both f and g are sums of coefficients[k, c] * value[summand[c].value]. A summand whose coefficient is 0 is absent.
 * A node's partial derivative that is not finite counts as 0. Only a call that mixes modes reads `leaving`. */
typedef struct amore_system {
  int32_t states;    /* M */
  int32_t variables; /* V */
  int32_t modes;     /* K */
  int32_t nodes;
  int32_t summands;               /* C */
  const amore_node* node;         /* [nodes] */
  const amore_summand* summand;   /* [C] */
  const double* coefficients;     /* [K, C] */
  const int32_t* substeps;        /* [K]: of the classical Runge-Kutta rule between two rows; 0 for one Euler step */
  const int32_t* between;         /* [V - M]: an amore_between */
  const double* process_variance; /* [K, M] */
  const double* measurement_variance; /* [M], positive */
  const double* start_variance;       /* [M]: that of a state whose cell is empty where the filter starts */
  const double* leaving;              /* [K] in [0, 1]: the chance that a step leaves the mode, for any other alike */
  /* Bit k marks a stiff mode. Unless they are 0, its sub-steps are those of a linearly implicit rule, which is L-stable
   * and of second order: x += W f, with W = h (I - 2 h J / 3 + (h J)^2 / 6)^-1 (I - h J / 6), where f and its Jacobian
   * J are taken at x and the inputs half-way. Its derivatives hold W as it is, and ignore tangent_stride. */
  uint32_t implicit_modes;
} amore_system;

/* Consecutive rows of the table that one filter runs along. Windows may overlap, but not their places. */
typedef struct amore_window {
  int64_t first;
  int64_t rows;  /* 1 to T */
  int64_t place; /* row first + t is row place + t of the arrays whose leading extent is L */
} amore_window;

/* The filter's state is a belief for each mode, of 1 + M + M * M numbers: its probability, mean and covariance. */
#define AMORE_BELIEF_SIZE(states) (1 + (states) + (states) * (states))

/* B windows, each filtered by an extended Kalman filter for each mode. Before each step the modes' beliefs are mixed,
 * as in the interacting multiple model filter. The cells of a row are taken in one after another, so each gives an
 * independent innovation e of variance S, and the row has the squared distance d = sum e^2 / S.
 *
 * The filter starts at a window's first row, which is not scored: each state with a cell takes that value, with the
 * measurement's variance, and each other state its guess, with start_variance. It starts again in the same way, with
 * the best mode's prediction as the guess, at a row where no mode has a finite d below the gate. A predicted state
 * that has run away, to over 10 start deviations from the window's guess, goes back to that guess.
 *
 * A mode whose prediction is not finite goes on from the mean that the step left, with start_variance, and a g that is
 * not finite counts as 0. In both cases the row has e = d = inf for that mode, and adds nothing to its derivatives. */
typedef struct amore_innovation_call {
  amore_system system;
  int64_t rows;               /* N */
  const double* time;         /* [N], never falling within a window. A row at a repeated time is used but scores 0 */
  const double* values;       /* [N, V]: the observations, NaN where there is none, then the inputs */
  const double* input_slopes; /* [N, V - M]: du/dt, read for smooth inputs only; null makes them linear */
  const double* noise_gain;   /* [N, M]: a factor on measurement_variance; null for ones */
  int64_t windows;            /* B */
  int64_t longest;            /* T */
  int64_t places;             /* L */
  const amore_window* window; /* [B]; the CPU is fastest when neighbours are of like length */
  const double* guess;        /* [B, M]; null for zeros */
  const double* resume; /* [B, K, belief] after the first row, in place of the start; may be null or out->belief */
  /* [L, M], for K = 1; may be null or out->smoothed. The step that leaves a row is linearised here, wherever all M
   * values are finite, rather than at the filter's mean. That makes the filter an iterated smoother. */
  const double* trajectory;
  int32_t backwards; /* whether each window runs from its last row to its first */
  /* Whether each row is taken for the state, as in the step likelihood. Nothing is mixed, and the transition matrix
   * counts as the identity for the variances, so after a full row S = 2 * measurement + process * dt. A state with no
   * cell keeps the mean and variance that the best mode gives it; across an empty row the best mode stays the same. */
  int32_t rows_are_states;
  /* 0 for none. Under a Gaussian, a d beyond it counts as 2 * gate - gate^2 / d, which bounds an outlier's cost. */
  double gate;
  double degrees_of_freedom; /* of a multivariate Student-t over a row's innovations; 0 for a Gaussian */
  /* [M] or null, for a Student-t. Where d > degrees_of_freedom a row scores at least a tail that all modes share: one
   * row in 100 is an outlier whose size sqrt(sum (e^2 + S) / outlier_variance) is log-uniform over 20 nats. */
  const double* outlier_variance;
  int32_t free_summands; /* F <= C: the leading summands, whose coefficients get derivatives */
  /* Derivatives are those of the Runge-Kutta rule with substeps / tangent_stride steps, rounded up. 0 is as 1. */
  int32_t tangent_stride;
  const float* weight; /* [L, K], at least 0: each log_density's weight in the derivatives; null for ones */
} amore_innovation_call;

/* Derivatives are those of sum(weight * log_density) over the batch, and are overwritten. They are the Gauss-Newton
 * ones: they follow a coefficient through its mode's means, and hold the gains, variances and mixing weights as they
 * are. So they are exact for a free run and for full rows that are states, and elsewhere exact on average. A row in
 * the shared tail adds nothing to them. Where the sensitivities dx/dcoefficients are not finite or pass 1e100, they
 * start again from 0, and the row adds nothing to gradient and gauss_newton. Rows of the arrays whose leading extent is
 * L are left as they are if no window has them as places. */
typedef struct amore_innovations_out {
  double* log_likelihood;        /* [B]: the sum over the rows of log sum_k p(k | earlier rows) exp(log_density[k]) */
  float* log_density;            /* [L, K]: of the row given the earlier ones and the mode; at least -1e30 */
  double* innovation;            /* [L, K, M]: e; NaN in an empty cell and in the row where a window starts */
  double* variance;              /* [L, K, M]: S, and NaN where e is */
  double* filtered;              /* [L, M]: the state given the rows up to this one */
  double* smoothed;              /* [L, M], for K = 1: given all the rows up to the next start */
  double* belief;                /* [B, K, belief], after each window's last row */
  double* gradient;              /* [K, F] */
  double* grad_process_variance; /* [K, M], through the noise of each row's own step alone */
  double* gauss_newton;          /* [F, F], for K = 1: minus the Hessian, as J' W J of the innovations' Jacobian J */
} amore_innovations_out;

/* All in double precision, since an innovation may be 1e-13 of its state. */
amore_status amore_innovations(const amore_context* context, const amore_innovation_call* call,
                               const amore_innovations_out* out);

/* Reads the sizes, the options, and which outputs are null. */
amore_status amore_innovations_workspace(const amore_context* context, const amore_innovation_call* call,
                                         const amore_innovations_out* out, size_t* bytes);

#ifdef __cplusplus
}
#endif
#endif /* AMORE_KERNELS_H */
