#include <fmt/core.h>

#include <algorithm>
#include <map>

#include "tools/export/code.hpp"
#include "tools/export/export.hpp"

namespace amore {
namespace {

constexpr std::string_view kSbmlTime =
    R"(<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>)";

std::string math(std::string_view body) {
  return fmt::format(R"(<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>)", body);
}

std::string in_mode(std::size_t mode) { return fmt::format("<apply><eq/><ci>mode</ci><cn>{}</cn></apply>", mode); }

std::string piecewise(std::string_view pieces, std::string_view otherwise) {
  if (pieces.empty()) return std::string(otherwise);
  return fmt::format("<piecewise>{}<otherwise>{}</otherwise></piecewise>", pieces, otherwise);
}

/// Every variable is a parameter, since nothing says that it is an amount of anything.
class SbmlWriter {
 public:
  explicit SbmlWriter(const Model& model) : model_(model), code_(model, Language::mathml) {
    for (std::size_t m = 0; m < model.states; ++m) code_.spell(m, "<ci>" + state_id(m) + "</ci>");
    if (model.timed()) code_.spell(model.library.variables().size() - 1, std::string(kSbmlTime));
  }

  std::string parameters() const {
    std::string text;
    const auto add = [&](const std::string& id, std::string_view name, double value) {
      text += fmt::format("      <parameter id=\"{}\" name={} value=\"{}\" constant=\"false\"/>\n", id,
                          code_.literal(name), value);
    };
    for (std::size_t v = 0; v < model_.states + model_.measured_inputs().size(); ++v) {
      const double start = v < model_.states ? model_.modes[0].first_mean[v] : 0;
      add(code_.identifier(v), model_.library.variables()[v], start);
      if (v < model_.states && state_id(v) != code_.identifier(v)) add(state_id(v), state_id(v), start);
    }
    add("mode", "mode", 0);
    if (std::ranges::any_of(code_.guarded(), &Transition::sampled)) add("sample", "the time of the next sample", 0);
    return text;
  }

  std::string rules() const {
    std::string text;
    for (std::size_t m = 0; m < model_.states; ++m)
      text += fmt::format("      <rateRule variable=\"{}\">{}</rateRule>\n", state_id(m), math(by_mode(m)));
    for (std::size_t m = 0; model_.has_feedthrough() && m < model_.recorded(); ++m) {
      text += fmt::format("      <assignmentRule variable=\"{}\">{}</assignmentRule>\n", code_.identifier(m),
                          math("<apply><plus/>" + code_.variable(m) + by_mode(model_.states + m) + "</apply>"));
    }
    return text;
  }

  /// One for each guard, but one for all those that are tested at the samples.
  std::string events() const {
    const std::vector<const Transition*> guards = code_.guarded();
    std::string text;
    std::map<std::string, std::string> sampled;  // The pieces of each variable's new value.
    for (const Transition* guard : guards) {
      for (const auto& [id, value] : guard->sampled ? changes(*guard) : Changes()) sampled[id];
    }
    for (std::size_t g = 0; g < guards.size(); ++g) {
      const std::string holds = fmt::format("<apply><and/>{}<apply><gt/>{}<cn>0</cn></apply></apply>",
                                            in_mode(guards[g]->from), code_.margin(*guards[g]));
      const Changes own = changes(*guards[g]);
      if (!guards[g]->sampled) text += event(holds, guards.size() - g, own);
      for (auto& [id, pieces] : sampled) {
        if (guards[g]->sampled)
          pieces +=
              fmt::format("<piece>{}{}</piece>", own.contains(id) ? own.at(id) : fmt::format("<ci>{}</ci>", id), holds);
      }
    }
    if (sampled.empty()) return text;
    for (auto& [id, pieces] : sampled) pieces = piecewise(pieces, fmt::format("<ci>{}</ci>", id));
    sampled["sample"] = "<apply><plus/><ci>sample</ci>" + mathml_number(model_.time_step) + "</apply>";
    return text + event(fmt::format("<apply><geq/>{}<ci>sample</ci></apply>", kSbmlTime), 0, sampled);
  }

 private:
  using Changes = std::map<std::string, std::string>;  ///< New values, by id.

  std::string state_id(std::size_t m) const {
    return code_.identifier(m) + (model_.has_feedthrough() && m < model_.recorded() ? "_state" : "");
  }

  std::string by_mode(std::size_t equation) const {
    std::string pieces;
    for (std::size_t k = 0; k + 1 < model_.modes.size(); ++k)
      pieces += "<piece>" + code_.sum(model_.modes[k].coefficients.row(equation)) + in_mode(k) + "</piece>";
    return piecewise(pieces, code_.sum(model_.modes.back().coefficients.row(equation)));
  }

  Changes changes(const Transition& guard) const {
    Changes made{{"mode", fmt::format("<cn>{}</cn>", guard.to)}};
    for (const Assignment& assignment : guard.reset)
      made[state_id(assignment.state)] = code_.sum(assignment.coefficients);
    return made;
  }

  static std::string event(std::string_view trigger, std::size_t priority, const Changes& changes) {
    std::string assignments;
    for (const auto& [id, value] : changes)
      assignments += fmt::format("          <eventAssignment variable=\"{}\">{}</eventAssignment>\n", id, math(value));
    return fmt::format(R"(      <event useValuesFromTriggerTime="true">
        <trigger initialValue="false" persistent="false">{}</trigger>
        <priority>{}</priority>
        <listOfEventAssignments>
{}        </listOfEventAssignments>
      </event>
)",
                       math(trigger), math(fmt::format("<cn>{}</cn>", priority)), assignments);
  }

  const Model& model_;
  CodeWriter code_;
};

}  // namespace

Export export_sbml(const Model& model, std::string_view prefix) {
  const SbmlWriter writer(model);
  Export made{.limits = event_limits(model, false)};
  std::string notes;
  for (const std::string& limit : made.limits) notes += ' ' + limit;
  const std::string events = writer.events();
  made.bytes = fmt::format(R"(<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="{}">
    <notes><p xmlns="http://www.w3.org/1999/xhtml">A hybrid automaton, exported by AMORE.{}</p></notes>
    <listOfParameters>
{}    </listOfParameters>
    <listOfRules>
{}    </listOfRules>
{}  </model>
</sbml>
)",
                           prefix.empty() ? "hybrid" : prefix, notes, writer.parameters(), writer.rules(),
                           events.empty() ? "" : "    <listOfEvents>\n" + events + "    </listOfEvents>\n");
  return made;
}

}  // namespace amore
