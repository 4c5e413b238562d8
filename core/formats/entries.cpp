#include "core/formats/entries.hpp"

#include <fmt/format.h>
#include <fnmatch.h>

#include <algorithm>
#include <map>
#include <set>
#include <utility>

#include "core/io/encoding.hpp"
#include "core/names.hpp"
#include "core/table/vocabulary.hpp"

namespace amore {
namespace {

using Kind = Stored::Kind;

/// A sample of a log that has one element for each time holds no longer vectors than this.
constexpr std::size_t kLongestSample = 16;

std::string field_name(const std::string& parent, const std::string& field) {
  return parent.empty() ? field : parent + '.' + field;
}

/// One matrix from a vector in each element of a list, which is empty where an element lacks it.
ArrayEntry stacked_rows(const std::string& file, std::vector<ArrayEntry> rows, std::size_t width) {
  ArrayEntry whole = *std::ranges::find_if(rows, &ArrayEntry::length);
  whole.shape = {rows.size(), width};
  whole.column_major = false;
  whole.load = [file, shape = whole.shape, rows = std::move(rows)] {
    checked_size(shape, file);
    Column cells;
    for (const ArrayEntry& row : rows) {
      const std::size_t end = cells.size() + shape[1];
      const Column elements = row.length() > 0 ? row.load() : Column();
      for (std::size_t i = 0; i < elements.size(); ++i) cells.add_from(elements, i);
      cells.resize(end);
    }
    return cells;
  };
  return whole;
}

class ArrayLister {
 public:
  ArrayLister(const ArrayFile& file, const DataSettings& settings) : file_(file), settings_(settings) {}

  ArrayEntries list() && {
    for (const Stored& variable : file_.variables) add(variable, {.name = variable.name, .path = variable.name}, false);
    if (chosen_.arrays.empty()) return std::move(all_);
    // Their time may lie outside them, as may an array that the job gives a role.
    const bool timeless = std::ranges::none_of(chosen_.arrays, &ArrayEntry::is_time);
    const std::vector<std::string> named = settings_.named_columns();
    std::set<std::string> series{""};
    for (const ArrayEntry& entry : chosen_.arrays) series.insert(entry.series);
    std::ranges::copy_if(all_.arrays, std::back_inserter(chosen_.arrays), [&](const ArrayEntry& entry) {
      const bool outer_time = timeless && entry.is_time() && last_field(entry.name) == entry.name;
      return series.contains(entry.series) && (outer_time || std::ranges::count(named, entry.name) > 0);
    });
    chosen_.selected = true;
    return std::move(chosen_);
  }

 private:
  /// `at` has the names of the place. `chosen` is whether the job names something around it.
  void add(const Stored& stored, ArrayEntry at, bool chosen) {
    if (!chosen && !wanted_.empty()) {
      chosen = (at.name == wanted_ && stored.kind != Kind::numbers) || (at.path == wanted_ && at.path != at.name);
      if (!chosen && stored.kind == Kind::record && fnmatch(wanted_.c_str(), at.path.c_str(), 0) == 0) {
        chosen = true;
        at.series = std::exchange(at.name, {});
      }
    }
    ArrayEntries& entries = chosen ? chosen_ : all_;
    if (stored.kind == Kind::numbers) {
      entries.arrays.push_back({repair_utf8(at.name), at.path, at.series, at.nested, stored.shape, stored.column_major,
                                stored.load, repair_utf8(stored.unit), stored.dates});
    } else if (stored.kind == Kind::other) {
      entries.unreadable.push_back(at.name.empty() ? stored.what
                                                   : fmt::format("{} ({})", in_quotes(at.name), stored.what));
    } else if (stored.kind == Kind::list) {
      add_list(stored, at, chosen);
    } else if (stored.kind == Kind::record) {
      for (const Stored& member : stored.members) {
        const ArrayEntry inner{field_name(at.name, member.name), field_name(at.path, member.name), at.series, true};
        if (member.name != "signals" || !add_simulink_signals(member, inner, chosen)) add(member, inner, chosen);
      }
    }
  }

