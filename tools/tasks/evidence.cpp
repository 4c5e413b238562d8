#include "tools/tasks/evidence.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "models/assess/rivals.hpp"
#include "tools/tasks/summary.hpp"

namespace amore {

std::string verdict_headline(const Verdict& verdict) {
  return verdict.trusted()
             ? "Trusted: the equations account for the motion down to about the noise, and no rival does as well."
             : "Not trusted.";
}

std::string verdict_text(const Model& model) {
  if (!model.verdict) return {};
  std::string text = verdict_headline(*model.verdict) + '\n';
  for (const std::string& reason : model.verdict->reasons) text += fmt::format("- {}\n", reason);
  return text + '\n';
}

std::string fit_text(double fit) {
  constexpr double kLowest = -1000;
  if (std::isnan(fit)) return "-";
  return fit < kLowest ? "runs away" : fmt::format("{:.{}f}%", fit, fit > 99 ? 2 : 1);
}

TextTable free_run_table(const Model& model, const Validation& validation) {
  if (validation.runs.empty()) return {};
  std::size_t rows = 0;
  for (const Series& run : validation.runs) rows += run.length - 1;
  const bool drawn = std::ranges::any_of(model.automaton.transitions, [](const Transition& transition) {
    return transition.from != transition.to && transition.guard.empty();
  });
  TextTable table{fmt::format("Fit of the free run {}, where 100% is exact and 0% is as good as the mean.{}{}",
                              validation.held_out ? "on " + counted(rows, "held-out row") : "to the recorded states",
                              drawn ? " Switches with no guard are drawn at random." : "",
                              model.interactions ? " Each object runs by itself." : ""),
                  {{"state", "this model", "linear model", "holding", "RMS error"}}};
  for (std::size_t m = 0; m < model.recorded(); ++m) {
    const double error = validation.model.rmse[m];
    table.rows.push_back({model.state_names()[m], fit_text(validation.model.fit[m]), fit_text(validation.linear.fit[m]),
                          fit_text(validation.hold.fit[m]), std::isfinite(error) ? fmt::format("{:.3g}", error) : "-"});
  }
  return table;
}

TextTable correlation_table(const Model& model, const Validation& validation) {
  TextTable table{"Largest correlation of the one-step residuals, over 25 lags.", {{"state", "with themselves"}}};
  for (const std::string& input : model.measured_inputs()) table.rows[0].push_back("with " + input);
  table.rows[0].emplace_back("by chance");
  for (std::size_t m = 0; m < model.recorded(); ++m) {
    const Correlations& found = validation.correlations[m];
    if (found.own.empty()) continue;
    auto& row = table.rows.emplace_back(std::vector{model.state_names()[m], fmt::format("{:.2f}", peak(found.own, 1))});
    for (const std::vector<double>& input : found.inputs) row.push_back(fmt::format("{:.2f}", peak(input, 0)));
    row.push_back(fmt::format("±{:.2f}", found.bound));
  }
  return table.rows.size() > 1 ? table : TextTable();
}

std::string validation_text(const Model& model, const Validation& validation) {
  return captioned_text(free_run_table(model, validation)) + captioned_text(correlation_table(model, validation));
}

std::string rival_file(std::size_t index) { return fmt::format("rival-{}.json", index + 1); }

TextTable rival_table(const Fit& fit) {
  if (fit.rivals.empty()) return {};
  TextTable table{
      "Structures tried. The error is that of open-loop runs over the data's spread, and the score is in nats from the "
      "best.",
      {{"rival", "move", "modes", "terms", "error", "score", ""}}};
  for (std::size_t i = 0; i < fit.rivals.size(); ++i) {
    const Rival& rival = fit.rivals[i];
    const double error = fit.validation.rival_errors[i], score = 0 - score_deficit(rival, fit.rivals);
    table.rows.push_back({std::to_string(i + 1), rival.move, std::to_string(rival.model.modes.size()),
                          std::to_string(count_terms(rival.model)),
                          std::isfinite(error) ? fmt::format("{:.3g}%", 100 * error) : "-",
                          std::isfinite(score) ? fmt::format("{:.0f}", score) : "-", rival.kept ? "kept" : ""});
  }
  return table;
}

std::string captioned_text(const TextTable& table) {
  return table.rows.empty() ? "" : fmt::format("{}\n{}\n", table.caption, table_text(table.rows));
}

}  // namespace amore
