#include "core/recording/live.hpp"

#include <algorithm>
#include <cmath>
#include <deque>
#include <istream>
#include <optional>
#include <utility>

#include "core/error.hpp"
#include "core/recording/roles.hpp"
#include "core/table/delimited.hpp"

namespace amore {
namespace {

/// Stops at each line end, so that it never waits for more.
ByteSource open_stream(std::istream& stream) {
  return [&stream](std::span<char> buffer) {
    std::size_t count = 0;
    while (count < buffer.size()) {
      const int c = stream.rdbuf()->sbumpc();
      if (c == std::istream::traits_type::eof()) break;
      buffer[count++] = static_cast<char>(c);
      if (c == '\n' || c == '\r') break;
    }
    return count;
  };
}

}  // namespace

/// A table of one row, which each line replaces.
struct LiveReader::State {
  State(std::istream& stream, const std::string& source, const DataSettings& settings)
      : reader(LineReader(open_stream(stream), source, settings.encoding), settings, RowReader::Pace::live),
        table(reader.start_table()),
        values(table, settings),
        dt(settings.dt.value_or(1)) {
    if (!add_first_row()) throw InputError(faults.empty() ? source + ": no rows of data" : faults.front());
    roles = choose_roles(table, values, settings);
    variables = roles.variables();
    keys = roles.keys();
    for (const Column* key : keys) key_names.push_back(key->name);
    if (roles.time != nullptr) times.emplace(*roles.time, roles.date, values, settings);
  }

  /// Keeps what was wrong with the lines before it for next() to report.
  bool add_first_row() {
    constexpr std::size_t kMostFaults = 100;
    while (faults.size() < kMostFaults) {
      try {
        return reader.add_row(table);
      } catch (const InputError& error) {
        faults.emplace_back(error.what());
        for (Column& column : table.columns) column.resize(0);
      }
    }
    return false;
  }

  std::deque<std::string> faults;
  RowReader reader;
  Table table;
  ValueReader values;
  double dt;
  Roles roles;
  std::vector<Column*> variables;
  std::vector<Column*> keys;
  std::vector<std::string> key_names;
  std::optional<TimeReader> times;
  std::unordered_map<std::string, double> last_time;  ///< By series.
  bool unread = true;
};

LiveReader::LiveReader(std::istream& stream, const std::string& source, const DataSettings& settings)
    : state_(std::make_unique<State>(stream, source, settings)) {}

LiveReader::~LiveReader() = default;

const std::vector<std::string>& LiveReader::key_names() const { return state_->key_names; }

const std::vector<std::string>& LiveReader::units() const { return state_->roles.units; }

bool LiveReader::next(Sample& sample) {
  State& state = *state_;
  if (!state.faults.empty()) {
    const std::string fault = std::move(state.faults.front());
    state.faults.pop_front();
    throw InputError(fault);
  }
  if (!std::exchange(state.unread, false)) {
    for (Column& column : state.table.columns) column.resize(0);
    state.table.origins.clear();
    if (!state.reader.add_row(state.table)) return false;
  }
  sample.keys.clear();
  sample.series.clear();
  for (const Column* key : state.keys) {
    sample.keys.push_back(key->spelling(0));
    if (key == state.roles.series || key == state.roles.object) sample.series += sample.keys.back() + '\0';
  }
  sample.values.clear();
  for (const Column* column : state.variables) sample.values.push_back(state.values.value(*column, 0));

  const auto [last, first] = state.last_time.try_emplace(sample.series, 0);
  sample.time = state.times ? state.times->at(0) : first ? 0 : last->second + state.dt;
  if (std::isnan(sample.time)) {
    sample.time = last->second;
    std::ranges::fill(sample.values, kEmptyCell);
  }
  last->second = sample.time;
  return true;
}

}  // namespace amore
