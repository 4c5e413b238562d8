#include "core/recording/signals.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>
#include <utility>

#include "core/error.hpp"
#include "core/names.hpp"
#include "core/recording/behaviour.hpp"
#include "core/recording/inference.hpp"
#include "core/table/vocabulary.hpp"

namespace amore {
namespace {

/// The rows of a table, numbered by their cells in some columns.
struct RowClasses {
  std::vector<std::uint32_t> of_row;
  std::size_t count = 1;

  /// The same, told apart by one more column. An empty cell continues the one above.
  RowClasses split_by(const Column& column) const {
    RowClasses finer{of_row};
    Identities identities(column);
    std::map<std::pair<std::uint32_t, std::uint32_t>, std::uint32_t> known;
    for (std::uint32_t row = 0, identity = 0; row < of_row.size(); ++row) {
      if (row == 0 || !column.empty(row)) identity = identities.of(row);
      finer.of_row[row] = known.try_emplace({of_row[row], identity}, known.size()).first->second;
    }
    finer.count = known.size();
    return finer;
  }

  /// Calls `step(from, to)` for each two rows in succession of one class.
  template <class Step>
  void for_steps(Step step) const {
    std::vector<std::optional<std::size_t>> last(count);
    for (std::size_t row = 0; row < of_row.size(); ++row) {
      if (const auto from = std::exchange(last[of_row[row]], row)) step(*from, row);
    }
  }
};

class LongTable {
 public:
  LongTable(Table& table, const DataSettings& settings)
      : table_(table), settings_(settings), values_(table, settings), all_{std::vector<std::uint32_t>(table.rows())} {
    for (const std::string& name : settings.named_columns()) {
      if (const Column* column = find_column(table, name, "states")) named_.push_back(column);
    }
  }

  /// Whether the table is long.
  bool find_columns() {
    if (!settings_.signal.empty()) {
      signal_ = find_column(table_, settings_.signal, "signal");
      if (signal_ == nullptr) {
        std::vector<std::string> names;
        for (const Column& column : table_.columns) names.push_back(column.name);
        throw InputError(fmt::format("{}: no column {} for data.signal; {}", table_.source(),
                                     in_quotes(settings_.signal), suggest(settings_.signal, names)));
      }
    } else {
      const auto is_long = [](const Column& column) { return names_signals(column.name) || names_values(column.name); };
      if (!settings_.states.empty() && find_column(table_, settings_.states[0], "states") != nullptr) return false;
      if (std::ranges::none_of(table_.columns, is_long)) return false;
    }
    read_times();
    find_value();
    if (signal_ == nullptr && value_ != nullptr) find_signal();
    return signal_ != nullptr;
  }

  Table spread() {
    signals_ = all_.split_by(*signal_);
    find_series();
    place_rows();
    Table wide{.files = table_.files, .origins = {{}}, .file_column = table_.file_column, .notes = table_.notes};
    for (std::size_t row = 0; row < first_rows_.size(); ++row) {
      if (const Table::Origin origin = table_.origin(first_rows_[row]); origin.line > 0)
        wide.add_origin(row, origin.line, origin.file);
    }
    add_keys(wide);
    std::vector<std::string> dropped;
    for (const Column& column : table_.columns) {
      if (&column == signal_ || keys_.has(column) || is_tag(column) || &column == unit_) continue;
      const ColumnProfile profile(column, values_);
      const bool measured = profile.numeric() && !profile.counts() && !is_epoch_stamp(profile) && varies(column);
      if (&column != value_ && (is_named(column) || (measured && is_common(column)))) {
        wide.add_column(column.select(first_rows_));
      } else if (&column == value_ || measured) {
        add_signals(column, wide);
      } else if (profile.cells > 0) {
        dropped.push_back(column.name);
      }
    }
    wide.notes.facts.push_back(fmt::format("Signals: {}, named in {}, each as a column{}", signals_.count,
                                           in_quotes(signal_->name),
                                           dropped.empty() ? "" : "; this leaves out " + list_names(dropped)));
    if (settings_.signal.empty() && !(names_signals(signal_->name) && names_values(value_->name))) {
      wide.notes.warnings.push_back(
          fmt::format("{}: each name in {} was read as a signal; if they are series, set data.series to that column",
                      table_.source(), in_quotes(signal_->name)));
    }
    if (order_.size() < table_.rows()) {
      wide.notes.warnings.push_back(
          fmt::format("{}: left out {} rows that have no time", table_.source(), table_.rows() - order_.size()));
    }
    return wide;
  }

