// The arrays of a case of the innovations: a random system, and noisy waves that it follows within its noise.
#include <algorithm>
#include <cmath>

#include "tests/kernels/parity/cases.hpp"

namespace amore::kernels::testing {
namespace {

/// Appends nodes to a program. Each call returns the number of the new value.
struct ProgramWriter {
  int apply(amore_operation operation, int first, int second = 0, double number = 0) const {
    nodes.push_back({operation, first, second, number});
    return variables + static_cast<int>(nodes.size()) - 1;
  }
  int number(double value) const { return apply(AMORE_OP_NUMBER, 0, 0, value); }

  std::vector<amore_node>& nodes;
  int variables;
};

std::vector<int> write_monomials(const ProgramWriter& program, int degree) {
  if (degree < 0) return {};
  std::vector<int> terms = {program.number(1)};
  std::vector<int> last_factor = {0};
  std::size_t begin = 0;
  for (int power = 1; power <= degree; ++power) {
    const std::size_t end = terms.size();
    for (std::size_t parent = begin; parent < end; ++parent) {
      for (int v = last_factor[parent]; v < program.variables; ++v) {
        terms.push_back(power == 1 ? v : program.apply(AMORE_OP_MULTIPLY, terms[parent], v));
        last_factor.push_back(v);
      }
    }
    begin = end;
  }
  return terms;
}

/// Every operation, on the first and the last variable, and each rule for a derivative that does not exist.
std::vector<int> write_functions(const ProgramWriter& program) {
  const int x = 0, u = program.variables - 1;
  const int positive = program.apply(AMORE_OP_ADD, program.number(1.5), program.apply(AMORE_OP_MULTIPLY, x, x));
  const int wave = program.apply(AMORE_OP_SIN, program.apply(AMORE_OP_MULTIPLY, program.number(3), x));
  const int rectified = program.apply(AMORE_OP_MAX, x, program.number(0));
  return {wave,
          program.apply(AMORE_OP_COS, program.apply(AMORE_OP_SUBTRACT, x, program.apply(AMORE_OP_NEGATE, u))),
          program.apply(AMORE_OP_COS, program.apply(AMORE_OP_ADD, x, program.number(1e5))),
          program.apply(AMORE_OP_TAN, wave),
          program.apply(AMORE_OP_ATAN, program.apply(AMORE_OP_MULTIPLY, x, positive)),
          program.apply(AMORE_OP_TANH, program.apply(AMORE_OP_SUBTRACT, u, wave)),
          program.apply(AMORE_OP_EXP, wave),
          program.apply(AMORE_OP_LOG, positive),
          program.apply(AMORE_OP_DIVIDE, u, positive),
          program.apply(AMORE_OP_POWER, positive, wave),
          program.apply(AMORE_OP_POWER, wave, program.number(3)),
          program.apply(AMORE_OP_POWER, rectified, program.number(0.75)),
          program.apply(AMORE_OP_SQRT, x),
          program.apply(AMORE_OP_ABS, x),
          program.apply(AMORE_OP_SIGN, x),
          program.apply(AMORE_OP_MIN, u, wave),
          program.apply(AMORE_OP_MAX, wave, x)};
}

/// The summand of a trouble that needs one comes first. Its value is 0 above x = -0.4, and NaN below.
void add_trouble(const ProgramWriter& program, InnovationsData& data) {
  const InnovationsCase& shape = data.shape;
  if (shape.trouble < Trouble::kBlowUp) return;
  const int side = program.apply(AMORE_OP_SIGN, program.apply(AMORE_OP_ADD, 0, program.number(0.4)));
  const int equation = shape.trouble == Trouble::kBlindSensor ? shape.states : shape.states - 1;
  data.summands.insert(data.summands.begin(), {equation, program.apply(AMORE_OP_LOG, side)});
}

double draw_coefficient(const InnovationsData& data, int k, std::size_t c, Random& random) {
  const InnovationsCase& shape = data.shape;
  if (c == 0 && shape.trouble >= Trouble::kBlowUp) {
    return shape.trouble == Trouble::kAllBlowUp || (k == 0 && shape.trouble != Trouble::kAbsentTerm) ? 1 : 0;
  }
  if (shape.sparse && random.below(3) == 0) return 0;
  const double terms = static_cast<double>(data.summands.size()) / shape.states;
  return random.normal() / std::sqrt(terms) * (data.summands[c].equation < shape.states ? 1 : 0.1);
}

void draw_system(InnovationsData& data, Random& random) {
  const InnovationsCase& shape = data.shape;
  const ProgramWriter program{data.nodes, shape.states + shape.inputs};
  std::vector<int> terms = write_monomials(program, shape.degree);
  if (shape.functions) std::ranges::copy(write_functions(program), std::back_inserter(terms));
  for (const int term : terms) {
    for (int m = 0; m < shape.states; ++m) data.summands.push_back({m, term});
    if (shape.observes) data.summands.push_back({shape.states + static_cast<int>(random.below(shape.states)), term});
  }
  add_trouble(program, data);
  for (int k = 0; k < shape.modes; ++k) {
    for (std::size_t c = 0; c < data.summands.size(); ++c)
      data.coefficients.push_back(draw_coefficient(data, k, c, random));
    for (int m = 0; m < shape.states; ++m) data.process_variance.push_back(shape.process * random.uniform(0.5, 2));
    data.substeps.push_back(shape.substeps + k % 3);
    data.leaving.push_back(shape.leaving == 1 ? 1 : shape.leaving * random.uniform(0.5, 2));
  }
  for (int m = 0; m < shape.states; ++m) {
    data.measurement_variance.push_back(shape.measurement * random.uniform(0.5, 2));
    data.start_variance.push_back(random.uniform(0.2, 0.5));
    if (shape.shared_tail) data.outlier_variance.push_back(random.uniform(0.02, 0.08));
  }
  for (int i = 0; i < shape.inputs; ++i) data.between.push_back((i + 1) % 3);
}

/// Returns the number of rows that the windows need.
std::int64_t draw_windows(InnovationsData& data, Random& random) {
  const InnovationsCase& shape = data.shape;
  std::int64_t first = 1;
  std::int64_t end = 1;
  for (std::int64_t b = 0; b < shape.windows; ++b) {
    const std::int64_t ragged = b < 3 ? b + 1 : 1 + static_cast<std::int64_t>(random.below(shape.longest));
    data.windows.push_back({.first = first, .rows = shape.ragged ? std::min(ragged, shape.longest) : shape.longest});
    end = std::max(end, first + data.windows.back().rows);
    first += data.windows.back().rows * 3 / 4;
  }
  for (auto window = data.windows.rbegin(); window != data.windows.rend(); ++window) {
    window->place = data.places;
    data.places += window->rows + 1;
  }
  return end + 1;
}

double wave_at(double time, int variable) { return 0.7 * std::sin((1.3 + 0.2 * variable) * time + variable); }

void draw_table(InnovationsData& data, std::int64_t rows, Random& random) {
  const InnovationsCase& shape = data.shape;
  double time = 0;
  for (std::int64_t n = 0; n < rows; ++n) {
    const double unused = n == 0 || n == rows - 1 ? NAN : 0;
    if (shape.trouble != Trouble::kRepeatedTimes || random.below(6) != 0) time += random.uniform(0.05, 0.2);
    data.time.push_back(time + unused);
    for (int m = 0; m < shape.states; ++m) {
      double y = wave_at(time, m) + 0.1 * random.normal();
      if (shape.trouble == Trouble::kOutliers && random.below(12) == 0)
        y += std::pow(10, random.uniform(-0.5, shape.degree > 1 ? 0.5 : 4));
      const bool seen = m < shape.states - shape.latent && random.uniform() > shape.empty;
      data.values.push_back(seen ? y + unused : NAN);
      if (shape.extras) data.noise_gain.push_back(seen ? random.uniform(0.5, 3) + unused : NAN);
    }
    for (int i = 0; i < shape.inputs; ++i) {
      data.values.push_back(random.uniform(-1, 1) + unused);
      if (shape.extras)
        data.input_slopes.push_back(data.between[i] == AMORE_BETWEEN_SMOOTH ? 3 * random.normal() + unused : NAN);
    }
  }
}

void draw_along_windows(InnovationsData& data, Random& random) {
  const InnovationsCase& shape = data.shape;
  if (shape.guided) data.trajectory.assign(data.places * shape.states, NAN);
  if (shape.extras) data.weight.assign(data.places * shape.modes, NAN);
  for (const amore_window& window : data.windows) {
    for (int m = 0; shape.extras && m < shape.states; ++m) data.guess.push_back(0.3 * random.normal());
    for (std::int64_t t = 0; t < window.rows; ++t) {
      for (int m = 0; shape.guided && m < shape.states; ++m) {
        if (random.below(10) != 0)
          data.trajectory[(window.place + t) * shape.states + m] = wave_at(data.time[window.first + t], m);
      }
      for (int k = 0; shape.extras && k < shape.modes; ++k) {
        data.weight[(window.place + t) * shape.modes + k] = static_cast<float>(std::max(random.uniform(-0.5, 2), 0.0));
      }
    }
  }
}

template <class T>
const T* first_or_null(const std::vector<T>& values) {
  return values.empty() ? nullptr : values.data();
}

}  // namespace

InnovationsData::InnovationsData(const InnovationsCase& description) : shape(description) {
  Random random = seeded_by(shape.name);
  draw_system(*this, random);
  draw_table(*this, draw_windows(*this, random), random);
  draw_along_windows(*this, random);
}

amore_innovation_call InnovationsData::call() const {
  const auto count = static_cast<std::int32_t>(summands.size());
  return {.system = {.states = shape.states,
                     .variables = shape.states + shape.inputs,
                     .modes = shape.modes,
                     .nodes = static_cast<std::int32_t>(nodes.size()),
                     .summands = count,
                     .node = first_or_null(nodes),
                     .summand = first_or_null(summands),
                     .coefficients = first_or_null(coefficients),
                     .substeps = substeps.data(),
                     .between = first_or_null(between),
                     .process_variance = process_variance.data(),
                     .measurement_variance = measurement_variance.data(),
                     .start_variance = start_variance.data(),
                     .leaving = leaving.data(),
                     .implicit_modes = shape.implicit_modes},
          .rows = std::ssize(time),
          .time = time.data(),
          .values = values.data(),
          .input_slopes = first_or_null(input_slopes),
          .noise_gain = first_or_null(noise_gain),
          .windows = std::ssize(windows),
          .longest = shape.longest,
          .places = places,
          .window = first_or_null(windows),
          .guess = first_or_null(guess),
          .trajectory = first_or_null(trajectory),
          .backwards = shape.backwards,
          .rows_are_states = shape.rows_are_states,
          .gate = shape.gate,
          .degrees_of_freedom = shape.degrees_of_freedom,
          .outlier_variance = first_or_null(outlier_variance),
          .free_summands = shape.free_summands < 0 ? count : shape.free_summands,
          .tangent_stride = shape.tangent_stride,
          .weight = first_or_null(weight)};
}

}  // namespace amore::kernels::testing
