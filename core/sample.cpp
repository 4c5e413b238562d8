#include "core/sample.hpp"

#include <algorithm>
#include <bit>
#include <limits>

#include "core/random.hpp"

namespace amore {
namespace {

/// A run's place in a draw: the lowest tickets win.
struct Ticket {
  std::uint64_t number = 0;
  std::size_t rank = 0;
  Series run;
};

void keep_winners(std::vector<Ticket>& tickets, std::size_t steps) {
  std::ranges::stable_sort(tickets, {}, &Ticket::number);
  std::size_t kept = 0;
  for (std::size_t drawn = 0; kept < tickets.size() && drawn < steps; ++kept) drawn += tickets[kept].run.length - 1;
  tickets.resize(kept);
}

std::vector<int> modes_of_runs(std::span<const int> modes, std::span<const Series> runs) {
  std::vector<int> picked;
  if (modes.empty()) return picked;
  for (const Series& run : runs) picked.insert(picked.end(), &modes[run.begin], &modes[run.begin] + run.length);
  return picked;
}

}  // namespace

std::size_t count_steps(std::span<const Series> runs) {
  std::size_t steps = 0;
  for (const Series& run : runs) steps += run.length - 1;
  return steps;
}

std::vector<Series> cut_runs(std::span<const Series> runs, std::size_t steps) {
  std::vector<Series> pieces;
  for (const Series& run : runs) {
    const std::size_t total = run.length > 0 ? run.length - 1 : 0;
    const std::size_t parts = (total + steps - 1) / steps;
    for (std::size_t i = 0; i < parts; ++i) {
      const std::size_t first = total * i / parts;
      pieces.push_back({run.begin + first, total * (i + 1) / parts - first + 1, run.scene});
    }
  }
  return pieces;
}

std::vector<Series> draw_runs(const Dataset& data, std::span<const Series> runs, std::size_t steps,
                              std::uint64_t seed) {
  std::vector<Ticket> tickets;
  for (const Series& run : runs) {
    std::uint64_t number = seed;
    for (const std::size_t row : {run.begin, run.begin + run.length / 2, run.end() - 1}) {
      for (const double value : data.values.row(row)) {
        number = Random(number, std::bit_cast<std::uint64_t>(value)).bits();
      }
    }
    tickets.push_back({number, data.comm->rank(), run});
  }
  keep_winners(tickets, steps);  // No other of this rank's can win.
  tickets = data.comm->join(std::move(tickets));
  keep_winners(tickets, steps);
  std::vector<Series> drawn;
  for (const Ticket& ticket : tickets) {
    if (ticket.rank == data.comm->rank()) drawn.push_back(ticket.run);
  }
  return drawn;
}

PooledRuns pool_runs(const Dataset& data, std::span<const Series> runs, std::uint64_t seed,
                     std::span<const int> modes) {
  const Dataset all = pooled(data, runs);
  const std::vector<Series> order = draw_runs(all, all.series, std::numeric_limits<std::size_t>::max(), seed);
  return {subset(all, order), modes_of_runs(data.comm->join(modes_of_runs(modes, runs)), order)};
}

}  // namespace amore