 private:
  bool is_named(const Column& column) const { return std::ranges::count(named_, &column) > 0; }
  bool is_tag(const Column& column) const { return std::ranges::count(tags_, &column) > 0; }
  Column* column_named(const std::string& name, std::string_view key) {
    return name.empty() ? nullptr : find_column(table_, name, key);
  }

  /// With no time, the nth samples of all signals share a row.
  void read_times() {
    keys_.file = column_named(table_.file_column, "path");
    keys_.series = column_named(settings_.series.empty() ? table_.series_column : settings_.series, "series");
    keys_.object = column_named(settings_.object.empty() ? table_.object_column : settings_.object, "object");
    keys_.time = column_named(settings_.time.empty() ? table_.time_column : settings_.time, "time");
    if (keys_.time == nullptr && !settings_.dt) {
      const Notes notes = table_.notes;
      infer_time(table_, values_, settings_, keys_);
      table_.notes = notes;
    }
    infer_date(table_, values_, keys_);
    times_.resize(table_.rows());
    if (keys_.time == nullptr) return;
    TimeReader reader(*keys_.time, keys_.date, values_, settings_);
    for (std::size_t row = 0; row < times_.size(); ++row) times_[row] = reader.at(row);
  }

  /// The column with such a name, or else the only one of numbers.
  void find_value() {
    std::vector<const Column*> numeric;
    for (const Column& column : table_.columns) {
      if (keys_.has(column) || &column == signal_ || is_named(column)) continue;
      const ColumnProfile profile(column, values_);
      if (value_ == nullptr && profile.cells > 0 && names_values(column.name) &&
          (profile.numbers > 0 || has_numbers(column)))
        value_ = &column;
      if (profile.numeric()) numeric.push_back(&column);
      if (profile.text() && bare_name(column.name).starts_with("unit")) unit_ = &column;
    }
    if (value_ == nullptr && numeric.size() == 1) value_ = numeric[0];
  }

  static bool has_numbers(const Column& column) {
    for (std::size_t row = 0; row < column.size(); ++row) {
      if (!std::isnan(column.number(row))) return true;
    }
    return false;
  }

  /// The column with such a name. Or else, beside a column that is only called "value", the names that run side by
  /// side and best explain the values.
  void find_signal() {
    double best = 0;
    for (const Column& column : table_.columns) {
      if (keys_.has(column) || &column == value_ || &column == unit_ || is_named(column)) continue;
      const ColumnProfile profile(column, values_);
      if (names_signals(column.name) &&
          (profile.text() || (profile.whole() && names_values(value_->name) && runs_side_by_side(column, all_)))) {
        signal_ = &column;
        return;
      }
      if (!names_values(value_->name) || !profile.text() || name_hint(column.name) != NameHint::none ||
          !runs_side_by_side(column, all_))
        continue;
      if (const double explained = between_classes(all_.split_by(column)); explained > best) {
        best = explained;
        signal_ = &column;
      }
    }
  }

  /// The sum of squares of the values that their classes' means account for.
  double between_classes(const RowClasses& classes) const {
    std::vector<double> sums(classes.count), sizes(classes.count);
    for (std::size_t row = 0; row < table_.rows(); ++row) {
      if (!std::isfinite(value_->number(row))) continue;
      sums[classes.of_row[row]] += value_->number(row);
      ++sizes[classes.of_row[row]];
    }
    return std::inner_product(sums.begin(), sums.end(), sizes.begin(), 0.0, std::plus(),
                              [](double sum, double size) { return sum * sum / std::max(size, 1.0); });
  }

