"""Against python-control, on loops with whole samples of delay."""

import control
import numpy as np
import pytest
import scipy

from receptance.delay import Loop, judge
from receptance.delay.sensitivity import DiskMargin, Sensitivity


def stable_loops(kit, actuators, count):
    seeds = iter(range(1000))
    while count:
        loop = kit.random_loop(next(seeds), period := 0.05)
        whole = np.maximum(np.round(loop.feedback.delay / period), 1)
        loop = Loop(loop.plant, loop.feedback, (whole + 0.5) * period, period)
        if len(whole) == actuators and judge(loop).stable:
            count -= 1
            plant = control.c2d(control.ss(*loop.plant.matrices.values()), period)
            delays = control.append(*(control.ss(control.tf(1, np.eye(int(k) + 1)[0], period)) for k in whole))
            law = control.ss(*loop.feedback.sampled(period).state_space().matrices.values(), period)
            yield loop, -law * plant * delays


def frequencies(L):
    """Even ones, and more at each closed-loop resonance."""
    poles = np.log(control.feedback(L, np.eye(L.ninputs)).poles() + 1e-300j) / L.dt
    poles = poles[(poles.imag >= 0) & (poles.real > -1)]
    omega = np.append(np.linspace(0, np.pi / L.dt, 1500), poles.imag + np.outer(np.linspace(-3, 3, 61), poles.real))
    return np.unique(np.clip(omega, 1e-6, np.pi / L.dt))


@pytest.mark.parametrize("actuators", [1, 2, 3])
def test_the_peak_sensitivity(kit, actuators):
    for loop, L in stable_loops(kit, actuators, 4):
        S = control.feedback(control.ss([], [], [], np.eye(actuators), L.dt), L)
        sizes = control.singular_values_response(S, frequencies(L)).magnitude
        assert Sensitivity.of(loop).peak == pytest.approx(sizes.max(), rel=0.01)


def test_the_disk_margin_of_one_actuator(kit):
    for loop, L in stable_loops(kit, 1, 6):
        size, decibels, degrees = control.disk_margins(L, frequencies(L))
        found = DiskMargin.of(loop)
        assert (found.size, found.phase_degrees) == pytest.approx((size, degrees), rel=0.01)
        assert 20 * np.log10(found.gains[1]) == pytest.approx(decibels, rel=0.01)


@pytest.mark.parametrize("actuators", [2, 3])
def test_the_disk_margin_of_several_is_that_of_the_worst_phases(kit, actuators):
    """μ is the largest spectral radius over diagonal phases: the other route to it than by scaling."""
    for loop, L in stable_loops(kit, actuators, 2):
        response = L(np.exp(1j * frequencies(L) * L.dt)).transpose(2, 0, 1)
        M = np.linalg.inv(np.eye(actuators) + response) - np.eye(actuators) / 2

        def radius(phases, M=M):
            return np.abs(np.linalg.eigvals(M * np.exp(1j * np.append(0, phases)))).max(axis=-1)

        starts = np.random.default_rng(0).uniform(0, 2 * np.pi, (12, actuators - 1))
        sizes = np.array([radius(phases) for phases in starts])
        near = M[np.argsort(-sizes.max(axis=0))[:40]]
        found = scipy.optimize.minimize(
            lambda x, near=near: -radius(x, near).max(), starts[sizes.max(axis=1).argmax()], method="Nelder-Mead"
        )
        assert DiskMargin.of(loop).size == pytest.approx(-1 / found.fun, rel=0.01)


def test_a_continuous_loop(kit):
    loop = kit.direct([[0, 1], [-1, -0.02]], [[0], [1]], [-0.5, -0.3], 0.4)
    L, omega = control.tf([0.3, 0.5], [1, 0.02, 1]) * control.tf(*control.pade(0.4, 8)), np.geomspace(0.01, 100, 5000)
    assert Sensitivity.of(loop).peak == pytest.approx(np.abs(1 / (1 + L(1j * omega))).max(), rel=0.01)
    assert DiskMargin.of(loop).size == pytest.approx(control.disk_margins(L, omega)[0], rel=0.01)
