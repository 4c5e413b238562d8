// From a recording, which has a column for each sensor, to data with a column for each state.
#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <vector>

#include "core/dataset.hpp"
#include "models/model/model.hpp"

namespace amore {

/// A recording as a model's filter reads it: latent states are empty columns, angles are continuous, inputs fill
/// every row and are delayed, the time is an input if terms use it, smooth inputs have slopes, and uneven series their
/// noise gains. Where it is all that already, nothing is copied, so it must outlive this.
class Prepared {
 public:
  Prepared(const Model& model, const Dataset& recording);

  const Dataset& operator*() const { return copy_ ? *copy_ : recording_; }
  const Dataset* operator->() const { return &**this; }
  Dataset& edit() { return copy_ ? *copy_ : copy_.emplace(recording_); }

 private:
  const Dataset& recording_;
  std::optional<Dataset> copy_;
};

/// The filled cells of one column, as a data set of one state with the same series. `rows` gets each cell's row.
Dataset samples_of(const Dataset& data, std::size_t column, std::vector<std::size_t>* rows = nullptr);

/// Whether over a quarter of a column's cells are empty, as when it is logged at a lower rate.
bool is_sparse(const Dataset& data, std::size_t column);

/// Whether an input mostly keeps its last value, and then moves in single steps.
bool is_staircase(const Dataset& data, std::size_t column);

/// As Model::wraps: the states that stay within one turn, of 2 pi or 360, and leap by that turn.
std::vector<Wrap> find_angles(const Dataset& recording);

/// Gives prepared data the slopes of its inputs.
void add_input_slopes(Dataset& data);

/// Puts first guesses, from the rows alone, into the values of prepared data: sparse columns are interpolated, and a
/// latent state is the slope of its `parent` [state]. They serve the weak form, and never the likelihood.
void guess_states(Dataset& data, std::span<const std::size_t> parent);

struct JoinedRows {
  Dataset data;
  std::vector<std::size_t> row_of;  ///< [row of the recording]
};

/// Rows at one time that fill different states are one row, as a logger with a line for each sensor writes it. There
/// is no result if the recording has none such.
std::optional<JoinedRows> join_split_rows(const Dataset& recording);

}  // namespace amore
