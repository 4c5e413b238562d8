#include "models/inference/segment.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <limits>

#include "amore/kernels.hpp"
#include "core/parallel.hpp"
#include "models/dynamics/flow.hpp"
#include "models/inference/gpu_smoothing.hpp"
#include "models/inference/imm_filter.hpp"
#include "models/inference/noise_level.hpp"
#include "models/inference/switch_steps.hpp"

namespace amore {
namespace {

constexpr std::size_t kStretchRows = 2048;     // One thread's share of rows at a time.
constexpr std::size_t kLeadInRows = 64;        // What a ImmFilter sees first when it starts inside a series.
constexpr std::size_t kBatchRows = 1U << 16U;  // Of short series in one kernel call, which bounds its memory.

/// Rows [begin, end) of a series.
struct Stretch {
  Series series;
  std::size_t begin, end;
};

/// Calls `work` on all rows, in stretches, with a ImmFilter that is its own.
template <class Work>
void track(const Model& model, const Dataset& data, Work work) {
  const Matrix measured_gains = data.noise_gain.empty() ? noise_gains(data, model.typical_noise) : Matrix();
  const Matrix& gains = data.noise_gain.empty() ? measured_gains : data.noise_gain;
  std::vector<std::vector<Stretch>> shares;
  std::size_t filled = kStretchRows;
  for (const Series& series : data.series) {
    for (std::size_t begin = series.begin; begin < series.end(); begin += kStretchRows) {
      if (filled >= kStretchRows) {
        shares.emplace_back();
        filled = 0;
      }
      shares.back().push_back({series, begin, std::min(begin + kStretchRows, series.end())});
      filled += shares.back().back().end - begin;
    }
  }
  // The whole series is at hand, so the differences that stand for velocities may be read like measurements.
  Model measured = model;
  measured.velocities = 0;
  parallel_for(shares.size(), [&](std::size_t i) {
    ImmFilter imm(measured);
    for (const Stretch& stretch : shares[i]) {
      imm.scale_noise(gains.row(stretch.begin));
      work(imm, stretch);
    }
  });
}

void observe(ImmFilter& imm, const Dataset& data, std::size_t row, std::span<double> scores,
             std::span<const double> ends = {}) {
  const auto values = data.values.row(row);
  imm.predict(data.time[row], values.subspan(data.states.size()), ends);
  imm.update(values.first(data.states.size()), scores);
}

std::size_t lead_in(const Stretch& stretch) {
  return stretch.begin - std::min(kLeadInRows, stretch.begin - stretch.series.begin);
}

/// [step, mode * state]: where each mode's flow takes each row of a run but its last.
Matrix ends_by_mode(const Model& model, const Dataset& data, const Series& run) {
  Flow flow(model);
  Matrix ends(run.length - 1, model.modes.size() * model.states);
  for (std::size_t k = 0; k < model.modes.size(); ++k) {
    const Matrix own = flow.step_run(k, data, run);
    for (std::size_t t = 0; t < ends.rows(); ++t) {
      for (std::size_t m = 0; m < model.states; ++m) ends(t, k * model.states + m) = own(t, m);
    }
  }
  return ends;
}

/// The arrays of one kernel call: series of about one length, each padded to the first and longest.
class Batch {
 public:
  Batch(const Switching& switching, const Array2<float>& log_emission, const Matrix& values,
        const OutsideEvents& events, ops::Device* device)
      : device_(device),
        switching_(switching),
        log_emission_(log_emission),
        values_(values),
        events_(events),
        modes_(log_emission.cols()),
        per_step_(!switching.network.layers.empty() || !events.interrupt.empty()),
        stay_(switching.stay.flat().begin(), switching.stay.flat().end()) {
    for (const double p : switching.initial) initial_.push_back(static_cast<float>(std::log(p)));
    if (per_step_) return;
    transition_.resize(modes_ * modes_);
    log_transitions(switching, {}, transition_);
  }

