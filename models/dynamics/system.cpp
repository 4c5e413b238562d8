#include "models/dynamics/system.hpp"

#include <algorithm>
#include <cmath>

#include "core/expression.hpp"

namespace amore {
namespace {

/// Gives each term that is asked for a value of the program, once.
class Compiler {
 public:
  Compiler(const Library& library, std::vector<amore_node>& nodes)
      : library_(library), nodes_(nodes), values_(library.size(), -1) {}

  std::int32_t value_of(std::size_t p) {
    if (values_[p] >= 0) return values_[p];
    const Term& term = library_.terms()[p];
    const auto variable = static_cast<std::int32_t>(term.variable);
    if (term.kind == Term::Kind::variable) return variable;
    return values_[p] = term.kind == Term::Kind::product ? add({AMORE_OP_MULTIPLY, value_of(term.parent), variable})
                                                         : compile(library_.expression(p));
  }

 private:
  std::int32_t add(const amore_node& node) {
    nodes_.push_back(node);
    return static_cast<std::int32_t>(library_.variables().size() + nodes_.size() - 1);
  }

  std::int32_t compile(const Expression& tree) {
    using Op = Expression::Op;
    static_assert(static_cast<int>(Op::negate) - 1 == AMORE_OP_NEGATE && static_cast<int>(Op::max) - 1 == AMORE_OP_MAX);
    if (tree.op == Op::variable) return static_cast<std::int32_t>(tree.variable);
    if (tree.op == Op::number) return add({.operation = AMORE_OP_NUMBER, .number = tree.number});
    const std::int32_t first = compile(tree.operands[0]);
    const Expression& last = tree.operands.back();
    if (tree.op == Op::power && last.op == Op::number && (last.number == 2 || last.number == 3)) {
      const std::int32_t square = add({AMORE_OP_MULTIPLY, first, first});
      return last.number == 2 ? square : add({AMORE_OP_MULTIPLY, square, first});
    }
    return add({static_cast<std::int32_t>(tree.op) - 1, first, tree.operands.size() > 1 ? compile(last) : 0});
  }

  const Library& library_;
  std::vector<amore_node>& nodes_;
  std::vector<std::int32_t> values_;  ///< [term]
};

}  // namespace

KernelSystem::KernelSystem(const Model& model, std::optional<std::size_t> only, std::span<const Summand> free)
    : measurement_variance(model.measurement_variance),
      start_variance(model.states),
      outlier_variance(model.states, 1) {
  const std::span<const Mode> modes = only ? std::span(model.modes).subspan(*only, 1) : std::span(model.modes);
  std::vector<Summand> all(free.begin(), free.end());
  for (std::size_t e = 0; e < model.equations(); ++e) {
    for (std::size_t p = 0; p < model.library.size(); ++p) {
      const bool used = std::ranges::any_of(modes, [&](const Mode& mode) { return mode.coefficients(e, p) != 0; });
      if (used && std::ranges::find(free, Summand{e, p}) == free.end()) all.push_back({e, p});
    }
  }
  Compiler compiler(model.library, nodes);
  for (const auto [e, p] : all) summands.push_back({static_cast<std::int32_t>(e), compiler.value_of(p)});
  for (std::size_t u = 0; u < model.input_names().size(); ++u) {
    between.push_back(static_cast<std::int32_t>(model.integrator.of(u)));
  }
  for (const Mode& mode : modes) {
    for (const auto [e, p] : all) coefficients.push_back(mode.coefficients(e, p));
    if (mode.implicit) implicit_modes |= 1U << substeps.size();
    substeps.push_back(model.integrator.scheme == Integrator::Scheme::euler ? 0 : mode.substeps);
    leaving.push_back(1 / std::clamp(mode.duration > 0 ? mode.duration / model.time_step : 50, 2.0, 1e4));
    for (std::size_t m = 0; m < model.states; ++m) {
      process_variance.push_back(mode.process_variance[m]);
      const double step = 2 * model.measurement_variance[m] + mode.process_variance[m] * model.time_step;
      outlier_variance[m] *= std::pow(step, 1 / static_cast<double>(modes.size()));
    }
  }
  // An unknown state may lie twice as far from its guess as it usually does from zero.
  for (const Mode& mode : model.modes) {
    for (std::size_t m = 0; m < model.states; ++m) {
      start_variance[m] = std::max(start_variance[m], 4 * (mode.first_variance[m] + std::pow(mode.first_mean[m], 2)));
    }
  }
}

amore_system KernelSystem::view() const {
  const auto count = [](const auto& array) { return static_cast<std::int32_t>(array.size()); };
  return {.states = count(start_variance),
          .variables = count(start_variance) + count(between),
          .modes = count(substeps),
          .nodes = count(nodes),
          .summands = count(summands),
          .node = nodes.data(),
          .summand = summands.data(),
          .coefficients = coefficients.data(),
          .substeps = substeps.data(),
          .between = between.data(),
          .process_variance = process_variance.data(),
          .measurement_variance = measurement_variance.data(),
          .start_variance = start_variance.data(),
          .leaving = leaving.data(),
          .implicit_modes = implicit_modes};
}

}  // namespace amore
