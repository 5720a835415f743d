from dataclasses import replace

import numpy as np
import pytest

from receptance.delay import Loop, count_unstable, judge, spectrum, stable_delays, verdict
from receptance.delay.nyquist import Scan
from receptance.errors import InputError
from receptance.feedback import Feedback, Observer
from receptance.linear import StateSpace


def test_the_verdict_agrees_with_brute_force_on_200_random_designs(kit):
    verdicts = []
    for seed in range(200):
        loop = kit.random_loop(seed)
        found, roots = judge(loop), kit.brute_roots(loop, 16)
        assert found.stable == (roots.real.max() < 0), seed
        assert found.rightmost.real == pytest.approx(roots.real.max(), abs=1e-6), seed
        assert count_unstable(loop) == (roots.real > 0).sum(), seed
        verdicts.append(found.stable)
    assert 50 < sum(verdicts) < 150


@pytest.mark.parametrize(("period", "seeds"), [(0.6, range(20)), (0.03, range(20, 50)), (0.006, range(50, 62))])
def test_the_sampled_root_is_that_of_the_stepped_loop(kit, period, seeds):
    for seed in seeds:
        loop = kit.random_loop(seed, period)
        found, growth = judge(loop), kit.brute_sampled(loop).real.max()
        assert found.sampled_rightmost.real == pytest.approx(growth, abs=1e-7), seed
        assert found.stable == (growth < 0), seed


@pytest.mark.parametrize("form", ["full", "reduced"])
def test_the_chain_designed_for_a_long_delay_needs_the_predictor(kit, form):
    found = judge(getattr(kit.chain(10, 0.3), form))
    assert (found.stable, found.on_axis) == (False, 8)
    assert found.rightmost == pytest.approx(1.8723006237442725, abs=1e-8)
    assert "+1.8723" in found.reason
    found = judge(replace(getattr(kit.chain(10, 0.3, predictor=True), form), period=0.01))
    assert (found.stable, found.on_axis) == (True, 8)
    assert found.sampled_rightmost == pytest.approx(-1 + 10**0.5 * 1j, abs=1e-3)


def test_huge_gains_do_not_pass_for_spillover_but_a_small_model_error_does(kit):
    found = judge(kit.chain(100, 0.1).full)
    assert (found.stable, found.on_axis) == (True, 98)
    loop = kit.chain(10, 0.1).full
    true = kit.plant(kit.springs(10) + 1e-6 * np.diag(np.arange(10)), np.zeros((10, 10)), np.eye(10, 3))
    found = judge(replace(loop, plant=true))
    assert (found.stable, found.on_axis) == (False, 0)
    assert found.rightmost.real == pytest.approx(kit.brute_roots(replace(loop, plant=true), 10).real.max(), rel=0.05)


@pytest.mark.parametrize(("gain", "on_axis"), [([-0.1, -0.5], 5), ([0, -0.5], 6), ([0, 0], 7)])
def test_a_rigid_body_mode_is_kept_as_far_as_the_feedback_cannot_see_it(kit, gain, on_axis):
    K = kit.springs(6) - np.diag([1, 0, 0, 0, 0, 0])
    feedback = Feedback(np.array([gain]), np.kron(np.eye(2), np.ones((1, 6))), np.zeros(1))
    found = judge(Loop(kit.plant(K, 0 * K, np.eye(6, 1)), feedback, 0.1, 0.01))
    assert (found.stable, found.on_axis) == (True, on_axis)
    slow = found.roots[:1]
    assert abs(slow**2 - (gain[0] + gain[1] * slow) * np.exp(-0.1 * slow)).max(initial=0) < 1e-5


@pytest.mark.parametrize(("moved", "on_axis"), [(0, 12), (1, 10), (2, 8)])
def test_six_exact_rigid_body_modes_stay_on_the_axis(kit, moved, on_axis):
    B = np.random.default_rng(1).normal(size=(7, 2))
    model = kit.plant(np.diag([0, 0, 0, 0, 0, 0, 1e4]), np.diag([0, 0, 0, 0, 0, 0, 1.0]), B)
    rigid = B.T * (np.arange(7) < 6) * (np.arange(2) < moved)[:, None]
    found = judge(kit.direct(model.A, model.B, -np.hstack([rigid, rigid + np.eye(2, 7, 6) * B[6, 0]]), 0.004))
    assert (found.stable, found.on_axis) == (True, on_axis)


@pytest.mark.parametrize("omega", np.linspace(0.5, 6, 9))
def test_twin_critically_damped_modes(kit, omega):
    model = kit.plant(omega**2 * np.eye(2), 2 * omega * np.eye(2), np.array([[1.0], [0.7]]))
    loop = kit.direct(model.A, model.B, [-1, 0.3, -2, -1], 0.2)
    assert judge(loop).rightmost.real == pytest.approx(kit.brute_roots(loop).real.max(), abs=1e-6)


