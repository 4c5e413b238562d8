#include "tools/export/export.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>

namespace amore {
namespace {

template <std::string (*kText)(const Model&)>
Export without_prefix(const Model& model, std::string_view /*prefix*/) {
  return {kText(model)};
}

}  // namespace

std::span<const ExportFormat> export_formats() {
  static constexpr std::array<ExportFormat, 8> kFormats{{
      {"c", "model.h", true,
       [](const Model& model, std::string_view prefix) { return Export{export_c(model, prefix)}; }},
      {"python", "model.py", true, without_prefix<export_python>},
      {"latex", "model.tex", true, without_prefix<export_latex>},
      {"graphviz", "model.dot", true, without_prefix<export_graphviz>},
      {"fmu", "model.fmu", false, export_fmu},
      {"modelica", "model.mo", false, export_modelica},
      {"matlab", "model.m", false, export_matlab},
      {"sbml", "model.xml", false, export_sbml},
  }};
  return kFormats;
}

std::vector<std::string> event_limits(const Model& model, bool delays) {
  std::vector<std::string> limits;
  for (const Transition& transition : model.automaton.transitions) {
    if (!transition.guard.empty() || transition.from == transition.to) continue;
    limits.push_back(fmt::format("No guard holds for the switch from mode {} to mode {}, so it is left out.",
                                 transition.from, transition.to));
  }
  for (std::size_t u = 0; !delays && u < model.delays.size(); ++u) {
    if (model.delay(u) > 0)
      limits.push_back(fmt::format("It keeps no past: delay input number {} by {} yourself.", u + 1, model.delay(u)));
  }
  if (std::ranges::any_of(model.wraps, [](const Wrap& wrap) { return wrap.period > 0; }))
    limits.emplace_back("Angles are not wrapped.");
  if (model.integrator.scheme == Integrator::Scheme::euler) {
    limits.push_back(fmt::format("The equations were fitted to Euler steps of {}, and another solver will differ.",
                                 model.time_step));
  }
  return limits;
}

}  // namespace amore
