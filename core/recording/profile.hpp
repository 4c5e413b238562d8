// What a column holds, at a glance.
#pragma once

#include <algorithm>
#include <cstddef>
#include <optional>
#include <vector>

#include "core/recording/values.hpp"

namespace amore {

/// What kind of cells a column holds shows in so many of them.
inline constexpr std::size_t kProfileCells = 5000;
/// A column of whole numbers with no more values than this, which seldom changes, holds labels or a switch.
inline constexpr std::size_t kMostLevels = 12;

/// Of the first cells that are not empty.
struct ColumnProfile {
  std::size_t cells = 0;
  std::size_t numbers = 0;
  std::size_t fractions = 0;  ///< Numbers that are not whole.
  std::size_t moments = 0;
  double least = kEmptyCell, greatest = kEmptyCell;
  std::vector<double> steps;  ///< From each number to the next.
  std::optional<Moment> first_moment;

  ColumnProfile(const Column& column, const ValueReader& values);

  bool numeric() const { return 2 * numbers > cells; }
  bool calendar() const { return 2 * moments > cells; }
  bool whole() const { return numeric() && fractions == 0; }
  bool text() const { return cells > 0 && !numeric() && !calendar(); }
  /// Whether nearly all steps are like this; a new series or a gap makes the exceptions.
  template <class Test>
  bool mostly(Test test) const {
    return 4 * static_cast<std::size_t>(std::ranges::count_if(steps, test)) >= 3 * steps.size();
  }
  bool never_falls() const;
  bool rises() const;
  bool rises_evenly() const;
  bool counts() const;
};

/// Of a whole column, but only until it has too many values to be labels.
struct ColumnLevels {
  std::vector<std::size_t> examples;  ///< A row for each value.
  std::size_t cells = 0;
  std::size_t changes = 0;

  ColumnLevels(const Column& column, const ValueReader& values);
};

}  // namespace amore
