#include "tests/kernels/parity/parity.hpp"

#include <algorithm>
#include <cmath>
#include <sstream>
#include <stdexcept>

#include "amore/kernels.hpp"

namespace amore::kernels::testing {
namespace {

constexpr Tolerance kExact{};
constexpr Tolerance kProbability{.absolute = 2e-5, .keeps_zeros = true};
constexpr Tolerance kLogState{.absolute = 1e-3, .relative = 1e-6};
constexpr Tolerance kFeature{.absolute = 1e-6, .relative = 2e-6};
constexpr Tolerance kFeatureGradient{.absolute = 2e-5, .relative = 2e-5};
constexpr Tolerance kStepDensity{.absolute = 1e-4, .relative = 1e-4, .keeps_zeros = true};
constexpr Tolerance kDouble{.absolute = 1e-10, .relative = 1e-9};
constexpr Tolerance kVariance{.relative = 1e-9};
constexpr Tolerance kRoundedDensity{.absolute = 1e-9, .relative = 2e-7, .keeps_zeros = true};

/// For a sum of so many terms of about 1, each rounded on its own.
Tolerance sum_tolerance(std::int64_t terms, double relative) {
  return {.absolute = 1e-5 * std::sqrt(static_cast<double>(terms)), .relative = relative};
}

/// The arrays of one call, in the device's memory.
class Arrays {
 public:
  explicit Arrays(const Device& device) : device_(device) {}
  Arrays(const Arrays&) = delete;
  ~Arrays() {
    for (const Array& array : arrays_) device_.release(array.memory);
  }

  template <class T>
  const T* input(const std::vector<T>& values) {
    return values.empty() ? nullptr
                          : static_cast<const T*>(add({.name = "an input"}, values.size() * sizeof(T), values.data()));
  }

  template <class T>
  T* output(const std::string& name, std::int64_t count, Tolerance tolerance) {
    const auto to_doubles = [](const char* bytes, std::size_t size) {
      const auto* values = reinterpret_cast<const T*>(bytes);
      const std::size_t count = size / sizeof(T);
      return std::vector<double>(values, values + count);
    };
    return static_cast<T*>(add({.name = name, .tolerance = tolerance, .to_doubles = to_doubles}, count * sizeof(T)));
  }

  template <class Query, class... Arguments>
  amore_context context(Query query, Arguments... arguments) {
    amore_context context = device_.context;
    check(query(&context, arguments..., &context.workspace_bytes));
    context.workspace = static_cast<char*>(add({.name = "the workspace"}, context.workspace_bytes + 1)) + 1;
    return context;
  }

  Results results() const {
    Results results;
    for (const Array& array : arrays_) {
      std::vector<char> now(array.before.size());
      device_.copy(now.data(), array.memory, now.size());
      const std::size_t size = now.size() - 2 * kGuard;
      if (array.to_doubles != nullptr) {
        results.push_back({array.name, array.to_doubles(now.data() + kGuard, size), array.tolerance});
      }
      if (!array.is_input) std::memset(now.data() + kGuard, kPoison, size);
      if (std::memcmp(now.data(), array.before.data(), now.size()) != 0) {
        throw std::runtime_error("a stray write at " + array.name);
      }
    }
    return results;
  }

 private:
  static constexpr std::size_t kGuard = 264;  // not a multiple of a vector's size
  static constexpr char kPoison = '\xff';     // NaN as a float or a double

  struct Array {
    std::string name;
    Tolerance tolerance;
    std::vector<double> (*to_doubles)(const char*, std::size_t) = nullptr;
    bool is_input = false;
    std::vector<char> before;
    void* memory = nullptr;
  };

  void* add(Array array, std::size_t bytes, const void* contents = nullptr) {
    array.before.resize(bytes + 2 * kGuard);
    std::memset(array.before.data(), kPoison, array.before.size());
    array.is_input = contents != nullptr;
    if (array.is_input) std::memcpy(array.before.data() + kGuard, contents, bytes);
    array.memory = device_.allocate(array.before.size());
    device_.copy(array.memory, array.before.data(), array.before.size());
    arrays_.push_back(std::move(array));
    return static_cast<char*>(arrays_.back().memory) + kGuard;
  }

