#include "models/interacting/edges.hpp"

#include <algorithm>
#include <numeric>
#include <vector>

namespace amore::interacting {
namespace {

/// An edge this unlikely is not worth evaluating the handover for.
constexpr double kNegligibleEdge = 1e-7;

void normalise_rows(Matrix& table) {
  for (std::size_t from = 0; from < table.rows(); ++from) {
    const auto row = table.row(from);
    const double total = std::accumulate(row.begin(), row.end(), 0.0);
    for (double& value : row) value /= total;
  }
}

void softmax_rows(Matrix& logits) {
  for (std::size_t from = 0; from < logits.rows(); ++from) {
    const double top = std::ranges::max(logits.row(from));
    for (double& value : logits.row(from)) value = std::exp(value - top);
  }
  normalise_rows(logits);
}

/// Calls `use(sender, receiver, outputs)` with a network's outputs for each ordered pair of the nodes' embeddings.
template <class Use>
void for_pairs(const Network& network, const Matrix& nodes, Use use) {
  std::vector<double> ends(2 * nodes.cols());
  std::vector<double> outputs(network.layers.back().bias.size());
  for (std::size_t receiver = 0; receiver < nodes.rows(); ++receiver) {
    for (std::size_t sender = 0; sender < nodes.rows(); ++sender) {
      if (sender == receiver) continue;
      std::ranges::copy(nodes.row(receiver), std::ranges::copy(nodes.row(sender), ends.begin()).out);
      evaluate(network, ends, outputs);
      use(sender, receiver, outputs);
    }
  }
}

Matrix for_nodes(const Network& network, const Matrix& inputs) {
  Matrix outputs(inputs.rows(), network.layers.back().bias.size());
  evaluate(network, inputs.flat(), outputs.flat());
  return outputs;
}

}  // namespace

void EdgeNetworks::meet(std::span<const Past> pasts) {
  pasts_ = pasts;
  pairs_ = Matrix(pasts.size() * pasts.size(), interactions_.prior.centre.size());
  for (std::size_t receiver = 0; receiver < pasts.size(); ++receiver) {
    for (std::size_t sender = 0; sender < pasts.size(); ++sender) {
      if (sender == receiver) continue;
      pair_features(interactions_.spread, pasts[sender], pasts[receiver], pairs_.row(receiver * pasts.size() + sender));
    }
  }
}

std::array<double, 2> EdgeNetworks::prior(std::size_t sender, std::size_t receiver) const {
  std::array<double, 2> log_odds{};
  evaluate(interactions_.prior, pair(sender, receiver), log_odds);
  return log_odds;
}

Matrix EdgeNetworks::posterior(const Matrix& steps) const {
  const Interactions::Encoder& encoder = interactions_.encoder;
  Matrix heard(steps.rows(), encoder.update.centre.size());
  for_pairs(encoder.message, for_nodes(encoder.embed, steps),
            [&](std::size_t /*sender*/, std::size_t receiver, std::span<const double> message) {
              std::ranges::transform(heard.row(receiver), message, heard.row(receiver).begin(), std::plus{});
            });
  Matrix edges(steps.rows(), steps.rows());
  for_pairs(encoder.evidence, for_nodes(encoder.update, heard),
            [&](std::size_t sender, std::size_t receiver, std::span<const double> evidence) {
              edges(receiver, sender) = logistic(prior(sender, receiver)[0] + evidence[0]);
            });
  return edges;
}

void EdgeNetworks::influence(std::size_t receiver, std::span<const double> edges, Influence& out) const {
  const Switching& left_alone = interactions_.left_alone;
  const std::size_t modes = left_alone.stay.rows();
  double quiet = 1;
  for (const double edge : edges) quiet *= 1 - edge;
  out.interrupt = 1 - quiet;
  out.log_transition.resize(modes * modes);
  log_transitions(left_alone, pasts_[receiver].point, out.log_transition);
  if (out.interrupt < kNegligibleEdge) return;

  // Each cause of a reset has its own table, and is weighed by how likely it is to be the cause.
  Matrix mixture(modes, modes);
  for (std::size_t from = 0; from < modes; ++from) {
    const auto stay = left_alone.stay.row(from);
    const double hazard = 1 - std::accumulate(stay.begin(), stay.end(), 0.0) / static_cast<double>(stay.size());
    for (std::size_t to = 0; to < modes; ++to) {
      mixture(from, to) = quiet * hazard * std::exp(out.log_transition[from * modes + to]) + kLeastTransition;
    }
  }
  Matrix handover(modes, modes);
  for (std::size_t sender = 0; sender < edges.size(); ++sender) {
    if (edges[sender] < kNegligibleEdge) continue;
    evaluate(interactions_.handover, pair(sender, receiver), handover.flat());
    softmax_rows(handover);
    for (std::size_t i = 0; i < modes * modes; ++i) mixture.flat()[i] += edges[sender] * handover.flat()[i];
  }
  normalise_rows(mixture);
  std::ranges::transform(mixture.flat(), out.log_transition.begin(), [](double p) { return std::log(p); });
}

}  // namespace amore::interacting
