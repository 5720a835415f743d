"""Each way to describe a structure gives the motion that its matrices give."""

from unittest import mock

import numpy as np
import pytest
import scipy

import receptance
from vibrig.plots import style
from vibrig.scenario import Scenario
from vibrig.session import Session
from vibrig.verbs.fit import fit_file
from vibrig.verbs.modes import modal_table

pytestmark = pytest.mark.usefixtures("verdict_only")

M, K = np.diag([2.0, 3, 1.5, 1]), 4e3 * (2 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1))
SQUARES, SHAPES = scipy.linalg.eigh(K, M)
RATES, HZ = np.sqrt(SQUARES), np.sqrt(SQUARES) / (2 * np.pi)
BLOW = {"kind": "impulse", "dof": 2, "impulse": 0.1}
MATRICES = {
    "structure": {"mass": M.tolist(), "stiffness": K.tolist(), "damping_ratio": 0.01},
    "actuators": {"dofs": [4], "delay": 0.002},
    "sensors": {"dofs": [1, 4], "quantity": "acceleration", "lowpass_hz": 100},
    "output": [{"name": "end", "dofs": [4]}],
    "design": {"move": [{"mode": 1, "damping_ratio": 0.1}]},
    "run": {"sample_rate": 500, "duration": 1},
    "disturbance": [{"kind": "harmonic", "dof": 4, "amplitude": 2.0, "frequency_hz": 4.0}],
}
DAMPER = {"mass": 0.3, "frequency_hz": 3.0, "damping_ratio": 0.2}
DIFFERENCES = [{}, {"mass_scale": 1.1, "damping_scale": 2.0, "stiffness_scale": 0.9}, {"frequency_scale": [1.1, 0.95]}]


def damping(rates=RATES):
    return M @ SHAPES * (0.02 * rates) @ SHAPES.T @ M


def same(first, second, name="baseline/outputs/end", tolerance=1e-9):
    return np.abs(first[name] - second[name]).max() < tolerance * np.abs(second[name]).max()


@pytest.fixture
def state_space(tmp_path):
    """In mixed-up states. The inputs are the ground and a force at DOF 4; the outputs x and the absolute x''."""
    lower, push = -np.linalg.solve(M, np.hstack([K, damping()])), np.linalg.inv(M)[:, 3]
    A, B = np.vstack([np.eye(4, 8, 4), lower]), np.vstack([np.zeros((4, 2)), np.column_stack([-np.ones(4), push])])
    C, D = np.vstack([np.eye(4, 8), lower]), np.vstack([np.zeros((4, 2)), np.column_stack([np.zeros(4), push])])
    T = np.repeat([1, 50], 4)[:, None] * np.random.default_rng(0).normal(size=(8, 8))
    scipy.io.savemat(
        tmp_path / "m.mat", {"As": np.linalg.solve(T, A @ T), "Bs": np.linalg.solve(T, B), "Cs": C @ T, "Ds": D}
    )
    return MATRICES | {
        "structure": {"state_space": "m.mat:As"},
        "actuators": {"inputs": [2], "delay": 0.002},
        "sensors": {"outputs": [5, 8], "quantity": "acceleration", "lowpass_hz": 100},
        "output": [{"name": "end", "outputs": [4]}, {"name": "felt", "outputs": [8], "quantity": "acceleration"}],
    }


@pytest.mark.parametrize("plant", DIFFERENCES)
@pytest.mark.parametrize("mass", [None, DAMPER])
def test_a_state_space_model_with_feedthrough(local_run, state_space, plant, mass):
    quake = {"kind": "ground_motion", "peak_acceleration": 1.0, "duration": 1.0}
    felt = {"name": "felt", "dofs": [4], "quantity": "acceleration"}
    changes = {"plant": plant, "design.move.mode": 2 if mass else 1}
    expected = local_run(
        MATRICES | {"disturbance": [quake], "output": [*MATRICES["output"], felt]},
        changes | {"actuators.proof_mass": mass},
    )
    hung = {"actuators.proof_mass": mass and mass | {"outputs": [4]}, "disturbance": [quake | {"input": 1}]}
    log = local_run(state_space, changes | hung)
    assert same(log, expected)
    assert same(log, expected, "baseline/outputs/felt")
    assert log["summary"]["stable"]
    assert log["summary"]["pole_error"] < 1e-3
    assert same(log, expected, "outputs/end", 0.05)  # the observers differ a little
    assert "response/displacement" not in log


