#include "bench/workloads.hpp"

#include <algorithm>
#include <cmath>

#include "core/random.hpp"

namespace amore::bench {
namespace {

/// Durations are uniform between the limits, or else on 1..D with a geometric tail.
float stay_at(const Workload& workload, int count) {
  if (workload.is_plain()) return 0;
  if (workload.has_limits && count < 2 * workload.counts / 5) return 1;
  if (count == workload.counts) return workload.has_limits ? 0 : 0.9F;
  return 1 - 1.0F / static_cast<float>(workload.counts - count + 1);
}

void draw_log_softmax(Random& random, int size, int favourite, float* row) {
  double total = 0;
  for (int k = 0; k < size; ++k) {
    row[k] = static_cast<float>(random.normal() + (k == favourite ? 3 : 0));
    total += std::exp(row[k]);
  }
  for (int k = 0; k < size; ++k) row[k] -= static_cast<float>(std::log(total));
}

int draw_from(Random& random, const float* log_probabilities, int size) {
  double left = random.uniform();
  int k = 0;
  while (k < size - 1 && (left -= std::exp(log_probabilities[k])) > 0) ++k;
  return k;
}

}  // namespace

const std::vector<Workload>& workloads() {
  static const std::vector<Workload> all = {
      {"hopper", 40, 150, 3, 50},
      {"sir", 40, 730, 3, 50},
      {"particles", 120, 150, 5, 50},
      {"long", 1, 1'000'000, 4, 32},
      {"long_tenth", 1, 100'000, 4, 32},
      {"plain", 64, 1000, 8, 1},
      {"sharp", 40, 150, 3, 50, 70},
      {"sharpest", 40, 150, 3, 50, 1e10, true},
      {"underflow", 40, 150, 3, 50, 1e10, true, false},
      {"search", 3, 20'000, 4, 1, 1e4},
  };
  return all;
}

Workload workload_named(const std::string& name) { return *std::ranges::find(workloads(), name, &Workload::name); }

ChainArrays::ChainArrays(const Workload& workload) {
  Random random(0);
  const int modes = workload.modes;
  const std::int64_t rows = workload.batch * workload.steps;
  log_emission.resize(rows * modes);
  log_transition.resize((workload.is_plain() ? 1 : rows) * modes * modes);
  log_initial.assign(modes, -std::log(static_cast<float>(modes)));
  for (int s = 0; s < modes * workload.counts; ++s) stay.push_back(stay_at(workload, s % workload.counts + 1));
  for (std::int64_t row = 0; row * modes < std::ssize(log_transition); ++row) {
    draw_log_softmax(random, modes, workload.is_plain() ? static_cast<int>(row) : -1, &log_transition[row * modes]);
  }

  int mode = 0, count = 0;
  for (std::int64_t row = 0; row < rows; ++row) {
    if (row % workload.steps == 0) {
      mode = draw_from(random, log_initial.data(), modes);
      count = 0;
    } else if (random.uniform() < (workload.obeys_limits ? stay[mode * workload.counts + count] : 0.9)) {
      count = std::min(count + 1, workload.counts - 1);
    } else {
      mode = draw_from(random, &log_transition[((workload.is_plain() ? 0 : row) * modes + mode) * modes], modes);
      count = 0;
    }
    for (int k = 0; k < modes; ++k) {
      const double behind = k == mode ? 0 : workload.gap * random.uniform(0.5, 1.5);
      log_emission[row * modes + k] = static_cast<float>(random.normal() - behind);
    }
  }
}

}  // namespace amore::bench
