#include "tests/ptx/interpreter/launch.hpp"

#include <algorithm>
#include <bit>
#include <cstring>
#include <numeric>
#include <utility>

#include "tests/ptx/interpreter/fault.hpp"

namespace amore::ptx {
namespace {

constexpr Lanes kAllLanes = ~Lanes{0};

/// What a register holds before it is written: NaN, -1, or an address in no allocation.
constexpr std::uint64_t kUndefined = ~std::uint64_t{0};

std::uint64_t volume(const Extent& extent) { return extent[0] * extent[1] * extent[2]; }

Extent position(std::uint64_t index, const Extent& extent) {
  return {index % extent[0], index / extent[0] % extent[1], index / extent[0] / extent[1]};
}

/// What the warps of the running block have in common.
struct Block {
  Kernel& kernel;
  const Launch& launch;
  Memory& global;
  Memory shared{kSharedLayout};
  Observer observer;
  std::uint64_t index = 0;
};

class Warp {
 public:
  /// Where all the lanes of a warp have stopped: the index of a block barrier, or this.
  static constexpr std::size_t kExited = ~std::size_t{0};

  Warp(Block& block, int index) : block_(block), index_(index), registers_(block.kernel.registers) {}

  void start() {
    const Launch& launch = block_.launch;
    for (Register& values : registers_) values.fill(kUndefined);
    for (const auto& [number, value] : block_.kernel.constants) registers_[number].fill(value);
    lanes_ = 0;
    for (int lane = 0; lane < kWarpSize && thread(lane) < volume(launch.block); ++lane) {
      lanes_ |= 1U << lane;
      int special = 0;
      for (const Extent& extent :
           {position(thread(lane), launch.block), launch.block, position(block_.index, launch.grid), launch.grid}) {
        for (const std::uint64_t value : extent) registers_[special++][lane] = value;
      }
      registers_[special][lane] = lane;
    }
  }

  /// The instructions issued since this was last asked.
  std::int64_t take_issued() { return std::exchange(issued_, 0); }

  /// Runs from instruction `from` until every lane has exited or stands at one block barrier, and says which.
  std::size_t run(std::size_t from) {
    stops_.clear();
    paths_ = {{from, lanes_}};
    // The path that is furthest behind goes first, which brings diverged lanes together again.
    while (!paths_.empty()) {
      const auto path =
          std::ranges::min_element(paths_, {}, [](const Path& p) { return std::pair(p.waiting, p.next); });
      if (path->waiting) fail("divergent synchronisation: a lane in the mask never arrives", path->next, path->lanes);
      const Path taken = *path;
      paths_.erase(path);
      follow(taken);
    }
    if (stops_.size() > 1) {
      const Path& stop = *std::ranges::min_element(stops_, {}, &Path::next);
      fail("divergent synchronisation: only part of a warp reaches this barrier", stop.next, stop.lanes);
    }
    return stops_.front().next;
  }

 private:
  /// Lanes that stand at the same instruction.
  struct Path {
    std::size_t next;
    Lanes lanes;
    bool waiting = false;  ///< For other lanes to reach a shuffle or warp barrier.
  };

  std::uint64_t thread(int lane) const { return index_ * kWarpSize + lane; }

  [[noreturn]] void fail(const std::string& what, std::size_t at, Lanes lanes) const {
    throw Fault(what + ", at `" + block_.kernel.code[at].text + "` in thread " +
                std::to_string(thread(std::countr_zero(lanes))) + " of block " + std::to_string(block_.index));
  }

  static void join(std::vector<Path>& paths, Path path) {
    if (path.lanes == 0) return;
    const auto other = std::ranges::find(paths, path.next, &Path::next);
    if (other == paths.end()) {
      paths.push_back(path);
    } else {
      *other = {path.next, path.lanes | other->lanes};
    }
  }

  /// Executes a path up to a branch, a wait, or an instruction at which another path stands.
  void follow(Path path) {
    for (;; ++path.next) {
      if (std::ranges::find(paths_, path.next, &Path::next) != paths_.end()) return join(paths_, path);
      Instruction& instruction = block_.kernel.code.at(path.next);
      const Lanes active = path.lanes & guarded_lanes(instruction);
      ++issued_;
      if (active == 0) continue;
      instruction.executed = true;
      const Path skipping{path.next + 1, path.lanes & ~active};
      switch (instruction.action) {
        case Action::compute:
          compute(instruction, active);
          break;
        case Action::unpack:
          unpack(instruction, active);
          break;
        case Action::load:
        case Action::store:
          access(path.next, active);
          break;
        case Action::shuffle:
        case Action::warp_barrier:
          if (!all_arrived(path.next, active)) return paths_.push_back({path.next, path.lanes, true});
          instruction.action == Action::shuffle ? shuffle(path.next, active) : synchronise(instruction, active);
          break;
        case Action::branch:
          join(paths_, {instruction.target, active});
          return join(paths_, skipping);
        case Action::block_barrier:
        case Action::exit:
          join(stops_, {instruction.action == Action::exit ? kExited : path.next, active});
          return join(paths_, skipping);
      }
    }
  }

