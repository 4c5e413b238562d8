#include "models/switching.hpp"

namespace amore {

Switching memoryless_switching(std::size_t modes, double stay) {
  return {.stay = Matrix(modes, 1, stay),
          .initial = std::vector(modes, 1.0 / static_cast<double>(modes)),
          .logits = Matrix(modes, modes)};
}

}  // namespace amore
