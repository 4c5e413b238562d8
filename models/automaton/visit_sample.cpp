#include "models/automaton/visit_sample.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace amore {
namespace {

constexpr std::size_t kMostVisits = 200;  // Of each group.
constexpr std::size_t kQuietPoints = 24;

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
Matrix quiet_points(Trajectory& trajectory, const Visit& visit) {
  const auto margin = static_cast<std::size_t>(std::ceil(visit.tolerance)) - 1;
  const std::size_t memory = visit.memory(trajectory.model());
  const std::size_t first = visit.first + std::max(margin, memory);
  const std::size_t end = visit.before - std::min(margin, visit.before);
  const std::size_t points = first < end ? std::min(end - first, kQuietPoints / (memory > 0 ? 2 : 1)) : 0;
  Matrix quiet(0, trajectory.model().library.size());
  for (std::size_t i = 0; i < points; ++i) {
    const std::size_t row = end - 1 - i * (end - first) / points;
    if (!trajectory.usable(visit.series, row)) continue;
    quiet.append_row(trajectory.features(trajectory.settle(visit.series, visit.mode, row - memory, row)));
  }
  return quiet;
}

/// What goes to the other ranks about one visit.
struct Entry {
  Visit end;
  std::size_t group = 0;
  std::size_t rows = 0;
  std::size_t quiet_points = 0;
};

}  // namespace

VisitSample sample_visits(Trajectory& trajectory, std::span<const Visit> visits, std::size_t mode) {
  const Model& model = trajectory.model();
  const Communicator& comm = *trajectory.data().comm;
  std::vector<std::vector<Visit>> by_next(model.modes.size() + 1);  // Those not seen to end come first.
  for (const Visit& visit : visits) {
    if (visit.mode == mode) by_next[visit.next ? *visit.next + 1 : 0].push_back(visit);
  }
  const auto ends = [&](const Visit& visit) { return visit.mode == mode && visit.next; };
  if (!comm.any(std::ranges::any_of(visits, ends))) return {};

  VisitSample sample;
  std::vector<Entry> entries;
  std::vector<Series> pieces;
  std::vector<double> quiet;
  for (const std::vector<Visit>& own : by_next) {
    const std::vector<std::size_t> counts = comm.each(own.size());
    if (std::ranges::max(counts) == 0) continue;
    for (const Visit& visit : even_sample(own, counts, comm.rank())) {
      const Matrix points = quiet_points(trajectory, visit);
      quiet.insert(quiet.end(), points.flat().begin(), points.flat().end());
      entries.push_back({cut_to_end(model, visit), sample.groups.size(), visit.after - visit.first, points.rows()});
      pieces.push_back(entries.back().end.series);
    }
    sample.groups.push_back({.count = std::accumulate(counts.begin(), counts.end(), std::size_t{0})});
  }
  sample.data = pooled(trajectory.data(), pieces);
  entries = comm.join(std::move(entries));
  quiet = comm.join(std::move(quiet));
  const std::size_t terms = model.library.size();
  for (std::size_t i = 0, taken = 0; i < entries.size(); ++i) {
    VisitSample::Group& group = sample.groups[entries[i].group];
    group.visits.push_back(moved_into(entries[i].end, sample.data.series[i]));
    GuardSamples samples{
        .quiet = Matrix(0, terms), .near = Matrix(0, terms), .rows = static_cast<double>(entries[i].rows)};
    for (std::size_t n = 0; n < entries[i].quiet_points; ++n, taken += terms) {
      samples.quiet.append_row(std::span(quiet).subspan(taken, terms));
    }
    group.visit_samples.push_back(std::move(samples));
  }
  return sample;
}

}  // namespace amore
