#include "models/forecast/sampler.hpp"

#include <algorithm>
#include <cmath>

namespace amore {

Sampler::Sampler(const Model& model, Random random)
    : model_(model), random_(random), stepper_(model), spontaneous_(model, false) {}

Path Sampler::draw(const Filter& filter) {
  Path path{.point = {filter.point().begin(), filter.point().end()}};
  const Matrix root = filter.covariance_root();
  for (std::size_t j = 0; j < model_.states; ++j) {
    const double draw = random_.normal();
    for (std::size_t m = 0; m < model_.states; ++m) path.point[m] += root(m, j) * draw;
  }
  const std::span<const double> chain = filter.chain().flat();
  std::size_t index = 0;
  for (double left = random_.uniform(); index + 1 < chain.size() && (left -= chain[index]) > 0;) ++index;
  path.mode = index / filter.chain().cols();
  path.count = index % filter.chain().cols();
  path.residual.assign(filter.residual(path.mode).begin(), filter.residual(path.mode).end());
  return path;
}

Stop Sampler::step(Path& path, double dt, const InputPath& inputs, const Influence& influence) {
  const Transition* taken = tick(path, influence);
  const Stop stop = flow(path, dt, inputs);
  if (!stepper_.jumps().empty()) taken = stepper_.jumps().front().transition;
  if (stop != Stop::none) return stop;
  path.residual.resize(model_.states);
  for (std::size_t m = 0; m < model_.states; ++m) {
    const double kick = taken == nullptr || taken->variance.empty() ? 0 : taken->variance[m];
    const double lasting = model_.persistence(path.mode, m, dt);
    const double variance = model_.modes[path.mode].process_variance[m] * dt * (1 - lasting * lasting) + kick;
    const double noise = lasting * path.residual[m] + (variance > 0 ? std::sqrt(variance) * random_.normal() : 0);
    path.point[m] += noise;
    path.residual[m] = kick > 0 || lasting == 0 ? 0 : noise;
  }
  return stop;
}

const Transition* Sampler::tick(Path& path, const Influence& influence) {
  const Matrix& stay = model_.switching.stay;
  const bool interrupted = influence.interrupt > 0 && random_.uniform() < influence.interrupt;
  if (!interrupted && random_.uniform() < stay(path.mode, path.count)) {
    path.count = std::min(path.count + 1, stay.cols() - 1);
    return nullptr;
  }
  path.count = 0;
  spontaneous_.prepare(path.point, influence);
  const std::size_t from = path.mode;
  double left = random_.uniform();
  for (std::size_t to = 0; to < model_.modes.size() && left > 0; ++to) {
    left -= interrupted ? spontaneous_.on_interrupt(from, to) : spontaneous_.on_expiry(from, to);
    if (left <= 0) path.mode = to;
  }
  if (path.mode == from) return nullptr;
  for (const Transition& transition : model_.automaton.transitions) {
    if (transition.from != from || transition.to != path.mode || !transition.guard.empty()) continue;
    stepper_.reset(transition, path.point);
    return &transition;
  }
  return nullptr;
}

Stop Sampler::flow(Path& path, double dt, const InputPath& inputs) {
  const Stop stop = stepper_.step(dt, inputs, path.point, path.mode);
  if (!stepper_.jumps().empty()) path.count = 0;
  return stop;
}

double Sampler::noise(std::size_t state, const Filter& filter) {
  return std::sqrt(filter.measurement_variance()[state]) * random_.normal();
}

}  // namespace amore
