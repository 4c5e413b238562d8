#include "models/search/latent.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "core/error.hpp"
#include "core/expression.hpp"
#include "core/names.hpp"
#include "core/sample.hpp"
#include "core/statistics.hpp"
#include "models/estimate/least_squares.hpp"
#include "models/estimate/weak_form.hpp"
#include "models/inference/observations.hpp"
#include "models/search/search.hpp"

namespace amore {
namespace {

std::string unused_name(std::string name, std::span<const std::string> taken) {
  while (std::ranges::count(taken, name) > 0) name += '_';
  return name;
}

Dataset sample_of(const Dataset& recording) {
  return pool_runs(recording, draw_runs(recording, cut_runs(recording.series, 1024), 8192, 0), 0).data;
}

/// [recorded state]: the share of its motion that a linear equation in the recorded variables leaves unexplained.
std::vector<double> unexplained_shares(const Dataset& recording) {
  const std::size_t states = recording.states.size();
  std::vector<std::size_t> parent(states);
  std::iota(parent.begin(), parent.end(), 0);
  Dataset data = sample_of(recording);
  guess_states(data, parent);
  const DataScales scales(data, parent);
  const Library library(data.variables(), {.degree = 1});
  const WeakForm form = weak_form(library, data, unbroken_runs(data, scales), scales);
  Matrix gram(form.rows.cols(), form.rows.cols());
  add_gram(form.rows.flat(), gram);
  const Matrix solution = solve_dense(gram, form.terms);
  std::vector<double> shares;
  for (std::size_t m = 0, own = form.terms; m < states; ++m, ++own) {
    const double explained = std::inner_product(&solution(m, 0), &solution(m, 0) + form.terms, &gram(own, 0), 0.0);
    shares.push_back(gram(own, own) > 0 ? 1 - explained / gram(own, own) : 0);
  }
  return shares;
}

bool ends_a_chain(const Prior& prior, std::size_t state) {
  return std::ranges::count(std::span(prior.parent).subspan(state + 1), state) == 0;
}

/// The last equation of a chain has every linear term, and the others have the inputs.
Constraints linear_terms(const Model& model, const Prior& prior) {
  Constraints linear = prior.common;
  for (std::size_t e = 0; e < model.states; ++e) {
    for (std::size_t p = 0; p < linear.cols(); ++p) {
      const bool wanted = p <= model.library.variables().size() && (p > model.states || ends_a_chain(prior, e));
      if (linear(e, p).kind == TermRule::Kind::allow)
        linear(e, p).kind = wanted ? TermRule::Kind::require : TermRule::Kind::forbid;
    }
  }
  return linear;
}

/// Each chain relaxes to its column's mean, with all its poles at -rate.
Model relaxing(Model model, const Problem& problem, double rate) {
  Mode& mode = model.modes.front();
  for (std::size_t last = 0; last < model.states; ++last) {
    const std::size_t depth = problem.scales.depth[last], column = problem.scales.column[last];
    if (depth > 0) mode.first_variance[last] = mode.first_variance[column] * std::pow(rate, 2 * depth);
    if (!ends_a_chain(problem.prior, last)) continue;
    double coefficient = 1;  // Of (s + rate)^(depth + 1), from the highest power down.
    for (std::size_t i = 0, m = last; i <= depth; ++i, m = problem.prior.parent[m]) {
      coefficient *= rate * static_cast<double>(depth + 1 - i) / static_cast<double>(i + 1);
      mode.coefficients(last, 1 + m) = -coefficient;
    }
    mode.coefficients(last, 0) = coefficient * mode.first_mean[column];
  }
  return model;
}

}  // namespace

StateLayout lay_out_states(const Dataset& recording, const FitSettings& settings) {
  const std::size_t latent = settings.latent.value_or(0);
  const std::size_t recorded = recording.states.size();
  StateLayout layout{recording.states, std::vector<std::size_t>(recorded)};
  std::iota(layout.parent.begin(), layout.parent.end(), 0);
  std::vector<std::size_t> last = layout.parent;  // Of each column's chain.
  const auto add = [&](std::size_t column, std::string name) {
    layout.parent.push_back(std::exchange(last[column], layout.parent.size()));
    layout.variables.push_back(std::move(name));
  };
  for (std::size_t m = 0; settings.second_order && m < recorded; ++m) add(m, recording.states[m] + "_dot");

  constexpr double kStepsPerState = 10;
  const double steps = recording.comm->sum(static_cast<double>(recording.rows() - recording.series.size()));
  if (latent > 0 && steps < kStepsPerState * static_cast<double>(latent + 1)) {
    throw InputError(fmt::format("model.latent is {}, which takes at least {:.0f} steps, and the data has {:.0f}",
                                 latent, kStepsPerState * static_cast<double>(latent + 1), steps));
  }
  // Each goes to the column that needs it most, and is taken to meet most of that need.
  std::vector<double> need = latent > 0 && recorded > 1 ? unexplained_shares(recording) : std::vector{1.0};
  for (std::size_t i = 1; i <= latent; ++i) {
    const auto neediest = std::ranges::max_element(need);
    *neediest /= 10;
    add(neediest - need.begin(), unused_name(fmt::format("z{}", i), recording.variables()));
  }
  layout.variables.insert(layout.variables.end(), recording.inputs.begin(), recording.inputs.end());
  return layout;
}

Model first_model(const Dataset& recording, const FitSettings& settings) {
  StateLayout layout = lay_out_states(recording, settings);
  LibrarySettings library = settings.library;
  if (std::ranges::count(layout.variables, recording.clock) == 0 &&
      std::ranges::count(library.constants, recording.clock, &Constant::name) == 0) {
    std::vector<std::string> variables = layout.variables;
    variables.push_back(recording.clock);
    const Library with_time(variables, {.degree = 0, .terms = library.terms, .constants = library.constants});
    for (const std::string& term : library.terms)
      library.timed = library.timed || with_time.parse(term).involves(layout.variables.size());
    if (library.timed) layout.variables = std::move(variables);
  }
  Model model = blank_model(Library(std::move(layout.variables), std::move(library)), layout.parent.size(), 1);
  model.latent = model.states - recording.states.size();
  if (model.latent > 0 && settings.library.degree < 1)
    throw InputError("a model with unrecorded states needs a degree of at least 1");
  for (std::size_t m = model.recorded(); m < model.states; ++m)
    model.modes.front().coefficients(layout.parent[m], 1 + m) = 1;
  model.wraps = find_angles(recording);
  for (const auto& [input, delay] : settings.delays) {
    const auto u = static_cast<std::size_t>(std::ranges::find(recording.inputs, input) - recording.inputs.begin());
    if (u == recording.inputs.size()) {
      throw InputError(fmt::format("model.delays names {}, which is not an input; {}", in_quotes(input),
                                   suggest(input, recording.inputs)));
    }
    if (delay == 0) continue;
    model.delays.resize(recording.inputs.size());
    model.delays[u].time = delay;
  }
  return model;
}

LinearFit fit_linear(const Model& blank, const Problem& problem, Monitor& monitor) {
  const std::vector<Series> runs =
      runs_in_mode(problem.data, problem.scales, std::vector(problem.data.rows(), 0), 0, 0);
  const Constraints linear = linear_terms(blank, problem.prior);
  LinearFit best{blank, kInfinity};
  for (const double steps : {2.0, 8.0, 32.0, 128.0}) {
    monitor.progress("search", 0);
    Model model = relaxing(blank, problem, 1 / (steps * problem.scales.time_step));
    const ModeFit fit =
        refit_equations(model, 0, {problem.data, problem.scales, linear, runs, false, problem.device}, {});
    if (!(fit.cost + fit.terms.penalty < best.cost)) continue;
    model.measurement_variance = fit.noise.measurement;
    model.modes.front().process_variance = fit.noise.process;
    best = {std::move(model), fit.cost + fit.terms.penalty};
  }
  return best;
}

void check_latent_count(const Dataset& recording, const FitSettings& settings, Monitor& monitor) {
  if (!(settings.latent > 0)) return;
  const Dataset sample = sample_of(recording);
  const auto cost = [&](std::size_t latent) {
    const FitSettings linear{
        .library = {.degree = 1}, .second_order = settings.second_order, .latent = latent, .between = settings.between};
    StateLayout layout = lay_out_states(sample, linear);
    Model blank = blank_model(Library(std::move(layout.variables), linear.library), layout.parent.size(), 1);
    blank.latent = blank.states - sample.states.size();
    Prepared data(blank, sample);
    guess_states(data.edit(), layout.parent);
    const Prior prior(blank.library, *data, linear, layout.parent);
    const DataScales scales(*data, layout.parent);
    const Problem problem{*data, scales, prior};
    return fit_linear(starting_model(blank, problem, 1), problem, monitor).cost;
  };
  if (cost(*settings.latent) < cost(*settings.latent - 1)) return;
  monitor.note(
      fmt::format("a linear model fits as well with {} latent states as with {}, so the data may not determine them "
                  "all: try a lower model.latent",
                  *settings.latent - 1, *settings.latent));
}

void name_derivatives(Model& model) {
  std::vector<std::string> names = model.library.variables();
  for (std::size_t m = model.recorded(); m < model.states; ++m) {
    for (std::size_t of = 0; of < m; ++of) {
      if (!is_rate_of(model, m, of)) continue;
      std::string name = names[of];
      const bool is_derivative = of >= model.recorded() && name.ends_with("dot");
      name.insert(name.size() - (is_derivative ? 3 : 0), is_derivative ? "d" : "_dot");
      if (std::ranges::count(names, name) == 0) names[m] = name;
    }
  }
  LibrarySettings settings = model.library.settings();
  if (names == model.library.variables()) return;
  std::vector<std::string> symbols = names;
  for (const Constant& constant : settings.constants) symbols.push_back(constant.name);
  for (std::string& term : settings.terms) term = to_text(model.library.parse(term), symbols);
  model.library = Library(std::move(names), std::move(settings));
}

}  // namespace amore
