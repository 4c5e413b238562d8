#pragma once

#include <cstddef>
#include <vector>

#include "models/estimate/estimator.hpp"
#include "models/inference/segment.hpp"

namespace amore {

/// The Student-t of the `auto` recipe: close to a Gaussian, yet forgiving of a noise level that varies.
inline constexpr double kDegreesOfFreedom = 6;

/// What a set of modes is judged on.
struct Problem {
  const Dataset& data;
  const DataScales& scales;
  const Prior& prior;
  /// In the last stage every step counts, the switching law is the trained one, and each mode has its own rules.
  bool final = false;
  ops::Device* device = nullptr;  ///< Where the kernels run; null for the CPU.
};

/// A model together with the segmentation that it was fitted to, or that it gives.
struct Hypothesis {
  std::size_t size() const { return model.modes.size(); }
  std::size_t terms() const;
  /// The greatest of the modes', as in NormalEquations.
  double inflation() const;
  /// What a mode's terms, noise and switches cost, in twice the log-likelihood. Under the effective sample size the
  /// cost is raised by the mode's inflation, which comes to the same as lowering its likelihood's weight.
  double penalty(std::size_t mode, SampleSize size_rule) const;
  /// The log-likelihood less half of all penalties.
  double score(SampleSize size_rule) const;

  Model model;
  Segmentation segmentation;
  std::vector<ModeFit> fits;  ///< [mode]; empty before the first refit.
  Array2<float> log_emission;
  double rows = 0;  ///< Like the log-likelihood, of all ranks together.
};

/// Takes a series' first row to be like any row of its mode, or with no `modes` [row] like any row at all.
void describe_first_rows(Model& model, const Problem& problem, std::span<const int> modes = {});

/// The same law, except that no count ends before `rows`.
Switching with_shortest_visit(Switching switching, std::size_t rows);

/// Fits each mode's equations and noise to its rows.
void refit(Hypothesis& hypothesis, const Problem& problem);

/// Gives each row to a mode anew. Returns the share of rows that moved.
double resegment(Hypothesis& hypothesis, const Problem& problem);

/// Keeps the listed modes, in that order. The rows of the others are left with mode -1.
void keep_modes(Hypothesis& hypothesis, std::span<const std::size_t> order);

}  // namespace amore
