#include "models/forecast/filter.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>

#include "core/error.hpp"
#include "core/statistics.hpp"

namespace amore {
namespace {

/// Every mode keeps this probability, so that the filter recovers from a switch that the model holds impossible.
constexpr double kLeak = 1e-7;
/// A branch less likely than this is no forecast, and a row that only it explains is a surprise.
constexpr double kPlausible = 1e-4;
/// No guard is believed more than this.
constexpr double kMostScore = 0.999;

double normal_cdf(double z) { return std::erfc(-z / std::numbers::sqrt2) / 2; }

/// Newton's rule from 0 cannot overshoot, since the distribution function bends one way on each side.
double normal_quantile(double probability) {
  double z = 0;
  double change = 1;
  while (std::abs(change) > 1e-6 && std::abs(z) < 8) {
    change = (probability - normal_cdf(z)) * std::sqrt(2 * std::numbers::pi) * std::exp(z * z / 2);
    z += change;
  }
  return z;
}

double sum(std::span<const double> values) { return std::accumulate(values.begin(), values.end(), 0.0); }

}  // namespace

Filter::Filter(const Model& model)
    : model_(model),
      imm_(model),
      noise_(model.typical_noise, model.typical_reading),
      stepper_(model),
      spontaneous_(model, true),
      point_(model.library.variables().size()),
      inputs_(model.input_names().size()),
      row_(model.states),
      modes_(model.modes.size()),
      last_residual_(model.modes.size(), model.states),
      chain_(model.modes.size(), model.switching.stay.cols()),
      predicted_(chain_),
      branches_(2 * modes_.size(), {.mean = row_, .variance = row_}),
      scores_(branches_.size()) {
  restart();
}

void Filter::restart() {
  imm_.restart();
  noise_.restart();
  imm_.scale_noise(noise_.gain());
  started_ = false;
  surprise_ = kUnknown;
  std::ranges::fill(point_, 0.0);
  std::ranges::fill(last_residual_.flat(), 0.0);
  for (std::size_t k = 0; k < modes_.size(); ++k) {
    modes_[k] = model_.switching.initial[k];
    std::ranges::fill(chain_.row(k), modes_[k] / static_cast<double>(chain_.cols()));
    for (std::size_t m = 0; m < model_.states; ++m) point_[m] += modes_[k] * model_.modes[k].first_mean[m];
  }
}

void Filter::predict(double time, std::span<const double> inputs, const Influence& influence,
                     std::span<const double> slopes) {
  for (std::size_t u = 0; u < inputs_.size(); ++u)
    inputs_[u] = std::isfinite(inputs[u]) ? inputs[u] : point_[model_.states + u];
  next_time_ = time;
  imm_.predict(time, inputs_, slopes);
  for (Branch& branch : branches_) branch.weight = 0;
  for (std::size_t k = 0; k < modes_.size(); ++k) {
    Branch& branch = branches_[k];
    branch.mode = k;
    std::ranges::copy(imm_.mean(k), branch.mean.begin());
    std::ranges::copy(imm_.variance(k), branch.variance.begin());
  }
  if (started_) {
    for (std::size_t k = 0; k < modes_.size(); ++k) predict_guard(k, time - time_, influence);
    spread_chain(influence);
  } else {
    predicted_ = chain_;
  }
  for (std::size_t k = 0; k < modes_.size(); ++k) {
    predicted_(k, 0) += kLeak;
    branches_[k].weight = sum(predicted_.row(k));
  }
  mark_wild_branches(time - time_);
}

void Filter::mark_wild_branches(double dt) {
  constexpr double kLeap = 10;
  const std::vector<double>& extent = model_.automaton.extent;
  double scale = 1;
  for (std::size_t m = 0; m < extent.size(); ++m) {
    if (extent[m] > 0) scale = std::max(scale, std::abs(point_[m]) / extent[m]);
  }
  const double reach = kLeap * scale * std::max(1.0, dt / model_.time_step);
  bool any_tame = false;
  for (Branch& branch : branches_) {
    branch.wild = false;
    for (std::size_t m = 0; m < extent.size(); ++m) {
      branch.wild = branch.wild || (extent[m] > 0 && std::abs(branch.mean[m]) > reach * extent[m]);
    }
    any_tame = any_tame || (!branch.wild && branch.weight > kPlausible);
  }
  for (Branch& branch : branches_) branch.wild = branch.wild && any_tame;
}

void Filter::predict_guard(std::size_t mode, double dt, const Influence& influence) {
  if (modes_[mode] < kPlausible || !stepper_.has_guard(mode)) return;
  // A repeated time is an event, so a guard that is about to fire does.
  constexpr double kInstant = 1e-4;
  Branch& branch = branches_[modes_.size() + mode];
  branch.mode = mode;
  trial_ = point_;
  stepper_.step(dt > 0 ? dt : kInstant * model_.time_step, imm_.inputs(), trial_, branch.mode);
  if (stepper_.jumps().empty()) return;

  const Transition& transition = *stepper_.jumps().front().transition;
  branch.weight = modes_[mode] * std::min(transition.score, kMostScore) * (1 - influence.interrupt);
  for (std::size_t m = 0; m < model_.states; ++m) {
    branch.mean[m] = stepper_.flow().observe(branch.mode, trial_, m);
    branch.variance[m] =
        branches_[branch.mode].variance[m] + (transition.variance.empty() ? 0 : transition.variance[m]);
  }
}

void Filter::spread_chain(const Influence& influence) {
  spontaneous_.prepare(point_, influence);
  std::ranges::fill(predicted_.flat(), 0.0);
  const std::size_t counts = chain_.cols();
  for (std::size_t j = 0; j < modes_.size(); ++j) {
    const double interrupted = modes_[j] * influence.interrupt;
    const double undisturbed = modes_[j] - interrupted - branches_[modes_.size() + j].weight;
    const double share = modes_[j] > 0 ? undisturbed / modes_[j] : 0;
    double expired = 0;
    for (std::size_t c = 0; c < counts; ++c) {
      const double goes_on = share * chain_(j, c) * model_.switching.stay(j, c);
      predicted_(j, std::min(c + 1, counts - 1)) += goes_on;
      expired += share * chain_(j, c) - goes_on;
    }
    double anew = expired + interrupted;
    for (std::size_t k = 0; k < modes_.size(); ++k) {
      const double moved = expired * spontaneous_.on_expiry(j, k) + interrupted * spontaneous_.on_interrupt(j, k);
      predicted_(k, 0) += moved;
      anew -= moved;
    }
    predicted_(j, 0) += std::max(anew, 0.0);
  }
}

double Filter::quantile(std::size_t state, double probability) const {
  // Calls `use(weight, mean, deviation)` for each branch that counts.
  const auto for_components = [&](auto use) {
    for (const Branch& branch : branches_) {
      const double mean = branch.mean[state], variance = branch.variance[state];
      if (!(branch.weight > kPlausible) || branch.wild || !std::isfinite(mean) || !std::isfinite(variance)) continue;
      // What lasts of the last residual moves a branch, and is no longer in doubt.
      const double last = last_residual_(branch.mode, state);
      const double lasting = last == 0 ? 0 : model_.persistence(branch.mode, state, next_time_ - time_);
      use(branch.weight, mean + lasting * last, std::sqrt(variance * (1 - lasting * lasting)));
    }
  };
  // The mixture's quantile lies between those of its components.
  const double z = normal_quantile(probability);
  double low = kInfinity;
  double high = -kInfinity;
  double narrowest = kInfinity;
  double total = 0;
  for_components([&](double weight, double mean, double deviation) {
    low = std::min(low, mean + z * deviation);
    high = std::max(high, mean + z * deviation);
    narrowest = std::min(narrowest, deviation);
    total += weight;
  });
  if (total == 0) return point_[state];
  for (int halving = 0; halving < 60 && high - low > 1e-3 * narrowest; ++halving) {
    const double middle = std::midpoint(low, high);
    double below = 0;
    for_components([&](double weight, double mean, double deviation) {
      below += weight * normal_cdf((middle - mean) / deviation);
    });
    (below < probability * total ? low : high) = middle;
  }
  return std::midpoint(low, high);
}

void Filter::update(std::span<const double> states) {
  cells_ = 0;
  for (std::size_t m = 0; m < row_.size(); ++m) {
    const bool measured = m < model_.recorded() && std::isfinite(states[m]);
    row_[m] = measured ? states[m] + (started_ ? model_.wrap(m).towards(states[m], point_[m]) : 0) : kUnknown;
    cells_ += measured ? 1 : 0;
  }
  double nearest = kInfinity;
  for (std::size_t b = 0; b < branches_.size(); ++b) {
    if (branches_[b].weight > kPlausible) nearest = std::fmin(nearest, squared_distance(branches_[b]));
  }
  score_guards();
  surprise_ = started_ && cells_ > 0 ? std::sqrt(nearest / static_cast<double>(cells_)) : kUnknown;
  keep_residuals();

  // The imm knows flows only, so across a gap it is handed the outcome of a guard as if that had been seen.
  const auto likeliest = std::ranges::max_element(branches_, {}, &Branch::weight);
  const bool fired_unseen = cells_ == 0 && static_cast<std::size_t>(likeliest - branches_.begin()) >= modes_.size();
  imm_.update(fired_unseen ? likeliest->mean : row_, std::span(scores_).first(modes_.size()));
  if (cells_ == 0 || (started_ && next_time_ == time_)) std::ranges::fill(scores_, 0.0);
  weigh_branches();

  const std::span<const double> estimate = imm_.point();
  for (std::size_t m = 0; m < model_.states; ++m) {
    if (std::isfinite(estimate[m])) point_[m] = estimate[m];
  }
  std::ranges::copy(inputs_, point_.begin() + static_cast<std::ptrdiff_t>(model_.states));
  noise_.add(next_time_, row_);
  imm_.scale_noise(noise_.gain());
  time_ = next_time_;
  started_ = true;
}

void Filter::keep_residuals() {
  constexpr double kWidest = 4;  // In standard deviations: a kick or a spike does not last.
  for (std::size_t k = 0; k < modes_.size(); ++k) {
    for (std::size_t m = 0; m < row_.size(); ++m) {
      const double residual = row_[m] - branches_[k].mean[m];
      // What has built up over a gap is no one step's residual.
      const bool one_step = started_ && after_whole_row_ && model_.persistence(k, m, next_time_ - time_) > 0;
      const bool usual = one_step && std::abs(residual) < kWidest * std::sqrt(branches_[k].variance[m]);
      last_residual_(k, m) = usual ? residual : 0;
    }
  }
  after_whole_row_ = cells_ == model_.recorded();
}

void Filter::weigh_branches() {
  double best = -kInfinity;
  for (std::size_t b = 0; b < branches_.size(); ++b) {
    if (branches_[b].weight == 0 || !std::isfinite(scores_[b])) scores_[b] = -kInfinity;
    best = std::max(best, scores_[b]);
  }
  // A row that no branch can explain says nothing about the mode.
  for (double& score : scores_) score = std::isfinite(best) ? std::exp(score - best) : 1;

  for (std::size_t k = 0; k < modes_.size(); ++k) {
    std::ranges::transform(predicted_.row(k), chain_.row(k).begin(), [&](double p) { return p * scores_[k]; });
  }
  for (std::size_t b = modes_.size(); b < branches_.size(); ++b) {
    chain_(branches_[b].mode, 0) += branches_[b].weight * scores_[b];
  }
  const double total = sum(chain_.flat());
  // Flushing what is negligible keeps subnormal numbers, which are slow, out of the next step.
  for (double& p : chain_.flat()) p = p > 1e-100 * total ? p / total : 0;
  for (std::size_t k = 0; k < modes_.size(); ++k) modes_[k] = sum(chain_.row(k));
}

double Filter::squared_distance(const Branch& branch) const {
  double total = 0;
  for (std::size_t m = 0; m < row_.size(); ++m) {
    if (!std::isnan(row_[m])) total += (row_[m] - branch.mean[m]) * (row_[m] - branch.mean[m]) / branch.variance[m];
  }
  return total;
}

void Filter::score_guards() {
  const auto guards = std::span(branches_).subspan(modes_.size());
  if (std::ranges::max_element(guards, {}, &Branch::weight)->weight == 0) return;
  Matrix mean(0, model_.states), variance = mean;
  for (const Branch& branch : guards) {
    mean.append_row(branch.mean);
    variance.append_row(branch.variance);
  }
  std::ranges::copy(imm_.score(row_, mean, variance).flat(), scores_.begin() + std::ssize(modes_));
}

LiveFilter::LiveFilter(const Model& model) : model_(model), filter_(model), inputs_(model) {
  reading_.next.resize(model.recorded());
  restart();
}

void LiveFilter::restart() {
  filter_.restart();
  inputs_.restart();
  time_ = -kInfinity;
  step_ = model_.time_step;
}

const Reading& LiveFilter::push(double time, std::span<const double> states, std::span<const double> inputs) {
  if (!std::isfinite(time)) throw InputError("the time is not a number");
  if (time < time_) throw InputError(fmt::format("the time falls from {} to {}", time_, time));
  if (std::isfinite(time_) && time > time_) step_ = time - time_;
  time_ = time;

  inputs_.push(time, inputs);
  filter_.predict(time, inputs_.at(time));
  filter_.update(states);
  const std::span<const double> modes = filter_.modes();
  reading_.mode = static_cast<int>(std::ranges::max_element(modes) - modes.begin());
  reading_.probabilities.assign(modes.begin(), modes.end());
  reading_.surprise = filter_.surprise();

  filter_.predict(time + step_, inputs_.at(time + step_));
  for (std::size_t m = 0; m < reading_.next.size(); ++m) {
    const double next = filter_.quantile(m, 0.5);
    reading_.next[m] = next + model_.wrap(m).inside(next);
  }
  return reading_;
}

}  // namespace amore