@pytest.mark.parametrize("count", [2, 4])
def test_mode_shapes_in_other_units(local_run, tmp_path, count):
    np.savez(tmp_path / "m.npz", freq=HZ[:count], Phi=SHAPES[:, :count] * np.sqrt(1000), zeta=0.01)
    changes = {"structure": {"modes": "m.npz", "units": "mm-t-s"}, "disturbance": [BLOW], "sensors": None}
    log = local_run(MATRICES, changes)
    damped = RATES * np.sqrt(1 - 0.01**2)
    modes = np.exp(-0.01 * np.outer(log["time"], RATES)) * np.sin(np.outer(log["time"], damped)) / damped
    expected = (0.1 * modes * SHAPES[1])[:, :count] @ SHAPES.T[:count]
    assert log["baseline/displacement"] == pytest.approx(expected, abs=1e-12)
    assert ("state_not_dofs" in str(log["summary"]["findings"])) == (count < 4)
    assert count < 4 or same(log, local_run(MATRICES, {"disturbance": [BLOW], "sensors": None}), "design/G")


@pytest.mark.parametrize(
    ("units", "kg", "metre", "second"), [("in-lbf-s", 175.1268352, 0.0254, 1), ("mm-g-ms", 1e-3, 1e-3, 1e-3)]
)
def test_matrices_with_rotations_in_other_units(tmp_path, units, kg, metre, second):
    beam, arms = receptance.cantilever_beam(elements=2), np.tile([1, metre], 2)
    for name, values in {"M": beam.M / kg, "K": beam.K / kg * second**2}.items():
        entries = [
            f"{i // 2 + 1},{3 + 2 * (i % 2)},{j // 2 + 1},{3 + 2 * (j % 2)},{values[i, j] / arms[i] / arms[j]:.16e}\n"
            for i, j in zip(*np.tril_indices(4), strict=True)
        ]
        (tmp_path / f"{name}.mtx").write_text("".join(entries))
    table = {"structure": {"mass": "M.mtx", "stiffness": "K.mtx", "units": units}}
    found = Scenario("test", tmp_path, table).settings.model().structure
    np.testing.assert_allclose([found.M, found.K], [beam.M, beam.K], rtol=1e-8, atol=1e-20)


def test_a_shift_for_each_mode_keeps_the_shapes_and_the_damping_ratios(local_run):
    rates = RATES * [1.1, 0.95, 1, 1]
    own = {
        "mass": M.tolist(),
        "stiffness": (M @ SHAPES * rates**2 @ SHAPES.T @ M).tolist(),
        "damping": damping(rates).tolist(),
    }
    shifted, modelled = (local_run(MATRICES, {"plant": p}) for p in (DIFFERENCES[2], {"structure": own}))
    assert same(shifted, modelled, "outputs/end", 1e-7)
    assert [mode["before"]["frequency_hz"] for mode in shifted["summary"]["modes"]] == pytest.approx(
        rates / (2 * np.pi)
    )


def test_a_shift_on_a_gyroscopic_structure_moves_only_its_mode(tmp_path):
    structure = {
        "mass": M.tolist(),
        "stiffness": K.tolist(),
        "damping": (damping() + 9 * (np.eye(4, k=1) - np.eye(4, k=-1))).tolist(),
    }
    plant = Scenario(
        "test", tmp_path, MATRICES | {"structure": structure, "plant": {"frequency_scale": [1, 1.1]}}
    ).plant()
    before, after = (receptance.find_modes(each).poles for each in (plant.nominal.body.structure, plant.structure))
    assert after == pytest.approx(before * [1, 1.1, 1, 1])


def test_a_finer_true_model_is_matched_by_its_labels_and_needs_sensors(tmp_path):
    coarse = {"model": "cantilever_beam", "elements": 2, "damping_ratio": 0.01}
    table = MATRICES | {"structure": coarse, "actuators": {"dofs": ["2Z"]}, "sensors": {"dofs": ["2Z"]}, "output": None}
    scenario = Scenario("test", tmp_path, table | {"plant": {"structure": coarse | {"elements": 3, "length": 0.75}}})
    assert (len(scenario.plant().B), len(Session.local(scenario).setup.actuators.directions)) == (6, 4)
    with pytest.raises(receptance.InputError, match=r"plant\.structure: its state is not"):
        scenario.changed({"sensors": None}).plant()


