"""The rivals, against python-control and published formulas."""

from pathlib import Path

import control
import numpy as np
import pytest
import tuning
from dense_tuning import DenseRig

from controller.families import FAMILIES
from vibrig.scenario import Scenario
from vibrig.session import Session

MASS, RATE = 2.0, 20.0
OSCILLATOR = {
    "structure": {"mass": MASS, "stiffness": MASS * RATE**2},
    "actuators": {"dofs": [1]},
    "sensors": {"dofs": [1]},
}
CHAIN = {
    "structure": {"model": "chain", "masses": 3, "stiffness": 400, "damping_ratio": 0.02},
    "actuators": {"dofs": [1, 3], "delay": 0.06},
    "sensors": {"dofs": [2, 3], "quantity": "acceleration", "noise": 0.05},
    "output": [{"name": "top", "dofs": [2, 3]}],
    "disturbance": [{"kind": "noise", "dof": 2, "rms": 1.0, "band_hz": [1, 12]}],
    "run": {"sample_rate": 50},
}


def assessed(table, changes=None):
    session = Session.local(Scenario("test", Path(), table).changed(changes or {}))
    return session.assess(session.design())


def test_the_lqg_is_python_controls():
    weight, rig = 1e-4, DenseRig(CHAIN)
    found = assessed(CHAIN | {"design": {"method": "lqg", "minimise": "top", "force_weight": weight}})
    ours, noise = found.design.law.system, rig.noise**2 * np.eye(2)
    F = control.dlqr(rig.A, rig.B, rig.Z.T @ rig.Z, weight * np.eye(2))[0]
    P = control.dlqe(rig.A, rig.G, rig.C, np.eye(1), noise)[1]
    L = P @ rig.C.T @ np.linalg.inv(rig.C @ P @ rig.C.T + noise)  # each sample is used at once
    A, kept = rig.A - rig.B @ F, np.eye(len(L)) - L @ rig.C
    theirs = control.ss(A @ kept, A @ L, -F @ kept, -F @ L, rig.period)
    z = np.exp(1j * np.geomspace(0.01, 3, 40))
    expected = theirs(z).transpose(2, 0, 1)
    assert np.abs(ours.transfer(z) - expected).max() < 1e-7 * np.abs(expected).max()


def test_velocity_feedback_gives_each_mode_its_first_order_damping():
    """Preumont, "Vibration Control of Active Structures": a small gain g adds g φ² / 2ω to the damping ratio."""
    table = {"structure": {"model": "chain", "masses": 3, "stiffness": 400}, "actuators": {"dofs": [3]}}
    table |= {"sensors": {"dofs": [1, 3], "quantity": "velocity"}, "design": {"method": "velocity", "gain": 0.2}}
    angles = np.array([1, 3, 5]) * np.pi / 7
    expected = 0.2 * (4 / 7 * np.sin(3 * angles) ** 2) / (2 * 40 * np.sin(angles / 2))
    assert [row["after"]["damping_ratio"] for row in assessed(table).modes] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("sensors", "corner_hz"),
    [
        ({"quantity": "velocity"}, None),
        ({"quantity": "acceleration"}, 0.003),
        ({"dynamics": {"num": [-1], "den": [1]}}, 3e3),
    ],
)
def test_velocity_feedback_is_a_damper_whatever_the_sensor(sensors, corner_hz):
    design = {"method": "velocity", "gain": 8.0, "corner_hz": corner_hz}
    (mode,) = assessed(
        OSCILLATOR, {"sensors": {"dofs": [1]} | sensors, "design": design, "actuators.bandwidth_hz": 1e5}
    ).modes
    assert mode["after"]["damping_ratio"] == pytest.approx(8 / (2 * MASS * RATE), rel=1e-3)


@pytest.mark.parametrize(("share", "stable"), [(0.99, True), (1.01, False)])
def test_ppf_is_stable_while_the_stiffness_stays_positive(share, stable):
    """Fanson and Caughey, "Positive Position Feedback Control for Large Space Structures": whatever the filter."""
    for hz, ratio in [(1.0, 0.05), (3.2, 0.5), (40.0, 0.2)]:
        filters = [{"frequency_hz": hz, "damping_ratio": ratio, "gain": share * MASS * RATE**2}]
        assert assessed(OSCILLATOR | {"design": {"method": "ppf", "filter": filters}}).verdict.stable is stable


def test_ppf_has_the_roots_of_its_quartic():
    filters = [{"frequency_hz": 24 / (2 * np.pi), "damping_ratio": 0.3, "gain": 0.1 * MASS * RATE**2}]
    quartic = np.polysub(np.polymul([1, 0, RATE**2], [1, 0.6 * 24, 24**2]), [0.1 * RATE**2 * 24**2])
    roots = assessed(OSCILLATOR | {"design": {"method": "ppf", "filter": filters}}).verdict.roots
    assert np.sort_complex(roots) == pytest.approx(np.sort_complex([r for r in np.roots(quartic) if r.imag > 0]))


@pytest.mark.slow
def test_an_lqg_does_not_collapse_under_a_budget_that_it_cannot_use(hasty):
    tuned = ({"method": "lqg", "minimise": "top", "force_rms": force} for force in (0.3, 1e6))
    modest, ample = (assessed(CHAIN | {"design": design}).design.details["rms"] for design in tuned)
    assert ample < 1.1 * modest


@pytest.mark.parametrize(
    ("name", "method", "most"), [("building", "velocity", 0.445), ("beam", "ppf", 0.325), ("footbridge", "lqg", 0.455)]
)
@pytest.mark.slow
def test_a_rival_tunes_itself_and_its_keys_give_it_back(name, method, most):
    found = assessed(table := tuning.table_of(name), {"design.method": method})
    law, details = found.design.law.system, found.design.details
    ratio, force, peak = tuning.dense_figures(table, law, 9, 2000)
    assert ratio < most
    assert 0.98 < force / table["design"]["force_rms"] <= 1
    assert peak <= 2
    own = {f"design.{key}": details[key] for key in FAMILIES[method].settings.OWN}
    again = assessed(table, {"design.method": method} | own).design.law.sampled(found.period).state_space()
    z = np.exp(1j * np.geomspace(0.003, 3, 20))
    np.testing.assert_allclose(again.transfer(z), law.transfer(z), rtol=1e-5, atol=1e-9 * np.abs(law.transfer(z)).max())
