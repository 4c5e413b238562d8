#include "tools/python/kernels.hpp"

#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <cstdint>
#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

#include "amore/kernels.hpp"
#include "core/cpu_quota.hpp"
#include "core/expression.hpp"

namespace amore::python {
namespace {

namespace nb = nanobind;

/// Of an array; 0 for none.
using Address = std::uintptr_t;

template <class T = void>
T* at(Address address) {
  return reinterpret_cast<T*>(address);  // NOLINT(performance-no-int-to-ptr)
}

/// A fault in the arguments is Python's ValueError.
void require_ok(amore_status status) {
  if (status == AMORE_BUILT_WITHOUT_CUDA || status == AMORE_NO_DEVICE || status == AMORE_DEVICE_ERROR) {
    throw kernels::Error(status);
  }
  if (status != AMORE_OK) throw std::invalid_argument(amore_status_text(status));
}

/// One call's chain, and where it runs.
struct Call {
  amore_context context{};
  amore_chain chain{};

  template <auto Query>
  std::size_t workspace() const {
    std::size_t bytes = 0;
    require_ok(Query(&context, &chain, &bytes));
    return bytes;
  }
};

/// The innovations of one mode whose every state has every term, with a free coefficient.
class InnovationsCall {
 public:
  InnovationsCall(const std::vector<std::string>& variables, const std::vector<std::string>& terms, int states)
      : call{.system = {.states = states, .variables = static_cast<int>(variables.size()), .modes = 1}} {
    std::vector<std::int32_t> values;
    for (const std::string& term : terms) values.push_back(compile(parse_expression(term, variables)));
    for (int m = 0; m < states; ++m) {
      for (const std::int32_t value : values) summands_.push_back({m, value});
    }
    call.system.nodes = static_cast<std::int32_t>(nodes_.size());
    call.system.node = nodes_.data();
    call.free_summands = call.system.summands = static_cast<std::int32_t>(summands_.size());
    call.system.summand = summands_.data();
  }
  InnovationsCall(const InnovationsCall&) = delete;

  void run(const amore_innovations_out& out, int threads) const {
    amore_context context{.threads = threads != 0 ? threads : default_threads()};
    require_ok(amore_innovations_workspace(&context, &call, &out, &context.workspace_bytes));
    const auto workspace = std::make_unique_for_overwrite<std::byte[]>(context.workspace_bytes);
    context.workspace = workspace.get();
    require_ok(amore_innovations(&context, &call, &out));
  }

  amore_innovation_call call;

 private:
  /// Appends the nodes of an expression, and returns the number of its value.
  std::int32_t compile(const Expression& expression) {
    using enum Expression::Op;
    if (expression.op == variable) return static_cast<std::int32_t>(expression.variable);
    amore_node node{.number = expression.number};
    // The two lists of operations are in one order, and only the tree's has variables.
    static_assert(static_cast<int>(negate) == AMORE_OP_NEGATE + 1 && static_cast<int>(max) == AMORE_OP_MAX + 1);
    node.operation = expression.op == number ? AMORE_OP_NUMBER : static_cast<int>(expression.op) - 1;
    if (!expression.operands.empty()) node.first = compile(expression.operands[0]);
    if (expression.operands.size() > 1) node.second = compile(expression.operands[1]);
    nodes_.push_back(node);
    return call.system.variables + static_cast<std::int32_t>(nodes_.size()) - 1;
  }

