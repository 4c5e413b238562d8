// Feature expansion and the step likelihood, a tile of rows at a time. A tile's features and residuals stay in the
// first-level cache, and the backward pass computes them again sooner than store them.
#include "kernels/cpu/steps.hpp"

#include <limits>
#include <numbers>

#include "kernels/cpu/cpu.hpp"
#include "kernels/cpu/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/cpu/steps.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/cpu/features-inl.hpp"
#include "kernels/cpu/lanes-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace amore::kernels::cpu::HWY_NAMESPACE {

class Expander {
 public:
  Expander(Carver& carver, const FeaturesCall& call)
      : call_(call),
        point_(carver.take<Floats>(call.library.variables)),
        features_(carver.take<Floats>(call.library.terms)),
        grad_point_(carver.take<Floats>(call.library.variables)),
        grad_features_(carver.take<Floats>(call.library.terms)) {}

  void prepare() {}

  void operator()(std::int64_t slab) const {
    const amore_library& library = call_.library;
    const Slabs slabs(call_.count);
    for (std::int64_t row = slabs.begin(slab); row < slabs.end(slab); row += kTileRows) {
      const Tile tile(row, slabs.end(slab));
      tile.load(call_.points, library.variables, point_);
      expand(library, point_, features_);
      if (call_.grad_points == nullptr) {
        tile.store(features_, library.terms, call_.features);
        continue;
      }
      tile.load(call_.grad_features, library.terms, grad_features_);
      expand_backward(library, point_, features_, grad_features_, grad_point_);
      tile.store(grad_point_, library.variables, call_.grad_points);
    }
  }

 private:
  const FeaturesCall& call_;
  Floats* point_;
  Floats* features_;
  Floats* grad_point_;
  Floats* grad_features_;
};

/// An equation is one state under one mode. Gradients lie as [equations, P] for the coefficients, then [equations, 2].
class Scorer {
 public:
  static std::int64_t gradient_size(const amore_steps& steps) {
    return std::int64_t{steps.modes} * steps.states * (steps.library.terms + 2);
  }

  /// `slab_sums` has room for a gradient from each slab.
  Scorer(Carver& carver, const StepsCall& call, double* slab_sums)
      : call_(call),
        steps_(call.steps),
        equations_(steps_.modes * steps_.states),
        slab_sums_(slab_sums),
        variance_parts_(carver.take<float>(2 * equations_)),
        start_(carver.take<Floats>(steps_.library.variables)),
        end_(carver.take<Floats>(steps_.library.variables)),
        features_(carver.take<Floats>(steps_.library.terms)),
        end_features_(carver.take<Floats>(steps_.library.terms)),
        change_(carver.take<Floats>(equations_)),
        residual_(carver.take<Floats>(steps_.states)),
        precision_(carver.take<Floats>(steps_.states)),
        gradient_(carver.take<Floats>(gradient_size(steps_))) {}

  void prepare() {
    normaliser_ = static_cast<float>(log_normaliser(steps_));
    for (int i = 0; i < 2 * equations_; ++i) variance_parts_[i] = std::exp(steps_.log_variance[i]);
  }

  void operator()(std::int64_t slab) {
    [[maybe_unused]] const FlushSubnormals flush;
    const Slabs slabs(steps_.count);
    const std::int64_t end = slabs.end(slab), size = gradient_size(steps_);
    if (call_.gradients == nullptr) {
      for (std::int64_t row = slabs.begin(slab); row < end; row += kTileRows) score(Tile(row, end));
      return;
    }
    double* sums = slab_sums_ + slab * size;
    std::fill_n(sums, size, 0.0);
    for (std::int64_t first = slabs.begin(slab); first < end; first += Slabs::kRowsUnit) {  // Floats sum only so many.
      for (std::int64_t i = 0; i < size; ++i) gradient_[i] = hn::Zero(df);
      const std::int64_t last = std::min(end, first + Slabs::kRowsUnit);
      for (std::int64_t row = first; row < last; row += kTileRows) add_gradient(Tile(row, last));
      for (std::int64_t i = 0; i < size; ++i) sums[i] += hn::GetLane(hn::SumOfLanes(df, gradient_[i]));
    }
  }

 private:
  using Mask = hn::Mask<FloatTag>;

