// Discs on a square canvas, each driven by one of four equations. Two that come into contact swap their modes.
// Contacts and the turns of a ball take effect at frames, so that every step has exactly one mode.
#include <algorithm>
#include <array>
#include <cmath>
#include <tuple>
#include <utility>

#include "models/systems/catalogue.hpp"

namespace amore::systems {
namespace {

constexpr double kCanvas = 64;
constexpr double kRadius = 4;
enum Label { kLotkaVolterra, kSpiral, kRising, kFalling };

/// coefficient * u^x * v^y
struct Monomial {
  double coefficient = 0;
  int x = 0;
  int y = 0;
};

/// Places an equation's own coordinates on the canvas: x = origin + scale * u, and y likewise from v.
struct Placement {
  double origin = 0;
  double scale = 1;

  /// The coefficient of x^power in u^degree.
  double expand(int degree, int power) const {
    double choices = 1;
    for (int i = 0; i < power; ++i) choices *= static_cast<double>(degree - i) / (i + 1);
    return choices * std::pow(-origin, degree - power) / std::pow(scale, degree);
  }
};

std::string monomial_name(int x, int y) {
  std::string name;
  for (const auto& [variable, power] : {std::pair{'x', x}, std::pair{'y', y}}) {
    if (power == 0) continue;
    if (!name.empty()) name += '*';
    name += variable;
    if (power > 1) name.append("^").append(std::to_string(power));
  }
  return name.empty() ? "1" : name;
}

/// The polynomials that du/dt and dv/dt become in canvas coordinates.
Equations on_canvas(const std::vector<Monomial>& du, const std::vector<Monomial>& dv, Placement placement) {
  Equations equations;
  for (const auto& rate : {du, dv}) {
    auto& terms = equations.emplace_back();
    for (const Monomial& term : rate) {
      for (int x = 0; x <= term.x; ++x) {
        for (int y = 0; y <= term.y; ++y) {
          terms[monomial_name(x, y)] +=
              placement.scale * term.coefficient * placement.expand(term.x, x) * placement.expand(term.y, y);
        }
      }
    }
  }
  return equations;
}

struct Particle {
  std::array<double, 2> position{};
  int mode = 0;

  bool on_canvas() const {
    return std::ranges::all_of(position, [](double value) { return value >= 0 && value <= kCanvas; });
  }
  double distance(const Particle& other) const {
    return std::hypot(position[0] - other.position[0], position[1] - other.position[1]);
  }
  void turn_at_edges() {
    if (mode == kRising && position[1] > kCanvas - kRadius) mode = kFalling;
    if (mode == kFalling && position[1] < kRadius) mode = kRising;
  }
};

/// The pairs that have come into contact since `before`: the closest first, and no particle in two of them.
/// An orbit may leave the canvas and return, but meets nothing outside, where Lotka-Volterra can be unbounded.
std::vector<std::pair<std::size_t, std::size_t>> meetings(std::span<const Particle> before,
                                                          std::span<const Particle> now) {
  std::vector<std::tuple<double, std::size_t, std::size_t>> contacts;
  for (std::size_t a = 0; a < now.size(); ++a) {
    for (std::size_t b = 0; b < a; ++b) {
      const double distance = now[a].distance(now[b]);
      const bool begins = distance < 2 * kRadius && before[a].distance(before[b]) >= 2 * kRadius;
      if (begins && now[a].on_canvas() && now[b].on_canvas()) contacts.emplace_back(distance, a, b);
    }
  }
  std::ranges::sort(contacts);
  std::vector<std::pair<std::size_t, std::size_t>> pairs;
  std::vector<bool> taken(now.size());
  for (const auto& [distance, a, b] : contacts) {
    if (taken[a] || taken[b]) continue;
    taken[a] = taken[b] = true;
    pairs.emplace_back(a, b);
  }
  return pairs;
}

std::vector<Track> simulate(Flow& flow, const Sampling& sampling, Random& random) {
  std::vector<Particle> now(sampling.objects);
  for (Particle& particle : now) {
    for (double& value : particle.position) value = random.uniform(2 * kRadius, kCanvas - 2 * kRadius);
    particle.mode = static_cast<int>(random.below(3));
    if (particle.mode == kRising && random.below(2) == 1) particle.mode = kFalling;
  }
  std::vector<Particle> before = now;
  std::vector<Track> tracks(now.size());
  for (std::size_t row = 0; row < sampling.rows; ++row) {
    for (const auto& [a, b] : meetings(before, now)) {
      std::swap(now[a].mode, now[b].mode);
      tracks[a].collisions.push_back({row, b});
      tracks[b].collisions.push_back({row, a});
    }
    before = now;
    for (std::size_t n = 0; n < now.size(); ++n) {
      now[n].turn_at_edges();
      for (std::size_t sub = 0; row > 0 && sub < sampling.substeps; ++sub) {
        flow.step(now[n].mode, sampling.step / sampling.substeps, {}, now[n].position);
      }
      tracks[n].values.insert(tracks[n].values.end(), now[n].position.begin(), now[n].position.end());
      tracks[n].labels.push_back(now[n].mode);
    }
  }
  return tracks;
}

}  // namespace

System particles() {
  // Both orbits circle the middle of the canvas.
  const Equations lotka_volterra = on_canvas({{1, 1, 0}, {-1, 1, 1}}, {{-1, 0, 1}, {1, 1, 1}}, {-16, 48});
  const Equations spiral = on_canvas({{-0.1, 3, 0}, {2, 0, 3}}, {{-2, 3, 0}, {-0.1, 0, 3}}, {32, 20});
  const Placement ball{.scale = 8};
  return {.name = "particles",
          .states = {"x", "y"},
          .library = {.degree = 3},
          .modes = {lotka_volterra, spiral, on_canvas({}, {{2, 0, 0}}, ball), on_canvas({}, {{-2, 0, 0}}, ball)},
          .series = 200,
          .rows = 150,
          .step = 0.1,
          .objects = 3,
          .substep = 0.1 / 16,
          .simulate = simulate};
}

}  // namespace amore::systems