  /// Whether, within each class, the column's values stand for things that were recorded at the same time: it changes
  /// where time does not advance, or its text takes turns. A label or a quality flag does neither.
  bool runs_side_by_side(const Column& column, const RowClasses& within) const {
    std::size_t steps = 0, changes = 0, at_turns = 0, of_text = 0;
    within.for_steps([&](std::size_t from, std::size_t to) {
      ++steps;
      if (same_cell(column, from, to) || column.empty(to)) return;
      ++changes;
      at_turns += keys_.time != nullptr && times_[to] <= times_[from];
      of_text += std::isnan(column.number(to));
    });
    return changes > 0 && (2 * at_turns >= changes || 2 * of_text > steps) &&
           2 * within.split_by(column).count <= table_.rows();
  }

  bool varies(const Column& column) const {
    bool found = false;
    channels_.for_steps([&](std::size_t from, std::size_t to) { found |= !same_cell(column, from, to); });
    return found;
  }

  /// The tags that tell apart several recordings of one signal, such as a sensor's name. Those of text come first.
  void find_series() {
    series_ = all_;
    channels_ = signals_;
    const auto split = [&](const Column& column) {
      series_ = series_.split_by(column);
      channels_ = channels_.split_by(column);
    };
    for (const Column* key : {keys_.file, keys_.series, keys_.object}) {
      if (key != nullptr) split(*key);
    }
    for (const bool text : {true, false}) {
      for (const Column& column : table_.columns) {
        if (keys_.has(column) || &column == signal_ || &column == value_ || &column == unit_ || is_named(column))
          continue;
        const ColumnProfile profile(column, values_);
        if (!(text ? profile.text() : profile.whole() && !profile.counts()) || !varies(column)) continue;
        const NameHint hint = name_hint(column.name);
        if (hint != NameHint::series && hint != NameHint::object && !runs_side_by_side(column, channels_)) continue;
        // A number for each block of rows is no series: it would leave every signal by itself.
        if (signals_.count > 1 && series_.split_by(column).count == channels_.split_by(column).count) continue;
        split(column);
        tags_.push_back(&column);
      }
    }
  }

  /// A signal's second sample at one time opens a second row.
  void place_rows() {
    for (std::size_t row = 0; row < table_.rows(); ++row) {
      if (std::isfinite(times_[row])) order_.push_back(row);
    }
    if (order_.empty()) throw InputError(table_.source() + ": every row lacks its time");
    const auto key = [&](std::size_t row) { return std::pair(series_.of_row[row], times_[row]); };
    std::ranges::stable_sort(order_, {}, key);
    std::vector<std::size_t> next_free(signals_.count);
    std::size_t repeats = 0;
    for (std::size_t i = 0, start = 0; i < order_.size(); ++i) {
      if (i > 0 && key(order_[i]) != key(order_[i - 1])) start = first_rows_.size();
      std::size_t& next = next_free[signals_.of_row[order_[i]]];
      repeats += next > start;
      next = std::max(next, start);
      if (next == first_rows_.size()) first_rows_.push_back(order_[i]);
      wide_rows_.push_back(next++);
    }
    std::optional<std::size_t> fall;
    channels_.for_steps(
        [&](std::size_t from, std::size_t to) { fall = !fall && times_[to] < times_[from] ? to : fall; });
    if (fall && 3 * repeats > order_.size()) {
      throw InputError(fmt::format(
          "{}: a signal's time starts again; name the column that tells its recordings apart in data.series",
          table_.place(*fall)));
    }
  }

  void add_keys(Table& wide) const {
    for (const Column* key : keys_.keys()) wide.add_column(key->select(first_rows_));
    if (keys_.time != nullptr) wide.time_column = keys_.time->name;
    if (keys_.series != nullptr) wide.series_column = keys_.series->name;
    if (keys_.object != nullptr) wide.object_column = keys_.object->name;
    if (tags_.empty()) return;
    Column joined;
    for (const Column* tag : tags_) joined.name += (joined.name.empty() ? "" : " and ") + tag->name;
    for (const std::size_t row : first_rows_) {
      std::string cell = tags_[0]->spelling(row);
      for (const Column* tag : std::span(tags_).subspan(1)) cell += ' ' + tag->spelling(row);
      joined.add_text(cell);
    }
    (keys_.series == nullptr ? wide.series_column : wide.object_column) = wide.add_column(std::move(joined));
  }

