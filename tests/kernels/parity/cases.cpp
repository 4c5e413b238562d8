#include "tests/kernels/parity/cases.hpp"

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <limits>

namespace amore::kernels::testing {

const std::vector<ChainCase>& chain_cases() {
  using enum Durations;
  using enum Transitions;
  using enum Emissions;
  // clang-format off
  static const std::vector<ChainCase> cases = {
      {.name = "small"},
      {.name = "no sequences", .batch = 0},
      {.name = "no steps", .steps = 0},
      {.name = "one step", .steps = 1},
      {.name = "two steps", .steps = 2, .any_count = true},
      {.name = "three steps", .steps = 3, .counts = 2, .per_step = false},
      {.name = "one mode", .modes = 1},
      {.name = "one mode and one count", .modes = 1, .counts = 1, .per_step = false},
      {.name = "unequal lengths", .batch = 19, .steps = 35, .ragged = true},
      {.name = "unequal lengths, one count", .batch = 19, .steps = 35, .counts = 1, .per_step = false, .ragged = true},
      {.name = "start at any count", .counts = 12, .any_count = true},
      {.name = "unnormalised rows", .transitions = kUnnormalised},
      {.name = "interrupts", .batch = 6, .counts = 11, .any_count = true, .ragged = true, .interrupts = true},
      {.name = "interrupts, one count", .counts = 1, .interrupts = true},
      {.name = "interrupts and limits", .counts = 10, .durations = kLimited, .per_step = false, .interrupts = true},
      {.name = "duration limits", .steps = 40, .counts = 10, .durations = kLimited, .transitions = kNoSelf},
      {.name = "zeros and ones in stay", .counts = 9, .durations = kGaps, .any_count = true},
      {.name = "left to right", .modes = 4, .counts = 1, .durations = kNone, .transitions = kLeftToRight, .per_step = false},
      {.name = "forbidden modes", .counts = 6, .durations = kLimited, .emissions = kForbidding},
      {.name = "impossible and undefined sequences", .batch = 5, .spoiled = true},
      {.name = "impossible and undefined, one count", .batch = 5, .counts = 1, .per_step = false, .spoiled = true},
      {.name = "large offset", .offset = -1e5},
      {.name = "gaps of 70", .emissions = kDefyChain, .gap = 70},
      {.name = "gaps of 1e10", .emissions = kDefyChain, .gap = 1e10},
      {.name = "gaps of 1e10, one count", .counts = 1, .durations = kNone, .transitions = kSticky, .gap = 1e10, .per_step = false},
      {.name = "sharp within limits", .steps = 40, .counts = 10, .durations = kLimited, .gap = 1e6},
      {.name = "best mode unreachable by 20", .steps = 40, .counts = 10, .durations = kLimited, .emissions = kDefyChain, .gap = 20},
      {.name = "best mode unreachable by 1e6", .steps = 40, .counts = 10, .durations = kLimited, .emissions = kDefyChain, .gap = 1e6},
      {.name = "unreachable, with interrupts", .batch = 6, .counts = 10, .durations = kGaps, .transitions = kNoSelf, .emissions = kDefyChain, .gap = 300, .any_count = true, .ragged = true, .interrupts = true},
      {.name = "unreachable, left to right", .modes = 4, .counts = 1, .durations = kNone, .transitions = kLeftToRight, .emissions = kDefyChain, .gap = 1e6, .per_step = false},
      {.name = "most modes", .batch = 2, .steps = 6, .modes = AMORE_MAX_MODES, .counts = 2},
      {.name = "most counts", .batch = 1, .steps = 12, .modes = 2, .counts = AMORE_MAX_COUNTS, .any_count = true},
      {.name = "hopper", .batch = 18, .steps = 150, .counts = 50, .durations = kLimited, .any_count = true},
      {.name = "hopper, sharp and beyond its limits", .batch = 9, .steps = 150, .counts = 50, .durations = kLimited, .emissions = kDefyChain, .gap = 1e10},
      {.name = "plain, eight modes", .batch = 33, .steps = 100, .modes = 8, .counts = 1, .durations = kNone, .per_step = false},
      {.name = "plain, eleven modes", .batch = 5, .steps = 300, .modes = 11, .counts = 1, .durations = kNone, .gap = 30, .per_step = false},
      {.name = "many short", .batch = 2500, .steps = 5, .modes = 2, .counts = 3, .ragged = true},
      {.name = "long", .batch = 1, .steps = 6000, .modes = 4, .counts = 12, .interrupts = true},
      {.name = "long and unequal", .batch = 7, .steps = 3000, .counts = 1, .transitions = kSticky, .gap = 1e10, .per_step = false, .ragged = true},
      {.name = "long and spoiled", .batch = 4, .steps = 2000, .modes = 2, .counts = 3, .spoiled = true},
      {.name = "long, slow to forget", .batch = 2, .steps = 5000, .counts = 1, .transitions = kSticky, .emissions = kFlat, .per_step = false},
      {.name = "long, never forgets", .batch = 1, .steps = 4000, .counts = 1, .transitions = kIdentity, .emissions = kFlat, .per_step = false},
      {.name = "long, never forgets, sharp", .batch = 2, .steps = 3000, .counts = 2, .transitions = kIdentity, .emissions = kDefyChain, .gap = 100, .per_step = false},
      {.name = "long and unreachable", .batch = 1, .steps = 4000, .counts = 10, .durations = kLimited, .emissions = kDefyChain, .gap = 1e3},
  };
  // clang-format on
  return cases;
}

const std::vector<StepsCase>& steps_cases() {
  constexpr amore_scheme kTrapezoid = AMORE_SCHEME_TRAPEZOID;
  static const std::vector<StepsCase> cases = {
      {.name = "Euler, Gaussian"},
      {.name = "no rows", .count = 0},
      {.name = "one row", .count = 1, .variables = 1, .states = 1, .modes = 1, .degree = 1},
      {.name = "trapezoid, Gaussian", .scheme = kTrapezoid},
      {.name = "Euler, Student", .degrees_of_freedom = 4},
      {.name = "nearly Gaussian Student", .degrees_of_freedom = 1e4},
      {.name = "masked", .functions = true, .scheme = kTrapezoid, .degrees_of_freedom = 4, .masked = true},
      {.name = "inputs and functions", .variables = 3, .functions = true, .scheme = kTrapezoid},
      {.name = "little noise", .scheme = kTrapezoid, .degrees_of_freedom = 4, .noise = 1e-3},
      {.name = "most modes", .count = 19, .modes = AMORE_MAX_MODES},
      {.name = "wide library", .count = 70, .variables = 6, .states = 6, .modes = 2, .degree = 3},
      {.name = "many rows", .count = 9001, .scheme = kTrapezoid, .degrees_of_freedom = 4, .masked = true},
  };
  return cases;
}

const std::vector<InnovationsCase>& innovations_cases() {
  using enum Trouble;
  // clang-format off
  static const std::vector<InnovationsCase> cases = {
      {.name = "small"},
      {.name = "no windows", .windows = 0},
      {.name = "one row", .longest = 1, .observes = true},
      {.name = "one window of two rows", .windows = 1, .longest = 2, .modes = 3},
      {.name = "one state", .states = 1, .degree = 3},
      {.name = "three states", .states = 3, .sparse = true},
      {.name = "four states", .longest = 6, .states = 4, .inputs = 1, .observes = true, .latent = 1, .sparse = true},
      {.name = "seven states", .longest = 5, .states = 7, .degree = 1, .observes = true, .empty = 0.3},
      {.name = "seven states in two modes", .longest = 5, .states = 7, .modes = 2, .degree = 1, .free_summands = 9},
      {.name = "seven states along a trajectory", .longest = 6, .states = 7, .inputs = 7, .degree = 0, .functions = true, .observes = true, .substeps = 3, .tangent_stride = 2, .free_summands = 13, .empty = 0.2, .extras = true, .guided = true, .backwards = true, .gate = 15, .trouble = kBlowUp},
      {.name = "seven states in eight modes", .longest = 5, .states = 7, .modes = 8, .degree = 1, .observes = true, .free_summands = 7, .empty = 0.2, .extras = true, .gate = 15, .degrees_of_freedom = 4, .shared_tail = true, .trouble = kBlindSensor},
      {.name = "seven states that are rows", .longest = 4, .states = 7, .modes = 8, .degree = 0, .functions = true, .observes = true, .substeps = 0, .free_summands = 0, .empty = 0.2, .rows_are_states = true},
      {.name = "variances whose product underflows", .longest = 3, .states = 7, .degree = -1, .process = 1e-50, .measurement = 1e-50, .rows_are_states = true, .degrees_of_freedom = 4},
      {.name = "more states than a word has bits", .windows = 1, .longest = 3, .states = 34, .degree = 0, .substeps = 0, .latent = 1, .empty = 0.2},
      {.name = "no terms", .degree = -1},
      {.name = "no free terms", .free_summands = 0},
      {.name = "some free terms", .observes = true, .free_summands = 5, .sparse = true},
      {.name = "unequal lengths", .windows = 37, .longest = 9, .empty = 0.2, .ragged = true, .extras = true},
      {.name = "many windows", .windows = 300, .longest = 3, .states = 1, .ragged = true},
      {.name = "a long window", .windows = 1, .longest = 400, .states = 1, .degree = 1},
      {.name = "Euler", .inputs = 3, .degree = 1, .substeps = 0, .extras = true},
      {.name = "Euler, backwards", .inputs = 3, .degree = 1, .substeps = 0, .backwards = true},
      {.name = "sub-steps", .inputs = 3, .degree = 1, .substeps = 3, .extras = true},
      {.name = "a coarser tangent", .inputs = 2, .substeps = 5, .tangent_stride = 2, .extras = true},
      {.name = "the implicit rule", .states = 3, .inputs = 2, .substeps = 3, .tangent_stride = 2, .implicit_modes = 1, .extras = true},
      {.name = "one implicit mode of three", .longest = 4, .modes = 3, .implicit_modes = 2, .rows_are_states = true},
      {.name = "smooth inputs without slopes", .inputs = 2, .substeps = 2},
      {.name = "backwards", .windows = 6, .inputs = 3, .degree = 1, .substeps = 2, .empty = 0.2, .ragged = true, .extras = true, .backwards = true},
      {.name = "every operation", .inputs = 1, .degree = 1, .functions = true},
      {.name = "every operation, observed", .inputs = 1, .modes = 2, .degree = 1, .functions = true, .observes = true, .sparse = true},
      {.name = "an output equation", .inputs = 1, .observes = true, .empty = 0.2, .extras = true},
      {.name = "latent states", .states = 3, .inputs = 1, .degree = 1, .latent = 2, .extras = true},
      {.name = "mostly empty", .longest = 20, .empty = 0.7},
      {.name = "a free run", .process = 0},
      {.name = "a sharp sensor", .measurement = 1e-12},
      {.name = "a trajectory", .windows = 6, .observes = true, .substeps = 2, .tangent_stride = 2, .empty = 0.2, .ragged = true, .guided = true},
      {.name = "a trajectory, backwards", .latent = 1, .guided = true, .backwards = true},
      {.name = "a gate", .windows = 9, .observes = true, .empty = 0.2, .extras = true, .gate = 12, .trouble = kOutliers},
      {.name = "outliers without a gate", .degree = 1, .trouble = kOutliers},
      {.name = "Student-t", .empty = 0.3, .degrees_of_freedom = 4},
      {.name = "Student-t with a gate", .windows = 6, .states = 3, .degree = 1, .empty = 0.3, .gate = 30, .degrees_of_freedom = 2.5, .trouble = kOutliers},
      {.name = "a shared tail", .windows = 6, .states = 3, .modes = 2, .degree = 1, .empty = 0.3, .gate = 50, .degrees_of_freedom = 8, .shared_tail = true, .trouble = kOutliers},
      {.name = "repeated times", .windows = 6, .inputs = 2, .empty = 0.2, .extras = true, .gate = 6, .trouble = kRepeatedTimes},
      {.name = "two modes", .modes = 2},
      {.name = "four modes, Euler among them", .windows = 11, .longest = 7, .inputs = 1, .modes = 4, .observes = true, .substeps = 0, .tangent_stride = 2, .empty = 0.3, .ragged = true, .sparse = true, .extras = true},
      {.name = "the most modes", .windows = 1, .longest = 3, .states = 1, .modes = AMORE_MAX_MODES, .degree = 1},
      {.name = "modes that are never left", .modes = 3, .process = 1e-4, .measurement = 1e-4, .leaving = 0},
      {.name = "modes that are always left", .modes = 2, .leaving = 1},
      {.name = "modes and a gate", .windows = 6, .modes = 3, .observes = true, .empty = 0.3, .backwards = true, .gate = 12, .trouble = kOutliers},
      {.name = "modes at repeated times", .windows = 6, .modes = 3, .observes = true, .empty = 0.3, .gate = 6, .trouble = kRepeatedTimes},
      {.name = "rows as states", .substeps = 2, .rows_are_states = true},
      {.name = "rows as states, modes", .windows = 9, .inputs = 1, .modes = 3, .observes = true, .empty = 0.4, .ragged = true, .extras = true, .rows_are_states = true},
      {.name = "rows as states, a shared tail", .windows = 6, .modes = 3, .degree = 1, .empty = 0.2, .rows_are_states = true, .degrees_of_freedom = 4, .shared_tail = true, .trouble = kOutliers},
      {.name = "rows as states, repeated times", .windows = 6, .modes = 2, .empty = 0.3, .rows_are_states = true, .gate = 6, .trouble = kRepeatedTimes},
      {.name = "a blow-up", .windows = 6, .empty = 0.3, .trouble = kBlowUp},
      {.name = "a blow-up, gated", .windows = 6, .latent = 1, .extras = true, .gate = 20, .trouble = kBlowUp},
      {.name = "a blow-up of one mode", .windows = 6, .modes = 2, .empty = 0.3, .trouble = kBlowUp},
      {.name = "a blow-up of one mode, Student-t", .windows = 6, .modes = 2, .degrees_of_freedom = 4, .shared_tail = true, .trouble = kBlowUp},
      {.name = "a blow-up of all modes", .windows = 6, .modes = 2, .empty = 0.4, .trouble = kAllBlowUp},
      {.name = "a blow-up, rows as states", .windows = 6, .modes = 2, .empty = 0.4, .rows_are_states = true, .trouble = kAllBlowUp},
      {.name = "a sensor that fails", .windows = 6, .observes = true, .empty = 0.3, .trouble = kBlindSensor},
      {.name = "a sensor that fails in one mode", .windows = 6, .modes = 2, .observes = true, .empty = 0.3, .trouble = kBlindSensor},
      {.name = "an absent term that is not finite", .windows = 6, .empty = 0.2, .trouble = kAbsentTerm},
  };
  // clang-format on
  return cases;
}

ChainCase random_chain_case(int seed) {
  Random random(seed);
  const auto coin = [&] { return random.below(2) == 0; };
  const bool is_long = random.below(8) == 0;
  return {.name = "random " + std::to_string(seed),
          .batch = static_cast<std::int64_t>(1 + random.below(is_long ? 2 : 6)),
          .steps = static_cast<std::int64_t>(1 + random.below(is_long ? 1000 : 50)),
          .modes = static_cast<int>(2 + random.below(3)),
          .counts = static_cast<int>(coin() ? 1 + random.below(3) : 1 + random.below(20)),
          .durations = static_cast<Durations>(random.below(4)),
          .transitions = static_cast<Transitions>(random.below(6)),
          .emissions = static_cast<Emissions>(random.below(4)),
          .gap = std::pow(10, random.uniform(0, coin() ? 2.5 : 8)),
          .per_step = coin(),
          .any_count = coin(),
          .ragged = !is_long && random.below(4) == 0,
          .interrupts = random.below(4) == 0};
}

int random_cases(int usually) {
  const char* wanted = std::getenv("AMORE_RANDOM_CASES");
  return wanted != nullptr ? std::stoi(wanted) : usually;
}

Random seeded_by(const std::string& name) {
  std::uint64_t seed = 0;
  for (const char letter : name) seed = seed * 131 + static_cast<unsigned char>(letter);
  return Random(seed);
}

namespace {

constexpr float kNaN = std::numeric_limits<float>::quiet_NaN();
constexpr float kForbidden = -std::numeric_limits<float>::infinity();

std::vector<float> normals(Random& random, std::int64_t count, double scale) {
  std::vector<float> values(count);
  for (float& value : values) value = static_cast<float>(scale * random.normal());
  return values;
}

float draw_stay(const ChainCase& shape, int count, Random& random) {
  const auto fraction = static_cast<float>(random.uniform(0.6, 0.98));
  switch (shape.durations) {
    case Durations::kTail:
      return fraction;
    case Durations::kLimited:
      return count == shape.counts ? 0 : count < 2 * shape.counts / 5 ? 1 : fraction;
    case Durations::kGaps:
      return random.below(2) == 0 ? fraction : static_cast<float>(random.below(3) != 0);
    case Durations::kNone:
      break;
  }
  return 0;
}

void draw_transition_row(const ChainCase& shape, int from, Random& random, float* row) {
  double total = 0;
  for (int k = 0; k < shape.modes; ++k) {
    const Transitions kind = shape.transitions;
    const bool forbidden = (kind == Transitions::kNoSelf && k == from) ||
                           (kind == Transitions::kIdentity && k != from) ||
                           (kind == Transitions::kLeftToRight && k != from && k != from + 1);
    const double bonus = kind == Transitions::kSticky && k == from ? 6 : 0;
    row[k] = forbidden ? kForbidden : static_cast<float>(random.normal() + bonus);
    total += std::exp(row[k]);
  }
  const double shift = shape.transitions == Transitions::kUnnormalised ? random.uniform(-3, 3) : std::log(total);
  for (int k = 0; k < shape.modes; ++k) row[k] -= static_cast<float>(shift);
}

int draw_mode(const float* log_weights, int modes, Random& random) {
  std::vector<double> race(modes);
  for (int k = 0; k < modes; ++k) race[k] = log_weights[k] - std::log(-std::log(random.uniform()));
  return static_cast<int>(std::ranges::max_element(race) - race.begin());
}

float draw_emission(const ChainCase& shape, bool is_best, Random& random) {
  if (shape.emissions == Emissions::kFlat) return static_cast<float>(0.01 * random.normal());
  if (shape.emissions == Emissions::kForbidding && !is_best && random.below(3) == 0) return kForbidden;
  return static_cast<float>(shape.offset + random.normal() - (is_best ? 0 : shape.gap * random.uniform(0.5, 1.5)));
}

void draw_sequence(ChainData& data, std::int64_t b, Random& random) {
  const ChainCase& shape = data.shape;
  const int modes = shape.modes;
  int mode = draw_mode(data.log_initial.data(), modes, random);
  int count = 0;
  for (std::int64_t t = 0; t < (shape.ragged ? data.lengths[b] : shape.steps); ++t) {
    const std::int64_t row = b * shape.steps + t;
    if (t > 0) {
      float* transition = data.log_transition.data() + (shape.per_step ? row * modes * modes : 0);
      for (int j = 0; j < modes && shape.per_step; ++j) draw_transition_row(shape, j, random, transition + j * modes);
      if (shape.interrupts) data.interrupt[row] = static_cast<float>(std::clamp(random.uniform(-1, 1.2), 0.0, 1.0));
      if (shape.emissions == Emissions::kDefyChain) {
        mode = random.below(4) == 0 ? static_cast<int>(random.below(modes)) : mode;
      } else if (random.uniform() < data.stay[mode * shape.counts + count]) {
        count = std::min(count + 1, shape.counts - 1);
      } else {
        mode = draw_mode(transition + mode * modes, modes, random);
        count = 0;
      }
    }
    for (int k = 0; k < modes; ++k) data.log_emission[row * modes + k] = draw_emission(shape, k == mode, random);
  }
}

std::vector<amore_term> library_terms(const StepsCase& shape) {
  std::vector<amore_term> terms = {{.kind = AMORE_TERM_ONE}};
  for (int v = 0; v < shape.variables; ++v) terms.push_back({.kind = AMORE_TERM_VARIABLE, .variable = v});
  for (int degree = 2, begin = 1; degree <= shape.degree; ++degree) {
    const int end = static_cast<int>(terms.size());
    for (int parent = begin; parent < end; ++parent) {
      for (int v = terms[parent].variable; v < shape.variables; ++v) terms.push_back({AMORE_TERM_PRODUCT, v, parent});
    }
    begin = end;
  }
  if (!shape.functions) return terms;
  for (int kind = AMORE_TERM_SIN; kind <= AMORE_TERM_ABS; ++kind) {
    for (int v = 0; v < shape.variables; ++v) terms.push_back({kind, v, 0, v % 2 == 0 ? 0.7F : -1.3F});
  }
  terms.push_back({AMORE_TERM_PRODUCT, 0, static_cast<int>(terms.size()) - 4 * shape.variables});  // x cos(x)
  return terms;
}

}  // namespace

ChainData::ChainData(const ChainCase& description) : shape(description) {
  Random random = seeded_by(shape.name);
  const std::int64_t rows = shape.batch * shape.steps;
  const int modes = shape.modes;
  log_emission.assign(rows * modes, kNaN);
  log_transition.assign((shape.per_step ? rows : 1) * modes * modes, kNaN);
  interrupt.assign(shape.interrupts ? rows : 0, kNaN);
  log_initial = normals(random, modes, 1);
  if (shape.transitions == Transitions::kLeftToRight) std::fill(log_initial.begin() + 1, log_initial.end(), kForbidden);
  for (int s = 0; s < modes * shape.counts; ++s) stay.push_back(draw_stay(shape, s % shape.counts + 1, random));
  for (int j = 0; j < modes && !shape.per_step; ++j) draw_transition_row(shape, j, random, &log_transition[j * modes]);
  for (std::int64_t b = 0; b < shape.batch; ++b) {
    if (shape.ragged)
      lengths.push_back(b < 4 ? std::min(b, shape.steps) : static_cast<std::int64_t>(random.below(shape.steps)) + 1);
    draw_sequence(*this, b, random);
  }
  if (shape.spoiled) {
    std::fill_n(&log_emission[shape.steps / 2 * modes], modes, kForbidden);
    log_emission[(2 * shape.steps - 1) * modes] = kNaN;
    log_emission[2 * shape.steps * modes + 1] = kNaN;
  }
}

amore_chain ChainData::chain() const {
  return {.batch = shape.batch,
          .steps = shape.steps,
          .modes = shape.modes,
          .counts = shape.counts,
          .type = AMORE_FLOAT32,
          .transition_per_step = shape.per_step,
          .start_at_any_count = shape.any_count,
          .log_emission = log_emission.data(),
          .log_transition = log_transition.data(),
          .stay = stay.data(),
          .log_initial = log_initial.data(),
          .lengths = shape.ragged ? lengths.data() : nullptr,
          .interrupt = shape.interrupts ? interrupt.data() : nullptr};
}

StepsData::StepsData(const StepsCase& description) : shape(description), terms(library_terms(shape)) {
  Random random = seeded_by(shape.name);
  const auto width = static_cast<std::int64_t>(terms.size());
  start = end = points = normals(random, shape.count * shape.variables, 1);
  grad_features = normals(random, shape.count * width, 1);
  grad_log_likelihood = normals(random, shape.count * shape.modes, 1);
  coefficients = normals(random, shape.modes * shape.states * width, 1 / std::sqrt(width));
  log_variance = normals(random, shape.modes * shape.states * 2, 0.5);
  for (float& value : log_variance) value += static_cast<float>(2 * std::log(shape.noise));
  log_variance.back() = kForbidden;
  for (float& value : end) value += static_cast<float>(0.1 * random.normal());

  for (std::int64_t n = 0; n < shape.count; ++n) {
    dt.push_back(static_cast<float>(random.uniform(0.01, 0.1)));
    if (!shape.masked || n % 5 != 1) continue;
    dt[n] = n % 3 == 0 ? 0 : n % 3 == 1 ? -1 : kNaN;
    std::fill_n(&start[n * shape.variables], shape.variables, kNaN);
    std::fill_n(&end[n * shape.variables], shape.variables, -kForbidden);
    std::fill_n(&grad_log_likelihood[n * shape.modes], shape.modes, kNaN);
  }
}

amore_steps StepsData::steps() const {
  return {.count = shape.count,
          .states = shape.states,
          .modes = shape.modes,
          .scheme = shape.scheme,
          .degrees_of_freedom = shape.degrees_of_freedom,
          .library = {shape.variables, static_cast<std::int32_t>(terms.size()), terms.data()},
          .start = start.data(),
          .end = end.data(),
          .dt = dt.data(),
          .coefficients = coefficients.data(),
          .log_variance = log_variance.data()};
}

}  // namespace amore::kernels::testing
