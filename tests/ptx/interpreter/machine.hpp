// The one interpreted GPU of the process: its memory, its kernels and its streams. For one host thread at a time.
#pragma once

#include <cuda_runtime_api.h>

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "tests/ptx/counts.hpp"
#include "tests/ptx/interpreter/kernel.hpp"
#include "tests/ptx/interpreter/memory.hpp"

namespace amore::ptx {

using Work = std::function<void()>;
using Graph = std::vector<Work>;

struct Function {
  std::string name;
  std::string_view module;
  std::optional<Kernel> parsed;

  Kernel& kernel();
  std::string readable_name() const;
};

class Machine {
 public:
  Memory global{kGlobalLayout};
  std::map<const void*, Function> functions;  ///< By the address of the host's stub.
  std::string fault;                          ///< The first one. As on a GPU, every later call fails with it.
  long graph_launches = 0;
  Counts counts;

  /// Writes the report that the environment variable AMORE_PTX_REPORT names, if any.
  ~Machine();

  /// Runs the body of a runtime call, and turns a Fault into its status.
  cudaError_t call(const Work& body);

  /// Work runs at once, unless its stream is being captured.
  void submit(cudaStream_t stream, Work work);

  void begin_capture(cudaStream_t stream);
  std::unique_ptr<Graph> end_capture();

  /// Stricter than a GPU, which can record a copy to or from the host: our graphs are to hold none.
  void forbid_in_capture(const std::string& what) const;

  void reset();

 private:
  cudaStream_t captured_stream_ = nullptr;
  std::unique_ptr<Graph> capture_;
};

Machine& machine();

inline std::uint64_t address_of(const void* pointer) { return reinterpret_cast<std::uint64_t>(pointer); }

}  // namespace amore::ptx
