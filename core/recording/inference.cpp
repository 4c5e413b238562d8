#include "core/recording/inference.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "core/error.hpp"
#include "core/names.hpp"
#include "core/recording/behaviour.hpp"
#include "core/recording/profile.hpp"
#include "core/table/vocabulary.hpp"

namespace amore {
namespace {

/// Higher for a likelier time column, and 0 for one that cannot be.
int time_rank(const Table& table, const Column& column, const ValueReader& values) {
  if (column.sampling) return 9;
  const ColumnProfile profile(column, values);
  if (table.rows() > 1 && ColumnLevels(column, values).examples.size() < 2) return 0;
  const NameHint hint = column.named ? name_hint(column.name) : NameHint::none;
  if (profile.calendar()) return hint == NameHint::time ? 8 : profile.first_moment->has_clock ? 6 : 5;
  if (!profile.numeric()) return 0;
  if (hint == NameHint::time) {
    // T is as often a temperature.
    const std::string_view field = last_field(column.name);
    const bool capital_t =
        field.starts_with('T') && bare_name(field).substr(0, 2).find_first_not_of("t_ ") == std::string::npos;
    return !capital_t ? 7 : profile.never_falls() ? 4 : 0;
  }
  if (hint == NameHint::none && mentions_time(column.name) && profile.rises()) return 4;
  if (hint == NameHint::date) return profile.never_falls() ? 3 : 0;
  if (is_epoch_stamp(profile)) return 3;
  if (hint == NameHint::counter) return profile.never_falls() ? 1 : 0;
  const std::size_t position = &column - table.columns.data();
  if (hint != NameHint::none || position > 2 || table.columns.size() == 1) return 0;
  if (position == 0 && !column.named && table.columns[1].named) return profile.counts() ? 1 : 0;
  // With no name to go by, the uneven steps of a simulator are allowed too.
  return profile.rises_evenly() || (position == 0 && !column.named && column.array.empty() && profile.rises()) ? 2 : 0;
}

/// A column read as a clock, and the rows at which that does not advance, other than where a series starts.
struct ClockRun {
  std::vector<double> readings;
  std::vector<std::size_t> falls;
  std::size_t repeats = 0, gaps = 0;

  ClockRun(std::vector<double> clock, std::span<const Column* const> keys) : readings(std::move(clock)) {
    for (std::size_t row = 1; row < readings.size(); ++row) {
      gaps += std::isnan(readings[row]);
      if (!(readings[row] <= readings[row - 1])) continue;
      if (std::ranges::any_of(keys, [&](const Column* key) { return !same_cell(*key, row, row - 1); })) continue;
      readings[row] < readings[row - 1] ? falls.push_back(row) : static_cast<void>(++repeats);
    }
  }

  /// Whether it goes on as usual where the other starts again. Between two recordings, it would show a pause.
  bool runs_through(const ClockRun& other) const {
    double longest = 0;
    for (std::size_t row = 1; row < readings.size(); ++row) {
      if (other.readings[row] >= other.readings[row - 1])
        longest = std::fmax(longest, readings[row] - readings[row - 1]);
    }
    const std::size_t pauses = std::ranges::count_if(
        other.falls, [&](std::size_t row) { return readings[row] - readings[row - 1] > 2 * longest; });
    return falls.empty() && !other.falls.empty() && 2 * pauses < other.falls.size();
  }

