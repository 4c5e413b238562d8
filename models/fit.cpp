#include "models/fit.hpp"

#include <algorithm>
#include <utility>

#include "models/automaton/clock.hpp"
#include "models/automaton/covariance.hpp"
#include "models/assess/assess.hpp"
#include "models/automaton/explain.hpp"
#include "models/automaton/polish.hpp"
#include "models/inference/noise_level.hpp"
#include "models/inference/observations.hpp"
#include "models/inference/smoother.hpp"
#include "models/model/model_file.hpp"
#include "models/search/free_run.hpp"
#include "models/search/grow.hpp"
#include "models/search/latent.hpp"
#include "models/search/oversampling.hpp"
#include "models/search/refine.hpp"
#include "models/search/search.hpp"
#include "models/train/loop.hpp"
#include "models/train/train.hpp"

namespace amore {
namespace {

/// The stages of a fit in which each object is by itself, and what they share.
class Stages {
 public:
  Stages(Model blank, Prepared& data, const Prior& prior, const FitSettings& settings, Checkpoint& checkpoint,
         Monitor& monitor)
      : data_(data),
        prior_(prior),
        settings_(settings),
        checkpoint_(checkpoint),
        monitor_(monitor),
        // Only a GPU that is asked for takes the many small calls of the search.
        device_(settings.train.device == DeviceChoice::cuda ? open_device(settings.train) : nullptr),
        scales_(*data, prior.parent),
        blank_(std::move(blank)) {
    if (std::ranges::max(scales_.typical_noise) > 0) {
      data.edit().noise_gain = noise_gains(*data, scales_.typical_noise);
      typical_noise_ = scales_.typical_noise;
    }
  }

  Fit run() {
    Searched found = search_stage();
    Trained trained = train_stage(found);
    if (settings_.train.random_start) found.segmentation = segment(trained.model, *data_, device_.get());
    Hypothesis best = settings_.train.refine
                          ? refine(std::move(trained.model), std::move(found.segmentation), problem(true),
                                   settings_.train.recipe, monitor_)
                          : as_trained(std::move(trained.model), std::move(found.segmentation), problem(true));
    explain_stage(best);
    if (settings_.train.refine && settings_.train.recipe == Recipe::automatic && !settings_.interacting) {
      if (auto rival = free_run_rival(best, linear_, problem(true), monitor_)) explain_stage(best = std::move(*rival));
    }
    name_derivatives(best.model);
    if (!settings_.interacting) best.model = explain_by_clock(std::move(best.model), *data_, best.segmentation);
    best.model.typical_noise = typical_noise_;
    return {std::move(best.model), std::move(best.segmentation), std::move(found.mode_counts),
            std::move(trained.outcome)};
  }

 private:
  Problem problem(bool final = false) const { return {*data_, scales_, prior_, final, device_.get()}; }

  /// What the weak form, the switching network and the guards see of the states that were not recorded.
  void smooth_states(const Model& model, std::span<const int> modes) {
    if (model.latent > 0 || scales_.sparse || model.has_feedthrough())
      estimate_states(model, modes, data_.edit(), device_.get());
  }

  Searched search_stage() {
    std::optional<Decimated> coarse = settings_.train.random_start ? std::nullopt : decimated(problem());
    DataScales& scales = coarse ? coarse->scales : scales_;
    const Problem searched{coarse ? coarse->data : *data_, scales, prior_, false, device_.get()};
    Model start = starting_model(blank_, searched, settings_.train.random_start ? prior_.most : 1);
    if (settings_.latent > 0) linear_ = fit_linear(starting_model(blank_, searched, 1), searched, monitor_).model;
    if (linear_ || (start.latent > 0 && scales.window > 1)) {
      // Differences of noisy rows are a poor guess of the latent states, and any one mode's smoother a better one.
      Hypothesis one = linear_ ? Hypothesis{*linear_} : first_hypothesis(starting_model(blank_, searched, 1), searched);
      if (!linear_) refit(one, searched);
      one.segmentation.modes.resize(searched.data.rows(), 0);
      estimate_states(one.model, one.segmentation.modes, coarse ? coarse->data : data_.edit(), device_.get());
      if (linear_) scales.motion = DataScales(searched.data, prior_.parent).motion;
      if (linear_) std::ranges::fill(start.modes, linear_->modes.front());
      if (linear_) start.measurement_variance = linear_->measurement_variance;
      describe_first_rows(start, searched);
    }
    if (settings_.train.random_start) return {std::move(start)};
    Searched found = search_once(std::move(start), searched);
    if (coarse) {
      found.model = coarse->for_rows(std::move(found.model), scales_.time_step);
      if (linear_) linear_ = coarse->for_rows(std::move(*linear_), scales_.time_step);
      found.segmentation = segment(found.model, *data_, device_.get());
    }
    smooth_states(found.model, found.segmentation.modes);
    if (coarse) coarse->stretch(scales_ = DataScales(*data_, prior_.parent));
    return found;
  }

