#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "core/data_settings.hpp"
#include "core/dataset.hpp"
#include "core/io/csv_writer.hpp"
#include "core/table/table.hpp"

namespace amore {

/// A data set, and all that is kept from the model: the labels, and what ties results back to the input.
struct Recording {
  Dataset data;
  std::vector<int> labels;  ///< [data row], indices into label_names or -1; empty if none are named.
  std::vector<std::string> label_names;
  /// The file, series, object and time columns that the input has, in that order, by input row.
  std::vector<Column> keys;
  /// [input row]: its row in `data`. Every input row has one.
  std::vector<std::uint32_t> data_row;
  /// The names of the columns that were given or inferred; empty where there is none.
  std::string time_column, series_column, object_column;
  std::size_t empty_cells = 0;  ///< Among the states and inputs.
  /// The columns, units, labels and conventions, as text. Recordings in which it is the same are parts of one.
  std::string meaning;
  /// The facts are the few lines that say what was read and chosen.
  Notes notes;

  /// Start a row of a result table with the keys' names, or with one input row's keys as they were read.
  void write_key_names(CsvWriter& csv) const;
  void write_keys(CsvWriter& csv, std::size_t input_row) const;
};

/// Reads `settings.paths`. Throws InputError, with the key that settles it where a file is ambiguous.
/// Each rank of a communicator reads its own run of the files.
Recording read_recording(const DataSettings& settings, const Communicator& comm = alone());

/// The same from columns in memory. Their rows stay as they are unless `settings.signal` is given.
Recording make_recording(Table table, const DataSettings& settings);

/// What a fit is given: series, object if a scene has several, t, the states, the inputs, and any known modes.
std::vector<Column> plain_columns(const Recording& recording);

/// For the `check` task: the facts, then a table of each variable's first value, range and empty cells.
std::string describe(const Recording& recording);

}  // namespace amore
