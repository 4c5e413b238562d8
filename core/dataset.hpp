#pragma once

#include <cstddef>
#include <span>
#include <string>
#include <vector>

#include "core/communicator.hpp"
#include "core/matrix.hpp"

namespace amore {

/// One object in one recording: a run of consecutive rows, in time order.
struct Series {
  std::size_t begin = 0;
  std::size_t length = 0;
  /// Objects recorded together share a scene. Scenes count from 0, and the series of one are adjacent.
  std::size_t scene = 0;

  std::size_t end() const { return begin + length; }
};

/// All that a model may see of a recording, in the recording's units. Labels for scoring are deliberately not here.
struct Dataset {
  std::vector<std::string> states;
  std::vector<std::string> inputs;
  Matrix values;             ///< [row, variable]: the states, then the inputs. NaN marks an empty cell.
  std::vector<double> time;  ///< [row], never falling within a series. A repeated time is an event.
  std::vector<Series> series;
  std::vector<int> known_modes;  ///< [row], -1 where unknown; empty unless the job asks for them to be used.
  /// [row, state]: the variance of the measurement noise, over that in a typical series. Empty if all are alike.
  Matrix noise_gain;
  /// [row, variable], or empty if it is `values`. Where `values` holds estimates, this is what was recorded: NaN for a
  /// state that was not, and an input's last value in its empty cells.
  Matrix observed;
  Matrix input_slopes;  ///< [row, input]: du/dt, for inputs that run smoothly between rows. May be empty.
  /// The ranks that hold the other series, if this is only a share.
  const Communicator* comm = &alone();
  /// As the header gives them: of the recorded states, the inputs and last the time. Empty if it gives none.
  std::vector<std::string> units;
  std::string clock = "t";  ///< The name by which a term refers to the time.

  std::size_t rows() const { return time.size(); }
  const Matrix& observations() const { return observed.empty() ? values : observed; }
  /// The names of the states, then of the inputs.
  std::vector<std::string> variables() const;
  /// Whether a row has no empty cell.
  bool complete(std::size_t row) const;
  /// Whether the step ending at `row`, which must not be a series' first, has a duration and both its ends.
  bool has_step(std::size_t row) const { return time[row] > time[row - 1] && complete(row) && complete(row - 1); }
};

/// A data set of the given runs of rows, each as a series. It is no share of a larger one.
Dataset subset(const Dataset& data, std::span<const Series> pieces);

/// The same of every rank's pieces, in the order of the ranks.
Dataset pooled(const Dataset& data, std::span<const Series> pieces);

}  // namespace amore
