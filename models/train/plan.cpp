#include "models/train/plan.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "core/error.hpp"
#include "core/limits.hpp"

namespace amore {
namespace {

/// As a share of the peak rate.
constexpr double kFirstRate = 0.25;

constexpr TrainPlan kPaper{.euler_gaussian = true,
                           .new_terms = true,
                           .steps = 20'000,
                           .check_every = 200,
                           .stop_early = false,
                           .batch = 40,
                           .hidden = 16,
                           .rate = 2e-4,
                           .coefficient_rate = 2e-4,
                           .warm_up = 0.1,
                           .sparsity = 0.01,
                           .decay = 1e-5,
                           .min_duration = 20,
                           .max_duration = 50,
                           .window = 1024,
                           .most_rows = std::size_t{1} << 20};

/// Far from the answer, the equations need longer and larger steps, and the switching law must not commit early.
TrainPlan from_random_start(TrainPlan plan) {
  plan.steps = std::max<std::size_t>(plan.steps, 4000);
  plan.new_terms = true;
  plan.rate = std::min(plan.rate, 0.01);
  plan.coefficient_rate = 0.05;
  plan.sparsity = kPaper.sparsity;
  plan.first_temperature = 4;
  return plan;
}

void expect_setting(bool holds, const char* key, const char* expectation) {
  if (!holds) throw InputError(fmt::format("train.{} must be {}", key, expectation));
}

}  // namespace

TrainPlan make_plan(const TrainSettings& settings) {
  TrainPlan plan = settings.recipe == Recipe::paper ? kPaper : TrainPlan{};
  if (settings.random_start) plan = from_random_start(plan);
  if (plan.coefficient_rate == 0 && settings.sparsity > 0.0) plan.coefficient_rate = 0.01;  // or no L1 step would act

  // A random start's coefficients already move as fast as is stable.
  if (settings.rate && !settings.random_start) plan.coefficient_rate *= *settings.rate / plan.rate;
  plan.rate = settings.rate.value_or(plan.rate);
  plan.coefficient_rate = settings.coefficient_rate.value_or(plan.coefficient_rate);
  plan.steps = settings.steps.value_or(plan.steps);
  plan.check_every = std::clamp<std::size_t>(plan.steps / 10, 1, plan.check_every);
  plan.batch = settings.batch.value_or(plan.batch);
  plan.hidden = settings.hidden.value_or(plan.hidden);
  plan.sparsity = settings.sparsity.value_or(plan.sparsity);
  plan.counts = settings.counts;
  plan.checkpoint_seconds = settings.checkpoint_seconds;
  // Where the user moves one end of the range past the recipe's other end, that end follows.
  if (settings.max_duration) plan.max_duration = settings.max_duration;
  plan.min_duration = settings.min_duration.value_or(std::min(plan.min_duration, plan.max_duration.value_or(1)));
  if (plan.max_duration && !settings.max_duration) plan.max_duration = std::max(*plan.max_duration, plan.min_duration);

  const auto positive = [](double value) { return std::isfinite(static_cast<float>(value)) && value > 0; };
  const std::size_t longest = plan.max_duration.value_or(plan.min_duration);
  expect_setting(positive(plan.rate), "rate", "positive");
  expect_setting(positive(plan.coefficient_rate) || plan.coefficient_rate == 0, "coefficient_rate", "0 or more");
  expect_setting(positive(plan.sparsity) || plan.sparsity == 0, "sparsity", "0 or more");
  expect_setting(plan.batch > 0, "batch", "1 or more");
  expect_setting(longest > 0, "max_duration", "1 or more");
  expect_setting(plan.min_duration > 0 && plan.min_duration <= longest, "min_duration", "from 1 to train.max_duration");
  limits::kCounts.check(static_cast<double>(longest), "the range of durations", "Longer ones follow a geometric tail.");
  limits::kHidden.check(static_cast<double>(plan.hidden), "train.hidden");
  return plan;
}

LoopSettings loop_settings(const TrainPlan& plan) {
  return {.rate = {.start = static_cast<float>(kFirstRate * plan.rate),
                   .peak = static_cast<float>(plan.rate),
                   .warm_up = std::llround(plan.warm_up * static_cast<double>(plan.steps)),
                   .steps = static_cast<std::int64_t>(plan.steps)},
          .check_every = plan.check_every,
          .stop_early = plan.stop_early,
          .checkpoint_seconds = plan.checkpoint_seconds};
}

}  // namespace amore
