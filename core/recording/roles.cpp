#include "core/recording/roles.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <functional>

#include "core/error.hpp"
#include "core/io/encoding.hpp"
#include "core/limits.hpp"
#include "core/names.hpp"
#include "core/recording/inference.hpp"
#include "core/table/vocabulary.hpp"

namespace amore {
namespace {

void check_choice(std::string_view key, const std::string& value, const std::vector<std::string>& choices) {
  if (value.empty() || std::ranges::count(choices, value) > 0) return;
  throw InputError(fmt::format("data.{} is {}; {}", key, in_quotes(value), suggest(value, choices)));
}

class RoleFinder {
 public:
  RoleFinder(Table& table, Roles& roles) : table_(table), roles_(roles) {}

  /// Null for an empty name.
  Column* named(const std::string& name, std::string_view key) {
    if (name.empty()) return nullptr;
    Column* column = find_column(table_, name, key);
    if (column == nullptr) fail(name, key);
    // Known modes may be scored against themselves.
    if (roles_.has(*column) && !(column == roles_.labels && key == "known_modes")) {
      throw InputError(fmt::format("{}: data.{} names the column {}, which already has a role", table_.source(), key,
                                   in_quotes(column->name)));
    }
    spellings_.emplace_back(column, name);
    return column;
  }

  /// A name may also stand for all the columns of an array.
  void add_named(const std::vector<std::string>& names, std::string_view key, std::vector<Column*>& columns) {
    for (const std::string& name : names) {
      if (name.empty()) fail(name, key);
      const std::size_t before = columns.size();
      for (Column& column : table_.columns) {
        if (column.array == name && !roles_.has(column)) columns.push_back(&column);
      }
      if (columns.size() == before) columns.push_back(named(name, key));
    }
  }

  /// So that equations and results use the job's names, however the file spells them.
  void respell() {
    for (const auto& [column, name] : spellings_) column->name = name;
  }

 private:
  [[noreturn]] void fail(const std::string& name, std::string_view key) const {
    std::vector<std::string> names;
    names.reserve(table_.columns.size());
    for (const Column& column : table_.columns) names.push_back(column.name);
    const std::string nearest = nearest_name(name, names);
    std::string message =
        fmt::format("{}: no column {} for data.{}; {}the columns are {}", table_.source(), in_quotes(name), key,
                    nearest.empty() ? "" : "did you mean " + in_quotes(nearest) + "? All ", list_names(names));
    for (const std::string& warning : table_.notes.warnings) message += "\n" + warning;
    throw InputError(message);
  }

