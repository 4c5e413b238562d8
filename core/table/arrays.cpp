#include "core/table/arrays.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <optional>

#include "core/error.hpp"
#include "core/io/encoding.hpp"
#include "core/limits.hpp"
#include "core/names.hpp"
#include "core/table/vocabulary.hpp"

namespace amore {
namespace {

using Entry = ArrayFile::Entry;
using Shape = std::vector<std::size_t>;

/// In the order in which a table's rows run through them. An axis of length 1 needs no role.
enum Axis : std::size_t { kSeriesAxis, kObjectAxis, kTimeAxis, kStateAxis, kNoAxis };
using Axes = std::vector<Axis>;
using PerAxis = std::array<std::size_t, kNoAxis + 1>;

std::vector<std::string> axis_names() { return {"series", "object", "time", "state"}; }

std::string shown(const Entry& entry) {
  return fmt::format("{} ({})", in_quotes(entry.name), fmt::join(entry.shape, " x "));
}

Shape squeezed(Shape shape) {
  std::erase(shape, 1);
  return shape;
}

const Entry* find_entry(const ArrayFile& file, const std::string& name) {
  const auto found = std::ranges::find(file.entries, name, &Entry::name);
  return found == file.entries.end() ? nullptr : &*found;
}

const Entry& main_entry(const ArrayFile& file, const DataSettings& settings) {
  if (const Entry* named =
          find_entry(file, settings.array.empty() && !settings.states.empty() ? settings.states[0] : settings.array)) {
    return *named;
  }
  std::vector<const Entry*> vectors, blocks;
  std::vector<std::string> names, listing;
  for (const Entry& entry : file.entries) {
    const std::size_t rank = squeezed(entry.shape).size();
    if (rank == 0 || std::ranges::count(entry.shape, 0) > 0) continue;
    names.push_back(entry.name);
    listing.push_back(shown(entry));
    if (entry.name != settings.time && entry.name != settings.labels) (rank == 1 ? vectors : blocks).push_back(&entry);
  }
  if (names.empty()) throw InputError(file.name + ": no array of real numbers");
  if (!settings.array.empty()) {
    throw InputError(
        fmt::format("{}: no array {}; {}", file.name, in_quotes(settings.array), suggest(settings.array, names)));
  }
  if (blocks.size() == 1) return *blocks[0];
  const auto alike = [&](const Entry* entry) { return squeezed(entry->shape) == squeezed(vectors[0]->shape); };
  if (blocks.empty() && !vectors.empty() && std::ranges::all_of(vectors, alike)) return *vectors[0];
  throw InputError(fmt::format("{}: set data.array to the array that holds the states, one of {}", file.name,
                               fmt::join(listing, ", ")));
}

Axes main_axes(const ArrayFile& file, const Entry& main, const DataSettings& settings) {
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
  const Shape shape = squeezed(main.shape);
  if (settings.axes.empty() && shape.size() == 1) stated = {kTimeAxis};
  if (settings.axes.empty() && shape.size() == 2)
    stated = shape[0] >= shape[1] ? Axes{kTimeAxis, kStateAxis} : Axes{kStateAxis, kTimeAxis};
  if (std::ranges::count(stated, kTimeAxis) == 0 ||
      (stated.size() != shape.size() && stated.size() != main.shape.size())) {
    throw InputError(fmt::format(
        "{}: set data.axes to the {} axes of {} in order: \"time\", and any of \"state\", \"series\" and \"object\"",
        file.name, main.shape.size(), shown(main)));
  }
  for (std::size_t i = 0; stated.size() < main.shape.size(); ++i) {
    if (main.shape[i] == 1) stated.insert(stated.begin() + i, kNoAxis);
  }
  return stated;
}

/// The axes of an array that goes with the main one, if its shape allows.
std::optional<Axes> companion_axes(const Shape& shape, const Axes& main, const PerAxis& lengths) {
  const auto fits = [&](std::size_t i) {
    return shape[i] == 1 || shape[i] == lengths[main[i]] || main[i] == kStateAxis;
  };
  const bool along_time = squeezed(shape) == Shape{lengths[kTimeAxis]};
  bool same_axes = shape.size() == main.size() && !along_time;
  for (std::size_t i = 0; same_axes && i < shape.size(); ++i) same_axes = fits(i);
  if (same_axes) return main;

  Axes axes(shape.size(), kNoAxis);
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
  const Array array = entry.load();
  if (array.shape != entry.shape) throw InputError(fmt::format("{}: {} is damaged", table.source(), shown(entry)));
  PerAxis strides{};
  std::size_t width = 1;
  for (std::size_t n = 0, stride = 1; n < axes.size(); ++n) {
    const std::size_t i = array.column_major ? n : axes.size() - 1 - n;
    if (array.shape[i] > 1) strides[axes[i]] = stride;
    if (axes[i] == kStateAxis) width = array.shape[i];
    stride *= array.shape[i];
  }
  limits::kColumns.check(width, table.source() + ": " + shown(entry), "Check data.axes");
  for (std::size_t state = 0; state < width; ++state) {
    Column& column = table.columns.emplace_back(repair_utf8(width > 1 ? stem + std::to_string(state + 1) : entry.name));
    column.named = width == 1;
    if (width > 1) column.array = entry.name;
    for (std::size_t series = 0; series < lengths[kSeriesAxis]; ++series) {
      for (std::size_t object = 0; object < lengths[kObjectAxis]; ++object) {
        std::size_t at = series * strides[kSeriesAxis] + object * strides[kObjectAxis] + state * strides[kStateAxis];
        for (std::size_t row = 0; row < lengths[kTimeAxis]; ++row, at += strides[kTimeAxis]) {
          array.integers.empty() ? column.add(array.numbers[at]) : column.add_integer(array.integers[at]);
        }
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

}  // namespace

std::size_t checked_size(const Shape& shape, const std::string& subject) {
  double size = 1;
  for (const std::size_t length : shape) size *= static_cast<double>(length);
  limits::kUnpackedBytes.check(size * sizeof(double), subject);
  return static_cast<std::size_t>(size);
}

Table array_table(const ArrayFile& file, const DataSettings& settings) {
  const Entry& main = main_entry(file, settings);
  if (checked_size(main.shape, file.name + ": " + shown(main)) == 0)
    throw InputError(fmt::format("{}: {} is empty", file.name, shown(main)));
  const Axes axes = main_axes(file, main, settings);
  PerAxis lengths{1, 1, 1, 1, 1};
  std::vector<std::string> roles;
  for (std::size_t i = 0; i < axes.size(); ++i) {
    lengths[axes[i]] = main.shape[i];
    if (axes[i] != kNoAxis) roles.push_back(axis_names()[axes[i]]);
  }
  Table table{.files = {file.name}, .origins = {{}}};
  table.notes.facts.push_back(fmt::format("Format: the array {} as {}", shown(main), fmt::join(roles, " x ")));
  add_columns(main, axes, lengths, "x", table);

  std::vector<std::string> named{settings.time, settings.series, settings.object, settings.labels,
                                 settings.known_modes};
  named.insert(named.end(), settings.states.begin(), settings.states.end());
  named.insert(named.end(), settings.inputs.begin(), settings.inputs.end());
  for (const Entry& entry : file.entries) {
    const bool wanted = std::ranges::count(named, entry.name) > 0;
    // In a file of vectors, each is a column. Beside a block of states, only a time or a series comes unasked.
    const bool welcome =
        (settings.array.empty() && squeezed(main.shape).size() == 1 && squeezed(entry.shape) == squeezed(main.shape)) ||
        (!squeezed(entry.shape).empty() &&
         (name_hint(entry.name) == NameHint::time || name_hint(entry.name) == NameHint::series));
    if (&entry == &main || !(wanted || welcome)) continue;
    if (const auto found = companion_axes(entry.shape, axes, lengths)) {
      add_columns(entry, *found, lengths, entry.name, table);
    } else if (wanted) {
      throw InputError(fmt::format("{}: the shape of {} does not go with that of {}, read as {}; check data.axes",
                                   file.name, shown(entry), shown(main), fmt::join(roles, " x ")));
    }
  }
  table.series_column =
      add_index_column(kSeriesAxis, lengths[kSeriesAxis], lengths[kObjectAxis] * lengths[kTimeAxis], table);
  table.object_column = add_index_column(kObjectAxis, lengths[kObjectAxis], lengths[kTimeAxis], table);
  return table;
}

}  // namespace amore
