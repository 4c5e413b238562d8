#include <fmt/core.h>

#include <algorithm>

#include "tools/export/code.hpp"
#include "tools/export/export.hpp"

namespace amore {
namespace {

class ModelicaWriter {
 public:
  explicit ModelicaWriter(const Model& model) : model_(model), code_(model, Language::modelica) {
    for (std::size_t m = 0; model.has_feedthrough() && m < model.recorded(); ++m)
      code_.spell(m, code_.identifier(m) + "_state");
    for (std::size_t u = 0; u < model.delays.size(); ++u) {
      if (model.delay(u) > 0) code_.spell(model.states + u, code_.identifier(model.states + u) + "_felt");
    }
    if (model.timed()) code_.spell(model.library.variables().size() - 1, "time");
  }

  std::string declarations() const {
    std::string text;
    for (std::size_t v = 0; v < model_.states + model_.measured_inputs().size(); ++v) {
      const std::string name = code_.identifier(v), &own = code_.variable(v);
      const std::string comment = code_.literal(model_.library.variables()[v]);
      const std::string start =
          v < model_.states ? fmt::format("(start = {}, fixed = true)", float_literal(model_.modes[0].first_mean[v]))
                            : "";
      const std::string_view role = v < model_.recorded() ? "output " : v < model_.states ? "" : "input ";
      text += fmt::format("  {}Real {}{} {};\n", role, name, own == name ? start : "", comment);
      if (own != name) text += fmt::format("  Real {}{};\n", own, start);
    }
    text += "  output Integer mode(start = 0, fixed = true);\n";
    return code_.guarded().empty() ? text : text + "  Integer guard(start = 0, fixed = true) \"The last to fire\";\n";
  }

  std::string equations() const {
    std::string text;
    for (std::size_t m = 0; m < model_.states; ++m)
      text += fmt::format("  der({}) = {};\n", code_.variable(m), by_mode(m));
    for (std::size_t m = 0; model_.has_feedthrough() && m < model_.recorded(); ++m)
      text += fmt::format("  {} = {} + ({});\n", code_.identifier(m), code_.variable(m), by_mode(model_.states + m));
    for (std::size_t u = 0, v = model_.states; u < model_.delays.size(); ++u, ++v) {
      if (model_.delay(u) > 0)
        text += fmt::format("  {} = delay({}, {});\n", code_.variable(v), code_.identifier(v),
                            float_literal(model_.delay(u)));
    }
    return text + events();
  }

 private:
  std::string by_mode(std::size_t equation) const {
    std::string text;
    for (std::size_t k = 0; k + 1 < model_.modes.size(); ++k)
      text += fmt::format("if mode == {} then {}\n    else ", k, code_.sum(model_.modes[k].coefficients.row(equation)));
    return text + code_.sum(model_.modes.back().coefficients.row(equation));
  }

  /// One when-equation, since only one may set a variable. Its branches go in the guards' order of priority.
  std::string events() const {
    const std::vector<const Transition*> guards = code_.guarded();
    if (guards.empty()) return "  when initial() then\n    mode = pre(mode);\n  end when;\n";
    CodeWriter before = code_;
    for (std::size_t m = 0; m < model_.states; ++m) before.spell(m, "pre(" + code_.variable(m) + ')');
    std::string text;
    for (std::size_t g = 0; g < guards.size(); ++g) {
      const Transition& guard = *guards[g];
      const std::string step = float_literal(model_.time_step);
      const std::string clock =
          guard.sampled ? fmt::format("sample({}, {}) and ", guard.before_sample ? step : "0", step) : "";
      text += fmt::format("  {} {}pre(mode) == {} and {} > 0 then\n    mode = {};\n    guard = {};\n",
                          g == 0 ? "when" : "elsewhen", clock, guard.from, code_.margin(guard), guard.to, g + 1);
      for (const Assignment& assignment : guard.reset)
        text +=
            fmt::format("    reinit({}, {});\n", code_.variable(assignment.state), before.sum(assignment.coefficients));
    }
    return text + "  end when;\n";
  }

  const Model& model_;
  CodeWriter code_;
};

}  // namespace

Export export_modelica(const Model& model, std::string_view prefix) {
  const ModelicaWriter writer(model);
  Export made{.limits = event_limits(model, true)};
  for (const std::string& limit : made.limits) made.bytes += "// " + limit + '\n';
  made.bytes += fmt::format("model {0} \"A hybrid automaton, exported by AMORE\"\n{1}equation\n{2}end {0};\n",
                            prefix.empty() ? "hybrid" : prefix, writer.declarations(), writer.equations());
  return made;
}

}  // namespace amore
