// The inputs that the kernels are timed on. bench/peers.py draws the same kinds.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace amore::bench {

struct Workload {
  std::string name;
  std::int64_t batch;
  std::int64_t steps;
  int modes;
  int counts;
  double gap = 1;            ///< nats by which the true mode's emission leads, on average
  bool has_limits = false;   ///< whether durations lie within 2 D / 5 .. D, as in the paper
  bool obeys_limits = true;  ///< whether the true modes do

  bool is_plain() const { return counts == 1; }
  double states() const { return static_cast<double>(batch * steps * modes * counts); }
};

const std::vector<Workload>& workloads();
Workload workload_named(const std::string& name);

/// A path drawn from the chain, with emissions round it.
struct ChainArrays {
  explicit ChainArrays(const Workload& workload);

  std::vector<float> log_emission, log_transition, stay, log_initial;
};

}  // namespace amore::bench
