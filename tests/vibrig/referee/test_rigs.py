"""A rig or a measured file is judged on what it shows, and not on what the scenario assumes."""

from dataclasses import replace

import numpy as np
import pytest
import scipy

import vibrig
from receptance import FRF, shear_building, write_frf
from vibrig.referee import advice
from vibrig.scenario import Scenario
from vibrig.session import Session

MODEL = shear_building(storeys=10, mass=2e5, stiffness=3.5e8)


def building(mock_rig, stiffness=1.0, **options):
    D = 0.04 * MODEL.M @ scipy.linalg.sqrtm(np.linalg.solve(MODEL.M, MODEL.K)).real
    return mock_rig(M=MODEL.M, D=D, K=stiffness * MODEL.K, B=np.eye(10)[:, [3, 9]], **options)


def codes(summary):
    return [finding["code"] for finding in summary["findings"]]


def test_a_stated_delay_that_is_unstable_is_refused_before_any_command(mock_rig, tmp_path):
    rig = building(mock_rig, delay=0.15)
    with pytest.raises(vibrig.RunError, match=r"unstable.*actuators.delay = 0.15\b") as refused:
        vibrig.run("building", tmp_path / "out.h5", connect=rig.address)
    rig.close()
    assert not len(rig.commands)
    assert refused.value.summary["loop_delay"] == pytest.approx(0.151)
    assert "delay_mismatch" in codes(refused.value.summary)


@pytest.mark.parametrize(("stated", "loop_delay"), [(0.03, 0.031), (None, 0.021)])
def test_a_stated_delay_that_is_stable_gives_the_figures(mock_rig, tmp_path, stated, loop_delay):
    rig = building(mock_rig, delay=0.03, stated_delay=stated)
    found = vibrig.design("building", tmp_path / "rig.h5", connect=rig.address)
    changes = {"actuators.delay": loop_delay - 0.001, "design.delay": 0.021}
    simulated = vibrig.design("building", tmp_path / "simulated.h5", overrides=changes)
    assert ("delay_mismatch" in codes(found)) == bool(stated)
    assert found["delay_margin"] == pytest.approx(simulated["delay_margin"])
    for row, expected in zip(found["modes"], simulated["modes"], strict=True):
        assert row["after"]["pole"] == pytest.approx(expected["after"]["pole"], rel=1e-6)


def test_a_delay_that_only_the_modal_test_shows(mock_rig, tmp_path):
    rig = mock_rig(delay=2.0, stated_delay=0.1, logs=("mean_force",), block=20, ahead=20)
    test = {"source": "experiment", "band_hz": [0.05, 2], "record_seconds": 60, "averages": 3, "level": 1.0}
    changes = {"measurement": test, "run.sample_rate": 20}
    found = vibrig.design(
        "three_mass", tmp_path / "out.h5", overrides=changes, connect=rig.address, allow_unstable=True
    )
    assert found["loop_delay"] == pytest.approx(2.025, rel=1e-3)
    assert found["stable"] is False


def test_a_rig_is_judged_and_repaired_as_its_simulation_is(mock_rig, tmp_path):
    changes = {"sensors.dofs": [10], "sensors.quantity": "acceleration", "structure.damping_ratio": 0.02}
    rig = building(mock_rig, 0.8, delay=0.02, quantity="acceleration", sensors=np.eye(10)[9:])
    found = vibrig.design("building", tmp_path / "rig.h5", overrides=changes, connect=rig.address)
    simulated = vibrig.design("building", tmp_path / "sim.h5", overrides=changes | {"plant.stiffness_scale": 0.8})
    for key in ("rightmost_root", "delay_margin", "peak_sensitivity"):
        assert found[key] == pytest.approx(simulated[key], rel=1e-4)
    assert found["modes"][2]["before"]["pole"] == pytest.approx(simulated["modes"][2]["before"]["pole"])
    assert ("repaired" in codes(found)) == ("repaired" in codes(simulated))


@pytest.mark.parametrize("noise", [0, 0.003])
def test_a_mode_that_the_model_lacks_is_found_far_above_its_own(mock_rig, tmp_path, noise):
    """The sensor sits on a bracket, which resonates at 22 Hz and turns the feedback round."""
    M, K = np.diag([0.8, 0.2]), np.array([[4200.0, -3200], [-3200, 3200]])
    rig = mock_rig(M=M, D=1e-4 * K, K=K, B=[[1], [0]], delay=0.005, quantity="velocity", sensors=[[0, 1]])
    np.savez(tmp_path / "law.npz", D=-4.0)
    changes = {
        "structure": {"mass": [1], "stiffness": [[1000]], "damping_ratio": 0.002},
        "actuators": {"dofs": [1], "delay": 0.005},
        "sensors": {"dofs": [1], "quantity": "velocity"},
        "design": {"method": "file", "file": str(tmp_path / "law.npz")},
        "measurement": {"noise": noise},
        "run": {"sample_rate": 1000},
        "disturbance": None,
    }
    found = vibrig.design("building", tmp_path / "out.h5", overrides=changes, connect=rig.address, allow_unstable=True)
    assert found["stable"] is False
    assert found["rightmost_root"][1] == pytest.approx(142, rel=0.02)


