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

HWY_BEFORE_NAMESPACE();
namespace amore::kernels::cpu::HWY_NAMESPACE {

class Expander {
 public:
  Expander(Carver& carver, const FeaturesCall& call)
      : call_(call),
        point_(carver.take<Column>(call.library.variables)),
        features_(carver.take<Column>(call.library.terms)),
        grad_point_(carver.take<Column>(call.library.variables)),
        grad_features_(carver.take<Column>(call.library.terms)) {}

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
  Column* point_;
  Column* features_;
  Column* grad_point_;
  Column* grad_features_;
};

/// log(1 + x) for x from 0 to 2^126, to a relative 2e-7, and `exponent` log(2) more. It takes no division.
HWY_INLINE Floats log_one_plus(Floats x, Floats exponent) {
  const hn::RebindToSigned<FloatTag> di;
  const Floats one = hn::Set(df, 1);
  // The power of two that takes 1 + x to within a factor of sqrt(2) of 1.
  const auto shift = hn::ShiftRight<23>(hn::Sub(hn::BitCast(di, hn::Add(x, one)), hn::Set(di, 0x3F3504F3)));
  const Floats scale = hn::BitCast(df, hn::Sub(hn::BitCast(di, one), hn::ShiftLeft<23>(shift)));
  const Floats rest = hn::MulAdd(x, scale, hn::Sub(scale, one));
  Floats sum = hn::Set(df, -0.100823724F);
  for (const float next : {0.161804997F, -0.172432259F, 0.199068833F, -0.249712284F, 0.333347149F, -0.500003234F, 1.0F})
    sum = hn::MulAdd(sum, rest, hn::Set(df, next));
  return hn::MulAdd(sum, rest,
                    hn::Mul(hn::Add(hn::ConvertTo(df, shift), exponent), hn::Set(df, std::numbers::ln2_v<float>)));
}

/// The same for any x >= 0, and NaN.
HWY_INLINE Column log_one_plus(const Column& column) {
  const auto log = [](Floats x) AMORE_INLINE_LAMBDA {
    const Floats finite = log_one_plus(hn::Min(x, hn::Set(df, 0x1p126F)), hn::Zero(df));
    return hn::IfThenElse(hn::Lt(x, hn::Set(df, INFINITY)), finite, x);
  };
  return each(log, column);
}

/// The sum of the logarithms of positive numbers, from one logarithm of the product of their mantissas.
class LogSum {
 public:
  HWY_INLINE LogSum() : mantissa_(1), exponent_(0) {}

  HWY_INLINE void add(const Column& numbers) {
    const hn::RebindToSigned<FloatTag> di;
#pragma GCC unroll 4
    for (int i = 0; i < kParts; ++i) {
      const auto bits = hn::BitCast(di, hn::Mul(mantissa_.part[i], numbers.part[i]));
      exponent_.part[i] =
          hn::Add(exponent_.part[i], hn::ConvertTo(df, hn::Sub(hn::ShiftRight<23>(bits), hn::Set(di, 127))));
      mantissa_.part[i] = hn::BitCast(df, hn::Or(hn::And(bits, hn::Set(di, 0x007FFFFF)), hn::Set(di, 0x3F800000)));
    }
  }

  HWY_INLINE Column sum() const {
    return each([](Floats x, Floats exponent) AMORE_INLINE_LAMBDA { return log_one_plus(x, exponent); }, mantissa_ - 1,
                exponent_);
  }

 private:
  Column mantissa_, exponent_;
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
        dt_(carver.take<Column>(1)),
        start_(carver.take<Column>(steps_.library.variables)),
        end_(carver.take<Column>(steps_.library.variables)),
        features_(carver.take<Column>(steps_.library.terms)),
        end_features_(carver.take<Column>(steps_.library.terms)),
        residual_(carver.take<Column>(equations_)),
        precision_(carver.take<Column>(steps_.states)),
        by_mode_(carver.take<Column>(steps_.modes)),
        gradient_(carver.take<Floats>(gradient_size(steps_))) {}