  Lanes guarded_lanes(const Instruction& instruction) const {
    if (instruction.guard < 0) return kAllLanes;
    Lanes set = 0;
    for (int lane = 0; lane < kWarpSize; ++lane) set |= (registers_[instruction.guard][lane] & 1) << lane;
    return instruction.guard_negated ? ~set : set;
  }

  void compute(const Instruction& instruction, Lanes active) {
    Operands operands{};
    for (std::size_t i = 0; i < instruction.sources.size(); ++i) operands[i] = &registers_[instruction.sources[i]];
    // Lanes without a thread may as well join in, which is quicker.
    instruction.operation(registers_[instruction.results[0]], operands, active == lanes_ ? kAllLanes : active);
  }

  void unpack(const Instruction& instruction, Lanes active) {
    for_each_lane(active, [&](int lane) {
      const std::uint64_t whole = registers_[instruction.sources[0]][lane];
      registers_[instruction.results[0]][lane] = static_cast<std::uint32_t>(whole);
      registers_[instruction.results[1]][lane] = whole >> 32;
    });
  }

  void access(std::size_t at, Lanes active) {
    const Instruction& instruction = block_.kernel.code[at];
    Observer observer = block_.observer;
    observer.warp = index_;
    for_each_lane(active, [&](int lane) {
      observer.lane = lane;
      observer.warp_barrier = &barriers_[lane];
      try {
        instruction.action == Action::load ? load(instruction, observer) : store(instruction, observer);
      } catch (const Fault& fault) {
        fail(fault.what(), at, 1U << lane);
      }
    });
  }

  std::uint64_t address(const Instruction& instruction, int lane, std::size_t bytes) const {
    const std::uint64_t sum = registers_[instruction.sources[0]][lane] + instruction.offset;
    if ((sum & (bytes - 1)) != 0) throw Fault("misaligned access");
    return instruction.space == Space::shared ? static_cast<std::uint32_t>(sum) : sum;
  }

  Memory& memory(Space space, std::uint64_t at) const {
    const bool shared = space == Space::shared || (space == Space::generic && !kGlobalLayout.holds(at));
    return shared ? block_.shared : block_.global;
  }

  const std::byte* parameter(std::uint64_t at, std::size_t bytes) const {
    if (at + bytes > block_.launch.parameters.size()) throw Fault("out of bounds: past the parameters");
    return &block_.launch.parameters[at];
  }

  void load(const Instruction& instruction, const Observer& observer) {
    const std::size_t bytes = instruction.element_bytes * instruction.results.size();
    const std::uint64_t at = address(instruction, observer.lane, bytes);
    const std::byte* data = instruction.space == Space::parameter
                                ? parameter(at, bytes)
                                : memory(instruction.space, at).read(at, bytes, observer);
    const std::size_t spare_bits = 64 - 8 * instruction.element_bytes;
    for (const int result : instruction.results) {
      std::uint64_t value = 0;
      std::memcpy(&value, data, instruction.element_bytes);
      if (instruction.sign_extends) value = static_cast<std::int64_t>(value << spare_bits) >> spare_bits;
      registers_[result][observer.lane] = value;
      data += instruction.element_bytes;
    }
  }

  void store(const Instruction& instruction, const Observer& observer) {
    const std::size_t bytes = instruction.element_bytes * (instruction.sources.size() - 1);
    const std::uint64_t at = address(instruction, observer.lane, bytes);
    std::byte* data = memory(instruction.space, at).write(at, bytes, observer);
    for (std::size_t i = 1; i < instruction.sources.size(); ++i, data += instruction.element_bytes) {
      std::memcpy(data, &registers_[instruction.sources[i]][observer.lane], instruction.element_bytes);
    }
  }

  Lanes members(const Instruction& instruction, int lane) const { return registers_[instruction.sources.back()][lane]; }

  bool all_arrived(std::size_t at, Lanes active) const {
    Lanes wanted = 0;
    for_each_lane(active, [&](int lane) {
      const Lanes mask = members(block_.kernel.code[at], lane);
      if ((mask >> lane & 1) == 0) fail("divergent synchronisation: a lane is not in its own mask", at, 1U << lane);
      wanted |= mask;
    });
    return (wanted & lanes_ & ~active) == 0;
  }