  /// The search, unless the checkpoint holds its result.
  Searched search_once(Model start, const Problem& searched) {
    const auto text = checkpoint_.find<char>("search/model");
    auto counts = checkpoint_.find<ModeCountScore>("search/counts");
    if (text && counts) {
      const Model model = parse_model({text->data(), text->size()}, "the checkpoint");
      return {model, segment(model, searched.data, device_.get()), std::move(*counts)};
    }
    Searched found = search(std::move(start), linear_.has_value(), searched, settings_.seed, monitor_);
    if (checkpoint_.enabled()) {
      checkpoint_.put("search/model", model_text(found.model));
      checkpoint_.put("search/counts", found.mode_counts);
      checkpoint_.save();
    }
    return found;
  }

  Trained train_stage(const Searched& found) {
    std::vector<Array2<std::uint8_t>> frozen;
    for (std::size_t k = 0; k < found.model.modes.size(); ++k) {
      frozen.emplace_back(prior_.of(k).rows(), prior_.of(k).cols());
      std::ranges::transform(prior_.of(k).flat(), frozen.back().flat().begin(),
                             [](const Constraint& constraint) { return constraint.free() ? 0 : 1; });
    }
    Trained trained = train({found.model, found.segmentation.modes, frozen}, *data_, settings_, checkpoint_, monitor_);
    if (settings_.train.counts && !settings_.train.min_duration) {
      trained.model.switching = with_shortest_visit(std::move(trained.model.switching), scales_.shortest_visit);
    }
    return trained;
  }

  void explain_stage(Hypothesis& hypothesis) {
    hypothesis.log_emission = {};
    monitor_.progress("explain", 0);
    smooth_states(hypothesis.model, hypothesis.segmentation.modes);
    hypothesis.model = explain(std::move(hypothesis.model), *data_, hypothesis.segmentation);
    for (std::size_t k = 0; k < hypothesis.fits.size(); ++k)
      add_coefficient_covariance(hypothesis.model, k, hypothesis.fits[k].normal);
    if (settings_.train.refine && settings_.train.recipe == Recipe::automatic)
      hypothesis.model = polish(std::move(hypothesis.model), *data_, hypothesis.segmentation.modes);
    monitor_.progress("explain", 1);
  }

  Prepared& data_;
  const Prior& prior_;
  const FitSettings& settings_;
  Checkpoint& checkpoint_;
  Monitor& monitor_;
  std::unique_ptr<ops::Device> device_;
  DataScales scales_;
  Model blank_;
  std::optional<Model> linear_;  ///< With latent states, where the search starts.
  std::vector<double> typical_noise_;
};

}  // namespace

Fit fit(const Dataset& recording, const FitSettings& settings, Monitor& monitor) {
  if (const auto joined = settings.interacting ? std::nullopt : join_split_rows(recording)) {
    Fit result = fit(joined->data, settings, monitor);
    result.segmentation = repeated(result.segmentation, joined->row_of);
    return result;
  }
  Model blank = first_model(recording, settings);
  std::vector<std::size_t> parent = parents_of(blank);

  Prepared data(blank, recording);
  bool incomplete = blank.latent > 0 || data->observed.cols() > 0;
  for (std::size_t m = 0; m < blank.recorded(); ++m) incomplete = incomplete || is_sparse(*data, m);
  if (incomplete) guess_states(data.edit(), parent);
  if (!recording.inputs.empty()) add_input_slopes(data.edit());
  const Prior prior(blank.library, *data, settings, std::move(parent));

  check_latent_count(recording, settings, monitor);

  Checkpoint checkpoint(settings.second_order ? *data : recording, settings, monitor);
  const auto assessed = [&](Fit result) {
    result.validation = assess(result.model, {recording, result.segmentation.modes, settings, result.rivals}, monitor);
    return result;
  };
  if (!settings.interacting)
    return assessed(Stages(std::move(blank), data, prior, settings, checkpoint, monitor).run());

  require_shared_steps(*data);
  Fit result = [&] {
    Dataset ordered = subset(*data, canonical_order(*data));
    ordered.comm = data->comm;
    Prepared each(blank, ordered);
    return Stages(blank, each, prior, settings, checkpoint, monitor).run();
  }();
  Trained trained = train_interactions(std::move(result.model), *data, settings, checkpoint, monitor);
  SceneSegmentation found = segment_scenes(trained.model, *data);
  result.model = std::move(trained.model);
  result.training = std::move(trained.outcome);
  result.segmentation = std::move(found.segmentation);
  result.segmentation.log_likelihood = data->comm->sum(result.segmentation.log_likelihood);
  result.edges = std::move(found.edges);
  return assessed(std::move(result));
}

}  // namespace amore
