#include "models/automaton/visit_sample.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace amore {
namespace {

constexpr std::size_t kMostVisits = 200;  // Of each group.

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

/// The rows that placing and explaining its end can read.
Series surroundings(const Model& model, const Visit& visit) {
  constexpr std::size_t kSlack = 8;
  const std::size_t reach = static_cast<std::size_t>(std::ceil(visit.tolerance)) + visit.memory(model) + kSlack;
  const std::size_t begin = std::max(visit.first, visit.series.begin + reach) - reach;
  return {begin, std::min(visit.after + reach, visit.series.end()) - begin};
}

}  // namespace

VisitSample sample_visits(const Model& model, const Dataset& data, std::span<const Visit> visits, std::size_t mode) {
  const Team& team = *data.team;
  std::vector<std::vector<Visit>> by_next(model.modes.size() + 1);  // Those not seen to end come first.
  for (const Visit& visit : visits) {
    if (visit.mode == mode) by_next[visit.next ? *visit.next + 1 : 0].push_back(visit);
  }
  const auto ends = [&](const Visit& visit) { return visit.mode == mode && visit.next; };
  if (!team.any(std::ranges::any_of(visits, ends))) return {};

  VisitSample sample;
  std::vector<Visit> chosen;
  std::vector<Series> pieces;
  std::vector<std::size_t> group_of;
  for (const std::vector<Visit>& own : by_next) {
    const std::vector<std::size_t> counts = team.each(own.size());
    if (std::ranges::max(counts) == 0) continue;
    for (Visit visit : even_sample(own, counts, team.rank())) {
      pieces.push_back(visit.series = surroundings(model, visit));
      chosen.push_back(visit);
      group_of.push_back(sample.groups.size());
    }
    sample.groups.push_back({.count = std::accumulate(counts.begin(), counts.end(), std::size_t{0})});
  }
  sample.data = pooled(data, pieces);
  chosen = team.join(std::move(chosen));
  group_of = team.join(std::move(group_of));
  for (std::size_t i = 0; i < chosen.size(); ++i) {
    sample.groups[group_of[i]].visits.push_back(moved_into(chosen[i], sample.data.series[i]));
  }
  return sample;
}

}  // namespace amore
