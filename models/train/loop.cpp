#include "models/train/loop.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <optional>
#include <vector>

#include "core/statistics.hpp"

namespace amore {
namespace {

using Ending = TrainOutcome::Ending;

/// A run that ends so many nats a row above its best loss has diverged, rather than overfitted.
constexpr double kLargestRise = 1;

/// One look at the losses. The list of them decides all that the loop does, so it is all that a checkpoint needs.
struct LossCheck {
  ops::Clock clock;
  double batch_loss = kUnknown;  ///< The mean since the last check; NaN if every step was skipped.
  double check_loss = kUnknown;
};

double lowest_loss(std::span<const LossCheck> checks) {
  double lowest = kInfinity;
  for (const LossCheck& check : checks) lowest = std::fmin(lowest, check.check_loss);
  return lowest;
}

/// How the run has ended, if it has.
std::optional<Ending> verdict(std::span<const LossCheck> checks, const LoopSettings& settings) {
  const LossCheck& last = checks.back();
  const bool moved = last.clock.step > 0;
  if (moved && !(std::isfinite(last.batch_loss) && std::isfinite(last.check_loss))) return Ending::diverged;
  const double best = lowest_loss(checks);
  const bool flat = checks.size() > settings.patience &&
                    lowest_loss(checks.first(checks.size() - settings.patience)) - best < settings.tolerance;
  if (last.clock.step < settings.rate.steps && !(flat && settings.stop_early)) return std::nullopt;
  if (last.check_loss > best + kLargestRise) return Ending::diverged;
  return flat ? Ending::converged : Ending::out_of_steps;
}

class AdamRun {
 public:
  AdamRun(autodiff::Parameters& parameters, const Objective& objective, const LoopSettings& settings)
      : parameters_(parameters),
        objective_(objective),
        settings_(settings),
        tape_(parameters.device()),
        adam_(parameters, settings.rate, settings.clip),
        treatments_(parameters.treatments().download()),
        start_(parameters.values().download()),
        best_(start_) {
    check();
  }

  std::span<const LossCheck> checks() const { return checks_; }

  /// Takes the steps up to the next check, and that check.
  void advance() {
    const auto every = static_cast<std::int64_t>(settings_.check_every);
    const std::int64_t steps = std::min(every, settings_.rate.steps - checks_.back().clock.step);
    for (std::int64_t taken = 0; taken < steps; ++taken) step();
    check();
  }

  void keep_best() { parameters_.values().upload(best_); }

  void save(Checkpoint& checkpoint) {
    if (!checkpoint.enabled()) return;
    checkpoint.put(key("start"), start_);
    checkpoint.put(key("values"), parameters_.values().download());
    checkpoint.put(key("moments"), adam_.moments().download());
    checkpoint.put(key("best"), best_);
    checkpoint.put(key("checks"), checks_);
    checkpoint.save();
  }

  /// Only a run that set out from these very parameters is taken up.
  bool resume(const Checkpoint& checkpoint) {
    const auto floats = [&](const char* array) {
      return checkpoint.find<float>(key(array)).value_or(std::vector<float>());
    };
    const std::vector<float> values = floats("values");
    const std::vector<float> moments = floats("moments");
    const std::vector<float> best = floats("best");
    const auto checks = checkpoint.find<LossCheck>(key("checks")).value_or(std::vector<LossCheck>());
    const std::size_t size = start_.size();
    if (floats("start") != start_ || values.size() != size || moments.size() != 2 * size || best.size() != size ||
        checks.empty() || checks.back().clock.step < 0) {
      return false;
    }
    parameters_.values().upload(values);
    adam_.moments().upload(moments);
    tape_.clock().upload({&checks.back().clock, 1});
    best_ = best;
    checks_ = checks;
    return true;
  }

 private:
  std::string key(const char* array) const { return settings_.name + "/" + array; }