  /// Whether it belongs to the time rather than to a signal: rows share a time, and agree in it wherever they do.
  bool is_common(const Column& column) const {
    for (std::size_t i = 0; i < order_.size(); ++i) {
      if (!same_cell(column, order_[i], first_rows_[wide_rows_[i]])) return false;
    }
    return 4 * first_rows_.size() < 3 * order_.size();
  }

  /// A signal of numbers loses words such as "unavailable". One of words keeps them, and can serve as labels.
  void add_signals(const Column& source, Table& wide) const {
    struct Found {
      std::size_t first_row = 0, numbers = 0, words = 0;
      Column column;
    };
    std::vector<Found> found(signals_.count);
    for (std::size_t row = table_.rows(); row-- > 0;) {
      Found& signal = found[signals_.of_row[row]];
      signal.first_row = row;
      if (!values_.missing(source, row)) ++(std::isnan(source.number(row)) ? signal.words : signal.numbers);
    }
    const std::size_t filled =
        std::ranges::count_if(found, [](const Found& signal) { return signal.numbers + signal.words > 0; });
    check_table_size(first_rows_.size(), wide.columns.size() + filled, table_.source());
    std::size_t words = 0, first_word = 0;
    for (std::size_t i = 0; i < order_.size(); ++i) {
      const std::size_t row = order_[i];
      Found& signal = found[signals_.of_row[row]];
      if (values_.missing(source, row)) continue;
      if (signal.numbers > 0 && std::isnan(source.number(row))) {
        if (words++ == 0) first_word = row;
        continue;
      }
      signal.column.resize(wide_rows_[i]);
      signal.column.add_from(source, row);
    }
    for (Found& signal : found) {
      if (signal.numbers + signal.words == 0) continue;
      Column& column = signal.column;
      column.name = signal_->spelling(signal.first_row);
      if (!std::isnan(signal_->number(signal.first_row)) || column.name.empty())
        column.name = signal_->name + column.name;
      if (&source != value_) column.name += '.' + source.name;
      column.unit = &source == value_ && unit_ != nullptr ? unit_->text(signal.first_row) : source.unit;
      column.resize(first_rows_.size());
      wide.add_column(std::move(column));
    }
    if (words > 0) {
      wide.notes.warnings.push_back(fmt::format("{}: {} is not a number, so it was read as empty ({} in all)",
                                                table_.place(first_word), in_quotes(source.text(first_word)), words));
    }
  }

  Table& table_;
  const DataSettings& settings_;
  const ValueReader values_;
  std::vector<const Column*> named_;  ///< Those that the job gives a role.
  Roles keys_;
  const Column *signal_ = nullptr, *value_ = nullptr, *unit_ = nullptr;
  std::vector<const Column*> tags_;
  std::vector<double> times_;  ///< [long row]
  RowClasses all_, signals_, series_;
  RowClasses channels_;                  ///< By signal and series.
  std::vector<std::size_t> order_;       ///< The long rows, by series and time.
  std::vector<std::size_t> wide_rows_;   ///< Where each of those goes.
  std::vector<std::size_t> first_rows_;  ///< [wide row]: the first long row that goes there.
};

}  // namespace

Table spread_signals(Table table, const DataSettings& settings) {
  LongTable layout(table, settings);
  return layout.find_columns() ? layout.spread() : std::move(table);
}

void warn_of_signals(const Table& table, const Roles& roles, const ValueReader& values, const DataSettings& settings,
                     Notes& notes) {
  const Column* key = roles.series;
  if (key == nullptr || roles.states.size() > 1 || !settings.states.empty() || !settings.series.empty()) return;
  if (key->name == table.series_column || name_hint(key->name) != NameHint::none || !ColumnProfile(*key, values).text())
    return;
  notes.warnings.push_back(
      fmt::format("{}: each name in {} was read as a series of {}; if they are signals, set data.signal to that column",
                  table.source(), in_quotes(key->name), in_quotes(roles.states[0]->name)));
}

}  // namespace amore