  void smooth(std::span<const Series> group, Segmentation& result) {
    const std::size_t steps = group.front().length;
    const bool alone = group.size() == 1;  // Then the rows already have the kernel's layout.
    lengths_.clear();
    for (const Series& series : group) lengths_.push_back(static_cast<std::int64_t>(series.length));
    log_likelihood_.resize(group.size());
    emission_.resize(alone ? 0 : group.size() * steps * modes_);
    posterior_.resize(emission_.size());
    for (std::size_t b = 0; b < group.size() && !alone; ++b) {
      std::copy_n(&log_emission_(group[b].begin, 0), group[b].length * modes_, &emission_[b * steps * modes_]);
    }
    if (!events_.interrupt.empty()) {
      copy_events(group);
    } else if (per_step_) {
      fill_transitions(group);
    }

    forward_backward({.batch = static_cast<std::int64_t>(group.size()),
                      .steps = static_cast<std::int64_t>(steps),
                      .modes = static_cast<std::int32_t>(modes_),
                      .counts = static_cast<std::int32_t>(switching_.stay.cols()),
                      .transition_per_step = per_step_,
                      .start_at_any_count = 1,
                      .log_emission = alone ? &log_emission_(group[0].begin, 0) : emission_.data(),
                      .log_transition = transition_.data(),
                      .stay = stay_.data(),
                      .log_initial = initial_.data(),
                      .lengths = lengths_.data(),
                      .interrupt = interrupt_.empty() ? nullptr : interrupt_.data()},
                     {.log_likelihood = log_likelihood_.data(),
                      .posterior = alone ? &result.posterior(group[0].begin, 0) : posterior_.data()});

    for (std::size_t b = 0; b < group.size(); ++b) {
      result.log_likelihood += log_likelihood_[b];
      if (alone) break;
      std::copy_n(&posterior_[b * steps * modes_], group[b].length * modes_, &result.posterior(group[b].begin, 0));
    }
  }

 private:
  void forward_backward(const amore_chain& chain, const amore_smoothed& out) {
    const bool on_gpu = device_ != nullptr && device_->context().backend == AMORE_BACKEND_CUDA;
    on_gpu ? smooth_on_gpu(*device_, chain, out) : host_.forward_backward(chain, out);
  }

  void copy_events(std::span<const Series> group) {
    const std::size_t steps = group.front().length;
    const std::size_t square = modes_ * modes_;
    interrupt_.resize(group.size() * steps);
    transition_.resize(group.size() * steps * square);
    for (std::size_t b = 0; b < group.size(); ++b) {
      std::copy_n(&events_.interrupt[group[b].begin], group[b].length, &interrupt_[b * steps]);
      std::copy_n(&events_.log_transition(group[b].begin, 0), group[b].length * square,
                  &transition_[b * steps * square]);
    }
  }

  void fill_transitions(std::span<const Series> group) {
    const std::size_t steps = group.front().length;
    const std::size_t square = modes_ * modes_;
    const std::size_t parts = (steps + kStretchRows - 1) / kStretchRows;
    transition_.resize(group.size() * steps * square);
    parallel_for(group.size() * parts, [&](std::size_t i) {
      const std::size_t b = i / parts;
      const std::size_t first = i % parts * kStretchRows;
      if (first + 1 >= group[b].length) return;
      const std::size_t rows = std::min(kStretchRows, group[b].length - 1 - first);
      log_transitions(switching_,
                      values_.flat().subspan((group[b].begin + first) * values_.cols(), rows * values_.cols()),
                      std::span(transition_).subspan((b * steps + first + 1) * square, rows * square));
    });
  }

