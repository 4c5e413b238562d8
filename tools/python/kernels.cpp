#include "tools/python/kernels.hpp"

#include <cstdint>
#include <stdexcept>

#include "amore/kernels.hpp"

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

}  // namespace

void bind_kernels(nb::module_& module) {
  using namespace nb::literals;
  using Released = nb::call_guard<nb::gil_scoped_release>;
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
      .def("set_threads", [](Call& call, int threads) { call.context.threads = threads; })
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
          [](const Call& call, Address likelihood, Address posterior, Address transition, Address stay,
             Address initial) {
            const amore_smoothed out{.log_likelihood = at<double>(likelihood),
                                     .posterior = at(posterior),
                                     .grad_transition = at(transition),
                                     .grad_stay = at(stay),
                                     .grad_initial = at(initial)};
            require_ok(amore_forward_backward(&call.context, &call.chain, &out));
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