@pytest.mark.parametrize(("actuators", "on_axis"), [(1, 1), (2, 0)])
def test_one_actuator_leaves_one_of_a_repeated_pair_of_modes(kit, actuators, on_axis):
    Q, B = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0], np.eye(3, actuators)
    A = kit.plant(Q * [1, 1, 9] @ Q.T, np.zeros((3, 3)), B)
    found = judge(kit.direct(A.A, A.B, -0.3 * A.B.T, 0.1, period=0.01))
    assert (found.stable, found.on_axis) == (True, on_axis)


@pytest.mark.parametrize("period", [0.05, 1e-4])
def test_an_exact_observer_leaves_undamped_modes_untouched(kit, period):
    model = kit.plant(kit.springs(5), np.zeros((5, 5)), np.eye(5, 2))
    sensed = StateSpace(model.A, model.B, model.C[[2, 4]], model.D[:2])
    law = kit.design(model, [-0.1 + 0.3j], 0.2).full.feedback
    found = judge(Loop(sensed, replace(law, observer=Observer(sensed, np.eye(10), np.eye(2))), 0.2, period))
    assert (found.stable, found.on_axis) == (True, 4)
    assert found.sampled_rightmost == pytest.approx(-0.1 + 0.3j, abs=1e-5)


def test_a_stiff_model_is_judged_by_its_weakly_touched_fast_mode(kit):
    omega = np.array([60, 4e3, 2e5, 1e7])
    model = kit.plant(np.diag(omega**2), np.diag([1, 1, 1, 0.01]), np.ones((4, 1)))
    for sign in (1, -1):
        gain = [0, 0, 0, 0, -20, 0, 0, 0.03 * sign]
        found = judge(kit.direct(model.A, model.B, gain, 2e-4 * np.pi))
        assert found.stable == (sign < 0)
        assert found.rightmost == pytest.approx((0.03 * sign - 0.01) / 2 + 1e7j, abs=1e-5)


def test_the_scaling_of_the_states_hides_no_mode(kit):
    found = judge(kit.direct(np.diag([-1, -2]), [[1e-14], [1]], [3e14, 0.1], 0.1))
    assert found.stable is False
    assert not len(found.kept)


def test_an_untouched_unstable_pole_counts(kit):
    for loop in (
        kit.direct(np.diag([0.5, 0]), [[0], [1]], [1, -1], 0.1),
        kit.direct(0, 1, -1, 0.1, kept=np.array([0.5, 3j]), period=0.01),
    ):
        found = judge(loop)
        assert (found.stable, found.rightmost, count_unstable(loop)) == (False, 0.5, 1)
        assert stable_delays(loop).intervals == []


def test_a_root_on_the_axis_is_undecided(kit):
    assert [judge(kit.direct(0, 1, -1, np.pi / 2 + d)).stable for d in (-1e-9, 0, 1e-9)] == [True, None, False]
    assert judge(kit.direct(-1, 1, 1, 0.5)).stable is None


def test_routes_that_disagree_give_no_answer(kit, monkeypatch):
    monkeypatch.setattr(verdict, "scan", lambda _: Scan(2, np.zeros(0, complex)))
    found = judge(kit.direct(0, 1, -1, 1))
    assert found.stable is None
    assert "argument principle counts 2" in found.reason


def test_a_neutral_loop_is_undecided(kit):
    loop = kit.direct(-1, 1, -0.5, 0.1)
    assert judge(replace(loop, plant=replace(loop.plant, D=np.full((1, 1), 1e-15)))).stable
    loop = replace(loop, plant=replace(loop.plant, D=np.ones((1, 1))))
    assert judge(loop).stable is None
    assert count_unstable(loop) is None
    assert "neutral" in stable_delays(loop).undecided
    with pytest.raises(InputError, match="neutral"):
        spectrum(loop)


def test_an_aliased_mode_decides_the_sampled_loop(kit):
    loop = kit.direct([[0, 1], [-81, -0.01]], [[0], [1]], [0, -0.3], 0.7, period=1.0)
    found = judge(loop)
    assert judge(replace(loop, period=None)).stable
    assert found.rightmost.real == pytest.approx(kit.brute_sampled(loop).real.max())
    assert found.stable is False
    assert "aliased" in found.reason


@pytest.mark.parametrize(("delay", "stable"), [(1.40, True), (1.42, False)])
def test_a_delay_of_many_thousand_samples(kit, delay, stable):
    loop = kit.direct([[0, 1], [-1, -0.02]], [[0], [1]], [0, -0.3], delay, period=3e-5)
    assert judge(loop).stable == stable
    assert judge(loop).rightmost == pytest.approx(judge(replace(loop, period=None)).rightmost, abs=1e-8)
