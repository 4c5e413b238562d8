#include "tools/tasks/tasks.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "core/names.hpp"
#include "core/recording/share.hpp"
#include "core/statistics.hpp"
#include "models/automaton/explain.hpp"
#include "tools/job/apply.hpp"

namespace amore {
namespace {

struct Task {
  std::string_view name;
  void (*run)(const Job&, Console&);
  std::vector<std::string_view> needs;  ///< Keys.
  std::vector<std::string_view> reads;  ///< Keys or sections, beyond those that every task takes.
  std::string_view help;
  bool shared = false;  ///< Whether ranks can share it. The leader does any other by itself.
};

const std::vector<Task>& all_tasks() {
  static const std::vector<Task> tasks{
      {"fit",
       run_fit,
       {"data.path"},
       {"data", "model", "train", "truth", "report"},
       "find the modes, their equations and the switches",
       true},
      {"check",
       run_check,
       {"data.path"},
       {"data", "model", "train", "truth", "report"},
       "show how the data will be read, without fitting"},
      {"convert", run_convert, {"data.path"}, {"data"}, "write the data as a fit would be given it, as CSV"},
      {"segment", run_segment, {"from", "data.path"}, {"from", "data", "truth"}, "give each row of new data its mode"},
      {"forecast",
       run_forecast,
       {"from", "data.path"},
       {"from", "data", "forecast"},
       "forecast one step or many, with intervals"},
      {"filter", run_filter, {"from"}, {"from", "data"}, "follow rows from standard input as they arrive"},
      {"simulate", run_simulate, {"from"}, {"from", "data", "simulate"}, "run the model from given states and inputs"},
      {"sweep",
       run_sweep,
       {"data.path"},
       {"data", "model", "train", "sweep"},
       "fit over seeds and settings, and rank the runs on held-out data",
       true},
      {"export", run_export, {"from"}, {"from", "export"}, "write the model as C, Python, LaTeX and Graphviz"},
      {"generate", run_generate, {}, {"generate"}, "write the data of a benchmark system"},
  };
  return tasks;
}

/// A model knows its variables' sizes but not their units, and a change of units shows as one of size.
void warn_of_other_units(const Model& model, const Dataset& data, Console& console) {
  const auto compare = [&](const std::string& what, double here, double fitted) {
    constexpr double kFar = 10;
    if (!(here > 0 && fitted > 0) || std::max(here / fitted, fitted / here) < kFar) return;
    console.warn(
        fmt::format("{} is {:.3g} here, and was {:.3g} in the fit. Are the units the same?", what, here, fitted));
  };
  std::vector<double> steps;
  for (const Series& series : data.series) {
    for (std::size_t row = series.begin + 1; row < series.end(); ++row)
      steps.push_back(data.time[row] - data.time[row - 1]);
  }
  compare("the time step", quantile(steps, 0.5), model.time_step);
  const std::vector<double> extent = extent_of(data);
  for (std::size_t m = 0; m < std::min(extent.size(), model.automaton.extent.size()); ++m) {
    if (model.wrap(m).period > 0) continue;  // Its extent counts all its turns.
    compare("the largest value of " + in_quotes(data.states[m]), extent[m], model.automaton.extent[m]);
  }
}

}  // namespace

void run_job(const Job& job, Console& console) {
  const Task& task = *std::ranges::find(all_tasks(), job.task, &Task::name);
  for (const std::string_view key : task.needs) {
    if (!job.has(key)) job.fail(key, fmt::format("the {} task needs this key", task.name));
  }
  // A job that names a model but no task would otherwise fit anew, and might replace that very model.
  if (job.has("from") && !job.has("task")) job.fail("task", "say what to do with the model in 'from'");
  for (const auto& [key, value] : job.given) {
    const std::string_view section = std::string_view(key).substr(0, key.find('.'));
    if (key == "task" || key == "output" || key == "threads" || std::ranges::count(task.reads, section) > 0) continue;
    console.warn(fmt::format("{}: the {} task does not use {}", job.source, task.name, key));
  }
  if (!task.shared && job.comm->size() > 1) console.warn(fmt::format("the {} task runs on one rank only", task.name));
  const ThreadLimit limit(job);
  if (task.shared || job.comm->leads()) task.run(job, console);
}

std::vector<std::string> task_names() {
  std::vector<std::string> names;
  for (const Task& task : all_tasks()) names.emplace_back(task.name);
  return names;
}

std::string task_help() {
  std::string text;
  for (const Task& task : all_tasks()) text += fmt::format("  {:10}{}\n", task.name, task.help);
  return text;
}

Recording read_data(const DataSettings& settings, Console& console, const Communicator& comm) {
  Recording recording = read_share(settings, comm);
  for (const std::string& fact : recording.notes.facts) console.status(fact);
  for (const std::string& warning : recording.notes.warnings) console.warn(warning);
  return recording;
}

Recording read_data_for(const Model& model, const Job& job, Console& console) {
  Recording recording = read_data(columns_for(model, job), console);
  if (job.task != "simulate") warn_of_other_units(model, recording.data, console);
  return recording;
}

}  // namespace amore
