#include "models/train/equations.hpp"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>
#include <limits>
#include <memory>
#include <numeric>
#include <utility>

#include "autodiff/fused.hpp"
#include "models/inference/filter.hpp"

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

using autodiff::Constant;
using autodiff::Var;

/// The step likelihood works in training's units, and sees each end of a step as these columns:
///   1. each state's change, which is 0 at the start. Subtracting in double keeps the digits of a small change;
///   2. the variables, of which the kernel expands the monomials;
///   3. the library's other terms, evaluated in double, since their arguments are in the data's units.
class StepEmissions {
 public:
  StepEmissions(autodiff::Device& device, const Model& model, const Dataset& data, const TrainUnits& units,
                const TrainWindows& windows) {
    const std::size_t states = model.states, variables = data.values.cols();
    std::vector<amore_term> terms;
    std::vector<std::size_t> others;
    for (const Term& term : model.library.terms()) {
      const bool monomial = term.kind <= Term::Kind::product;
      const auto column = static_cast<std::int32_t>(states + (monomial ? term.variable : variables + others.size()));
      if (!monomial) others.push_back(terms.size());
      terms.push_back({AMORE_TERM_VARIABLE, column, static_cast<std::int32_t>(term.parent)});
      if (term.kind == Term::Kind::one) terms.back() = {AMORE_TERM_ONE};
      if (term.kind == Term::Kind::product) terms.back().kind = AMORE_TERM_PRODUCT;
    }
    terms_ = {device, terms};

    std::vector<double> features(terms.size());
    const auto table = [&](std::size_t width, auto fill) {
      return windows.table(device, width, [&](std::size_t row, std::span<float> out) {
        if (units.holds(data, row)) fill(data.values.row(row - 1), row, out);
      });
    };
    start_ = table(states + variables + others.size(), [&](auto before, std::size_t /*row*/, auto out) {
      for (std::size_t v = 0; v < variables; ++v) out[states + v] = static_cast<float>(before[v] / units.magnitude[v]);
      if (others.empty()) return;
      model.library.evaluate(before, features);
      units.scale_terms(features);
      std::ranges::transform(others, &out[states + variables], [&](auto p) { return static_cast<float>(features[p]); });
    });
    end_ = table(states + variables + others.size(), [&](auto before, std::size_t row, auto out) {
      for (std::size_t m = 0; m < states; ++m)
        out[m] = static_cast<float>((data.values(row, m) - before[m]) / units.change[m]);
    });
    dt_ = table(1, [&](auto /*before*/, std::size_t row, auto out) {
      out[0] = static_cast<float>((data.time[row] - data.time[row - 1]) / units.time);
    });
    double log_volume = 0;
    for (const double change : units.change) log_volume += std::log(change);
    to_data_units_ =
        table(1, [&](auto /*before*/, std::size_t /*row*/, auto out) { out[0] = static_cast<float>(-log_volume); });

    std::vector<float> origin, log_variance, is_process;
    for (const Mode& mode : model.modes) {
      for (std::size_t m = 0; m < states; ++m) {
        for (std::size_t p = 0; p < terms.size(); ++p) {
          origin.push_back(static_cast<float>(mode.coefficients(m, p) / units.coefficient(m, p)));
        }
        for (const double variance : {2 * model.measurement_variance[m], mode.process_variance[m] * units.time}) {
          log_variance.push_back(static_cast<float>(std::log(variance / std::pow(units.change[m], 2))));
        }
        is_process.insert(is_process.end(), {0, 1});
      }
    }
    const autodiff::Shape shape{std::ssize(model.modes), std::ssize(units.change), 2};
    origin_ = {device, shape.with(-1, std::ssize(terms)), origin};
    log_variance_ = {device, shape, log_variance};
    is_process_ = {device, shape, is_process};
  }

  Var operator()(autodiff::Tape& tape, const autodiff::Choice& batch, const Var& offset, const Var& log_noise) const {
    const autodiff::Shape& shape = start_.tensor().shape;
    const autodiff::Steps steps{
        .library = {static_cast<std::int32_t>(shape[-1]), static_cast<std::int32_t>(terms_.size()), terms_.data()},
        .start = take(tape, start_.tensor(), batch),
        .end = take(tape, end_.tensor(), batch),
        .dt = autodiff::reshape(take(tape, dt_.tensor(), batch), {batch.count, shape[1]})};
    const Var rise = multiply(tape, is_process_, reshape(log_noise, offset.shape.with(-1, 1)));
    const Var scaled = step_log_likelihood(tape, steps, add(tape, offset, origin_), add(tape, rise, log_variance_));
    return add(tape, scaled, take(tape, to_data_units_.tensor(), batch));
  }

