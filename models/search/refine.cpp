#include "models/search/refine.hpp"

#include <fmt/core.h>

#include <numeric>

#include "models/search/hard_em.hpp"

namespace amore {
namespace {

/// Modes that the job names keep their numbers.
void number_by_share(Hypothesis& hypothesis, const Prior& prior) {
  std::vector<std::size_t> order(hypothesis.size());
  std::iota(order.begin(), order.end(), 0);
  const std::size_t named = std::min(std::max(prior.labelled, prior.by_mode.size()), order.size());
  std::ranges::stable_sort(std::span(order).subspan(named), std::greater{},
                           [&](std::size_t k) { return hypothesis.model.modes[k].share; });
  if (!std::ranges::is_sorted(order)) keep_modes(hypothesis, order);
}

/// Residuals too small to matter are left alone: on exact data they are a solver's error, and forecast nothing.
void note_persistence(Hypothesis& hypothesis, const DataScales& scales) {
  for (std::size_t k = 0; k < hypothesis.size(); ++k) {
    const ModeFit& fit = hypothesis.fits[k];
    std::vector<double> persistence(hypothesis.model.states);
    for (std::size_t m = 0; m < fit.noise.process.size() && hypothesis.model.latent == 0; ++m) {
      if (fit.wanders(m, scales)) persistence[m] = fit.normal.correlation(m);
    }
    if (std::ranges::max(persistence) > 0) hypothesis.model.modes[k].persistence = std::move(persistence);
  }
}

}  // namespace

Hypothesis refine(Model model, Segmentation segmentation, const Problem& problem, Recipe recipe, Monitor& monitor) {
  monitor.progress("refine", 0);
  Hypothesis hypothesis{.model = std::move(model), .segmentation = std::move(segmentation)};
  const std::size_t before = hypothesis.size();
  if (recipe == Recipe::paper) {
    // Under an inexact integrator every added mode helps, so the count is judged under the flow in either recipe.
    hypothesis.model.integrator.scheme = Integrator::Scheme::flow;
    hypothesis.model.degrees_of_freedom = kDegreesOfFreedom;
  }
  hard_em(hypothesis, problem, SampleSize::effective);
  monitor.progress("refine", 0.9);
  if (recipe == Recipe::paper) {
    hypothesis.model.integrator.scheme = Integrator::Scheme::euler;
    hypothesis.model.degrees_of_freedom = 0;
    refit(hypothesis, problem);
    resegment(hypothesis, problem);
  }
  if (hypothesis.size() < before) {
    monitor.note(fmt::format("{} of the {} trained modes had too few steps or another mode's equations, and went",
                             before - hypothesis.size(), before));
  }
  number_by_share(hypothesis, problem.prior);
  note_persistence(hypothesis, problem.scales);
  monitor.progress("refine", 1);
  return hypothesis;
}

Hypothesis as_trained(Model model, Segmentation segmentation, const Problem& problem) {
  Hypothesis hypothesis{.model = std::move(model), .segmentation = std::move(segmentation)};
  hypothesis.fits.resize(hypothesis.size());
  resegment(hypothesis, problem);
  number_by_share(hypothesis, problem.prior);
  return hypothesis;
}

}  // namespace amore
