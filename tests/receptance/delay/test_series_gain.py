"""Continuous controllers in forms that cannot be diagonalised, against the same controllers in sections."""

from functools import reduce

import numpy as np
import pytest
import scipy

from receptance.delay import Loop, judge, stable_delays
from receptance.feedback import Feedback
from receptance.linear import StateSpace
from receptance.linear.system import series, side_by_side


def loop_of(plant, system, delay, period=None):
    return Loop(plant, Feedback.from_system(system, 0, np.zeros(len(system.C))), delay, period)


def companion(numerator, denominator):
    return StateSpace(*scipy.signal.tf2ss(numerator, denominator))


def growth(kit, plant, sections, delay):
    """By collocation of the whole loop, with the controller as a chain of well-scaled sections."""
    opened = series(plant, sections)
    return kit.brute_roots(Loop(opened, Feedback(np.eye(1), np.eye(1), np.zeros(1)), delay), 24).real.max()


def filtered_damper(kit, seed):
    """A chain with velocity feedback through a Butterworth filter, as one polynomial and in sections."""
    rng = np.random.default_rng(seed)
    n, order, corner = rng.integers(1, 5), 2 * rng.integers(1, 7), 10 ** rng.uniform(1.5, 4)
    K, tip, gain = 100 * kit.springs(n), np.eye(n)[:, -1:], -(10 ** rng.uniform(-0.7, 0.7))
    whole = kit.plant(K, 0.1 * np.eye(n) + 2e-3 * K, tip)
    plant = StateSpace(whole.A, whole.B, whole.B.T, np.zeros((1, 1)))
    _, poles, _ = scipy.signal.butter(order, corner, analog=True, output="zpk")
    push, read = np.array([[0], [corner]]), np.array([[1.0, 0]])
    pairs = [StateSpace(np.array([[0, corner], [-corner, 2 * p.real]]), push, read, 0 * plant.D) for p in poles[::2]]
    sections = reduce(series, pairs, StateSpace.static(np.array([[gain]])))
    return plant, companion([gain * corner**order], np.poly(poles).real), sections, 10 ** rng.uniform(-3, -0.5)


def among_many(plant, system):
    """The same loop, with more sensors than the controller has states."""
    count = len(system.A) + 3
    first = np.eye(count, 1)
    wide = StateSpace(plant.A, plant.B, np.ones((count, 1)) @ plant.C, first @ plant.D)
    return wide, StateSpace(system.A, system.B @ first.T, system.C, system.D @ first.T)


@pytest.mark.filterwarnings("ignore::scipy.signal.BadCoefficients")
@pytest.mark.parametrize("seed", range(16))
def test_a_filter_of_high_order_in_companion_form(kit, seed):
    plant, system, sections, delay = filtered_damper(kit, seed)
    loop = loop_of(*among_many(plant, system), delay) if seed % 2 else loop_of(plant, system, delay)
    verdict, expected = judge(loop), growth(kit, plant, sections, delay)
    assert verdict.stable == (expected < 0)
    assert verdict.rightmost.real == pytest.approx(expected, rel=1e-5)
    margin = stable_delays(loop)
    assert not margin.undecided
    assert verdict.stable == any(low <= delay <= high for low, high in margin.intervals)
    for _, high in margin.intervals[:1]:
        assert high > 0.5 or growth(kit, plant, sections, 0.999 * high) < 0 < growth(kit, plant, sections, 1.001 * high)


@pytest.mark.parametrize("period", [None, 0.002])
def test_a_derivative_leaves_a_free_structure_where_it_is(kit, period):
    K = 100 * np.array([[1.0, -1], [-1, 1]])
    whole = kit.plant(K, 1e-3 * K, np.eye(2, 1))
    plant = StateSpace(whole.A, whole.B, np.eye(1, 4), np.zeros((1, 1)))
    verdict = judge(loop_of(plant, companion([-300, 0], [1, 300]), 0.004, period))
    assert (verdict.stable, verdict.on_axis) == (True, 1)
    assert verdict.rightmost.real < -0.1
    assert judge(loop_of(plant, companion([-300, 0.3], [1, 300]), 0.004, period)).stable is False
    twice = companion([-300, 0, 0], np.poly([-300, -0.5]))  # leaves a double root at zero, which rounding splits
    assert judge(loop_of(plant, twice, 0.004, period)).stable is not False


def test_a_slow_root_beside_rigid_body_poles_and_integrators(kit):
    K = 1e5 * np.array([[1.0, -2, 1], [-2, 4, -2], [1, -2, 1]])  # three masses that can shift and turn
    whole = kit.plant(K, 1e-5 * K, np.eye(3))
    plant = StateSpace(whole.A, whole.B, np.eye(3, 6), np.zeros((3, 3)))
    pid = side_by_side([companion([-20, -300, -100], [1e-4, 1, 0])] * 3)
    opened = series(plant, pid)
    slowest = np.linalg.eigvals(opened.A + opened.B @ opened.C).real.max()
    assert -0.01 < slowest < 0
    assert judge(loop_of(plant, pid, 0.0)).rightmost == pytest.approx(slowest, rel=1e-4)


def test_three_integrators_keep_their_margin(kit):
    plant = StateSpace(np.array([[0, 1], [-1e4, -2]]), np.eye(2)[:, 1:], np.eye(1, 2), np.zeros((1, 1)))
    system = companion(-20 * np.poly([-100, -1, -2, -3]), [1e-3, 1, 0, 0, 0])
    (_, high), *_ = stable_delays(loop_of(plant, system, 0.001)).intervals
    assert growth(kit, plant, system, 0.999 * high) < 0 < growth(kit, plant, system, 1.001 * high)


@pytest.mark.parametrize("period", [None, 0.002])
def test_no_gain_on_an_undamped_structure(kit, period):
    plant = kit.plant(kit.springs(2), np.zeros((2, 2)), np.eye(2, 1))
    verdict = judge(loop_of(plant, StateSpace.static(np.zeros((1, 4))), 0.01, period))
    assert (verdict.stable, verdict.on_axis, len(verdict.roots)) == (True, 2, 0)


def test_force_that_passes_straight_to_another_actuator_counts(kit):
    K = 100 * kit.springs(2)
    whole = kit.plant(K, 0.01 * K, np.eye(2))
    plant = StateSpace(whole.A, whole.B, np.vstack([whole.A[2], whole.A[1]]), np.array([[1.0, 0], [0, 0]]))
    gain = np.array([[0, -0.3], [0.2, 0]])  # the accelerometer at actuator 1 drives actuator 2
    root = judge(loop_of(plant, StateSpace.static(gain), 0.02)).rightmost
    returned = gain @ plant.transfer(np.array([root]))[0] * np.exp(-0.02 * root)
    assert abs(np.linalg.det(np.eye(2) - returned)) < 1e-9


def test_a_hidden_pole_of_the_controller_counts(kit):
    plant = StateSpace(np.array([[0, 1], [-100, -0.2]]), np.eye(2)[:, 1:], np.eye(2)[1:], np.zeros((1, 1)))
    hidden = StateSpace(np.diag([-50, 0.5]), np.array([[50.0], [1]]), np.array([[-1.0, 0]]), np.zeros((1, 1)))
    verdict = judge(loop_of(plant, hidden, 0.01))
    assert (verdict.stable, verdict.rightmost) == (False, pytest.approx(0.5))