 private:
  autodiff::Buffer<amore_term> terms_;
  Constant start_, end_, dt_, to_data_units_;
  Constant origin_, log_variance_, is_process_;
};

/// The arrays of filter_call(), on the device.
class FilterEmissions {
 public:
  FilterEmissions(autodiff::Device& device, const Model& model, const Dataset& data, const TrainUnits& units,
                  const TrainWindows& windows) {
    std::vector<Summand> trained;
    std::vector<double> unit;
    for (std::size_t m = 0; m < model.states; ++m) {
      for (std::size_t p = 0; p < model.library.size(); ++p) trained.push_back({m, p});
    }
    const KernelSystem system(model, {}, trained);
    // Those of feedthrough follow, and have no unit, so they stay as they are.
    std::vector<std::int32_t> offset_of_summand;
    for (std::size_t i = 0; i < system.coefficients.size(); ++i) {
      const std::size_t k = i / system.summands.size(), c = i % system.summands.size();
      unit.push_back(c < trained.size() ? units.coefficient(trained[c].equation, trained[c].term) : 0);
      offset_of_summand.push_back(static_cast<std::int32_t>(k * trained.size() + c % trained.size()));
    }
    offset_of_summand_ = {device, offset_of_summand, std::ssize(model.modes) * std::ssize(trained)};

    Windows all(model, data, {});
    for (const Series& run : windows.runs) {  // One by one, which keeps their order.
      const Windows one(model, data, {&run, 1});
      all.list.push_back(one.list.front());
      all.guess.insert(all.guess.end(), one.guess.begin(), one.guess.end());
    }
    amore_innovation_call& call = filter_.call = filter_call(model, system, data, all);
    call.longest = static_cast<std::int64_t>(windows.length);
    filter_.coefficient_unit = unit.data();
    const auto upload = [&]<class T>(const T*& array, std::size_t count) {
      if (array == nullptr) return;
      array = reinterpret_cast<const T*>(arrays_.emplace_back(device, std::as_bytes(std::span(array, count))).data());
    };
    upload(filter_.coefficient_unit, unit.size());
    upload(call.system.node, system.nodes.size());
    upload(call.system.summand, system.summands.size());
    upload(call.system.coefficients, unit.size());
    upload(call.system.substeps, model.modes.size());
    upload(call.system.leaving, model.modes.size());
    upload(call.system.between, system.between.size());
    upload(call.system.process_variance, system.process_variance.size());
    upload(call.system.measurement_variance, model.states);
    upload(call.system.start_variance, model.states);
    upload(call.outlier_variance, model.states);
    upload(call.time, data.rows());
    upload(call.values, data.values.flat().size());
    upload(call.input_slopes, data.input_slopes.flat().size());
    upload(call.noise_gain, data.noise_gain.flat().size());
    upload(call.window, all.list.size());
    upload(call.guess, all.guess.size());
  }

  Var operator()(autodiff::Tape& tape, const autodiff::Choice& batch, const Var& offset, const Var& log_noise) const {
    const Var by_summand = gather(tape, reshape(offset, {offset.shape.size()}), offset_of_summand_);
    const autodiff::Shape shape{filter_.call.system.modes, filter_.call.system.summands};
    return innovations(tape, filter_, batch, reshape(by_summand, shape), exp(tape, log_noise));
  }

 private:
  std::vector<autodiff::Buffer<std::byte>> arrays_;
  autodiff::Innovations filter_;
  autodiff::RowIndex offset_of_summand_;
};

bool is_step_likelihood(const Model& model, const Dataset& data) {
  const bool full = std::ranges::none_of(data.observations().flat(), [](double cell) { return std::isnan(cell); });
  return model.integrator.scheme == Integrator::Scheme::euler && model.degrees_of_freedom == 0 && !model.filtered() &&
         !model.has_feedthrough() && data.noise_gain.empty() && full;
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

Emissions trained_emissions(autodiff::Device& device, const TrainedEquations& equations, const Dataset& data,
                            const TrainUnits& units, const TrainWindows& windows) {
  const auto through = [&equations](const auto& kernel) -> Emissions {
    return [&equations, kernel](autodiff::Tape& tape, const autodiff::Choice& batch) {
      const Var offset = equations.offset(tape);
      return (*kernel)(tape, batch, offset, equations.log_noise(tape));
    };
  };
  const Model& model = equations.origin();
  if (is_step_likelihood(model, data))
    return through(std::make_shared<StepEmissions>(device, model, data, units, windows));
  return through(std::make_shared<FilterEmissions>(device, model, data, units, windows));
}

}  // namespace amore
