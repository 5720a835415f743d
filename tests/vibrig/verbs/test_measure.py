"""From shaking the plant to a closed loop, judged against the matrices that the controller never saw."""

import h5py
import numpy as np
import pytest
import pyuff

from receptance import InputError, find_modes, shear_building
from vibrig.referee import advice
from vibrig.scenario import Scenario
from vibrig.session import Session

QUICK = {"run.sample_rate": 100, "measurement.averages": 3}
SETS = [word for key, value in QUICK.items() for word in ("--set", f"{key}={value}")]
TRUE_HZ = find_modes(shear_building().scaled(stiffness=1.3)).frequency_hz


def assess(changes):
    session = Session.local(Scenario.load("identified", QUICK | changes))
    return session.assess(session.design())


@pytest.mark.parametrize("quantity", ["displacement", "acceleration"])
def test_the_free_decay_shows_the_poles_that_were_asked_for(local_run, verdict_only, quantity):
    """The poles are read off the log by a matrix pencil, which shares nothing with the design."""
    kick = {"disturbance": [{"kind": "impulse", "dof": 10, "impulse": 1e5}], "run.duration": 12}
    log = local_run("identified", QUICK | kick | {"sensors.quantity": quantity, "run.sample_rate": 200})
    motion = log["response/displacement"][200::4]
    hankel = np.hstack([motion[shift : shift + 400] for shift in range(12)])
    left = np.linalg.svd(hankel, full_matrices=False)[0][:, :30]
    poles = np.log(np.linalg.eigvals(np.linalg.lstsq(left[:-1], left[1:])[0]) + 0j) * 50
    for target in 2 * np.pi * TRUE_HZ[:2] * (-0.15 + 1j * np.sqrt(1 - 0.15**2)):
        assert np.abs(poles - target).min() < 0.005 * abs(target)
    assert "design/F" not in log


def test_measure_then_design_from_the_file_alone(cli, served):
    summary = cli.json("measure", "identified", *SETS, "--set", "actuators.delay=0.023", "--export", "frf.uff")
    assert summary["delay"] == pytest.approx([0.023, 0.023], abs=1e-4)
    assert [mode["frequency_hz"] for mode in summary["modes"]] == pytest.approx(TRUE_HZ[:6], rel=1e-3)
    with h5py.File(cli.folder / summary["output"]) as result:
        s, H = result["measurement/s"][:], result["measurement/H"][:]
    true = Scenario.load("identified").plant().exact_receptance(s)
    assert np.linalg.norm(H - true) < 0.01 * np.linalg.norm(true)
    exported = [each for each in pyuff.UFF(str(cli.folder / "frf.uff")).read_sets() if each.get("func_type") == 4]
    assert {(each["rsp_node"], each["ref_node"]) for each in exported} == {(i, j) for i in (3, 7, 10) for j in (4, 10)}
    for source in ("frf.uff", summary["output"]):
        modes = cli.json("fit", source, "--band", 0.5, 4.5)["modes"]
        assert [mode["frequency_hz"] for mode in modes] == pytest.approx(TRUE_HZ[:2], rel=1e-3)

    (cli.folder / "lab.toml").write_text(
        "actuators = { dofs = [10, 4], delay = 0.02 }\nsensors = { dofs = [10, 3] }\n"
        'measurement = { source = "file", file = "frf.uff" }\n'
        'design = { model = "identified", move = [{ mode = 1, damping_ratio = 0.1 }] }\n'
        "run = { sample_rate = 200, duration = 20 }\n"
    )
    assert cli.json("design", "lab.toml")["judged_on"] == "model"
    address = served("identified", {"actuators.dofs": [10, 4], "sensors.dofs": [10, 3]})
    run = cli.json("control", "lab.toml", "--connect", address)
    assert run["displacement"]["rms"] < 0.6 * run["baseline"]["rms"]
    assert "outside" in cli("fit", "frf.uff", "--band", 20, 30, status=2).stderr


@pytest.mark.slow
def test_proof_by_measurement(cli):
    shorter = "--set=measurement.record_seconds=20"
    targets = cli.json("measure", "identified", "--closed-loop", *SETS, shorter)["closed_loop"]["targets"]
    assert [row["measured"]["damping_ratio"] for row in targets] == pytest.approx([0.15, 0.15], abs=0.003)


@pytest.mark.slow
def test_intervals_of_the_placed_poles_cover_the_truth():
    covered = []
    for seed in range(40):
        changes = {"seed": seed, "measurement.noise": 0.02, "plant.stiffness_scale": 1.1}
        session = Session.local(Scenario.load("building", changes))
        for row in session.assess(session.design()).modes[:2]:
            for key, interval in [("damping_ratio", "damping_interval"), ("frequency_hz", "frequency_interval_hz")]:
                covered.append(row["target"][interval][0] <= row["after"][key] <= row["target"][interval][1])
    assert 0.9 <= np.mean(covered) <= 0.99


def test_nominal_shapes_with_a_measured_receptance():
    assessment = assess({"design.model": "nominal", "sensors": None, "plant.stiffness_scale": 1.1})
    assert assessment.design.placement.problem.error(assessment.achieved) < 1e-3


def test_saturation_is_reported():
    assert any("Saturation" in note for note in assess({"actuators.saturation": 8e3}).design.fit.notes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"measurement.band_hz": [0.1, 60]}, "Nyquist"),
        ({"measurement.band_hz": [0.1, 2.5]}, r"mode 2 is out of range. The fit has 1 modes between"),
        ({"measurement.band_hz": [2, 12]}, "Mode 1, at 1.135 Hz, lies outside the fitted band"),
        ({"measurement.band_hz": [2, 12], "design.model": "nominal"}, "outside the fitted band"),
        ({"sensors.dofs": [7]}, "Mode 2, at 3.378 Hz, .* the sensors cannot see it"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(InputError, match=message):
        advice.summarise(assess(changes))


def test_measured_files(cli, shared_data):
    found = [mode["frequency_hz"] for mode in cli.json("fit", shared_data / "frf/ladisk_beam_3frf.uff")["modes"]]
    assert len(found) <= 8
    assert all(min(abs(hz / peak - 1) for hz in found) < 0.015 for peak in (52, 142, 279, 460, 687, 959))
    summary = cli.json("fit", shared_data / "frf/vtb_case1.mat")
    assert min(abs(mode["frequency_hz"] / 212.09 - 1) for mode in summary["modes"]) < 0.005
    assert any("--quantity" in warning for warning in summary["warnings"])
    assert "no FRF" in cli("fit", shared_data / "frf/not_frf_time_58b.uff", status=2).stderr


@pytest.mark.parametrize("seed", [0, 1])
def test_noise_below_the_band_does_not_become_a_slow_mode_of_the_observer(seed):
    assessment = assess({"seed": seed})
    assert np.abs(np.linalg.eigvals(assessment.design.law.observer.model.A)).min() > 1
    assert assessment.verdict.stable
