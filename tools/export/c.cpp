#include <fmt/core.h>

#include "models/dynamics/stepper.hpp"
#include "tools/export/code.hpp"
#include "tools/export/export.hpp"

namespace amore {
namespace {

constexpr std::string_view kCStepper =
#include "export/stepper.h.inc"
    ;

std::string c_constants(const Model& model, const CodeWriter& code) {
  const bool euler = model.integrator.scheme == Integrator::Scheme::euler;
  const std::size_t variables = model.library.variables().size();
  std::string indices;
  for (std::size_t v = 0; v < variables; ++v) indices += (v == 0 ? "" : ", ") + code.index(v);
  return fmt::format(R"(/* A point x holds the states, and then the inputs. */
enum {{ HYBRID_STATES = {}, HYBRID_VARIABLES = {}, HYBRID_MODES = {}, HYBRID_GUARDS = {} }};
enum {{ {} }};
static const char* const hybrid_names[HYBRID_VARIABLES] = {{{}}};

/* How the model was fitted to step. */
enum {{ HYBRID_EULER = {:d}, HYBRID_SUBSTEPS = {}, HYBRID_HOLD_INPUTS = {:d}, HYBRID_MOST_JUMPS = {} }};
static const double hybrid_time_step = {};
static const double hybrid_bounds[HYBRID_STATES] = {{{}}};

static inline double hybrid_sign(double value) {{ return (value > 0) - (value < 0); }}
)",
                     model.states, variables, model.modes.size(), code.guarded().size(), indices, code.names(), euler,
                     euler ? 1 : most_substeps(model), model.integrator.of(0) == Between::hold, kChatter,
                     float_literal(model.time_step), code.bounds());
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

std::string c_guards(const CodeWriter& code) {
  std::string table;
  std::string margins;
  std::string resets;
  for (std::size_t g = 0; const Transition* transition : code.guarded()) {
    table += fmt::format("{{{}, {}, {:d}}}, ", transition->from, transition->to, transition->sampled);
    margins += fmt::format("    case {}:\n      return {};\n", g, code.margin(*transition));
    resets += fmt::format("    case {}:\n", g++);
    for (const Assignment& assignment : transition->reset) {
      resets += fmt::format("      after[{}] = {};\n", code.index(assignment.state), code.sum(assignment.coefficients));
    }
    resets += "      break;\n";
  }
  return fmt::format(
             "\n/* The last entry is not a guard: C has no empty arrays. */\n"
             "static const struct {{\n  int from, to, sampled;\n}} hybrid_guards[HYBRID_GUARDS + 1] = {{{}{{-1, -1, "
             "0}}}};\n",
             table) +
         c_switch("/* Positive where a guard holds. */\nstatic inline double hybrid_margin(int guard, const double* x)",
                  "guard", margins, "  return -1.0;\n") +
         c_switch(
             "/* Sets the states that jump when a guard fires at x. */\nstatic inline void hybrid_reset(int guard, "
             "const double* x, double* after)",
             "guard", resets, "  (void)after;\n");
}

}  // namespace

std::string export_c(const Model& model) {
  const CodeWriter code(model, Language::c);
  return fmt::format(
      "/* A hybrid automaton, exported by AMORE. C99 or C++; link with -lm. Start at hybrid_step(), at the end.\n{} "
      "*/\n"
      "#ifndef HYBRID_MODEL_H\n#define HYBRID_MODEL_H\n\n#include <math.h>\n\n{}{}{}\n{}\n#endif\n",
      code.unguarded_note(" * "), c_constants(model, code), c_rates(model, code), c_guards(code), kCStepper);
}

}  // namespace amore
