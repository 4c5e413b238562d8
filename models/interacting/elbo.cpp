#include "models/interacting/elbo.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>
#include <vector>

#include "autodiff/fused.hpp"
#include "models/interacting/edges.hpp"
#include "models/train/switching.hpp"

namespace amore::interacting {
namespace {

using autodiff::Constant;
using autodiff::Device;
using autodiff::Shape;
using autodiff::Tape;
using autodiff::Var;

/// The preference for no interaction: the nats that an active edge costs beyond what the learned prior charges.
/// Without it, an edge that changes nothing would be as good as none.
constexpr float kEdgeCost = 0.1F;
constexpr float kFirstTemperature = 1;
constexpr float kLastTemperature = 0.5F;
constexpr std::int64_t kPairsPerBatch = 1800;

/// KL(q || p) for edges, which take one of two types, from the log-odds of both and q's probability.
Var edge_divergence(Tape& tape, const Var& q, const Var& q_log_odds, const Var& p_log_odds) {
  const Var active = multiply(tape, q, add(tape, q_log_odds, affine(tape, p_log_odds, -1)));
  return add(tape, active, add(tape, softplus(tape, p_log_odds), affine(tape, softplus(tape, q_log_odds), -1)));
}

/// One row for each pair or object, whatever the leading axes.
Var as_rows(const Var& x) { return reshape(x, {x.shape.size() / x.shape[-1], x.shape[-1]}); }

Var per_row(Tape& tape, const Var& total, const Var& emission) {
  return affine(tape, total, 1 / static_cast<float>(as_rows(emission).shape[0]));
}

/// Finite even at 0 and 1.
Var log_odds_of(Tape& tape, const Var& p) {
  constexpr float kMargin = 1e-6F;
  return add(tape, log(tape, affine(tape, p, 1, kMargin * kMargin)),
             affine(tape, log(tape, affine(tape, p, -1, 1 + kMargin)), -1));
}

/// The array as `network` takes it in, with the padding at 0.
Constant standardised(Device& device, HostArray array, const Network& network) {
  for (std::size_t row = 0; row < array.rows.rows(); ++row) {
    for (std::size_t f = 0; f < array.rows.cols(); ++f) {
      array.rows(row, f) = static_cast<float>(standardise(array.rows(row, f), network.centre[f], network.scale[f]));
    }
  }
  return {device, array.shape, array.rows.flat()};
}

SceneArrays<Constant> uploaded(Device& device, SceneArrays<HostArray> arrays, const Interactions& networks) {
  return {.emission = {device, arrays.emission.shape, arrays.emission.rows.flat()},
          .point = standardised(device, std::move(arrays.point), networks.left_alone.network),
          .step = standardised(device, std::move(arrays.step), networks.encoder.embed),
          .pair = standardised(device, std::move(arrays.pair), networks.prior),
          .real = {device, arrays.real.shape, arrays.real.rows.flat()},
          .guess = {device, arrays.guess.shape, arrays.guess.rows.flat()}};
}

std::int64_t windows_in_batch(const Shape& real, std::size_t wanted) {
  const std::int64_t fitting = std::max<std::int64_t>(1, kPairsPerBatch * real[0] / real.size());
  return std::min(real[0], wanted > 0 ? static_cast<std::int64_t>(wanted) : fitting);
}

constexpr std::size_t kHiddenWidth = 32;
constexpr std::size_t kEmbeddingWidth = 8;
constexpr std::size_t kEncoderWidth = 16;
/// How often an object is reached by some edge, at first.
constexpr double kFirstInterrupts = 0.05;
constexpr double kForbiddenLogit = -30;

/// A network for these inputs, which it standardises.
Network reading(const HostArray& inputs, std::size_t hidden, std::size_t outputs, Random& random) {
  std::vector<Moments> moments(inputs.rows.cols());
  for (std::size_t row = 0; row < inputs.rows.rows(); ++row) {
    for (std::size_t f = 0; f < moments.size(); ++f) moments[f].add(inputs.rows(row, f));
  }
  Network network{.layers = random_layers(std::array{moments.size(), hidden, outputs}, random)};
  for (const Moments& feature : moments) {
    network.centre.push_back(feature.mean());
    network.scale.push_back(feature.spread());
  }
  return network;
}

/// A network that reads embeddings as they are.
Network inner(std::size_t inputs, std::size_t outputs, Random& random) {
  return {.centre = std::vector(inputs, 0.0),
          .scale = std::vector(inputs, 1.0),
          .layers = random_layers(std::array{inputs, kEncoderWidth, outputs}, random)};
}

/// random_layers() starts a network's outputs near zero; three such in a row would pass on no signal.
Network amplified(Network network, double gain) {
  for (double& weight : network.layers.back().weight.flat()) weight *= gain;
  return network;
}

/// Where training starts: rare edges that lead anywhere, and each object left to the law that it showed by itself.
/// That law's logits are moved into its network's last bias.
Interactions first_interactions(const Model& model, const SceneWindows& windows, Random& random) {
  constexpr double kFullGain = 50;
  const SceneArrays<HostArray>& arrays = windows.training;
  const std::size_t transitions = model.modes.size() * model.modes.size();
  const auto senders = static_cast<double>(arrays.pair.shape[2]);
  Interactions start{
      .spread = windows.spread,
      .encoder = {.embed = amplified(reading(arrays.step, kEncoderWidth, kEmbeddingWidth, random), kFullGain),
                  .message = amplified(inner(2 * kEmbeddingWidth, kEmbeddingWidth, random), kFullGain / senders),
                  .update = amplified(inner(kEmbeddingWidth, kEmbeddingWidth, random), kFullGain),
                  .evidence = inner(2 * kEmbeddingWidth, 1, random)},
      .prior = reading(arrays.pair, kHiddenWidth, 2, random),
      .handover = reading(arrays.pair, kHiddenWidth, transitions, random),
      .left_alone = model.switching};
  std::ranges::fill(start.prior.layers.back().bias, std::log(kFirstInterrupts / senders));

  Switching& law = start.left_alone;
  if (law.network.layers.empty()) law.network = reading(arrays.point, kEncoderWidth, transitions, random);
  for (std::size_t i = 0; i < transitions; ++i) {
    law.network.layers.back().bias[i] += std::max(kForbiddenLogit, std::exchange(law.logits.flat()[i], 0));
  }
  return start;
}

}  // namespace

/// -ELBO per row, up to a constant: KL(q(edges | rows) || p(edges)) - log p(rows | edges drawn from q).
Var Elbo::loss(Tape& tape, const Batch& batch, const Wiring& wiring, const Draw& draw) const {
  const Var real = as_rows(batch.real);
  const Var prior = prior_(tape, as_rows(batch.pair));
  const Var after_none = dense(tape, prior, after_none_);
  const Var after_edge = dense(tape, prior, after_edge_);
  const Var encoded = add(tape, after_none, evidence(tape, batch, wiring));
  const Var posterior = draw.edges == Edges::encoded ? encoded : as_rows(batch.guess);

  // The prior depends on the edge of the frame before, which is averaged over exactly.
  const Var q = multiply(tape, sigmoid(tape, posterior), real);
  const Var q_before = gather(tape, q, wiring.frame_before);
  Var divergence =
      add(tape, multiply(tape, edge_divergence(tape, q, posterior, after_none), affine(tape, q_before, -1, 1)),
          multiply(tape, edge_divergence(tape, q, posterior, after_edge), q_before));
  if (draw.edges == Edges::guessed) divergence = add(tape, divergence, edge_divergence(tape, q, posterior, encoded));
  const Var cost = sum(tape, add(tape, multiply(tape, divergence, real), affine(tape, q, kEdgeCost)));

  // A Gumbel-softmax over two types is the logistic function of their noisy log-odds.
  const Var drawn = multiply(tape, add(tape, posterior, draw.noise), draw.inverse_temperature);
  const Var total = add(tape, cost, affine(tape, log_likelihood(tape, batch, wiring, drawn), -1));
  return per_row(tape, total, batch.emission);
}

/// -log p(rows) per row, with each edge as likely as the prior says, which is how a forecast takes it. The ELBO would
/// be a poor check: it goes on rising as the encoder improves, long after the prior has begun to overfit.
Var Elbo::forecast_loss(Tape& tape, const Batch& batch, const Wiring& wiring) const {
  const Var prior = sigmoid(tape, prior_(tape, as_rows(batch.pair)));
  const Var after_none = dense(tape, prior, after_none_);
  const Var before = gather(tape, multiply(tape, after_none, as_rows(batch.real)), wiring.frame_before);
  const Var edge = add(tape, multiply(tape, after_none, affine(tape, before, -1, 1)),
                       multiply(tape, dense(tape, prior, after_edge_), before));
  return per_row(tape, affine(tape, log_likelihood(tape, batch, wiring, log_odds_of(tape, edge)), -1), batch.emission);
}

/// [pair, 1]: objects to pairs, pairs to objects, and objects to pairs again.
Var Elbo::evidence(Tape& tape, const Batch& batch, const Wiring& wiring) const {
  const Var real = as_rows(batch.real);
  const auto both_ends = [&](const Var& objects) {
    return reshape(gather(tape, objects, wiring.ends), {real.shape[0], 2 * objects.shape[1]});
  };
  const Var messages = message_(tape, both_ends(embed_(tape, as_rows(batch.step))));
  const Var heard = scatter_add(tape, multiply(tape, messages, real), wiring.receiver);
  return evidence_(tape, both_ends(update_(tape, heard)));
}

/// Given the edges, each object is a chain of its own. EdgeNetworks::influence() gives the reason for the weights.
Var Elbo::log_likelihood(Tape& tape, const Batch& batch, const Wiring& wiring, const Var& edge_log_odds) const {
  const Var real = as_rows(batch.real);
  const std::int64_t chains = batch.emission.shape[0] * batch.emission.shape[1];
  const std::int64_t frames = batch.emission.shape[2];
  const std::int64_t modes = batch.emission.shape[3];
  const auto transitions = [&](const Perceptron& network, const Var& inputs) {
    const Var logits = network(tape, as_rows(inputs));
    const Var table = exp(tape, log_softmax(tape, reshape(logits, {logits.shape[0], modes, modes})));
    return reshape(table, logits.shape);
  };

  const Var edge = multiply(tape, sigmoid(tape, edge_log_odds), real);
  const Var log_no_edge = multiply(tape, affine(tape, softplus(tape, edge_log_odds), -1), real);
  const Var quiet = exp(tape, scatter_add(tape, log_no_edge, wiring.receiver));
  const Var stay = settings_.counts ? durations_.stay(tape) : affine(tape, durations_.stay(tape), 0);
  const Var hazard = reshape(dense(tape, affine(tape, stay, -1, 1), mean_of_counts_), {modes * modes});

  const Var by_itself = multiply(tape, multiply(tape, transitions(left_alone_, batch.point), hazard), quiet);
  const Var handed = scatter_add(tape, multiply(tape, transitions(handover_, batch.pair), edge), wiring.receiver);
  const Var weights = log(tape, affine(tape, add(tape, by_itself, handed), 1, kLeastTransition));
  return forward_backward(tape, {.emission = reshape(batch.emission, {chains, frames, modes}),
                                 .transition = log_softmax(tape, reshape(weights, {chains, frames, modes, modes})),
                                 .stay = stay,
                                 .initial = initial_,
                                 .interrupt = reshape(affine(tape, quiet, -1, 1), {chains, frames})});
}

Objective Elbo::objective_with(Edges edges) const {
  const autodiff::Schedule cooling{.peak = 1 / kFirstTemperature,
                                   .end = 1 / kLastTemperature,
                                   .steps = static_cast<std::int64_t>(settings_.steps) / 2 + 1};
  const auto batch_loss = [this, edges, cooling](Tape& tape) {
    const autodiff::Choice choice = choose(tape, batch_, training_.real.tensor().shape[0], seed_);
    const Batch batch = training_.transformed([&](const Constant& all) { return take(tape, all.tensor(), choice); });
    const Shape pairs = as_rows(batch.real).shape;
    const Var noise = add(tape, gumbel(tape, pairs, seed_ + 1), affine(tape, gumbel(tape, pairs, seed_ + 2), -1));
    return loss(tape, batch, batch_wiring_, {edges, noise, scheduled(tape, cooling)});
  };
  const auto check_loss = [this](Tape& tape) {
    const Batch batch = check_.transformed([](const Constant& all) { return all.tensor(); });
    return forecast_loss(tape, batch, check_wiring_);
  };
  return {.batch_loss = batch_loss, .check_loss = check_loss, .held_out = held_out_};
}

Elbo::Wiring::Wiring(Device& device, std::int64_t windows, const Shape& pairs) {
  const auto objects = static_cast<std::int32_t>(pairs[1]);
  const auto frames = static_cast<std::int32_t>(pairs[3]);
  std::vector<std::int32_t> both;
  std::vector<std::int32_t> receivers;
  std::vector<std::int32_t> before;
  for (std::int32_t chain = 0; chain < windows * objects; ++chain) {
    const std::int32_t first = chain - chain % objects;
    for (std::int32_t other = first; other < first + objects; ++other) {
      for (std::int32_t t = 0; other != chain && t < frames; ++t) {
        both.insert(both.end(), {other * frames + t, chain * frames + t});
        receivers.push_back(chain * frames + t);
        before.push_back(static_cast<std::int32_t>(before.size()) - (t > 0 ? 1 : 0));
      }
    }
  }
  ends = {device, both, windows * objects * frames};
  receiver = {device, receivers, windows * objects * frames};
  frame_before = {device, before, std::ssize(before)};
}

Elbo::Elbo(Device& device, const Model& model, SceneWindows windows, const ElboSettings& settings, Random& random)
    : settings_(settings),
      start_(first_interactions(model, windows, random)),
      held_out_(windows.held_out),
      seed_(random.bits()),
      batch_(windows_in_batch(windows.training.real.shape, settings.batch)),
      training_(uploaded(device, std::move(windows.training), start_)),
      check_(uploaded(device, std::move(windows.check), start_)),
      batch_wiring_(device, batch_, training_.real.tensor().shape),
      check_wiring_(device, check_.real.tensor().shape[0], check_.real.tensor().shape),
      parameters_(device),
      embed_(parameters_, start_.encoder.embed.layers, {.decay = settings.decay}),
      message_(parameters_, start_.encoder.message.layers, {.decay = settings.decay}),
      update_(parameters_, start_.encoder.update.layers, {.decay = settings.decay}),
      evidence_(parameters_, start_.encoder.evidence.layers, {.decay = settings.decay}),
      prior_(parameters_, start_.prior.layers, {.decay = settings.decay}),
      handover_(parameters_, start_.handover.layers, {.decay = settings.decay}),
      left_alone_(parameters_, start_.left_alone.network.layers, {.decay = settings.decay}),
      durations_(parameters_, start_.left_alone.stay, {.decay = settings.decay}, settings.min_duration),
      after_none_(device, {2, 1}, std::vector{1.0F, 0.0F}),
      after_edge_(device, {2, 1}, std::vector{0.0F, 1.0F}) {
  const std::int64_t modes = std::ssize(model.modes);
  const auto counts = static_cast<std::int64_t>(start_.left_alone.stay.cols());
  // A window opens anywhere in a series, where the law of first modes says nothing.
  initial_ = {device, {modes}, std::vector(modes, -std::log(static_cast<float>(modes)))};
  mean_of_counts_ = {device, {counts, modes}, std::vector(counts * modes, 1 / static_cast<float>(counts))};
}

Interactions Elbo::interactions() const {
  Interactions trained = start_;
  trained.encoder.embed.layers = embed_.layers();
  trained.encoder.message.layers = message_.layers();
  trained.encoder.update.layers = update_.layers();
  trained.encoder.evidence.layers = evidence_.layers();
  trained.prior.layers = prior_.layers();
  trained.handover.layers = handover_.layers();
  trained.left_alone.network.layers = left_alone_.layers();
  if (settings_.counts) trained.left_alone.stay = durations_.stay();
  return trained;
}

}  // namespace amore::interacting
