#include "models/forecast/forecast.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <atomic>
#include <cmath>
#include <deque>

#include "core/error.hpp"
#include "core/parallel.hpp"
#include "core/statistics.hpp"
#include "models/forecast/filter.hpp"
#include "models/forecast/sampler.hpp"
#include "models/inference/observations.hpp"
#include "models/model/parameters.hpp"

namespace amore {
namespace {

/// A path is lost once a state is so many times the largest that was fitted or given.
constexpr double kWild = 100;

/// The value at a fractional rank of `values`, which it reorders; infinite beyond their ends.
double at_rank(std::vector<double>& values, double rank) {
  if (rank < 0) return -kInfinity;
  if (rank > static_cast<double>(values.size()) - 1) return kInfinity;
  const auto below = values.begin() + static_cast<std::ptrdiff_t>(rank);
  std::ranges::nth_element(values, below);
  if (below + 1 == values.end()) return *below;
  return std::lerp(*below, *std::min_element(below + 1, values.end()), rank - std::floor(rank));
}

/// What the true model may be, given the errors of its parameters: draws in antithetic pairs, for the paths to share.
std::vector<Model> draw_models(const Model& model, const ForecastSettings& settings) {
  constexpr std::size_t kMostModels = 200;
  std::vector<double> factors(count_factors(model.automaton));
  if (settings.kind == ForecastSettings::Kind::one_step) return {};
  if (factors.empty() || settings.samples == 1) return {model};
  Random random(~settings.seed);
  std::vector<Model> models;
  while (models.size() < std::min(settings.samples, kMostModels)) {
    for (double& factor : factors) factor = models.size() % 2 == 0 ? random.normal() : -factor;
    models.push_back(displaced(model, factors));
  }
  return models;
}

/// Forecasts series that are stepped together: the objects of a scene, or one series alone.
class Scene {
 public:
  Scene(const Model& model, std::span<const Model> drawn, const Dataset& data, const ForecastSettings& settings,
        const Coupling& coupling, std::span<const Series> series)
      : model_(model),
        data_(data),
        settings_(settings),
        coupling_(coupling),
        random_(settings.seed, static_cast<std::uint64_t>(series.data() - data.series.data())),
        presences_(series.size()),
        influences_(series.size()),
        certain_(model.modes.size(), model.modes.size()) {
    for (const Series& one : series) objects_.emplace_back(model, one);
    for (const Model& one : drawn) samplers_.emplace_back(one, Random(random_.bits()));
    for (std::size_t k = 0; k < certain_.rows(); ++k) certain_(k, k) = 1;
  }

  /// Fills in these series' rows, and gives the number of them in which most paths blew up.
  std::size_t run(Forecast& out) {
    while (plan_next_time()) {
      // Paths go first, so that they see each filtered partner as it was before this time.
      if (any(Action::sample)) sample_rows(out);
      if (any(Action::filter)) filter_rows(out);
      for (Object& object : objects_) object.row += object.action == Action::wait ? 0 : 1;
    }
    return static_cast<std::size_t>(std::ranges::count(objects_, true, &Object::blown_up));
  }

 private:
  enum class Action { wait, filter, sample };

  struct Object {
    Object(const Model& model, Series rows) : series(rows), row(rows.begin), filter(model) {}

    std::size_t position() const { return row - series.begin; }

    Series series;
    std::size_t row;  ///< The next one.
    Action action = Action::wait;
    Filter filter;
    std::vector<Path> paths;
    std::vector<bool> lost;     ///< [path]
    std::vector<double> bound;  ///< [state]
    bool blown_up = false;
  };

  Sampler& sampler(std::size_t path) { return samplers_[path % samplers_.size()]; }
  double tail() const { return (1 - settings_.level) / 2; }
  bool any(Action action) const { return std::ranges::count(objects_, action, &Object::action) > 0; }

  /// Says what each object does at the earliest time that has a row left, if there is one.
  bool plan_next_time() {
    const auto next_time = [&](const Object& object) {
      return object.row < object.series.end() ? data_.time[object.row] : kInfinity;
    };
    double now = kInfinity;
    for (const Object& object : objects_) now = std::min(now, next_time(object));
    for (Object& object : objects_) {
      const bool observed = settings_.kind == ForecastSettings::Kind::one_step ||
                            object.position() < std::max<std::size_t>(settings_.context, 1);
      object.action = next_time(object) > now ? Action::wait : observed ? Action::filter : Action::sample;
    }
    return now < kInfinity;
  }

  static Presence filtered_presence(const Object& object) {
    if (object.action != Action::filter || object.position() == 0) return {};
    return {object.filter.point(), object.filter.modes()};
  }

  void filter_rows(Forecast& out) {
    if (coupling_) {
      std::ranges::transform(objects_, presences_.begin(), filtered_presence);
      coupling_(presences_, influences_, memory_, nullptr);
    }
    for (std::size_t i = 0; i < objects_.size(); ++i) {
      if (objects_[i].action != Action::filter) continue;
      Filter& filter = objects_[i].filter;
      const std::size_t row = objects_[i].row;
      filter.predict(data_.time[row], data_.observations().row(row).subspan(model_.states), influences_[i],
                     data_.input_slopes.row(row));
      for (std::size_t m = 0; objects_[i].position() >= settings_.context && m < out.point.cols(); ++m) {
        out.point(row, m) = filter.quantile(m, 0.5);
        out.lower(row, m) = filter.quantile(m, tail());
        out.upper(row, m) = filter.quantile(m, 1 - tail());
      }
      filter.update(data_.observations().row(row));
    }
  }

