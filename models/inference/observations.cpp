#include "models/inference/observations.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "core/statistics.hpp"
#include "models/dynamics/delay_line.hpp"
#include "models/dynamics/inputs.hpp"
#include "models/inference/noise_level.hpp"

namespace amore {
namespace {

/// [sample]: the slope of the polynomial through up to `width` neighbours, none of them across a repeated time.
std::vector<double> slopes_of(const Dataset& samples, std::size_t width) {
  constexpr std::size_t kAtAnEnd = 5;  // Longer stencils that lean to one side magnify noise.
  const std::vector<double>& t = samples.time;
  const std::span<const double> y = samples.values.flat();
  std::vector<double> slopes(t.size(), 0.0);
  for (const Series& series : samples.series) {
    for (std::size_t begin = series.begin, end = begin; begin < series.end(); begin = end) {
      for (++end; end < series.end() && t[end] > t[end - 1];) ++end;
      for (std::size_t row = begin; row < end; ++row) {
        const std::size_t centred = 2 * std::min(row - begin, end - 1 - row) + 1;
        const std::size_t count = std::min(std::clamp(centred, kAtAnEnd, width), end - begin);
        const std::size_t first = std::min(std::max(row, begin + count / 2) - count / 2, end - count);
        for (std::size_t j = first; j < first + count; ++j) {
          if (j == row) continue;
          double weight = 1 / (t[j] - t[row]);
          for (std::size_t i = first; i < first + count; ++i) {
            if (i != j && i != row) weight *= (t[row] - t[i]) / (t[j] - t[i]);
          }
          slopes[row] += weight * (y[j] - y[row]);
        }
      }
    }
  }
  return slopes;
}

/// Fills the gaps of a column of the values, except those several times as long as is usual.
void interpolate(Dataset& data, std::size_t column, Between how) {
  std::vector<std::size_t> rows;
  const Dataset samples = samples_of(data, column, &rows);
  const std::vector<double> slopes = slopes_of(samples, 5);
  const Integrator rule{.between = {how}};
  const double usual =
      data.comm->sum(static_cast<double>(data.rows())) / data.comm->sum(static_cast<double>(rows.size()));
  for (const Series& series : samples.series) {
    for (std::size_t i = series.begin + 1; i < series.end(); ++i) {
      const InputPath gap{&rule,
                          samples.values.row(i - 1),
                          samples.values.row(i),
                          {&slopes[i - 1], 1},
                          {&slopes[i], 1},
                          samples.time[i] - samples.time[i - 1]};
      if (static_cast<double>(rows[i] - rows[i - 1]) > 4 * usual) continue;
      for (std::size_t row = rows[i - 1] + 1; row < rows[i]; ++row) {
        gap.at(gap.dt > 0 ? (data.time[row] - samples.time[i - 1]) / gap.dt : 0, {&data.values(row, column), 1});
      }
    }
  }
}

/// For the latent states, which are empty, and for the time.
void add_columns(const Model& model, Dataset& data) {
  Matrix values(data.rows(), model.library.variables().size(), kUnknown);
  for (std::size_t row = 0; row < data.rows(); ++row) {
    std::ranges::copy(data.values.row(row).first(data.states.size()), values.row(row).begin());
    std::ranges::copy(data.values.row(row).last(data.inputs.size()), values.row(row).subspan(model.states).begin());
    if (model.timed()) values.row(row).back() = data.time[row];
  }
  data.values = std::move(values);
  data.states.insert(data.states.end(), model.state_names().begin() + std::ssize(data.states),
                     model.state_names().end());
  data.inputs.insert(data.inputs.end(), model.input_names().begin() + std::ssize(data.inputs),
                     model.input_names().end());
}

void delay_inputs(const Model& model, Dataset& data) {
  DelayLine line(model);
  for (const Series& series : data.series) {
    line.restart();
    for (std::size_t row = series.begin; row < series.end(); ++row) {
      line.push(data.time[row], data.observed.row(row).subspan(model.states));
      const std::span<const double> felt = line.at(data.time[row]);
      for (std::size_t u = 0; u < felt.size(); ++u) {
        if (model.delay(u) > 0) data.values(row, model.states + u) = data.observed(row, model.states + u) = felt[u];
      }
    }
  }
}

/// Calls `visit(cell, last)` down a column, with the last filled cell before it in its series, or NaN.
template <class Table, class Visit>
void down_column(const Dataset& data, Table& table, std::size_t column, Visit visit) {
  for (const Series& series : data.series) {
    double last = kUnknown;
    for (std::size_t row = series.begin; row < series.end(); ++row) {
      visit(table(row, column), last);
      if (std::isfinite(table(row, column))) last = table(row, column);
    }
  }
}

/// An empty cell of an input keeps the last value, or before there is one the first.
void hold_across_gaps(Dataset& data, std::size_t column) {
  for (const Series& series : data.series) {
    double last = 0;
    for (std::size_t row = series.end(); row-- > series.begin;) {
      if (std::isfinite(data.observed(row, column))) last = data.observed(row, column);
    }
    for (std::size_t row = series.begin; row < series.end(); ++row) {
      double& cell = data.observed(row, column);
      last = cell = std::isfinite(cell) ? cell : last;
    }
  }
}

/// Whether a column leaps by a turn, and each leap less that turn is a step like those on both sides of it. A reset
/// or a square wave of about that height leaves a remainder.
bool wraps_smoothly(const Dataset& samples, const Wrap& wrap) {
  const auto step = [&](std::size_t i) { return samples.values(i, 0) - samples.values(i - 1, 0); };
  const auto unwrapped = [&](std::size_t i) { return step(i) + wrap.towards(step(i), 0); };
  std::vector<double> bends, at_leaps;
  double doubtful = 0;  // Steps so near half a turn that they could go either way.
  for (const Series& series : samples.series) {
    for (std::size_t i = series.begin + 2; i + 1 < series.end(); ++i) {
      const double bend = std::abs(unwrapped(i) - (unwrapped(i - 1) + unwrapped(i + 1)) / 2);
      (unwrapped(i) != step(i) ? at_leaps : bends).push_back(bend);
      doubtful += std::abs(unwrapped(i)) > wrap.period / 4 ? 1 : 0;
    }
  }
  const double usual = 5 * quantile(bends, 0.75) + 1e-3 * wrap.period;
  const auto smooth = static_cast<double>(std::ranges::count_if(at_leaps, [&](double bend) { return bend < usual; }));
  return samples.comm->sum(smooth - 4 * (static_cast<double>(at_leaps.size()) - smooth) - 10 * doubtful) > 0;
}

}  // namespace

Prepared::Prepared(const Model& model, const Dataset& recording) : recording_(recording) {
  if (recording.observed.cols() > 0) return;
  if (recording.values.cols() < model.library.variables().size()) add_columns(model, edit());
  for (std::size_t m = 0; m < model.wraps.size(); ++m) {
    down_column(recording, edit().values, m, [&](double& cell, double last) {
      if (std::isfinite(last)) cell += model.wraps[m].towards(cell, last);
    });
  }
  std::vector<std::size_t> gapped;
  for (std::size_t v = model.states; v < (*this)->values.cols(); ++v) {
    bool gaps = false;
    down_column(recording, (*this)->values, v, [&](double cell, double) { gaps = gaps || !std::isfinite(cell); });
    if (!recording.comm->any(gaps)) continue;
    if (is_sparse(**this, v)) interpolate(edit(), v, is_staircase(**this, v) ? Between::hold : Between::smooth);
    gapped.push_back(v);
  }
  if (!gapped.empty() || !model.delays.empty()) edit().observed = (*this)->values;
  for (const std::size_t v : gapped) hold_across_gaps(*copy_, v);
  if (!model.delays.empty()) delay_inputs(model, *copy_);
  if (recording.noise_gain.cols() == 0 && !(model.typical_noise.empty() && model.typical_reading.empty())) {
    edit().noise_gain = noise_gains(**this, model.typical_noise, model.typical_reading);
  }
  if (recording.input_slopes.cols() == 0 && std::ranges::count(model.integrator.between, Between::smooth) > 0) {
    add_input_slopes(edit());
  }
}

Dataset samples_of(const Dataset& data, std::size_t column, std::vector<std::size_t>* rows) {
  Dataset samples{.states = {""}, .values = Matrix(0, 1), .comm = data.comm};
  for (const Series& series : data.series) {
    const std::size_t begin = samples.rows();
    for (std::size_t row = series.begin; row < series.end(); ++row) {
      if (!std::isfinite(data.values(row, column))) continue;
      samples.time.push_back(data.time[row]);
      samples.values.append_row({&data.values(row, column), 1});
      if (rows != nullptr) rows->push_back(row);
    }
    samples.series.push_back({begin, samples.rows() - begin, series.scene});
  }
  return samples;
}

bool is_sparse(const Dataset& data, std::size_t column) {
  double excess = 0;
  for (std::size_t row = 0; row < data.rows(); ++row)
    excess += std::isfinite(data.observations()(row, column)) ? -1 : 3;
  return data.comm->sum(excess) > 0;
}

bool is_staircase(const Dataset& data, std::size_t column) {
  double excess = 0;
  down_column(data, data.values, column, [&](double cell, double last) {
    if (std::isfinite(cell - last)) excess += cell == last ? 1 : -1;
  });
  return data.comm->sum(excess) > 0;
}

std::vector<Wrap> find_angles(const Dataset& recording) {
  constexpr double kNoise = 0.02;  // Of a turn: how far outside its range a reading may stray.
  std::vector<Wrap> wraps;
  const Communicator& comm = *recording.comm;
  for (std::size_t m = 0; m < recording.states.size(); ++m) {
    double low = kInfinity, high = -kInfinity;
    for (std::size_t row = 0; row < recording.rows(); ++row) {
      const double cell = recording.values(row, m);
      low = cell < low ? cell : low;
      high = cell > high ? cell : high;
    }
    low = std::ranges::min(comm.each(low));
    high = std::ranges::max(comm.each(high));
    const double turn = high - low > 180 ? 360 : 2 * std::numbers::pi;
    const double start = low > -kNoise * turn ? 0 : -turn / 2;
    if (low < start - kNoise * turn || high > start + (1 + kNoise) * turn || high - low < 0.8 * turn) continue;
    if (!wraps_smoothly(samples_of(recording, m), {start, turn})) continue;
    wraps.resize(recording.states.size());
    wraps[m] = {start, turn};
  }
  return wraps;
}

void add_input_slopes(Dataset& data) {
  data.input_slopes = Matrix(data.rows(), data.inputs.size());
  for (std::size_t u = 0; u < data.inputs.size(); ++u) {
    std::vector<std::size_t> rows;
    const std::vector<double> slopes = slopes_of(samples_of(data, data.states.size() + u, &rows), 9);
    for (std::size_t i = 0; i < rows.size(); ++i) data.input_slopes(rows[i], u) = slopes[i];
  }
}

void guess_states(Dataset& data, std::span<const std::size_t> parent) {
  if (data.observed.cols() == 0) data.observed = data.values;
  for (std::size_t m = 0; m < parent.size(); ++m) {
    if (parent[m] == m && is_sparse(data, m)) interpolate(data, m, Between::smooth);
    if (parent[m] == m) continue;
    std::vector<std::size_t> rows;
    const std::vector<double> slopes = slopes_of(samples_of(data, parent[m], &rows), 5);
    for (std::size_t i = 0; i < rows.size(); ++i) data.values(rows[i], m) = slopes[i];
  }
}

std::optional<JoinedRows> join_split_rows(const Dataset& recording) {
  const auto continues = [&](std::span<const double> so_far, std::size_t row) {
    bool apart = recording.time[row] == recording.time[row - 1];
    for (std::size_t m = 0; apart && m < recording.states.size(); ++m)
      apart = std::isnan(so_far[m] + recording.values(row, m));
    return apart;
  };
  bool any = false;
  for (const Series& series : recording.series) {
    for (std::size_t row = series.begin + 1; row < series.end(); ++row)
      any = any || continues(recording.values.row(row - 1), row);
  }
  if (recording.observed.cols() > 0 || !recording.comm->any(any)) return {};
  JoinedRows joined{subset(recording, {}), std::vector<std::size_t>(recording.rows())};
  Dataset& data = joined.data;
  data.comm = recording.comm;
  for (const Series& series : recording.series) {
    const std::size_t begin = data.rows();
    for (std::size_t row = series.begin; row < series.end(); ++row) {
      if (row == series.begin || !continues(data.values.row(data.rows() - 1), row)) {
        data.time.push_back(recording.time[row]);
        data.values.resize_rows(data.rows(), kUnknown);
        if (!recording.known_modes.empty()) data.known_modes.push_back(recording.known_modes[row]);
      }
      joined.row_of[row] = data.rows() - 1;
      for (std::size_t v = 0; v < data.values.cols(); ++v) {
        if (!std::isnan(recording.values(row, v))) data.values(data.rows() - 1, v) = recording.values(row, v);
      }
    }
    data.series.push_back({begin, data.rows() - begin, series.scene});
  }
  return joined;
}

}  // namespace amore
