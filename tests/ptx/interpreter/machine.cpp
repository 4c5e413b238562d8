#include "tests/ptx/interpreter/machine.hpp"

#include <cxxabi.h>

#include <algorithm>
#include <cstdlib>
#include <fstream>
#include <iostream>

#include "tests/ptx/interpreter/fault.hpp"

namespace amore::ptx {

Kernel& Function::kernel() {
  if (!parsed) parsed = parse_kernel(module, name);
  return *parsed;
}

std::string Function::readable_name() const {
  const std::unique_ptr<char, void (*)(void*)> text(abi::__cxa_demangle(name.c_str(), nullptr, nullptr, nullptr), free);
  return text != nullptr ? text.get() : name;
}

Machine::~Machine() {
  const char* path = std::getenv("AMORE_PTX_REPORT");
  if (path == nullptr) return;
  std::ofstream report(path);
  report << graph_launches << " graph launches\n";
  // A kernel of ours counts whether or not it was ever launched. CUB's own kernels do not.
  for (auto& [stub, function] : functions) {
    if (!function.name.starts_with("_ZN5amore")) continue;
    try {
      const std::vector<Instruction>& code = function.kernel().code;
      report << std::ranges::count_if(code, &Instruction::executed) << " of " << code.size() << " instructions in ";
    } catch (const Fault& unknown) {
      report << unknown.what() << " in ";
    }
    report << function.readable_name() << '\n';
  }
}

cudaError_t Machine::call(const Work& body) {
  if (!fault.empty()) return cudaErrorLaunchFailure;
  try {
    body();
    return cudaSuccess;
  } catch (const Fault& error) {
    fault = error.what();
    std::cerr << "PTX interpreter: " << fault << '\n';
    return cudaErrorLaunchFailure;
  }
}

void Machine::submit(cudaStream_t stream, Work work) {
  if (capture_ == nullptr) return work();
  if (stream != captured_stream_) forbid_in_capture("work on another stream");
  ++counts.recorded_nodes;
  capture_->push_back(std::move(work));
}

void Machine::begin_capture(cudaStream_t stream) {
  forbid_in_capture("a second capture");
  if (stream == nullptr) throw Fault("capture: the default stream cannot be captured");
  captured_stream_ = stream;
  capture_ = std::make_unique<Graph>();
}

std::unique_ptr<Graph> Machine::end_capture() {
  if (capture_ == nullptr) throw Fault("capture: none was begun");
  return std::move(capture_);
}

void Machine::forbid_in_capture(const std::string& what) const {
  if (capture_ != nullptr) throw Fault("capture: " + what + " while a graph is being recorded");
}

void Machine::reset() {
  global = Memory(kGlobalLayout);
  fault.clear();
  capture_.reset();
}

Machine& machine() {
  // Made after the parser's tables, which are at namespace scope, so that they are still there for the report at exit.
  static Machine instance;
  return instance;
}

}  // namespace amore::ptx
