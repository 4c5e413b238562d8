#include "models/systems/systems.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>

#include "core/error.hpp"
#include "models/systems/catalogue.hpp"

namespace amore {
namespace {

using systems::Sampling;
using systems::System;
using systems::Track;

std::vector<System> catalogue() {
  std::vector<System> all = systems::single_object_systems();
  all.push_back(systems::particles());
  return all;
}

/// The named system, with the settings in place of its defaults.
System configure(const GenerateSettings& settings) {
  const std::vector<System> all = catalogue();
  const auto found = std::ranges::find(all, settings.system, &System::name);
  if (found == all.end()) {
    throw InputError(
        fmt::format("there is no system \"{}\": choose from {}", settings.system, fmt::join(system_names(), ", ")));
  }
  System system = *found;
  if (system.objects == 1 && settings.objects.value_or(1) != 1) {
    throw InputError(fmt::format("\"{}\" has one object, so the number of objects cannot be set", system.name));
  }
  system.series = settings.series.value_or(system.series);
  system.rows = settings.rows.value_or(system.rows);
  system.step = settings.step.value_or(system.step);
  system.noise = settings.noise.value_or(system.noise);
  system.objects = settings.objects.value_or(system.objects);

  if (system.series == 0 || system.rows == 0 || system.objects == 0) {
    throw InputError("the numbers of series, rows and objects to generate must be at least 1");
  }
  if (!(system.step > 0)) throw InputError(fmt::format("the step must be positive, not {}", system.step));
  if (!(system.noise >= 0 && std::isfinite(system.noise))) {
    throw InputError(fmt::format("the noise must be 0 or more, not {}", system.noise));
  }
  constexpr double kMostRows = 1e8;
  constexpr double kMostWork = 2e9;  // Some minutes of Runge-Kutta steps and tests for contact.
  const auto objects = static_cast<double>(system.objects);
  const double rows = static_cast<double>(system.series) * static_cast<double>(system.rows) * objects;
  if (rows > kMostRows || rows * (system.step / system.substep + objects) > kMostWork) {
    throw InputError(fmt::format("{:g} rows at a step of {} are too much to generate", rows, system.step));
  }
  return system;
}

Model true_model(const System& system) {
  Model model = blank_model(Library(system.states, system.library), system.states.size(), system.modes.size());
  for (std::size_t k = 0; k < system.modes.size(); ++k) {
    for (std::size_t m = 0; m < model.states; ++m) {
      for (const auto& [name, value] : system.modes[k][m]) {
        const std::size_t term = model.library.find(name).value();
        model.modes[k].coefficients(m, term) = value;
        model.modes[k].inclusion(m, term) = 1;
      }
    }
  }
  model.time_step = system.step;
  return model;
}

void append_scene(Generated& generated, std::span<const Track> tracks, std::size_t scene) {
  Dataset& data = generated.data;
  const std::size_t first_series = data.series.size();
  for (const Track& track : tracks) {
    const Series series{.begin = data.rows(), .length = track.labels.size(), .scene = scene};
    data.series.push_back(series);
    data.values.resize_rows(series.end());
    std::ranges::copy(track.values, &data.values(series.begin, 0));
    for (std::size_t t = 0; t < series.length; ++t) data.time.push_back(generated.truth.time_step * t);
    generated.labels.insert(generated.labels.end(), track.labels.begin(), track.labels.end());
    for (const Collision& collision : track.collisions) {
      generated.collisions.push_back({series.begin + collision.row, first_series + collision.partner});
    }
  }
}

/// Adds the noise, and tells the true model of it.
void measure(Generated& generated, double noise, std::uint64_t seed) {
  constexpr double kCleanNoise = 1e-7;  // A model's variance must be positive; this much hides integration error.
  Matrix& values = generated.data.values;
  const auto rows = static_cast<double>(values.rows());
  for (std::size_t m = 0; m < values.cols(); ++m) {
    double mean = 0;
    double variance = 0;
    for (std::size_t row = 0; row < values.rows(); ++row) mean += values(row, m) / rows;
    for (std::size_t row = 0; row < values.rows(); ++row) variance += std::pow(values(row, m) - mean, 2) / rows;
    Random random(~seed, m);
    for (std::size_t row = 0; noise > 0 && row < values.rows(); ++row) {
      values(row, m) += noise * std::sqrt(variance) * random.normal();
    }
    if (variance == 0) variance = 1;
    generated.truth.measurement_variance[m] = std::pow(std::max(noise, kCleanNoise), 2) * variance;
    for (Mode& mode : generated.truth.modes) {
      mode.first_mean[m] = mean;
      mode.first_variance[m] = variance;
    }
  }
}

}  // namespace

std::vector<std::string> system_names() {
  std::vector<std::string> names;
  for (const System& system : catalogue()) names.push_back(system.name);
  return names;
}

Generated generate(const GenerateSettings& settings) {
  const System system = configure(settings);
  const Sampling sampling{.rows = system.rows,
                          .step = system.step,
                          .substeps = static_cast<std::size_t>(std::ceil(system.step / system.substep)),
                          .objects = system.objects};
  Generated generated{.data = {.states = system.states, .values = Matrix(0, system.states.size())},
                      .truth = true_model(system)};
#pragma omp parallel for ordered schedule(static, 1)
  for (std::size_t scene = 0; scene < system.series; ++scene) {
    Flow flow(generated.truth);
    Random random(settings.seed, scene);
    const std::vector<Track> tracks = system.simulate(flow, sampling, random);
#pragma omp ordered
    append_scene(generated, tracks, scene);
  }
  measure(generated, system.noise, settings.seed);
  for (Mode& mode : generated.truth.modes) mode.substeps = static_cast<int>(sampling.substeps);
  for (std::size_t k = 0; k < system.modes.size(); ++k) {
    generated.truth.modes[k].share =
        static_cast<double>(std::ranges::count(generated.labels, k)) / static_cast<double>(generated.data.rows());
  }
  return generated;
}

}  // namespace amore
