"""Tuned controllers, against a dense sampled loop and against runs."""

import re
from pathlib import Path

import numpy as np
import pytest
import tuning
from dense_tuning import DenseRig

import vibrig
from receptance import FRF, DesignError, InputError, write_frf
from receptance.linear import StateSpace
from receptance.tuning.problem import Problem, mean_squares
from vibrig.scenario import Scenario
from vibrig.session import Session

SMALL = {
    "structure": {
        "mass": [[2, 0], [0, 1]],
        "stiffness": [[600, -200], [-200, 200]],
        "damping": [[1.2, -0.3], [-0.3, 0.4]],
    },
    "actuators": {"dofs": [2], "delay": 0.02},
    "sensors": {"dofs": [2], "quantity": "acceleration", "noise": 0.01},
    "output": [{"name": "first", "dofs": [1]}],
    "disturbance": [{"kind": "noise", "dof": 2, "rms": 1.0, "band_hz": [0.5, 8]}],
    "run": {"sample_rate": 100, "duration": 40},
    "design": {"method": "tuned", "minimise": "first", "force_rms": 0.4, "stiffness_range": [0.9, 1.1]},
}
NOMINAL = {"design.stiffness_range": [1, 1]}
"""Much quicker, for tests that are not about the range."""
FLUTTER = {"structure.damping": [[-3, 0], [0, 0.1]], "design.force_rms": 3.0}


def designed(table, changes=None, folder=Path()):
    """The design, its law as it runs, and the scenario's table."""
    scenario = Scenario("test", folder, table).changed(changes or {})
    session = Session.local(scenario) if scenario.settings.structure else Session(scenario, None, None, False)
    design = session.design()
    return design, design.law.sampled(scenario.period).state_space(), scenario.table


@pytest.mark.slow
@pytest.mark.parametrize("name", tuning.TARGETS)
def test_the_three_problems(name):
    design, law, table = designed(tuning.table_of(name))
    ratio, force, peak = tuning.dense_figures(table, law, 17, 2000)
    assert ratio < tuning.TARGETS[name]
    assert (design.details["rms_ratio"], design.details["force_rms"]) == pytest.approx((ratio, force), rel=1e-3)
    assert 0.98 < force / table["design"]["force_rms"] <= 1
    assert 1.9 < peak <= design.details["range_peak_sensitivity"] + 1e-4 <= 2
    assert 0.96 < design.details["least_rms"] / design.details["rms"] < 1
    assert len(law.A) <= 12


@pytest.mark.slow
def test_a_noisy_test_serves_although_the_model_is_wrong(hasty):
    wrong = {
        "structure.stiffness": 2.5e8,
        "structure.damping_ratio": 0.05,
        "plant.structure": tuning.table_of("building")["structure"],
    }
    design, law, _ = designed(tuning.table_of("building"), tuning.NOISY_TEST | wrong)
    ratio, force, peak = tuning.dense_figures(tuning.table_of("building"), law, 9, 2000)
    assert ratio < 1.05 * 0.408
    assert design.details["rms_ratio"] == pytest.approx(ratio, rel=0.01)
    assert force <= 2.2e5
    assert peak <= 2


def test_a_file_alone_serves(tmp_path, hasty):
    M, K, D = (np.array(SMALL["structure"][name], float) for name in ("mass", "stiffness", "damping"))
    hz = np.linspace(0.1, 12, 600)
    H = np.array([np.linalg.inv(s * s * M + s * D + K)[1:, 1:] for s in 2j * np.pi * hz])
    write_frf(tmp_path / "frf.csv", FRF(hz, H, outputs=("2",), inputs=("2",)))
    table = SMALL | {"output": [{"name": "first", "dofs": [2]}]}
    design, law, _ = designed(
        table, {"structure": None, "measurement": {"source": "file", "file": "frf.csv"}}, tmp_path
    )
    ratio, force, peak = tuning.dense_figures(table, law, 9, 2000)
    assert (design.details["rms_ratio"], design.details["force_rms"]) == pytest.approx((ratio, force), rel=0.005)
    assert ratio < 0.7
    assert peak <= 2


def test_it_is_seeded_and_does_not_look_at_the_true_plant(hasty):
    first, second = (designed(SMALL, NOMINAL | changes)[1] for changes in ({}, {"plant.stiffness_scale": 1.05}))
    assert all(np.array_equal(first.matrices[name], second.matrices[name]) for name in "ABCD")


@pytest.mark.parametrize(
    ("changes", "tolerance"),
    [
        ({"run.duration": 500}, 0.05),
        (
            {
                "disturbance": [{"kind": "impulse", "dof": 1, "impulse": 1.0, "time": t} for t in (0, 0.137)],
                "sensors.noise": 1e-4,
            },
            0.003,
        ),
        ({"disturbance": None, "run.initial_displacement": [0.02, 0.03], "sensors.noise": 1e-4}, 0.003),
        ({"disturbance": [{"kind": "ground_motion", "peak_acceleration": 3.0}], "actuators.delay": 0.0137}, 0.003),
    ],
    ids=["noise", "impulse", "release", "earthquake"],
)
def test_a_run_gives_what_was_predicted(local_run, hasty, verdict_only, changes, tolerance):
    hardware = {"actuators.bandwidth_hz": 30, "sensors.lowpass_hz": 30, "design.force_rms": 0.1}
    summary = local_run(SMALL, NOMINAL | hardware | changes)["summary"]
    said, (actuator,) = summary["details"], summary["actuators"]
    assert summary["outputs"]["first"]["rms"] == pytest.approx(said["rms"], rel=tolerance)
    assert actuator["command"]["rms"] == pytest.approx(said["force_rms"], rel=tolerance)
    assert said["least_rms"] < said["rms"]


