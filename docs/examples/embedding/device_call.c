/* Forward-backward from C, on device memory and the caller's own stream and workspace. Exits 77 if there is no GPU. */
#include <amore/kernels.h>
#include <cuda_runtime_api.h>
#include <stdio.h>
#include <stdlib.h>

enum { STEPS = 4, MODES = 2, COUNTS = 2 };

static void check_amore(amore_status status) {
  if (status == AMORE_OK) return;
  fprintf(stderr, "%s\n", amore_status_text(status));
  exit(status == AMORE_NO_DEVICE || status == AMORE_BUILT_WITHOUT_CUDA ? 77 : 1);
}

static void check_cuda(cudaError_t error) {
  if (error == cudaSuccess) return;
  fprintf(stderr, "%s\n", cudaGetErrorString(error));
  exit(1);
}

/* Device memory, filled from `values` unless that is null. It lasts until the program ends. */
static void* on_device(const void* values, size_t bytes, cudaStream_t stream) {
  void* memory = NULL;
  check_cuda(cudaMalloc(&memory, bytes));
  if (values != NULL) check_cuda(cudaMemcpyAsync(memory, values, bytes, cudaMemcpyHostToDevice, stream));
  return memory;
}

int main(void) {
  /* The modes take turns, for exactly two steps each. Only the first step's observation says which began. */
  const float log_emission[STEPS][MODES] = {{0, -20}, {0, 0}, {0, 0}, {0, 0}};
  const float log_transition[MODES][MODES] = {{-1e30f, 0}, {0, -1e30f}};
  const float stay[MODES][COUNTS] = {{1, 0}, {1, 0}};
  const float log_initial[MODES] = {-0.693147f, -0.693147f};
  float posterior[STEPS][MODES];

  cudaStream_t stream = NULL;
  check_amore(amore_backend_status(AMORE_BACKEND_CUDA));
  check_cuda(cudaStreamCreate(&stream));

  const amore_chain chain = {.batch = 1,
                             .steps = STEPS,
                             .modes = MODES,
                             .counts = COUNTS,
                             .log_emission = on_device(log_emission, sizeof log_emission, stream),
                             .log_transition = on_device(log_transition, sizeof log_transition, stream),
                             .stay = on_device(stay, sizeof stay, stream),
                             .log_initial = on_device(log_initial, sizeof log_initial, stream)};
  const amore_smoothed out = {.posterior = on_device(NULL, sizeof posterior, stream)};

  amore_context context = {.backend = AMORE_BACKEND_CUDA, .stream = stream};
  check_amore(amore_forward_backward_workspace(&context, &chain, &context.workspace_bytes));
  context.workspace = on_device(NULL, context.workspace_bytes, stream);
  check_amore(amore_forward_backward(&context, &chain, &out)); /* Queued, and not waited for. */

  check_cuda(cudaMemcpyAsync(posterior, out.posterior, sizeof posterior, cudaMemcpyDeviceToHost, stream));
  check_cuda(cudaStreamSynchronize(stream));
  check_cuda(cudaStreamDestroy(stream));
  for (int t = 0; t < STEPS; ++t) printf("step %d: %.3f %.3f\n", t, posterior[t][0], posterior[t][1]);
  return posterior[1][0] > 0.999f && posterior[2][1] > 0.999f ? 0 : 1;
}
