// The instructions that compute a register from other registers.
#pragma once

#include <array>
#include <cstdint>
#include <string>

namespace amore::ptx {

inline constexpr int kWarpSize = 32;

/// One register of a warp. A narrower value stands in the low bits.
using Register = std::array<std::uint64_t, kWarpSize>;

/// Computes every lane, active or not, so it must accept any bits. `result` may be one of the operands.
using Operation = void (*)(Register& result, const Register& a, const Register& b, const Register& c);

/// The operation with this whole mnemonic, such as "fma.rn.f32", or null.
Operation find_operation(const std::string& mnemonic);

}  // namespace amore::ptx
