#include <fmt/core.h>

#include "models/dynamics/stepper.hpp"
#include "tools/export/code.hpp"
#include "tools/export/export.hpp"

namespace amore {
namespace {

constexpr std::string_view kPythonModule =
#include "export/model.py.inc"
    ;

const char* python_flag(bool value) { return value ? "True" : "False"; }

std::string python_constants(const Model& model, const CodeWriter& code) {
  std::string text = fmt::format(
      "# A point x holds the recorded states, any latent states, and then the inputs.\n"
      "NAMES = ({})\nRECORDED = {}\nSTATES = {}\n",
      code.names(), model.recorded(), model.states);
  for (std::size_t v = 0; v < model.library.variables().size(); ++v) text += fmt::format("{} = {}\n", code.index(v), v);
  text += fmt::format(
      "PARENTS = ({})  # The state that a latent state drives, or -1.\n"
      "RANGES = ({})  # The low end and the period of each recorded state; a period of 0 is no angle.\n",
      code.parents(), code.ranges());
  std::string rules;
  for (std::size_t u = 0; u < model.input_names().size(); ++u) {
    rules +=
        fmt::format("{}\"{}\"", u == 0 ? "" : ", ", kBetweenNames[static_cast<std::size_t>(model.integrator.of(u))]);
  }
  std::string scales, stiff;
  for (std::size_t k = 0; k < model.modes.size(); ++k) {
    if (model.modes[k].implicit) stiff += fmt::format("{}{}", stiff.empty() ? "" : ", ", k);
  }
  for (std::size_t m = 0; m < model.states; ++m) {
    const bool known = !model.automaton.extent.empty() && model.automaton.extent[m] > 0;
    scales += (m == 0 ? "" : ", ") + float_literal(known ? model.automaton.extent[m] : 1);
  }
  return text +
         fmt::format(
             "\n# How the model was fitted to step.\nEULER = {}\nHOLD_INPUTS = {}\nTIME_STEP = {}\nMOST_JUMPS = {}\n"
             "UNDONE_WITHIN = {}\nSTIFF_MODES: list[int] = [{}]\n"
             "SCALES = np.array([{}])\nBOUNDS = np.array([{}])\n"
             "BETWEEN: list[str] = [{}]  # How each input runs between samples.\n"
             "DELAYS: list[float] = [{}]  # The dead time of each measured input.\n"
             "TIMED = {}  # Whether the time follows them, as the last variable.\n",
             python_flag(model.integrator.scheme == Integrator::Scheme::euler), python_flag(code.holds_inputs()),
             float_literal(model.time_step), kChatter, kUndoneWithin, stiff, scales, code.bounds(), rules,
             code.delays(), python_flag(model.timed()));
}

/// For each mode, a function of the point that gives `count` equations from `first` on. Those that it lacks are 0.
std::string python_equations(const Model& model, const CodeWriter& code, std::string_view name, std::size_t first,
                             std::size_t count) {
  std::string text = fmt::format("{}: list[Callable[[np.ndarray], list[float]]] = [\n", name);
  for (std::size_t k = 0; k < model.modes.size(); ++k) {
    text += fmt::format("    lambda x: [  # mode {}\n", k);
    for (std::size_t e = first; e < first + count; ++e) {
      text +=
          fmt::format("        {},\n", e < model.equations() ? code.sum(model.modes[k].coefficients.row(e)) : "0.0");
    }
    text += "    ],\n";
  }
  return text + "]\n";
}

std::string python_rates(const Model& model, const CodeWriter& code) {
  return fmt::format("\n{}\n# What the recorded columns hold beyond their states.\n{}",
                     python_equations(model, code, "RATES", 0, model.states),
                     python_equations(model, code, "FEEDTHROUGH", model.states, model.recorded()));
}

std::string python_guards(const CodeWriter& code) {
  std::string text = '\n' + code.unguarded_note("# ") + "GUARDS: list[Guard] = [\n";
  for (const Transition* transition : code.guarded()) {
    std::string reset;
    for (const Assignment& assignment : transition->reset) {
      reset += fmt::format("{}{}: {}", reset.empty() ? "" : ", ", code.index(assignment.state),
                           code.sum(assignment.coefficients));
    }
    text += fmt::format("    Guard({}, {}, sampled={}, margin=lambda x: {}, reset=lambda x: {{{}}}{}),\n",
                        transition->from, transition->to, python_flag(transition->sampled), code.margin(*transition),
                        reset, transition->before_sample ? ", before_sample=True" : "");
  }
  return text + "]\n";
}

}  // namespace

std::string export_python(const Model& model) {
  constexpr std::string_view kPlace = "@MODEL@";
  const CodeWriter code(model, Language::python);
  std::string text(kPythonModule);
  return text.replace(text.find(kPlace), kPlace.size(),
                      python_constants(model, code) + python_rates(model, code) + python_guards(code));
}

}  // namespace amore
