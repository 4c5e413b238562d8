#include "core/recording/inference.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "core/error.hpp"
#include "core/names.hpp"
#include "core/table/vocabulary.hpp"

namespace amore {
namespace {

/// What kind of cells a column holds shows in so many of them.
constexpr std::size_t kProfileCells = 5000;
/// A column of whole numbers with no more values than this, which seldom changes, holds labels or a switch.
constexpr std::size_t kMostLevels = 12;

/// Of the first cells that are not empty.
struct Profile {
  std::size_t cells = 0;
  std::size_t numbers = 0;
  std::size_t fractions = 0;  ///< Numbers that are not whole.
  std::size_t moments = 0;
  std::vector<double> steps;  ///< From each number to the next.
  std::optional<Moment> first_moment;

  Profile(const Column& column, const ValueReader& values) {
    double last = kEmptyCell;
    for (std::size_t row = 0; row < column.size() && cells < kProfileCells; ++row) {
      if (values.missing(column, row)) continue;
      ++cells;
      const double number = column.number(row);
      if (!std::isnan(number)) {
        if (numbers++ > 0) steps.push_back(number - last);
        fractions += number != std::floor(number);
        last = number;
      } else if (const auto moment = parse_moment(column.text(row))) {
        if (moments++ == 0) first_moment = moment;
      }
    }
  }

  bool numeric() const { return 2 * numbers > cells; }
  bool calendar() const { return 2 * moments > cells; }
  /// Whether nearly all steps are like this; a new series or a gap makes the exceptions.
  template <class Test>
  bool mostly(Test test) const {
    return 4 * static_cast<std::size_t>(std::ranges::count_if(steps, test)) >= 3 * steps.size();
  }
  bool never_falls() const {
    return numeric() && mostly([](double step) { return step >= 0; });
  }
  bool rises() const {
    return numeric() && mostly([](double step) { return step > 0; });
  }
  bool counts() const {
    return numeric() && fractions == 0 && mostly([](double step) { return step == 1; });
  }
  bool rises_evenly() const {
    if (steps.empty()) return numeric();
    std::vector<double> sorted = steps;
    std::ranges::sort(sorted);
    const double median = sorted[sorted.size() / 2];
    return rises() && mostly([&](double step) { return std::abs(step - median) <= 0.05 * median; });
  }
};

/// Of a whole column, but only until it has too many values to be labels.
struct Levels {
  std::vector<std::size_t> examples;  ///< A row for each value.
  std::size_t changes = 0;

  Levels(const Column& column, const ValueReader& values) {
    for (std::size_t row = 0, last = 0; row < column.size() && examples.size() <= kMostLevels; ++row) {
      if (values.missing(column, row) || (!examples.empty() && same_cell(column, row, last))) continue;
      changes += !examples.empty();
      if (std::ranges::none_of(examples, [&](std::size_t seen) { return same_cell(column, row, seen); }))
        examples.push_back(row);
      last = row;
    }
  }
};

/// Higher for a likelier time column, and 0 for one that cannot be.
int time_rank(const Table& table, const Column& column, const ValueReader& values) {
  if (column.sampling) return 9;
  const Profile profile(column, values);
  if (table.rows() > 1 && Levels(column, values).examples.size() < 2) return 0;
  const NameHint hint = column.named ? name_hint(column.name) : NameHint::none;
  if (profile.calendar()) return hint == NameHint::time ? 8 : profile.first_moment->has_clock ? 6 : 5;
  if (!profile.numeric()) return 0;
  if (hint == NameHint::time) {
    // T is as often a temperature.
    const bool capital_t = column.name.starts_with('T') &&
                           bare_name(column.name).substr(0, 2).find_first_not_of("t_ ") == std::string::npos;
    return !capital_t ? 7 : profile.never_falls() ? 4 : 0;
  }
  if (hint == NameHint::date) return profile.never_falls() ? 3 : 0;
  if (hint == NameHint::counter) return profile.never_falls() ? 1 : 0;
  const std::size_t position = &column - table.columns.data();
  if (hint != NameHint::none || position > 2 || table.columns.size() == 1) return 0;
  if (position == 0 && !column.named && table.columns[1].named) return profile.counts() ? 1 : 0;
  // With no name to go by, the uneven steps of a simulator are allowed too.
  return profile.rises_evenly() || (position == 0 && !column.named && column.array.empty() && profile.rises()) ? 2 : 0;
}

/// How a column's changes line up with the steps where time repeats or falls back.
struct Alignment {
  std::size_t changes = 0;
  std::size_t at_repeats = 0;
  std::size_t at_falls = 0;
  std::size_t values = 0;
};

class KeyFinder {
 public:
  KeyFinder(Table& table, const ValueReader& values, const DataSettings& settings, const Roles& roles)
      : table_(table), roles_(roles) {
    for (Column& column : table.columns) {
      if (roles.has(column)) continue;
      const Profile profile(column, values);
      if (profile.cells > 0 && profile.fractions == 0 && !profile.calendar()) candidates_.push_back(&column);
    }
    if (roles.time == nullptr || candidates_.empty()) return;
    TimeReader times(*roles.time, roles.date, values, settings);
    turns_.resize(table.rows());
    double last = kEmptyCell;
    for (std::size_t row = 0; row < table.rows(); ++row) {
      const double time = times.at(row);
      turns_[row] = time == last ? Turn::repeats : time < last ? Turn::falls : Turn::rises;
      last = time;
    }
  }

