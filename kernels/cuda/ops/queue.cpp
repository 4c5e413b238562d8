#include "kernels/cuda/ops/queue.hpp"

#include <algorithm>
#include <array>
#include <utility>

#include "kernels/ops/elements.hpp"

namespace amore::ops::gpu {
namespace {

struct Bytes {
  template <class T>
  Bytes(const T* first, std::int64_t count)
      : begin(reinterpret_cast<std::uintptr_t>(first)), end(begin + count * sizeof(T)) {}
  Bytes() = default;

  bool holds(const void* pointer) const {
    const auto address = reinterpret_cast<std::uintptr_t>(pointer);
    return begin <= address && address < end;
  }
  bool overlaps(const Bytes& other) const { return std::max(begin, other.begin) < std::min(end, other.end); }

  std::uintptr_t begin = 0, end = 0;
};

/// The memory that an operation touches. An input lies within one result, if any, so its first element stands for it.
struct Footprint {
  bool feeds(const Footprint& other) const {
    return std::ranges::any_of(results, [&](const Bytes& result) {
      return std::ranges::any_of(other.inputs, [&](const void* input) { return result.holds(input); }) ||
             std::ranges::any_of(other.results, [&](const Bytes& theirs) { return result.overlaps(theirs); });
    });
  }

  std::array<const void*, 3> inputs;
  std::array<Bytes, 2> results;
};

Footprint footprint(const Matmul& op) { return {{op.a, op.b, op.bias}, {Bytes(op.out, elements(op))}}; }
Footprint footprint(const Map& op) { return {{op.x, op.y}, {Bytes(op.out, elements(op))}}; }
Footprint footprint(const Sum& op) { return {{op.x}, {Bytes(op.out, elements(op))}}; }
Footprint footprint(const Total& op) { return {{op.x}, {Bytes(op.out, 1)}}; }
Footprint footprint(const LogSoftmax& op) { return {{op.x, op.temperature}, {Bytes(op.out, op.rows * op.cols)}}; }
Footprint footprint(const LogSoftmaxBackward& op) {
  return {{op.result, op.grad, op.temperature}, {Bytes(op.out, op.rows * op.cols)}};
}
Footprint footprint(const Gather& op) { return {{op.x, op.index, op.offsets}, {Bytes(op.out, elements(op))}}; }
Footprint footprint(const Widen& op) { return {{op.origin, op.unit, op.x}, {Bytes(op.out, op.count)}}; }
Footprint footprint(const Narrow& op) { return {{op.unit, op.x}, {Bytes(op.out, op.count)}}; }
Footprint footprint(const TakeWindows& op) {
  return {{op.index, op.window, op.guess}, {Bytes(op.out, op.count), Bytes(op.out_guess, op.count * op.states)}};
}
Footprint footprint(const Scheduled& op) { return {{op.clock}, {Bytes(op.out, 1)}}; }
Footprint footprint(const Gumbel& op) { return {{op.clock}, {Bytes(op.out, op.count)}}; }
Footprint footprint(const Choose& op) { return {{op.clock}, {Bytes(op.out, op.count)}}; }

/// Its gradient is made of many results, so it keeps its place among all other operations.
Footprint footprint(const Adam& /*op*/) {
  Footprint all{};
  all.results[0].end = UINTPTR_MAX;
  return all;
}

bool must_keep_order(const Operation& first, const Operation& second) {
  const auto touched = [](const auto& op) { return footprint(op); };
  const Footprint a = std::visit(touched, first), b = std::visit(touched, second);
  return a.feeds(b) || b.feeds(a);
}

/// Of each element.
std::int64_t work(const Summing auto& op) { return terms(op); }
std::int64_t work(const LogSoftmax& op) { return op.cols; }
std::int64_t work(const LogSoftmaxBackward& op) { return op.cols; }
std::int64_t work(const auto& /*op*/) { return 1; }

template <class Op>
Task task_for(const Op& op) {
  constexpr std::int64_t kSmall = 16 * kRoundThreads;  // So much takes one block about as long as a launch does.
  constexpr std::int64_t kLongSum = 64;
  constexpr std::int64_t kMostBlocks = 1 << 16;
  const std::int64_t count = elements(op);
  const bool by_block = Summing<Op> && work(op) >= std::max(kLongSum, count);
  const std::int64_t blocks = std::min(by_block ? count : (count - 1) / kRoundThreads + 1, kMostBlocks);
  const bool small = count * std::max<std::int64_t>(work(op), by_block ? kRoundThreads : 1) <= kSmall;
  return {op, by_block ? Worker::block : Worker::thread, small || blocks == 1 ? 0 : blocks};
}

/// The clip needs the whole gradient's norm before any parameter can move, and a model has a few thousand of them.
Task task_for(const Adam& op) { return {op, Worker::block, 0}; }

bool suits_blas(const Matmul& op) {
  constexpr std::int64_t kShortSum = 8, kLarge = 1 << 21;
  return op.inner > kShortSum && elements(op) * op.inner > kLarge;
}

}  // namespace

void Queue::push(const Operation& operation) {
  Task task = std::visit([](const auto& op) { return task_for(op); }, operation);
  const auto* product = std::get_if<Matmul>(&operation);
  if (product == nullptr || blas_ == nullptr || !suits_blas(*product)) return place(task);
  place({operation, Worker::blas, 1});
  if (product->bias != nullptr || product->rectify) place({operation, Worker::after_blas, task.blocks});
}

void Queue::place(const Task& task) {
  std::size_t earliest = 0;
  for (std::size_t round = 0; round < rounds_.size(); ++round) {
    for (const Task& before : rounds_[round]) {
      if (!must_keep_order(before.operation, task.operation)) continue;
      earliest = std::max(earliest, round + (before.blocks == 0 && task.blocks == 0 ? 0 : 1));
    }
  }
  while (earliest < rounds_.size() && rounds_[earliest].size() == kMostTasks) ++earliest;
  if (earliest == rounds_.size()) rounds_.emplace_back();
  rounds_[earliest].push_back(task);
}

void Queue::flush() {
  if (rounds_.empty()) return;
  for (std::vector<Task>& round : std::exchange(rounds_, {})) {
    const auto by_blas = [](const Task& task) { return task.worker == Worker::blas; };
    for (const Task& task : round) {
      if (by_blas(task)) blas_->multiply(std::get<Matmul>(task.operation));
    }
    std::erase_if(round, by_blas);
    if (!round.empty()) launch_round(stream_, round);
  }
}

}  // namespace amore::ops::gpu
