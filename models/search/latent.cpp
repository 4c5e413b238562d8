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
#include "models/search/grow.hpp"
#include "models/search/linear_start.hpp"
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

struct StateLayout {
  std::vector<std::string> variables;  ///< The recorded states, any velocities, z1, z2, ..., and the inputs.
  std::vector<std::size_t> parent;     ///< As parents_of() gives them.
};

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

Model linked(Library library, std::span<const std::size_t> parent) {
  Model model = blank_model(std::move(library), parent.size(), 1);
  for (std::size_t m = 0; m < model.states; ++m) {
    if (parent[m] == m) continue;
    if (model.library.settings().degree < 1)
      throw InputError("a model with unrecorded states needs a degree of at least 1");
    model.modes.front().coefficients(parent[m], 1 + m) = 1;
    ++model.latent;
  }
  return model;
}

/// The same, reading the data as `model` does: with its angles and dead times.
Model linked_like(const Model& model, Library library, std::span<const std::size_t> parent) {
  Model blank = linked(std::move(library), parent);
  blank.wraps = model.wraps;
  blank.delays = model.delays;
  return blank;
}

}  // namespace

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
  Model model = linked(Library(std::move(layout.variables), std::move(library)), layout.parent);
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

Model without_equations(const Model& model) { return linked_like(model, model.library, parents_of(model)); }

Model with_latent_state(const Model& model, std::size_t column, LibrarySettings library) {
  std::vector<std::size_t> parent = parents_of(model);
  std::size_t last = column;
  for (std::size_t m = model.recorded(); m < model.states; ++m) last = parent[m] == last ? m : last;
  parent.push_back(last);
  std::vector<std::string> variables = model.library.variables();
  const std::string name = unused_name(fmt::format("z{}", model.latent + 1), variables);
  if (model.timed() && !library.timed) variables.pop_back();
  variables.insert(variables.begin() + static_cast<std::ptrdiff_t>(model.states), name);
  return linked_like(model, Library(std::move(variables), std::move(library)), parent);
}

bool place_latent_states(Candidate& candidate) {
  Frame& frame = *candidate.frame;
  Model& model = candidate.model;
  const Problem problem = candidate.problem();
  const bool velocities = model.latent == (frame.settings.second_order ? model.recorded() : 0);
  if (velocities && (model.latent == 0 || frame.scales.window == 1)) return false;
  // Differences of noisy rows are a poor guess of the latent states, and any one mode's smoother a better one.
  const Model blank = starting_model(without_equations(model), problem, 1);
  Hypothesis one = velocities ? first_hypothesis(blank, problem) : Hypothesis{fit_linear(blank, problem).model};
  if (velocities) refit(one, problem);
  one.segmentation.modes.resize(frame.data->rows(), 0);
  frame.smooth_states(one.model, one.segmentation.modes);
  if (!velocities) std::ranges::fill(model.modes, one.model.modes.front());
  if (!velocities) model.measurement_variance = one.model.measurement_variance;
  describe_first_rows(model, problem);
  return !velocities;
}

FitSettings with_checked_latent_count(const Dataset& recording, FitSettings settings, Monitor& monitor) {
  if (!(settings.latent > 0)) return settings;
  const Dataset sample = sample_of(recording);
  const auto cost = [&](std::size_t latent) {
    const FitSettings linear{.library = {.degree = 1},
                             .second_order = settings.second_order,
                             .latent = latent,
                             .delays = settings.delays,
                             .between = settings.between};
    const Model blank = first_model(sample, linear);
    const Candidate candidate(std::make_shared<Frame>(sample, blank, linear, nullptr), blank);
    return fit_linear(starting_model(blank, candidate.problem(), 1), candidate.problem()).cost;
  };
  if (cost(*settings.latent) < cost(*settings.latent - 1)) return settings;
  monitor.note(
      fmt::format("a linear model fits as well with {} latent states as with {}, so the data may not determine them "
                  "all: try a lower model.latent",
                  *settings.latent - 1, *settings.latent));
  const StateLayout layout = lay_out_states(recording, settings);
  const std::size_t last = layout.parent.size() - 1;
  const auto require = [&](std::size_t equation, const std::string& variable) {
    settings.rules.insert(
        settings.rules.begin(),
        {.kind = TermRule::Kind::require, .state = layout.variables[equation], .term = spell_variable(variable)});
  };
  for (std::size_t m = last, below = last + 1; m != below && last > 1; below = std::exchange(m, layout.parent[m])) {
    require(last, layout.variables[m]);
    for (const std::string& input : recording.inputs) require(m, input);
  }
  return settings;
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
