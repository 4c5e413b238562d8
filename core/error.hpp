#pragma once

#include <stdexcept>

namespace amore {

/// The job or the data is wrong. The message names the file, the place and the cause; amore-run exits 2.
class InputError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

}  // namespace amore
