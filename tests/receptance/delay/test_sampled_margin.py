"""Loops with a sampled controller of any form, against the dense eigenvalues of one step."""

import numpy as np
import pytest
import scipy

from receptance.delay import Loop, judge, nearest_roots, sampled, spectrum, stable_delays
from receptance.feedback import Feedback
from receptance.linear import StateSpace


def random_loop(kit, seed):
    """Sensors of any kind, modes up to twice the Nyquist frequency, and a controller in companion or FIR form."""
    rng, period = np.random.default_rng(seed), 0.05
    n, m, p = rng.integers(1, 5), rng.integers(1, 3), rng.integers(1, 3)
    omega, shapes = np.sort(10 ** rng.uniform(0.5, 2.1, n)), np.linalg.qr(rng.normal(size=(n, n)))[0]
    damping = 2 * omega * 10 ** rng.uniform(-2.5, -1, n)
    whole = kit.plant(shapes * omega**2 @ shapes.T, shapes * damping @ shapes.T, rng.normal(size=(n, m)))
    rows, order = rng.normal(size=(p, n)), rng.integers(3)
    C, D = [(np.eye(n, 2 * n), whole.B[:n]), (whole.A[:n], whole.B[:n]), (whole.A[n:], whole.B[n:])][order]
    plant = StateSpace(whole.A, whole.B, rows @ C, rows @ D)
    states = rng.integers(0, 7)
    poles = rng.uniform(-0.6, 0.97, states) * rng.integers(2)
    A = scipy.linalg.companion(np.poly(poles)) if states else np.zeros((0, 0))
    B, C, D = (rng.normal(size=shape) for shape in [(states, p), (m, states), (m, p)])
    s = 1j * np.append(omega, np.geomspace(1, 200, 50))
    peak = np.abs(StateSpace(A, B, C, D).transfer(np.exp(s * period)) @ plant.transfer(s)).max()
    size, scale = 10 ** rng.uniform(-0.3, 0.7) / peak, 10 ** rng.uniform(-9, 9)
    delay = period * (0.5 + rng.uniform(0, 4, rng.choice([1, m])).round(rng.choice([0, 3])) + np.zeros(m))
    law = Feedback.from_system(StateSpace(A, B * scale, C * size / scale, D * size), period, delay)
    return Loop(plant, law, delay)


@pytest.mark.parametrize("seed", range(30))
def test_verdict_and_margin_equal_the_dense_ones(kit, seed):
    loop = random_loop(kit, seed)
    verdict, margin, growth = judge(loop), stable_delays(loop), kit.brute_sampled(loop).real.max()
    assert verdict.stable == (growth < 0)
    assert verdict.rightmost.real == pytest.approx(growth, rel=1e-6)
    assert not margin.undecided

    def grows(delay):
        return kit.brute_sampled(loop.at(delay)).real.max() > 0

    own, least = loop.delay.max(), np.ptp(loop.delay) + 0.5001 * loop.period
    assert verdict.stable == any(low <= own <= high for low, high in margin.intervals)
    for low, high in margin.intervals:
        if low <= own <= high:
            assert not any(map(grows, np.linspace(low + 1e-6, min(high - 1e-6, own + 1), 25)))
            assert high > 3 or grows(high + 1e-6)
            assert low <= least or grows(low - 1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_a_large_loop_needs_no_dense_solution(kit, seed, monkeypatch):
    loop = random_loop(kit, seed)
    loop = loop.at(loop.delay.max() + 2)
    monkeypatch.setattr(sampled, "SMALL_LOOP", 0)
    monkeypatch.setattr(sampled, "LARGE_LOOP", 0)
    assert judge(loop).rightmost.real == pytest.approx(kit.brute_sampled(loop).real.max(), rel=1e-6)


def oscillator(C, D=0.0, damping=0.2):
    return StateSpace(np.array([[0, 1], [-100, -damping]]), np.array([[0.0], [1]]), np.array([C]), np.array([[D]]))


def law(numerator, denominator, period=0.0):
    return Feedback.from_system(StateSpace(*scipy.signal.tf2ss(numerator, denominator)), period, np.zeros(1))


@pytest.mark.parametrize("period", [None, 0.01])
def test_an_integrated_accelerometer_can_drift_unless_it_leaks(period):
    accelerometer = oscillator([-100, -0.2], 1.0)
    drifting = judge(Loop(accelerometer, law([-2], [1, 0]), 0.01, period))
    assert drifting.stable is None
    assert "imaginary axis" in drifting.reason
    assert judge(Loop(accelerometer, law([-2], [1, 0.5]), 0.01, period)).stable


def test_an_undamped_mode_behind_a_notch_does_not_count():
    notch = law(0.1 * np.array([1, -2 * np.cos(0.1), 1]), [1, -0.5, 0.1], 0.01)
    verdict = judge(Loop(oscillator([0.0, 1], damping=0), notch, 0.02))
    assert (verdict.stable, verdict.on_axis) == (True, 1)


def test_a_mode_above_half_the_sample_rate_keeps_its_frequency():
    loop = Loop(oscillator([0.0, 1]), law([-1e-3], [1, 0.2], 0.5), 0.25)
    assert nearest_roots(loop, [-0.1 + 10j]) == pytest.approx([-0.1 + 10j], abs=0.01)
    assert spectrum(loop, 1).roots.imag == pytest.approx([4 * np.pi - 10], abs=0.01)
