#include "models/automaton/samples.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>

namespace amore {
namespace {

constexpr std::size_t kMostVisits = 200;  // With each next mode.
constexpr std::size_t kQuietPoints = 24;
constexpr std::size_t kNearPoints = 7;

/// This rank's part of an even sample of all ranks' visits, of which each has `counts`.
std::vector<Visit> even_sample(std::span<const Visit> own, std::span<const std::size_t> counts, std::size_t rank) {
  const std::size_t before = std::accumulate(counts.begin(), counts.begin() + rank, std::size_t{0});
  const std::size_t total = std::accumulate(counts.begin(), counts.end(), std::size_t{0});
  const std::size_t kept = std::min(total, kMostVisits);
  std::vector<Visit> sample;
  for (std::size_t i = 0; i < kept; ++i) {
    const std::size_t at = i * total / kept;
    if (at >= before && at < before + own.size()) sample.push_back(own[at - before]);
  }
  return sample;
}

/// The visit, in a series of other rows that are the same as its own.
Visit moved_into(Visit visit, const Series& rows) {
  for (std::size_t* row : {&visit.first, &visit.before, &visit.after}) *row = *row - visit.series.begin + rows.begin;
  visit.series = rows;
  return visit;
}

/// The end of a visit, in a series of just the rows that placing and explaining it can read.
Visit cut_to_end(const Model& model, Visit visit) {
  constexpr std::size_t kSlack = 8;
  const std::size_t memory = visit.memory(model);
  const std::size_t reach = static_cast<std::size_t>(std::ceil(visit.tolerance)) + memory + kSlack;
  visit.first = visit.before - std::min(visit.before - visit.first, std::max(reach, 4 * memory));  // Keeps its memory.
  const std::size_t begin = std::max(visit.first, visit.series.begin + reach) - reach;
  visit.series = {begin, std::min(visit.after + reach, visit.series.end()) - begin};
  return visit;
}

/// [point, term], spread over the visit. Its first rows are left out like its last: the state may still be on the guard
/// that it came in by.
Matrix quiet_points(Trajectory& trajectory, const Library& terms, const Visit& visit) {
  const auto margin = static_cast<std::size_t>(std::ceil(visit.tolerance)) - 1;
  const std::size_t memory = visit.memory(trajectory.model());
  const std::size_t first = visit.first + std::max(margin, memory);
  const std::size_t end = visit.before - std::min(margin, visit.before);
  const std::size_t points = first < end ? std::min(end - first, kQuietPoints / (memory > 0 ? 2 : 1)) : 0;
  Matrix quiet(0, terms.size());
  for (std::size_t i = 0; i < points; ++i) {
    const std::size_t row = end - 1 - i * (end - first) / points;
    if (!trajectory.usable(visit.series, row)) continue;
    quiet.append_row(features_at(terms, trajectory.settle(visit.series, visit.mode, row - memory, row)));
  }
  return quiet;
}

/// What goes to the other ranks about one visit.
struct Entry {
  Visit end;
  std::size_t rows = 0;
  std::size_t quiet_points = 0;
};

/// [term]: its standard deviation under the measurement noise, near a visit's end.
std::vector<double> blur_of(const Trajectory& trajectory, const Library& terms, const Visit& visit) {
  const Model& model = trajectory.model();
  std::vector<double> blur(terms.size());
  if (!model.noisy) return blur;
  const TimedPoint centre = trajectory.at_row(visit.series, visit.before);
  const std::vector<double> features = features_at(terms, centre);
  for (std::size_t m = 0; m < model.states; ++m) {
    TimedPoint moved = centre;
    moved.point[m] += std::sqrt(model.measurement_variance[m]);
    const std::vector<double> changed = features_at(terms, moved);
    for (std::size_t p = 0; p < blur.size(); ++p) {
      if (std::isfinite(changed[p] - features[p])) blur[p] = std::hypot(blur[p], changed[p] - features[p]);
    }
  }
  return blur;
}

/// Places the events of the visits that end alike together.
void locate_all(const Model& model, const Library& terms, VisitSample& sample) {
  Trajectory trajectory(model, sample.data);
  for (auto first = sample.visits.begin(); first != sample.visits.end();) {
    const auto end =
        std::find_if(first, sample.visits.end(), [&](const Visit& one) { return one.next != first->next; });
    const std::vector<Exit> exits =
        first->next ? locate_exits(trajectory, {first, end}) : std::vector<Exit>(end - first);
    sample.exits.insert(sample.exits.end(), exits.begin(), exits.end());
    first = end;
  }
  for (std::size_t i = 0; i < sample.visits.size(); ++i) {
    sample.samples[i].blur = blur_of(trajectory, terms, sample.visits[i]);
    if (sample.visits[i].next) sample_exit(trajectory, terms, sample.visits[i], sample.exits[i], sample.samples[i]);
  }
}

}  // namespace

VisitSample sample_visits(Trajectory& trajectory, const Library& terms, std::span<const Visit> visits,
                          std::size_t mode) {
  const Model& model = trajectory.model();
  const Communicator& comm = *trajectory.data().comm;
  std::vector<std::vector<Visit>> by_next(model.modes.size() + 1);  // Those not seen to end come last.
  for (const Visit& visit : visits) {
    if (visit.mode == mode) by_next[visit.next.value_or(model.modes.size())].push_back(visit);
  }
  const auto ends = [&](const Visit& visit) { return visit.mode == mode && visit.next; };
  if (!comm.any(std::ranges::any_of(visits, ends))) return {};

  VisitSample sample;
  std::vector<Entry> entries;
  std::vector<Series> pieces;
  std::vector<double> quiet;
  for (const std::vector<Visit>& own : by_next) {
    const std::vector<std::size_t> counts = comm.each(own.size());
    sample.counts.push_back(std::accumulate(counts.begin(), counts.end(), std::size_t{0}));
    for (const Visit& visit : even_sample(own, counts, comm.rank())) {
      const Matrix points = quiet_points(trajectory, terms, visit);
      quiet.insert(quiet.end(), points.flat().begin(), points.flat().end());
      entries.push_back({cut_to_end(model, visit), visit.after - visit.first, points.rows()});
      pieces.push_back(entries.back().end.series);
    }
  }
  sample.counts.pop_back();
  sample.data = pooled(trajectory.data(), pieces);
  entries = comm.join(std::move(entries));
  quiet = comm.join(std::move(quiet));
  std::vector<GuardSamples> samples;
  for (std::size_t taken = 0; const Entry& entry : entries) {
    samples.push_back(
        {.quiet = Matrix(0, terms.size()), .rows = static_cast<double>(entry.rows), .next = entry.end.next});
    for (std::size_t n = 0; n < entry.quiet_points; ++n, taken += terms.size()) {
      samples.back().quiet.append_row(std::span(quiet).subspan(taken, terms.size()));
    }
  }
  Indices order(entries.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](std::size_t i) { return entries[i].end.next; });
  for (const std::size_t i : order) {
    sample.visits.push_back(moved_into(entries[i].end, sample.data.series[i]));
    sample.samples.push_back(std::move(samples[i]));
  }
  locate_all(model, terms, sample);
  return sample;
}

