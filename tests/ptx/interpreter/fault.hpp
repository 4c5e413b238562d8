#pragma once

#include <stdexcept>

namespace amore::ptx {

/// Something that is wrong on a GPU, or that the interpreter does not know. The message starts with its kind.
struct Fault : std::runtime_error {
  using std::runtime_error::runtime_error;
};

}  // namespace amore::ptx