  /// A warp barrier orders memory among its members. A shuffle promises no such thing.
  void synchronise(const Instruction& instruction, Lanes active) {
    const Time now = block_.observer.now = tick();
    for_each_lane(active, [&](int lane) {
      for_each_lane(members(instruction, lane), [&](int other) { barriers_[lane][other] = now; });
    });
  }

  void shuffle(std::size_t at, Lanes active) {
    const Instruction& instruction = block_.kernel.code[at];
    const Register values = registers_[instruction.sources[0]];
    for_each_lane(active, [&](int lane) {
      const int operand = registers_[instruction.sources[1]][lane] & 31;
      const std::uint64_t packed = registers_[instruction.sources[2]][lane];
      const int segment = packed >> 8 & 31;
      const int bound = (lane & segment) | (packed & 31 & ~segment);
      const std::array choices{lane - operand, lane + operand, lane ^ operand, (lane & segment) | (operand & ~segment)};
      const int wanted = choices[static_cast<int>(instruction.shuffle)];
      const bool in_range = instruction.shuffle == Shuffle::up ? wanted >= bound : wanted <= bound;
      const int source = in_range ? wanted : lane;
      if (((members(instruction, lane) & active) >> source & 1) == 0) {
        fail("divergent synchronisation: a shuffle reads a lane that takes no part", at, 1U << lane);
      }
      registers_[instruction.results[0]][lane] = values[source];
      if (instruction.results.size() > 1) registers_[instruction.results[1]][lane] = in_range;
    });
  }

  Block& block_;
  int index_;
  Lanes lanes_ = 0;  ///< Those that hold a thread.
  std::int64_t issued_ = 0;
  std::vector<Register> registers_;
  std::vector<Path> paths_;
  std::vector<Path> stops_;
  std::array<std::array<Time, kWarpSize>, kWarpSize> barriers_{};
};

void check_limits(const Kernel& kernel, const Launch& launch) {
  const auto require = [](const char* what, std::uint64_t value, std::uint64_t least, std::uint64_t most) {
    if (value >= least && value <= most) return;
    throw Fault("launch limit: " + std::to_string(value) + " " + what + ", outside " + std::to_string(least) + " to " +
                std::to_string(most));
  };
  require("threads in a block", volume(launch.block), 1, kernel.max_threads);
  require("threads along z", launch.block[2], 1, 64);
  require("blocks along x", launch.grid[0], 1, 0x7fffffff);
  require("blocks along y", launch.grid[1], 1, 0xffff);
  require("blocks along z", launch.grid[2], 1, 0xffff);
  require("bytes of parameters", kernel.parameter_bytes, 0, 4096);
  require("bytes of shared memory",
          std::reduce(kernel.shared_arrays.begin(), kernel.shared_arrays.end(), launch.dynamic_shared_bytes), 0,
          kMaxSharedBytes);
}

std::int64_t run_block(Block& block, std::vector<Warp>& warps) {
  block.shared = Memory(kSharedLayout);
  block.shared.allocate(block.launch.dynamic_shared_bytes);
  for (const std::size_t bytes : block.kernel.shared_arrays) block.shared.allocate(bytes);
  for (Warp& warp : warps) warp.start();

  block.observer.block_start = tick();
  std::int64_t serial = 0;
  for (std::size_t from = 0;;) {
    block.observer.now = block.observer.block_barrier = tick();
    const std::size_t stop = warps.front().run(from);
    for (std::size_t i = 1; i < warps.size(); ++i) {
      if (warps[i].run(from) != stop) throw Fault("divergent synchronisation: only some warps reach a barrier");
    }
    std::int64_t slowest = 0;
    for (Warp& warp : warps) slowest = std::max(slowest, warp.take_issued());
    serial += slowest;
    if (stop == Warp::kExited) return serial;
    from = stop + 1;
  }
}

}  // namespace

std::int64_t run(Kernel& kernel, const Launch& launch, Memory& global) {
  check_limits(kernel, launch);
  Block block{.kernel = kernel, .launch = launch, .global = global, .observer = stream_observer()};
  std::vector<Warp> warps;
  for (std::uint64_t first = 0; first < volume(launch.block); first += kWarpSize) {
    warps.emplace_back(block, static_cast<int>(first / kWarpSize));
  }
  std::int64_t slowest = 0;
  for (; block.index < volume(launch.grid); ++block.index) slowest = std::max(slowest, run_block(block, warps));
  return slowest;
}

}  // namespace amore::ptx
