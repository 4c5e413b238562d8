#pragma once

#include <cstddef>
#include <cstring>
#include <functional>
#include <span>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

#include "core/io/byte_sink.hpp"

namespace amore {

/// The processes, or ranks, that share one job. This class is the communicator of one; docs/clusters.md describes the
/// other. Whatever passes data is collective: every rank must call it, in the same order. It throws if another rank has
/// failed.
class Communicator {
 public:
  enum class Audience { all, leader };

  Communicator() = default;
  Communicator(const Communicator&) = delete;
  Communicator& operator=(const Communicator&) = delete;
  virtual ~Communicator() = default;

  virtual std::size_t rank() const { return 0; }
  virtual std::size_t size() const { return 1; }
  /// The rank that reports, and writes the results.
  bool leads() const { return rank() == 0; }

  /// [rank]: the bytes that each gave. All else is built on this.
  virtual std::vector<std::string> exchange(std::string_view mine, Audience /*audience*/) const {
    return {std::string(mine)};
  }

  /// Every rank's values, end to end in the order of the ranks.
  template <class T>
  std::vector<T> join(std::vector<T> mine) const {
    static_assert(std::is_trivially_copyable_v<T>);
    if (size() == 1) return mine;
    std::vector<T> all;
    const std::string_view bytes(reinterpret_cast<const char*>(mine.data()), mine.size() * sizeof(T));
    for (const std::string& part : exchange(bytes, Audience::all)) {
      if (part.empty()) continue;
      all.resize(all.size() + part.size() / sizeof(T));
      std::memcpy(&all[all.size() - part.size() / sizeof(T)], part.data(), part.size());
    }
    return all;
  }
  /// [rank]
  template <class T>
  std::vector<T> each(const T& mine) const {
    return join(std::vector{mine});
  }
  /// Every rank's texts in order, with each only where it first comes.
  std::vector<std::string> unite(std::span<const std::string> mine) const;

  /// Replaces each value by its sum over the ranks, taken in their order, so that all get the same bits.
  void sum(std::span<double> values) const;
  double sum(double value) const;
  bool any(bool holds) const { return sum(holds ? 1 : 0) > 0; }

  /// Returns once every rank has called it.
  void meet() const { exchange({}, Audience::all); }

  /// All ranks `produce` bytes at once, and the leader's `sink` gets them in the order of the ranks.
  void funnel(const std::function<void(const ByteSink&)>& produce, const ByteSink& sink) const;
};

/// The communicator of a process that works by itself.
const Communicator& alone();

}  // namespace amore