  void prepare() {
    normaliser_ = static_cast<float>(log_normaliser(steps_));
    for (int i = 0; i < 2 * equations_; ++i) {
      variance_parts_[i] =
          std::max(std::exp(steps_.log_variance[i]), i % 2 == 0 ? std::numeric_limits<float>::min() : 0);
    }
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
  /// Sets the features times dt, and each equation's residual. Masked steps become harmless ones, of length 1.
  HWY_NOINLINE void predict(const Tile& tile) const {
    const amore_library library = steps_.library;
    tile.load(steps_.dt, 1, dt_);
    tile.load(steps_.start, library.variables, start_);
    tile.load(steps_.end, library.variables, end_);
    for (int v = 0; v < library.variables; ++v) {
      start_[v] = if_positive(*dt_, start_[v], 0);
      end_[v] = if_positive(*dt_, end_[v], 0);
    }

    Column* const features = features_;
    expand(library, start_, features);
    const bool is_trapezoid = steps_.scheme == AMORE_SCHEME_TRAPEZOID;
    if (is_trapezoid) expand(library, end_, end_features_);
    const Column* const end_features = is_trapezoid ? end_features_ : features;
    const Column half_dt = dt() * 0.5F;
    for (int p = 0; p < library.terms; ++p) features[p] = (features[p] + end_features[p]) * half_dt;

    const int states = steps_.states;
    for (int m = 0; m < states; ++m) {
      in_tiles<3>(steps_.modes, [&](auto width, int first) AMORE_INLINE_LAMBDA {
        const float* coefficients = steps_.coefficients + std::int64_t{first * states + m} * library.terms;
        Column sums[width()];
        for (Column& sum : sums) sum = 0;
        for (int p = 0; p < library.terms; ++p) {
          for (int k = 0; k < width(); ++k)
            sums[k] = mul_add(coefficients[k * states * library.terms + p], features[p], sums[k]);
        }
        for (int k = 0; k < width(); ++k) residual_[(first + k) * states + m] = end_[m] - start_[m] - sums[k];
      });
    }
  }

  HWY_INLINE Column dt() const { return if_positive(*dt_, *dt_, 1); }

  HWY_INLINE Column variance(int equation, const Column& dt) const {
    return mul_add(variance_parts_[2 * equation + 1], dt, variance_parts_[2 * equation]);
  }

  void score(const Tile& tile) const {
    predict(tile);
    const float nu = steps_.degrees_of_freedom;
    const int states = steps_.states;
    const Column dt = this->dt();
    for (int k = 0; k < steps_.modes; ++k) {
      Column penalty = 0;
      LogSum determinant;
      for (int equation = k * states; equation < (k + 1) * states; ++equation) {
        const Column variance = this->variance(equation, dt);
        penalty = mul_add(residual_[equation] / variance, residual_[equation], penalty);
        determinant.add(variance);
      }
      if (nu > 0) penalty = log_one_plus(penalty * (1 / nu)) * (nu + static_cast<float>(states));
      by_mode_[k] = if_positive(*dt_, mul_add(-0.5F, penalty + determinant.sum(), normaliser_), 0);
    }
    tile.store(by_mode_, steps_.modes, call_.log_likelihood);
  }

  void add_gradient(const Tile& tile) const {
    predict(tile);
    const float nu = steps_.degrees_of_freedom;
    const int states = steps_.states, terms = steps_.library.terms;
    const Column *const features = features_, dt = this->dt(), counted = if_positive(tile.rows(), *dt_, 0);
    tile.load(call_.gradients->log_likelihood, steps_.modes, by_mode_);
    for (int k = 0; k < steps_.modes; ++k) {
      const Column* const residual = residual_ + k * states;
      Column distance = 0;
      for (int m = 0; m < states; ++m) {
        precision_[m] = Column(1) / variance(k * states + m, dt);
        distance = mul_add(residual[m] * precision_[m], residual[m], distance);
      }
      const Column weight = if_positive(counted, by_mode_[k], 0);
      const Column robust_weight = nu > 0 ? weight * (nu + static_cast<float>(states)) / (distance + nu) : weight;
      for (int m = 0; m < states; ++m) {
        const std::int64_t equation = k * states + m;
        const Column pull = robust_weight * residual[m] * precision_[m];
        Floats* const by_coefficient = gradient_ + equation * terms;
        for (int p = 0; p < terms && call_.gradients->coefficients != nullptr; ++p)
          add_products(pull, features[p], by_coefficient[p]);
        if (call_.gradients->log_variance == nullptr) continue;
        Floats* const by_variance = gradient_ + std::int64_t{equations_} * terms + 2 * equation;
        const Column grad_log = (pull * residual[m] - weight) * 0.5F;
        add_products(grad_log, precision_[m] * variance_parts_[2 * equation], by_variance[0]);
        add_products(grad_log, precision_[m] * (dt * variance_parts_[2 * equation + 1]), by_variance[1]);
      }
    }
  }

  const StepsCall& call_;
  const amore_steps& steps_;
  int equations_;
  double* slab_sums_;
  float normaliser_ = 0;
  float* variance_parts_;
  Column* dt_;  ///< as given
  Column* start_;
  Column* end_;
  Column* features_;
  Column* end_features_;
  Column* residual_;   ///< [equations]
  Column* precision_;  ///< [M], of the mode in hand
  Column* by_mode_;    ///< [K]: the log-densities, or their incoming gradients
  Floats* gradient_;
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