  void draw_paths(Object& object) {
    const std::span<const double> start = object.filter.point();
    for (std::size_t s = 0; s < settings_.samples; ++s) object.paths.push_back(sampler(s).draw(object.filter));
    object.lost.assign(settings_.samples, false);
    const std::vector<double>& extent = model_.automaton.extent;
    for (std::size_t m = 0; m < model_.states; ++m) {
      const bool known = !extent.empty() && extent[m] > 0;
      object.bound.push_back(known ? kWild * std::max(extent[m], std::abs(start[m])) : kInfinity);
    }
  }

  void sample_rows(Forecast& out) {
    if (path_memories_.empty()) path_memories_.assign(settings_.samples, memory_);
    for (Object& object : objects_) {
      if (object.action == Action::sample && object.paths.empty()) draw_paths(object);
    }
    for (std::size_t s = 0; s < settings_.samples; ++s) {
      const auto moves = [&](const Object& object) { return object.action == Action::sample && !object.lost[s]; };
      if (coupling_) {
        std::ranges::transform(objects_, presences_.begin(), [&](const Object& object) {
          if (!moves(object)) return filtered_presence(object);
          return Presence{object.paths[s].point, certain_.row(object.paths[s].mode)};
        });
        coupling_(presences_, influences_, path_memories_[s], &random_);
      }
      for (std::size_t i = 0; i < objects_.size(); ++i) {
        if (moves(objects_[i])) step_path(objects_[i], s, influences_[i]);
      }
    }
    for (Object& object : objects_) {
      if (object.action == Action::sample) summarise(object, out);
    }
  }

  /// A path that chatters waits out the step, and then goes on.
  void step_path(Object& object, std::size_t s, const Influence& influence) {
    const InputPath inputs = inputs_into(model_, data_, object.row);
    Path& path = object.paths[s];
    bool lost = sampler(s).step(path, inputs.dt, inputs, influence) == Stop::blow_up;
    inputs.arrive(std::span(path.point).subspan(model_.states));
    for (std::size_t m = 0; m < model_.states; ++m) lost = lost || !(std::abs(path.point[m]) < object.bound[m]);
    object.lost[s] = lost;
  }

  /// Lost paths are left out of the median, and count against both ends of the interval.
  void summarise(Object& object, Forecast& out) {
    const std::size_t row = object.row;
    const auto samples = static_cast<double>(settings_.samples);
    const auto lost = static_cast<double>(std::ranges::count(object.lost, true));
    const double last = samples - lost - 1;
    const double cut = std::max(tail() * (samples + 1) - 1, 0.0) - lost;
    object.blown_up = 2 * lost > samples;
    for (std::size_t m = 0; m < out.point.cols(); ++m) {
      values_.clear();
      observed_.clear();
      for (std::size_t s = 0; s < settings_.samples; ++s) {
        if (object.lost[s]) continue;
        values_.push_back(sampler(s).observe(object.paths[s], m));
        observed_.push_back(values_.back() + sampler(s).noise(m, object.filter));
      }
      const double point = object.blown_up ? object.filter.point()[m] : at_rank(values_, last / 2);
      out.point(row, m) = point;
      out.lower(row, m) = std::min(point, at_rank(observed_, cut));
      out.upper(row, m) = cut < 0 ? kInfinity : std::max(point, at_rank(observed_, last - cut));
    }
  }

  const Model& model_;
  const Dataset& data_;
  const ForecastSettings& settings_;
  const Coupling& coupling_;
  Random random_;
  std::deque<Object> objects_;
  std::deque<Sampler> samplers_;  ///< [drawn model]
  std::vector<double> memory_;
  std::vector<std::vector<double>> path_memories_;
  std::vector<Presence> presences_;
  std::vector<Influence> influences_;
  Matrix certain_;  ///< The identity: row k is the mode probabilities of a path in mode k.
  std::vector<double> values_;
  std::vector<double> observed_;
};

}  // namespace

Forecast forecast(const Model& model, const Dataset& recording, const ForecastSettings& settings,
                  const Coupling& coupling) {
  if (!(settings.level > 0 && settings.level < 1)) {
    throw InputError(fmt::format("the level of an interval must be between 0 and 1, and is {}", settings.level));
  }
  if (settings.samples == 0) throw InputError("a forecast needs at least one sample");

  const Prepared prepared(model, recording);
  const Dataset& data = *prepared;
  std::vector<std::span<const Series>> scenes;
  for (const Series& series : data.series) {
    if (coupling && !scenes.empty() && scenes.back().front().scene == series.scene) {
      scenes.back() = {scenes.back().data(), scenes.back().size() + 1};
    } else {
      scenes.emplace_back(&series, 1);
    }
  }
  const Matrix empty(data.rows(), model.recorded(), kUnknown);
  Forecast out{.point = empty, .lower = empty, .upper = empty};
  const std::vector<Model> drawn = draw_models(model, settings);
  std::atomic<std::size_t> blown_up = 0;
  parallel_for(scenes.size(),
               [&](std::size_t i) { blown_up += Scene(model, drawn, data, settings, coupling, scenes[i]).run(out); });
  for (std::size_t m = 0; m < model.wraps.size(); ++m) {
    for (std::size_t row = 0; row < data.rows(); ++row) {
      const double turns = model.wraps[m].inside(out.point(row, m));
      for (Matrix* table : {&out.point, &out.lower, &out.upper}) (*table)(row, m) += turns;
    }
  }
  out.blown_up = blown_up;
  return out;
}

}  // namespace amore
