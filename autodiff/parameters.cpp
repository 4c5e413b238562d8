#include "autodiff/parameters.hpp"

namespace amore::autodiff {

Parameter::operator Var() const {
  if (owner_ == nullptr) return {};
  Parameters::Entry& entry = owner_->place().entries_[index_];
  return {{&owner_->device_, owner_->values_.data() + entry.offset, entry.shape}, &entry.gradient};
}

Parameter Parameters::add(const Shape& shape, std::span<const float> initial, const Treatment& treatment) {
  return add(shape, initial, std::vector(initial.size(), treatment));
}

Parameter Parameters::add(const Shape& shape, std::span<const float> initial, std::span<const Treatment> treatments) {
  require(values_.data() == nullptr, "every parameter is added before any is used");
  require(initial.size() == static_cast<std::size_t>(shape.size()) && treatments.size() == initial.size(),
          "a parameter has a value and a treatment for each element");
  entries_.push_back({.offset = initial_.size(), .shape = shape});
  initial_.insert(initial_.end(), initial.begin(), initial.end());
  wanted_.insert(wanted_.end(), treatments.begin(), treatments.end());
  return {*this, entries_.size() - 1};
}

Parameters& Parameters::place() {
  if (values_.data() != nullptr) return *this;
  values_ = Buffer<float>(device_, initial_);
  // A parameter that the loss never reaches keeps this gradient of zero.
  gradients_ = Buffer<float>(device_, std::vector(initial_.size(), 0.0F));
  treatments_ = Buffer<Treatment>(device_, wanted_);
  for (Entry& entry : entries_) entry.gradient.home = gradients_.data() + entry.offset;
  return *this;
}

Adam::Adam(Parameters& parameters, const Schedule& rate, float clip)
    : parameters_(parameters),
      rate_(rate),
      clip_(clip),
      moments_(parameters.device(), std::vector(2 * parameters.values().size(), 0.0F)) {}

void Adam::minimise(Tape& tape, const Var& loss) {
  tape.backward(loss);
  update(tape, loss);
}

void Adam::update(Tape& tape, const Var& loss) {
  const auto count = static_cast<std::int64_t>(parameters_.values().size());
  tape.run(ops::Adam{.clock = tape.clock().data(),
                     .rate = rate_,
                     .clip = clip_,
                     .loss = loss.data,
                     .count = count,
                     .treatment = parameters_.treatments().data(),
                     .gradient = parameters_.gradients().data(),
                     .mean = moments_.data(),
                     .square = moments_.data() + count,
                     .value = parameters_.values().data()});
}

}  // namespace amore::autodiff
