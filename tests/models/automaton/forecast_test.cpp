#include "models/forecast/forecast.hpp"

#include <omp.h>

#include "amore/kernels.hpp"
#include "core/error.hpp"
#include "models/forecast/filter.hpp"
#include "models/systems/systems.hpp"
#include "tests/catch.hpp"
#include "tests/models/automaton/known_systems.hpp"

namespace amore::testing {
namespace {

constexpr auto kOneStep = ForecastSettings::Kind::one_step;
constexpr auto kMultiStep = ForecastSettings::Kind::multi_step;

struct Errors {
  double worst = 0;
  double mean = 0;
  double coverage = 0;
};

Errors errors_of(const Forecast& found, const Dataset& data, std::size_t context) {
  Errors errors;
  double count = 0;
  for (const Series& series : data.series) {
    for (std::size_t row = series.begin + context; row < series.end(); ++row) {
      for (std::size_t m = 0; m < found.point.cols(); ++m, ++count) {
        const double actual = data.values(row, m);
        const double error = std::abs(found.point(row, m) - actual);
        errors.worst = std::isnan(error) ? INFINITY : std::max(errors.worst, error);
        errors.mean += error;
        errors.coverage += found.lower(row, m) <= actual && actual <= found.upper(row, m);
      }
    }
  }
  return {errors.worst, errors.mean / count, errors.coverage / count};
}

bool same_rows(const Matrix& a, const Matrix& b, std::size_t first, std::size_t end) {
  for (std::size_t row = first; row < end; ++row) {
    if (!std::ranges::equal(a.row(row), b.row(row))) return false;
  }
  return true;
}

/// Two modes that relax to different levels and switch by chance, with process noise, drawn without the sampler.
std::pair<Model, Dataset> random_relay(std::size_t series, std::size_t rows) {
  Model model = model_of({"x"}, {{{{"1", 2}, {"x", -1}}}, {{{"1", -2}, {"x", -1}}}}, 0.1);
  model.integrator.scheme = Integrator::Scheme::euler;
  model.degrees_of_freedom = 0;
  for (Mode& mode : model.modes) mode.process_variance = {0.1};
  Dataset data = grid(model, starts_between({-1}, {1}, series), rows);
  Random random(3);
  for (const Series& one : data.series) {
    double level = random.below(2) == 0 ? 2 : -2;
    for (std::size_t row = one.begin + 1; row < one.end(); ++row) {
      if (random.uniform() < 0.025) level = -level;
      data.values(row, 0) = data.values(row - 1, 0) + 0.1 * (level - data.values(row - 1, 0)) + 0.1 * random.normal();
    }
  }
  return {model, data};
}

TEST_CASE("with guards, forecasts are exact across switches and bounces", "[forecast]") {
  const auto kind = GENERATE(kOneStep, kMultiStep);
  const Dataset hops = generate({.series = 4}).data;
  CHECK(errors_of(forecast(hopper(), hops, {.kind = kind, .context = 5, .samples = 9}), hops, 5).worst < 1e-4);
  const Dataset bounces = record(ball(), grid(ball(), {{3, 1}}, 400));
  CHECK(errors_of(forecast(ball(), bounces, {.kind = kind, .context = 5, .samples = 9}), bounces, 5).worst < 1e-4);
}

TEST_CASE("intervals hold their stated share", "[forecast]") {
  const auto [model, data] = random_relay(120, 50);
  const auto kind = GENERATE(kOneStep, kMultiStep);
  const double level = GENERATE(0.95, 0.6);
  const Forecast found = forecast(model, data, {.kind = kind, .context = 10, .level = level, .samples = 80});
  CHECK(errors_of(found, data, 10).coverage == Approx(level).margin(kind == kOneStep ? 0.02 : 0.06));
}

TEST_CASE("under measurement noise, forecasts draw on many rows and their intervals hold", "[forecast]") {
  Model model = hopper();
  Dataset data = generate({.series = 20}).data;
  add_noise(model, data, {0.05, 0.05});
  const Errors errors = errors_of(forecast(model, data, {.context = 10}), data, 10);
  // A step from the last row alone errs by sqrt(2) times the noise's own mean size of 0.04.
  CHECK(errors.mean < 1.2 * 0.04);
  CHECK(errors.coverage == Approx(0.95).margin(0.025));
}

TEST_CASE("a forecast never reads the row it forecasts, a later one, or a velocity", "[forecast]") {
  Model model = hopper();
  Dataset data = generate({.series = 1}).data;
  SECTION("clean") {}
  SECTION("noisy") { add_noise(model, data, {0.01, 0.01}); }
  SECTION("from positions alone") { model.latent = 1; }
  Dataset altered = data;
  for (std::size_t row = 0; row < data.rows(); ++row) {
    if (row >= 40) altered.values(row, 0) *= 1.1;
    if (row >= 40 || model.latent > 0) altered.values(row, 1) += 1;
  }
  const Forecast one = forecast(model, data, {});
  const Forecast other = forecast(model, altered, {});
  CHECK(one.point.cols() == 2 - model.latent);
  CHECK((same_rows(one.point, other.point, 1, 41) && same_rows(one.upper, other.upper, 1, 41)));
  CHECK_FALSE(same_rows(one.point, other.point, 41, 42));
  const ForecastSettings free{.kind = kMultiStep, .context = 40, .samples = 5};
  CHECK(same_rows(forecast(model, data, free).point, forecast(model, altered, free).point, 40, data.rows()));
}

TEST_CASE("the seed alone settles a sampled forecast", "[forecast]") {
  const auto [model, data] = random_relay(6, 20);
  const auto run = [&, &model = model, &data = data](int threads, std::uint64_t seed) {
    const int before = omp_get_max_threads();
    omp_set_num_threads(threads);
    const Forecast found = forecast(model, data, {.kind = kMultiStep, .context = 0, .samples = 20, .seed = seed});
    omp_set_num_threads(before);
    return found.upper;
  };
  CHECK(run(1, 5) == run(2, 5));
  CHECK(run(1, 5) != run(1, 6));
}

TEST_CASE("paths that blow up leave the point forecast finite and tame", "[forecast]") {
  Model model = model_of({"x"}, {{{{"x^2", 1}}}}, 0.01);
  model.automaton.extent = {3};
  model.modes[0].process_variance = {0.01};
  const Forecast found = forecast(model, grid(model, {{1}}, 300), {.kind = kMultiStep, .samples = 40});
  CHECK(found.blown_up == 1);
  CHECK(found.point(50, 0) == Approx(2).epsilon(0.1));
  for (std::size_t row = 1; row < 300; ++row) REQUIRE(std::abs(found.point(row, 0)) < 300);
  CHECK(found.point(299, 0) == 1);
  CHECK((found.lower(299, 0) == -INFINITY && found.upper(299, 0) == INFINITY));
}

TEST_CASE("a mode that runs away within a step gives way to one that does not", "[forecast]") {
  const auto [rate, chance_of_rest, next] =
      GENERATE(table<double, double, double>({{1, 0.1, 6}, {100, 0.1, 2}, {100, 0, 402}}));
  Model model = model_of({"x"}, {{{{"x^2", rate}}}, {{{"x", 0}}}}, 1);
  model.integrator.scheme = Integrator::Scheme::euler;
  model.automaton.extent = {3};
  model.switching = memoryless_switching(2, 1);
  model.switching.initial = {1 - chance_of_rest, chance_of_rest};
  CHECK(forecast(model, grid(model, {{2}}, 2), {}).point(1, 0) == Approx(next).epsilon(0.01));
}

TEST_CASE("a forecast ball comes to rest on the floor", "[forecast]") {
  const Forecast found = forecast(ball(), grid(ball(), {{0.1, 0}}, 160), {.kind = kMultiStep, .samples = 3});
  CHECK(found.point(159, 0) == Approx(0).margin(1e-3));
}

TEST_CASE("empty rows are bridged, even across a bounce", "[forecast]") {
  const Dataset data = record(ball(), grid(ball(), {{1, 0}}, 80));
  Dataset gappy = data;
  for (std::size_t row = 40; row < 50; ++row) std::ranges::fill(gappy.values.row(row), NAN);
  CHECK(errors_of(forecast(ball(), gappy, {}), data, 1).worst < 1e-6);
}

TEST_CASE("a coupling can hand an object its next mode", "[forecast]") {
  auto [model, data] = random_relay(2, 30);
  data.series[1].scene = 0;
  const Coupling push_down = [](auto objects, std::span<Influence> influences, auto&, Random*) {
    REQUIRE(objects.size() == 2);
    influences[1] = {.interrupt = 1, .log_transition = {-50, 0, -50, 0}};
  };
  const Forecast found = forecast(model, data, {.kind = kMultiStep, .samples = 50}, push_down);
  CHECK(found.upper(59, 0) < -1);
  CHECK(found.upper(29, 0) > 1);
}

TEST_CASE("without guards the filter is the kernels' filter", "[filter]") {
  auto [model, data] = random_relay(1, 60);
  model.switching.stay = Matrix(2, 3, 0.9);
  model.switching.stay(0, 1) = 0.6;
  model.switching.logits(0, 1) = 1;
  ImmFilter imm(model);
  Filter filter(model);
  Matrix emission(data.rows(), 2);
  Matrix ours(data.rows(), 2);
  for (std::size_t row = 0; row < data.rows(); ++row) {
    imm.predict(data.time[row], {});
    imm.update(data.values.row(row), emission.row(row));
    filter.predict(data.time[row], {}, {.interrupt = 0.1});
    filter.update(data.values.row(row));
    std::ranges::copy(filter.modes(), ours.row(row).begin());
  }
  const std::vector<double> transition{-std::log1p(std::exp(1)), -std::log1p(std::exp(-1)), std::log(0.5),
                                       std::log(0.5)};
  const std::vector<double> initial(2, std::log(0.5));
  const std::vector<double> interrupt(data.rows(), 0.1);
  const amore_chain chain{.batch = 1,
                          .steps = 60,
                          .modes = 2,
                          .counts = 3,
                          .type = AMORE_FLOAT64,
                          .start_at_any_count = 1,
                          .log_emission = emission.flat().data(),
                          .log_transition = transition.data(),
                          .stay = model.switching.stay.flat().data(),
                          .log_initial = initial.data(),
                          .interrupt = interrupt.data()};
  Matrix theirs(data.rows(), 2);
  kernels::Host(AMORE_BACKEND_REFERENCE).filter(chain, nullptr, {.filtered = theirs.flat().data()});
  for (std::size_t row = 0; row < data.rows(); ++row) REQUIRE(ours(row, 0) == Approx(theirs(row, 0)).margin(1e-4));
}

TEST_CASE("live readings give the mode, the next row, and a surprise at a fault only", "[filter]") {
  Model model = hopper();
  model.measurement_variance = {1e-10, 1e-10};
  Dataset data = generate({.series = 1}).data;
  data.values(100, 1) += 0.01;
  LiveFilter live(model);
  for (std::size_t row = 0; row <= 100; ++row) {
    const Reading& reading = live.push(data.time[row], data.values.row(row), {});
    if (row < 2) continue;
    CAPTURE(row, reading.surprise, data.values(row, 0));
    REQUIRE(reading.mode == (data.values(row, 0) < 1 ? 1 : 0));
    REQUIRE((reading.surprise > 10) == (row == 100));
    if (row < 99) REQUIRE(reading.next[1] == Approx(data.values(row + 1, 1)).margin(1e-5));
  }
  CHECK_THROWS_WITH(live.push(0, data.values.row(0), {}), Mentions("falls"));
}

}  // namespace
}  // namespace amore::testing
