// A kernel, decoded from PTX text.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "tests/ptx/interpreter/arithmetic.hpp"

namespace amore::ptx {

enum class Action { compute, unpack, load, store, branch, exit, block_barrier, warp_barrier, shuffle };
enum class Space { generic, global, shared, parameter };
enum class Shuffle { up, down, butterfly, index };

/// The special registers come first in every kernel, in this order.
inline constexpr std::array<std::string_view, 13> kSpecialRegisters{
    "%tid.x",   "%tid.y",   "%tid.z",    "%ntid.x",   "%ntid.y",   "%ntid.z", "%ctaid.x",
    "%ctaid.y", "%ctaid.z", "%nctaid.x", "%nctaid.y", "%nctaid.z", "%laneid"};

/// Operands are register numbers: each literal and symbol gets a constant register of its own.
struct Instruction {
  Action action = Action::compute;
  int guard = -1;  ///< The predicate register, if any.
  bool guard_negated = false;
  std::vector<int> results;
  std::vector<int> sources;  ///< For a load or store, the address comes first.

  Operation operation = nullptr;
  Shuffle shuffle = Shuffle::index;
  std::size_t target = 0;  ///< Of a branch.

  Space space = Space::generic;
  std::int64_t offset = 0;
  std::size_t element_bytes = 0;
  bool sign_extends = false;

  bool executed = false;
  std::string text;
};

struct Kernel {
  struct Parameter {
    std::size_t offset;
    std::size_t bytes;
  };
  struct Constant {
    int number;
    std::uint64_t value;
  };

  std::vector<Instruction> code;
  std::vector<Parameter> parameters;
  std::vector<Constant> constants;
  std::vector<std::size_t> shared_arrays;  ///< Sizes, in address order after the dynamic array.
  std::size_t parameter_bytes = 0;
  int registers = 0;
  std::uint64_t max_threads = 1024;
};

/// Decodes one entry of a module. Throws a Fault for anything it does not know, whether or not it would be executed.
Kernel parse_kernel(std::string_view module, const std::string& name);

}  // namespace amore::ptx
