// A result file is a MATLAB file of these matrices, all transposed if the fourth row of Aclass says "binTrans":
//   name, description   a row of characters for each variable
//   dataInfo            for each variable, its matrix and its column there; a negative column stands for the negation
//   data_1, data_2      the constants; and a row for each time, with the time first
// Version 1.0 has only `names` and `data`.
#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <set>

#include "core/error.hpp"
#include "core/formats/arrays.hpp"
#include "core/io/encoding.hpp"
#include "core/names.hpp"
#include "core/table/vocabulary.hpp"

namespace amore {
namespace {

/// A matrix of the file, as it was before it was transposed.
class ResultMatrix {
 public:
  /// Empty if the file lacks it.
  ResultMatrix(const ArrayFile& file, std::string_view name, Stored::Kind kind, bool transposed)
      : transposed_(transposed) {
    const auto stored = std::ranges::find(file.variables, name, &Stored::name);
    if (stored == file.variables.end() || stored->kind != kind || stored->shape.size() != 2) return;
    cells_ = stored->load();
    const std::size_t size = kind == Stored::Kind::text ? cells_.text(0).size() : cells_.size();
    if (size == 0 || size != checked_size(stored->shape, file.name)) return;
    rows = stored->shape[transposed ? 1 : 0];
    columns = stored->shape[transposed ? 0 : 1];
  }

  double number(std::size_t row, std::size_t column) const { return cells_.number(index(row, column)); }
  std::string line(std::size_t row) const {
    std::string text;
    for (std::size_t j = 0; row < rows && j < columns && cells_.text(0)[index(row, j)] != '\0'; ++j)
      text += cells_.text(0)[index(row, j)];
    return repair_utf8(trim(text));
  }

  std::size_t rows = 0, columns = 0;

 private:
  std::size_t index(std::size_t row, std::size_t j) const { return transposed_ ? row * columns + j : j * rows + row; }

  bool transposed_;
  Column cells_;
};

struct Trajectory {
  std::string name, unit;
  std::size_t column = 0;
  bool negated = false;
};

/// "m/s" of "Speed [m/s]", and "rad" of "Angle [rad|deg]", whose second unit is only for display.
std::string unit_in(std::string_view description) {
  const std::size_t open = description.rfind('[');
  if (!description.ends_with(']') || open == std::string_view::npos) return {};
  return std::string(description.substr(open + 1, description.find_first_of("|:]", open) - open - 1));
}

/// "a.x" of "der(a.x)", as OpenModelica writes it, and of "a.der(x)", as Dymola does. Empty for other names.
std::string differentiated(std::string name) {
  if (name_hint(name) != NameHint::derivative || !name.ends_with(')')) return {};
  name.pop_back();
  const std::size_t at = name.find("der(");
  return at == std::string::npos ? "" : name.erase(at, 4);
}

}  // namespace

std::optional<Table> modelica_table(const ArrayFile& file, const DataSettings& settings) {
  using enum Stored::Kind;
  const ResultMatrix header(file, "Aclass", text, false);
  if (header.line(0) != "Atrajectory" || !settings.array.empty()) return std::nullopt;
  const bool first_version = header.line(1) == "1.0", transposed = header.line(3) == "binTrans";
  const ResultMatrix names(file, first_version ? "names" : "name", text, transposed);
  const ResultMatrix descriptions(file, "description", text, transposed);
  const ResultMatrix places(file, "dataInfo", numbers, transposed);
  const ResultMatrix data(file, first_version ? "data" : "data_2", numbers, transposed);
  const std::string damaged = file.name + ": the Modelica result is damaged or cut short";
  if (names.rows == 0 || data.rows == 0 || (!first_version && (places.rows != names.rows || places.columns < 2)))
    throw InputError(damaged);

  std::vector<Trajectory> varying;
  std::vector<std::string> varying_names;
  std::set<std::string> states;
  for (std::size_t i = 1; i < names.rows; ++i) {
    states.insert(differentiated(names.line(i)));
    if (!first_version && places.number(i, 0) != 2) continue;
    const double place = first_version ? static_cast<double>(i + 1) : places.number(i, 1);
    if (!(std::abs(place) >= 1 && std::abs(place) <= static_cast<double>(data.columns))) throw InputError(damaged);
    varying.push_back(
        {names.line(i), unit_in(descriptions.line(i)), static_cast<std::size_t>(std::abs(place)) - 1, place < 0});
    varying_names.push_back(varying.back().name);
  }
  const bool has_states = std::ranges::any_of(varying_names, [&](const auto& name) { return states.contains(name); });
  // A name that is slightly wrong brings the column that it is a slip for, so that the error can suggest that one.
  std::set<std::string> wanted;
  for (const std::string& name : settings.named_columns()) {
    wanted.insert(std::ranges::count(varying_names, name) > 0 ? name : nearest_name(name, varying_names));
  }

  Table table{.files = {file.name}, .origins = {{}}};
  const auto add = [&](const Trajectory& trajectory) {
    check_table_size(data.rows, table.columns.size() + 1, file.name);
    Column column(trajectory.name);
    column.unit = trajectory.unit;
    for (std::size_t row = 0; row < data.rows; ++row)
      column.add((trajectory.negated ? -1 : 1) * data.number(row, trajectory.column));
    return table.add_column(std::move(column));
  };
  table.time_column = add({names.line(0), "s"});
  std::set<std::size_t> used{0};
  std::vector<std::string> others;
  for (const Trajectory& trajectory : varying) {
    const bool state = settings.states.empty() && (!has_states || states.contains(trajectory.name));
    if ((state && used.insert(trajectory.column).second) || wanted.contains(trajectory.name)) {
      add(trajectory);
    } else {
      others.push_back(trajectory.name);
    }
  }
  table.notes.facts.emplace_back("Format: a Modelica result, whose states are the variables that have a derivative");
  if (!others.empty())
    table.notes.facts.push_back("Other variables, for data.states or data.inputs: " + list_names(others));
  return table;
}

}  // namespace amore
