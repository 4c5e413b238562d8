#include "core/recording/arrangement.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <map>

#include "core/error.hpp"
#include "core/names.hpp"

namespace amore {
namespace {

/// The rows of one object in one recording.
struct Group {
  std::uint32_t recording = 0;  ///< By first appearance.
  std::size_t restarts = 0;     ///< How often its time has started again before these rows.
  std::size_t begin = 0;
  std::size_t length = 0;
};

/// Follows a series or object column down the rows. An empty cell continues the one above.
class KeyFollower {
 public:
  KeyFollower(const Column& column, const ValueReader& values) : column_(column), values_(values), identities_(column) {
    std::size_t numbers = 0, filled = 0;
    for (std::size_t row = 0; row < column.size(); ++row) {
      numbers += !std::isnan(column.number(row));
      filled += !std::isnan(column.number(row)) || !column.text(row).empty();
    }
    numeric_ = 2 * numbers > filled;
    merged_ = 2 * filled <= column.size();
  }

  /// Also says whether the row's key was lost.
  std::pair<std::uint32_t, bool> at(std::size_t row) {
    // Among names, NA may be one.
    const bool empty =
        numeric_ ? values_.missing(column_, row) : std::isnan(column_.number(row)) && column_.text(row).empty();
    if (!empty) last_ = identities_.of(row);
    return {last_, empty && !merged_};
  }

 private:
  const Column& column_;
  const ValueReader& values_;
  Identities identities_;
  bool numeric_ = false;
  bool merged_ =
      false;  ///< Whether only the first row of each block is filled in, as from a spreadsheet's merged cells.
  std::uint32_t last_ = 0;
};

/// Sorts the rows by group, keeping their order within each.
std::vector<Group> group_rows(const Table& table, const Roles& roles, const ValueReader& values, Arrangement& rows) {
  using Key = std::array<std::uint32_t, 3>;
  const std::array columns{roles.file, roles.series, roles.object};
  std::array<std::optional<KeyFollower>, 3> followers;
  for (std::size_t k = 0; k < columns.size(); ++k) {
    if (columns[k] != nullptr) followers[k].emplace(*columns[k], values);
  }
  std::map<Key, std::uint32_t> group_of_key, recording_of_key;
  std::vector<Group> groups;
  std::vector<std::uint32_t> group_of_row(table.rows());
  Key last{};
  for (std::size_t row = 0; row < table.rows(); ++row) {
    Key key{};
    for (std::size_t k = 0; k < key.size(); ++k) {
      if (auto& follower = followers[k]) {
        const auto [identity, lost] = follower->at(row);
        key[k] = identity;
        if (lost) rows.unplaced[row] = true;
      }
    }
    if (row > 0 && (key == last || rows.unplaced[row])) {
      group_of_row[row] = group_of_row[row - 1];
    } else {
      const auto [found, fresh] = group_of_key.try_emplace(key, groups.size());
      if (fresh)
        groups.push_back({recording_of_key.try_emplace({key[0], key[1]}, recording_of_key.size()).first->second});
      group_of_row[row] = found->second;
      last = key;
    }
    ++groups[group_of_row[row]].length;
  }
  std::vector<std::size_t> next(groups.size());
  for (std::size_t g = 1; g < groups.size(); ++g)
    next[g] = groups[g].begin = groups[g - 1].begin + groups[g - 1].length;
  rows.input_row.resize(table.rows());
  for (std::uint32_t row = 0; row < table.rows(); ++row) rows.input_row[next[group_of_row[row]]++] = row;
  return groups;
}

/// An unplaced row takes the time of the row before it, or at the start that of the first row with a time.
void fill_times(std::span<const std::uint32_t> group, const std::vector<bool>& unplaced, std::vector<double>& time) {
  const auto first = std::ranges::find_if(group, [&](std::uint32_t row) { return !unplaced[row]; });
  double last = first == group.end() ? 0 : time[*first];
  for (const std::uint32_t row : group) last = time[row] = unplaced[row] ? last : time[row];
}

/// Whether the runs between the falls of time are recordings one after another, rather than rows out of order. They
/// are if each goes back over most of the one before it. `runs` holds where each starts, and then the end.
bool are_restarts(std::span<const std::size_t> runs, std::span<const std::uint32_t> group,
                  const std::vector<double>& time) {
  constexpr std::size_t kShortestMeanRun = 3;
  std::size_t from_the_start = 0;
  for (std::size_t r = 1; r + 1 < runs.size(); ++r) {
    const double start = time[group[runs[r - 1]]], end = time[group[runs[r] - 1]];
    const double next_start = time[group[runs[r]]], next_end = time[group[runs[r + 1] - 1]];
    if (next_start > (start + end) / 2 || (next_end < start && runs[r + 1] > runs[r] + 1)) return false;
    from_the_start += next_start == start;
  }
  const std::size_t falls = runs.size() - 2;
  return from_the_start == falls || group.size() >= kShortestMeanRun * (falls + 1);
}

/// The first place in the input where something happened, and how often it did.
struct Tally {
  std::size_t count = 0;
  std::uint32_t first_row = 0;