@pytest.mark.parametrize("model", ["identified", "nominal"])
def test_a_test_with_an_accelerometer_gives_the_poles_that_the_rig_gets(model):
    """Five of the beam's eight modes are aliased."""
    changes = {
        "structure": {"model": "cantilever_beam", "elements": 4, "damping_ratio": 0.01},
        "actuators": {"dofs": ["2Z"], "delay": 0.0027},
        "sensors": {"dofs": ["2Z"], "quantity": "acceleration"},
        "measurement": {"source": "experiment", "band_hz": [1, 180], "record_seconds": 3},
        "design": {"model": model, "move": [{"mode": 1, "damping_ratio": 0.3}]},
        "run": {"sample_rate": 450},
        "disturbance": None,
    }
    simulated = Session.local(Scenario.load("beam", changes))
    rig = replace(simulated, simulated=False)
    design = rig.design()
    said, true = rig.assess(design), simulated.assess(design)
    assert true.modes[0]["after"]["damping_ratio"] == pytest.approx(0.3, rel=0.01)
    assert said.achieved == pytest.approx(true.achieved, rel=3e-3)
    assert said.sensitivity.peak == pytest.approx(true.sensitivity.peak, rel=0.1)


def test_the_modes_that_a_gain_leaves_alone_are_measured_too(mock_rig, tmp_path):
    found = vibrig.design("building", tmp_path / "rig.h5", connect=building(mock_rig, 1.1, delay=0.02).address)
    simulated = vibrig.design("building", tmp_path / "sim.h5", overrides={"plant.stiffness_scale": 1.1})
    assert found["rightmost_root"] == pytest.approx(simulated["rightmost_root"])
    assert found["spillover"] < 1e-6


def test_a_mode_that_flutters_on_the_rig_alone(mock_rig, tmp_path):
    K = np.array([[10, -5, 0], [-5, 25, -20], [0, -20, 20]])
    squares, shapes = np.linalg.eigh(K)
    rig = mock_rig(K=K, D=shapes * [0.1, 0.1, -0.02] @ shapes.T)
    changes = {"structure.damping": (0.1 * np.eye(3)).tolist()}
    found = vibrig.design(
        "three_mass", tmp_path / "out.h5", overrides=changes, connect=rig.address, allow_unstable=True
    )
    assert found["stable"] is False
    assert found["rightmost_root"] == pytest.approx([0.01, squares[2] ** 0.5], rel=1e-4)


def measured(folder, coupling, noise=0.0, top=40.0):
    """Velocity feedback on modes at 5 Hz and 20 Hz. It undamps the second, from a `coupling` of −0.1 on."""
    hz, rates = np.linspace(1, top, 1500), 2 * np.pi * np.array([5, 20])
    s = 2j * np.pi * hz[:, None]
    H = (np.array([1, coupling]) / (s**2 + np.array([0.6, 0.8]) * s + rates**2)).sum(axis=1)
    H *= 1 + noise * np.random.default_rng(0).standard_normal((len(hz), 2)) @ [1, 1j]
    write_frf(folder / "frf.uff", FRF(hz, H[:, None, None]))
    np.savez(folder / "law.npz", D=-8.0)
    table = {
        "actuators": {"dofs": [1]},
        "sensors": {"dofs": [1], "quantity": "velocity"},
        "measurement": {"source": "file", "file": "frf.uff", "band_hz": [1, 12]},
        "design": {"method": "file", "file": "law.npz", "model": "identified"},
        "run": {"sample_rate": 5000},
    }
    session = Session(Scenario("lab", folder, table), None, None, simulated=False)
    return session.assess(session.design())


@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize(("coupling", "stable"), [(-0.3, False), (-0.15, False), (-0.06, True), (0.3, True)])
def test_a_mode_that_the_fit_lacks_still_counts(tmp_path, coupling, stable, noise):
    found = measured(tmp_path, coupling, noise)
    assert len(found.design.fit.poles) == 1
    assert found.verdict.stable is stable


def test_such_a_mode_ends_the_margin(tmp_path):
    """At 20 Hz the loop gain is 3, so the mode grows once the delay has turned it by more than acos(−1/3)."""
    edge = np.arccos(-1 / 3) / (2 * np.pi * 20)
    assert measured(tmp_path, 0.3).margin.intervals[0][1] == pytest.approx(edge, rel=0.1)


@pytest.mark.parametrize(("top", "code"), [(12.0, "gain_above_band"), (400.0, "band_covered")])
def test_the_gain_that_is_left_above_the_band_is_said(tmp_path, top, code):
    assert code in codes(advice.summarise(measured(tmp_path, 0.3, top=top)))


def test_an_actuator_that_is_wired_backwards(cli, served):
    address = served("building", {"actuators.dynamics": {"num": [-1], "den": [1]}})
    test = "--set=measurement.source=experiment", "--set=measurement.averages=3", "--set=run.sample_rate=100"
    found = cli.json("design", "building", "--connect", address, *test, status=3)
    assert found["stable"] is False
    assert "gain_mismatch" in codes(found)
