// A job's settings applied to data, with no files and no printing: what amore-run's tasks and Python have in common.
#pragma once

#include <filesystem>

#include "core/data_settings.hpp"
#include "core/dataset.hpp"
#include "models/fit.hpp"
#include "models/interacting/interacting.hpp"
#include "tools/job/job.hpp"

namespace amore {

/// Reads a model.json, or the one in a folder.
Model load_model(const std::filesystem::path& path);

/// Fits the job's model.
Fit fit_job(const Job& job, const Dataset& data, Monitor& monitor);

/// The job's data settings with the model's states and inputs in the model's order. The job may call them otherwise.
DataSettings columns_for(const Model& model, const Job& job);

/// The modes, and the edges if the model has interactions.
SceneSegmentation segment_any(const Model& model, const Dataset& data, ops::Device* device = nullptr);

/// The forecast, with the objects of a scene stepped together if the model has interactions.
Forecast forecast_any(const Model& model, const Dataset& data, const ForecastSettings& settings);

/// The times and inputs of a run from `simulate.start`.
Dataset start_grid(const Model& model, const Job& job);

/// Holds OpenMP to a job's `threads` while it lives.
class ThreadLimit {
 public:
  explicit ThreadLimit(const Job& job);
  ThreadLimit(const ThreadLimit&) = delete;
  ThreadLimit& operator=(const ThreadLimit&) = delete;
  ~ThreadLimit();

 private:
  int before_;
};

}  // namespace amore