void sample_exit(Trajectory& trajectory, const Library& terms, const Visit& visit, const Exit& exit,
                 GuardSamples& samples) {
  const std::size_t memory = visit.memory(trajectory.model());
  const auto at = [&](double position) {
    return features_at(terms, trajectory.carry(exit.start, visit.mode, position));
  };
  samples.width = exit.latest - exit.earliest;
  samples.near = Matrix(0, terms.size());
  samples.earliest = at(exit.earliest);
  samples.latest = at(exit.latest);
  samples.approach = at(exit.latest - 1);
  std::ranges::transform(samples.latest, samples.approach, samples.approach.begin(), std::minus());
  const auto finite = [](double value) { return std::isfinite(value); };
  for (std::vector<double>* values : {&samples.earliest, &samples.latest, &samples.approach}) {
    std::ranges::replace_if(*values, std::not_fn(finite), 0.0);
  }
  const double from =
      std::min(exit.earliest, std::max(exit.earliest - visit.tolerance, static_cast<double>(visit.first)));
  TimedPoint timed = exit.start;
  for (std::size_t i = 0; i < kNearPoints; ++i) {
    const double along = static_cast<double>(i) / (kNearPoints - 1);
    // Rows before the start are known, and a flow run backwards would magnify its errors.
    const double position = std::lerp(from, exit.latest + visit.tolerance, along);
    const auto row = static_cast<std::size_t>(std::max(position, 0.0));
    if (position < exit.start.position && row >= visit.first + memory && trajectory.usable(visit.series, row)) {
      timed = trajectory.settle(visit.series, visit.mode, row - memory, row);
    } else if (timed.position <= exit.start.position) {
      timed = exit.start;
    }
    timed = trajectory.carry(std::move(timed), visit.mode, position);
    samples.near.append_row(features_at(terms, timed));
  }
}

}  // namespace amore
