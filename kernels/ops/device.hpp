#pragma once

#include <amore/kernels.h>

#include <cstddef>
#include <functional>
#include <memory>
#include <string>

#include "kernels/ops/operations.hpp"

namespace amore::ops {

/// A back end with its memory and its one queue of work. Use it from one thread at a time. A failure throws.
class Device {
 public:
  Device() = default;
  Device(const Device&) = delete;
  Device& operator=(const Device&) = delete;
  virtual ~Device() = default;

  /// `cpu`, `reference`, or `cuda` and the GPU's name.
  virtual std::string name() const = 0;
  /// For calls of the public kernels: the back end, the threads and the stream, with no workspace. Such a call
  /// comes after the operations that were queued before its context was asked for.
  virtual amore_context context() const = 0;

  /// Of a GPU's own memory. The host gives none, since its arrays are best kept to the size of its caches.
  virtual std::size_t free_bytes() const { return 0; }

  /// Uninitialised memory, aligned to 64 bytes or more.
  virtual void* allocate(std::size_t bytes) = 0;
  virtual void release(void* memory) noexcept = 0;
  /// Copies between host and device. They come after the queued work, and have finished on return.
  virtual void upload(void* to, const void* from, std::size_t bytes) = 0;
  virtual void download(void* to, const void* from, std::size_t bytes) = 0;

  /// Queues an operation. It may allocate scratch memory only when its sizes are new.
  virtual void run(const Operation& operation) = 0;

  /// Gives a function that queues what `work` queues: a graph launch on a GPU, and on the CPU `work` with as many
  /// threads as pay. `work` must have run once already, must queue the same calls each time, and must not allocate,
  /// upload or download.
  virtual std::function<void()> record(std::function<void()> work) = 0;
};

/// The back end must be able to run here: see amore_backend_status(). `threads` is as in amore_context.
std::unique_ptr<Device> open_device(amore_backend backend, int threads = 0);

/// Whether NVIDIA's driver is installed, of whatever version. False in a build without CUDA.
bool has_cuda_driver();

/// Defined in kernels/cuda/, and by its stand-in in a build without CUDA. With a `gpu` of 0 it is the thread's current
/// one; any other becomes the current one, counting round the machine's GPUs.
std::unique_ptr<Device> open_cuda_device(int gpu = 0);

}  // namespace amore::ops
