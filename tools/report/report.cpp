#include "tools/report/report.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <vector>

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
    constexpr std::size_t kLongest = 4000;
    if (full()) return;
    html_ += fmt::format("<p class=\"{}\">{}</p>\n", style, html_text(text, kLongest));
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
                      .label = guards.empty() ? "no guard" : html_text(guards, kLabel),
                      .second_line = html_text(resets, kLabel),
                      .dashed = guards.empty()});
  }
  const bool unguarded = std::ranges::any_of(arrows, &DiagramArrow::dashed);
  return panel("automaton", "Automaton",
               arrows.empty() ? "The data never switches or jumps."
               : unguarded    ? "Where an arrow is dashed, no guard holds up."
                              : "Each arrow with its guard and any reset.",
               diagram_svg("automaton", nodes, arrows));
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
               diagram_svg("interactions", nodes, arrows));
}

}  // namespace

std::string report_html(const ReportInput& input) {
  const Model& model = input.model;
  Lines notes(20'000);
  for (const std::string& note : input.notes) notes.add("note", note);
  std::string body = equations_panel(model) + automaton_panel(model);
  body += state_panels(input);
  for (const auto figure : {durations_panel, residuals_panel, loss_panel}) body += figure(input);
  body += interactions_panel(input.interactions) + forecast_panel(input);
  return fmt::format(R"(<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{0} · AMORE</title>
<style>
{1}</style>
<header><h1>{0}</h1><p class="caption">AMORE found {2} with {3}, from {4}.</p>
{5}</header>
<main>
{6}</main>
</html>
)",
                     html_text(input.title, 120), kStyleSheet, counted(model.modes.size(), "mode"),
                     counted(count_terms(model), "term"), input.size, notes.html(), body);
}

}  // namespace amore
