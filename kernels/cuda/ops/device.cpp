// The tape's device on a GPU: memory, one stream, and a training step recorded as a graph.
#include "kernels/ops/device.hpp"

#include <exception>
#include <map>
#include <mutex>
#include <type_traits>
#include <utility>

#include "amore/kernels.hpp"
#include "kernels/cuda/ops/queue.hpp"

namespace amore::ops {
namespace gpu {
namespace {

/// Owns a handle of the CUDA runtime.
template <class Handle>
using Owned = std::unique_ptr<std::remove_pointer_t<Handle>, cudaError_t (*)(Handle)>;

/// What cuBLAS recommends for its workspace.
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

int current_gpu() {
  int gpu = 0;
  check(cudaGetDevice(&gpu));
  return gpu;
}

/// What a device needs of its GPU.
struct Channel {
  int gpu = current_gpu();
  Owned<cudaStream_t> stream = new_stream();
  Owned<void*> scratch{new_memory(kScratchBytes), cudaFree};
  std::unique_ptr<Blas> blas = Blas::open(stream.get(), scratch.get(), kScratchBytes);
  Queue queue{stream.get(), blas.get()};
};

/// Opening cuBLAS takes longer than many a call from Python, so a closed device leaves its channel to the next.
class IdleChannels {
 public:
  /// Never destroyed, since the CUDA runtime may be gone by then.
  static IdleChannels& of_process() {
    static auto* const channels = new IdleChannels;
    return *channels;
  }

  std::unique_ptr<Channel> take() {
    const std::scoped_lock lock(mutex_);
    auto idle = by_gpu_.extract(current_gpu());
    return idle ? std::move(idle.mapped()) : std::make_unique<Channel>();
  }

  void leave(std::unique_ptr<Channel> channel) {
    const std::scoped_lock lock(mutex_);
    channel->queue.discard();
    const int gpu = channel->gpu;
    by_gpu_.emplace(gpu, std::move(channel));
  }

 private:
  std::mutex mutex_;
  std::multimap<int, std::unique_ptr<Channel>> by_gpu_;
};

class CudaDevice final : public Device {
 public:
  ~CudaDevice() override { IdleChannels::of_process().leave(std::move(channel_)); }

  std::string name() const override {
    cudaDeviceProp properties{};
    check(cudaGetDeviceProperties(&properties, channel_->gpu));
    return std::string("cuda (") + properties.name + (channel_->blas != nullptr ? ")" : ", without cuBLAS)");
  }

  amore_context context() const override { return {.backend = AMORE_BACKEND_CUDA, .stream = flushed_stream()}; }

  std::size_t free_bytes() const override {
    std::size_t free = 0, total = 0;
    check(cudaMemGetInfo(&free, &total));
    return free;
  }

  void* allocate(std::size_t bytes) override { return new_memory(bytes); }

  void release(void* memory) noexcept override {
    try {
      flushed_stream();  // What waits may use this memory.
    } catch (const std::runtime_error&) {
      failure_ = std::current_exception();
    }
    cudaFree(memory);
  }

  void upload(void* to, const void* from, std::size_t bytes) override { copy(to, from, bytes, cudaMemcpyHostToDevice); }
  void download(void* to, const void* from, std::size_t bytes) override {
    copy(to, from, bytes, cudaMemcpyDeviceToHost);
  }

  void run(const Operation& operation) override { channel_->queue.push(operation); }

  std::function<void()> record(std::function<void()> work) override {
    cudaStream_t stream = flushed_stream();
    // In this mode the runtime refuses an allocation or a synchronisation by this thread, and leaves others alone.
    check(cudaStreamBeginCapture(stream, cudaStreamCaptureModeThreadLocal));
    cudaGraph_t captured = nullptr;
    try {
      work();
      flushed_stream();
    } catch (...) {
      channel_->queue.discard();
      if (cudaStreamEndCapture(stream, &captured) == cudaSuccess) cudaGraphDestroy(captured);
      throw;
    }
    check(cudaStreamEndCapture(stream, &captured));
    const Owned<cudaGraph_t> graph(captured, cudaGraphDestroy);

    cudaGraphExec_t instance = nullptr;
    check(cudaGraphInstantiateWithFlags(&instance, graph.get(), 0));
    return [this, replay = std::shared_ptr<CUgraphExec_st>(instance, cudaGraphExecDestroy)] {
      check(cudaGraphLaunch(replay.get(), flushed_stream()));
    };
  }

 private:
  cudaStream_t flushed_stream() const {
    if (failure_) std::rethrow_exception(failure_);
    channel_->queue.flush();
    return channel_->stream.get();
  }

  void copy(void* to, const void* from, std::size_t bytes, cudaMemcpyKind kind) {
    cudaStream_t stream = flushed_stream();
    check(cudaMemcpyAsync(to, from, bytes, kind, stream));
    check(cudaStreamSynchronize(stream));
  }

  std::unique_ptr<Channel> channel_ = IdleChannels::of_process().take();
  std::exception_ptr failure_;  ///< One that could not be thrown when it happened.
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
