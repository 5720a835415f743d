"""The field's benchmark structures and a measured beam, from their own files."""

import numpy as np
import pytest
import scipy

from vibrig.scenario import Scenario
from vibrig.verbs.modes import modal_table

FLOORS = np.arange(1, 21)


@pytest.mark.parametrize(("record", "peak"), [("elcentro", 0.30439), ("kobe", 0.6448)])
def test_the_twenty_storey_building_of_ohtori_and_others(local_run, verdict_only, shared_data, record, peak):
    folder = shared_data / "benchmarks"
    quake = {"kind": "ground_motion", "file": f"{folder}/ohtori20_{record}.mat", "units": "m/s2", "input": 1}
    outputs = [("displacement", FLOORS), ("drift", FLOORS), ("acceleration", FLOORS + 40)]
    table = {
        "structure": {"state_space": f"{folder}/ohtori20_design_model.mat:Ared"},
        "actuators": {"inputs": [5, 11, 21], "delay": 0.01},
        "sensors": {"outputs": [44, 48, 52, 56, 60], "quantity": "acceleration"},
        "output": [{"name": name, "quantity": name, "outputs": rows.tolist()} for name, rows in outputs],
        "design": {"move": [{"mode": mode, "damping_ratio": 0.15} for mode in (1, 2, 3)]},
        "run": {"sample_rate": 100, "duration": 50},
        "disturbance": [quake],
    }
    summary = (log := local_run(table))["summary"]
    assert summary["stable"]
    assert summary["outputs"]["displacement"]["baseline_peak"] == pytest.approx(peak, rel=1e-3)
    assert log["outputs/drift"] == pytest.approx(np.diff(log["outputs/displacement"], prepend=0))
    assert all(0.3 < output["rms_ratio"] < 0.85 for output in summary["outputs"].values())


def test_the_76_storey_tower_in_tonnes_with_a_proof_mass(local_run, verdict_only, shared_data):
    file = shared_data / "benchmarks" / "yang76.mat"
    table = {
        "structure": {"mass": f"{file}:M76", "damping": f"{file}:C76", "stiffness": f"{file}:K76", "units": "m-t-s"},
        "actuators": {"dofs": [76], "proof_mass": {"mass": 5e5, "frequency_hz": 0.16, "damping_ratio": 0.2}},
        "design": {"move": [{"mode": 1, "damping_ratio": 0.06}]},
        "run": {"sample_rate": 20, "duration": 100},
        "disturbance": [{"kind": "harmonic", "dof": 76, "amplitude": 1e5, "frequency_hz": 0.16}],
    }
    summary, stored = local_run(table)["summary"], scipy.io.loadmat(file)
    link, rate = 500 * np.outer(*[np.eye(77)[75] - np.eye(77)[76]] * 2), 2 * np.pi * 0.16
    K, D = np.pad(stored["K76"], (0, 1)) + rate**2 * link, np.pad(stored["C76"], (0, 1)) + 0.4 * rate * link
    lower = -np.linalg.solve(scipy.linalg.block_diag(stored["M76"], 500), np.hstack([K, D]))
    poles = np.linalg.eigvals(np.vstack([np.eye(77, 154, 77), lower]))
    lowest = sorted(poles[poles.imag > 0], key=abs)[:3]
    assert [complex(*mode["before"]["pole"]) for mode in summary["modes"][:3]] == pytest.approx(lowest)
    assert summary["stable"]
    assert summary["displacement"]["rms"] < summary["baseline"]["rms"]


def test_a_rotor_whose_damping_matrix_has_rounding_on_its_rigid_body_modes(shared_data):
    table = {"structure": {"state_space": "ross_state_space.mat"}}
    listed = modal_table(Scenario("rotor", shared_data / "models", table), 4)[0]
    assert [mode["frequency_hz"] for mode in listed["modes"]] == pytest.approx([14.596, 15.335, 43.069, 47.801], 1e-4)
    assert listed["rigid_body_modes"] == 2


def test_a_measured_piezo_beam_is_fitted_damped_and_run_as_its_twin(local_run, verdict_only, shared_data, tmp_path):
    file = str(shared_data / "frf" / "dewesoft_piezo_beam.mat")
    table = {
        "measurement": {"source": "file", "file": file, "quantity": "velocity", "band_hz": [10, 140]},
        "actuators": {"dofs": [1], "unit": "V", "delay": 0.001},
        "sensors": {"dofs": [2], "quantity": "velocity"},
        "design": {"model": "identified", "move": [{"mode": 1, "damping_ratio": 0.05}]},
        "run": {"sample_rate": 2000, "duration": 1.5},
        "disturbance": [{"kind": "impulse", "dof": 1, "impulse": 1e-3}],
    }
    log = local_run(Scenario("beam", tmp_path, table).twinned().table)
    # The matrix pencil of the ring-down, from when the observer has settled.
    rings = np.lib.stride_tricks.sliding_window_view(log["sensors"][400::5, 0], 150)
    basis = np.linalg.svd(rings, full_matrices=False).Vh[:12].T
    poles = np.log(np.linalg.eigvals(np.linalg.lstsq(basis[:-1], basis[1:])[0]) + 0j) * 400
    pole = poles[np.abs(poles - 2j * np.pi * 20.09).argmin()]
    assert -pole.real / abs(pole) == pytest.approx(0.05, rel=0.01)
