#include "bench/measure.hpp"

#include <benchmark/benchmark.h>
#include <fmt/core.h>
#include <omp.h>

#include <algorithm>
#include <memory>

#include "bench/gpu_clock.hpp"
#include "bench/machine.hpp"

namespace amore::bench {
namespace {

/// Seconds a call, from the earlier benchmarks of one name.
struct Baselines {
  double reference = 0;
  double one_thread = 0;
};

void measure(benchmark::State& state, const Timed& timed, amore_backend backend, int threads, Baselines& baselines) {
  timed.call();  // grows the workspace and touches its pages
  const double start = omp_get_wtime();
  for ([[maybe_unused]] auto _ : state) timed.call();
  const double seconds = (omp_get_wtime() - start) / static_cast<double>(state.iterations());
  timed.check();

  state.counters["states/s"] = timed.states / seconds;
  if (backend == AMORE_BACKEND_REFERENCE) {
    baselines.reference = seconds;
    return;
  }
  if (threads == 1) baselines.one_thread = seconds;
  if (threads == 1 && baselines.reference > 0) state.counters["x_reference"] = baselines.reference / seconds;
  if (threads > 1 && baselines.one_thread > 0) state.counters["x_one_thread"] = baselines.one_thread / seconds;
  if (timed.multiply_adds == 0) return;
  const double arithmetic = timed.multiply_adds / peak_multiply_adds(threads);
  const double traffic = timed.bytes / bandwidth(static_cast<std::size_t>(timed.bytes), threads);
  state.counters["%_of_bound"] = 100 * std::max(arithmetic, traffic) / seconds;
  state.SetLabel(arithmetic > traffic ? "bound by arithmetic" : "bound by memory");
}

void measure_on_gpu(benchmark::State& state, const Timed& timed) {
  timed.call();
  for ([[maybe_unused]] auto _ : state) state.SetIterationTime(gpu_seconds(timed.stream, timed.call));
  timed.check();
  state.counters["states/s"] = benchmark::Counter(timed.states, benchmark::Counter::kIsIterationInvariantRate);
}

}  // namespace

void add_benchmarks(const std::string& name, bool with_reference,
                    const std::function<Timed(amore_backend, int)>& prepare) {
  const auto baselines = std::make_shared<Baselines>();
  const auto add = [&](const std::string& suffix, amore_backend backend, int threads) {
    const auto run = [=](benchmark::State& state) {
      measure(state, prepare(backend, threads), backend, threads, *baselines);
    };
    benchmark::RegisterBenchmark((name + suffix).c_str(), run)->UseRealTime()->Unit(benchmark::kMicrosecond);
  };
  if (with_reference) add("/reference", AMORE_BACKEND_REFERENCE, 1);
  add("/cpu/1", AMORE_BACKEND_CPU, 1);
  add("/cpu/2", AMORE_BACKEND_CPU, 2);
  if (amore_backend_status(AMORE_BACKEND_CUDA) != AMORE_OK) return;
  const auto run = [=](benchmark::State& state) { measure_on_gpu(state, prepare(AMORE_BACKEND_CUDA, 0)); };
  benchmark::RegisterBenchmark((name + "/cuda").c_str(), run)->UseManualTime()->Unit(benchmark::kMicrosecond);
}

void add_count(const std::string& name, Budget budget, const std::function<double(ptx::Counts&)>& count) {
  if (ptx::counts() == nullptr) return;
  const auto run = [=](benchmark::State& state) {
    for ([[maybe_unused]] auto _ : state) {
      const double counted = count(*ptx::counts() = {});
      state.SetLabel(fmt::format("count: {:.0f}", counted));
      if (!(budget.least <= counted && counted <= budget.most))
        state.SkipWithError(fmt::format("{:.0f} is outside its budget", counted).c_str());
    }
  };
  benchmark::RegisterBenchmark(("counts/" + name).c_str(), run)->Iterations(1)->Unit(benchmark::kSecond);
}

}  // namespace amore::bench
