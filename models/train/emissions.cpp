#include "models/train/emissions.hpp"

#include <algorithm>
#include <cmath>
#include <memory>

#include "autodiff/fused.hpp"
#include "models/inference/filter.hpp"

namespace amore {
namespace {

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
