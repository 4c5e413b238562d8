#include <fmt/core.h>

#include "models/model/text.hpp"
#include "tools/export/export.hpp"
#include "tools/tasks/summary.hpp"

namespace amore {
namespace {

/// Within a quoted label, Graphviz reads backslash escapes and HTML entities.
std::string dot_text(std::string_view text) {
  std::string escaped;
  for (const char c : text) {
    if (c == '"' || c == '\\') escaped += '\\';
    escaped += c == '&' ? std::string("&amp;") : std::string(1, static_cast<unsigned char>(c) < ' ' ? ' ' : c);
  }
  return escaped;
}

}  // namespace

std::string export_graphviz(const Model& model) {
  std::string text =
      "// A hybrid automaton, exported by AMORE.\ndigraph automaton {\n  rankdir=LR;\n  node [shape=box, "
      "style=rounded];\n";
  std::string notes;
  for (const std::string& note : variable_notes(model)) notes += dot_text(note) + "\\l";
  if (!notes.empty()) text += fmt::format("  label=\"{}\";\n", notes);
  for (std::size_t k = 0; k < model.modes.size(); ++k) {
    text += fmt::format("  {0} [label=\"mode {0}\\n", k);
    for (const std::size_t e : shown_equations(model, k)) text += dot_text(equation_text(model, k, e)) + "\\l";
    text += "\"];\n";
  }
  for (const Transition& transition : model.automaton.transitions) {
    const bool guarded = !transition.guard.empty();
    text += fmt::format("  {} -> {} [label=\"{}{}\"{}];\n", transition.from, transition.to,
                        guarded ? dot_text(guard_text(model, transition).append(timing_text(transition))) : "no guard",
                        transition.reset.empty() ? "" : "\\n" + dot_text(reset_text(model, transition)),
                        guarded ? "" : ", style=dashed");
  }
  return text + "}\n";
}

}  // namespace amore
