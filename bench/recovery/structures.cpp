#include "bench/recovery/structures.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdio>

#include "bench/recovery/trial.hpp"
#include "core/random.hpp"
#include "core/statistics.hpp"
#include "models/fit.hpp"
#include "models/forecast/simulate.hpp"

namespace amore::bench {
namespace {

constexpr double kDrivenStep = 0.05;

/// Six series of 400 rows under stairs, with noise. Only the `recorded` states get a column.
Dataset driven_runs(Model truth, std::size_t recorded, double noise, Random& random) {
  constexpr std::size_t kSeries = 6, kLength = 400;
  const std::size_t states = truth.states;
  Dataset grid{.states = {truth.state_names().begin(), truth.state_names().end()},
               .inputs = {"u"},
               .values = Matrix(kSeries * kLength, states + 1, kUnknown)};
  for (std::size_t s = 0; s < kSeries; ++s) {
    grid.series.push_back({grid.rows(), kLength, s});
    for (std::size_t m = 0; m < states; ++m) grid.values(grid.rows(), m) = random.uniform(-1, 1);
    double level = 0;
    for (std::size_t t = 0; t < kLength; ++t) {
      if (t > 30 && random.below(30) == 0) level = random.uniform(-2, 2);
      grid.values(grid.rows(), states) = level;
      grid.time.push_back(kDrivenStep * static_cast<double>(t));
    }
  }
  truth.time_step = kDrivenStep;
  truth.modes[0].substeps = 8;
  truth.integrator.between = {Between::hold};
  const std::vector<Simulation> runs = simulate(truth, grid, {});
  Dataset data = grid;
  data.states.resize(recorded);
  data.values = Matrix(grid.rows(), recorded + 1);
  for (std::size_t m = 0; m <= recorded; ++m) {
    Moments column;
    for (std::size_t row = 0; row < grid.rows(); ++row)
      column.add(data.values(row, m) =
                     m < recorded ? runs[row / kLength].states(row % kLength, m) : grid.values(row, states));
    for (std::size_t row = 0; row < grid.rows() && m < recorded; ++row)
      data.values(row, m) += noise * column.spread() * random.normal();
  }
  return data;
}

/// A stable chain of states, with real and complex poles between 0.5 and 4, driven at its end.
Model random_chain(std::size_t order, const std::vector<std::string>& terms, Random& random) {
  std::vector<double> polynomial{1};  // By falling power.
  while (polynomial.size() <= order) {
    const double rate = 0.5 * std::pow(8, random.uniform());
    const bool pair = polynomial.size() < order && random.below(3) > 0;
    const std::vector<double> factor =
        pair ? std::vector{1.0, random.uniform(0.1, 1) * rate, rate * rate} : std::vector{1.0, rate};
    std::vector<double> product(polynomial.size() + factor.size() - 1);
    for (std::size_t i = 0; i < polynomial.size(); ++i) {
      for (std::size_t j = 0; j < factor.size(); ++j) product[i + j] += polynomial[i] * factor[j];
    }
    polynomial = std::move(product);
  }
  std::vector<std::string> names{"x", "y", "z", "w"};
  names.resize(order);
  names.emplace_back("u");
  Model model = blank_model(Library(names, {.degree = 1, .terms = terms}), order, 1);
  Matrix& coefficients = model.modes[0].coefficients;
  for (std::size_t m = 0; m < order; ++m) {
    if (m + 1 < order) coefficients(m, 2 + m) = 1;
    coefficients(order - 1, 1 + m) = -polynomial[order - m];
  }
  coefficients(order - 1, 1 + order) = polynomial.back();
  return model;
}

Model fitted(const Dataset& data) {
  Monitor unheard;
  return fit(data, {}, unheard).model;
}

bool finds_states(double noise, Random& random) {
  const std::size_t order = 2 + random.below(3);
  const Model found = fitted(driven_runs(random_chain(order, {}, random), 1, noise, random));
  return found.modes.size() == 1 && found.states == order && !found.is_delayed();
}

bool finds_dead_time(double noise, Random& random) {
  Model truth = random_chain(1 + random.below(2), {}, random);
  truth.delays = {{kDrivenStep * static_cast<double>(2 + random.below(19))}};
  const Model found = fitted(driven_runs(truth, truth.states, noise, random));
  return found.modes.size() == 1 && found.latent == 0 && std::abs(found.delay(0) - truth.delay(0)) < kDrivenStep / 4;
}

bool finds_term(double noise, Random& random) {
  constexpr std::array kTerms{"x^3", "x^5", "x^2*y", "y^3", "sin(x)", "y*abs(y)"};
  const std::string term = kTerms[random.below(kTerms.size())];
  Model truth = random_chain(2, {term}, random);
  truth.modes[0].coefficients(1, truth.library.size() - 1) = -random.uniform(0.5, 2);
  const Model found = fitted(driven_runs(truth, 2, noise, random));
  if (found.modes.size() > 1 || found.latent > 0 || !found.library.find(term)) return false;
  const auto present = [](double value) { return value != 0; };
  const Model wanted = with_library(truth, found.library);
  return std::ranges::equal(wanted.modes[0].coefficients.flat(), found.modes[0].coefficients.flat(), {}, present,
                            present);
}

}  // namespace

void print_structure_recovery(std::size_t first, std::size_t systems, std::span<const double> noises) {
  fmt::print("| Noise | Unrecorded states | Dead time | A term outside degree 2 |\n| ---: | ---: | ---: | ---: |\n");
  for (const double noise : noises) {
    fmt::print("| {:g}% |", 100 * noise);
    for (const auto trial : {finds_states, finds_dead_time, finds_term}) {
      Tally found;
      for (std::size_t i = 0; i < systems; ++i) {
        Random random(first + i);
        found.add(trial(noise, random));
      }
      fmt::print(" {:.0f}% |", 100 * found.share());
      std::fflush(stdout);
    }
    fmt::print("\n");
  }
}

}  // namespace amore::bench
