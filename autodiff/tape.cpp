#include "autodiff/tape.hpp"

#include <algorithm>
#include <array>

namespace amore::autodiff {

void* Arena::take(std::size_t bytes) {
  constexpr std::size_t kAlignment = 64;
  constexpr std::size_t kSmallestBlock = std::size_t{1} << 20;
  bytes = (bytes + kAlignment - 1) / kAlignment * kAlignment;
  while (block_ < blocks_.size() && used_ + bytes > blocks_[block_].size()) {
    ++block_;
    used_ = 0;
  }
  // Blocks are only ever appended, so a pass that has run before finds each of its addresses again.
  if (block_ == blocks_.size()) blocks_.emplace_back(device_, std::max(bytes, kSmallestBlock));
  void* memory = blocks_[block_].data() + used_;
  used_ += bytes;
  return memory;
}

Tape::Tape(Device& device)
    : device_(device),
      host_(ops::open_device(AMORE_BACKEND_REFERENCE)),
      values_(device),
      closures_(*host_),
      clock_(device, std::array{ops::Clock{}}),
      one_(device, {}, std::array{1.0F}) {}

void Tape::rewind() {
  values_.rewind();
  closures_.rewind();
  nodes_.clear();
}

void Tape::backward(const Var& loss) {
  require(loss.shape.size() == 1, "backward() starts from a scalar");
  accumulate(loss, one_.tensor().data);
  for (auto node = nodes_.rbegin(); node != nodes_.rend(); ++node) {
    if (node->gradient->sum != nullptr) node->call(node->closure, node->gradient->sum);
  }
  for (Gradient* parameter : reached_) parameter->sum = nullptr;
  reached_.clear();
}

void Tape::accumulate(const Var& input, const float* grad) {
  Gradient* gradient = input.gradient;
  if (gradient == nullptr) return;
  const ops::Axes all{.inner = input.shape.size()};
  if (gradient->sum != nullptr) {
    // The sum so far may be another variable's gradient too, so only a parameter's is updated in place.
    float* out = gradient->home != nullptr ? gradient->home : scratch(all.inner);
    run(ops::Map{.function = ops::Map::Function::add, .axes = all, .x = grad, .y = gradient->sum, .out = out});
    gradient->sum = out;
  } else if (gradient->home != nullptr) {
    if (grad != gradient->home) run(ops::Map{.axes = all, .x = grad, .out = gradient->home});
    gradient->sum = gradient->home;
    reached_.push_back(gradient);
  } else {
    gradient->sum = grad;
  }
}

}  // namespace amore::autodiff
