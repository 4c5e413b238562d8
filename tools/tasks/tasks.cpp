#include "tools/tasks/tasks.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "core/names.hpp"
#include "core/recording/share.hpp"
#include "models/assess/new_data.hpp"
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
      {"segment",
       run_segment,
       {"from", "data.path"},
       {"from", "data", "truth", "train.device"},
       "give each row of new data its mode"},
      {"forecast",
       run_forecast,
       {"from", "data.path"},
       {"from", "data", "forecast", "report"},
       "forecast one step or many, with intervals"},
      {"filter", run_filter, {"from"}, {"from", "data"}, "follow rows from standard input as they arrive"},
      {"simulate", run_simulate, {"from"}, {"from", "data", "simulate"}, "run the model from given states and inputs"},
      {"sweep",
       run_sweep,
       {"data.path"},
       {"data", "model", "train", "sweep", "report"},
       "fit over seeds and settings, and rank the runs on held-out data",
       true},
      {"export", run_export, {"from"}, {"from", "export"}, "write the model as C, Python, LaTeX and Graphviz"},
      {"generate", run_generate, {}, {"generate"}, "write the data of a benchmark system"},
  };
  return tasks;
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
    const bool is_read = std::ranges::count(task.reads, section) + std::ranges::count(task.reads, key) > 0;
    if (is_read || key == "task" || key == "output" || key == "threads") continue;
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
  for (const std::string& warning : verdict_warnings(model)) console.warn(warning);
  // A simulation may well start far from the fitted data, and says for itself how well it fits.
  const std::vector<std::string> misfits =
      job.task == "simulate" ? unit_warnings(model, recording.data.units) : new_data_warnings(model, recording.data);
  for (const std::string& warning : misfits) console.warn(warning);
  recording.notes.warnings.insert(recording.notes.warnings.end(), misfits.begin(), misfits.end());
  return recording;
}

}  // namespace amore
