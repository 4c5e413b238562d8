// Automata written out by hand, and recordings of them.
#pragma once

#include <algorithm>
#include <cmath>
#include <map>
#include <string>
#include <vector>

#include "core/random.hpp"
#include "models/automaton/explain.hpp"
#include "models/forecast/simulate.hpp"
#include "models/model/model.hpp"
#include "models/model/text.hpp"

namespace amore::testing {

using Sum = std::map<std::string, double>;

inline std::vector<double> terms(const Model& model, const Sum& sum) {
  std::vector<double> coefficients(model.library.size());
  for (const auto& [name, value] : sum) coefficients[model.library.find(name).value()] = value;
  return coefficients;
}

/// `flows` is [mode][state]. Variables beyond the states are inputs.
inline Model model_of(std::vector<std::string> variables, const std::vector<std::vector<Sum>>& flows, double step) {
  Model model = blank_model(Library(std::move(variables), {}), flows[0].size(), flows.size());
  for (std::size_t k = 0; k < flows.size(); ++k) {
    for (std::size_t m = 0; m < model.states; ++m) {
      std::ranges::copy(terms(model, flows[k][m]), model.modes[k].coefficients.row(m).begin());
    }
  }
  model.time_step = step;
  for (Mode& mode : model.modes) mode.substeps = 2;
  model.degrees_of_freedom = 4;
  model.measurement_variance.assign(model.states, 1e-14);
  return model;
}

/// Adds the transition that fires when `sum` exceeds `above`.
inline Transition& add_guard(Model& model, std::size_t from, std::size_t to, const Sum& sum, double above) {
  return model.automaton.transitions.emplace_back(
      Transition{.from = from, .to = to, .guard = {{terms(model, sum), above}}, .score = 1});
}

/// Mode 0 is flight.
inline Model hopper() {
  Model model = model_of({"l", "v"}, {{{{"v", 1}}, {{"1", -1}}}, {{{"v", 1}}, {{"1", 11}, {"l", -10}}}}, 0.033);
  add_guard(model, 0, 1, {{"l", -1}}, -1);
  add_guard(model, 1, 0, {{"l", 1}}, 1);
  return model;
}

inline Model ball() {
  Model model = model_of({"h", "v"}, {{{{"v", 1}}, {{"1", -9.81}}}}, 0.01);
  add_guard(model, 0, 0, {{"h", -1}}, 0).reset = {{1, terms(model, {{"v", -0.8}})}};
  return model;
}

/// A series of evenly spaced rows from each start, with all later states empty and the inputs held.
inline Dataset grid(const Model& model, const std::vector<std::vector<double>>& starts, std::size_t rows,
                    double step = 0) {
  Dataset data{.states = {model.state_names().begin(), model.state_names().end()},
               .inputs = {model.input_names().begin(), model.input_names().end()},
               .values = Matrix(starts.size() * rows, starts[0].size(), NAN)};
  for (const std::vector<double>& start : starts) {
    data.series.push_back({data.rows(), rows, data.series.size()});
    for (std::size_t t = 0; t < rows; ++t) {
      for (std::size_t v = t == 0 ? 0 : model.states; v < start.size(); ++v) data.values(data.rows(), v) = start[v];
      data.time.push_back(static_cast<double>(t) * (step > 0 ? step : model.time_step));
    }
  }
  return data;
}

inline std::vector<std::vector<double>> starts_between(const std::vector<double>& low, const std::vector<double>& high,
                                                       std::size_t count) {
  Random random(1);
  std::vector<std::vector<double>> starts(count, low);
  for (std::vector<double>& start : starts) {
    for (std::size_t v = 0; v < start.size(); ++v) start[v] = random.uniform(low[v], high[v]);
  }
  return starts;
}

/// Fills in a grid's states.
inline Dataset record(const Model& model, Dataset data) {
  const std::vector<Simulation> runs = simulate(model, data, {});
  for (std::size_t s = 0; s < runs.size(); ++s) {
    for (std::size_t t = 0; t < runs[s].modes.size(); ++t) {
      std::ranges::copy(runs[s].states.row(t), data.values.row(data.series[s].begin + t).begin());
    }
  }
  return data;
}

/// Adds measurement noise to the data, and tells the model of it.
inline void add_noise(Model& model, Dataset& data, const std::vector<double>& deviations) {
  Random random(2);
  for (std::size_t m = 0; m < model.states; ++m) {
    for (std::size_t row = 0; row < data.rows(); ++row) data.values(row, m) += deviations[m] * random.normal();
    model.measurement_variance[m] = deviations[m] * deviations[m];
  }
  model.noisy = true;
}

using Texts = std::vector<std::string>;

/// The automaton as it is found from the data and the flows alone.
inline Model explained(Model model, const Dataset& data) {
  model.automaton = {};
  return explain(model, data, segment(model, data));
}

inline Texts rules(const Model& model) {
  Texts texts;
  for (const Transition& transition : model.automaton.transitions) {
    const std::string text = transition_text(model, transition);
    texts.push_back(std::to_string(transition.from) + ' ' + text.substr(0, text.find("   (")));
  }
  std::ranges::sort(texts);
  return texts;
}

}  // namespace amore::testing
