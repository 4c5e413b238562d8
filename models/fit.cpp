#include "models/fit.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <utility>

#include "models/assess/assess.hpp"
#include "models/automaton/clock.hpp"
#include "models/automaton/covariance.hpp"
#include "models/automaton/explain.hpp"
#include "models/automaton/polish.hpp"
#include "models/model/model_file.hpp"
#include "models/search/constants.hpp"
#include "models/search/free_run.hpp"
#include "models/search/latent.hpp"
#include "models/search/oversampling.hpp"
#include "models/search/refine.hpp"
#include "models/search/search.hpp"
#include "models/search/structure.hpp"
#include "models/train/device.hpp"
#include "models/train/train.hpp"

namespace amore {
namespace {

bool chooses_structure(const FitSettings& settings) {
  return settings.train.refine && settings.train.recipe == Recipe::automatic && !settings.interacting;
}

/// The stages of a fit in which each object is by itself, and what they share.
class Stages {
 public:
  Stages(Candidate first, Checkpoint& checkpoint, Monitor& monitor)
      : best_(std::move(first)), settings_(best_.frame->settings), checkpoint_(checkpoint), monitor_(monitor) {}

  Fit run() {
    Fit result;
    search_stage(result);
    result.training = train_stage();
    refine_stage();
    explain_stage();
    if (chooses_structure(settings_)) {
      if (auto rival = free_run_rival(best_, result.rivals, monitor_)) {
        best_ = std::move(*rival);
        explain_stage();
      }
    }
    name_derivatives(best_.model);
    if (!settings_.interacting)
      best_.model = explain_by_clock(std::move(best_.model), *best_.frame->data, best_.segmentation);
    result.model = std::move(best_.model);
    result.segmentation = std::move(best_.segmentation);
    const std::vector<double>& typical = best_.frame->scales.typical_noise;
    for (Rival& rival : result.rivals) name_derivatives(rival.model);
    if (std::ranges::max(typical) > 0) result.model.typical_noise = typical;
    const std::vector<double>& readings = best_.frame->scales.typical_reading;
    if (std::ranges::max(readings) > 0) result.model.typical_reading = readings;
    return result;
  }

 private:
  void search_stage(Fit& result) {
    monitor_.progress("search", 0);
    if (settings_.train.random_start) {
      best_.model = starting_model(best_.model, best_.problem(), best_.prior.most);
      place_latent_states(best_);
      return;
    }
    const std::shared_ptr<Frame> rows = best_.frame;
    const std::optional<Decimated> coarse = decimated(*rows, best_.model);
    if (coarse) best_.frame = std::make_shared<Frame>(coarse->data, best_.model, settings_, rows->device);
    if (!resume_search(result)) search_anew(result);
    // The states that were smoothed on the way are dropped, so that a fit goes on as one that resumes here would.
    if (coarse || best_.model.latent > 0 || !result.rivals.empty()) {
      const DataScales searched = best_.frame->scales;
      const auto for_rows = [&](const Model& model) {
        return coarse ? coarse->for_rows(model, rows->scales.time_step) : model;
      };
      for (Rival& rival : result.rivals) rival.model = for_rows(rival.model);
      best_ = Candidate::on(rows->recording, for_rows(best_.model), settings_, rows->device);
      if (coarse) coarse->stretch(searched, best_.frame->scales = DataScales(*best_.frame->data, best_.frame->parent));
    } else {
      best_.frame->smooth_states(best_.model, best_.segmentation.modes);
    }
  }

  void search_anew(Fit& result) {
    const auto find_modes = [&](bool fitted) {
      Searched found = search(best_.model, fitted, best_.problem(), settings_.seed, monitor_);
      best_.adopt({.model = std::move(found.model), .segmentation = std::move(found.segmentation)});
      result.mode_counts = std::move(found.mode_counts);
      return found.settled;
    };
    best_.model = starting_model(best_.model, best_.problem(), 1);
    if (!find_modes(place_latent_states(best_)) && chooses_structure(settings_)) {
      Weighed weighed = weigh_structures(best_, monitor_);
      result.rivals = std::move(weighed.rivals);
      if (weighed.better) {
        best_ = Candidate::on(best_.frame->recording, std::move(*weighed.better), settings_, best_.frame->device);
        result.mode_counts.clear();
        if (weighed.may_lack_modes) find_modes(true);
      }
    }
    if (!checkpoint_.enabled()) return;
    checkpoint_.put("search/model", model_text(best_.model));
    checkpoint_.put("search/counts", result.mode_counts);
    for (std::size_t i = 0; const Rival& rival : result.rivals) {
      const std::string name = fmt::format("search/rival/{}/", i++);
      checkpoint_.put(name + "move", rival.move);
      checkpoint_.put(name + "model", model_text(rival.model));
      checkpoint_.put(name + "score", std::array{rival.score, rival.kept ? 1.0 : 0.0});
    }
    checkpoint_.save();
  }