  /// Where a third of the times repeat, the rows are more likely of several objects.
  bool is_finer_than(const ClockRun& other) const {
    return falls.size() <= other.falls.size() && 2 * repeats < other.repeats && 3 * other.repeats < readings.size();
  }
};

/// Of several clocks, one that runs throughout is better than one that starts again, and a fine one than a coarse.
void prefer_steadier_clock(Table& table, const ValueReader& values, const DataSettings& settings, Roles& roles) {
  std::vector<const Column*> keys;
  for (const Column& column : table.columns) {
    const NameHint hint = name_hint(column.name);
    const bool named_so =
        (hint == NameHint::series || hint == NameHint::object) && !ColumnProfile(column, values).rises();
    if (named_so || &column == roles.file || &column == roles.series || &column == roles.object)
      keys.push_back(&column);
  }
  std::optional<ClockRun> best;
  for (Column& column : table.columns) {
    if (roles.has(column)) continue;
    const ColumnProfile profile(column, values);
    if (!profile.rises() && !profile.calendar()) continue;
    if (!best) best.emplace(clock_readings(*roles.time, values, settings), keys);
    if (best->falls.empty() && best->repeats == 0) return;
    ClockRun rival(clock_readings(column, values, settings), keys);
    if (rival.readings.empty() || rival.gaps > best->gaps) continue;
    const bool named = profile.calendar() ? profile.first_moment->has_clock : mentions_time(column.name);
    const bool in_step = keeps_time(rival.readings, best->readings);
    const bool clock = profile.counts() ? named && in_step : named || in_step;
    if (clock && rival.runs_through(*best)) {
      table.notes.facts.push_back(fmt::format("{} starts again while {} runs on, so it is not the time",
                                              in_quotes(roles.time->name), in_quotes(column.name)));
    } else if (!(named && in_step && rival.is_finer_than(*best))) {
      continue;
    }
    roles.time = &column;
    best = std::move(rival);
  }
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
      const ColumnProfile profile(column, values);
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
  const ColumnProfile profile(column, values);
  if (profile.cells == 0) return "empty";
  if (!column.absent_from.empty()) return "not in every file";
  if (!profile.numeric()) return profile.calendar() ? "dates or times" : "text";
  const ColumnLevels levels(column, values);
  if (levels.examples.size() == 1) return "constant";
  const NameHint hint = column.named ? name_hint(column.name) : NameHint::none;
  if (hint == NameHint::derivative) return "a derivative";
  if (hint == NameHint::label && profile.fractions == 0) return "labels, for data.labels";
  if (hint == NameHint::time && bare_name(column.name) != "t" && profile.never_falls()) return "another time";
  if (mentions_time(column.name) && profile.steps.size() > 1 && profile.rises()) return "another time";
  if (mentions_likelihood(column.name) && profile.least >= 0 && profile.greatest <= 1) return "a likelihood";
  if (hint <= NameHint::date && !profile.steps.empty() && profile.rises_evenly()) return "another time";
  if ((hint == NameHint::counter || hint == NameHint::series || !column.named) && profile.counts())
    return "row numbers";
  const std::size_t most_levels = profile.fractions == 0 ? kMostLevels : 3;
  // A steady sensor flickers between values that lie close together, which a switch does not.
  const bool flickers = profile.fractions > 0 && levels.changes >= kMostLevels &&
                        10 * (profile.greatest - profile.least) < std::abs(profile.greatest);
  if (!flickers && levels.examples.size() <= most_levels && 4 * levels.changes < levels.cells) {
    return fmt::format("only {} values, for data.labels or data.inputs", levels.examples.size());
  }
  return {};
}

}  // namespace

void infer_time(Table& table, const ValueReader& values, const DataSettings& settings, Roles& roles) {
  int best = 0;
  for (Column& column : table.columns) {
    const int rank = roles.has(column) ? 0 : time_rank(table, column, values);
    if (rank <= best) continue;
    best = rank;
    roles.time = &column;
  }
  if (roles.time != nullptr) prefer_steadier_clock(table, values, settings, roles);
}

void infer_date(Table& table, const ValueReader& values, Roles& roles) {
  if (roles.time == nullptr) return;
  const ColumnProfile time(*roles.time, values);
  if (!time.calendar() || time.first_moment->date) return;
  for (Column& column : table.columns) {
    const ColumnProfile profile(column, values);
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

void infer_states(Table& table, const ValueReader& values, const DataSettings& settings, Roles& roles) {
  Bookkeeping bookkeeping(table, roles.time, values, settings);
  std::vector<Column*> states, doubted;
  std::vector<std::string> doubts;
  for (Column& column : table.columns) {
    if (roles.has(column)) continue;
    if (const std::string reason = reason_to_leave_out(column, values); !reason.empty()) {
      if (column.named || reason != "empty")
        roles.left_out.push_back(fmt::format("{} ({})", in_quotes(column.name), reason));
    } else if (const std::string_view kind = bookkeeping.kind_of(column); !kind.empty()) {
      doubted.push_back(&column);
      doubts.push_back(fmt::format("{} ({})", in_quotes(column.name), kind));
    } else {
      states.push_back(&column);
    }
  }
  // Behaviour can deceive, as that of a ramp does, so it is said aloud and never leaves a table with no state.
  roles.states = states.empty() ? doubted : states;
  if (!states.empty() && !doubts.empty()) {
    table.notes.warnings.push_back(
        fmt::format("{}: left out {}, by how they behave; to fit one, name the states in data.states", table.source(),
                    fmt::join(doubts, ", ")));
  }
  if (!roles.states.empty()) return;
  if (roles.time != nullptr) roles.left_out.insert(roles.left_out.begin(), in_quotes(roles.time->name) + " (the time)");
  throw InputError(fmt::format("{}: no column looks like a state: {}. Name the states in data.states", table.source(),
                               fmt::join(roles.left_out, ", ")));
}

}  // namespace amore
