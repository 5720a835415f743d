"""Public finite-element exports, written into scenarios as a user would."""

import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy

from plant_sim.hardware.doubts import load_findings
from plant_sim.hardware.structure import StructureSection
from receptance import InputError
from vibrig.referee.advice import summarise
from vibrig.scenario import Scenario
from vibrig.session import Session
from vibrig.verbs.modes import modal_table

SHAFT = {"mass": "nlevp_shaft.mat:M", "stiffness": "nlevp_shaft.mat:K", "damping": "nlevp_shaft.mat:C"}
ROTOR = {"mass": "ansys_rotor_M.txt", "stiffness": "ansys_rotor_K.txt"}
WING = {"mass": "wfem_WingBeam.mat:Mr", "stiffness": "wfem_WingBeam.mat:Kr"}
STATION = {"state_space": "slicot_iss.mat"}
HOSPITAL_HZ = [0.8334007, 0.9387445, 1.21626, 2.145938]

# The structure, its rigid-body modes, and its lowest frequencies in Hz from SciPy or from its source.
MODELS = {
    "hospital": (
        {"mass": "identity", "stiffness": "nlevp_hospital_KD.mat:K", "damping": "nlevp_hospital_KD.mat:D"},
        0,
        HOSPITAL_HZ,
    ),
    "cd player": (
        {"mass": "identity", "stiffness": "nlevp_cd_player.mat:K", "damping": "nlevp_cd_player.mat:D"},
        0,
        [],
    ),
    "shaft": (SHAFT, 0, [8.959261, 56.56547, 159.2386, 313.3124]),
    "building": ({"state_space": "slicot_building.mat:A"}, 0, HOSPITAL_HZ),
    "station": (STATION, 0, [0.09922618, 0.1233608, 0.2238454, 0.2238653]),
    "overdamped beam": (
        {key: f"oberwolfach_LF10.mat:{name}" for key, name in zip(SHAFT, "MKD", strict=True)},
        0,
        [196.3505, 785.449, 1768.131, 3147.972],
    ),
    "boeing": ({"mass": "bcsstm01.mat", "stiffness": "bcsstk01.rsa"}, 0, [0.8311254, 1.328479, 1.401307, 1.985623]),
    "ansys": (ROTOR, 6, [104.637, 104.637, 187.8241, 212.3297]),
    "abaqus": (
        {"mass": "abaqus_rotorDisc_MASS1.mtx", "stiffness": "abaqus_rotorDisc_STIF1.mtx"},
        6,
        [1046.37, 1046.37, 1878.241, 2123.297],
    ),
    "dmig": (
        {"mass": "nastran_swept_plane.pch:MAAX", "stiffness": "nastran_swept_plane.pch:KAAX"},
        3,
        [1.339207, 3.406026, 5.610046, 10.88232],
    ),
    "op4": (
        {"mass": "nastran_inboard.op4:MXX", "stiffness": "nastran_inboard.op4:KXX"},
        6,
        [47.92668, 47.98594, 53.27365, 137.6464],
    ),
    "wing": (WING, 0, [22.42946, 97.44969, 189.9238, 238.7394]),
}


@pytest.fixture
def found(shared_data):
    """A section with the full paths of its files."""
    return lambda section: {
        key: str(shared_data / "models" / value) if isinstance(value, str) and "." in value else value
        for key, value in section.items()
    }


def write(path, **sections):
    lines = [[f"[{name}]", *(f"{k} = {v!r}" for k, v in keys.items())] for name, keys in sections.items()]
    path.write_text("\n".join(line for section in lines for line in section))
    return path


@pytest.mark.parametrize("name", MODELS)
def test_modes(cli, found, name):
    structure, rigid, expected = MODELS[name]
    scenario = write(cli.folder / "model.toml", structure=found(structure))
    summary = cli.json("modes", scenario, "-n", 4, *["--undamped"] * (name == "overdamped beam"))
    np.testing.assert_allclose([mode["frequency_hz"] for mode in summary["modes"]], expected, rtol=1e-5)
    assert summary["rigid_body_modes"] == rigid


def logged_poles(signals, period):
    """The poles of a free decay, by the matrix pencil of its Hankel matrix."""
    windows = np.lib.stride_tricks.sliding_window_view(np.diff(signals, 2, axis=0), 100, axis=0)  # no drift
    _, strength, rows = np.linalg.svd(windows.reshape(-1, 100), full_matrices=False)
    basis = rows[strength > 1e-7 * strength[0]].T
    return np.log(np.linalg.eigvals(np.linalg.lstsq(basis[:-1], basis[1:])[0]) + 0j) / period


# The structure, the actuators, the damping for each mode, and the frequency that sets the pace.
LOOPS = {
    "shaft": (SHAFT, {"dofs": [399]}, {1: 0.1}, 9),
    "rotor, one of two": (ROTOR, {"dofs": [323]}, {1: 0.1}, 105),
    "rotor, both": (ROTOR | {"damping_ratio": 0.005}, {"dofs": [323, 325]}, {1: 0.1, 2: 0.05}, 105),
    "wing": (WING | {"damping_ratio": 0.01}, {"dofs": [7, 17]}, {1: 0.1, 2: 0.05}, 100),
    "station": (STATION, {}, {9: 0.1, 10: 0.05}, 0.4),
}