  /// A column with such a name, if its values come in blocks or take turns at one time. An "id" that differs in every
  /// row, or a "run" that goes on and off as time goes by, is something else.
  Column* by_name(NameHint hint) const {
    for (Column* column : candidates_) {
      if (roles_.has(*column) || !column->named || name_hint(column->name) != hint) continue;
      const Alignment found = align(*column, false);
      // One row of a live stream cannot show which kind an "id" is.
      if (found.values == table_.rows() && (found.values > 2 || bare_name(column->name) == "id")) continue;
      if (found.changes < found.values || 2 * (found.at_repeats + found.at_falls) >= found.changes) return column;
      if (bare_name(column->name) == (hint == NameHint::series ? "series" : "object")) return column;
    }
    return nullptr;
  }

  /// A column that changes just where time starts again, or that tells apart the rows of each time.
  Column* by_structure() const {
    std::size_t repeats = 0, falls = 0;
    for (std::size_t row = 1; row < turns_.size(); ++row) {
      repeats += turns_[row] == Turn::repeats && !explained(row);
      falls += turns_[row] == Turn::falls && !explained(row);
    }
    const bool interleaved = 3 * repeats >= table_.rows();
    if (falls == 0 && !interleaved) return nullptr;
    for (Column* column : candidates_) {
      if (roles_.has(*column) || name_hint(column->name) == NameHint::label) continue;
      const Alignment found = align(*column, true);
      if (2 * found.values > table_.rows()) continue;
      if (interleaved ? found.at_repeats == repeats && found.values * (table_.rows() - repeats) <= 2 * table_.rows()
                      : found.at_falls == falls && found.changes == falls + found.at_repeats) {
        return column;
      }
    }
    return nullptr;
  }

 private:
  enum class Turn : char { rises, repeats, falls };

  /// Whether a key that is already known changes at this row.
  bool explained(std::size_t row) const {
    return std::ranges::any_of(std::array{roles_.file, roles_.series, roles_.object},
                               [&](const Column* key) { return key != nullptr && !same_cell(*key, row, row - 1); });
  }

  Alignment align(const Column& column, bool unexplained_only) const {
    Alignment found;
    Identities identities(column);
    std::optional<std::uint32_t> last;
    for (std::size_t row = 0; row < column.size(); ++row) {
      if (std::isnan(column.number(row)) && column.text(row).empty()) continue;
      const std::uint32_t identity = identities.of(row);
      if (row == kProfileCells && identity == row) return {.changes = column.size(), .values = column.size()};
      const bool restarts = roles_.file != nullptr && row > 0 && !same_cell(*roles_.file, row, row - 1);
      if (last && identity != *last && !restarts && !(unexplained_only && explained(row))) {
        ++found.changes;
        found.at_repeats += !turns_.empty() && turns_[row] == Turn::repeats;
        found.at_falls += !turns_.empty() && turns_[row] == Turn::falls;
      }
      last = identity;
    }
    found.values = identities.names().size();
    return found;
  }