  void step() {
    if (objective_.comm->size() > 1) return shared_step();
    if (replay_) return replay_();
    const auto work = [this] {
      tape_.rewind();
      adam_.minimise(tape_, objective_.batch_loss(tape_));
    };
    work();  // grows the arenas, so that the recorded step finds its memory there
    replay_ = tape_.device().record(work);
  }

  void shared_step() {
    tape_.rewind();
    const autodiff::Var loss = objective_.batch_loss(tape_);
    tape_.backward(loss);
    std::vector<float> values = parameters_.gradients().download();
    values.push_back(loss.download()[0]);
    std::vector<double> sums(values.begin(), values.end());
    objective_.comm->sum(sums);
    std::ranges::copy(sums, values.begin());
    parameters_.gradients().upload(std::span(values).first(values.size() - 1));
    tape_.device().upload(loss.data, &values.back(), sizeof(float));
    adam_.update(tape_, loss);
  }

  void check() {
    tape_.rewind();
    LossCheck now{.clock = tape_.clock().download()[0], .check_loss = objective_.check_loss(tape_).download()[0]};
    if (!checks_.empty()) {
      const ops::Clock& before = checks_.back().clock;
      const std::int64_t updates = (now.clock.step - now.clock.skipped) - (before.step - before.skipped);
      if (updates > 0) now.batch_loss = (now.clock.loss_sum - before.loss_sum) / static_cast<double>(updates);
    }
    const std::vector<float> values = parameters_.values().download();
    for (std::size_t i = 0; i < values.size(); ++i) now.check_loss += treatments_[i].l1 * std::abs(values[i]);
    if (!std::isfinite(now.check_loss)) now.check_loss = kUnknown;
    if (now.check_loss < lowest_loss(checks_)) best_ = values;
    checks_.push_back(now);
  }

  autodiff::Parameters& parameters_;
  const Objective& objective_;
  const LoopSettings& settings_;
  autodiff::Tape tape_;
  autodiff::Adam adam_;
  std::function<void()> replay_;
  std::vector<autodiff::Treatment> treatments_;
  std::vector<float> start_;
  std::vector<float> best_;
  std::vector<LossCheck> checks_;
};

}  // namespace

TrainOutcome optimise(autodiff::Parameters& parameters, const Objective& objective, const LoopSettings& settings,
                      Checkpoint& checkpoint, Monitor& monitor) {
  AdamRun run(parameters, objective, settings);
  const auto step_of = [&](const LossCheck& check) { return settings.steps_before + check.clock.step; };
  const auto report = [&](const LossCheck& check) {
    monitor.loss(step_of(check), check.batch_loss, objective.held_out ? check.check_loss : kUnknown);
  };
  if (run.resume(checkpoint) && (settings.steps_after == 0 || !verdict(run.checks(), settings))) {
    monitor.note(fmt::format("Training resumes at step {}.", step_of(run.checks().back())));
  }
  std::ranges::for_each(run.checks().subspan(1), report);

  auto saved_at = std::chrono::steady_clock::now();
  std::optional<Ending> ending;
  while (!(ending = verdict(run.checks(), settings))) {
    run.advance();
    const auto now = std::chrono::steady_clock::now();
    if (std::chrono::duration<double>(now - saved_at).count() >= settings.checkpoint_seconds) {
      run.save(checkpoint);
      saved_at = now;
    }
    try {
      report(run.checks().back());
      const std::size_t all = settings.steps_before + settings.rate.steps + settings.steps_after;
      monitor.progress("train", static_cast<double>(step_of(run.checks().back())) / static_cast<double>(all));
    } catch (...) {
      run.save(checkpoint);
      throw;
    }
  }
  run.save(checkpoint);
  run.keep_best();
  const auto steps = step_of(run.checks().back());
  if (*ending == Ending::diverged) {
    monitor.note(fmt::format("Training had diverged by step {}; the best model before that was kept.", steps));
  }
  return {.ending = *ending, .steps = steps, .loss = lowest_loss(run.checks()), .device = parameters.device().name()};
}

}  // namespace amore
