#pragma once

#include <cstdint>
#include <cstring>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

#include "core/dataset.hpp"
#include "models/model/monitor.hpp"
#include "models/model/settings.hpp"

namespace amore {

/// The saved work of one fit: named arrays in one file, which is replaced atomically. Each stage looks for its own
/// arrays before it starts, and puts them when it has work worth keeping. docs/training.md gives the format.
class Checkpoint {
 public:
  /// One that holds nothing and saves nothing.
  Checkpoint() = default;
  /// Opens settings.train.checkpoint. A file that is damaged, newer, or from other data or settings is ignored, with
  /// a note. Throws InputError if the file is something other than a checkpoint, since saving would destroy it.
  Checkpoint(const Dataset& data, const FitSettings& settings, Monitor& monitor);

  /// Whether there is a file to save to.
  bool enabled() const { return !path_.empty(); }

  template <class T>
  std::optional<std::vector<T>> find(const std::string& name) const {
    static_assert(std::is_trivially_copyable_v<T>);
    const auto found = arrays_.find(name);
    if (found == arrays_.end()) return std::nullopt;
    std::vector<T> values(found->second.size() / sizeof(T));
    if (!values.empty()) std::memcpy(values.data(), found->second.data(), values.size() * sizeof(T));
    return values;
  }

  /// Adds or replaces an array, for the next save(). `values` is a vector, a span or a string.
  template <class Range>
  void put(const std::string& name, const Range& values) {
    const auto bytes = std::as_bytes(std::span(values));
    if (enabled()) arrays_[name].assign(reinterpret_cast<const char*>(bytes.data()), bytes.size());
  }

  void save() const;

 private:
  std::string path_;
  bool writes_ = true;  ///< Of a communicator, only the leader does.
  std::uint64_t fingerprint_ = 0;
  std::map<std::string, std::string> arrays_;
};

}  // namespace amore
