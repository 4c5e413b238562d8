#pragma once

#include <iosfwd>
#include <memory>
#include <string>
#include <vector>

#include "core/data_settings.hpp"

namespace amore {

struct Sample {
  std::vector<std::string> keys;  ///< As in LiveReader::key_names().
  std::string series;             ///< The same for all samples of one object in one series, and only for those.
  double time = 0;                ///< May fall back, if the stream's does.
  std::vector<double> values;     ///< The states, then the inputs; NaN for an empty cell.
};

/// Reads a text table as it arrives, never waiting for a line past the one it returns, in constant memory.
/// `settings.states` must be named. With no header, the columns are the time if there is one more than needed, then
/// the states and the inputs.
class LiveReader {
 public:
  /// Reads up to the first row of data. `source` names the stream in errors.
  LiveReader(std::istream& stream, const std::string& source, const DataSettings& settings);
  ~LiveReader();

  /// The series, object and time columns that the stream has.
  const std::vector<std::string>& key_names() const;
  /// As Dataset::units.
  const std::vector<std::string>& units() const;
  /// False at the end of the stream.
  bool next(Sample& sample);

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace amore
