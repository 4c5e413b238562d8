#include "models/train/equations.hpp"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <utility>

namespace amore {
namespace {

/// Of a step's typical change: about what single precision resolves.
constexpr double kLeastNoise = 1e-6;
/// How much faster than a component a log variance moves. It has further to go, and its errors cost less.
constexpr double kNoiseUnit = 3;
/// Of a random start's components.
constexpr double kRandomSpread = 0.3;
/// Of the Gram matrix's diagonal. It bounds the basis where terms depend on one another.
constexpr double kRidge = 1e-9;

/// The inverse Gram matrix of the `free` terms, and 0 elsewhere. One average step joins the mode's own, which may be
/// few.
Eigen::MatrixXd inverse_gram(const StepMoments& own, const StepMoments& all, const std::vector<Eigen::Index>& free) {
  const auto size = static_cast<Eigen::Index>(all.gram.rows());
  const auto of = [&](const StepMoments& steps) { return Eigen::MatrixXd::Map(steps.gram.flat().data(), size, size); };
  Eigen::MatrixXd gram = ((own.steps * of(own) + of(all)) / (own.steps + 1))(free, free);
  gram.diagonal() *= 1 + kRidge;
  Eigen::MatrixXd inverse = Eigen::MatrixXd::Zero(size, size);
  inverse(free, free) = Eigen::MatrixXd(gram.llt().solve(Eigen::MatrixXd::Identity(gram.rows(), gram.rows())));
  return inverse;
}

/// Those of the `terms` that are no combination of earlier ones. Nothing would hold the others' coefficients in check.
std::vector<Eigen::Index> independent(std::vector<Eigen::Index> terms, const StepMoments& steps) {
  const auto size = static_cast<Eigen::Index>(steps.gram.rows());
  Eigen::MatrixXd rest = Eigen::MatrixXd::Map(steps.gram.flat().data(), size, size);
  std::erase_if(terms, [&](Eigen::Index p) {
    if (rest(p, p) <= kRidge * steps.gram(p, p)) return true;
    rest -= (rest.col(p) * rest.row(p) / rest(p, p)).eval();
    return false;
  });
  return terms;
}

/// One direction of the basis, and how far the equation reaches along it.
struct Component {
  Eigen::Index term = 0;      ///< No later component holds it.
  Eigen::VectorXd direction;  ///< [term]; its prediction has a mean square of 1.
  double size = 0;
};

/// Gram-Schmidt by backward elimination: each component is what is lost with the term that the others make up for best.
/// Among nearly collinear terms that is mostly chance, so of those that lose less than `cap` the most complex goes.
std::vector<Component> orthonormalise(const Library& library, double cap, Eigen::VectorXd coefficients,
                                      Eigen::MatrixXd inverse, std::vector<Eigen::Index> free) {
  std::vector<Component> components;
  std::ranges::reverse(free);  // On a tie, the higher degree goes first.
  while (!free.empty()) {
    const auto size = [&](Eigen::Index p) { return coefficients(p) / std::sqrt(inverse(p, p)); };
    const Eigen::Index p = std::ranges::min(free, {}, [&](Eigen::Index term) {
      const double loss = std::abs(size(term));
      return std::pair(loss < cap ? -library.terms()[term].complexity : 1, loss);
    });
    const Component& next = components.emplace_back(Component{p, inverse.col(p) / std::sqrt(inverse(p, p)), size(p)});
    coefficients -= next.size * next.direction;
    inverse -= next.direction * next.direction.transpose();
    inverse.row(p).setZero();
    std::erase(free, p);
  }
  return components;
}

}  // namespace

TrainedEquations::TrainedEquations(autodiff::Parameters& parameters, const TrainStart& start, const Dataset& data,
                                   const TrainUnits& units, const TrainPlan& plan, Random random)
    : origin_(start.model), drawn_(start.modes.empty()) {
  const std::size_t modes = origin_.modes.size(), states = origin_.states, terms = origin_.library.size();
  const std::vector<StepMoments> moments = step_moments(origin_, start.modes, data, units);
  const auto unit = static_cast<float>(plan.coefficient_rate / plan.rate);
  start_.resize(modes * states * terms);
  std::vector<float> basis(start_.size() * terms);
  std::vector<autodiff::Treatment> treatments(start_.size(), {.unit = 0});
  for (std::size_t i = 0; i < modes * states; ++i) {
    const std::size_t k = i / states, m = i % states;
    double& measurement = origin_.measurement_variance[m];
    double& process = origin_.modes[k].process_variance[m];
    measurement = std::max(measurement, std::pow(kLeastNoise * units.change[m], 2) / 2);
    process = std::max(process, 0.01 * measurement / units.time);  // Its logarithm must have a gradient.
    const double noise = std::sqrt(2 * measurement + process * units.time) / units.change[m];

    const auto origin = origin_.modes[k].coefficients.row(m);
    Eigen::VectorXd scaled = Eigen::VectorXd::Zero(static_cast<Eigen::Index>(terms + states));
    std::vector<Eigen::Index> free;
    for (std::size_t p = 0; p < terms; ++p) {
      const bool frozen = !start.frozen.empty() && start.frozen[k](m, p) != 0;
      if (!frozen && (origin[p] != 0 || plan.new_terms))
        scaled(free.emplace_back(p)) = origin[p] / units.coefficient(m, p);
    }
    free = independent(std::move(free), moments.back());
    const double cap = plan.sparsity * std::max(std::sqrt(moments[k].gram(terms + m, terms + m)), noise);
    // Rows that are known to be in a mode set it apart, and a draw might send it the wrong way.
    const bool draw = drawn_ && std::ranges::find(data.known_modes, static_cast<int>(k)) == data.known_modes.end();
    bool small = !drawn_;  // A draw says nothing yet of which terms matter.
    for (const auto& [term, direction, size] :
         orthonormalise(origin_.library, cap, scaled, inverse_gram(moments[k], moments.back(), free), free)) {
      const std::size_t at = i * terms + term;
      treatments[at] = {.unit = unit, .decay = static_cast<float>(plan.decay.value_or(0))};
      for (const Eigen::Index p : free)
        basis[(i * terms + p) * terms + term] = static_cast<float>(noise * direction(p));
      if (draw) start_[at] = static_cast<float>(kRandomSpread * random.normal());
      if (small = small && std::abs(size) < cap; !small) continue;
      // At this weight a component stays at zero unless the likelihood would take it past twice the cap.
      treatments[at].l1 = static_cast<float>(moments[k].steps / moments.back().steps * 2 * cap / noise);
      start_[at] = static_cast<float>(size / noise);
      for (const Eigen::Index p : free) origin[p] -= size * direction(p) * units.coefficient(m, p);
      origin[term] = 0;
    }
  }

  const auto count = [](std::size_t size) { return static_cast<std::int64_t>(size); };
  basis_ = {parameters.device(), {count(modes), count(states), count(terms), count(terms)}, basis};
  components_ = parameters.add({count(modes), count(states), 1, count(terms)}, start_, treatments);
  log_noise_ = parameters.add({count(modes), count(states)}, std::vector(modes * states, 0.0F),
                              {.unit = static_cast<float>(kNoiseUnit * unit)});
  std::vector<std::int32_t> noise_of_mode(modes);
  if (!plan.tied_noise) std::iota(noise_of_mode.begin(), noise_of_mode.end(), 0);
  noise_of_mode_ = {parameters.device(), noise_of_mode, count(modes)};
}

autodiff::Var TrainedEquations::offset(autodiff::Tape& tape) const {
  return sum(tape, multiply(tape, basis_, components_), -1);
}

void TrainedEquations::write(const TrainUnits& units, Model& model) const {
  autodiff::Tape tape(*basis_.tensor().device);
  const std::vector<float> components = components_.values();
  const std::vector<float> offsets = offset(tape).download(), noise = log_noise(tape).download();
  const std::size_t terms = model.library.size();
  model.measurement_variance = origin_.measurement_variance;
  for (std::size_t i = 0; i < noise.size(); ++i) {
    const std::size_t k = i / model.states, m = i % model.states;
    Mode& mode = model.modes[k];
    mode.process_variance[m] = origin_.modes[k].process_variance[m] * std::exp(double{noise[i]});
    const auto own = std::span(components).subspan(i * terms, terms);
    if (!drawn_ && std::equal(own.begin(), own.end(), &start_[i * terms])) continue;
    for (std::size_t p = 0; p < terms; ++p) {
      const double trained = origin_.modes[k].coefficients(m, p) + offsets[i * terms + p] * units.coefficient(m, p);
      if (std::exchange(mode.coefficients(m, p), trained) == trained) continue;
      // Adam estimates neither.
      mode.standard_error(m, p) = mode.inclusion(m, p) = trained == 0 ? 0 : std::numeric_limits<double>::quiet_NaN();
    }
  }
}

}  // namespace amore
