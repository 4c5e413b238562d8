// The inputs that the kernels are timed on. bench/peers.py draws the same kinds.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "amore/kernels.h"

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

/// A path drawn from the chain, with emissions round it, and room for every output.
struct ChainArrays {
  explicit ChainArrays(const Workload& workload);
  ChainArrays(const ChainArrays&) = delete;

  std::vector<float> log_emission, log_transition, stay, log_initial;
  std::vector<float> posterior, grad_transition, grad_stay, grad_initial;
  std::vector<double> log_likelihood;
  amore_chain chain{};
  amore_smoothed smoothed{};
};

}  // namespace amore::bench
