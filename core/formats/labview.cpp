// After the file's header come one or more segments. Each may have a header, with a cell for each channel in lines such
// as Delta_X, and a line of names that starts with X_Value. Its rows have no X column, one, or one for each channel.
#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <utility>

#include "core/error.hpp"
#include "core/formats/text.hpp"
#include "core/names.hpp"
#include "core/table/delimited.hpp"
#include "core/table/vocabulary.hpp"

namespace amore {
namespace {

using LvmCells = std::vector<std::string_view>;

class LvmReader {
 public:
  LvmReader(LineReader& lines, char separator) : lines_(lines), splitter_(separator) {
    table_.files = {lines.name()};
    table_.time_column = table_.add_column(Column("time"));
  }

  Table read() && {
    bool in_header = true, special = false;
    for (Line line; lines_.next(line);) {
      const LvmCells& cells = splitter_.split(line.text);
      const std::string key = lower_case(cells[0]);
      if (std::ranges::all_of(cells, &std::string_view::empty)) continue;
      if (key == "***start_special***" || special) {
        special = key != "***end_special***";
      } else if (key == "x_value") {
        name_channels(cells);
        in_header = false;
      } else if (key == "channels" || key == "packet_notes" || key == "notes" || key == "test_name") {
        end_segment();
        in_header = true;
      } else if (!channels_.empty() && (key.empty() || parse_number(key))) {
        add_row(line, cells);
        in_header = false;
      } else if (in_header) {
        header_[key].assign(cells.begin(), cells.end());
      } else {
        skip(line);
      }
    }
    end_segment();
    if (table_.rows() == 0) throw InputError(lines_.name() + ": no rows of numbers under a line that starts X_Value");
    if (const std::string axis = header_cell("x_dimension", 1); !axis.empty() && lower_case(axis) != "time")
      table_.notes.warnings.push_back(
          fmt::format("{}: the X axis is {}, and was taken for time", lines_.name(), in_quotes(axis)));
    table_.notes.facts.push_back(fmt::format("Format: LabVIEW measurement, {} segment{}, with the time from {}",
                                             segments_, segments_ == 1 ? "" : "s",
                                             stated_times_ ? "X_Value" : "X0 and Delta_X"));
    note_encoding(lines_, 1, table_.notes);
    return std::move(table_);
  }

 private:
  /// In the current segment.
  struct Channel {
    std::size_t cell = 0, time_cell = 0;
    std::size_t column = 0;  ///< In the table.
    double start = 0, step = 0;
    std::vector<double> times;
    Column values;
    std::size_t merged = 0;  ///< How many of the samples are in the table.
  };

  /// A channel's cell in a line of the header. The comment has none, and takes that of the channel before it.
  std::string header_cell(const std::string& key, std::size_t cell) {
    const std::vector<std::string>& cells = header_[key];
    for (std::size_t j = std::min(cell + 1, cells.size()); j-- > 1;) {
      if (!cells[j].empty()) return cells[j];
    }
    return {};
  }

  void name_channels(const LvmCells& names) {
    end_segment();
    channels_.clear();
    std::map<std::string, int> uses;
    for (std::size_t j = 1, time_cell = 0; j < names.size(); ++j) {
      if (lower_case(names[j]) == "x_value") time_cell = j;
      if (time_cell == j || names[j].empty()) continue;
      std::string name(names[j]);
      if (uses[name]++ > 0 || name == table_.time_column) name += fmt::format("_{}", j + 1);
      const std::size_t column = std::ranges::find(table_.columns, name, &Column::name) - table_.columns.begin();
      check_table_size(table_.rows(), column + 1, lines_.name());
      if (column == table_.columns.size()) table_.columns.emplace_back(name).resize(table_.rows());
      const std::vector<std::string>& units = header_["y_unit_label"];
      if (j < units.size()) table_.columns[column].unit = units[j];
      channels_.push_back({j, time_cell, column});
    }
  }

