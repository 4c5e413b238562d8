#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "autodiff/tape.hpp"

namespace amore::autodiff {

using ops::Schedule;
using ops::Treatment;

class Parameters;

/// A handle on one trained array, which operations accept as a Var.
class Parameter {
 public:
  Parameter() = default;

  operator Var() const;
  /// The current values, copied to the host.
  std::vector<float> values() const { return Var(*this).download(); }

 private:
  friend class Parameters;
  Parameter(Parameters& owner, std::size_t index) : owner_(&owner), index_(index) {}

  Parameters* owner_ = nullptr;
  std::size_t index_ = 0;
};

/// All that a model trains, in one flat array on the device, so that one kernel updates it.
class Parameters {
 public:
  explicit Parameters(Device& device) : device_(device) {}
  Parameters(const Parameters&) = delete;
  Parameters& operator=(const Parameters&) = delete;

  Device& device() const { return device_; }

  /// Every parameter must be added before any is used.
  Parameter add(const Shape& shape, std::span<const float> initial, const Treatment& treatment = {});
  /// With a treatment for each element.
  Parameter add(const Shape& shape, std::span<const float> initial, std::span<const Treatment> treatments);

  /// The flat arrays, with the parameters in the order they were added.
  Buffer<float>& values() { return place().values_; }
  Buffer<float>& gradients() { return place().gradients_; }
  const Buffer<Treatment>& treatments() { return place().treatments_; }

 private:
  friend class Parameter;
  struct Entry {
    std::size_t offset;
    Shape shape;
    Gradient gradient;
  };

  /// Moves the arrays to the device, the first time.
  Parameters& place();

  Device& device_;
  std::vector<Entry> entries_;
  std::vector<float> initial_;
  std::vector<Treatment> wanted_;
  Buffer<float> values_;
  Buffer<float> gradients_;
  Buffer<Treatment> treatments_;
};

/// Adam with a clipped gradient and a scheduled rate, followed by the L1 proximal step.
class Adam {
 public:
  /// `clip` is the largest norm of the gradient.
  Adam(Parameters& parameters, const Schedule& rate, float clip);

  /// Differentiates `loss`, updates the parameters unless that met NaN or infinity, and advances the tape's clock.
  void minimise(Tape& tape, const Var& loss);
  /// The same, from gradients that are already there.
  void update(Tape& tape, const Var& loss);

  /// The running means of the gradient and then of its square.
  Buffer<float>& moments() { return moments_; }

 private:
  Parameters& parameters_;
  Schedule rate_;
  float clip_;
  Buffer<float> moments_;
};

}  // namespace amore::autodiff
