#include "autodiff/fused.hpp"

#include <amore/kernels.hpp>

namespace amore::autodiff {
namespace {

using kernels::check;

/// The device's context for one call, with the workspace that `query` asks for.
template <class Query, class... Arguments>
amore_context context_for(Tape& tape, Query query, Arguments... arguments) {
  amore_context context = tape.device().context();
  check(query(&context, arguments..., &context.workspace_bytes));
  context.workspace = tape.scratch<std::byte>(static_cast<std::int64_t>(context.workspace_bytes));
  return context;
}

amore_chain describe(const Chain& chain) {
  const Shape& shape = chain.emission.shape;
  require(shape.axes() == 3, "emissions are [sequence, step, mode]");
  const std::int64_t modes = shape[2];
  const bool per_step = chain.transition.shape == Shape{shape[0], shape[1], modes, modes};
  require(per_step || chain.transition.shape == Shape{modes, modes}, "transitions are [(sequence, step,) from, to]");
  require(chain.stay.shape.axes() == 2 && chain.stay.shape[0] == modes, "stay is [mode, count]");
  require(chain.initial.shape == Shape{modes}, "the initial distribution is [mode]");
  require(!chain.interrupt || chain.interrupt.shape == Shape{shape[0], shape[1]}, "interrupts are [sequence, step]");
  return {.batch = shape[0],
          .steps = shape[1],
          .modes = static_cast<std::int32_t>(modes),
          .counts = static_cast<std::int32_t>(chain.stay.shape[1]),
          .type = AMORE_FLOAT32,
          .transition_per_step = per_step,
          .start_at_any_count = chain.start_at_any_count,
          .log_emission = chain.emission.data,
          .log_transition = chain.transition.data,
          .stay = chain.stay.data,
          .log_initial = chain.initial.data,
          .interrupt = chain.interrupt.data};
}

/// The call for the chosen windows, at the tape's coefficients and variances.
amore_innovation_call describe(Tape& tape, const Innovations& filter, const Choice& batch, const Var& offset,
                               const Var& variance) {
  amore_innovation_call call = filter.call;
  amore_system& system = call.system;
  require(offset.shape == Shape{system.modes, system.summands}, "offsets are [mode, summand]");
  require(variance.shape == Shape{system.modes, system.states}, "process variances are [mode, state]");
  const auto widen = [&tape](const Var& x, const double* origin, const double* unit) {
    auto* out = tape.scratch<double>(x.shape.size());
    tape.run(ops::Widen{.count = x.shape.size(), .origin = origin, .unit = unit, .x = x.data, .out = out});
    return out;
  };
  system.coefficients = widen(offset, system.coefficients, filter.coefficient_unit);
  system.process_variance = widen(variance, nullptr, system.process_variance);
  const ops::TakeWindows take{.count = batch.count,
                              .longest = call.longest,
                              .states = system.states,
                              .index = batch.rows,
                              .window = call.window,
                              .guess = call.guess,
                              .out = tape.scratch<amore_window>(batch.count),
                              .out_guess = tape.scratch<double>(batch.count * system.states)};
  tape.run(take);
  call.windows = batch.count;
  call.places = batch.count * call.longest;
  call.window = take.out;
  call.guess = take.out_guess;
  call.free_summands = system.summands;
  return call;
}

}  // namespace

Var features(Tape& tape, const amore_library& library, const Var& points) {
  require(points.shape[-1] == library.variables, "points are [..., variable]");
  const std::int64_t count = points.shape.size() / library.variables;
  const amore_context context = context_for(tape, amore_features_workspace, &library, count);
  const Var result = tape.result(points.shape.with(-1, library.terms), points);
  check(amore_features(&context, &library, count, points.data, result.data));
  tape.on_backward(result, [=, &tape](const float* grad) {
    const amore_context later = context_for(tape, amore_features_workspace, &library, count);
    tape.contribute(
        points, [&](float* out) { check(amore_features_backward(&later, &library, count, points.data, grad, out)); });
  });
  return result;
}

Var step_log_likelihood(Tape& tape, const Steps& steps, const Var& coefficients, const Var& log_variance) {
  const std::int64_t modes = coefficients.shape[0];
  const std::int64_t states = coefficients.shape[1];
  Shape points = steps.dt.shape;
  points.append(steps.library.variables);
  require(steps.start.shape == points && steps.end.shape == points, "a step's ends are [..., variable]");
  require(coefficients.shape == Shape{modes, states, steps.library.terms}, "coefficients are [mode, state, term]");
  require(log_variance.shape == Shape{modes, states, 2}, "log variances are [mode, state, 2]");
  const amore_steps call{.count = steps.dt.shape.size(),
                         .states = static_cast<std::int32_t>(states),
                         .modes = static_cast<std::int32_t>(modes),
                         .scheme = steps.scheme,
                         .degrees_of_freedom = steps.degrees_of_freedom,
                         .library = steps.library,
                         .start = steps.start.data,
                         .end = steps.end.data,
                         .dt = steps.dt.data,
                         .coefficients = coefficients.data,
                         .log_variance = log_variance.data};
  const amore_context context = context_for(tape, amore_step_likelihood_workspace, &call);
  const Var result = tape.result(points.with(-1, modes), coefficients, log_variance, Var(steps.start));
  check(amore_step_likelihood(&context, &call, result.data));
  tape.on_backward(result, [=, &tape](const float* grad) {
    float* grad_coefficients = tape.scratch(coefficients.shape.size());
    float* grad_log_variance = tape.scratch(log_variance.shape.size());
    const amore_context later = context_for(tape, amore_step_likelihood_workspace, &call);
    check(amore_step_likelihood_backward(&later, &call, grad, grad_coefficients, grad_log_variance));
    tape.accumulate(coefficients, grad_coefficients);
    tape.accumulate(log_variance, grad_log_variance);
  });
  return result;
}

Var innovations(Tape& tape, const Innovations& filter, const Choice& batch, const Var& offset, const Var& variance) {
  const amore_innovation_call call = describe(tape, filter, batch, offset, variance);
  const auto run = [&tape](const amore_innovation_call& with, const amore_innovations_out& out) {
    const amore_context context = context_for(tape, amore_innovations_workspace, &with, &out);
    check(amore_innovations(&context, &with, &out));
  };
  const Var result = tape.result({batch.count, call.longest, call.system.modes}, offset, variance);
  // The kernel writes nothing beyond a window's end.
  tape.run(ops::Map{.axes = {.repeat = result.shape.size()}, .x = offset.data, .scale = 0, .out = result.data});
  run(call, {.log_density = result.data});

  const double* coefficient_unit = filter.coefficient_unit;
  const double* variance_unit = filter.call.system.process_variance;
  tape.on_backward(result, [=, &tape](const float* grad) {
    float* weight = tape.scratch(result.shape.size());
    tape.run(ops::Map{.axes = {.inner = result.shape.size()}, .x = grad, .scale = -1, .out = weight});
    amore_innovation_call weighted = call;
    weighted.weight = weight;
    const amore_innovations_out out{.gradient = tape.scratch<double>(offset.shape.size()),
                                    .grad_process_variance = tape.scratch<double>(variance.shape.size())};
    run(weighted, out);
    const auto narrow = [&](const Var& input, const double* unit, const double* gradient) {
      tape.contribute(input, [&](float* to) {
        tape.run(ops::Narrow{.count = input.shape.size(), .scale = -1, .unit = unit, .x = gradient, .out = to});
      });
    };
    narrow(offset, coefficient_unit, out.gradient);
    narrow(variance, variance_unit, out.grad_process_variance);
  });
  return result;
}

Var forward_backward(Tape& tape, const Chain& chain) {
  const amore_chain call = describe(chain);
  const amore_context context = context_for(tape, amore_forward_backward_workspace, &call);
  const Var result = tape.result({}, chain.emission, chain.transition, chain.stay, chain.initial, chain.interrupt);
  // The kernel gives value and gradients in one call, so the backward pass only has to scale them.
  const auto room = [&](const Var& input) {
    return input.gradient != nullptr ? tape.scratch(input.shape.size()) : nullptr;
  };
  const amore_smoothed out{.log_likelihood = tape.scratch<double>(call.batch),
                           .posterior = room(chain.emission),
                           .grad_transition = room(chain.transition),
                           .grad_stay = room(chain.stay),
                           .grad_initial = room(chain.initial),
                           .grad_interrupt = room(chain.interrupt)};
  check(amore_forward_backward(&context, &call, &out));
  tape.run(ops::Total{.count = call.batch, .x = out.log_likelihood, .out = result.data});
  tape.on_backward(result, [=, &tape](const float* grad) {
    const auto pull = [&](const Var& input, void* unscaled) {
      if (unscaled == nullptr) return;
      auto* values = static_cast<float*>(unscaled);
      tape.run(ops::Map{.function = ops::Map::Function::multiply,
                        .axes = {.repeat = input.shape.size()},
                        .x = grad,
                        .y = values,
                        .out = values});
      tape.accumulate(input, values);
    };
    pull(chain.emission, out.posterior);
    pull(chain.transition, out.grad_transition);
    pull(chain.stay, out.grad_stay);
    pull(chain.initial, out.grad_initial);
    pull(chain.interrupt, out.grad_interrupt);
  });
  return result;
}

Tensor filter(Tape& tape, const Chain& chain) {
  const amore_chain call = describe(chain);
  const amore_context context = context_for(tape, amore_filter_workspace, &call);
  const Tensor result = tape.result(chain.emission.shape, detach(chain.emission));
  const amore_filtered out{.filtered = result.data};
  check(amore_filter(&context, &call, nullptr, &out));
  return result;
}

}  // namespace amore::autodiff