  /// Sets dt, the features times dt, and each equation's predicted change. Returns the steps that are not masked;
  /// the others become harmless ones.
  HWY_INLINE Mask predict(const Tile& tile) {
    const amore_library library = steps_.library;
    tile.load(steps_.dt, 1, &dt_);
    const Mask observed = hn::Gt(dt_, hn::Zero(df));
    dt_ = hn::IfThenElse(observed, dt_, hn::Set(df, 1));
    tile.load(steps_.start, library.variables, start_);
    tile.load(steps_.end, library.variables, end_);
    for (int v = 0; v < library.variables; ++v) {
      start_[v] = hn::IfThenElseZero(observed, start_[v]);
      end_[v] = hn::IfThenElseZero(observed, end_[v]);
    }

    Floats* features = features_;
    expand(library, start_, features);
    if (steps_.scheme == AMORE_SCHEME_TRAPEZOID) {
      expand(library, end_, end_features_);
      const Floats half_dt = hn::Mul(dt_, hn::Set(df, 0.5F));
      for (int p = 0; p < library.terms; ++p) features[p] = hn::Mul(hn::Add(features[p], end_features_[p]), half_dt);
    } else {
      for (int p = 0; p < library.terms; ++p) features[p] = hn::Mul(features[p], dt_);
    }

    in_tiles<6>(equations_, [&](auto width, int first) HWY_ATTR {
      const float* coefficients = steps_.coefficients + std::int64_t{first} * library.terms;
      Floats sums[width()];
      for (Floats& sum : sums) sum = hn::Zero(df);
      for (int p = 0; p < library.terms; ++p) {
        for (int i = 0; i < width; ++i) {
          sums[i] = hn::MulAdd(hn::Set(df, coefficients[i * library.terms + p]), features[p], sums[i]);
        }
      }
      for (int i = 0; i < width; ++i) change_[first + i] = sums[i];
    });
    return observed;
  }

  HWY_INLINE Floats variance(int equation) const {
    const float constant = std::max(variance_parts_[2 * equation], std::numeric_limits<float>::min());
    return hn::MulAdd(hn::Set(df, variance_parts_[2 * equation + 1]), dt_, hn::Set(df, constant));
  }

  /// Sets the residuals and precisions of mode k, and returns the squared Mahalanobis distance.
  HWY_INLINE Floats distance(int k) const {
    Floats sum = hn::Zero(df);
    for (int m = 0; m < steps_.states; ++m) {
      const int equation = k * steps_.states + m;
      const Floats residual = residual_[m] = hn::Sub(hn::Sub(end_[m], start_[m]), change_[equation]);
      const Floats precision = precision_[m] = hn::Div(hn::Set(df, 1), variance(equation));
      sum = hn::MulAdd(hn::Mul(residual, precision), residual, sum);
    }
    return sum;
  }

  /// The sum of the logarithms of mode k's variances, from one logarithm of the product of their mantissas.
  HWY_INLINE Floats log_determinant(int k) const {
    const hn::RebindToSigned<FloatTag> di;
    auto exponent = hn::Zero(di);
    Floats mantissa = hn::Set(df, 1);
    for (int m = 0; m < steps_.states; ++m) {
      const auto bits = hn::BitCast(di, hn::Mul(mantissa, variance(k * steps_.states + m)));
      exponent = hn::Add(exponent, hn::Sub(hn::ShiftRight<23>(bits), hn::Set(di, 127)));
      mantissa = hn::BitCast(df, hn::Or(hn::And(bits, hn::Set(di, 0x007FFFFF)), hn::Set(di, 0x3F800000)));
    }
    return hn::MulAdd(hn::ConvertTo(df, exponent), hn::Set(df, std::numbers::ln2_v<float>), hn::Log(df, mantissa));
  }

  void score(const Tile& tile) {
    const Mask observed = predict(tile);
    const float nu = steps_.degrees_of_freedom;
    Floats density[AMORE_MAX_MODES];
    for (int k = 0; k < steps_.modes; ++k) {
      Floats penalty = distance(k);
      if (nu > 0) {
        const Floats tail = hn::Log1p(df, hn::Mul(penalty, hn::Set(df, 1 / nu)));
        // Highway's logarithm would turn infinity and NaN into numbers.
        penalty = hn::IfThenElse(hn::IsFinite(penalty), hn::Mul(tail, hn::Set(df, nu + steps_.states)), penalty);
      }
      penalty = hn::Add(penalty, log_determinant(k));
      density[k] = hn::IfThenElseZero(observed, hn::NegMulAdd(hn::Set(df, 0.5F), penalty, hn::Set(df, normaliser_)));
    }
    tile.store(density, steps_.modes, call_.log_likelihood);
  }

  void add_gradient(const Tile& tile) {
    const Mask counted = hn::And(predict(tile), tile.rows());
    const float nu = steps_.degrees_of_freedom;
    const int terms = steps_.library.terms;
    const Floats* features = features_;
    Floats* grad_variance = gradient_ + std::int64_t{equations_} * terms;
    Floats incoming[AMORE_MAX_MODES];
    tile.load(call_.gradients->log_likelihood, steps_.modes, incoming);
    for (int k = 0; k < steps_.modes; ++k) {
      const Floats weight = hn::IfThenElseZero(counted, incoming[k]);
      const Floats squared = distance(k);
      const Floats robust_weight =
          nu > 0 ? hn::Div(hn::Mul(weight, hn::Set(df, nu + steps_.states)), hn::Add(squared, hn::Set(df, nu)))
                 : weight;
      for (int m = 0; m < steps_.states; ++m) {
        const int equation = k * steps_.states + m;
        const Floats pull = hn::Mul(hn::Mul(robust_weight, residual_[m]), precision_[m]);
        Floats* grad_coefficients = gradient_ + std::int64_t{equation} * terms;
        for (int p = 0; p < terms; ++p) grad_coefficients[p] = hn::MulAdd(pull, features[p], grad_coefficients[p]);

        const Floats grad_log = hn::Mul(hn::MulSub(pull, residual_[m], weight), hn::Set(df, 0.5F));
        for (int part = 0; part < 2; ++part) {
          const Floats amount = hn::Set(df, variance_parts_[2 * equation + part]);
          const Floats share = hn::Mul(part == 0 ? amount : hn::Mul(amount, dt_), precision_[m]);
          grad_variance[2 * equation + part] = hn::MulAdd(grad_log, share, grad_variance[2 * equation + part]);
        }
      }
    }
  }

