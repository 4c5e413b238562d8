#include "models/fit.hpp"

#include <algorithm>
#include <utility>

#include "models/assess/diagnose.hpp"
#include "models/automaton/explain.hpp"
#include "models/inference/noise_level.hpp"
#include "models/model/model_file.hpp"
#include "models/search/refine.hpp"
#include "models/search/search.hpp"
#include "models/train/train.hpp"

namespace amore {
namespace {

Model starting_model(Library library, const Problem& problem, const FitSettings& settings) {
  const std::size_t modes = settings.train.random_start ? problem.prior.most : 1;
  Model model = blank_model(std::move(library), problem.data.states.size(), modes);
  model.velocities = settings.velocities;
  model.time_step = problem.scales.time_step;
  model.degrees_of_freedom = kDegreesOfFreedom;
  for (std::size_t k = 0; k < modes; ++k) {
    std::ranges::transform(problem.prior.of(k).flat(), model.modes[k].coefficients.flat().begin(), &Constraint::value);
  }
  return model;
}

/// The search, unless the checkpoint holds its result.
Searched search_once(Model blank, const Problem& problem, std::uint64_t seed, Checkpoint& checkpoint,
                     Monitor& monitor) {
  const auto text = checkpoint.find<char>("search/model");
  auto counts = checkpoint.find<ModeCountScore>("search/counts");
  if (text && counts) {
    const Model model = parse_model({text->data(), text->size()}, "the checkpoint");
    return {model, segment(model, problem.data), std::move(*counts)};
  }
  Searched found = search(std::move(blank), problem, seed, monitor);
  if (checkpoint.enabled()) {
    checkpoint.put("search/model", model_text(found.model));
    checkpoint.put("search/counts", found.mode_counts);
    checkpoint.save();
  }
  return found;
}

Trained train_jointly(const Searched& found, const Problem& problem, const FitSettings& settings,
                      Checkpoint& checkpoint, Monitor& monitor) {
  std::vector<Array2<std::uint8_t>> frozen;
  for (std::size_t k = 0; k < found.model.modes.size(); ++k) {
    frozen.emplace_back(found.model.states, found.model.library.size());
    std::ranges::transform(problem.prior.of(k).flat(), frozen.back().flat().begin(),
                           [](const Constraint& constraint) { return constraint.free() ? 0 : 1; });
  }
  return train({found.model, found.segmentation.modes, frozen}, problem.data, settings, checkpoint, monitor);
}

Fit fit_each_alone(const Dataset& given, const FitSettings& settings, Checkpoint& checkpoint, Monitor& monitor) {
  Library library(given.variables(), settings.library);
  const Prior prior(library, given, settings);
  const DataScales scales(given, settings.velocities);
  const bool uneven = std::ranges::max(scales.typical_noise) > 0;
  Dataset weighted = uneven ? given : Dataset();
  weighted.noise_gain = noise_gains(given, scales.typical_noise);
  const Dataset& data = uneven ? weighted : given;
  const Problem problem{data, scales, prior};

  Searched found{starting_model(std::move(library), problem, settings)};
  if (!settings.train.random_start) {
    found = search_once(std::move(found.model), problem, settings.seed, checkpoint, monitor);
  }

  Trained trained = train_jointly(found, problem, settings, checkpoint, monitor);
  if (settings.train.counts && !settings.train.min_duration) {
    trained.model.switching = with_shortest_visit(std::move(trained.model.switching), scales.shortest_visit);
  }
  if (settings.train.random_start) found.segmentation = segment(trained.model, data);

  const Problem last{data, scales, prior, true};
  Hypothesis refined =
      settings.train.refine
          ? refine(std::move(trained.model), std::move(found.segmentation), last, settings.train.recipe, monitor)
          : as_trained(std::move(trained.model), std::move(found.segmentation), last);
  if (settings.train.refine) diagnose(refined, problem, monitor);
  refined.log_emission = {};
  if (uneven) refined.model.typical_noise = scales.typical_noise;

  monitor.progress("explain", 0);
  Model model = explain(std::move(refined.model), data, refined.segmentation);
  monitor.progress("explain", 1);
  return {std::move(model), std::move(refined.segmentation), std::move(found.mode_counts), std::move(trained.outcome)};
}

}  // namespace

Fit fit(const Dataset& data, const FitSettings& settings, Monitor& monitor) {
  Checkpoint checkpoint(data, settings, monitor);
  if (!settings.interacting) return fit_each_alone(data, settings, checkpoint, monitor);

  require_shared_steps(data);
  Dataset ordered = subset(data, canonical_order(data));
  ordered.comm = data.comm;
  Fit result = fit_each_alone(ordered, settings, checkpoint, monitor);
  ordered = {};
  Trained trained = train_interactions(std::move(result.model), data, settings, checkpoint, monitor);
  SceneSegmentation found = segment_scenes(trained.model, data);
  result.model = std::move(trained.model);
  result.training = std::move(trained.outcome);
  result.segmentation = std::move(found.segmentation);
  result.segmentation.log_likelihood = data.comm->sum(result.segmentation.log_likelihood);
  result.edges = std::move(found.edges);
  return result;
}

}  // namespace amore
