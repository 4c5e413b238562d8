#include <fmt/core.h>

#include <chrono>

#include "models/model/model_file.hpp"
#include "tools/job/apply.hpp"
#include "tools/job/fit_log.hpp"
#include "tools/report/report.hpp"
#include "tools/tasks/results.hpp"
#include "tools/tasks/scores.hpp"
#include "tools/tasks/summary.hpp"
#include "tools/tasks/tasks.hpp"

namespace amore {

Fit fit_resumably(Job job, const Dataset& data, Monitor& monitor) {
  job.fit.train.checkpoint = (job.output / kCheckpointFile).string();
  return fit_job(job, data, monitor);
}

void run_fit(const Job& job, Console& console) {
  const auto start = std::chrono::steady_clock::now();
  Recording recording = read_data(job.data, console, *job.comm);
  const Truth truth = read_truth(job, recording);
  Results results(job);
  FitLog log(console);
  Fit fit = [&] {
    const CleanStop stop;
    return fit_resumably(job, recording.data, log);
  }();

  const Model& model = fit.model;
  const SceneSegmentation found{std::move(fit.segmentation), std::move(fit.edges)};
  const ModeScores scores = score_modes(recording, model, found.segmentation, truth);
  const std::string summary = fit_summary(fit, recording.data, log.notes) + scores_text(scores);
  const std::string size = size_text(recording.data);
  results.write_segments(recording, model, found);
  if (!job.comm->leads()) return;

  results.write("model.json", model_text(model));
  for (std::size_t i = 0; i < fit.rivals.size(); ++i) results.write(rival_file(i), model_text(fit.rivals[i].model));
  for (std::size_t i = fit.rivals.size(); std::filesystem::exists(job.output / rival_file(i)); ++i)
    results.remove(rival_file(i));
  results.write("summary.txt", summary);
  results.write("scores.json", scores_json(scores, model, &fit));
  CsvWriter losses = results.table("loss.csv", {"step", "training", "held_out"});
  for (const LossPoint& loss : log.losses)
    losses.number(loss.step).number(loss.training).number(loss.held_out).end_row();
  results.write_report([&] {
    if (job.comm->size() > 1) log.notes.emplace_back("the figures show the first rank's share of the data");
    recording.data.comm = &alone();
    const std::string headline = fmt::format("AMORE found {} with {}, from {}.", counted(model.modes.size(), "mode"),
                                             counted(count_terms(model), "term"), size);
    return report_html(
        {job.data.paths.front().filename().string(), headline, model, log.notes},
        {.model = model,
         .data = recording.data,
         .segmentation = found.segmentation,
         .validation = fit.validation,
         .rivals = rival_table(fit),
         .losses = log.losses,
         .interactions = model.interactions ? interaction_graph(recording.data, found.edges) : Matrix{}});
  });
  results.remove(kCheckpointFile);
  results.finish(summary, console);
  console.status(
      fmt::format("Took {:.2f} s", std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count()));
}

}  // namespace amore