  Table& table_;
  Roles& roles_;
  std::vector<std::pair<Column*, std::string>> spellings_;
};

/// In an array, or a table with no header, the job's own names go to the columns in order: the time, if it is named or
/// there is a column to spare, then the states and the inputs.
void name_by_position(Table& table, const DataSettings& settings) {
  const bool has_header =
      table.columns[0].array.empty() && std::ranges::any_of(table.columns, [&](const Column& column) {
        return column.named && column.name != table.file_column;
      });
  if (has_header || settings.states.empty()) return;
  std::vector<std::string> names = settings.states;
  names.insert(names.end(), settings.inputs.begin(), settings.inputs.end());
  if (!settings.time.empty()) names.insert(names.begin(), settings.time);
  std::vector<std::string> used{settings.series, settings.object, settings.labels, settings.known_modes};
  used.insert(used.end(), names.begin(), names.end());

  std::vector<Column*> columns;
  for (Column& column : table.columns) {
    const bool trailing_separator =
        &column == &table.columns.back() && column.spelling(0).empty() && column.spelling(column.size() - 1).empty();
    if (!column.named && !trailing_separator && std::ranges::count(used, column.name) == 0) columns.push_back(&column);
    std::erase_if(names, [&](const std::string& name) { return name == column.name || name == column.array; });
  }
  const std::size_t spare = settings.time.empty() && !settings.dt && columns.size() == names.size() + 1 ? 1 : 0;
  if (columns.size() != names.size() + spare) return;
  for (std::size_t i = 0; i < names.size(); ++i) columns[spare + i]->name = names[i];
}

}  // namespace

Column* find_column(Table& table, const std::string& name, std::string_view key) {
  const std::string folded = fold(name);
  const std::function<bool(const Column&)> tests[] = {
      [&](const Column& column) { return column.name == name; },
      [&](const Column& column) { return fold(column.name) == folded; },
      [&](const Column& column) { return bare_name(column.name) == folded; },
  };
  for (const auto& matches : tests) {
    std::vector<std::string> found;
    for (const Column& column : table.columns) {
      if (matches(column)) found.push_back(column.name);
    }
    if (found.size() == 1) return &*std::ranges::find_if(table.columns, matches);
    if (!found.empty()) {
      throw InputError(
          fmt::format("{}: {} in data.{} could be any of {}", table.source(), in_quotes(name), key, list_names(found)));
    }
  }
  return nullptr;
}

/// From a line of units, or else from the end of a name such as `x (m)`.
std::vector<std::string> units_of(const Roles& roles) {
  std::vector<Column*> columns = roles.variables();
  columns.push_back(roles.time);
  std::vector<std::string> units;
  for (const Column* column : columns) {
    std::string& unit = units.emplace_back(column != nullptr ? column->unit : "");
    if (column == nullptr || !unit.empty()) continue;
    const std::string& name = column->name;
    const std::size_t at = name.find_first_of("([/", 1);
    if (at == name.npos) continue;
    if (name[at] != '/' && is_unit(name.substr(at))) unit = name.substr(at + 1, name.size() - at - 2);
    if (name[at] == '/' && is_unit(name.substr(at + 1))) unit = name.substr(at + 1);
  }
  if (std::ranges::all_of(units, &std::string::empty)) units.clear();
  return units;
}

std::vector<Column*> Roles::keys() const {
  std::vector<Column*> columns{file, series, object, date, time};
  std::erase(columns, nullptr);
  return columns;
}

std::vector<Column*> Roles::variables() const {
  std::vector<Column*> columns = states;
  columns.insert(columns.end(), inputs.begin(), inputs.end());
  return columns;
}

bool Roles::has(const Column& column) const {
  return std::ranges::count(keys(), &column) + std::ranges::count(states, &column) +
                 std::ranges::count(inputs, &column) >
             0 ||
         &column == labels || &column == known_modes;
}

Roles choose_roles(Table& table, const ValueReader& values, const DataSettings& settings) {
  check_choice("repeated_times", settings.repeated_times, {"events", "rounded"});
  check_choice("date_order", settings.date_order, {"dmy", "mdy"});
  if (settings.dt && !settings.time.empty()) throw InputError("data.dt takes the place of data.time; give only one");
  if (settings.dt && !(*settings.dt > 0 && std::isfinite(*settings.dt))) throw InputError("data.dt must be above 0");
  limits::kVariables.check(settings.states.size() + settings.inputs.size(), "the job");

  name_by_position(table, settings);
  Roles roles;
  RoleFinder finder(table, roles);
  roles.file = finder.named(table.file_column, "path");
  if (settings.series != table.file_column || settings.series.empty()) {
    roles.series = finder.named(settings.series.empty() ? table.series_column : settings.series, "series");
  }
  roles.object = finder.named(settings.object.empty() ? table.object_column : settings.object, "object");
  roles.time = finder.named(settings.time.empty() && !settings.dt ? table.time_column : settings.time, "time");
  roles.labels = finder.named(settings.labels, "labels");
  roles.known_modes = finder.named(settings.known_modes, "known_modes");
  finder.add_named(settings.inputs, "inputs", roles.inputs);
  finder.add_named(settings.states, "states", roles.states);

  if (roles.time == nullptr && !settings.dt) infer_time(table, values, settings, roles);
  infer_date(table, values, roles);
  infer_series_and_object(table, values, settings, roles);
  if (roles.states.empty()) infer_states(table, values, settings, roles);
  roles.units = units_of(roles);
  finder.respell();

  for (const Column& column : table.columns) {
    if (roles.has(column) && !column.absent_from.empty()) {
      throw InputError(
          fmt::format("{}: no column {}, which other files have", column.absent_from, in_quotes(column.name)));
    }
  }
  return roles;
}

}  // namespace amore