@pytest.mark.parametrize("name", LOOPS)
def test_delayed_loop_adds_the_damping(local_run, found, name):
    structure, actuators, wanted, hz = LOOPS[name]
    starts = [1, 2] if "rotor" in name else wanted
    log = local_run(
        {
            "structure": found(structure),
            "actuators": actuators | {"delay": 0.062 / hz},
            "design": {"move": [{"mode": mode, "damping_ratio": ratio} for mode, ratio in wanted.items()]},
            "run": {"sample_rate": 40 * hz, "duration": 20 / hz},
            "disturbance": [{"kind": "initial_condition", "mode": mode, "amplitude": 1e-3} for mode in starts],
        }
    )
    summary = log["summary"]
    assert summary["stable"]
    assert summary["delay_margin"] > 0
    assert ("drift" in str(summary["warnings"])) == ("rotor" in name)
    model = StructureSection(**found(structure)).build().structure
    lowest = scipy.linalg.eigh(model.M, model.K + (2 * np.pi * hz) ** 2 * model.M)[1][:, -10:]
    poles = logged_poles(log["response/displacement"][40::2] @ model.M @ lowest, 2 / (40 * hz))
    for row in summary["modes"]:
        if ratio := wanted.get(row["mode"]):
            size = 2 * np.pi * row["before"]["frequency_hz"]
            pole = poles[np.abs(poles - size * (-ratio + 1j * np.sqrt(1 - ratio**2))).argmin()]
            assert -pole.real / abs(pole) == pytest.approx(ratio, rel=0.01)
            assert abs(pole) == pytest.approx(size, rel=1e-3)


@pytest.mark.slow
def test_every_verb_on_the_station(cli, found):
    scenario = write(
        cli.folder / "station.toml",
        structure=found(STATION),
        actuators=found({"matrix": "slicot_iss.mat:B", "delay": 0.2}),
        run={"sample_rate": 10, "duration": 60},
    )
    sets = "--set", "design.move=[{mode=9, damping_ratio=0.1}, {mode=10, damping_ratio=0.1}]"
    sets += "--set", 'disturbance=[{kind="initial_condition", mode=9, amplitude=1}]'
    design, margin, run = (cli.json(verb, scenario, *sets) for verb in ("design", "margin", "run"))
    assert design["stable"]
    assert margin["stable_delays"][0][0] <= 0.25 < margin["stable_delays"][0][1]
    assert run["status"] == "complete"
    assert "authority" not in str(run["warnings"])


def test_a_mode_that_b_barely_reaches_is_pointed_out(shared_data):
    table = {"structure": STATION, "actuators": {}, "design": {"move": [{"mode": 3, "damping_ratio": 0.1}]}}
    session = Session.local(scenario := Scenario("test", shared_data / "models", table))
    assert modal_table(scenario, 3)[0]["modes"][2]["actuator_authority"] < 1e-8
    assert "authority over mode 3" in str(summarise(session.assess(session.design()))["warnings"])


@pytest.mark.parametrize("quantity", ["displacement", "velocity", "acceleration"])
@pytest.mark.parametrize(("ground", "link", "twist"), [(0, 100, 0), (100, 1e7, 0.1), (0, 1e7, 0)])
def test_observer_on_free_and_stiff_structures(local_run, verdict_only, quantity, ground, link, twist):
    springs = np.eye(4) - np.eye(4, k=-1)
    K = springs.T @ np.diag([ground, 150, link, 80]) @ springs + twist * np.eye(4, k=1)
    scenario = {
        "structure": {"mass": [1, 2, 1.5, 1], "stiffness": K.tolist(), "rayleigh": [0.1, 0]},
        "actuators": {"dofs": [4], "delay": 0.014},
        "sensors": {"dofs": [1, 4], "quantity": quantity},
        "design": {"move": [{"mode": 1, "damping_ratio": 0.1}]},
        "run": {"sample_rate": 100, "duration": 0.1},
    }
    summary = local_run(scenario)["summary"]
    assert summary["stable"]
    assert summary["modes"][0]["after"]["damping_ratio"] == pytest.approx(0.1, abs=1e-4)


@pytest.mark.parametrize("file", ["slicot_building.mat", "slicot_iss.mat"])
def test_first_order_b_and_c_give_the_stored_frf(shared_data, file):
    table = {"structure": {"state_space": file}, "actuators": {}, "sensors": {"matrix": f"{file}:C"}}
    plant = Scenario("test", shared_data / "models", table).plant()
    stored = scipy.io.loadmat(shared_data / "models" / file, variable_names=["w", "mag"])
    s = 1j * stored["w"].ravel()[::20]
    H = plant.exact_receptance(s) * s[:, None, None]
    assert plant.quantity == "velocity"
    np.testing.assert_allclose(np.abs(H).mT.reshape(len(s), -1), stored["mag"][::20], rtol=1e-8)