  const Table& table_;
  const Roles& roles_;
  std::vector<Column*> candidates_;  ///< Of text or whole numbers.
  std::vector<Turn> turns_;          ///< [row]: what time does on the way there.
};

/// Why a column is not a state; empty if it is one.
std::string reason_to_leave_out(const Column& column, const ValueReader& values) {
  const Profile profile(column, values);
  if (profile.cells == 0) return "empty";
  if (!column.absent_from.empty()) return "not in every file";
  if (!profile.numeric()) return profile.calendar() ? "dates or times" : "text";
  const Levels levels(column, values);
  if (levels.examples.size() == 1) return "constant";
  const NameHint hint = column.named ? name_hint(column.name) : NameHint::none;
  if (hint == NameHint::derivative) return "a derivative";
  if (hint == NameHint::label && profile.fractions == 0) return "labels, for data.labels";
  if (hint == NameHint::time && bare_name(column.name) != "t" && profile.never_falls()) return "another time";
  if (hint <= NameHint::date && !profile.steps.empty() && profile.rises_evenly()) return "another time";
  if ((hint == NameHint::counter || hint == NameHint::series || !column.named) && profile.counts())
    return "row numbers";
  const std::size_t most_levels = profile.fractions == 0 ? kMostLevels : 3;
  if (levels.examples.size() <= most_levels && 4 * levels.changes < column.size()) {
    return fmt::format("only {} values, for data.labels or data.inputs", levels.examples.size());
  }
  return {};
}

}  // namespace

void infer_time(Table& table, const ValueReader& values, Roles& roles) {
  int best = 0;
  for (Column& column : table.columns) {
    const int rank = roles.has(column) ? 0 : time_rank(table, column, values);
    if (rank <= best) continue;
    best = rank;
    roles.time = &column;
  }
}

void infer_date(Table& table, const ValueReader& values, Roles& roles) {
  if (roles.time == nullptr) return;
  const Profile time(*roles.time, values);
  if (!time.calendar() || time.first_moment->date) return;
  for (Column& column : table.columns) {
    const Profile profile(column, values);
    if (roles.has(column) || !profile.calendar() || profile.first_moment->has_clock) continue;
    roles.date = &column;
    return;
  }
}

void infer_series_and_object(Table& table, const ValueReader& values, const DataSettings& settings, Roles& roles) {
  if (roles.series != nullptr && roles.object != nullptr) return;
  const KeyFinder finder(table, values, settings, roles);
  if (roles.series == nullptr) roles.series = finder.by_name(NameHint::series);
  if (roles.object == nullptr) roles.object = finder.by_name(NameHint::object);
  if (roles.series == nullptr) roles.series = finder.by_structure();
  if (roles.object == nullptr) roles.object = finder.by_structure();
}

void infer_states(Table& table, const ValueReader& values, Roles& roles) {
  for (Column& column : table.columns) {
    if (roles.has(column)) continue;
    const std::string reason = reason_to_leave_out(column, values);
    if (reason.empty()) {
      roles.states.push_back(&column);
    } else if (column.named || reason != "empty") {
      roles.left_out.push_back(fmt::format("{} ({})", in_quotes(column.name), reason));
    }
  }
  if (!roles.states.empty()) return;
  if (roles.time != nullptr) roles.left_out.insert(roles.left_out.begin(), in_quotes(roles.time->name) + " (the time)");
  throw InputError(fmt::format("{}: no column looks like a state: {}. Name the states in data.states", table.source(),
                               fmt::join(roles.left_out, ", ")));
}

}  // namespace amore