  void add_row(const Line& line, const LvmCells& cells) {
    const bool cut_short = !line.ended && cells.size() < last_width_ && cells.size() < channels_.back().cell;
    if (cut_short) return skip(line);
    last_width_ = cells.size();
    const auto cell = [&](std::size_t j) { return j < cells.size() ? cells[j] : std::string_view(); };
    const auto number = [](std::string_view text) {
      return parse_number(text).value_or(SpelledNumber{kEmptyCell}).value;
    };
    if (row_lines_.empty()) stated_times_ = !cells[0].empty();
    check_table_size(row_lines_.size(), channels_.size(), lines_.name());
    for (Channel& channel : channels_) {
      if (row_lines_.empty() && !stated_times_) {
        channel.start = number(header_cell("x0", channel.cell));
        channel.step = number(header_cell("delta_x", channel.cell));
        if (!(channel.step > 0) || std::isnan(channel.start)) {
          throw InputError(
              fmt::format("{}, line {}: no X_Value, and no X0 and Delta_X in the header. To read the rows "
                          "as a plain table, set data.header_line and data.dt",
                          lines_.name(), line.number));
        }
      }
      const double value = number(cell(channel.cell));
      const double time = stated_times_ ? number(cell(channel.time_cell))
                                        : channel.start + channel.step * static_cast<double>(row_lines_.size());
      if (std::isnan(time) && !std::isnan(value)) {
        throw InputError(fmt::format("{}, line {}: the X_Value of {} is not a number", lines_.name(), line.number,
                                     in_quotes(table_.columns[channel.column].name)));
      }
      channel.times.push_back(time);
      channel.values.add(value, std::isnan(value) ? cell(channel.cell) : "");
    }
    row_lines_.push_back(line.number);
  }

  /// Merges the channels' samples into rows of the table, in order of time.
  void end_segment() {
    const std::size_t samples = row_lines_.size();
    for (;;) {
      const Channel* earliest = nullptr;
      for (Channel& channel : channels_) {
        std::size_t& i = channel.merged;
        // A channel that is shorter than the others is filled up with empty cells.
        while (i < samples && (std::isnan(channel.times[i]) || channel.values.empty(i))) ++i;
        if (i < samples && (earliest == nullptr || std::pair(order(channel), channel.times[i]) <
                                                       std::pair(order(*earliest), earliest->times[earliest->merged])))
          earliest = &channel;
      }
      if (earliest == nullptr) break;
      const std::size_t row = table_.rows(), place = order(*earliest);
      const double time = earliest->times[earliest->merged];
      check_table_size(row, table_.columns.size(), lines_.name());
      table_.add_origin(row, row_lines_[earliest->merged]);
      table_.columns[0].add(time);
      for (Channel& channel : channels_) {
        if (channel.merged < samples && order(channel) == place && channel.times[channel.merged] == time)
          table_.columns[channel.column].add_from(channel.values, channel.merged++);
      }
      for (Column& column : table_.columns) column.resize(row + 1);
    }
    segments_ += samples > 0;
    row_lines_.clear();
    for (Channel& channel : channels_) channel = {channel.cell, channel.time_cell, channel.column};
  }

  /// With one X column the rows keep their order, since its time may start again.
  std::size_t order(const Channel& channel) const {
    return stated_times_ && channels_.back().time_cell == 0 ? channel.merged : 0;
  }

  void skip(const Line& line) {
    if (std::exchange(skipped_, true)) return;
    table_.notes.warnings.push_back(fmt::format("{}, line {}: skipped {}, and any later line that is not a whole row",
                                                lines_.name(), line.number, in_quotes(line.text)));
  }

  LineReader& lines_;
  CellSplitter splitter_;
  Table table_;
  std::map<std::string, std::vector<std::string>> header_;  ///< The cells of the last line with each key.
  std::vector<Channel> channels_;
  std::vector<std::size_t> row_lines_;  ///< [sample of the segment]
  std::size_t last_width_ = 0;
  std::size_t segments_ = 0;
  bool stated_times_ = false;
  bool skipped_ = false;
};

}  // namespace

std::optional<Table> read_labview(LineReader& lines) {
  constexpr std::string_view kKey = "Writer_Version";
  for (const HeadLine& line : lines.head()) {
    const std::size_t at = line.text.find(kKey);
    if (at > 2) continue;
    const std::size_t gap = line.text.find_first_of("\t,;|", at);
    return LvmReader(lines, gap == std::string::npos ? '\t' : line.text[gap]).read();
  }
  return std::nullopt;
}

}  // namespace amore
