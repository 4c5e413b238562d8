// Sparse linear classifiers over the library's terms: the conditions that guards are made of. Prices are description
// lengths, in nats.
#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <vector>

#include "core/library.hpp"
#include "core/matrix.hpp"
#include "models/model/model.hpp"

namespace amore {

using Indices = std::vector<std::size_t>;
/// Each is [term].
using Points = std::vector<std::span<const double>>;

/// What guards may be written in: the model's library, the monomials up to degree 2 that it lacks, and sums of two
/// squares, which make a circle a number cheaper than an ellipse.
struct GuardTerms {
  /// The model must have no guards yet.
  explicit GuardTerms(Model model);

  /// Of naming these terms.
  double price(const Indices& terms) const;

  Library library;
  Indices linear;                ///< The terms that are variables.
  Indices simple;                ///< Those, and as many of the next simplest as a search for sums can take.
  std::vector<Indices> factors;  ///< [term]: the two linear terms that a quadratic one is made of.
  std::vector<Indices> squares;  ///< [term]: the two that it is the sum of, if it is such a sum.
};

/// The side of a surface on which a weighted sum of terms exceeds a level.
struct Surface {
  double sum(std::span<const double> features) const;
  /// What noise with these deviations [term] can do to the sum.
  double blur(std::span<const double> deviations) const;
  /// The other side.
  Surface reversed() const;
  bool operator==(const Surface& other) const {
    return terms == other.terms && weights == other.weights && level == other.level;
  }

  Indices terms;
  std::vector<double> weights;  ///< [listed term]
  double level = 0;
  Matrix root;  ///< Of the covariance of the weights and then the level.
};

/// The same surface, with each sum of squares written out.
Surface expanded(const GuardTerms& all, const Surface& surface);

/// Logistic regression of `above` against `below`. Where they can be separated, it stops soon after they are. The first
/// of the least simple terms has a weight of 1 or -1, and the level is left at 0.
std::optional<Surface> classify(const GuardTerms& all, const Indices& terms, const Points& below, const Points& above);

/// A few terms whose sum can be nearly the same at each of some events.
struct SumOfTerms {
  Indices terms;
  double scatter = 0;  ///< In steps: the root mean square of the sum's deviations, over its mean change in a step.
};

/// The best sets of each size, by a beam search on Fisher's criterion. `events` [event, term] are the points at which
/// the events happened, and `approach` [term] is the mean change in the step before.
std::vector<SumOfTerms> promising_sums(const GuardTerms& all, const Matrix& events, std::span<const double> approach);

struct Split {
  Surface surface;
  double price = 0;
  double gain = 0;  ///< The entropy of the labels that it removes, less the price.
};

/// The surface that best tells points with different labels apart, as in a decision tree: a threshold on a term, a
/// slanted plane, or one of the `known` surfaces. There is none if the labels are all alike. If the points are
/// events, `motion` [term] is the size of a step there: a sum that varies by less shows only how they were placed.
std::optional<Split> best_split(const GuardTerms& all, const Points& points, const Indices& labels,
                                std::span<const Surface> known, std::span<const double> motion);

/// The most frequent label.
std::size_t majority(const Indices& labels);

/// The number with the fewest digits that is strictly between two others, and of those the most central.
double simplest_between(double low, double high);

}  // namespace amore
