#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <map>
#include <utility>

#include "core/error.hpp"
#include "core/limits.hpp"
#include "models/model/model_file.hpp"
#include "tools/job/apply.hpp"
#include "tools/job/fit_log.hpp"
#include "tools/report/report.hpp"
#include "tools/tasks/results.hpp"
#include "tools/tasks/scores.hpp"
#include "tools/tasks/summary.hpp"
#include "tools/tasks/tasks.hpp"

namespace amore {
namespace {

constexpr limits::Limit kRuns{100'000, "runs"};
/// The rows of a held-out series on which the filter settles before it is scored.
constexpr std::size_t kSettling = 10;
constexpr std::size_t kRunsShown = 20;

struct Split {
  Dataset fitted;
  Dataset held_out;
};

struct Run {
  Job job;                          ///< Its output is the run's own folder.
  std::vector<std::string> values;  ///< One for each axis, then the seed.
  std::size_t modes = 0;            ///< 0 if the run failed.
  std::size_t terms = 0;
  std::size_t candidates = 0;  ///< The size of its library.
  std::string trusted;         ///< `yes` or `no`; empty without a verdict.
  double error = std::numeric_limits<double>::infinity();
  std::string failure;

  std::string name() const { return job.output.filename().string(); }
};

/// Holds out the last scenes or, if there are too few of them, the end of each series.
Split split_data(const Job& job, const Dataset& data) {
  const std::size_t scenes = data.series.back().scene + 1;
  const auto held = static_cast<std::size_t>(std::lround(job.sweep.held_out * static_cast<double>(scenes)));
  std::vector<Series> fitted;
  std::vector<Series> held_out;
  for (const Series& series : data.series) {
    std::size_t kept = series.scene < scenes - held ? series.length : 0;
    if (held == 0 || held == scenes) kept = std::lround((1 - job.sweep.held_out) * static_cast<double>(series.length));
    if (kept > 0) fitted.push_back({series.begin, kept, series.scene});
    if (kept + 1 < series.length) held_out.push_back({series.begin + kept, series.length - kept, series.scene});
  }
  if (fitted.empty() || held_out.empty()) job.fail("sweep.held_out", "the data is too small to be split so");
  return {subset(data, fitted), subset(data, held_out)};
}

/// FNV-1a, which unlike std::hash is the same in every build.
template <class Range>
std::uint64_t add_to_hash(std::uint64_t hash, const Range& values) {
  for (const std::byte byte : std::as_bytes(std::span(values))) {
    hash = (hash ^ std::to_integer<std::uint64_t>(byte)) * 0x100000001b3;
  }
  return hash;
}

std::uint64_t hash_data(const Dataset& data) {
  std::uint64_t hash = 0xcbf29ce484222325;
  hash = add_to_hash(hash, fmt::format("{};{}", fmt::join(data.states, ","), fmt::join(data.inputs, ",")));
  hash = add_to_hash(add_to_hash(hash, data.values.flat()), data.time);
  return add_to_hash(add_to_hash(hash, data.series), data.known_modes);
}

/// A run's folder is named by all that decides its model. So a finished run is found again however the sweep around
/// it has changed, and never mistaken for one on other data.
std::string run_name(const Job& job, std::uint64_t data_hash) {
  std::string settings = std::to_string(job.fit.seed);
  for (const auto& [key, value] : job.given) {
    if (key.starts_with("model.") || key.starts_with("train.") || key == "data.between_samples")
      settings += key + value;
  }
  return fmt::format("run-{:012x}", add_to_hash(data_hash, settings) >> 16);
}

/// A JSON value on one line, and text without its quotes.
std::string value_text(const JsonView& value) {
  if (value.is_text()) return value.text();
  std::string text = json_text(value.value());
  for (std::size_t at = text.find('\n'); at != text.npos; at = text.find('\n', at)) {
    text.erase(at, text.find_first_not_of(" \n", at) - at);
  }
  return text;
}

/// Every combination of the axes' values with every seed; the seed varies fastest.
std::vector<Run> plan_runs(const Job& job, const Dataset& data) {
  const std::vector<std::uint64_t> seeds = job.sweep.seeds.empty() ? std::vector{job.fit.seed} : job.sweep.seeds;
  auto count = static_cast<double>(seeds.size());
  for (const SweepSettings::Axis& axis : job.sweep.axes) count *= static_cast<double>(axis.values.size());
  kRuns.check(count, job.source + ": the sweep");

  std::vector<Run> runs{{.job = job}};
  runs.front().job.sweep = {};
  for (const SweepSettings::Axis& axis : job.sweep.axes) {
    for (const Run& partial : std::exchange(runs, {})) {
      for (const JsonView& value : axis.values) {
        Run& run = runs.emplace_back(partial);
        set_key(run.job, axis.key, value);
        run.values.push_back(value_text(value));
      }
    }
  }
  const std::uint64_t data_hash = hash_data(data);
  for (const Run& partial : std::exchange(runs, {})) {
    for (const std::uint64_t seed : seeds) {
      Run& run = runs.emplace_back(partial);
      run.job.fit.seed = seed;
      run.job.output /= run_name(run.job, data_hash);
      run.values.push_back(std::to_string(seed));
    }
  }
  return runs;
}

/// Fits the run's model, unless an earlier sweep did.
Model obtain_model(const Run& run, const Dataset& data, Console& console, Monitor& monitor) {
  if (std::filesystem::exists(run.job.output / "model.json")) {
    try {
      return load_model(run.job.output);
    } catch (const InputError& error) {
      console.warn(fmt::format("{}; fitting it again", error.what()));
    }
  }
  Results results(run.job);
  FitLog log(monitor);
  Fit fit = fit_resumably(run.job, data, log);
  results.write("summary.txt", fit_summary(fit, data, log.notes));
  results.write("model.json", model_text(fit.model));
  results.remove(kCheckpointFile);
  results.commit();
  return std::move(fit.model);
}

/// The one-step error over that of holding the last value, averaged over the states that move. Unlike a smoothed
/// likelihood it is causal, and means the same for every noise model, order and type.
double held_out_error(const Model& model, const Dataset& data) {
  const std::size_t longest = std::ranges::max(data.series, {}, &Series::length).length;
  const ForecastSettings settings{.context = std::min(kSettling, longest / 2)};
  const ForecastComparison scores = compare_forecast(model, data, forecast_any(model, data, settings), settings);
  double sum = 0;
  double states = 0;
  for (std::size_t m = 0; m < scores.states.size(); ++m) {
    if (!(scores.hold.nmae[m] > 0)) continue;
    sum += scores.model.nmae[m] / scores.hold.nmae[m];
    ++states;
  }
  return std::isfinite(sum / states) ? sum / states : std::numeric_limits<double>::infinity();
}

/// Settings that the data refuses fail their own run and no other.
void carry_out(Run& run, const Split& split, Console& console, Monitor& monitor) {
  try {
    const Model model = obtain_model(run, split.fitted, console, monitor);
    run.error = held_out_error(model, split.held_out);
    run.modes = model.modes.size();
    run.terms = count_terms(model);
    run.candidates = model.library.size();
    if (model.verdict) run.trusted = model.verdict->trusted() ? "yes" : "no";
  } catch (const InputError& error) {
    run.failure = error.what();
    console.warn(fmt::format("{} failed: {}", run.name(), run.failure));
  }
}

/// By error. Runs within a tie of the best that is left go by their terms, and then by the size of their library.
void rank_runs(std::vector<Run>& runs) {
  constexpr double kTie = 1e-3, kRounding = 1e-9;  // Of the error, and of that of holding the last value.
  std::ranges::stable_sort(runs, {}, [](const Run& run) { return std::pair(!run.failure.empty(), run.error); });
  for (auto first = runs.begin(); first != runs.end() && first->failure.empty();) {
    const double most = first->error * (1 + kTie) + kRounding;
    const auto last =
        std::find_if(first, runs.end(), [&](const Run& run) { return !run.failure.empty() || run.error > most; });
    std::ranges::stable_sort(first, last, {}, [](const Run& run) { return std::pair(run.terms, run.candidates); });
    first = last;
  }
}

/// Writes sweep.csv, and returns its head.
std::vector<std::vector<std::string>> write_ranking(Results& results, const Job& job, std::span<const Run> runs) {
  std::vector<std::string> columns{"rank"};
  for (const SweepSettings::Axis& axis : job.sweep.axes) columns.push_back(axis.key);
  columns.insert(columns.end(), {"seed", "modes", "terms", "error", "run"});
  std::vector<std::vector<std::string>> shown{columns};
  shown.front().emplace_back("trusted");
  columns.insert(columns.end(), {"failure", "trusted"});
  CsvWriter csv = results.table("sweep.csv", columns);
  for (std::size_t i = 0; i < runs.size(); ++i) {
    const Run& run = runs[i];
    std::vector<std::string> cells{std::to_string(i + 1)};
    cells.insert(cells.end(), run.values.begin(), run.values.end());
    cells.insert(cells.end(), {std::to_string(run.modes), std::to_string(run.terms)});
    for (const std::string& cell : cells) csv.text(cell);
    csv.number(run.failure.empty() ? run.error : kEmptyCell)
        .text(run.name())
        .text(run.failure)
        .text(run.trusted)
        .end_row();
    cells.insert(cells.end(),
                 {run.failure.empty() ? fmt::format("{:.4g}", run.error) : "failed", run.name(), run.trusted});
    if (i < kRunsShown) shown.push_back(cells);
  }
  return shown;
}

}  // namespace

void run_sweep(const Job& job, Console& console) {
  const Recording recording = read_data(job.data, console);
  const CleanStop stop;
  sweep(job, recording.data, console, console);
}

void sweep(const Job& job, const Dataset& data, Console& console, Monitor& monitor) {
  const Split split = split_data(job, data);
  std::vector<Run> runs = plan_runs(job, split.fitted);
  Results results(job);
  const Communicator& comm = *job.comm;
  std::map<std::string, std::size_t> owner;  // By folder, since a run may be listed twice.
  for (const Run& run : runs) owner.emplace(run.name(), owner.size() % comm.size());
  for (std::size_t i = 0; i < runs.size(); ++i) {
    if (owner[runs[i].name()] != comm.rank()) continue;
    console.status(fmt::format("Run {} of {}: {}", i + 1, runs.size(), runs[i].name()));
    carry_out(runs[i], split, console, monitor);
  }
  // The other ranks' runs are now on disk, like those of an earlier sweep.
  comm.meet();
  if (!comm.leads()) return;
  for (Run& run : runs) {
    if (owner[run.name()] != 0) carry_out(run, split, console, monitor);
  }
  rank_runs(runs);
  if (!runs.front().failure.empty()) throw InputError("every run of the sweep failed: " + runs.front().failure);

  const Model best = load_model(runs.front().job.output);
  const std::string headline =
      fmt::format("Ranked {} on {}, held out.", counted(runs.size(), "run"), size_text(split.held_out));
  const TextTable ranking{"The error is that of one-step forecasts, over that of holding the last value.",
                          write_ranking(results, job, runs)};
  const std::string summary = fmt::format("{}{} {}The best run:\n\n{}", verdict_text(best), headline,
                                          captioned_text(ranking), model_summary(best));
  results.write_report([&] {
    return sweep_html({job.data.paths.empty() ? "AMORE" : job.data.paths.front().filename().string(),
                       headline + " The verdict and the equations are the best run's.",
                       best,
                       {}},
                      ranking);
  });
  results.write("model.json", model_text(best));
  results.write("summary.txt", summary);
  results.finish(summary, console);
}

}  // namespace amore
