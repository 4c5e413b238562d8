#pragma once

#include <limits>
#include <span>
#include <vector>

#include "models/model/monitor.hpp"
#include "models/search/candidate.hpp"

namespace amore {

/// Fits one mode by the error of free runs, with multiple shooting, along a sample of a recording. The last quarter of
/// each run is held out, to choose by.
class OutputErrorFit {
 public:
  struct Trial : Candidate {
    std::size_t horizon = 64;  ///< The steps of a run that is fitted.
    double error = 0;          ///< On the rows held out, as a share of the columns' spread.
  };

  OutputErrorFit(const Frame& whole, Monitor& monitor);

  /// From the best of the `starts`, which come by rising number of states: the inputs between rows, and then ever more
  /// terms, while the held-out rows gain by them. The terms that are chosen are then fitted to all the rows.
  Trial search(std::span<const Model> starts);

  /// The share of one run's error that another must stay under, for the difference to be more than chance.
  double significant() const { return significant_; }
  /// The error that measurement noise alone would give.
  double noise_floor(const Model& model) const;
  /// The error of any model's simulation of the whole sample.
  double simulated_error(const Model& model) const;
  const Dataset& sample() const { return sample_; }

 private:
  double relative(std::span<const double> errors) const;
  Noise noise_of(const Model& model, std::span<const double> errors, double widening) const;
  std::vector<Series> anchored(const Trial& trial, std::span<const Series> runs, std::size_t horizon,
                               std::span<const double> errors) const;
  std::vector<double> errors_of(const Trial& trial, std::span<const Series> runs, std::size_t horizon,
                                double from) const;
  void fit(Trial& trial, std::span<const Series> runs, bool choose_terms, double widening) const;
  double significant_share(const Trial& trial) const;
  double widening_for(const Trial& trial, double least_gain) const;
  Trial fitted(Trial trial, double least_gain = 0) const;
  Trial lengthened(const Model& start) const;
  Trial with_best_terms(Trial best, double to_reach = std::numeric_limits<double>::infinity());
  std::vector<Trial> with_more_terms(const Trial& from, double least_gain) const;

  const Frame& whole_;
  Monitor& monitor_;
  Dataset sample_;
  std::vector<Series> all_, training_;
  std::vector<double> spread_;  ///< [column]
  std::size_t longest_ = 0;
  double significant_ = 1;
};

}  // namespace amore