  /// Whether the checkpoint holds the search's result.
  bool resume_search(Fit& result) {
    const auto text = [&](const std::string& name) {
      const std::vector<char> letters = checkpoint_.find<char>(name).value_or(std::vector<char>());
      return std::string(letters.begin(), letters.end());
    };
    auto counts = checkpoint_.find<ModeCountScore>("search/counts");
    if (!counts || text("search/model").empty()) return false;
    result.mode_counts = std::move(*counts);
    for (;;) {
      const std::string name = fmt::format("search/rival/{}/", result.rivals.size());
      const auto score = checkpoint_.find<double>(name + "score");
      if (!score || score->size() != 2) break;
      result.rivals.push_back({text(name + "move"), parse_model(text(name + "model"), "the checkpoint"), score->front(),
                               score->back() > 0});
    }
    best_ = Candidate::on(best_.frame->recording, parse_model(text("search/model"), "the checkpoint"), settings_,
                          best_.frame->device);
    return true;
  }

  TrainOutcome train_stage() {
    const Prior& prior = best_.prior;
    const Frame& frame = *best_.frame;
    std::vector<Array2<std::uint8_t>> frozen;
    for (std::size_t k = 0; k < best_.size(); ++k) {
      frozen.emplace_back(prior.of(k).rows(), prior.of(k).cols());
      std::ranges::transform(prior.of(k).flat(), frozen.back().flat().begin(),
                             [](const Constraint& constraint) { return constraint.free() ? 0 : 1; });
    }
    Trained trained =
        train({best_.model, best_.segmentation.modes, frozen}, *frame.data, settings_, checkpoint_, monitor_);
    best_.model = std::move(trained.model);
    if (settings_.train.counts && !settings_.train.min_duration)
      best_.model.switching = with_shortest_visit(std::move(best_.model.switching), frame.scales.shortest_visit);
    if (settings_.train.random_start) best_.segmentation = segment(best_.model, *frame.data, frame.device);
    return std::move(trained.outcome);
  }

  void refine_stage() {
    const auto refined = [&] {
      return refine(std::move(best_.model), std::move(best_.segmentation), best_.problem(true), settings_.train.recipe,
                    monitor_);
    };
    if (!settings_.train.refine)
      return best_.adopt(as_trained(std::move(best_.model), std::move(best_.segmentation), best_.problem(true)));
    best_.adopt(refined());
    // The terms are chosen again at the better constants, which are then fitted to those terms.
    if (!fit_constants(best_, true)) return;
    best_.adopt(refined());
    fit_constants(best_, true);
  }

  void explain_stage() {
    best_.log_emission = {};
    monitor_.progress("explain", 0);
    best_.frame->smooth_states(best_.model, best_.segmentation.modes);
    best_.model = explain(std::move(best_.model), *best_.frame->data, best_.segmentation);
    for (std::size_t k = 0; k < best_.fits.size(); ++k)
      add_coefficient_covariance(best_.model, k, best_.fits[k].normal);
    if (settings_.train.refine && settings_.train.recipe == Recipe::automatic)
      best_.model = polish(std::move(best_.model), *best_.frame->data, best_.segmentation.modes);
    for (std::size_t k = 0; k < best_.size(); ++k) apply_bounds(best_.prior.of(k), best_.model.modes[k].coefficients);
    monitor_.progress("explain", 1);
  }

  Candidate best_;
  const FitSettings& settings_;
  Checkpoint& checkpoint_;
  Monitor& monitor_;
};

}  // namespace

Fit fit(const Dataset& recording, const FitSettings& given, Monitor& monitor) {
  if (const auto joined = given.interacting ? std::nullopt : join_split_rows(recording)) {
    Fit result = fit(joined->data, given, monitor);
    result.segmentation = repeated(result.segmentation, joined->row_of);
    return result;
  }
  FitSettings settings = given;
  // Only a GPU that is asked for takes the many small calls of the search.
  const auto device = settings.train.device == DeviceChoice::cuda ? choose_device(settings.train).device : nullptr;
  const Model blank = first_model(recording, settings);
  const auto first_on = [&](const Dataset& rows) {
    return Candidate(std::make_shared<Frame>(rows, blank, settings, device.get()), blank);
  };
  Candidate first = first_on(recording);
  settings = with_checked_latent_count(recording, settings, monitor);
  first.set_library(blank.library.settings());
  Checkpoint checkpoint(settings.second_order ? *first.frame->data : recording, settings, monitor);
  const auto assessed = [&](Fit result) {
    result.validation = assess(result.model, {recording, result.segmentation.modes, settings, result.rivals}, monitor);
    return result;
  };
  if (!settings.interacting) return assessed(Stages(std::move(first), checkpoint, monitor).run());

  Prepared& data = first.frame->data;
  if (!data->noise_gain.empty()) data.edit().noise_gain = {};
  require_shared_steps(*data);
  Dataset ordered = subset(recording, canonical_order(*data));
  ordered.comm = data->comm;
  Fit result = Stages(first_on(ordered), checkpoint, monitor).run();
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
