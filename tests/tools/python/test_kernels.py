import itertools
import tracemalloc

import numpy as np
import pytest

from amore import kernels

B, T, K, D = 3, 5, 2, 3
LENGTHS = [5, 3, 1]


def random_chain(per_step):
    rng = np.random.default_rng(0)
    transition = rng.normal(size=(B, T, K, K) if per_step else (K, K))
    return [rng.normal(size=(B, T, K)), transition, rng.uniform(0.1, 0.9, (K, D)), rng.normal(size=K)]


def paths(emission, transition, stay, initial):
    """(modes, probability) of every path of one sequence."""
    steps = len(emission)
    for modes in itertools.product(range(K), repeat=steps):
        for resets in itertools.product([False, True], repeat=steps - 1):
            weight, count = np.exp(initial[modes[0]] + emission[range(steps), modes].sum()), 0
            for t, reset in enumerate(resets, 1):
                go_on = stay[modes[t - 1], count]
                weight *= (1 - go_on) * np.exp(transition[t, modes[t - 1], modes[t]]) if reset else go_on
                weight *= reset or modes[t] == modes[t - 1]
                count = 0 if reset else min(count + 1, D - 1)
            yield modes, weight


@pytest.mark.parametrize("per_step", [False, True])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 1e-5)])
def test_agrees_with_enumeration(per_step, dtype, tolerance):
    emission, transition, stay, initial = random_chain(per_step)
    arguments = (emission.astype(dtype), transition, stay, initial, LENGTHS)
    smoothed, filtered, best = (f(*arguments) for f in (kernels.forward_backward, kernels.filter, kernels.viterbi))
    assert smoothed.posterior.dtype == dtype and smoothed.grad_transition.shape == transition.shape
    for b, length in enumerate(LENGTHS):
        every = list(paths(emission[b, :length], np.broadcast_to(transition, (B, T, K, K))[b], stay, initial))
        total = sum(weight for _, weight in every)
        posterior = sum(weight * np.eye(K)[list(modes)] for modes, weight in every) / total
        assert smoothed.log_likelihood[b] == pytest.approx(np.log(total), abs=tolerance)
        assert smoothed.posterior[b, :length] == pytest.approx(posterior, abs=tolerance)
        assert not smoothed.posterior[b, length:].any()
        assert filtered.filtered[b, length - 1] == pytest.approx(posterior[-1], abs=tolerance)
        assert tuple(best.modes[b, :length]) == max(every, key=lambda path: path[1])[0]


def test_takes_any_layout():
    chain = random_chain(True)
    scattered = [np.asfortranarray(chain[0]), chain[1].astype(">f8"), chain[2].tolist(), np.repeat(chain[3], 2)[::2]]
    for got, expected in zip(kernels.forward_backward(*scattered), kernels.forward_backward(*chain), strict=True):
        assert np.array_equal(got, expected)


def test_does_not_copy_contiguous_arrays():
    emission, transition = np.zeros((4, 2000, 16), np.float32), np.zeros((4, 2000, 16, 16), np.float32)
    emission.flags.writeable = False
    tracemalloc.start()
    kernels.filter(emission, transition, np.zeros((16, 1), np.float32), np.zeros(16, np.float32), threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < transition.nbytes


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (0, np.zeros((T, K)), "log_emission must be"),
        (1, np.zeros((B, T - 1, K, K)), "log_transition must be"),
        (2, np.zeros((K + 1, D)), "stay must be"),
        (2, np.zeros((K, 513)), "512"),
        (3, np.zeros((B, K)), "log_initial must be"),
        (4, [1, 2], "lengths must be"),
        (4, [1, 2, T + 1], None),
        (4, [1, 2, 2.5], "whole numbers"),
    ],
)
def test_refuses_wrong_arguments(place, value, message):
    arguments = [*random_chain(True), None]
    arguments[place] = value
    with pytest.raises(ValueError, match=message):
        kernels.forward_backward(*arguments)