  ops::Device* device_;
  const Switching& switching_;
  const Array2<float>& log_emission_;
  const Matrix& values_;
  const OutsideEvents& events_;
  std::size_t modes_;
  bool per_step_;
  kernels::Host host_;
  std::vector<float> stay_, initial_, transition_, interrupt_, emission_, posterior_;
  std::vector<std::int64_t> lengths_;
  std::vector<double> log_likelihood_;
};

}  // namespace

Array2<float> log_emissions(const Model& model, const Dataset& data) {
  const std::size_t modes = model.modes.size();
  Array2<float> result(data.rows(), modes);
  track(model, data, [&](ImmFilter& imm, const Stretch& stretch) {
    std::vector<double> scores(modes);
    imm.restart();
    const std::size_t first = lead_in(stretch);
    const Matrix ends = imm.filtering() ? Matrix{} : ends_by_mode(model, data, {first, stretch.end - first});
    for (std::size_t row = first; row < stretch.end; ++row) {
      const bool known = !ends.empty() && row > first && data.has_step(row);
      observe(imm, data, row, scores, known ? ends.row(row - first - 1) : std::span<const double>{});
      if (row < stretch.begin) continue;
      for (std::size_t k = 0; k < modes; ++k) result(row, k) = static_cast<float>(scores[k]);
    }
    if (!model.noisy) return;

    // Under noise a filter notices a switch some rows late. One that runs back in time is as many rows early, so
    // their mean puts the switch in its place. Going back, the step that ends at `row + 1` is scored at `row`.
    imm.restart();
    const std::size_t last = std::min(stretch.end + kLeadInRows, stretch.series.end()) - 1;
    for (std::size_t row = last + 1; row-- > std::max(stretch.begin, stretch.series.begin + 1) - 1;) {
      observe(imm, data, row, scores);
      if (row + 1 >= stretch.end || row == last) continue;
      for (std::size_t k = 0; k < modes; ++k) {
        result(row + 1, k) = static_cast<float>((result(row + 1, k) + scores[k]) / 2);
      }
    }
  });
  weigh_switch_steps(model, data, result);
  impose_known_modes(data.known_modes, result);
  return result;
}

void impose_known_modes(std::span<const int> known_modes, Array2<float>& log_emission) {
  // Finite, so that labels which break the law of durations still leave a path.
  constexpr float kRuledOut = 1e4F;
  for (std::size_t row = 0; row < known_modes.size(); ++row) {
    const auto known = static_cast<std::size_t>(known_modes[row]);
    if (known_modes[row] < 0 || known >= log_emission.cols()) continue;
    for (std::size_t k = 0; k < log_emission.cols(); ++k) {
      if (k != known) log_emission(row, k) = log_emission(row, known) - kRuledOut;
    }
  }
}

Segmentation smooth(const Switching& switching, const Array2<float>& log_emission, std::span<const Series> series,
                    const Matrix& values, const OutsideEvents& events, ops::Device* device) {
  const std::size_t rows = log_emission.rows();
  Segmentation result{.modes = std::vector(rows, 0), .posterior = Array2<float>(rows, log_emission.cols(), 1)};
  if (log_emission.cols() == 1) {
    for (const float score : log_emission.flat()) result.log_likelihood += score;
    return result;
  }

  std::vector<Series> sorted(series.begin(), series.end());
  std::erase_if(sorted, [](const Series& one) { return one.length == 0; });
  std::ranges::stable_sort(sorted, std::greater{}, &Series::length);
  Batch batch(switching, log_emission, values, events, device);
  for (std::size_t first = 0, last = 0; first < sorted.size(); first = last) {
    const std::size_t steps = sorted[first].length;
    do {
      ++last;
    } while (last < sorted.size() && (last - first + 1) * steps <= kBatchRows && 4 * sorted[last].length >= steps);
    batch.smooth(std::span(sorted).subspan(first, last - first), result);
  }
  for (std::size_t row = 0; row < rows; ++row) {
    const auto posterior = result.posterior.row(row);
    result.modes[row] = static_cast<int>(std::ranges::max_element(posterior) - posterior.begin());
  }
  return result;
}

Segmentation segment(const Model& model, const Dataset& data, ops::Device* device) {
  return smooth(model.switching, log_emissions(model, data), data.series, data.values, {}, device);
}

Dataset denoised(const Model& model, Dataset data) {
  Matrix values = data.values;
  track(model, data, [&](ImmFilter& imm, const Stretch& stretch) {
    std::vector<double> scores(model.modes.size());
    imm.restart();
    for (std::size_t row = lead_in(stretch); row < stretch.end; ++row) {
      observe(imm, data, row, scores);
      if (row >= stretch.begin && data.complete(row)) std::ranges::copy(imm.point(), values.row(row).begin());
    }
  });
  data.values = std::move(values);
  return data;
}

}  // namespace amore
