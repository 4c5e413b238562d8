#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <array>
#include <cctype>
#include <vector>

#include "models/dynamics/stepper.hpp"
#include "tools/export/code.hpp"
#include "tools/export/export.hpp"

namespace amore {
namespace {

constexpr std::string_view kCStepper =
#include "export/stepper.h.inc"
    ;

std::string c_variables(const Model& model, const CodeWriter& code) {
  const std::size_t variables = model.library.variables().size();
  std::string indices;
  for (std::size_t v = 0; v < variables; ++v) indices += (v == 0 ? "" : ", ") + code.index(v);
  return fmt::format(R"(/* A point x holds the recorded states, any latent states, and then the inputs. */
enum {{ HYBRID_RECORDED = {}, HYBRID_STATES = {}, HYBRID_VARIABLES = {}, HYBRID_MODES = {}, HYBRID_GUARDS = {} }};
enum {{ {} }};
static const char* const hybrid_names[HYBRID_VARIABLES] = {{{}}};
/* The state that a latent state drives, or -1. */
static const int hybrid_parents[HYBRID_STATES] = {{{}}};
/* An angle is recorded from `low` up to low + period. A period of 0 is no angle. */
static const struct {{
  double low, period;
}} hybrid_ranges[HYBRID_RECORDED] = {{{}}};
)",
                     model.recorded(), model.states, variables, model.modes.size(), code.guarded().size(), indices,
                     code.names(), code.parents(), code.ranges());
}

std::string c_integrator(const Model& model, const CodeWriter& code) {
  constexpr std::array<std::string_view, 3> kRules{"HYBRID_HOLD", "HYBRID_LINEAR", "HYBRID_SMOOTH"};
  const bool euler = model.integrator.scheme == Integrator::Scheme::euler;
  std::vector<int> substeps, implicit;
  for (const Mode& mode : model.modes) {
    substeps.push_back(euler ? 1 : mode.substeps);
    implicit.push_back(mode.implicit && !euler ? 1 : 0);
  }
  std::string rules;
  for (std::size_t u = 0; u < model.input_names().size(); ++u) {
    rules += fmt::format("{}, ", kRules[static_cast<std::size_t>(model.integrator.of(u))]);
  }
  return fmt::format(R"(
/* How the model was fitted to step. HYBRID_SUBSTEPS is enough for any mode. */
enum {{ HYBRID_EULER = {:d}, HYBRID_SUBSTEPS = {}, HYBRID_HOLD_INPUTS = {:d}, HYBRID_MOST_JUMPS = {} }};
static const int hybrid_substeps[HYBRID_MODES] = {{{}}}, hybrid_implicit[HYBRID_MODES] = {{{}}};
static const double hybrid_time_step = {}, hybrid_undone_within = {};
static const double hybrid_bounds[HYBRID_STATES] = {{{}}};
/* How each input runs between samples. The last entry is not an input's: C has no empty arrays. */
enum {{ {} }};
static const int hybrid_between[HYBRID_VARIABLES - HYBRID_STATES + 1] = {{{}-1}};
/* The dead time of each input. This code keeps no past: give it each input as it was so long before. */
static const double hybrid_delays[HYBRID_VARIABLES - HYBRID_STATES + 1] = {{{}0.0}};
/* Whether the last variable is the time. Set it at the start; a step advances it, and takes no next input for it. */
enum {{ HYBRID_TIMED = {:d} }};

static inline double hybrid_sign(double value) {{ return (value > 0) - (value < 0); }}
)",
                     euler, std::ranges::max(substeps), code.holds_inputs(), kChatter, fmt::join(substeps, ", "),
                     fmt::join(implicit, ", "), float_literal(model.time_step), float_literal(kUndoneWithin),
                     code.bounds(), fmt::join(kRules, ", "), rules, code.delays(), model.timed());
}

/// A function that is one switch statement.
std::string c_switch(std::string_view head, std::string_view on, std::string_view cases, std::string_view tail = {}) {
  return fmt::format("\n{} {{\n  (void)x;\n  switch ({}) {{\n{}    default:\n      break;\n  }}\n{}}}\n", head, on,
                     cases, tail);
}

std::string c_rates(const Model& model, const CodeWriter& code) {
  std::string cases;
  for (std::size_t k = 0; k < model.modes.size(); ++k) {
    cases += fmt::format("    case {}:\n", k);
    for (std::size_t m = 0; m < model.states; ++m) {
      cases += fmt::format("      rate[{}] = {};\n", code.index(m), code.sum(model.modes[k].coefficients.row(m)));
    }
    cases += "      break;\n";
  }
  return c_switch(
      "/* The states' derivatives in a mode. */\nstatic inline void hybrid_rate(int mode, const double* x, double* "
      "rate)",
      "mode", cases);
}

