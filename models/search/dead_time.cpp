#include "models/search/dead_time.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/parallel.hpp"
#include "models/estimate/least_squares.hpp"
#include "models/estimate/weak_form.hpp"

namespace amore {
namespace {

/// Minus twice the log-likelihood of linear equations in the weak form, with an input read so much earlier.
double regression_cost(const Candidate& from, std::span<const Series> runs, std::size_t input, double lag) {
  const Frame& frame = *from.frame;
  Model plain = blank_model(Library(frame.recording.variables(), {.degree = 1}), from.model.recorded(), 1);
  plain.wraps = from.model.wraps;
  plain.delays = from.model.delays;
  plain.delays.resize(frame.recording.inputs.size());
  plain.delays[input].time = lag;
  Prepared data(plain, frame.recording);
  for (std::size_t row = 0; frame.scales.sparse && row < data->rows(); ++row)
    std::ranges::copy(frame.data->values.row(row).first(plain.states), data.edit().values.row(row).begin());
  const WeakForm form = weak_form(plain.library, *data, runs, frame.scales);
  Matrix gram(form.rows.cols(), form.rows.cols());
  add_gram(form.rows.flat(), gram);
  const Matrix solution = solve_dense(gram, form.terms);
  double cost = 0;
  for (std::size_t m = 0, own = form.terms; m < plain.states; ++m, ++own) {
    const double explained = std::inner_product(&solution(m, 0), &solution(m, 0) + form.terms, &gram(own, 0), 0.0);
    if (gram(own, own) > 0) cost += static_cast<double>(form.size()) * std::log(1 + 1e-9 - explained / gram(own, own));
  }
  return cost;
}

}  // namespace

std::optional<Candidate> with_dead_time(const Candidate& from, std::size_t input) {
  constexpr double kLongest = 512, kChance = 20;
  const Frame& frame = *from.frame;
  const double step = frame.scales.time_step;
  // The weak form joins an input's samples by lines, and a held input is such a line half a step later.
  const double held = from.model.integrator.of(input) == Between::hold ? step / 2 : 0;
  const auto rows = static_cast<double>(std::ranges::max(frame.data->series, {}, &Series::length).length);
  std::vector<double> lags{from.model.delay(input)};
  for (double steps = 0; steps <= std::min(rows / 4, kLongest);) {
    lags.push_back(steps * step);
    steps += steps < 2 ? 0.5 : std::ceil(steps / 24);
  }
  const std::vector<Series> runs = unbroken_runs(*frame.data, frame.scales);
  std::vector<double> costs(lags.size());
  parallel_for(lags.size(), [&](std::size_t i) { costs[i] = regression_cost(from, runs, input, lags[i] + held); });
  const auto best = std::ranges::min_element(costs);
  if (!(*best < costs.front() - kChance)) return {};
  return delayed(from, input, lags[best - costs.begin()]);
}

Candidate delayed(Candidate candidate, std::size_t input, double time) {
  candidate.model.delays.resize(candidate.model.measured_inputs().size());
  candidate.model.delays[input] = {time};
  candidate.frame = std::make_shared<Frame>(*candidate.frame);
  candidate.frame->delay_inputs(candidate.model);
  return candidate;
}

}  // namespace amore
