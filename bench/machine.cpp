#include "bench/machine.hpp"

#include <benchmark/benchmark.h>
#include <omp.h>

#include <algorithm>
#include <cstdint>
#include <map>
#include <vector>

#include "kernels/cpu/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "bench/machine.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace amore::bench::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

/// Runs enough independent chains to hide the latency, and returns how many multiply-adds that was.
double run_multiply_adds() {
  constexpr int kChains = 12, kRounds = 200'000;
  const hn::ScalableTag<float> d;
  const auto half = hn::Set(d, 0.5F);
  hn::Vec<decltype(d)> chains[kChains];
  for (int i = 0; i < kChains; ++i) chains[i] = hn::Iota(d, static_cast<float>(2 + i));
  for (int round = 0; round < kRounds; ++round) {
#pragma GCC unroll 12
    for (auto& chain : chains) chain = hn::MulAdd(chain, half, half);
  }
  auto sum = half;
  for (const auto& chain : chains) sum = hn::Add(sum, chain);
  benchmark::DoNotOptimize(hn::GetLane(hn::SumOfLanes(d, sum)));
  return static_cast<double>(hn::Lanes(d)) * kChains * kRounds;
}

}  // namespace amore::bench::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace amore::bench {
namespace {

HWY_EXPORT(run_multiply_adds);

/// The best of several tries at `work(thread)` on all threads together, which returns how much it did.
template <class Work>
double best_rate(int threads, const Work& work) {
  double best = 0;
  for (int attempt = 0; attempt < 12; ++attempt) {
    double done = 0;
    const double start = omp_get_wtime();
#pragma omp parallel num_threads(threads) reduction(+ : done)
    done += work(omp_get_thread_num());
    best = std::max(best, done / (omp_get_wtime() - start));
  }
  return best;
}

void machine(benchmark::State& state) {
  const int threads = static_cast<int>(state.range(0));
  for ([[maybe_unused]] auto _ : state) {
    state.counters["multiply_adds/s"] = peak_multiply_adds(threads);
    state.counters["memory_bytes/s"] = bandwidth(std::size_t{256} << 20, threads);
  }
}
BENCHMARK(machine)->ArgName("threads")->Arg(1)->Arg(2)->Iterations(1)->Unit(benchmark::kMillisecond);

}  // namespace

double peak_multiply_adds(int threads) {
  static std::map<int, double> known;
  double& rate = known[threads];
  if (rate == 0) rate = best_rate(threads, [](int) { return HWY_DYNAMIC_DISPATCH(run_multiply_adds)(); });
  return rate;
}

double bandwidth(std::size_t footprint, int threads) {
  static std::map<std::pair<std::size_t, int>, double> known;
  double& rate = known[{footprint, threads}];
  if (rate > 0) return rate;
  const std::size_t each = footprint / 2 / threads, copies = 1 + (std::size_t{8} << 20) / each;
  std::vector<char> from(each * threads, 1), to(from.size());
  return rate = best_rate(threads, [&](int thread) {
           for (std::size_t copy = 0; copy < copies; ++copy) {
             std::copy_n(&from[thread * each], each, &to[thread * each]);
             benchmark::ClobberMemory();
           }
           return 2.0 * static_cast<double>(each * copies);
         });
}

}  // namespace amore::bench
#endif
