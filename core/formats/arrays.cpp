#include "core/formats/arrays.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <array>
#include <map>
#include <optional>
#include <set>

#include "core/error.hpp"
#include "core/formats/entries.hpp"
#include "core/io/encoding.hpp"
#include "core/limits.hpp"
#include "core/names.hpp"
#include "core/table/vocabulary.hpp"

namespace amore {
namespace {

using Entry = ArrayEntry;
using Entries = std::vector<const Entry*>;
using Shape = ArrayShape;

/// An array that is so many times shorter than another holds parameters, not samples.
constexpr std::size_t kShortness = 10;

/// In the order in which a table's rows run through them. An axis of length 1 needs no role.
enum Axis : std::size_t { kSeriesAxis, kObjectAxis, kTimeAxis, kStateAxis, kNoAxis };
using Axes = std::vector<Axis>;
using PerAxis = std::array<std::size_t, kNoAxis + 1>;

std::vector<std::string> axis_names() { return {"series", "object", "time", "state"}; }

std::string shown(const Entry& entry) {
  return fmt::format("{} ({})", in_quotes(entry.name), fmt::join(entry.shape, " x "));
}

std::string listed(const Entries& entries) {
  constexpr std::size_t kMostShown = 24;
  std::vector<std::string> names;
  for (const Entry* entry : std::span(entries).first(std::min(entries.size(), kMostShown)))
    names.push_back(shown(*entry));
  if (entries.size() > kMostShown) names.push_back(fmt::format("and {} more", entries.size() - kMostShown));
  return fmt::format("{}", fmt::join(names, ", "));
}

/// Those that are long enough to hold samples.
Entries sampled(Entries entries) {
  std::size_t longest = 0;
  for (const Entry* entry : entries) longest = std::max(longest, entry->length());
  std::erase_if(entries,
                [&](const Entry* entry) { return entry->length() < 2 || kShortness * entry->length() < longest; });
  return entries;
}

/// The array whose axes the table has, and whether all that go with it are columns under their own names.
struct MainArray {
  const Entry* entry = nullptr;
  bool with_all = false;
};

MainArray main_array(const std::string& file, const Entries& entries, const DataSettings& settings) {
  const auto find = [&](const std::string& name) -> const Entry* {
    const auto found =
        std::ranges::find_if(entries, [&](const Entry* entry) { return !name.empty() && entry->name == name; });
    return found == entries.end() ? nullptr : *found;
  };
  if (const Entry* named = find(settings.array)) return {named};
  Entries vectors, blocks;
  for (const Entry* entry : sampled(entries)) {
    if (entry->name != settings.time && entry->name != settings.labels)
      (entry->squeezed().size() == 1 ? vectors : blocks).push_back(entry);
  }
  // Beside their time, the matrices of a struct or a group are signals of several channels. So are several anywhere.
  const auto clock = std::ranges::find_if(entries, [&](const Entry* entry) {
    return entry->squeezed().size() == 1 && (entry->is_time() || entry->name == settings.time);
  });
  const auto along_clock = [&](const Entry* entry) {
    return entry->squeezed().size() <= 2 && entry->length() == (*clock)->length();
  };
  if (clock != entries.end() && !blocks.empty() && settings.axes.empty() && (blocks.size() > 1 || blocks[0]->nested) &&
      std::ranges::all_of(blocks, along_clock) && std::ranges::all_of(vectors, along_clock)) {
    return {blocks[0], true};
  }
  if (const Entry* named = settings.states.empty() ? nullptr : find(settings.states[0]))
    return {named, named->squeezed().size() == 1};
  if (blocks.size() == 1) return {blocks[0]};
  const auto alike = [&](const Entry* entry) { return entry->length() == vectors[0]->length(); };
  if (blocks.empty() && !vectors.empty() && std::ranges::all_of(vectors, alike)) return {vectors[0], true};
  throw InputError(
      fmt::format("{}: set data.array to the array, struct or group that holds the states. The arrays are {}", file,
                  listed(entries)));
}

Axes main_axes(const std::string& file, const Entry& main, const DataSettings& settings) {
  Axes stated;
  const std::vector<std::string> names = axis_names();
  for (const std::string& name : settings.axes) {
    const auto axis = static_cast<Axis>(std::ranges::find(names, lower_case(name)) - names.begin());
    if (axis == kNoAxis)
      throw InputError(fmt::format("data.axes: no axis {}; {}", in_quotes(name), suggest(name, names)));
    if (std::ranges::count(stated, axis) > 0)
      throw InputError(fmt::format("data.axes: {} comes twice", in_quotes(name)));
    stated.push_back(axis);
  }
  const Shape shape = main.squeezed();
  if (settings.axes.empty() && shape.size() == 1) stated = {kTimeAxis};
  if (settings.axes.empty() && shape.size() == 2)
    stated = shape[0] >= shape[1] ? Axes{kTimeAxis, kStateAxis} : Axes{kStateAxis, kTimeAxis};
  if (std::ranges::count(stated, kTimeAxis) == 0 ||
      (stated.size() != shape.size() && stated.size() != main.shape.size())) {
    throw InputError(fmt::format(
        "{}: set data.axes to the {} axes of {} in order: \"time\", and any of \"state\", \"series\" and \"object\"",
        file, main.shape.size(), shown(main)));
  }
  for (std::size_t i = 0; stated.size() < main.shape.size(); ++i) {
    if (main.shape[i] == 1) stated.insert(stated.begin() + i, kNoAxis);
  }
  return stated;
}

/// The axes of an array that goes with the main one, if its shape allows.
std::optional<Axes> companion_axes(const Entry& entry, const Axes& main, const PerAxis& lengths) {
  const Shape& shape = entry.shape;
  const auto fits = [&](std::size_t i) {
    return shape[i] == 1 || shape[i] == lengths[main[i]] || main[i] == kStateAxis;
  };
  const bool along_time = entry.squeezed() == Shape{lengths[kTimeAxis]};
  bool same_axes = shape.size() == main.size() && !along_time;
  for (std::size_t i = 0; same_axes && i < shape.size(); ++i) same_axes = fits(i);
  if (same_axes) return main;

  Axes axes(shape.size(), kNoAxis);
  // In a single series, a matrix may lie either way round.
  const auto time = std::ranges::find(shape, lengths[kTimeAxis]);
  if (lengths[kSeriesAxis] * lengths[kObjectAxis] == 1 && entry.squeezed().size() == 2 && time != shape.end()) {
    for (std::size_t i = 0; i < shape.size(); ++i) axes[i] = shape[i] > 1 ? kStateAxis : kNoAxis;
    axes[time - shape.begin()] = kTimeAxis;
    return axes;
  }
  auto next = main.begin();
  for (std::size_t i = 0; i < shape.size(); ++i) {
    if (shape[i] == 1) continue;
    next = std::find_if(next, main.end(), [&](Axis axis) {
      return along_time ? axis == kTimeAxis : axis != kStateAxis && lengths[axis] == shape[i];
    });
    if (next == main.end()) return std::nullopt;
    axes[i] = *next++;
  }
  return axes;
}

/// Adds a column for each index along the array's state axis, called `stem` and a number if there are several.
void add_columns(const Entry& entry, const Axes& axes, const PerAxis& lengths, const std::string& stem, Table& table) {
  PerAxis strides{};
  std::size_t width = 1;
  for (std::size_t n = 0, stride = 1; n < axes.size(); ++n) {
    const std::size_t i = entry.column_major ? n : axes.size() - 1 - n;
    if (entry.shape[i] > 1) strides[axes[i]] = stride;
    if (axes[i] == kStateAxis) width = entry.shape[i];
    stride *= entry.shape[i];
  }
  const std::string subject = table.source() + ": " + shown(entry);
  limits::kColumns.check(width, subject, "Check data.axes");
  check_table_size(lengths[kSeriesAxis] * lengths[kObjectAxis] * lengths[kTimeAxis], table.columns.size() + width,
                   table.source());
  const Column cells = entry.load();
  if (cells.size() == 0 || cells.size() != checked_size(entry.shape, subject))
    throw InputError(subject + " is empty or damaged");
  for (std::size_t state = 0; state < width; ++state) {
    Column& column = table.columns.emplace_back(width > 1 ? stem + std::to_string(state + 1) : entry.name);
    column.unit = entry.unit;
    column.named = width == 1;
    if (width > 1) column.array = entry.name;
    for (std::size_t series = 0; series < lengths[kSeriesAxis]; ++series) {
      for (std::size_t object = 0; object < lengths[kObjectAxis]; ++object) {
        std::size_t at = series * strides[kSeriesAxis] + object * strides[kObjectAxis] + state * strides[kStateAxis];
        for (std::size_t row = 0; row < lengths[kTimeAxis]; ++row, at += strides[kTimeAxis]) column.add_from(cells, at);
      }
    }
  }
}

/// Numbers the series or the objects, which each last for `run` rows.
std::string add_index_column(Axis axis, std::size_t length, std::size_t run, Table& table) {
  if (length == 1) return {};
  std::vector<double> indices(table.rows());
  for (std::size_t row = 0; row < indices.size(); ++row) indices[row] = static_cast<double>(row / run % length);
  return table.columns.emplace_back(axis_names()[axis], std::move(indices)).name;
}

/// Adds the names of the arrays that it reads to `used`.
Table joined_arrays(const std::string& file, const Entries& entries, const DataSettings& settings,
                    std::set<std::string>& used) {
  const MainArray chosen = main_array(file, entries, settings);
  const Entry& main = *chosen.entry;
  if (checked_size(main.shape, file + ": " + shown(main)) == 0)
    throw InputError(fmt::format("{}: {} is empty", file, shown(main)));
  const Axes axes = main_axes(file, main, settings);
  PerAxis lengths{1, 1, 1, 1, 1};
  std::vector<std::string> roles;
  for (std::size_t i = 0; i < axes.size(); ++i) {
    lengths[axes[i]] = main.shape[i];
    if (axes[i] != kNoAxis) roles.push_back(axis_names()[axes[i]]);
  }
  Table table{.files = {file}, .origins = {{}}};
  table.notes.facts.push_back(chosen.with_all
                                  ? fmt::format("Format: the arrays of {} samples, as columns", main.length())
                                  : fmt::format("Format: the array {} as {}", shown(main), fmt::join(roles, " x ")));
  add_columns(main, axes, lengths, chosen.with_all ? main.name : "x", table);
  used.insert(main.name);

  const std::vector<std::string> named = settings.named_columns();
  for (const Entry* entry : entries) {
    const bool wanted = std::ranges::count(named, entry->name) > 0;
    // Beside a lone block of states, only a time or a series comes unasked.
    const bool welcome =
        entry->length() > 1 && (chosen.with_all ? entry->length() == main.length()
                                                : entry->is_time() || name_hint(entry->name) == NameHint::series);
    if (entry == &main || !(wanted || welcome)) continue;
    if (const auto found = companion_axes(*entry, axes, lengths)) {
      add_columns(*entry, *found, lengths, entry->name, table);
      used.insert(entry->name);
    } else if (wanted) {
      throw InputError(fmt::format("{}: the shape of {} does not go with that of {}, read as {}; check data.axes", file,
                                   shown(*entry), shown(main), fmt::join(roles, " x ")));
    }
  }
  table.series_column =
      add_index_column(kSeriesAxis, lengths[kSeriesAxis], lengths[kObjectAxis] * lengths[kTimeAxis], table);
  table.object_column = add_index_column(kObjectAxis, lengths[kObjectAxis], lengths[kTimeAxis], table);
  return table;
}

/// Whether the states are in the elements of lists: the job names none outside them, and they hold the most.
bool states_in_lists(const Entries& entries, const DataSettings& settings) {
  double excess = 0;
  for (const Entry* entry : entries) {
    const bool named = entry->name == settings.array || (!settings.states.empty() && entry->name == settings.states[0]);
    if (named) return !entry->series.empty();
    double size = entry->series.empty() ? -1 : 1;
    for (const std::size_t length : entry->shape) size *= static_cast<double>(length);
    excess += size;
  }
  return excess > 0;
}

/// A series from each element of the lists, with the arrays outside them that all share.
Table joined_elements(const std::string& file, const Entries& entries, const DataSettings& settings,
                      std::set<std::string>& used) {
  Entries shared;
  std::vector<std::string> order, empty;
  std::map<std::string, Entries> elements;
  const std::vector<std::string> named = settings.named_columns();
  for (const Entry* entry : entries) {
    if (entry->series.empty() && (entry->is_time() || std::ranges::count(named, entry->name) > 0))
      shared.push_back(entry);
    if (entry->series.empty()) continue;
    if (!elements.contains(entry->series)) order.push_back(entry->series);
    elements[entry->series].push_back(entry);
  }
  Table whole;
  Column series("series");
  for (const std::string& label : order) {
    Entries& own = elements[label];
    if (sampled(own).empty()) {
      empty.push_back(own[0]->path);
      continue;
    }
    own.insert(own.end(), shared.begin(), shared.end());
    Table part = joined_arrays(file, own, settings, used);
    if (!part.series_column.empty())
      throw InputError(fmt::format("{}: {} holds several series itself; name one such element in data.array", file,
                                   in_quotes(own[0]->path)));
    check_table_size(whole.rows() + part.rows(), std::max(whole.columns.size(), part.columns.size()), file);
    for (std::size_t row = 0; row < part.rows(); ++row) series.add_text(repair_utf8(label));
    if (whole.files.empty()) {
      whole = std::move(part);
    } else {
      whole.append(part);
    }
  }
  if (whole.files.empty()) throw InputError(file + ": no array of real numbers");
  whole.notes.facts.back() += ", in the first element; each element is a series";
  if (whole.columns.size() == 1 && order.size() > 1) {
    whole.notes.warnings.push_back(fmt::format(
        "{}: each vector of {} was read as a series; if they are the states of one, set data.axes to state,time", file,
        in_quotes(whole.columns[0].name)));
  }
  if (!empty.empty())
    whole.notes.warnings.push_back(
        fmt::format("{}: left out the elements with no samples: {}", file, list_names(empty)));
  whole.series_column = whole.add_column(std::move(series));
  return whole;
}

}  // namespace

Table array_table(const ArrayFile& file, const DataSettings& settings) {
  const ArrayEntries listing = list_arrays(file, settings);
  Entries entries;
  std::vector<std::string> names;
  for (const Entry& entry : listing.arrays) {
    entries.push_back(&entry);
    if (entry.length() > 1) names.push_back(entry.name);
  }
  const std::set<std::string> distinct(listing.unreadable.begin(), listing.unreadable.end());
  const std::string unreadable = fmt::format("{}", fmt::join(distinct, ", "));
  const std::string because = unreadable.empty() ? "" : ". These cannot be read: " + unreadable;
  if (names.empty()) throw InputError(file.name + ": no array of real numbers" + because);
  DataSettings own = settings;
  if (!listing.selected) own.array = dotted(settings.array);
  if (!listing.selected && !own.array.empty() && std::ranges::count(listing.arrays, own.array, &Entry::name) == 0) {
    throw InputError(
        fmt::format("{}: no array {}; {}{}", file.name, in_quotes(own.array), suggest(own.array, names), because));
  }

  std::set<std::string> used;
  const bool in_lists = states_in_lists(entries, own);
  Entries outside = entries;
  std::erase_if(outside, [](const Entry* entry) { return !entry->series.empty(); });
  Table table =
      in_lists ? joined_elements(file.name, entries, own, used) : joined_arrays(file.name, outside, own, used);

  // What may have held samples is worth a warning, unless the job chose.
  const bool chosen = !settings.array.empty() || !settings.states.empty();
  const auto tell = [&](bool doubtful, const std::string& what) {
    if (doubtful && !chosen) return table.notes.warnings.push_back(fmt::format("{}: left out {}", file.name, what));
    table.notes.facts.push_back("Not read: " + what);
  };
  std::erase_if(entries, [&](const Entry* entry) { return !used.insert(entry->name).second; });
  if (!entries.empty()) {
    tell(std::ranges::any_of(
             entries,
             [&](const Entry* entry) { return entry->length() > 1 && kShortness * entry->length() >= table.rows(); }),
         listed(entries) + "; data.array, data.states or data.inputs can name an array");
  }
  if (!unreadable.empty()) tell(true, unreadable);
  return table;
}

}  // namespace amore
