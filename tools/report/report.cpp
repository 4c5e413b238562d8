#include "tools/report/report.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <map>
#include <vector>

#include "core/parallel.hpp"
#include "models/model/text.hpp"
#include "tools/report/diagram.hpp"
#include "tools/report/figures.hpp"
#include "tools/report/html.hpp"
#include "tools/tasks/summary.hpp"

namespace amore {
namespace {

constexpr std::string_view kStyleSheet =
#include "report/report.css.inc"
    ;

/// Lines of text within a budget of bytes, and then a word on the rest.
class Lines {
 public:
  explicit Lines(std::size_t budget) : budget_(budget) {}

  bool full() const { return html_.size() >= budget_; }
  void add(std::string_view style, std::string_view text) {
    if (full()) return;
    html_ += fmt::format("<p class=\"{}\">{}</p>\n", style, html_text(text, kLongText));
  }
  std::string html() const { return html_ + (full() ? "<p class=\"caption\">The rest is in summary.txt.</p>" : ""); }

 private:
  std::size_t budget_;
  std::string html_;
};

std::string equation_with_errors(const Model& model, const Mode& mode, std::size_t equation) {
  const std::string& name = model.state_names()[equation % model.states];
  const std::string sum = sum_text(model.library, mode.coefficients.row(equation), mode.standard_error.row(equation));
  if (equation < model.states) return fmt::format("d{}/dt = {}", name, sum);
  return fmt::format("recorded {0} = {0} {1}", name, sum.starts_with('-') ? "- " + sum.substr(1) : "+ " + sum);
}

std::string equations_panel(const Model& model) {
  constexpr std::size_t kBudget = 600'000;
  std::string html;
  for (std::size_t k = 0; k < model.modes.size(); ++k) {
    const Mode& mode = model.modes[k];
    Lines lines(kBudget / model.modes.size());
    for (const std::size_t e : shown_equations(model, k)) {
      if (!lines.full()) lines.add("equation", equation_with_errors(model, mode, e));
    }
    for (const Transition& transition : model.automaton.transitions) {
      if (transition.from == k) lines.add("equation rule", transition_text(model, transition, StandardErrors::shown));
    }
    const bool lasts = model.modes.size() > 1 && mode.duration > 0;
    html += fmt::format("<div class=\"mode {}\"><h3>Mode {} <small>{:.1f}% of the rows{}</small></h3>\n{}</div>\n",
                        mode_class(k), mode_badge(k), 100 * mode.share,
                        lasts ? fmt::format(", typically lasts {:.3g}", mode.duration) : "", lines.html());
  }
  Lines notes(kBudget);
  for (const std::string& note : variable_notes(model)) notes.add("caption", note);
  return panel("equations", "Equations", "Each coefficient with its standard error.", html + notes.html());
}

std::string automaton_panel(const Model& model) {
  constexpr std::size_t kLabel = 48;
  std::vector<DiagramNode> nodes;
  nodes.reserve(model.modes.size());
  for (std::size_t k = 0; k < model.modes.size(); ++k) nodes.push_back({std::to_string(k), mode_class(k)});
  std::map<std::pair<std::size_t, std::size_t>, std::vector<const Transition*>> by_pair;
  for (const Transition& transition : model.automaton.transitions)
    by_pair[{transition.from, transition.to}].push_back(&transition);
  std::vector<DiagramArrow> arrows;
  for (const auto& [pair, transitions] : by_pair) {
    std::string guards;
    std::string resets = reset_text(model, *transitions[0]);
    for (const Transition* transition : transitions) {
      guards += (guards.empty() ? "" : " or ") + guard_text(model, *transition);
      if (reset_text(model, *transition) != resets) resets = "with resets";
    }
    arrows.push_back({.from = pair.first,
                      .to = pair.second,
                      .label = html_text(guards, kLabel),
                      .second_line = html_text(resets, kLabel),
                      .dashed = guards.empty()});
  }
  const bool unguarded = std::ranges::any_of(arrows, &DiagramArrow::dashed);
  return panel("automaton", "Automaton",
               arrows.empty() ? "The data never switches or jumps."
               : unguarded    ? "Where an arrow is dashed, no guard holds up."
                              : "Each arrow with its guard and any reset.",
               diagram_html("automaton", nodes, arrows));
}

std::string interactions_panel(const Matrix& counts) {
  if (counts.empty()) return {};
  const double most = std::ranges::max(counts.flat());
  std::vector<DiagramNode> nodes;
  std::vector<DiagramArrow> arrows;
  for (std::size_t from = 0; from < counts.rows(); ++from) {
    nodes.push_back({std::to_string(from + 1), "object"});
    for (std::size_t to = 0; to < counts.cols(); ++to) {
      if (from == to || counts(from, to) <= most / 50) continue;
      arrows.push_back({.from = from,
                        .to = to,
                        .label = fmt::format("{:.4g}", counts(from, to)),
                        .width = 0.5 + 3 * counts(from, to) / most});
    }
  }
  return panel("interactions", "Interactions",
               "How often each object is expected to have acted on each other, by their order in a scene.",
               diagram_html("interactions", nodes, arrows));
}

std::string verdict_box(const Model& model) {
  if (!model.verdict) return {};
  std::string reasons;
  for (const std::string& reason : model.verdict->reasons) reasons += "<li>" + html_text(reason, kLongText);
  return fmt::format("<div id=\"verdict\" class=\"{}\"><h2>{}</h2>{}</div>\n", model.verdict->trusted() ? "c2" : "c4",
                     verdict_headline(*model.verdict), reasons.empty() ? "" : "<ul>" + reasons + "</ul>");
}

std::string table_panel(std::string_view id, std::string_view title, const TextTable& table,
                        std::string_view more = "") {
  return panel(id, title, html_text(table.caption, kLongText) + std::string(more), table_html(table.rows));
}

std::string page(const PageHead& head, std::string_view body) {
  Lines notes(20'000);
  for (const std::string& note : head.notes) notes.add("note", note);
  return fmt::format(R"(<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{0} · AMORE</title>
<style>
{1}</style>
<header><h1>{0}</h1><p class="caption">{2}</p>
{3}{4}</header>
<main>
{5}</main>
</html>
)",
                     html_text(head.title, 120), kStyleSheet, html_text(head.headline, kLongText),
                     verdict_box(head.model), notes.html(), body);
}

}  // namespace

std::string report_html(const PageHead& head, const ReportInput& input) {
  constexpr std::array kFigures{validation_panel, patterns_panel, state_panels,  durations_panel,
                                residuals_panel,  loss_panel,     forecast_panel};
  std::array<std::string, kFigures.size()> drawn;
  // The later ones run the model, and take longest.
  parallel_for(drawn.size(), [&](std::size_t i) { drawn.rbegin()[i] = kFigures.rbegin()[i](input); });
  const auto& [validation, patterns, states, durations, residuals, loss, forecast] = drawn;
  const std::string rivals =
      table_panel("rivals", "Rivals", input.rivals, " Each is saved, the first as " + rival_file(0) + '.');
  return page(head, equations_panel(input.model) + automaton_panel(input.model) + validation + patterns + rivals +
                        states + durations + residuals + loss + interactions_panel(input.interactions) + forecast);
}

std::string forecast_html(const PageHead& head, const Dataset& data, const Forecast& forecast,
                          const TextTable& scores) {
  constexpr std::size_t kShown = 4, kMostRows = 1500;
  std::string charts;
  for (std::size_t s = 0, shown = 0; s < data.series.size() && shown < kShown; ++s) {
    const Series& series = data.series[s];
    std::size_t first = series.begin, end = series.end();
    while (first < end && std::isnan(forecast.point(first, 0))) ++first;
    while (end > first && std::isnan(forecast.point(end - 1, 0))) --end;
    if (first == end) continue;
    const std::size_t rows = std::min(end - first, kMostRows);
    const std::size_t given = std::min(first - series.begin, std::max(rows, kMostRows / 4));
    charts += fmt::format("<details{}><summary>Series {} of {}, rows {} to {}</summary>{}</details>\n",
                          shown++ == 0 ? " open" : "", s + 1, data.series.size(), first - given - series.begin + 1,
                          first + rows - series.begin,
                          forecast_charts(head.model, data, forecast, {first - given, given + rows}));
  }
  return page(
      head,
      panel("forecast", "Forecast",
            "The forecast (solid) with its interval, against the data (dashed). Any inputs follow, in grey.", charts) +
          table_panel("scores", "Scores", scores) + equations_panel(head.model) + automaton_panel(head.model));
}

std::string sweep_html(const PageHead& head, const TextTable& ranking) {
  return page(head,
              table_panel("ranking", "Ranking", ranking) + equations_panel(head.model) + automaton_panel(head.model));
}

}  // namespace amore
