// Reverse-mode differentiation. An operation computes its value at once and leaves a closure that hands the gradient
// of its result on to its inputs. Values, gradients and closures lie in arenas that are rewound, not freed, so every
// step after the first allocates nothing and uses the same addresses, which is what lets a GPU replay it as a graph.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <new>
#include <type_traits>
#include <vector>

#include "autodiff/tensor.hpp"

namespace amore::autodiff {

/// Where a variable's gradient collects during Tape::backward().
struct Gradient {
  const float* sum = nullptr;  ///< So far; null until something arrives.
  float* home = nullptr;       ///< Where a parameter's must end up; null for any other variable.
};

/// A tensor that the tape follows. It is a handle, valid until the tape is rewound.
struct Var : Tensor {
  Gradient* gradient = nullptr;  ///< Null for a constant.

  Var() = default;
  Var(const Tensor& value, Gradient* slot = nullptr) : Tensor(value), gradient(slot) {}
  Var(const Constant& constant) : Tensor(constant.tensor()) {}
};

/// Hands out a device's memory in order, from blocks that it keeps.
class Arena {
 public:
  explicit Arena(Device& device) : device_(device) {}

  void* take(std::size_t bytes);
  void rewind() { block_ = used_ = 0; }

 private:
  Device& device_;
  std::vector<Buffer<std::byte>> blocks_;
  std::size_t block_ = 0;
  std::size_t used_ = 0;
};

class Tape {
 public:
  explicit Tape(Device& device);

  Device& device() const { return device_; }
  /// The step counter that schedules and random numbers follow, and that the optimiser advances.
  Buffer<ops::Clock>& clock() { return clock_; }

  /// Forgets every Var and closure.
  void rewind();
  /// Writes the gradient of a scalar to each parameter that it depends on.
  void backward(const Var& loss);

  // What follows is for writing operations.

  void run(const ops::Operation& operation) { device_.run(operation); }

  /// Uninitialised device memory, until the next rewind.
  template <class T = float>
  T* scratch(std::int64_t count) {
    return static_cast<T*>(values_.take(static_cast<std::size_t>(count) * sizeof(T)));
  }

  /// An operation's uninitialised result, which has a gradient if any of its inputs does.
  template <class... Inputs>
  Var result(const Shape& shape, const Inputs&... inputs) {
    require(((!inputs || inputs.device == &device_) && ...), "an operation's inputs are on the tape's device");
    const bool followed = ((inputs.gradient != nullptr) || ...);
    return {{&device_, scratch(shape.size()), shape}, followed ? keep(Gradient{}) : nullptr};
  }

  /// Has backward() call `pull(gradient of result)`, if any gradient reaches the result.
  template <class Pull>
  void on_backward(const Var& result, const Pull& pull) {
    if (result.gradient == nullptr) return;
    const auto call = [](const void* closure, const float* grad) { (*static_cast<const Pull*>(closure))(grad); };
    nodes_.push_back({result.gradient, keep(pull), call});
  }

  /// Adds `grad`, which must not change afterwards, to an input's gradient. A constant ignores it.
  void accumulate(const Var& input, const float* grad);

  /// The same for a gradient that `write(out)` computes; it is not called for a constant.
  template <class Write>
  void contribute(const Var& input, const Write& write) {
    if (input.gradient == nullptr) return;
    const bool straight_home = input.gradient->home != nullptr && input.gradient->sum == nullptr;
    float* out = straight_home ? input.gradient->home : scratch(input.shape.size());
    write(out);
    accumulate(input, out);
  }

 private:
  struct Node {
    const Gradient* gradient;
    const void* closure;
    void (*call)(const void* closure, const float* grad);
  };

  template <class T>
  T* keep(const T& object) {  // NOLINT(misc-unused-parameters): it is copied below.
    static_assert(std::is_trivially_destructible_v<T>, "the arena runs no destructors");
    return new (closures_.take(sizeof(T))) T(object);
  }

  Device& device_;
  std::unique_ptr<Device> host_;
  Arena values_;
  Arena closures_;
  std::vector<Node> nodes_;
  std::vector<Gradient*> reached_;  ///< The parameters that the running backward() has written to.
  Buffer<ops::Clock> clock_;
  Constant one_;
};

}  // namespace amore::autodiff
