"""Whole runs, over the wire."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.linalg

import vibrig
from vibrig.scenario import Scenario
from vibrig.session import connected

HOSPITAL = """
[structure]
mass = "identity"
stiffness = "{data}/models/nlevp_hospital_KD.mat:K"
damping = "{data}/models/nlevp_hospital_KD.mat:D"
[actuators]
dofs = [1, 2, 3]
delay = 0.02
[design]
move = [
  {{ mode = 1, damping_ratio = 0.2 }},
  {{ mode = 2, damping_ratio = 0.2 }},
  {{ mode = 3, damping_ratio = 0.2 }},
]
[run]
sample_rate = 500
duration = 30
[[disturbance]]
kind = "ground_motion"
file = "{data}/ground_motion/RSN6_IMPVALL.I_I-ELC180.AT2"
"""


def test_hospital_under_el_centro(cli, shared_data):
    (cli.folder / "hospital.toml").write_text(HOSPITAL.format(data=shared_data.as_posix()))
    summary = cli.json("run", "hospital.toml")
    assert summary["samples"] == 15000
    assert summary["stable_delays"][0] == pytest.approx([0, 0.19935367215434618], rel=1e-5)
    with h5py.File(cli.folder / "hospital.h5") as result:
        found = [np.linalg.norm(result[f"design/{name}"], 2) for name in "FG"]
        for name in ("baseline", "response"):
            x = result[f"{name}/displacement"][:]
            found += [np.sqrt(np.mean(x**2)), np.abs(x).max()]
    expected = [9.63228243149643, 143.46856546090262, 0.008256620280561672, 0.06760820338847795]
    assert found == pytest.approx([*expected, 0.0062374860846367034, 0.04676785061557892], rel=1e-9)


def gains_over_the_socket(name, overrides, delays):
    scenario = Scenario.load(name, overrides)
    with connected(scenario) as session:
        return [replace(session, scenario=scenario.changed({"design.delay": delay})).design().gains for delay in delays]


def test_examples_3_6_and_4_2():
    printed = [
        (
            [[-0.3488, -0.1745], [-0.6253, -0.3290], [-0.6608, -0.3488]],
            [[-0.5372, -0.3212], [0.0734, -0.0718], [0.0852, -0.0719]],
        ),
        (
            [[-0.3329, -0.1611], [-0.5870, -0.2985], [-0.6196, -0.3162]],
            [[-0.4810, -0.2796], [0.1355, -0.0312], [0.1503, -0.0294]],
        ),
    ]
    assert np.array_equal(np.round(gains_over_the_socket("three_mass", {}, [0.0, 0.1]), 4), printed)


@pytest.mark.parametrize(
    ("masses", "printed"),
    [
        (10, [436, 1023, 407, 659]),
        (20, [4090, 10167, 3825, 6409]),
        (40, [42058, 109139, 39454, 67907]),
        (80, [453474, 1207354, 426303, 745916]),
        (100, [980719, 2625513, 922403, 1619703]),
    ],
)
def test_tables_1_and_2(masses, printed):
    gains = gains_over_the_socket("chain", {"structure.masses": masses}, [0.0, 0.1])
    assert np.linalg.norm(gains, 2, axis=(2, 3)).ravel() == pytest.approx(printed, abs=1)


def test_poles_land_on_a_plant_that_the_controller_never_sees(cli, served):
    address = served("three_mass", {"plant.stiffness_scale": 1.1})
    summary = cli.json("control", "three_mass", "--connect", address, "-o", "out.h5")
    assert summary["judged_on"] == "model"
    with h5py.File(cli.folder / "out.h5") as result:
        F, G, model = (result["design/F"][:], result["design/G"][:], json.loads(result.attrs["scenario"])["structure"])
    pole, B = -0.5 + 1.0372j, np.eye(3)[:, [0, 2]] * np.exp(-0.1 * (-0.5 + 1.0372j))
    closed = [-1.1 * np.array(model["stiffness"]) + B @ G.T, -np.array(model["damping"]) + B @ F.T]
    assert np.abs(scipy.linalg.eigvals(np.block([[np.zeros((3, 3)), np.eye(3)], closed])) - pole).min() < 1e-12


def test_default_run(cli):
    printed = cli("run", apart=True).stdout
    assert "The loop delay is 21 ms. It is stable from 0 to" in printed
    assert "Warning" not in printed
    assert (cli.folder / "building.png").read_bytes().startswith(b"\x89PNG")
    datasets = {}
    with h5py.File(cli.folder / "building.h5") as result:
        assert [result.attrs[key] for key in ("format", "format_version", "status")] == ["vibrig", 1, "complete"]
        result.visititems(lambda name, item: datasets.update({name: item}) if isinstance(item, h5py.Dataset) else None)
        assert all("units" in dataset.attrs for dataset in datasets.values())
        timed = ["time", "command", "force", "response/velocity", "baseline/displacement", "timing/latency"]
        assert {len(datasets[name]) for name in timed} == {15000}
        assert np.std(result["response/displacement"]) < 0.5 * np.std(result["baseline/displacement"])
    assert "--force" in cli("run", "-o", "building.h5", status=2).stderr
    assert cli.json("run", "--set", "run.duration=1")["output"] == "building-2.h5"
    assert cli.json("run", "--set", "run.duration=1", "-o", "building.h5", "--force")["samples"] == 500


def test_real_time_equals_lockstep(cli, local_run, no_shortcuts):
    changes = {"run.duration": 1.5, "actuators.delay": 0.5, "design.delay": 0.5, "run.watchdog": 9}
    sets = [word for key, value in changes.items() for word in ("--set", f"{key}={value}")]
    summary = cli.json("run", "three_mass", "--set", "run.clock=realtime", *sets)
    assert summary["loop_seconds"] >= 1.5
    with h5py.File(cli.folder / "three_mass.h5") as result:
        missed, x = result["timing/missed"][:], result["response/displacement"][:]
    assert summary["missed_deadlines"] == missed.sum()
    clean = 100 + (missed.argmax() if missed.any() else len(missed))  # a busy machine may miss some
    assert np.abs(x - local_run("three_mass", changes)["response/displacement"])[:clean].max() < 1e-14


def test_a_delay_too_short_for_the_wire(cli):
    error = cli("run", "--set", "run.clock=realtime", "--set", "actuators.delay=1e-6", status=2).stderr
    assert "too short for real time" in error


def test_own_law(tmp_path):
    times = []

    def dampers(t, y):
        times.append(t)
        return -2.0 * y[[3, 5]]

    summary = vibrig.run("three_mass", tmp_path / "own.h5", law=dampers, overrides={"design": None})
    assert times == pytest.approx(np.arange(6000) / 200)
    assert summary["displacement"]["rms"] < 0.8 * summary["baseline"]["rms"]
    with h5py.File(tmp_path / "own.h5") as result:
        assert np.allclose(result["command"], -2 * result["response/velocity"][:, [0, 2]], rtol=0, atol=1e-15)
    with pytest.raises(vibrig.RunError, match="not finite"):
        vibrig.run("three_mass", tmp_path / "nan.h5", law=lambda t, y: [0, np.nan if t > 1 else 0])
    with pytest.raises(ValueError, match="must return 2 real forces"):
        vibrig.run("three_mass", tmp_path / "bad.h5", law=lambda t, y: y)


def test_own_rig(cli):
    example = Path(__file__).parents[3] / "examples" / "own_rig.py"
    assert len(example.read_text().splitlines()) < 100
    cli.started.append(rig := subprocess.Popen([sys.executable, "-I", example, "tcp://127.0.0.1:*"], **cli.options))
    cli("control", "three_mass", "--set=run.sample_rate=50", "--connect", rig.stdout.readline().split()[-1])
    assert rig.wait(30) == 0
    with h5py.File(cli.folder / "three_mass.h5") as result:
        x = np.abs(result["response/displacement"][:]).max(axis=1)
    assert x[1000:].max() < 1e-3 * x[0]  # left alone, 5 % would remain after 20 s
