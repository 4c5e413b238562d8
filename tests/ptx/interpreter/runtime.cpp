// The part of the CUDA runtime that our code calls. A program that needs more fails to load.
#include <algorithm>
#include <chrono>
#include <cstdlib>
#include <cstring>
#include <span>

#include "tests/ptx/interpreter/fault.hpp"
#include "tests/ptx/interpreter/launch.hpp"
#include "tests/ptx/interpreter/machine.hpp"

using namespace amore::ptx;

struct CUevent_st {
  std::chrono::steady_clock::time_point time;
};
struct CUstream_st {};
struct CUgraph_st : Graph {};
struct CUgraphExec_st : Graph {};

namespace {

constexpr int kCapability = 75;

/// What `kernel<<<...>>>` hands from its call site to the kernel's stub.
cudaLaunchConfig_t pending_launch;

/// The first PTX text in a fat binary, which is that of the oldest architecture.
std::string_view find_ptx(const void* wrapper) {
  struct Header {
    std::uint64_t magic_version_and_size;
    std::uint64_t body_bytes;
  };
  const Header* header = static_cast<const Header* const*>(wrapper)[1];
  const std::string_view body(reinterpret_cast<const char*>(header + 1), header->body_bytes);
  const std::size_t start = body.find("\n.version ");
  return start == std::string_view::npos ? "" : body.substr(start, body.find('\0', start) - start);
}

void launch_kernel(const cudaLaunchConfig_t& config, Function& function, void** arguments) {
  const auto extent = [](dim3 size) { return Extent{size.x, size.y, size.z}; };
  Kernel& kernel = function.kernel();
  Launch launch{extent(config.gridDim), extent(config.blockDim), config.dynamicSmemBytes,
                std::vector<std::byte>(kernel.parameter_bytes)};
  for (const auto& [offset, bytes] : kernel.parameters) std::memcpy(&launch.parameters[offset], *arguments++, bytes);
  machine().counts.most_blocks = std::max<std::int64_t>(machine().counts.most_blocks, config.gridDim.x);
  machine().submit(config.stream, [&function, launch] {
    try {
      machine().counts.serial_instructions += run(function.kernel(), launch, machine().global);
    } catch (const Fault& fault) {
      throw Fault(std::string(fault.what()) + ", in " + function.readable_name());
    }
  });
}

/// The tests fill workspaces and outputs with poison, for the sake of a real GPU. Here that is what unwritten memory
/// holds anyway, so a large block of nothing else is left unwritten, and a read of it is caught where it happens.
void upload(std::uint64_t to, std::span<const std::byte> data) {
  constexpr std::size_t kLarge = 512;
  Memory& global = machine().global;
  const bool is_poison = data.size() >= kLarge && std::ranges::count(data, kPoison) == std::ssize(data);
  if (is_poison && std::memcmp(global.peek(to, data.size()), data.data(), data.size()) == 0) return;
  std::ranges::copy(data, global.write(to, data.size(), stream_observer()));
}

void copy(void* to, const void* from, std::size_t bytes, cudaMemcpyKind kind) {
  machine().forbid_in_capture("a copy");
  if (bytes == 0) return;
  if (kind == cudaMemcpyDefault) {
    kind = kGlobalLayout.holds(address_of(to)) ? cudaMemcpyHostToDevice : cudaMemcpyDeviceToHost;
  }
  if (kind == cudaMemcpyHostToDevice) {
    upload(address_of(to), {static_cast<const std::byte*>(from), bytes});
  } else if (kind == cudaMemcpyDeviceToHost) {
    std::memcpy(to, machine().global.peek(address_of(from), bytes), bytes);
  } else {
    throw Fault("unknown call: this kind of copy");
  }
}

int attribute(cudaDeviceAttr which) {
  switch (which) {
    case cudaDevAttrComputeCapabilityMajor:
      return kCapability / 10;
    case cudaDevAttrComputeCapabilityMinor:
      return kCapability % 10;
    default:
      throw Fault("unknown call: device attribute " + std::to_string(which));
  }
}

/// AMORE_PTX_TROUBLE makes the machine one whose `driver` is too old, or whose GPU is `busy`.
bool has_trouble(std::string_view kind) {
  const char* trouble = std::getenv("AMORE_PTX_TROUBLE");
  return trouble != nullptr && trouble == kind;
}

cudaError_t call(const Work& body) { return machine().call(body); }

template <class T>
cudaError_t answer(T* out, std::type_identity_t<T> value) {
  *out = value;
  return cudaSuccess;
}

}  // namespace