BEAM = {"model": "cantilever_beam", "elements": 2}  # 1Z, 1RY, 2Z, 2RY


def test_labelled_inputs_are_matched_by_label(tmp_path):
    (tmp_path / "b.csv").write_text("dof,a,b\n2RY,0,4\n2Z,3,0\n1RY,2,0\n1Z,1,0\n")
    (tmp_path / "c.csv").write_text("2Z,1Z\n5,6\n")
    (tmp_path / "f.csv").write_text("2Z,7\n1RY,8\n")
    (tmp_path / "d.csv").write_text(",2Z,1Z\n2Z,0.5,0\n1Z,0,0.25\n")
    table = {
        "structure": BEAM | {"damping": "d.csv"},
        "actuators": {"matrix": "b.csv"},
        "sensors": {"matrix": "c.csv"},
        "disturbance": [{"kind": "impulse", "impulse": 1, "influence": "f.csv"}],
    }
    plant = Scenario("test", tmp_path, table).plant()
    assert plant.forces.T.tolist() == [[1, 2, 3, 0], [0, 0, 0, 4], [0, 8, 7, 0]]
    assert plant.sensors.places.tolist() == [[6, 0, 5, 0]]
    assert plant.structure.D.diagonal().tolist() == [0.25, 0, 0.5, 0]
    (tmp_path / "f.csv").write_text("2Z,7\n3Z,8\n")
    with pytest.raises(InputError, match="entries at 3Z"):
        Scenario("test", tmp_path, table).plant()


def test_ground_motion_without_a_direction_is_warned_of(local_run, tmp_path):
    scenario = {
        "structure": BEAM | {"damping_ratio": 0.01},
        "actuators": {"dofs": ["2Z"]},
        "design": {"move": [{"mode": 1, "damping_ratio": 0.1}]},
        "run": {"sample_rate": 500, "duration": 0.1},
        "disturbance": [{"kind": "ground_motion", "peak_acceleration": 1}],
    }
    assert "equally" not in str(local_run(scenario)["summary"]["warnings"])  # a beam has one direction
    (tmp_path / "K.csv").write_text(",2X,2Z\n2X,400,-50\n2Z,-50,100\n")
    scenario["structure"] = {"mass": "identity", "stiffness": "K.csv", "damping_ratio": 0.01}
    assert "equally in X, Z" in str(local_run(scenario)["summary"]["warnings"])
    assert "equally" not in str(local_run(scenario, {"disturbance.along": "Z"})["summary"]["warnings"])


def test_rigid_body_key_lumped_masses_and_named_sizes():
    soft = {"mass": "Identity", "stiffness": [[1.0001, -1], [-1, 1]], "rigid_body": 1}
    assert StructureSection(**soft).build().structure.rigid_body == 1
    assert StructureSection(**soft | {"mass": [2, 3]}).build().structure.M.tolist() == [[2, 0], [0, 3]]
    with pytest.raises(InputError, match=r"structure\.mass is 1 × 1; structure\.stiffness is 2 × 2"):
        StructureSection(**soft | {"mass": [[1]]}).build()


def test_model_error_leaves_untouched_modes_in_place(local_run):
    summary = local_run("building", {"plant.stiffness_scale": 1.05, "run.duration": 0.1})["summary"]
    assert summary["spillover"] < 1e-9


@pytest.mark.parametrize("sensors", [{}, {"dofs": [5000, 20_000]}])
@pytest.mark.slow
def test_large_model_runs_sparse_and_states_its_cutoff(local_run, sensors):
    scenario = {
        "structure": {"model": "chain", "masses": 20_000, "stiffness": 1e9, "damping_ratio": 0.02},
        "plant": {"stiffness_scale": 1.05},
        "actuators": {"dofs": [20_000], "delay": 0.05},
        "sensors": sensors,
        "design": {"move": [{"mode": 1, "damping_ratio": 0.15}]},
        "run": {"sample_rate": 20, "duration": 20},
        "disturbance": [{"kind": "initial_condition", "mode": 1, "amplitude": 1}],
    }
    tracemalloc.start()
    log = local_run(scenario)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000**2  # an eighth of one dense matrix
    cutoff = float(re.search(r"modes below (\S+) Hz", str(log["summary"]["notes"]))[1])
    assert cutoff > 10
    hum = {"kind": "harmonic", "dof": 1, "amplitude": 1, "frequency_hz": 2 * cutoff}
    shaken = Scenario("test", Path(), scenario | {"disturbance": [hum]}).plant()
    assert [finding.code for finding in load_findings(shaken, cutoff)] == ["load_above_cutoff"]
    pole = min((pole for pole in logged_poles(log["response/displacement"][40:], 0.05) if pole.imag), key=abs)
    assert -pole.real / abs(pole) == pytest.approx(0.15, rel=0.01)
    with pytest.raises(InputError, match="40,000 channels are too many"):
        local_run(scenario, {"sensors": {"noise": 1e-6}})
