#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "core/communicator.hpp"
#include "core/dataset.hpp"
#include "core/matrix.hpp"

namespace amore {

/// How well modes agree with labels, row by row. 1 is full agreement.
struct SegmentationScores {
  std::size_t rows = 0;            ///< How many were scored. With none, the scores are NaN.
  double nmi = 0;                  ///< Mutual information over the mean of the two entropies.
  double ari = 0;                  ///< The adjusted Rand index.
  double accuracy = 0;             ///< After the one-to-one matching of modes to labels that makes it highest.
  double f1 = 0;                   ///< After that matching: the mean of each label's F1.
  std::vector<int> mode_of_label;  ///< That matching; -1 for a label that is left without a mode.
};

/// Rows whose label or mode is negative are not scored. Each rank of a communicator gives its own rows, here and below.
SegmentationScores score_segmentation(std::span<const int> labels, std::span<const int> modes,
                                      const Communicator& comm = alone());

/// The Hungarian algorithm: each row's column, or -1, in the one-to-one matching of the highest total gain.
std::vector<int> best_matching(const Matrix& gain);

/// RER, the mean over rows of |found - truth| / |truth|, where `truth` is the coefficients of the row's label and
/// `found` those of the mode matched to it, or zero. All coefficients are [state, term] over one library.
double coefficient_error(std::span<const Matrix> truth, std::span<const Matrix> found, std::span<const int> labels,
                         std::span<const int> mode_of_label, const Communicator& comm = alone());

/// For each state, over the rows where its actual value is known.
struct ForecastScores {
  std::vector<double> nmae;   ///< sum |error| / sum |actual|
  std::vector<double> nrmse;  ///< The root mean square error over mean |actual|.
  std::vector<double> rmse;
  /// 100 (1 - |error| / |actual - its mean in the series|), which no offset flatters. NaN if the state never moves.
  std::vector<double> fit;
};

/// Both are [row, state]. A state with no known value, or with a forecast missing where one is known, scores NaN.
ForecastScores score_forecast(const Matrix& actual, const Matrix& forecast, std::span<const Series> series);

}  // namespace amore