  const StepsCall& call_;
  const amore_steps& steps_;
  int equations_;
  double* slab_sums_;
  float normaliser_ = 0;
  float* variance_parts_;
  Floats* start_;
  Floats* end_;
  Floats* features_;
  Floats* end_features_;
  Floats* change_;
  Floats* residual_;
  Floats* precision_;
  Floats* gradient_;
  Floats dt_;
};

void features_on_target(Carver& carver, const amore_context& context, const FeaturesCall& call) {
  const Slabs slabs(call.count);
  const ThreadPool pool(carver, context, slabs.count, measure<Expander>(call));
  if (call.features != nullptr || call.grad_points != nullptr) pool.run<Expander>(slabs.count, call);
}

void steps_on_target(Carver& carver, const amore_context& context, const StepsCall& call) {
  const Slabs slabs(call.steps.count);
  const std::int64_t size = Scorer::gradient_size(call.steps);
  auto* const slab_sums = carver.take<double>(slabs.count * size);
  const ThreadPool pool(carver, context, slabs.count, measure<Scorer>(call, slab_sums));
  if (call.log_likelihood != nullptr || call.gradients != nullptr) pool.run<Scorer>(slabs.count, call, slab_sums);
  if (call.gradients == nullptr) return;

  const auto write = [&](std::int64_t begin, std::int64_t end, float* gradient) {
    for (std::int64_t i = begin; i < end && gradient != nullptr; ++i) {
      double sum = 0;
      for (std::int64_t slab = 0; slab < slabs.count; ++slab) sum += slab_sums[slab * size + i];
      gradient[i - begin] = static_cast<float>(sum);
    }
  };
  const std::int64_t coefficients = size - 2 * call.steps.modes * call.steps.states;
  write(0, coefficients, call.gradients->coefficients);
  write(coefficients, size, call.gradients->log_variance);
}

}  // namespace amore::kernels::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace amore::kernels {
namespace cpu {

HWY_EXPORT(features_on_target);
HWY_EXPORT(steps_on_target);

/// Both return the size of the workspace.
std::size_t dispatch(const amore_context& context, Carver carver, const FeaturesCall& call) {
  HWY_DYNAMIC_DISPATCH(features_on_target)(carver, context, call);
  return carver.bytes();
}

std::size_t dispatch(const amore_context& context, Carver carver, const StepsCall& call) {
  HWY_DYNAMIC_DISPATCH(steps_on_target)(carver, context, call);
  return carver.bytes();
}

}  // namespace cpu

std::size_t Cpu::features_workspace(const amore_context& context, const amore_library& library,
                                    std::int64_t count) const {
  return dispatch(context, Carver(), cpu::FeaturesCall{library, count});
}

amore_status Cpu::features(const amore_context& context, const amore_library& library, std::int64_t count,
                           const float* points, float* features) const {
  dispatch(context, Carver(context.workspace), cpu::FeaturesCall{library, count, points, features});
  return AMORE_OK;
}

amore_status Cpu::features_backward(const amore_context& context, const amore_library& library, std::int64_t count,
                                    const float* points, const float* grad_features, float* grad_points) const {
  dispatch(context, Carver(context.workspace),
           cpu::FeaturesCall{library, count, points, nullptr, grad_features, grad_points});
  return AMORE_OK;
}

std::size_t Cpu::step_likelihood_workspace(const amore_context& context, const amore_steps& steps) const {
  return dispatch(context, Carver(), cpu::StepsCall{steps});
}

amore_status Cpu::step_likelihood(const amore_context& context, const amore_steps& steps, float* log_likelihood) const {
  dispatch(context, Carver(context.workspace), cpu::StepsCall{steps, log_likelihood});
  return AMORE_OK;
}

amore_status Cpu::step_likelihood_backward(const amore_context& context, const amore_steps& steps,
                                           const StepGradients& gradients) const {
  dispatch(context, Carver(context.workspace), cpu::StepsCall{steps, nullptr, &gradients});
  return AMORE_OK;
}

}  // namespace amore::kernels
#endif
