#pragma once

#include <cstddef>
#include <limits>
#include <vector>

#include "core/dataset.hpp"
#include "core/library.hpp"
#include "models/model/settings.hpp"

namespace amore {

/// What the user has settled about one coefficient.
struct Constraint {
  TermRule::Kind kind = TermRule::Kind::allow;
  double value = 0;
  double min = -std::numeric_limits<double>::infinity(), max = -min;  ///< Of a free coefficient.

  /// Whether the fit may move the coefficient.
  bool free() const { return kind == TermRule::Kind::allow || kind == TermRule::Kind::require; }
  bool operator==(const Constraint&) const = default;
};

/// The description of a mode's parameters: [equation, term], with the equations of feedthrough whether or not the
/// model has it. The estimator knows nothing else of them.
using Constraints = Array2<Constraint>;

/// The same with no choice left: the free terms are those that are not zero in `coefficients`.
Constraints with_terms_of(Constraints constraints, const Matrix& coefficients);

/// Brings each free coefficient within its bounds, for the methods that do not know of them.
void apply_bounds(const Constraints& constraints, Matrix& coefficients);

/// A job's prior knowledge, resolved against the library.
struct Prior {
  /// Throws InputError on a name that the library or the data lacks, or a mode beyond the bound.
  Prior(const Library& library, const Dataset& data, const FitSettings& settings, std::vector<std::size_t> parents);

  const Constraints& of(std::size_t mode) const { return mode < by_mode.size() ? by_mode[mode] : others; }

  /// [state]: for a latent state, the earlier one whose rate it drives. A recorded state is its own parent.
  std::vector<std::size_t> parent;
  std::vector<std::optional<Between>> between;  ///< [input], where the job says.
  std::vector<Constraints> by_mode;             ///< Up to the last mode that a rule names.
  Constraints others;                           ///< For the modes after those.
  Constraints common;        ///< What holds in every mode, for use before the modes have their numbers.
  std::size_t labelled = 0;  ///< Up to the last mode that some row is known to be in.
  std::size_t fewest = 1;    ///< Bounds on the number of modes.
  std::size_t most = 1;
};

}  // namespace amore