  std::vector<amore_node> nodes_;
  std::vector<amore_summand> summands_;
};

using Released = nb::call_guard<nb::gil_scoped_release>;

void bind_innovations(nb::module_& module) {
  nb::class_<InnovationsCall>(module, "InnovationsCall")
      .def(nb::init<const std::vector<std::string>&, const std::vector<std::string>&, int>())
      .def("set_system",
           [](InnovationsCall& self, Address coefficients, Address process, Address measurement, Address start,
              Address substeps, Address between) {
             self.call.system.coefficients = at<double>(coefficients);
             self.call.system.process_variance = at<double>(process);
             self.call.system.measurement_variance = at<double>(measurement);
             self.call.system.start_variance = at<double>(start);
             self.call.system.substeps = at<std::int32_t>(substeps);
             self.call.system.between = at<std::int32_t>(between);
           })
      .def("set_table",
           [](InnovationsCall& self, std::int64_t rows, Address time, Address values) {
             self.call.rows = self.call.places = rows;
             self.call.time = at<double>(time);
             self.call.values = at<double>(values);
           })
      .def("set_windows",
           [](InnovationsCall& self, std::int64_t windows, std::int64_t longest, Address window) {
             self.call.windows = windows;
             self.call.longest = longest;
             self.call.window = at<amore_window>(window);
           })
      .def("set_density",
           [](InnovationsCall& self, double gate, double degrees_of_freedom) {
             self.call.gate = gate;
             self.call.degrees_of_freedom = degrees_of_freedom;
           })
      .def(
          "run",
          [](const InnovationsCall& self, int threads, Address likelihood, Address innovation, Address variance,
             Address filtered, Address smoothed, Address gradient, Address gauss_newton) {
            self.run({.log_likelihood = at<double>(likelihood),
                      .innovation = at<double>(innovation),
                      .variance = at<double>(variance),
                      .filtered = at<double>(filtered),
                      .smoothed = at<double>(smoothed),
                      .gradient = at<double>(gradient),
                      .gauss_newton = at<double>(gauss_newton)},
                     threads);
          },
          Released());
}

}  // namespace

void bind_kernels(nb::module_& module) {
  using namespace nb::literals;
  bind_innovations(module);
  nb::class_<Call>(module, "Call")
      .def(nb::init<>())
      .def(
          "set_shape",
          [](Call& call, std::int64_t batch, std::int64_t steps, int modes, int counts, bool is_double, bool per_step,
             bool any_count) {
            call.chain = {.batch = batch,
                          .steps = steps,
                          .modes = modes,
                          .counts = counts,
                          .type = is_double ? AMORE_FLOAT64 : AMORE_FLOAT32,
                          .transition_per_step = per_step,
                          .start_at_any_count = any_count};
            call.context.backend = is_double ? AMORE_BACKEND_REFERENCE : AMORE_BACKEND_CPU;
          },
          "batch"_a, "steps"_a, "modes"_a, "counts"_a, "is_double"_a, "per_step"_a, "any_count"_a)
      .def("set_inputs",
           [](Call& call, Address emission, Address transition, Address stay, Address initial, Address lengths) {
             call.chain.log_emission = at(emission);
             call.chain.log_transition = at(transition);
             call.chain.stay = at(stay);
             call.chain.log_initial = at(initial);
             call.chain.lengths = at<std::int64_t>(lengths);
           })
      .def("set_threads",
           [](Call& call, int threads) { call.context.threads = threads != 0 ? threads : default_threads(); })
      .def("set_stream",
           [](Call& call, Address stream) {
             call.context.backend = AMORE_BACKEND_CUDA;
             call.context.stream = at(stream);
           })
      .def("set_workspace",
           [](Call& call, Address workspace, std::size_t bytes) {
             call.context.workspace = at(workspace);
             call.context.workspace_bytes = bytes;
           })
      .def("forward_backward_workspace", &Call::workspace<amore_forward_backward_workspace>)
      .def("filter_workspace", &Call::workspace<amore_filter_workspace>)
      .def("viterbi_workspace", &Call::workspace<amore_viterbi_workspace>)
      .def(
          "forward_backward",
          [](const Call& call, bool each, Address likelihood, Address posterior, Address transition, Address stay,
             Address initial) {
            const amore_smoothed out{.log_likelihood = at<double>(likelihood),
                                     .posterior = at(posterior),
                                     .grad_transition = at(transition),
                                     .grad_stay = at(stay),
                                     .grad_initial = at(initial)};
            require_ok((each ? amore_forward_backward_each : amore_forward_backward)(&call.context, &call.chain, &out));
          },
          Released())
      .def(
          "filter",
          [](const Call& call, Address likelihood, Address predicted, Address filtered) {
            const amore_filtered out{
                .log_likelihood = at<double>(likelihood), .predicted = at(predicted), .filtered = at(filtered)};
            require_ok(amore_filter(&call.context, &call.chain, nullptr, &out));
          },
          Released())
      .def(
          "viterbi",
          [](const Call& call, Address modes, Address probability) {
            require_ok(amore_viterbi(&call.context, &call.chain, at<std::int32_t>(modes), at<double>(probability)));
          },
          Released());
}

}  // namespace amore::python
