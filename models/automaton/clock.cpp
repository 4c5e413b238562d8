#include "models/automaton/clock.hpp"

#include <algorithm>
#include <functional>
#include <numeric>
#include <utility>

#include "models/automaton/explain.hpp"

namespace amore {
namespace {

/// More guards than these for one switch would be a timetable, which says nothing of the time after the data. The
/// learned durations do.
constexpr std::size_t kMostMoments = 2;

/// Whether most switches of one kind fall at a few moments, each to within a few steps or a fiftieth of its time.
bool keeps_time(const Model& model, const Transition& transition, const Dataset& data, std::span<const int> modes) {
  constexpr std::size_t kMostSwitches = 10'000;
  struct Switch {
    double time, slack;
  };
  std::vector<Switch> switches;
  for (const Series& series : data.series) {
    for (std::size_t row = series.begin + 2; row < series.end() && switches.size() < kMostSwitches; ++row) {
      if (std::cmp_not_equal(modes[row - 1], transition.from) || std::cmp_not_equal(modes[row], transition.to))
        continue;
      switches.push_back({data.time[row], 4 * model.time_step + (data.time[row] - data.time[series.begin]) / 50});
    }
  }
  switches = data.comm->join(std::move(switches));
  std::ranges::sort(switches, {}, &Switch::time);
  std::vector<std::size_t> moments;
  for (auto first = switches.begin(); first != switches.end();) {
    const auto end = std::ranges::upper_bound(switches, first->time + 2 * first->slack, {}, &Switch::time);
    if (end - first > 1) moments.push_back(static_cast<std::size_t>(end - first));
    first = end;
  }
  std::ranges::sort(moments, std::greater());
  moments.resize(kMostMoments);
  return !switches.empty() &&
         5 * std::accumulate(moments.begin(), moments.end(), std::size_t{0}) >= 4 * switches.size();
}

Matrix with_last_column(const Matrix& table, std::span<const double> column) {
  if (table.rows() == 0) return table;
  Matrix wider(table.rows(), table.cols() + 1);
  for (std::size_t row = 0; row < table.rows(); ++row) {
    *std::ranges::copy(table.row(row), wider.row(row).begin()).out = column.empty() ? 1 : column[row];
  }
  return wider;
}

/// The same equations and switching law, over a library that also has the time.
Model with_time(const Model& model, const std::string& name) {
  std::vector<std::string> variables = model.library.variables();
  variables.push_back(name);
  LibrarySettings settings = model.library.settings();
  settings.timed = true;
  Model timed = model;
  timed.automaton = {};
  timed = with_library(std::move(timed), Library(std::move(variables), std::move(settings)));
  Network& network = timed.switching.network = model.switching.network;
  if (network.layers.empty()) return timed;
  network.centre.push_back(0);
  network.scale.push_back(1);
  network.layers.front().weight.resize_rows(network.centre.size());
  return timed;
}

std::size_t count_unguarded(const Model& model) {
  std::size_t count = 0;
  for (const Transition& transition : model.automaton.transitions)
    count += transition.guard.empty() ? transition.count : 0;
  return count;
}

}  // namespace

Model explain_by_clock(Model model, const Dataset& data, const Segmentation& segmentation) {
  const bool name_taken = std::ranges::count(model.library.variables(), data.clock) > 0 ||
                          std::ranges::count(model.library.settings().constants, data.clock, &Constant::name) > 0;
  const auto by_clock = [&](const Transition& transition) {
    return transition.guard.empty() && transition.from != transition.to &&
           keeps_time(model, transition, data, segmentation.modes);
  };
  if (model.timed() || name_taken || std::ranges::none_of(model.automaton.transitions, by_clock)) return model;

  Dataset rows = data;
  rows.inputs.push_back(data.clock);
  rows.values = with_last_column(data.values, data.time);
  rows.observed = with_last_column(data.observed, data.time);
  if (data.input_slopes.cols() > 0) rows.input_slopes = with_last_column(data.input_slopes, {});
  Model timed = explain(with_time(model, data.clock), rows, segmentation);
  if (count_unguarded(timed) >= count_unguarded(model)) return model;

  for (const auto& [parameters, root] : model.automaton.covariances) {
    Covariance kept{.root = Matrix(0, root.cols())};
    for (std::size_t i = 0; i < parameters.size(); ++i) {
      if (parameters[i].kind != Parameter::Kind::coefficient) continue;
      kept.parameters.emplace_back(parameters[i]).term =
          timed.library.find(model.library.terms()[parameters[i].term].name).value_or(0);
      kept.root.append_row(root.row(i));
    }
    if (!kept.parameters.empty()) timed.automaton.covariances.push_back(std::move(kept));
  }
  return timed;
}

}  // namespace amore
