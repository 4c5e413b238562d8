#include "tools/job/apply.hpp"

#include <fmt/core.h>
#include <omp.h>

#include <algorithm>
#include <cmath>
#include <limits>

#include "core/cpu_quota.hpp"
#include "core/io/encoding.hpp"
#include "core/io/input.hpp"
#include "core/limits.hpp"
#include "core/names.hpp"
#include "models/model/model_file.hpp"
#include "models/train/device.hpp"

namespace amore {
namespace {

constexpr limits::Limit kSimulatedRows{100'000'000, "rows"};

/// The columns to read for the model's `wanted` variables, given those that the job names under `key`.
std::vector<std::string> match_columns(std::span<const std::string> wanted, const std::vector<std::string>& named,
                                       const Job& job, std::string_view key) {
  const auto same = [](const std::string& a, const std::string& b) { return fold(a) == fold(b); };
  if (named.empty() || std::ranges::is_permutation(named, wanted, same)) return {wanted.begin(), wanted.end()};
  // Other names stand for the model's by position, unless one of the model's own would then change its meaning.
  bool renamed = named.size() == wanted.size();
  for (std::size_t i = 0; renamed && i < named.size(); ++i) {
    renamed = same(named[i], wanted[i]) || std::ranges::count(wanted, named[i]) == 0;
  }
  if (!renamed) {
    job.fail(key, fmt::format("the model has {}, but the job names {}", wanted.empty() ? "none" : list_names(wanted),
                              list_names(named)));
  }
  return named;
}

}  // namespace

Model load_model(const std::filesystem::path& path) {
  std::error_code ignored;
  const std::filesystem::path file = std::filesystem::is_directory(path, ignored) ? path / "model.json" : path;
  return parse_model(decode_text(read_file(file), file.string()), file.string());
}

Fit fit_job(const Job& job, const Dataset& data, Monitor& monitor) {
  FitSettings settings = job.fit;
  settings.widen = !job.has("model.degree") && !job.has("model.functions") && !job.has("model.terms");
  if (settings.modes && job.has("model.max_modes") && *settings.modes > settings.max_modes) {
    job.fail("model.modes", fmt::format("{} is more than model.max_modes, {}", *settings.modes, settings.max_modes));
  }
  if (settings.train.min_duration.value_or(1) > settings.train.max_duration.value_or(limits::kCounts.most)) {
    job.fail("train.min_duration", "it is more than train.max_duration");
  }
  // A GPU that is asked for and absent is refused now, rather than after the search.
  if (settings.train.device == DeviceChoice::cuda) choose_device(settings.train);
  return fit(data, settings, monitor);
}

DataSettings columns_for(const Model& model, const Job& job) {
  DataSettings settings = job.data;
  const auto measured = model.state_names().first(model.recorded());
  settings.states = match_columns(measured, job.data.states, job, "data.states");
  settings.inputs = match_columns(model.measured_inputs(), job.data.inputs, job, "data.inputs");
  return settings;
}

SceneSegmentation segment_any(const Model& model, const Dataset& data, ops::Device* device) {
  return model.interactions ? segment_scenes(model, data, device) : SceneSegmentation{segment(model, data, device)};
}

Forecast forecast_any(const Model& model, const Dataset& data, const ForecastSettings& settings) {
  return model.interactions ? forecast_scenes(model, data, settings) : forecast(model, data, settings);
}

Dataset start_grid(const Model& model, const Job& job) {
  if (!job.start.duration) job.fail("simulate.duration", "a run from simulate.start needs a duration");
  const double step = job.start.step.value_or(model.time_step);
  // The slack keeps the last row of a duration that is a whole number of steps but for rounding.
  const double rows = std::floor(*job.start.duration / step * (1 + 1e-12)) + 1;
  kSimulatedRows.check(rows, job.source + ": simulate.duration", "Shorten it, or lengthen simulate.step.");

  const auto variables = std::span(model.library.variables()).first(model.states + model.measured_inputs().size());
  std::vector<double> point(variables.size(), std::numeric_limits<double>::quiet_NaN());
  for (const auto& [name, value] : job.start.values) {
    const auto variable = std::ranges::find(variables, name);
    if (variable == variables.end()) {
      job.fail("simulate.start", fmt::format("the model has no {}; {}", in_quotes(name), suggest(name, variables)));
    }
    point[variable - variables.begin()] = value;
  }
  for (std::size_t v = 0; v < point.size(); ++v) {
    const bool latent = v >= model.recorded() && v < model.states;
    if (std::isnan(point[v]) && !latent) job.fail("simulate.start", in_quotes(variables[v]) + " has no value");
  }

  Dataset grid{.states = {model.state_names().begin(), model.state_names().end()},
               .inputs = {model.measured_inputs().begin(), model.measured_inputs().end()},
               .values = Matrix(static_cast<std::size_t>(rows), point.size())};
  for (std::size_t row = 0; row < grid.values.rows(); ++row) {
    grid.time.push_back(static_cast<double>(row) * step);
    std::ranges::copy(point, grid.values.row(row).begin());
    std::fill_n(point.begin(), model.states, std::numeric_limits<double>::quiet_NaN());
  }
  grid.series = {{.length = grid.rows()}};
  return grid;
}

ThreadLimit::ThreadLimit(const Job& job) : before_(omp_get_max_threads()) {
  omp_set_num_threads(job.fit.train.threads > 0 ? static_cast<int>(job.fit.train.threads) : default_threads());
}

ThreadLimit::~ThreadLimit() { omp_set_num_threads(before_); }

}  // namespace amore
