// amore-recovery: how often random systems are recovered, against noise and data size, as a Markdown table.
#include <fmt/core.h>

#include <CLI/CLI.hpp>
#include <cstdio>

#include "bench/recovery/guards.hpp"
#include "bench/recovery/structures.hpp"
#include "bench/recovery/trial.hpp"

int main(int argc, char** argv) {
  CLI::App app("Fits random sparse switching systems, and reports how often they are recovered.", "amore-recovery");
  std::size_t systems = 40;
  bool guards = false, structures = false;
  std::size_t first = 0, outside = 0;
  std::vector<double> noises{1e-6, 0.001, 0.01, 0.05};
  std::vector<std::size_t> sizes{5, 20, 80};
  app.add_option("--systems", systems, "In each row of the table")->capture_default_str();
  app.add_option("--outside", outside, "Further systems in each row, outside the library, to test the verdict on");
  app.add_option("--first", first, "The seed of the first")->capture_default_str();
  app.add_option("--noise", noises, "As shares of each state's standard deviation")->capture_default_str();
  app.add_option("--series", sizes, "Of 150 rows each")->capture_default_str()->check(CLI::Range(1, 100));
  app.add_flag("--guards", guards, "Systems that switch by random guards, in series of 300 rows");
  app.add_flag("--structures", structures, "Smooth systems with unrecorded states, a dead time or a wider term");
  CLI11_PARSE(app, argc, argv);
  if (structures) {
    amore::bench::print_structure_recovery(first, systems, noises);
    return 0;
  }
  if (guards) {
    amore::bench::print_guard_recovery(first, systems, noises, sizes);
    return 0;
  }

  fmt::print("| Noise | Series | Right modes | Right terms | Coefficients covered | Forecasts covered |\n");
  fmt::print("| ---: | ---: | ---: | ---: | ---: | ---: |\n");
  const auto cell = [](const amore::bench::Tally& tally) {
    return tally.total > 0 ? fmt::format("{:.1f}%", 100 * tally.share()) : "";
  };
  amore::bench::TrustRates trust;
  for (const double noise : noises) {
    for (const std::size_t series : sizes) {
      amore::bench::Recovery recovery{.trust = trust};
      for (std::size_t i = 0; i < systems; ++i) amore::bench::run_trial({first + i, series, noise}, recovery);
      for (std::size_t i = 0; i < outside; ++i)
        amore::bench::run_trial({first + systems + i, series, noise, true}, recovery);
      trust = recovery.trust;
      fmt::print("| {:g}% | {} | {} | {} | {} | {} |\n", 100 * noise, series, cell(recovery.modes),
                 cell(recovery.terms), cell(recovery.coefficients), cell(recovery.forecasts));
      std::fflush(stdout);
    }
  }
  fmt::print("\n{}", trust.text());
}
