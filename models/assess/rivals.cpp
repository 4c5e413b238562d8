#include "models/assess/rivals.hpp"

#include <algorithm>
#include <cctype>
#include <cmath>
#include <set>
#include <string>

#include "core/sample.hpp"
#include "core/statistics.hpp"
#include "models/assess/residuals.hpp"
#include "models/inference/segment.hpp"

namespace amore {
namespace {

const Rival* winner_of(std::span<const Rival> rivals) {
  const auto last = std::find_if(rivals.rbegin(), rivals.rend(), [](const Rival& rival) { return rival.kept; });
  return last == rivals.rend() ? nullptr : &*last;
}

/// The equation and the name of each term in use, without the values of fitted constants.
std::multiset<std::pair<std::size_t, std::string>> structure_of(const Model& model) {
  std::multiset<std::pair<std::size_t, std::string>> terms;
  for (std::size_t p = 0; p < model.library.size(); ++p) {
    std::string name = model.library.terms()[p].name;
    if (model.library.terms()[p].kind == Term::Kind::expression && !model.library.settings().constants.empty())
      std::erase_if(name, [](unsigned char c) { return std::isdigit(c) != 0 || c == '.'; });
    for (const Mode& mode : model.modes) {
      for (std::size_t e = 0; e < model.equations(); ++e) {
        if (mode.coefficients(e, p) != 0) terms.emplace(e, name);
      }
    }
  }
  return terms;
}

}  // namespace

double score_deficit(const Rival& rival, std::span<const Rival> all) {
  const Rival* winner = winner_of(all);
  double best = winner != nullptr ? winner->score : kUnknown;
  for (const Rival& other : winner != nullptr && std::isnan(winner->score) ? all : all.first(0))
    best = std::fmax(best, other.score);
  return best - rival.score;
}

const Rival* close_rival(std::span<const Rival> rivals) {
  constexpr double kClose = 3;  // Odds of 20 to 1.
  const Rival *closest = nullptr, *winner = winner_of(rivals);
  if (winner == nullptr) return nullptr;
  const auto kept = structure_of(winner->model);
  for (const Rival& rival : rivals) {
    if (rival.kept || !(winner->score - rival.score < kClose)) continue;
    // One with more terms that scores higher was turned down as a curve fit.
    if (const auto own = structure_of(rival.model); own.size() > kept.size() || own == kept) continue;
    if (closest == nullptr || rival.score > closest->score) closest = &rival;
  }
  return closest;
}

std::vector<double> rival_errors(std::span<const Rival> rivals, const Dataset& recording) {
  constexpr std::size_t kPiece = 1024, kSteps = 2048;
  if (rivals.empty()) return {};
  const Dataset sample =
      pool_runs(recording, draw_runs(recording, cut_runs(recording.series, kPiece), kSteps, 0), 0).data;
  std::vector<Moments> columns(sample.states.size());
  for (std::size_t row = 0; row < sample.rows(); ++row) {
    for (std::size_t m = 0; m < columns.size(); ++m) columns[m].add(sample.values(row, m));
  }
  std::vector<double> errors;
  for (const Rival& rival : rivals) {
    const Residuals residuals(rival.model, sample, segment(rival.model, sample).modes);
    double& worst = errors.emplace_back(kUnknown);
    for (std::size_t m = 0; m < columns.size(); ++m)
      worst = std::fmax(worst, residuals.errors_of(m).rms() / columns[m].spread());
  }
  return errors;
}

}  // namespace amore
