"""The rule for a loop that keeps growing, on the responses of one mode."""

import numpy as np
import pytest
import scipy

from controller.growth import Growth
from receptance.files import read_signal

RATE = 200
T = np.arange(40 * RATE) / RATE
LATE = np.maximum(T - 7, 0)
WHITE = np.random.default_rng(0).standard_normal((2, len(T)))
LOADS = {
    "earthquake": WHITE[0] * np.minimum((LATE / 3) ** 2, 1) * np.exp(-0.3 * np.maximum(LATE - 9, 0)),
    "resonance": np.sin(4 * np.pi * LATE),
    "resonance faded in": np.sin(4 * np.pi * T) * np.minimum(LATE / 20, 1) ** 2,
    "beats": np.sin(4.1 * np.pi * T),
    "noise": WHITE[0],
    "late impulse": 100.0 * (T == 30),
    "step": np.sign(LATE),
    "chirp": scipy.signal.chirp(T, 0.2, 40, 4, phi=90),
    "stepped sine": np.sin(2 * np.pi * np.cumsum(np.repeat(np.geomspace(0.4, 4, 40), RATE)) / RATE),
}


def response(load, damping, hz=2.0):
    w = 2 * np.pi * hz
    numerator, denominator, _ = scipy.signal.cont2discrete(([1], [1, 2 * damping * w, w * w]), 1 / RATE)
    return scipy.signal.lfilter(numerator.ravel(), denominator, load)


def stopped_at(signal, block=10, clipped=False):
    """The largest size so far when the rule trips, or None."""
    growth, samples = Growth(1 / RATE), np.column_stack([0 * signal, signal])
    for first in range(0, len(signal), block):
        rows = samples[first : first + block]
        if growth.factor(rows, np.abs(rows).max(), clipped):
            return np.abs(signal[: first + block]).max()
    return None


@pytest.mark.parametrize("name", LOADS)
def test_a_stable_or_free_structure_may_be_shaken(name):
    for damping, hz in [(0, 2), (0.005, 2), (0.2, 2), (0.02, 0.3), (0, 0)]:
        x = response(LOADS[name], damping, hz)
        for noise in (0, 1e-4, 1e-2):
            assert not stopped_at(x + noise * np.abs(x).max() * WHITE[1], clipped=name != "resonance faded in")


@pytest.mark.parametrize("name", ["NIS090.AT2", "RSN6_IMPVALL.I_I-ELC180.AT2"])
def test_recorded_earthquakes(shared_data, name):
    record = read_signal(shared_data / "ground_motion" / name)
    ground = np.interp(T - 2, record.times, record.values, 0, 0)
    for hz in np.geomspace(0.2, 15, 12):
        assert not any(stopped_at(response(ground, damping, hz), clipped=True) for damping in (0.003, 0.02, 0.2))


@pytest.mark.parametrize("masses", [5, 30, 300])
def test_a_wave_may_reach_the_far_end_of_a_chain(masses):
    assert not stopped_at(scipy.special.jv(2 * masses, 100 * T))


@pytest.mark.parametrize(("damping", "most"), [(-0.001, 80), (-0.02, 80), (-0.1, 200), (-0.4, 3000)])
@pytest.mark.parametrize("block", [1, 7])
def test_an_unstable_mode_is_stopped(damping, most, block):
    rate, turn = -damping * 4 * np.pi * 5, 4 * np.pi * 5 * np.sqrt(1 - damping**2)
    t = np.arange(int(12 / rate * RATE)) / RATE
    free, noise = np.exp(rate * t) * np.cos(turn * t), np.random.default_rng(1).standard_normal(len(t))
    assert stopped_at(free, block) < 80
    assert stopped_at(free + 0.1 * noise + 3, block) < most


def test_growth_under_a_load_or_without_oscillation_or_in_long_blocks():
    assert stopped_at(x := response(WHITE[0], -0.02)) < 300 * np.abs(x[: 4 * RATE]).max()
    assert stopped_at(np.exp(T)) < 200
    assert stopped_at(np.exp(T / 4) * np.sin(9 * T), block=1024) < 200
