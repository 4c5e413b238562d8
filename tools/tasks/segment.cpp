#include <fmt/core.h>

#include <algorithm>

#include "models/train/device.hpp"
#include "tools/job/apply.hpp"
#include "tools/tasks/results.hpp"
#include "tools/tasks/scores.hpp"
#include "tools/tasks/summary.hpp"
#include "tools/tasks/tasks.hpp"

namespace amore {
namespace {

std::string share_table(const Model& model, const Dataset& data, std::span<const int> modes) {
  std::vector<std::size_t> segments(model.modes.size());
  for (const Series& series : data.series) {
    for (std::size_t row = series.begin; row < series.end(); ++row) {
      segments[modes[row]] += row == series.begin || modes[row] != modes[row - 1];
    }
  }
  std::vector<std::vector<std::string>> rows{{"mode", "share", "when fitted", "segments"}};
  for (std::size_t k = 0; k < segments.size(); ++k) {
    const double share = static_cast<double>(std::ranges::count(modes, static_cast<int>(k))) / data.rows();
    rows.push_back({std::to_string(k), fmt::format("{:.1f}%", 100 * share),
                    fmt::format("{:.1f}%", 100 * model.modes[k].share), std::to_string(segments[k])});
  }
  return table_text(rows);
}

}  // namespace

void run_segment(const Job& job, Console& console) {
  const Model model = load_model(job.from);
  const Recording recording = read_data_for(model, job, console);
  const Truth truth = read_truth(job, recording);
  Results results(job);
  const auto [device, warning] = choose_device(job.fit.train, load_of(model, recording.data));
  if (!warning.empty()) console.warn(warning);
  const SceneSegmentation found = segment_any(model, recording.data, device.get());
  const ModeScores scores = score_modes(recording, model, found.segmentation, truth);

  results.write_segments(recording, model, found);
  results.write("scores.json", scores_json(scores, model));
  results.finish(fmt::format("Segmented {} on {}, with log-likelihood {:.4g} per row.\n\n{}{}",
                             size_text(recording.data), device->name(), scores.log_likelihood,
                             share_table(model, recording.data, found.segmentation.modes), scores_text(scores)),
                 console);
}

}  // namespace amore