extern "C" {

Counts* amore_ptx_counts() { return &machine().counts; }

// ---- What nvcc's generated code calls ------------------------------------------------------------------------------

void* __cudaRegisterFatBinary(void* wrapper) { return wrapper; }
void __cudaRegisterFatBinaryEnd() {}
void __cudaUnregisterFatBinary() {}
void __cudaRegisterVar() {}
char __cudaInitModule() { return 1; }

void __cudaRegisterFunction(void* wrapper, const void* stub, char* /*device_function*/, const char* name) {
  machine().functions[stub] = {name, find_ptx(wrapper)};
}

unsigned __cudaPushCallConfiguration(dim3 grid, dim3 block, std::size_t shared_bytes, cudaStream_t stream) {
  pending_launch = {grid, block, shared_bytes, stream};
  return 0;
}

cudaError_t __cudaPopCallConfiguration(dim3* grid, dim3* block, std::size_t* shared_bytes, cudaStream_t* stream) {
  *grid = pending_launch.gridDim;
  *block = pending_launch.blockDim;
  *shared_bytes = pending_launch.dynamicSmemBytes;
  return answer(stream, pending_launch.stream);
}

cudaError_t __cudaGetKernel(const void** kernel, const void* stub) { return answer(kernel, stub); }

cudaError_t __cudaLaunchKernel(const void* stub, dim3 grid, dim3 block, void** arguments, std::size_t shared_bytes,
                               cudaStream_t stream) {
  const cudaLaunchConfig_t config{grid, block, shared_bytes, stream};
  return cudaLaunchKernelExC(&config, stub, arguments);
}

cudaError_t cudaLaunchKernelExC(const cudaLaunchConfig_t* config, const void* func, void** args) {
  return call([&] { launch_kernel(*config, machine().functions.at(func), args); });
}

// ---- Memory --------------------------------------------------------------------------------------------------------

cudaError_t cudaMalloc(void** devPtr, std::size_t size) {
  if (has_trouble("busy")) return cudaErrorDevicesUnavailable;
  return call([&] {
    machine().forbid_in_capture("an allocation");
    const std::uint64_t address = machine().global.allocate(size);
    std::memcpy(static_cast<void*>(devPtr), &address, sizeof address);
  });
}

cudaError_t cudaFree(void* devPtr) {
  return call([&] {
    machine().forbid_in_capture("freeing memory");
    if (devPtr != nullptr) machine().global.release(address_of(devPtr));
  });
}

cudaError_t cudaMemGetInfo(std::size_t* free, std::size_t* total) {
  *total = std::size_t{1} << 30;
  return answer(free, *total);
}

cudaError_t cudaMemcpy(void* dst, const void* src, std::size_t count, cudaMemcpyKind kind) {
  return call([&] { copy(dst, src, count, kind); });
}

cudaError_t cudaMemcpyAsync(void* dst, const void* src, std::size_t count, cudaMemcpyKind kind, cudaStream_t) {
  return cudaMemcpy(dst, src, count, kind);
}

// ---- Streams and graphs --------------------------------------------------------------------------------------------

cudaError_t cudaStreamCreate(cudaStream_t* pStream) {
  ++machine().counts.streams;
  return answer(pStream, new CUstream_st);
}
cudaError_t cudaStreamCreateWithFlags(cudaStream_t* pStream, unsigned) { return cudaStreamCreate(pStream); }

cudaError_t cudaStreamDestroy(cudaStream_t stream) {
  delete stream;
  return cudaSuccess;
}

cudaError_t cudaStreamSynchronize(cudaStream_t) {
  return call([] { machine().forbid_in_capture("a synchronisation"); });
}

cudaError_t cudaStreamBeginCapture(cudaStream_t stream, cudaStreamCaptureMode) {
  return call([&] { machine().begin_capture(stream); });
}

cudaError_t cudaStreamEndCapture(cudaStream_t, cudaGraph_t* pGraph) {
  return call([&] { *pGraph = new CUgraph_st{*machine().end_capture()}; });
}

cudaError_t cudaGraphInstantiateWithFlags(cudaGraphExec_t* pGraphExec, cudaGraph_t graph, unsigned long long) {
  return answer(pGraphExec, new CUgraphExec_st{*graph});
}

cudaError_t cudaGraphLaunch(cudaGraphExec_t graphExec, cudaStream_t stream) {
  ++machine().graph_launches;
  return call([&] {
    for (const Work& work : *graphExec) machine().submit(stream, work);
  });
}

cudaError_t cudaGraphDestroy(cudaGraph_t graph) {
  delete graph;
  return cudaSuccess;
}

cudaError_t cudaGraphExecDestroy(cudaGraphExec_t graphExec) {
  delete graphExec;
  return cudaSuccess;
}

// ---- Events: work is done by the time it is queued, so they read the host's clock ---------------------------------

cudaError_t cudaEventCreate(cudaEvent_t* event) { return answer(event, new CUevent_st); }
cudaError_t cudaEventSynchronize(cudaEvent_t) { return cudaStreamSynchronize(nullptr); }
cudaError_t cudaEventRecord(cudaEvent_t event, cudaStream_t) {
  return answer(event, {std::chrono::steady_clock::now()});
}

cudaError_t cudaEventElapsedTime(float* ms, cudaEvent_t start, cudaEvent_t end) {
  return answer(ms, std::chrono::duration<float, std::milli>(end->time - start->time).count());
}

cudaError_t cudaEventDestroy(cudaEvent_t event) {
  delete event;
  return cudaSuccess;
}

// ---- The device and its errors -------------------------------------------------------------------------------------

cudaError_t cudaDriverGetVersion(int* driverVersion) { return answer(driverVersion, CUDART_VERSION); }
cudaError_t cudaGetDeviceCount(int* count) {
  return has_trouble("driver") ? cudaErrorInsufficientDriver : answer(count, 1);
}
cudaError_t cudaGetDevice(int* device) { return answer(device, 0); }
cudaError_t cudaSetDevice(int device) { return device == 0 ? cudaSuccess : cudaErrorInvalidDevice; }

cudaError_t cudaDeviceGetAttribute(int* value, cudaDeviceAttr attr, int) {
  return call([&] { *value = attribute(attr); });
}

cudaError_t cudaGetDeviceProperties(cudaDeviceProp* prop, int) { return answer(prop, {.name = "PTX interpreter"}); }

cudaError_t cudaDeviceReset() {
  machine().reset();
  return cudaSuccess;
}

cudaError_t cudaPeekAtLastError() { return machine().fault.empty() ? cudaSuccess : cudaErrorLaunchFailure; }
cudaError_t cudaGetLastError() { return cudaPeekAtLastError(); }
const char* cudaGetErrorName(cudaError_t error) {
  return error == cudaSuccess ? "cudaSuccess" : "cudaErrorLaunchFailure";
}
const char* cudaGetErrorString(cudaError_t error) {
  if (error == cudaErrorInsufficientDriver) return "the driver is too old";
  if (error == cudaErrorDevicesUnavailable) return "the device is busy";
  return error == cudaSuccess ? "no error" : machine().fault.c_str();
}

}  // extern "C"