  void add(std::uint32_t row, std::size_t times = 1) {
    first_row = count == 0 ? row : std::min(first_row, row);
    count += times;
  }
};

std::vector<Group> order_in_time(const Table& table, const std::vector<Group>& groups, std::vector<double>& time,
                                 Arrangement& rows, Notes& notes) {
  std::vector<Group> ordered;
  Tally restarted, sorted;
  for (const Group& group : groups) {
    const auto members = std::span(rows.input_row).subspan(group.begin, group.length);
    fill_times(members, rows.unplaced, time);
    std::vector<std::size_t> runs{0};
    for (std::size_t i = 1; i < members.size(); ++i) {
      if (time[members[i]] < time[members[i - 1]]) runs.push_back(i);
    }
    runs.push_back(members.size());
    if (runs.size() > 2 && are_restarts(runs, members, time)) {
      restarted.add(members[runs[1]], runs.size() - 2);
    } else if (runs.size() > 2) {
      const std::uint32_t first_fall = members[runs[1]];
      sorted.add(first_fall);
      std::ranges::stable_sort(members, {}, [&](std::uint32_t row) { return time[row]; });
      std::size_t repeats = 0;
      for (std::size_t i = 1; i < members.size(); ++i) repeats += time[members[i]] == time[members[i - 1]];
      if (3 * repeats > members.size()) {
        throw InputError(fmt::format(
            "{}: time goes back, and {} of the times come more than once, so these rows seem to be of several series. "
            "Name the column that tells them apart in data.series or data.object",
            table.place(first_fall), repeats));
      }
      runs = {0, members.size()};
    }
    for (std::size_t r = 0; r + 1 < runs.size(); ++r)
      ordered.push_back({group.recording, r, group.begin + runs[r], runs[r + 1] - runs[r]});
  }
  if (restarted.count > 0) {
    notes.warnings.push_back(fmt::format("{}: time starts again, so a new series starts here ({} in all)",
                                         table.place(restarted.first_row), restarted.count));
  }
  if (sorted.count > 0)
    notes.warnings.push_back(table.place(sorted.first_row) + ": time goes back, so the rows were sorted by time");
  return ordered;
}

/// [input row]
std::vector<double> read_times(const Table& table, const Roles& roles, const ValueReader& values,
                               const DataSettings& settings, Arrangement& rows, Notes& notes) {
  TimeReader reader(*roles.time, roles.date, values, settings);
  std::vector<double> time(table.rows());
  for (std::size_t row = 0; row < time.size(); ++row) {
    time[row] = reader.at(row);
    if (!std::isfinite(time[row])) rows.unplaced[row] = true;
  }
  const std::string unit =
      reader.meaning().empty() && !roles.time->unit.empty() ? "in " + roles.time->unit : reader.meaning();
  notes.facts.push_back(fmt::format("Time: {}{}{}{}",
                                    roles.date != nullptr ? in_quotes(roles.date->name) + " and " : "",
                                    in_quotes(roles.time->name), unit.empty() ? "" : ", ", unit));
  return time;
}

}  // namespace

Arrangement arrange_rows(const Table& table, const Roles& roles, const ValueReader& values,
                         const DataSettings& settings, Notes& notes) {
  Arrangement rows{.unplaced = std::vector<bool>(table.rows())};
  std::vector<Group> groups = group_rows(table, roles, values, rows);
  std::vector<double> time;
  const double dt = settings.dt.value_or(1);
  if (roles.time != nullptr) {
    time = read_times(table, roles, values, settings, rows, notes);
    groups = order_in_time(table, groups, time, rows, notes);
  } else {
    notes.facts.push_back(fmt::format("Time: no column; rows are {} apart", dt));
    if (!settings.dt)
      notes.warnings.push_back(table.source() +
                               ": found no time column, so rates are per row; set data.time or data.dt");
  }

  const auto scene_of = [](const Group& group) { return std::pair(group.recording, group.restarts); };
  std::ranges::stable_sort(groups, {}, scene_of);
  const std::vector<std::uint32_t> grouped = std::move(rows.input_row);
  rows.input_row.clear();
  rows.input_row.reserve(grouped.size());
  rows.time.reserve(grouped.size());
  for (std::size_t g = 0, scene = 0; g < groups.size(); ++g) {
    scene += g > 0 && scene_of(groups[g]) != scene_of(groups[g - 1]);
    rows.series.push_back({rows.time.size(), groups[g].length, scene});
    for (std::size_t i = 0; i < groups[g].length; ++i) {
      const std::uint32_t row = grouped[groups[g].begin + i];
      rows.input_row.push_back(row);
      rows.time.push_back(time.empty() ? static_cast<double>(i) * dt : time[row]);
    }
  }
  return rows;
}

}  // namespace amore
