// The tape's device on a GPU: memory, one stream, and a training step recorded as a graph.
#include "kernels/ops/device.hpp"

#include <type_traits>

#include "amore/kernels.hpp"
#include "kernels/cuda/ops/queue.hpp"

namespace amore::ops {
namespace gpu {
namespace {

/// Owns a handle of the CUDA runtime.
template <class Handle>
using Owned = std::unique_ptr<std::remove_pointer_t<Handle>, cudaError_t (*)(Handle)>;

/// What cuBLAS recommends for its workspace, and far more than a CUB reduction takes.
constexpr std::size_t kScratchBytes = std::size_t{4} << 20;

Owned<cudaStream_t> new_stream() {
  cudaStream_t stream = nullptr;
  check(cudaStreamCreateWithFlags(&stream, cudaStreamNonBlocking));
  return {stream, cudaStreamDestroy};
}

void* new_memory(std::size_t bytes) {
  void* memory = nullptr;
  check(cudaMalloc(&memory, bytes));
  return memory;
}

class CudaDevice final : public Device {
 public:
  std::string name() const override {
    int device = 0;
    cudaDeviceProp properties{};
    check(cudaGetDevice(&device));
    check(cudaGetDeviceProperties(&properties, device));
    return std::string("cuda (") + properties.name + (blas_ != nullptr ? ")" : ", without cuBLAS)");
  }

  amore_context context() const override { return {.backend = AMORE_BACKEND_CUDA, .stream = stream_.get()}; }

  void* allocate(std::size_t bytes) override { return new_memory(bytes); }
  void release(void* memory) noexcept override { cudaFree(memory); }

  void upload(void* to, const void* from, std::size_t bytes) override { copy(to, from, bytes, cudaMemcpyHostToDevice); }
  void download(void* to, const void* from, std::size_t bytes) override {
    copy(to, from, bytes, cudaMemcpyDeviceToHost);
  }

  void run(const Operation& operation) override {
    enqueue({stream_.get(), scratch_.get(), kScratchBytes, blas_.get()}, operation);
  }

  std::function<void()> record(std::function<void()> work) override {
    // In this mode the runtime refuses an allocation or a synchronisation by this thread, and leaves others alone.
    check(cudaStreamBeginCapture(stream_.get(), cudaStreamCaptureModeThreadLocal));
    cudaGraph_t captured = nullptr;
    try {
      work();
    } catch (...) {
      if (cudaStreamEndCapture(stream_.get(), &captured) == cudaSuccess) cudaGraphDestroy(captured);
      throw;
    }
    check(cudaStreamEndCapture(stream_.get(), &captured));
    const Owned<cudaGraph_t> graph(captured, cudaGraphDestroy);

    cudaGraphExec_t instance = nullptr;
    check(cudaGraphInstantiateWithFlags(&instance, graph.get(), 0));
    return [replay = std::shared_ptr<CUgraphExec_st>(instance, cudaGraphExecDestroy), stream = stream_.get()] {
      check(cudaGraphLaunch(replay.get(), stream));
    };
  }

 private:
  void copy(void* to, const void* from, std::size_t bytes, cudaMemcpyKind kind) {
    check(cudaMemcpyAsync(to, from, bytes, kind, stream_.get()));
    check(cudaStreamSynchronize(stream_.get()));
  }

  Owned<cudaStream_t> stream_ = new_stream();
  Owned<void*> scratch_{new_memory(kScratchBytes), cudaFree};
  std::unique_ptr<Blas> blas_ = Blas::open(stream_.get(), scratch_.get(), kScratchBytes);
};

}  // namespace
}  // namespace gpu

bool has_cuda_driver() {
  int version = 0;
  return cudaDriverGetVersion(&version) == cudaSuccess && version > 0;
}

std::unique_ptr<Device> open_cuda_device(int gpu) {
  int count = 0;
  if (has_cuda_driver()) gpu::check(cudaGetDeviceCount(&count));
  if (gpu > 0 && count > 0) gpu::check(cudaSetDevice(gpu % count));
  kernels::check(amore_backend_status(AMORE_BACKEND_CUDA));
  return std::make_unique<gpu::CudaDevice>();
}

}  // namespace amore::ops
