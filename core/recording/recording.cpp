#include "core/recording/recording.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <tuple>
#include <utility>

#include "core/error.hpp"
#include "core/formats/read.hpp"
#include "core/limits.hpp"
#include "core/names.hpp"
#include "core/recording/arrangement.hpp"
#include "core/recording/rounding.hpp"
#include "core/recording/signals.hpp"
#include "core/table/cells.hpp"

namespace amore {
namespace {

std::string counted(std::size_t count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

std::string name_of(const Column* column) { return column == nullptr ? "" : column->name; }

std::string names_with_units(const std::vector<Column*>& columns) {
  std::vector<std::string> names;
  names.reserve(columns.size());
  for (const Column* column : columns)
    names.push_back(in_quotes(column->name) + (column->unit.empty() ? "" : " in " + column->unit));
  return fmt::format("{}", fmt::join(names, ", "));
}

void check_table(const Table& table) {
  if (table.rows() == 0) throw InputError(table.source() + ": no rows of data");
  limits::kRows.check(table.rows(), table.source());
  for (const Column& column : table.columns) {
    if (column.size() == table.rows()) continue;
    throw InputError(fmt::format("{}: column {} has {} rows, but {} has {}", table.source(), in_quotes(column.name),
                                 column.size(), in_quotes(table.columns[0].name), table.rows()));
  }
}

void fill_values(const Table& table, const Roles& roles, const ValueReader& values, const Arrangement& rows,
                 Recording& recording) {
  const std::vector<Column*> columns = roles.variables();
  Dataset& data = recording.data;
  for (const Column* column : roles.states) data.states.push_back(column->name);
  for (const Column* column : roles.inputs) data.inputs.push_back(column->name);
  data.units = roles.units;
  data.values = Matrix(table.rows(), columns.size());
  recording.data_row.resize(table.rows());
  std::vector<std::size_t> empty(columns.size());
  for (std::uint32_t row = 0; row < table.rows(); ++row) {
    const std::size_t input_row = rows.input_row[row];
    recording.data_row[input_row] = row;
    for (std::size_t v = 0; v < columns.size(); ++v) {
      const double value = values.value(*columns[v], input_row);
      empty[v] += std::isnan(value);
      data.values(row, v) = rows.unplaced[input_row] ? kEmptyCell : value;
    }
  }
  for (std::size_t v = 0; v < columns.size(); ++v) {
    if (empty[v] == table.rows())
      throw InputError(fmt::format("{}: column {} is empty", table.source(), in_quotes(columns[v]->name)));
    recording.empty_cells += empty[v];
  }
  const std::size_t unplaced = std::count(rows.unplaced.begin(), rows.unplaced.end(), true);
  if (unplaced == table.rows()) throw InputError(table.source() + ": every row lacks its time, series or object");
  if (unplaced > 0) {
    const std::size_t first = std::find(rows.unplaced.begin(), rows.unplaced.end(), true) - rows.unplaced.begin();
    recording.notes.warnings.push_back(
        fmt::format("{}: no time, series or object, so the row's values are not used ({} in all)", table.place(first),
                    counted(unplaced, "row")));
  }
}

struct Classes {
  std::vector<int> of_row;  ///< [data row], -1 for none.
  std::vector<std::string> names;
};

/// A column's values in order, numbers before text.
Classes read_classes(const Table& table, const Column& column, const ValueReader& values, const Arrangement& rows,
                     bool negative_is_unknown) {
  constexpr std::size_t kMostClasses = 1000;
  Identities identities(column);
  Classes classes;
  for (const std::uint32_t row : rows.input_row) {
    // "none" is as likely to be the name of a mode.
    const bool unknown = (values.missing(column, row) && lower_case(column.text(row)) != "none") ||
                         (negative_is_unknown && column.number(row) < 0);
    classes.of_row.push_back(unknown ? -1 : static_cast<int>(identities.of(row)));
    if (identities.names().size() > kMostClasses) {
      throw InputError(fmt::format("{}: column {} has over {} different values, so it cannot hold modes",
                                   table.source(), in_quotes(column.name), kMostClasses));
    }
  }
  classes.names = identities.names();
  std::ranges::sort(classes.names, {}, [](const std::string& name) {
    const auto number = parse_number(name);
    return std::tuple(!number, number ? number->value : 0, name);
  });
  std::vector<int> rank;
  for (const std::string& name : identities.names())
    rank.push_back(static_cast<int>(std::ranges::find(classes.names, name) - classes.names.begin()));
  for (int& index : classes.of_row) index = index < 0 ? -1 : rank[index];
  return classes;
}

void read_modes(const Table& table, const Roles& roles, const ValueReader& values, const Arrangement& rows,
                Recording& recording) {
  if (roles.labels != nullptr) {
    Classes labels = read_classes(table, *roles.labels, values, rows, false);
    recording.labels = std::move(labels.of_row);
    recording.label_names = std::move(labels.names);
    recording.meaning += fmt::format("labels {}\n", fmt::join(recording.label_names, ", "));
    recording.notes.facts.push_back(fmt::format("Labels, for scoring only: {}, with {}", in_quotes(roles.labels->name),
                                                list_names(recording.label_names)));
  }
  if (roles.known_modes != nullptr) {
    Classes known = read_classes(table, *roles.known_modes, values, rows, true);
    limits::kModes.check(known.names.size(),
                         fmt::format("{}: column {}", table.source(), in_quotes(roles.known_modes->name)));
    recording.data.known_modes = std::move(known.of_row);
    recording.meaning += fmt::format("known modes {}\n", fmt::join(known.names, ", "));
    recording.notes.facts.push_back(fmt::format("Known modes: {}, where modes 0, 1, ... are {}",
                                                in_quotes(roles.known_modes->name), list_names(known.names)));
  }
}

void settle_repeated_times(const Table& table, const DataSettings& settings, Recording& recording) {
  Dataset& data = recording.data;
  std::size_t repeats = 0;
  for (const Series& series : data.series) {
    for (std::size_t row = series.begin + 1; row < series.end(); ++row)
      repeats += data.time[row] == data.time[row - 1] && data.complete(row) && data.complete(row - 1);
  }
  if (repeats == 0) return;
  if (repeats == data.rows() - data.series.size() && repeats > 1) {
    throw InputError(fmt::format("{}: the time in column {} never advances; check data.time and data.series",
                                 table.source(), in_quotes(recording.time_column)));
  }
  const bool rounded =
      settings.repeated_times.empty() ? stamps_look_rounded(data) : settings.repeated_times == "rounded";
  recording.notes.facts.push_back(
      fmt::format("Repeated times: {}, taken as {}", repeats, rounded ? "rounded and spread evenly" : "events"));
  if (rounded) recording.meaning += "rounded times\n";
  if (rounded) spread_rounded_stamps(data);
  if (rounded && settings.repeated_times.empty()) {
    recording.notes.warnings.push_back(table.source() +
                                       ": the times seem rounded, so they were spread evenly; if repeats are events, "
                                       "set data.repeated_times to \"events\"");
  }
}

Recording assemble(Table table, const DataSettings& settings) {
  std::string meaning;  // Before the columns take the job's spelling.
  for (const Column& column : table.columns) meaning += column.name + " in " + column.unit + '\n';
  const ValueReader values(table, settings);
  const Roles roles = choose_roles(table, values, settings);
  Recording recording{.time_column = name_of(roles.time),
                      .series_column = name_of(roles.series),
                      .object_column = name_of(roles.object),
                      .meaning = std::move(meaning),
                      .notes = table.notes};
  std::vector<std::string>& facts = recording.notes.facts;

  for (const auto& used : {roles.keys(), roles.variables()}) recording.meaning += names_with_units(used) + '\n';

  Arrangement rows = arrange_rows(table, roles, values, settings, recording.notes);
  if (roles.series != nullptr) facts.push_back("Series: " + in_quotes(roles.series->name));
  if (roles.object != nullptr) facts.push_back("Objects: " + in_quotes(roles.object->name));
  facts.push_back("States: " + names_with_units(roles.states));
  if (!roles.inputs.empty()) facts.push_back("Inputs: " + names_with_units(roles.inputs));
  warn_of_signals(table, roles, values, settings, recording.notes);
  fill_values(table, roles, values, rows, recording);
  read_modes(table, roles, values, rows, recording);
  if (!roles.left_out.empty()) facts.push_back(fmt::format("Left out: {}", fmt::join(roles.left_out, ", ")));

  recording.data.time = std::move(rows.time);
  if (!recording.time_column.empty()) recording.data.clock = recording.time_column;
  recording.data.series = std::move(rows.series);
  settle_repeated_times(table, settings, recording);
  if (recording.empty_cells > 0)
    facts.push_back(fmt::format("Empty cells: {}; the steps that they touch are skipped", recording.empty_cells));
  facts.insert(facts.begin(), fmt::format("Read {} in {} series from {}", counted(table.rows(), "row"),
                                          recording.data.series.size(), table.source()));
  for (Column* key : roles.keys()) recording.keys.push_back(std::move(*key));
  return recording;
}

}  // namespace

void Recording::write_key_names(CsvWriter& csv) const {
  for (const Column& key : keys) csv.text(key.name);
}

void Recording::write_keys(CsvWriter& csv, std::size_t input_row) const {
  for (const Column& key : keys) {
    const std::string_view text = key.text(input_row);
    text.empty() ? csv.number(key.number(input_row)) : csv.text(text);
  }
}

Recording read_recording(const DataSettings& settings, const Communicator& comm) {
  Table table = read_tables(settings, comm);
  check_table(table);
  return assemble(spread_signals(std::move(table), settings), settings);
}

Recording make_recording(Table table, const DataSettings& settings) {
  check_table(table);
  return assemble(settings.signal.empty() ? std::move(table) : spread_signals(std::move(table), settings), settings);
}

std::vector<Column> plain_columns(const Recording& recording) {
  const Dataset& data = recording.data;
  Table table{.columns = {Column("series"), Column("object"), Column("t", data.time)}};
  for (std::size_t s = 0, object = 0; s < data.series.size(); ++s) {
    object = s > 0 && data.series[s].scene == data.series[s - 1].scene ? object + 1 : 0;
    for (std::size_t i = 0; i < data.series[s].length; ++i) {
      table.columns[0].add(static_cast<double>(data.series[s].scene));
      table.columns[1].add(static_cast<double>(object));
    }
  }
  if (data.series.back().scene + 1 == data.series.size()) table.columns.erase(table.columns.begin() + 1);
  for (std::size_t v = 0; const std::string& name : data.variables()) {
    Column column(name);
    for (std::size_t row = 0; row < data.rows(); ++row) column.add(data.values(row, v));
    table.add_column(std::move(column));
    ++v;
  }
  if (!data.known_modes.empty())
    table.add_column(Column("known_mode", {data.known_modes.begin(), data.known_modes.end()}));
  return std::move(table.columns);
}

std::string describe(const Recording& recording) {
  const Dataset& data = recording.data;
  std::string text = fmt::format("{}\n\n", fmt::join(recording.notes.facts, "\n"));

  const auto [shortest, longest] = std::ranges::minmax(data.series, {}, &Series::length);
  text += fmt::format("Rows in a series: {} to {}\n", shortest.length, longest.length);
  std::vector<double> steps;
  for (const Series& series : data.series) {
    for (std::size_t row = series.begin + 1; row < series.end(); ++row) {
      if (data.has_step(row)) steps.push_back(data.time[row] - data.time[row - 1]);
    }
  }
  text += fmt::format("Usable steps: {}", steps.size());
  if (!steps.empty()) {
    std::ranges::nth_element(steps, steps.begin() + std::ssize(steps) / 2);
    text += fmt::format(", from {:.6g} to {:.6g} long, with median {:.6g}", std::ranges::min(steps),
                        std::ranges::max(steps), steps[steps.size() / 2]);
  }

  text += fmt::format("\n\n{:>13} {:>13} {:>13} {:>13} {:>9}\n", "first", "least", "mean", "greatest", "empty");
  const auto add_line = [&](const std::string& name, auto value_at) {
    double least = kEmptyCell, greatest = kEmptyCell, sum = 0;
    std::size_t known = 0;
    for (std::size_t row = 0; row < data.rows(); ++row) {
      const double value = value_at(row);
      if (std::isnan(value)) continue;
      least = std::fmin(least, value);
      greatest = std::fmax(greatest, value);
      sum += value;
      ++known;
    }
    text += fmt::format("{:13.7g} {:13.7g} {:13.7g} {:13.7g} {:9}  {}\n", value_at(0), least,
                        sum / static_cast<double>(known), greatest, data.rows() - known, name);
  };
  add_line("time", [&](std::size_t row) { return data.time[row]; });
  for (std::size_t v = 0; const std::string& name : data.variables()) {
    add_line(in_quotes(name), [&](std::size_t row) { return data.values(row, v); });
    ++v;
  }
  return text;
}

}  // namespace amore
