#include "tests/ptx/interpreter/memory.hpp"

#include <string>

#include "tests/ptx/interpreter/fault.hpp"

namespace amore::ptx {
namespace {

constexpr std::size_t kWordBytes = 4;
constexpr int kSeveralWarps = -1;

std::size_t words_in(std::size_t bytes) { return (bytes + kWordBytes - 1) / kWordBytes; }

}  // namespace

Time tick() {
  static Time clock = 0;
  return ++clock;
}

Observer stream_observer() {
  static constexpr std::array<Time, kWarpSize> kNever{};
  const Time now = tick();
  return {.now = now, .launch_start = now, .block_start = now, .block_barrier = now, .warp_barrier = &kNever};
}

Lanes Memory::Access::unordered_lanes(const Observer& observer) const {
  if (time < observer.launch_start) return 0;
  if (time < observer.block_start) return lanes;
  if (time < observer.block_barrier) return 0;
  if (warp != observer.warp) return lanes;
  Lanes unordered = 0;
  for_each_lane(lanes & ~(1U << observer.lane), [&](int other) {
    if (time >= (*observer.warp_barrier)[other]) unordered |= 1U << other;
  });
  return unordered;
}

void Memory::Access::add_reader(const Observer& observer) {
  // Another block's read conflicts with every later write of this launch, so it is the one to remember.
  if (time >= observer.launch_start && time < observer.block_start) return;
  const Lanes earlier = time == observer.now ? lanes : unordered_lanes(observer);
  warp = earlier != 0 && warp != observer.warp ? kSeveralWarps : observer.warp;
  lanes = earlier | 1U << observer.lane;
  time = observer.now;
}

std::uint64_t Memory::allocate(std::size_t bytes) {
  allocations_.push_back({std::vector(bytes, kPoison), std::vector<Word>(words_in(bytes))});
  return layout_.start(allocations_.size() - 1);
}

void Memory::release(std::uint64_t address) {
  const std::uint64_t index = layout_.index(address);
  if (index >= allocations_.size() || address != layout_.start(index)) {
    throw Fault("out of bounds: freeing what was not allocated");
  }
  allocations_[index] = {};
}

Memory::Range Memory::find(std::uint64_t address, std::size_t bytes) {
  const std::uint64_t index = layout_.index(address);
  if (index >= allocations_.size()) throw Fault("out of bounds: the address is in no allocation");
  Allocation& allocation = allocations_[index];
  const std::uint64_t offset = address - layout_.start(index);
  if (offset + bytes > allocation.bytes.size()) {
    throw Fault("out of bounds: " + std::to_string(bytes) + " bytes at offset " + std::to_string(offset) + " of " +
                std::to_string(allocation.bytes.size()));
  }
  Word* words = allocation.words.data();
  return {allocation.bytes.data() + offset, words + offset / kWordBytes, words + words_in(offset + bytes)};
}

const std::byte* Memory::read(std::uint64_t address, std::size_t bytes, const Observer& observer) {
  const Range range = find(address, bytes);
  for (Word* word = range.first; word != range.last; ++word) {
    if (word->write.time == 0) throw Fault("uninitialised read");
    if (word->write.unordered_lanes(observer) != 0) throw Fault("race: a read of another thread's write");
    word->reads.add_reader(observer);
  }
  return range.bytes;
}

std::byte* Memory::write(std::uint64_t address, std::size_t bytes, const Observer& observer) {
  const Range range = find(address, bytes);
  for (Word* word = range.first; word != range.last; ++word) {
    if (word->write.unordered_lanes(observer) != 0) throw Fault("race: a write over another thread's write");
    if (word->reads.unordered_lanes(observer) != 0) throw Fault("race: a write under another thread's read");
    *word = {.write = {observer.now, 1U << observer.lane, observer.warp}};
  }
  return range.bytes;
}

const std::byte* Memory::peek(std::uint64_t address, std::size_t bytes) { return find(address, bytes).bytes; }

}  // namespace amore::ptx