def random_walk(**changes):
    arguments = {"time": [0, 1, 3], "values": [[1.0], [np.nan], [2.0]], "variables": ["x"], "terms": ["1"]}
    arguments |= {"coefficients": [[0.5]], "process_variance": 1, "measurement_variance": 0.5}
    return kernels.innovations(**arguments | changes)


def test_innovations_of_a_drifting_random_walk():
    result = random_walk()
    error, variance = 2 - (1 + 0.5 * 3), 0.5 + 3 + 0.5
    assert result.innovation[:, 0] == pytest.approx([np.nan, np.nan, error], nan_ok=True)
    assert result.variance[2, 0] == pytest.approx(variance)
    assert result.log_likelihood == pytest.approx([-(np.log(2 * np.pi * variance) + error**2 / variance) / 2])
    assert result.filtered[:, 0] == pytest.approx([1, 1.5, 2.5 + 3.5 / variance * error])
    assert result.smoothed[:, 0] == pytest.approx([1, 1.5, 2.5] + np.array([0.5, 1.5, 3.5]) / variance * error)
    assert result.gradient[0, 0] == pytest.approx(3 * error / variance)
    assert result.gauss_newton[0, 0] == pytest.approx(9 / variance)


def test_innovations_take_the_gate_and_the_degrees_of_freedom():
    assert random_walk(gate=0.01).filtered[2, 0] == 2
    assert random_walk(degrees_of_freedom=1).log_likelihood == pytest.approx([-np.log(2 * np.pi * (1 + 1 / 16))])


@pytest.mark.parametrize(("between", "integral"), [("hold", 2), ("linear", 4)])
def test_innovations_integrate_an_input(between, integral):
    table = {"time": [0, 2], "values": [[0, 1], [0, 3]], "variables": ["x", "u"], "terms": ["max(-u, 2*u)"]}
    assert random_walk(**table, between_samples=between).innovation[1, 0] == pytest.approx(-integral)


def test_gauss_newton_steps_find_a_pendulum_from_its_angle_alone():
    rng = np.random.default_rng(0)
    state, angles = np.array([rng.uniform(1, 2.5, 6), np.zeros(6)]), []
    for step in range(20_000):
        if step % 100 == 0:
            angles.append(state[0].copy())
        state[1] -= 5e-4 * (4 * np.sin(state[0]) + 0.3 * state[1])
        state[0] += 5e-4 * state[1]
    angle = np.transpose(angles).ravel() + rng.normal(0, 0.01, 1200)
    table = (np.tile(np.arange(200) * 0.05, 6), np.column_stack([angle, np.full(1200, np.nan)]), ["x", "v"])
    coefficients = np.array([[1.0, 0], [0, -2]])
    noise = {"process_variance": [0, 1e-3], "measurement_variance": 1e-4}
    for _ in range(8):
        result = kernels.innovations(*table, ["v", "sin(x)"], coefficients, **noise, lengths=[200] * 6)
        coefficients[1] += np.linalg.solve(result.gauss_newton[2:, 2:], result.gradient[1])
    assert coefficients[1] == pytest.approx([-0.3, -4], abs=0.01)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time": [0, 1]}, "time must be"),
        ({"time": [0, 2, 1]}, "never fall"),
        ({"values": [[0], [np.inf], [0]]}, "values must be finite"),
        ({"coefficients": [[1, 2]]}, "coefficients must be"),
        ({"terms": ["y"]}, "y"),
        ({"process_variance": [1, 2]}, "process_variance must be"),
        ({"measurement_variance": 0}, "positive"),
        ({"lengths": [1, 1]}, "add up to the 3 rows"),
        ({"lengths": [1.5, 1.5]}, "whole numbers"),
        ({"between_samples": "smooth"}, "between_samples"),
        ({"substeps": -1}, "sub-steps"),
    ],
)
def test_innovations_refuse_wrong_arguments(changes, message):
    with pytest.raises(ValueError, match=message):
        random_walk(**changes)
