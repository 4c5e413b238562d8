// A whole fit, with its equations by name.
#pragma once

#include <fmt/core.h>

#include <algorithm>
#include <map>

#include "models/fit.hpp"
#include "models/systems/systems.hpp"
#include "tests/catch.hpp"

namespace amore::testing {

/// The coefficients of one mode, by names such as "v: l" for the term l of dv/dt.
using Coefficients = std::map<std::string, double>;

struct Outcome : Monitor {
  explicit Outcome(const Dataset& data, const FitSettings& settings = {}) : result(fit(data, settings, *this)) {
    const Model& model = result.model;
    for (const std::string& reason : model.verdict.value().reasons) reasons += reason + "\n";
    for (const Mode& mode : model.modes) {
      Coefficients& found = modes.emplace_back();
      for (std::size_t m = 0; m < model.states; ++m) {
        for (std::size_t p = 0; p < model.library.size(); ++p) {
          const double value = mode.coefficients(m, p);
          if (value != 0) found[model.state_names()[m] + ": " + model.library.terms()[p].name] = value;
        }
      }
    }
  }
  void note(const std::string& text) override { notes += text + "\n"; }

  std::string notes, reasons;
  Fit result;
  std::vector<Coefficients> modes;
};

inline std::string terms_of(const Coefficients& mode) {
  std::string text;
  for (const auto& [name, value] : mode) text += fmt::format("[{}]", name);
  return text;
}

/// Checks the modes in their order, and their terms exactly.
inline void check_modes(const Outcome& outcome, const std::vector<Coefficients>& wanted, double tolerance = 1e-3) {
  INFO(outcome.notes);
  REQUIRE(outcome.modes.size() == wanted.size());
  for (std::size_t k = 0; k < wanted.size(); ++k) {
    REQUIRE(terms_of(outcome.modes[k]) == terms_of(wanted[k]));
    for (const auto& [name, value] : wanted[k])
      CHECK(outcome.modes[k].at(name) / value == Approx(1).epsilon(tolerance));
  }
}

inline Generated hopper() { return generate({.system = "hopper", .series = 8}); }

struct Units {
  double l = 1, v = 1, time = 1;
};

/// Flight, in which most rows lie, and then the spring.
inline std::vector<Coefficients> hopper_modes(Units u = {}) {
  const double rise = u.l / u.v / u.time, push = u.v / u.time;
  return {{{"l: v", rise}, {"v: 1", -push}}, {{"l: v", rise}, {"v: 1", 11 * push}, {"v: l", -10 * push / u.l}}};
}

/// One series of `rows` rows, 0.02 apart, whose variables `fill` gives for each time.
template <class Fill>
Dataset sampled(std::vector<std::string> states, std::vector<std::string> inputs, std::size_t rows, Fill fill) {
  Dataset data{.states = std::move(states), .inputs = std::move(inputs), .series = {{0, rows}}};
  data.values = Matrix(rows, data.variables().size());
  for (std::size_t row = 0; row < rows; ++row) {
    data.time.push_back(0.02 * static_cast<double>(row));
    std::ranges::copy(fill(data.time.back()), data.values.row(row).begin());
  }
  return data;
}

}  // namespace amore::testing
