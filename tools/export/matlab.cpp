#include <fmt/format.h>
#include <fmt/ranges.h>

#include "models/dynamics/stepper.hpp"
#include "tools/export/code.hpp"
#include "tools/export/export.hpp"

namespace amore {
namespace {

constexpr std::string_view kMatlabFunction =
#include "export/model.m.inc"
    ;

std::string matlab_description(const Model& model, const CodeWriter& code) {
  std::vector<std::size_t> from, to, sampled, stiff;
  for (const Transition* guard : code.guarded()) {
    from.push_back(guard->from);
    to.push_back(guard->to);
    sampled.push_back(guard->sampled ? (guard->before_sample ? 2 : 1) : 0);
  }
  for (const Mode& mode : model.modes) stiff.push_back(mode.implicit ? 1 : 0);
  std::vector<double> scales = model.automaton.extent;
  scales.resize(model.states);
  for (double& scale : scales) scale = scale > 0 ? scale : 1;
  return fmt::format(R"(function m = described()
  m.names = {{{}}};  % The states, and then the inputs.
  m.delays = [{}];
  m.time_step = {};
  m.most_jumps = {};
  m.scales = [{}];
  m.stiff = [{}];  % By mode.
  m.from = [{}];  % This and the next two are by guard.
  m.to = [{}];
  m.sampled = [{}];  % 1 if it is tested at the start of each step, and 2 at the end.
end

)",
                     code.names(), code.delays(), float_literal(model.time_step), kChatter, fmt::join(scales, "; "),
                     fmt::join(stiff, ", "), fmt::join(from, ", "), fmt::join(to, ", "), fmt::join(sampled, ", "));
}

/// A function of the point and the mode, whose leading `count` values are the equations from `first` on.
std::string matlab_equations(const Model& model, const CodeWriter& code, std::string_view name, std::size_t first,
                             std::size_t count) {
  std::string cases;
  for (std::size_t k = 0; k < model.modes.size() && count > 0; ++k) {
    cases += fmt::format("  if mode == {}\n", k);
    for (std::size_t i = 0; i < count; ++i)
      cases += fmt::format("    value({}) = {};\n", i + 1, code.sum(model.modes[k].coefficients.row(first + i)));
    cases += "  end\n";
  }
  return fmt::format("function value = {}(x, mode)\n  value = zeros({}, 1);\n{}end\n\n", name, model.states, cases);
}

std::string matlab_guards(const CodeWriter& code) {
  std::string margins, resets;
  std::size_t count = 0;
  for (const Transition* guard : code.guarded()) {
    margins += fmt::format("  value({}) = {};\n", ++count, code.margin(*guard));
    for (const Assignment& assignment : guard->reset)
      resets += fmt::format("  if guard == {}, s({}) = {}; end\n", count, assignment.state + 1,
                            code.sum(assignment.coefficients));
  }
  return fmt::format(
      "function value = margins(x)\n  value = zeros({}, 1);\n{}end\n\nfunction s = jumped(x, s, guard)\n{}end\n", count,
      margins, resets);
}

}  // namespace

Export export_matlab(const Model& model, std::string_view /*prefix*/) {
  const CodeWriter code(model, Language::matlab);
  Export made{std::string(kMatlabFunction), event_limits(model, true)};
  std::string notes;
  for (const std::string& limit : made.limits) notes += "% " + limit + '\n';
  const auto fill = [&](std::string_view place, const std::string& text) {
    made.bytes.replace(made.bytes.find(place), place.size(), text);
  };
  fill("@LIMITS@", notes);
  fill("@MODEL@", matlab_description(model, code) + matlab_equations(model, code, "rates", 0, model.states) +
                      matlab_equations(model, code, "added", model.states, model.equations() - model.states) +
                      matlab_guards(code));
  return made;
}

}  // namespace amore