  const Device& device_;
  std::vector<Array> arrays_;
};

amore_chain upload(Arrays& arrays, const ChainData& data) {
  amore_chain chain = data.chain();
  chain.log_emission = arrays.input(data.log_emission);
  chain.log_transition = arrays.input(data.log_transition);
  chain.stay = arrays.input(data.stay);
  chain.log_initial = arrays.input(data.log_initial);
  chain.lengths = arrays.input(data.lengths);
  chain.interrupt = arrays.input(data.interrupt);
  return chain;
}

double* log_likelihood_output(Arrays& arrays, const amore_chain& chain) {
  return arrays.output<double>("log_likelihood", chain.batch, sum_tolerance(chain.steps, 1e-7));
}

void smooth(Arrays& arrays, const amore_chain& chain, ChainCall call) {
  const std::int64_t rows = chain.batch * chain.steps;
  const std::int64_t sums = call == kSmoothBySequence ? chain.batch : 1;
  const Tolerance summed = sum_tolerance(rows, 1e-4);
  // The derivative for stay is the difference of two expected counts, each of which may be as large as `rows`.
  const Tolerance difference = {summed.absolute + 1e-6 * static_cast<double>(rows), summed.relative};
  const bool per_step = chain.transition_per_step != 0;
  const amore_smoothed all = {
      .log_likelihood = log_likelihood_output(arrays, chain),
      .posterior = arrays.output<float>("posterior", rows * chain.modes, kProbability),
      .grad_transition = arrays.output<float>("grad_transition", (per_step ? rows : sums) * chain.modes * chain.modes,
                                              per_step ? kProbability : Tolerance{summed.absolute, 1e-4, true}),
      .grad_stay = arrays.output<float>("grad_stay", sums * chain.modes * chain.counts, difference),
      .grad_initial = arrays.output<float>("grad_initial", sums * chain.modes, sum_tolerance(chain.batch, 1e-5)),
      .grad_interrupt =
          chain.interrupt != nullptr ? arrays.output<float>("grad_interrupt", rows, {5e-5, 1e-4}) : nullptr};
  const std::vector<amore_smoothed> alone = {
      {.log_likelihood = all.log_likelihood},   {.posterior = all.posterior},
      {.grad_transition = all.grad_transition}, {.grad_stay = all.grad_stay},
      {.grad_initial = all.grad_initial},       {.grad_interrupt = all.grad_interrupt}};
  const amore_context context = arrays.context(amore_forward_backward_workspace, &chain);
  for (const amore_smoothed& out : call == kSmoothEachAlone ? alone : std::vector{all}) {
    check((call == kSmoothBySequence ? amore_forward_backward_each : amore_forward_backward)(&context, &chain, &out));
  }
}

void filter(Arrays& arrays, const amore_chain& chain, const amore_chain* following, bool with_state = true) {
  const std::int64_t cells = chain.batch * chain.steps * chain.modes;
  const amore_filtered out = {
      .log_likelihood = log_likelihood_output(arrays, chain),
      .predicted = arrays.output<float>("predicted", cells, kProbability),
      .filtered = arrays.output<float>("filtered", cells, kProbability),
      .log_state = with_state ? arrays.output<double>("log_state", chain.batch * chain.modes * chain.counts, kLogState)
                              : nullptr};
  const amore_context context = arrays.context(amore_filter_workspace, &chain);
  check(amore_filter(&context, &chain, nullptr, &out));
  if (following != nullptr) check(amore_filter(&context, following, out.log_state, &out));
}

/// The same steps again, with the first one's transition filled in since a resumed filter reads it.
ChainData continuation(ChainData data) {
  const int square = data.shape.modes * data.shape.modes;
  for (std::int64_t row = 0; row < data.shape.batch * data.shape.steps; row += data.shape.steps) {
    if (data.shape.per_step) std::fill_n(&data.log_transition[row * square], square, -1.0F);
    if (data.shape.interrupts) data.interrupt[row] = 0.25;
  }
  return data;
}

amore_innovation_call upload(Arrays& arrays, const InnovationsData& data) {
  amore_innovation_call call = data.call();
  call.system.node = arrays.input(data.nodes);
  call.system.summand = arrays.input(data.summands);
  call.system.coefficients = arrays.input(data.coefficients);
  call.system.substeps = arrays.input(data.substeps);
  call.system.between = arrays.input(data.between);
  call.system.process_variance = arrays.input(data.process_variance);
  call.system.measurement_variance = arrays.input(data.measurement_variance);
  call.system.start_variance = arrays.input(data.start_variance);
  call.system.leaving = arrays.input(data.leaving);
  call.time = arrays.input(data.time);
  call.values = arrays.input(data.values);
  call.input_slopes = arrays.input(data.input_slopes);
  call.noise_gain = arrays.input(data.noise_gain);
  call.window = arrays.input(data.windows);
  call.guess = arrays.input(data.guess);
  call.trajectory = arrays.input(data.trajectory);
  call.outlier_variance = arrays.input(data.outlier_variance);
  call.weight = arrays.input(data.weight);
  return call;
}

amore_innovations_out every_output(Arrays& arrays, const amore_innovation_call& call) {
  const std::int64_t states = call.system.states, modes = call.system.modes, free = call.free_summands;
  const bool smooths = modes == 1 && call.rows_are_states == 0;
  return {.log_likelihood = arrays.output<double>("log_likelihood", call.windows, kDouble),
          .log_density = arrays.output<float>("log_density", call.places * modes, kRoundedDensity),
          .innovation = arrays.output<double>("innovation", call.places * modes * states, kDouble),
          .variance = arrays.output<double>("variance", call.places * modes * states, kVariance),
          .filtered = arrays.output<double>("filtered", call.places * states, kDouble),
          .smoothed = smooths ? arrays.output<double>("smoothed", call.places * states, kDouble) : nullptr,
          .belief = arrays.output<double>("belief", call.windows * modes * AMORE_BELIEF_SIZE(states), kDouble),
          .gradient = arrays.output<double>("gradient", modes * free, kDouble),
          .grad_process_variance = arrays.output<double>("grad_process_variance", modes * states, kDouble),
          .gauss_newton = modes == 1 ? arrays.output<double>("gauss_newton", free * free, kDouble) : nullptr};
}

std::vector<amore_innovations_out> each_alone(const amore_innovations_out& all) {
  return {{.log_likelihood = all.log_likelihood},
          {.log_density = all.log_density},
          {.innovation = all.innovation},
          {.variance = all.variance},
          {.filtered = all.filtered},
          {.smoothed = all.smoothed},
          {.belief = all.belief},
          {.gradient = all.gradient},
          {.grad_process_variance = all.grad_process_variance},
          {.gauss_newton = all.gauss_newton}};
}

bool agrees(double actual, double wanted, const Tolerance& tolerance) {
  if (std::isnan(wanted)) return std::isnan(actual);
  if (std::isinf(wanted) || (wanted == 0 && tolerance.keeps_zeros)) return actual == wanted;
  return std::abs(actual - wanted) <= tolerance.absolute + tolerance.relative * std::abs(wanted);
}

/// A gradient summed over rows is as exact as its largest terms, which the largest element stands for.
void scale_tolerance(Output& output) {
  for (const double value : output.values) {
    output.tolerance.absolute = std::max(output.tolerance.absolute, 2e-5 * std::abs(value));
  }
}

}  // namespace

Results run(const Device& device, ChainCall call, const ChainCase& description) {
  const ChainData data(description);
  Arrays arrays(device);
  const amore_chain chain = upload(arrays, data);
  if (call == kSmooth || call == kSmoothEachAlone || call == kSmoothBySequence) {
    smooth(arrays, chain, call);
  } else if (call == kFilter || call == kFilterWithoutState) {
    filter(arrays, chain, nullptr, call == kFilter);
  } else if (call == kFilterResumed) {
    const amore_chain following = upload(arrays, continuation(data));
    filter(arrays, chain, &following);
  } else {
    auto* modes = arrays.output<std::int32_t>("modes", chain.batch * chain.steps, kExact);
    double* log_probability = log_likelihood_output(arrays, chain);
    const amore_context context = arrays.context(amore_viterbi_workspace, &chain);
    check(amore_viterbi(&context, &chain, modes, log_probability));
  }
  return arrays.results();
}

Results run(const Device& device, StepsCall call, const StepsCase& description) {
  const StepsData data(description);
  Arrays arrays(device);
  amore_steps steps = data.steps();
  steps.library.term = arrays.input(data.terms);
  const amore_library& library = steps.library;

  if (call == kFeatures) {
    const float* points = arrays.input(data.points);
    auto* features = arrays.output<float>("features", steps.count * library.terms, kFeature);
    auto* grad_points = arrays.output<float>("grad_points", steps.count * library.variables, kFeatureGradient);
    const amore_context context = arrays.context(amore_features_workspace, &library, steps.count);
    check(amore_features(&context, &library, steps.count, points, features));
    check(amore_features_backward(&context, &library, steps.count, points, arrays.input(data.grad_features),
                                  grad_points));
    return arrays.results();
  }

  steps.start = arrays.input(data.start);
  steps.end = arrays.input(data.end);
  steps.dt = arrays.input(data.dt);
  steps.coefficients = arrays.input(data.coefficients);
  steps.log_variance = arrays.input(data.log_variance);
  auto* log_likelihood = arrays.output<float>("log_likelihood", steps.count * steps.modes, kStepDensity);
  auto* grad_coefficients = arrays.output<float>("grad_coefficients", std::ssize(data.coefficients), kExact);
  auto* grad_log_variance = arrays.output<float>("grad_log_variance", std::ssize(data.log_variance), kExact);
  const amore_context context = arrays.context(amore_step_likelihood_workspace, &steps);
  check(amore_step_likelihood(&context, &steps, log_likelihood));
  check(amore_step_likelihood_backward(&context, &steps, arrays.input(data.grad_log_likelihood), grad_coefficients,
                                       grad_log_variance));
  Results results = arrays.results();
  scale_tolerance(results[1]);
  scale_tolerance(results[2]);
  return results;
}

Results run(const Device& device, InnovationsCall call, const InnovationsCase& description) {
  return run(device, call, InnovationsData(description));
}

Results run(const Device& device, InnovationsCall call, const InnovationsData& data) {
  Arrays arrays(device);
  amore_innovation_call placed = upload(arrays, data);
  const amore_innovations_out all = every_output(arrays, placed);
  const auto compute = [&](const amore_innovations_out& out) {
    const amore_context context = arrays.context(amore_innovations_workspace, &placed, &out);
    check(amore_innovations(&context, &placed, &out));
  };
  for (const amore_innovations_out& out : call == kInnovationsEachAlone ? each_alone(all) : std::vector{all}) {
    compute(out);
  }
  if (call == kInnovationsInPlace) {
    placed.resume = all.belief;
    placed.trajectory = all.smoothed;
    compute(all);
  }
  return arrays.results();
}

std::string differences(const Results& actual, const Results& wanted) {
  if (actual.size() != wanted.size() || wanted.empty()) return "the outputs are not the same ones";
  std::ostringstream text;
  text.precision(9);
  for (std::size_t o = 0; o < wanted.size(); ++o) {
    std::size_t wrong = 0;
    for (std::size_t i = 0; i < wanted[o].values.size(); ++i) {
      const double value = actual[o].values.at(i);
      if (agrees(value, wanted[o].values[i], wanted[o].tolerance) || wrong++ > 0) continue;
      text << wanted[o].name << "[" << i << "] is " << value << ", not " << wanted[o].values[i];
    }
    if (wrong > 0) text << " (" << wrong << " of " << wanted[o].values.size() << " are wrong)\n";
  }
  return text.str();
}

bool same_bits(const Results& a, const Results& b) {
  return std::ranges::equal(a, b, [](const Output& x, const Output& y) {
    return x.values.size() == y.values.size() &&
           (x.values.empty() || std::memcmp(x.values.data(), y.values.data(), x.values.size() * sizeof(double)) == 0);
  });
}

}  // namespace amore::kernels::testing
