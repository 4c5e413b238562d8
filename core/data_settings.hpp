#pragma once

#include <cstddef>
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

namespace amore {

/// A job's `data` keys, under the same names. Whatever is left empty is inferred from the file.
struct DataSettings {
  /// Files or glob patterns. Each of several files holds series of its own.
  std::vector<std::filesystem::path> paths;

  // The roles of the columns.
  std::string time;
  std::string series;
  std::string object;
  std::string signal;  ///< In a table with a row for each signal and time, the column that names the signal.
  std::vector<std::string> states;
  std::vector<std::string> inputs;  ///< Never inferred.
  std::string labels;               ///< True modes, for scoring only. Never inferred.
  std::string known_modes;          ///< Modes that the fit is given; empty or -1 where unknown. Never inferred.

  // Time.
  std::optional<double> dt;    ///< The step between rows, in place of a time column.
  std::string repeated_times;  ///< "events", or "rounded" for stamps that are coarser than the sampling.
  std::string date_order;      ///< "dmy" or "mdy", for dates such as 01/02/2024.

  // Text tables.
  std::string encoding;                    ///< Any name that iconv knows, such as "cp1251".
  std::string separator;                   ///< One character; " " stands for any run of blanks.
  std::string decimal;                     ///< "." or ","; the other mark may then group thousands.
  std::optional<std::size_t> header_line;  ///< The line of the column names, from 1; 0 if there is none.
  std::optional<std::size_t> first_line;   ///< The line of the first row of data, from 1.
  std::vector<std::string> missing;        ///< More spellings of an empty cell, such as "OVER" or "-9999".

  // Files that hold several arrays or tables.
  std::string array;              ///< The array, struct, group, sheet or topic that holds the states.
  std::vector<std::string> axes;  ///< Its axes in order, of "time", "state", "series" and "object".

  // Motion capture.
  std::optional<double> frame_rate;  ///< The frames a second to keep.

  /// Every name that is given a role.
  std::vector<std::string> named_columns() const {
    std::vector<std::string> names{time, series, object, signal, labels, known_modes};
    names.insert(names.end(), states.begin(), states.end());
    names.insert(names.end(), inputs.begin(), inputs.end());
    std::erase(names, "");
    return names;
  }
};

}  // namespace amore