@pytest.fixture
def measured(tmp_path):
    """A file of the bare structure's FRFs, from DOF 4 to DOFs 1 and 4, that leaves out the top mode."""
    hz = np.linspace(0.3, (HZ[2] + HZ[3]) / 2, 500)
    H = np.array([np.linalg.inv(s * s * M + s * damping() + K)[[0, 3], 3:] for s in 2j * np.pi * hz])
    receptance.write_frf(tmp_path / "frf.csv", receptance.FRF(hz, H, outputs=("1", "4"), inputs=("4",)))
    return {"source": "file", "file": "frf.csv"}


@pytest.mark.parametrize("mass", [None, DAMPER])
def test_a_twin_runs_as_the_structure_does(local_run, tmp_path, measured, mass):
    changes = {"actuators.proof_mass": mass, "design.move.mode": 2 if mass else 1}
    expected = local_run(MATRICES, changes)
    with mock.patch.object(style, "save"):
        fit_file(str(tmp_path / "frf.csv"), None, None, (), tmp_path / "fit.h5", True, lambda *_: None)
    alone = Scenario("test", tmp_path, MATRICES).changed({"structure": None, "measurement": measured}).twinned()
    for table, more in [(MATRICES, {"structure": {"modes": "fit.h5"}}), (alone.table, {"design.model": "identified"})]:
        log = local_run(table, changes | more)
        assert same(log, expected, tolerance=1e-3)
        assert log["summary"]["pole_error"] < 1e-3
        assert log["summary"]["outputs"]["end"]["rms"] == pytest.approx(
            expected["summary"]["outputs"]["end"]["rms"], 0.05
        )
        assert "twin" in [finding["code"] for finding in log["summary"]["findings"]]
    listed = modal_table(alone, 10)[0]["modes"]
    assert [mode["frequency_hz"] for mode in listed] == pytest.approx(HZ[:3])  # no residual term takes a number


def test_frfs_through_a_proof_mass_do_not_get_a_second_one(local_run, tmp_path):
    changes = {"actuators.proof_mass": DAMPER, "design.move.mode": 2}
    session = Session.local(Scenario("test", tmp_path, MATRICES).changed(changes))
    receptance.write_frf(tmp_path / "frf.csv", session.measurements.frf)
    changes |= {"measurement": {"source": "file", "file": "frf.csv"}}
    assert local_run(MATRICES, changes)["summary"]["pole_error"] < 1e-3
    with pytest.raises(receptance.InputError, match=r"proof_mass\.in_frfs"):
        local_run(MATRICES, changes | {"actuators.proof_mass.frequency_hz": 0.1})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"actuators.dynamics": {"num": [1, 0, 0], "den": [0, 1, 5]}}, r"actuators\.dynamics: .* improper"),
        (
            {"sensors": [{"dofs": [1]}, {"dofs": [2], "dynamics": {"num": [1], "den": [1, -2]}}]},
            r"sensors\[2\]\.dyn.* unstable",
        ),
        ({"actuators.dynamics": {"num": [1], "den": [1, 0]}}, "unstable"),
        (
            {"actuators": [{"dofs": [1]}, {"dofs": [5], "proof_mass": DAMPER}]},
            r"actuators\[2\]\.dofs: DOF 5 is out of range",
        ),
        ({"output": [{"name": "a", "dofs": [1]}, {"name": "a", "dofs": [2]}]}, r"output\[2\]\.name: two outputs"),
        ({"output.name": "a/b"}, r"output\[1\]\.name"),
        ({"output.unit": "g"}, r"output\[1\]\.unit: 'g' is no unit of displacement"),
        ({"output.quantity": "strain"}, "a DOF has no strain"),
        ({"output": [{"name": "s", "quantity": "stroke"}]}, "a stroke needs"),
        ({"structure.units": "furlong-t-s"}, r"structure\.units: .*furlong"),
        ({"plant.frequency_scale": [1.0] * 5}, "5 factors, but the structure has 4 modes"),
        ({"plant.element": [{"kind": "friction", "dofs": [9], "force": 1}]}, r"plant\.element\[1\]: DOF 9"),
        ({"actuators": [{"dofs": [1], "jitter": 0.001}, {"dofs": [2]}]}, r"actuators\[2\]\.jitter"),
        ({"sensors": {"outputs": [1]}}, "no outputs of its own"),
    ],
)
def test_bad_hardware_names_its_key(tmp_path, changes, message):
    with pytest.raises(receptance.InputError, match=message):
        Scenario("test", tmp_path, MATRICES).changed(changes).plant()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"actuators.inputs": [3]}, r"actuators\.inputs: input 3 is out of range. Choose from 1 to 2"),
        ({"sensors.outputs": [9]}, r"sensors\.outputs: output 9 is out of range"),
        ({"output": [{"name": "a", "matrix": [1, 2]}]}, "expected 8 weights, one for each output"),
        ({"disturbance": [BLOW]}, r"disturbance\[1\]: this state-space model has no DOFs"),
        ({"disturbance": [{"kind": "ground_motion", "peak_acceleration": 1.0}]}, "name the model's `input`"),
        ({"actuators.proof_mass": DAMPER}, "Give `outputs`"),
        ({"structure.damping_ratio": 0.1}, "has its damping in A"),
    ],
)
def test_bad_channels_of_a_state_space_model(tmp_path, state_space, changes, message):
    with pytest.raises(receptance.InputError, match=message):
        Scenario("test", tmp_path, state_space).changed({"disturbance": None} | changes).plant()


