// The instructions that compute a register from other registers.
#pragma once

#include <array>
#include <bit>
#include <cstdint>
#include <string>

namespace amore::ptx {

inline constexpr int kWarpSize = 32;

/// A bit for each lane of a warp.
using Lanes = std::uint32_t;

template <class Visit>
void for_each_lane(Lanes lanes, Visit visit) {
  for (; lanes != 0; lanes &= lanes - 1) visit(std::countr_zero(lanes));
}

/// One register of a warp. A narrower value stands in the low bits.
using Register = std::array<std::uint64_t, kWarpSize>;

using Operands = std::array<const Register*, 4>;

/// Computes the active lanes. `result` may be one of the operands.
using Operation = void (*)(Register& result, const Operands& operands, Lanes active);

/// The operation with this whole mnemonic, such as "fma.rn.f32", or null.
Operation find_operation(const std::string& mnemonic);

}  // namespace amore::ptx