std::string c_feedthrough(const Model& model, const CodeWriter& code) {
  std::string cases;
  for (std::size_t k = 0; model.has_feedthrough() && k < model.modes.size(); ++k) {
    cases += fmt::format("    case {}:\n", k);
    for (std::size_t m = 0; m < model.recorded(); ++m) {
      cases += fmt::format("      y[{}] += {};\n", code.index(m),
                           code.sum(model.modes[k].coefficients.row(model.states + m)));
    }
    cases += "      break;\n";
  }
  return c_switch(
      "/* Adds to y what the recorded columns hold beyond their states. */\n"
      "static inline void hybrid_feedthrough(int mode, const double* x, double* y)",
      "mode", cases, "  (void)y;\n");
}

std::string c_guards(const CodeWriter& code) {
  std::string table;
  std::string margins;
  std::string resets;
  for (std::size_t g = 0; const Transition* transition : code.guarded()) {
    table += fmt::format("{{{}, {}, {}, {}}}, ", transition->from, transition->to,
                         transition->sampled ? (transition->before_sample ? 2 : 1) : 0, transition->reset.size());
    margins += fmt::format("    case {}:\n      return {};\n", g, code.margin(*transition));
    resets += fmt::format("    case {}:\n", g++);
    for (const Assignment& assignment : transition->reset) {
      resets += fmt::format("      after[{}] = {};\n", code.index(assignment.state), code.sum(assignment.coefficients));
    }
    resets += "      break;\n";
  }
  return fmt::format(
             "\n/* The last entry is not a guard: C has no empty arrays. */\n"
             "static const struct {{\n  int from, to, sampled, resets;\n}} hybrid_guards[HYBRID_GUARDS + 1] = "
             "{{{}{{-1, -1, "
             "0, 0}}}};\n",
             table) +
         c_switch("/* Positive where a guard holds. */\nstatic inline double hybrid_margin(int guard, const double* x)",
                  "guard", margins, "  return -1.0;\n") +
         c_switch(
             "/* Sets the states that jump when a guard fires at x. */\nstatic inline void hybrid_reset(int guard, "
             "const double* x, double* after)",
             "guard", resets, "  (void)after;\n");
}

/// The header with another prefix on every name that it declares. Its strings, which are the user's, stay as they are.
std::string with_prefix(std::string_view header, std::string_view prefix) {
  const auto is_word = [](char c) { return std::isalnum(static_cast<unsigned char>(c)) != 0 || c == '_'; };
  std::string upper(prefix), text;
  for (char& c : upper) c = static_cast<char>(std::toupper(static_cast<unsigned char>(c)));
  const std::array<std::pair<std::string_view, std::string>, 3> renamed{
      {{"hybrid_", std::string(prefix) + '_'}, {"HYBRID_", upper + '_'}, {"X_", upper + "_X_"}}};
  bool quoted = false;
  for (std::size_t i = 0; i < header.size();) {
    const auto* found =
        std::ranges::find_if(renamed, [&](const auto& one) { return header.substr(i).starts_with(one.first); });
    if (!quoted && found != renamed.end() && (i == 0 || !is_word(header[i - 1]))) {
      text += found->second;
      i += found->first.size();
    } else {
      quoted = quoted != (header[i] == '"');  // One within a string is written in octal.
      text += header[i++];
    }
  }
  return text;
}

}  // namespace

std::string export_c(const Model& model, std::string_view prefix) {
  const CodeWriter code(model, Language::c);
  std::string notes = code.unguarded_note(" * ");
  if (model.is_delayed()) {
    notes += " * The equations feel an input after a dead time, and the caller must delay it: see hybrid_delays.\n";
  }
  const std::string header = fmt::format(
      "/* A hybrid automaton, exported by AMORE. C99 or C++; link with -lm. Start at hybrid_step(), at the end.\n{} "
      "*/\n"
      "#ifndef HYBRID_MODEL_H\n#define HYBRID_MODEL_H\n\n#include <math.h>\n#include "
      "<stddef.h>\n\n{}{}{}{}{}\n{}\n#endif\n",
      notes, c_variables(model, code), c_integrator(model, code), c_rates(model, code), c_feedthrough(model, code),
      c_guards(code), kCStepper);
  return prefix.empty() ? header : with_prefix(header, prefix);
}

}  // namespace amore