def test_a_free_state_space_model_keeps_its_rigid_body(local_run, tmp_path):
    masses, springs = np.array([[2], [1], [1.5]]), np.diff(np.eye(3), axis=0)
    lower = springs.T * [600, 400] @ springs / masses
    A, B = np.block([[0 * lower, np.eye(3)], [-lower, -1e-3 * lower]]), np.eye(6, 3, -3) / masses.T
    np.savez(tmp_path / "free.npz", A=A, B=B, C=np.eye(6))
    table = {
        "structure": {"state_space": "free.npz"},
        "actuators": {"inputs": [1]},
        "output": [{"name": "first", "outputs": [1]}],
        "run": {"sample_rate": 200, "duration": 3},
        "disturbance": [{"kind": "impulse", "input": 3, "impulse": 1}],
    }
    log = local_run(table, law=lambda t, y: 0.0)
    assert log["outputs/first"][-1] == pytest.approx((scipy.linalg.expm(A * log["time"][-1]) @ B)[0, 2])


def test_a_drift_comes_from_a_files_responses(local_run, measured):
    drifts = {"sensors": {"dofs": [1, 4], "quantity": "drift"}, "measurement": measured}
    assert local_run(MATRICES, drifts)["summary"]["pole_error"] < 1e-3


def test_a_unit_is_converted_once_whatever_the_dynamics(local_run):
    lags = [{"bandwidth_hz": 50 / np.pi}, *({"dynamics": {"num": [top], "den": [1, 100]}} for top in (100, 1e5))]
    first, *others = (local_run(MATRICES, {"actuators": {"dofs": [4], "unit": "kN"} | lag}) for lag in lags)
    assert np.abs(first["force"]).max() == pytest.approx(1e3 * np.abs(first["command"]).max(), rel=0.1)
    assert all(same(other, first, "command", 1e-6) for other in others)


def test_a_record_that_starts_and_ends_with_a_step(local_run, tmp_path):
    (tmp_path / "pulse.csv").write_text("time,force (N)\n0.100,100\n0.101,100\n0.102,100\n0.105,100\n")
    table = {
        "structure": {"mass": 1.0, "stiffness": (2 * np.pi) ** 2},
        "actuators": {"dofs": [1]},
        "run": {"sample_rate": 100, "duration": 1},
        "disturbance": [{"kind": "record", "dof": 1, "file": "pulse.csv"}],
    }
    peak = local_run(table, law=lambda t, y: 0.0)["summary"]["displacement"]["peak"]
    assert peak == pytest.approx(0.5 / (2 * np.pi), rel=1e-3)