def test_a_run_settles_to_what_was_predicted_for_tones(local_run, hasty, verdict_only):
    walker = {"kind": "walking", "dof": 1, "weight": 5.0}
    log = local_run(SMALL, NOMINAL | {"disturbance": [walker], "sensors.noise": 1e-4, "run.duration": 100})
    said = log["summary"]["details"]
    steady = [np.sqrt(np.mean(log[name][-1000:] ** 2)) for name in ("outputs/first", "command")]
    assert steady == pytest.approx([said["rms"], said["force_rms"]], rel=0.003)


@pytest.mark.slow
def test_bounds_that_cannot_be_met_name_some_that_can(hasty):
    with pytest.raises(DesignError, match="nearest") as refused:
        designed(SMALL, NOMINAL | FLUTTER | {"design.force_rms": 0.01})
    force, peak = map(
        float, re.search(r"are force_rms = (\S+) and peak_sensitivity = (\S+)\.$", str(refused.value)).groups()
    )
    offered = {"design.force_rms": force, "design.peak_sensitivity": peak}
    design, law, table = designed(SMALL, NOMINAL | FLUTTER | offered)
    assert design.details["rms_ratio"] is None
    assert design.details["force_rms"] <= force < 3
    assert DenseRig(table).peak(law, 2000) <= peak


def test_a_plant_beyond_the_range_is_named(local_run, hasty, verdict_only):
    summary = local_run(SMALL, {"actuators.delay": 0.02, "plant.mass_scale": 0.6, "run.duration": 0.1})["summary"]
    assert "beyond_range" in [finding["code"] for finding in summary["findings"]]


def test_two_sines_of_one_frequency_can_cancel():
    sines = [
        {"kind": "harmonic", "dof": 1, "amplitude": 1.0, "frequency_hz": 2.0, "phase_degrees": p} for p in (0, 120)
    ]
    both, one = (Scenario("test", Path(), SMALL | {"disturbance": loads}) for loads in (sines, sines[:1]))
    assert mean_squares(both.duty(both.plant()), None)[0] == pytest.approx(mean_squares(one.duty(one.plant()), None)[0])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"design.minimise": "frist"}, "no output 'frist'. Did you mean 'first'"),
        ({"output": None}, r"\[\[output\]\]"),
        ({"disturbance": None}, "no load"),
        ({"disturbance.rms": 0.0}, "nothing to lessen"),
        ({"design.force_rms": 0}, r"design\.force_rms: this must be greater than 0"),
        ({"design.force_rms": None}, "force_rms is missing"),
        ({"design.stiffness_range": [1.1, 1.2]}, "stiffness_range must reach"),
        ({"design.method": "ppf"}, "needs a sensor of displacement or strain"),
        ({"design.method": "velocity", "sensors.dofs": [1]}, "actuator 1 has none"),
        ({"design.method": "velocity", "design.gain": 1.0}, "corner_hz is missing"),
        ({"design.method": "lqg", "design.sensor_noise": 1.0}, "goes with force_weight"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(InputError, match=message):
        designed(SMALL, changes)


def test_exit_statuses(cli, hasty):
    path = tuning.CASES / "footbridge.toml"
    assert "no output" in cli("design", path, "--set", "design.minimise=pier", status=2).stderr
    impossible = "--set", "design.peak_sensitivity=0.9", "--set", "design.method=velocity"
    assert "The nearest that can be met" in cli("design", path, *impossible, status=3).stderr


@pytest.mark.parametrize("method", ["tuned", "lqg"])
def test_the_bounds_hold_a_hair_past_a_whole_sample(local_run, tmp_path, hasty, method):
    changes = {"actuators.delay": 0.01, "design.method": method, "design.force_rms": 1.0, "run.duration": 0.1}
    assert local_run(SMALL, NOMINAL | changes)["summary"]["delay_margin"] > 1e-3
    vibrig.read_controller(tmp_path / "local.h5").save(tmp_path / "law.npz")
    later = {"actuators.delay": 0.010001, "design": {"method": "file", "file": "law.npz"}, "run.duration": 0.1}
    assert local_run(SMALL, later)["summary"]["peak_sensitivity"] <= 2


def test_a_sharp_peak_where_an_aliased_mode_meets_its_mirror_is_found():
    """The mode at 151.3 Hz passes three times the Nyquist frequency at 0.983 times the stiffness."""
    rates, shapes = 2 * np.pi * np.array([5, 151.3]), np.array([[0.8, 0.6], [-0.6, 0.8]])
    K, D = (shapes * each @ shapes.T for each in (rates**2, 2 * rates * [0.01, 1e-4]))
    structure = {"mass": np.eye(2).tolist(), "stiffness": K.tolist(), "damping": D.tolist()}
    scenario = Scenario("test", Path(), SMALL | {"structure": structure})
    problem = Problem(scenario.setup(scenario.plant()).duty(None, None), "first", (0.9, 1.1))
    law = StateSpace.static(np.array([[0.0012]]))
    dense = max(DenseRig(scenario.table, factor).peak(law, 20_000) for factor in np.linspace(0.9825, 0.9833, 41))
    assert dense > 1.1 * problem.worst(law)[1][0]
    assert problem.reached(law).peak == pytest.approx(dense, rel=0.01)


def test_a_record_that_the_samples_miss_is_refused(tmp_path):
    (tmp_path / "blow.csv").write_text("time,force (N)\n0.101,0\n0.102,100\n0.104,0\n")
    with pytest.raises(InputError, match=r"disturbance\[1\]: it changes too much"):
        designed(SMALL, {"disturbance": [{"kind": "record", "dof": 2, "file": "blow.csv"}]}, tmp_path)
