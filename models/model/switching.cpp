#include "models/model/switching.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace amore {
namespace {

/// The network's outputs for one row, valid until this thread's next call.
std::span<const double> outputs_of(const Network& network, std::span<const double> row) {
  thread_local std::vector<double> first;
  thread_local std::vector<double> second;
  std::vector<double>& in = first;
  std::vector<double>& out = second;
  in.resize(row.size());
  for (std::size_t v = 0; v < row.size(); ++v) in[v] = standardise(row[v], network.centre[v], network.scale[v]);
  for (const Network::Layer& layer : network.layers) {
    const bool rectified = &layer != &network.layers.front();
    out = layer.bias;
    for (std::size_t i = 0; i < in.size(); ++i) {
      const double x = in[i];
      if (rectified && x <= 0) continue;
      const auto weights = layer.weight.row(i);
      for (std::size_t o = 0; o < weights.size(); ++o) out[o] += x * weights[o];
    }
    in.swap(out);
  }
  return in;
}

/// Row by row, out = log softmax(logits + shift); `shift` may be empty.
void normalise(const Matrix& logits, std::span<const double> shift, std::span<float> out) {
  const std::size_t modes = logits.rows();
  const auto logit = [&](std::size_t i) { return logits.flat()[i] + (shift.empty() ? 0 : shift[i]); };
  for (std::size_t begin = 0; begin < modes * modes; begin += modes) {
    double top = logit(begin);
    for (std::size_t i = begin; i < begin + modes; ++i) top = std::max(top, logit(i));
    float sum = 0;
    for (std::size_t i = begin; i < begin + modes; ++i) {
      out[i] = static_cast<float>(logit(i) - top);
      sum += std::exp(out[i]);
    }
    const float log_sum = std::log(sum);
    for (std::size_t i = begin; i < begin + modes; ++i) out[i] -= log_sum;
  }
}

Network::Layer keep_outputs(const Network::Layer& layer, std::span<const std::size_t> outputs) {
  Network::Layer kept{.weight = Matrix(layer.weight.rows(), outputs.size())};
  for (std::size_t o = 0; o < outputs.size(); ++o) {
    kept.bias.push_back(layer.bias[outputs[o]]);
    for (std::size_t i = 0; i < layer.weight.rows(); ++i) kept.weight(i, o) = layer.weight(i, outputs[o]);
  }
  return kept;
}

}  // namespace

double standardise(double x, double centre, double scale) {
  constexpr double kLargest = 100;
  const double standard = (x - centre) / scale;
  return std::isfinite(standard) ? std::clamp(standard, -kLargest, kLargest) : 0;
}

void evaluate(const Network& network, std::span<const double> inputs, std::span<double> outputs) {
  const std::size_t width = network.centre.size();
  for (std::size_t n = 0; n * width < inputs.size(); ++n) {
    const auto row = outputs_of(network, inputs.subspan(n * width, width));
    std::ranges::copy(row, outputs.subspan(n * row.size()).begin());
  }
}

Switching memoryless_switching(std::size_t modes, double stay) {
  return {.stay = Matrix(modes, 1, stay),
          .initial = std::vector(modes, 1.0 / static_cast<double>(modes)),
          .logits = Matrix(modes, modes)};
}

Switching keep_modes(const Switching& switching, std::span<const std::size_t> order) {
  const std::size_t modes = order.size();
  Switching kept{.stay = Matrix(modes, switching.stay.cols()), .logits = Matrix(modes, modes)};
  std::vector<std::size_t> pairs;
  for (std::size_t from = 0; from < modes; ++from) {
    std::ranges::copy(switching.stay.row(order[from]), kept.stay.row(from).begin());
    kept.initial.push_back(switching.initial[order[from]]);
    for (std::size_t to = 0; to < modes; ++to) {
      kept.logits(from, to) = switching.logits(order[from], order[to]);
      pairs.push_back(order[from] * switching.logits.cols() + order[to]);
    }
  }
  const double total = std::accumulate(kept.initial.begin(), kept.initial.end(), 0.0);
  for (double& share : kept.initial) share = total > 0 ? share / total : 1.0 / static_cast<double>(modes);
  kept.network = switching.network;
  if (!kept.network.layers.empty()) kept.network.layers.back() = keep_outputs(kept.network.layers.back(), pairs);
  return kept;
}

void log_transitions(const Switching& switching, std::span<const double> previous, std::span<float> out) {
  const std::size_t pairs = switching.logits.flat().size();
  const std::size_t width = switching.network.centre.size();
  for (std::size_t n = 0; n * pairs < out.size(); ++n) {
    const auto table = out.subspan(n * pairs, pairs);
    if (!switching.network.layers.empty()) {
      normalise(switching.logits, outputs_of(switching.network, previous.subspan(n * width, width)), table);
    } else if (n == 0) {
      normalise(switching.logits, {}, table);
    } else {
      std::ranges::copy(out.first(pairs), table.begin());
    }
  }
}

}  // namespace amore
