#include "models/inference/segment.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <limits>

#include "core/parallel.hpp"
#include "models/inference/filter.hpp"
#include "models/inference/observations.hpp"
#include "models/inference/switch_steps.hpp"

namespace amore {
namespace {

constexpr std::size_t kStretchRows = 2048;  // One thread's share of rows at a time.

/// Long series are filtered in stretches, side by side. Each window has rows on both sides of its stretch, from which
/// the filter learns the state.
struct Stretches {
  Stretches(const Model& model, const Dataset& data) {
    const double visit = std::ranges::max(model.modes, {}, &Mode::duration).duration / model.time_step;
    const auto lead =
        static_cast<std::size_t>(model.filtered() ? std::clamp(std::fmax(visit / 2, 0), 64.0, 1024.0) : 8);
    for (const Series& series : data.series) {
      for (std::size_t begin = series.begin; begin < series.end(); begin += 16 * lead) {
        kept.push_back({begin, std::min(16 * lead, series.end() - begin)});
        const std::size_t first = begin - std::min(lead, begin - series.begin);
        windows.push_back({first, std::min(kept.back().end() + lead, series.end()) - first});
      }
    }
  }

  std::vector<Series> kept, windows;
};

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

    run_forward_backward(device_,
                         {.batch = static_cast<std::int64_t>(group.size()),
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
  std::vector<float> stay_, initial_, transition_, interrupt_, emission_, posterior_;
  std::vector<std::int64_t> lengths_;
  std::vector<double> log_likelihood_;
};

}  // namespace

Array2<float> log_emissions(const Model& model, const Dataset& data, ops::Device* device, Matrix* points) {
  const std::size_t modes = model.modes.size();
  const KernelSystem system(model);
  const Stretches stretches(model, data);
  Array2<float> result(data.rows(), modes), scores(0, modes);
  Matrix filtered(0, model.states);
  if (points != nullptr) *points = data.observations();
  const std::size_t row_bytes = sizeof(double) * (1 + 3 * data.values.cols() + modes);
  for (const auto wave : in_waves(stretches.windows, rows_in_one_call(device, row_bytes) / 2)) {
    const auto kept = std::span(stretches.kept).subspan(wave.data() - stretches.windows.data());
    // A filter notices a switch some rows late. One that runs back in time is as many rows early, so their mean puts
    // the switch in its place. Going back, the step that ends at a row is scored at the row before.
    for (const bool backwards : {false, true}) {
      if (backwards && (!model.filtered() || modes == 1)) break;
      const Windows windows(model, data, wave, backwards);
      scores.resize_rows(windows.places);
      filtered.resize_rows(points != nullptr && !backwards ? windows.places : 0);
      run_innovations(
          device, filter_call(model, system, data, windows),
          {.log_density = scores.flat().data(), .filtered = filtered.empty() ? nullptr : filtered.flat().data()});
      for (std::size_t w = 0, first = 0; w < wave.size(); first += wave[w++].length) {
        const std::size_t lead = kept[w].begin - wave[w].begin, skipped = lead == 0 ? 1 : 0;
        const std::size_t cells = (kept[w].length - skipped) * modes;
        const float* from = scores.flat().data() + (first + lead + skipped - (backwards ? 1 : 0)) * modes;
        float* to = result.flat().data() + (kept[w].begin + skipped) * modes;
        for (std::size_t i = 0; i < cells; ++i) to[i] = backwards ? (to[i] + from[i]) / 2 : from[i];
        for (std::size_t i = 0; !filtered.empty() && i < kept[w].length; ++i)
          std::ranges::copy(filtered.row(first + lead + i), points->row(kept[w].begin + i).begin());
      }
    }
  }
  for (const auto wave : in_waves(data.series)) {
    Matrix rows(0, data.values.cols());
    for (const Series& series : wave) rows.append_row(data.observations().row(series.begin));
    const Array2<float> first = score_first_rows(model, system, rows);
    for (std::size_t s = 0; s < wave.size(); ++s) std::ranges::copy(first.row(s), result.row(wave[s].begin).begin());
  }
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
    const std::size_t most = series_in_one_call(device, {.steps = static_cast<std::int64_t>(steps),
                                                         .modes = static_cast<std::int32_t>(log_emission.cols()),
                                                         .counts = static_cast<std::int32_t>(switching.stay.cols())});
    do {
      ++last;
    } while (last < sorted.size() && last - first < most && 4 * sorted[last].length >= steps);
    batch.smooth(std::span(sorted).subspan(first, last - first), result);
  }
  for (std::size_t row = 0; row < rows; ++row) {
    const auto posterior = result.posterior.row(row);
    result.modes[row] = static_cast<int>(std::ranges::max_element(posterior) - posterior.begin());
  }
  return result;
}

Segmentation repeated(const Segmentation& found, std::span<const std::size_t> row_of) {
  Segmentation all{.posterior = Array2<float>(0, found.posterior.cols()), .log_likelihood = found.log_likelihood};
  for (const std::size_t row : row_of) {
    all.modes.push_back(found.modes[row]);
    all.posterior.append_row(found.posterior.row(row));
  }
  return all;
}

Segmentation segment(const Model& model, const Dataset& recording, ops::Device* device) {
  if (const auto joined = join_split_rows(recording))
    return repeated(segment(model, joined->data, device), joined->row_of);
  const Prepared data(model, recording);
  Matrix points;
  const Array2<float> scores = log_emissions(model, *data, device, model.filtered() ? &points : nullptr);
  return smooth(model.switching, scores, data->series, model.filtered() ? points : data->values, {}, device);
}

}  // namespace amore