  /// Simulink's "Structure With Time" has a record for each signal, with its `values` and its `label`.
  bool add_simulink_signals(const Stored& stored, const ArrayEntry& at, bool chosen) {
    const auto signals = stored.kind == Kind::list ? std::span(stored.members) : std::span(&stored, 1);
    if (!std::ranges::all_of(signals, [](const Stored& signal) { return signal.member("values") != nullptr; }))
      return false;
    std::set<std::string> taken;
    for (const Stored& signal : signals) {
      ArrayEntry inner = at;
      const Stored* label = signal.member("label");
      inner.name = label != nullptr && label->kind == Kind::text ? trim(label->load().text(0)) : "";
      if (inner.name.empty() || taken.contains(inner.name))
        inner.name = fmt::format("{}({})", at.name, taken.size() + 1);
      taken.insert(inner.name);
      add(*signal.member("values"), inner, chosen);
    }
    return true;
  }

  void add_list(const Stored& list, const ArrayEntry& at, bool chosen) {
    std::vector<ArrayEntry>& arrays = (chosen ? chosen_ : all_).arrays;
    const std::size_t first = arrays.size();
    std::vector<std::size_t> element_of;  // [entry from the first]
    for (std::size_t i = 0; i < list.members.size(); ++i) {
      ArrayEntry inner = at;
      const bool records = list.members[i].kind == Kind::record;
      inner.path += records ? fmt::format("({})", i + 1) : fmt::format("{{{}}}", i + 1);
      if (list.members.size() > 1) inner.series = field_name(at.series, std::to_string(i + 1));
      add(list.members[i], inner, chosen);
      element_of.resize(arrays.size() - first, i);
    }
    const auto added = std::span(arrays).subspan(first);
    if (list.members.size() < 2 || !are_samples(added)) return;

    std::vector<std::string> names;
    std::map<std::string, std::vector<ArrayEntry>> by_name;
    for (std::size_t i = 0; i < added.size(); ++i) {
      if (added[i].length() == 0) continue;
      std::vector<ArrayEntry>& rows = by_name[added[i].name];
      if (rows.empty()) names.push_back(added[i].name);
      constexpr std::size_t kCellsEach = sizeof(ArrayEntry) / sizeof(double);
      check_table_size(list.members.size() * kCellsEach, names.size(), file_.name);
      rows.resize(list.members.size(), {.shape = {0}});
      rows[element_of[i]] = added[i];
    }
    arrays.resize(first);
    for (const std::string& name : names) {
      const std::size_t width = std::ranges::max(by_name[name], {}, &ArrayEntry::length).length();
      ArrayEntry& whole = arrays.emplace_back(stacked_rows(file_.name, std::move(by_name[name]), width));
      whole.path = whole.name;
      whole.series = at.series;
      if (width > 1) continue;
      whole.shape = list.shape;
      whole.column_major = true;
    }
  }

  /// Whether the elements of a list are the rows of one table: all single numbers; or short, and each with one time;
  /// or vectors for which the job gives two axes.
  bool are_samples(std::span<const ArrayEntry> entries) const {
    std::size_t longest = 0;
    bool one_time = false;
    for (const ArrayEntry& entry : entries) {
      if (entry.length() > 0 && entry.squeezed().size() > 1) return false;
      longest = std::max(longest, entry.length());
      one_time |= entry.length() == 1 && entry.is_time();
    }
    return longest == 1 || (one_time && longest <= kLongestSample) || settings_.axes.size() == 2;
  }

  const ArrayFile& file_;
  const DataSettings& settings_;
  std::string wanted_ = dotted(settings_.array);
  ArrayEntries all_, chosen_;
};

}  // namespace

ArrayShape ArrayEntry::squeezed() const {
  ArrayShape lengths = shape;
  std::erase(lengths, 1);
  return lengths;
}

std::size_t ArrayEntry::length() const {
  return shape.empty() ? 1 : std::ranges::count(shape, 0) > 0 ? 0 : std::ranges::max(shape);
}

bool ArrayEntry::is_time() const { return dates || name_hint(name) == NameHint::time; }

std::string dotted(std::string path) {
  std::ranges::replace(path, '/', '.');
  return path.erase(0, path.find_first_not_of('.'));
}

ArrayEntries list_arrays(const ArrayFile& file, const DataSettings& settings) {
  return ArrayLister(file, settings).list();
}

}  // namespace amore
