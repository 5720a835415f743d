from dataclasses import replace

import numpy as np
import pytest

from receptance.delay import judge, margin, stable_delays


@pytest.mark.parametrize("form", ["full", "reduced"])
def test_the_first_crossings_of_the_hybrid_papers_examples(kit, form):
    examples = [(kit.three_mass(0), 1.263108498514), (kit.three_mass(0.1), 1.385257979982)]
    for design, crossing in [*examples, (kit.chain(10, 0.1), 0.178643443258)]:
        found = stable_delays(getattr(design, form))
        assert found.intervals[0] == pytest.approx((0, crossing), abs=1e-8)
        assert not found.undecided
    first = stable_delays(getattr(kit.three_mass(0), form)).crossings[0]
    assert first == pytest.approx((1.263108498514, 1.417718116789, 1))


def test_the_long_chain_has_a_margin(kit):
    design = kit.chain(100, 0.1)
    ((start, end),) = stable_delays(design.reduced).intervals
    assert stable_delays(design.full).intervals[0] == pytest.approx((start, end), abs=1e-6)
    assert [judge(design.reduced.at(end * k)).stable for k in (0.9999, 1.0001)] == [True, False]


def test_an_undamped_mode_is_stabilised_in_windows(kit):
    """x'' + x = k x(t − τ) has roots on the axis at ω² = 1 ∓ k, where ωτ is an even or odd multiple of π."""
    k = 0.02
    windows = [(2 * j * np.pi / (1 - k) ** 0.5, (2 * j + 1) * np.pi / (1 + k) ** 0.5) for j in range(100)]
    found = stable_delays(kit.direct([[0, 1], [-1, 0]], [[0], [1]], [k, 0], 1))
    assert np.array(found.intervals) == pytest.approx(np.array([w for w in windows if w[0] < w[1]]))
    assert set(np.ravel(found.intervals)) <= {crossing.delay for crossing in found.crossings}


@pytest.mark.parametrize("damping", [1e-2, 1e-8])
@pytest.mark.parametrize("excess", [1e-5, -1e-5])
def test_a_resonance_that_barely_reaches_unit_gain_is_not_missed(kit, damping, excess):
    gain = damping * (1 + excess)
    found = stable_delays(kit.direct([[0, 1], [-1, -damping]], [[0], [1]], [0, -gain], 0.1))
    if excess < 0:
        assert (found.intervals, found.crossings) == ([(0, np.inf)], [])
        return
    half = np.sqrt(gain**2 - damping**2) / 2
    assert found.intervals[0] == pytest.approx((0, np.arccos(-damping / gain) / (half + np.hypot(half, 1))))


def test_a_narrow_antiresonance_under_high_gain_is_not_missed(kit):
    model = kit.plant(np.diag([1.0, 4]), np.zeros((2, 2)), np.ones((2, 1)))
    found = stable_delays(kit.direct(model.A, model.B, -1e3 * model.B.T, 1e-4))
    exact = np.roots([1, 2e3, -5, -5e3, 4])
    assert sorted(c.frequency_rad_s for c in found.crossings) == pytest.approx(np.sort(abs(exact)))


def test_twin_loops_cross_together(kit):
    found = stable_delays(kit.direct(np.zeros((2, 2)), np.eye(2), -np.eye(2), 0.1))
    assert np.array(found.intervals) == pytest.approx(np.array([(0, np.pi / 2)]))


def test_unequal_delays_shift_together(kit):
    found = stable_delays(kit.direct(np.zeros((2, 2)), np.eye(2), -np.diag([2, 1]), np.array([0.1, 0.4])))
    assert np.array(found.intervals) == pytest.approx(np.array([(0.3, 0.3 + np.pi / 4)]))


def test_a_predictor_needs_about_the_delay_that_it_assumes(kit):
    loop = kit.chain(10, 0.3, predictor=True).reduced
    start, end = stable_delays(loop).intervals[-1]
    assert 0 < start < 0.3 < end
    for delay in (start, end):
        assert kit.brute_roots(loop.at(delay)).real.max() == pytest.approx(0, abs=1e-6)


def test_random_margins_agree_with_brute_force(kit):
    for seed in range(300, 340):
        loop = kit.random_loop(seed)
        found = stable_delays(loop)
        assert not found.undecided, seed
        for delay in np.ptp(loop.delay) + np.random.default_rng(seed).uniform(0, 1, 2):
            stable = kit.brute_roots(loop.at(delay), 18).real.max() < 0
            assert stable == any(start < delay < end for start, end in found.intervals), seed
        for _, end in found.intervals[:1]:
            if np.isfinite(end):
                assert judge(loop.at(end)).rightmost.real == pytest.approx(0, abs=1e-8), seed


def test_a_missed_crossing_is_caught_by_the_count(kit, monkeypatch):
    search = margin.unit_gains
    monkeypatch.setattr(margin, "unit_gains", lambda gain: replace(search(gain), phase=np.array([5.0])))
    found = stable_delays(kit.direct(0, 1, -1, 0.1))
    assert found.intervals == []
    assert found.undecided
