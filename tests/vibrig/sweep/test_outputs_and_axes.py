"""Sweeps of outputs, of models that are not on their DOFs, and of keys that vary together."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from matplotlib.figure import Figure

from receptance.errors import InputError
from vibrig.report import sweeps
from vibrig.results.reading import open_result
from vibrig.scenario import Scenario
from vibrig.sweep import figures, keys
from vibrig.sweep.plan import Plan
from vibrig.sweep.runner import with_flags

MASS = {
    "structure": {"mass": 1.0, "stiffness": 100.0, "damping": 0.4},
    "actuators": {"dofs": [1], "delay": 0.01},
    "design": {"move": [{"mode": 1, "damping_ratio": 0.2}]},
    "run": {"sample_rate": 40, "duration": 6},
    "disturbance": [{"kind": "impulse", "dof": 1, "impulse": 0.1}],
}
WING = {
    "structure": {"state_space": "v10.npz"},
    "actuators": {"inputs": [1], "unit": "V", "delay": 0.01},
    "sensors": {"outputs": [1]},
    "output": [{"name": "pitch", "outputs": [1], "unit": "rad"}],
    "disturbance": [{"kind": "impulse", "input": 1, "impulse": 0.1}],
}
SPEEDS = {"label.airspeed (m/s)": [10, 60, 20], "plant.structure.state_space": ["v10.npz", "v60.npz", "v20.npz"]}


def wing(path, speed, hidden=-3.0):
    """A mode that flutters with speed, and a state that no input reaches and no output shows."""
    A = [[0, 1, 0], [-100, 0.15 * speed - 2, 0], [0, 0, hidden]]
    np.savez(path, A=A, B=[[0.0], [1], [0]], C=[[1.0, 0, 0]], D=[[0.0]])


@pytest.fixture
def asked(tmp_path):
    for speed in (10, 20, 60):
        wing(tmp_path / f"v{speed}.npz", speed)
    return lambda changes=None, **flags: with_flags(Scenario("rig", tmp_path, MASS).changed(changes or {}), flags)


def plan_of(whole):
    return Plan(whole.changed({"sweep": None}), whole.settings.sweep)


def cases(summary, name):
    with h5py.File(summary["output"]) as result:
        return result[f"cases/{name}"][:].tolist(), result[f"cases/{name}"].attrs["units"]


def test_a_case_scores_its_outputs_as_the_run_does(sweep, asked, local_run):
    mass = {"mass": 0.1, "frequency_hz": 0.8, "damping_ratio": 0.5, "stroke": 0.002}
    changes = {
        "actuators": [{"dofs": [1], "proof_mass": mass}, {"matrix": [[0.1]], "unit": "V"}],
        "sensors.dofs": [1],
        "design.move": [{"mode": 2, "damping_ratio": 0.2}],
        "output": [{"name": "top", "dofs": [1], "unit": "mm"}, {"name": "travel", "quantity": "stroke"}],
    }
    summary = sweep(asked(changes, grid={"actuators[2].saturation": [50]}, method="simulation"))
    run = local_run(MASS, changes | {"actuators[2].saturation": 50})["summary"]
    for figure, unit in [("peak", "mm"), ("rms", "mm"), ("peak_ratio", "1"), ("rms_ratio", "1")]:
        assert cases(summary, f"scores/outputs.top.{figure}") == ([pytest.approx(run["outputs"]["top"][figure])], unit)
    volts = run["actuators"][1]["force"]["rms"]
    assert cases(summary, "scores/actuators[2].rms_force") == ([pytest.approx(volts)], "V")
    assert cases(summary, "values/actuators[2].saturation") == ([50], "V")
    assert not {"peak_force", "outputs.travel.peak_ratio"} & summary["ranges"].keys()
    assert summary["counts"]["stable"] == 1
    assert "hit its end stop" in summary["warnings"][0]


@pytest.mark.parametrize("method", ["analysis", "simulation"])
def test_keys_vary_together_along_a_named_axis(sweep, asked, method):
    together = SPEEDS | {"disturbance.impulse": "1:3:3"}
    summary = sweep(asked(WING, together=together, grid={"actuators.delay": [0, 0.01]}, method=method))
    assert summary["grid"] == {"airspeed": 3, "actuators.delay": 2}
    assert summary["together"]["stable_ranges"] == [[10, 20]]
    assert summary["counts"]["unstable"] == 2
    assert ("does not see disturbance.impulse" in " ".join(summary["notes"])) == (method == "analysis")
    assert cases(summary, "values/airspeed") == ([10, 10, 60, 60, 20, 20], "m/s")
    assert cases(summary, "values/plant.structure.state_space")[0][2] == b"v60.npz"
    with open_result(Path(summary["output"])) as result:
        assert "10 to 20 m/s" in sweeps.outcomes(result)
        for panel in figures.panels(result)[:2]:
            panel(axes := Figure().add_subplot(), result)
            assert axes.get_xlabel() == "airspeed (m/s)"
    assert axes.get_title("left").startswith("pitch: peak ratio") == (method == "simulation")


def test_such_a_sweep_resumes_with_its_scores(sweep, asked):
    def interrupt(phase, done):
        if 0.5 < done < 1:
            raise KeyboardInterrupt

    whole = asked(WING, together=SPEEDS, method="simulation")
    with pytest.raises(KeyboardInterrupt):
        sweep(whole, progress=interrupt)
    summary = sweep(whole, resume=True)
    assert summary["resumed"] == 2
    assert np.isfinite(cases(summary, "scores/outputs.pitch.rms")[0]).all()


def test_a_ring_down_finds_a_state_that_no_channel_reaches(sweep, asked, tmp_path):
    wing(tmp_path / "hidden.npz", 10, hidden=2.0)
    summary = sweep(asked(WING, grid={"plant.structure.state_space": ["v10.npz", "hidden.npz"]}, method="simulation"))
    assert cases(summary, "status")[0] == [b"stable", b"unstable"]
    assert cases(summary, "rms_force")[1] == "V"


def test_a_ring_down_on_modes_leaves_the_elements_out(sweep, asked, tmp_path):
    np.savez(tmp_path / "modes.npz", frequency_hz=[1.6, 4], shapes=[[1, 0.5], [0.6, -1], [0.2, 0.3]])
    changes = {"structure": {"modes": "modes.npz", "damping_ratio": 0.1}}
    changes["plant.element"] = [{"kind": "friction", "dofs": [2], "force": 0.01}]
    grid = {"actuators.delay": [0.01, 0.35]}
    changes["design.move.damping_ratio"] = 0.4
    analysed, simulated = (sweep(asked(changes, grid=grid, method=method)) for method in ("analysis", "simulation"))
    assert cases(simulated, "status")[0] == cases(analysed, "status")[0] == [b"stable", b"unstable"]
    assert cases(simulated, "decay_rate")[0][1] == pytest.approx(cases(analysed, "decay_rate")[0][1], rel=0.1)


def test_a_case_in_another_unit_fails(sweep, asked):
    changes = {"output": [{"name": "top", "dofs": [1]}]}
    summary = sweep(asked(changes, grid={"output.unit": ["mm"]}, method="simulation"))
    assert "outputs.top.peak is in mm" in summary["failures"][0]["message"]


@pytest.mark.parametrize(
    ("together", "axis"),
    [
        ({"structure.damping": [[[1.0]], [[2.0]]], "plant.mass_scale": [1, 2]}, "plant.mass_scale"),
        ({"structure.damping": [[[1.0]], [[2.0]]], "plant.mass_scale": [1, 1]}, "step"),
        ({"label": {"fuel": ["full", "empty"]}, "plant": {"mass_scale": [2, 1]}}, "fuel"),
    ],
)
def test_what_stands_for_the_axis(asked, together, axis):
    plan = plan_of(asked(together=together))
    assert list(plan.axes) == [axis]
    assert plan.frozen
    assert list(plan.overrides(1)) == ["seed", *sorted(plan.keys, key=lambda key: key != axis)]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ({"together": {"plant.mass_scale": [1, 2], "seed": "1:3:3"}}, "plant.mass_scale has 2, seed has 3"),
        ({"together": {"label.speed": [1, 2]}}, "changes nothing"),
        ({"together": {"label.a": [1], "label.b": [1], "plant.mass_scale": [1]}}, "one label"),
        ({"together": {"label.a/b": [1], "plant.mass_scale": [1]}}, "NAME"),
        ({"together": {"label.a": [1, 1], "plant.mass_scale": [1, 2]}}, "must differ"),
        ({"together": {"plant.mass_scale": [1, -1]}}, "mass_scale.*-1"),
        ({"together": {"plant.mass_scale": [1, 2]}, "grid": {"plant.mass_scale": [1]}}, "same value"),
        ({"together": {"label.a": [1, 2], "disturbance.impulse": [1, 2]}}, "does not see"),
        ({"grid": {"actuators[1].delay[1]": [0], "actuators.delay[1]": [0]}}, "same value"),
        ({"grid": {"actuators[1].saturation": [1, 2]}}, "does not see"),
        ({"grid": {"actuators.proof_mass.stroke": [1, 2]}}, "does not see"),
        ({"grid": {"plant.element[1].stiffness": [1, 2]}}, "does not see"),
        ({"grid": {"output[1].dofs": [[1]]}}, "does not see"),
    ],
)
def test_bad_input_is_refused(asked, flags, words):
    changes = {
        "actuators": [{"dofs": [1], "proof_mass": {"mass": 0.1, "frequency_hz": 1, "damping_ratio": 0.3}}],
        "plant.element": [{"kind": "cubic_spring", "dofs": [1], "stiffness": 1}],
        "output": [{"name": "top", "dofs": [1]}],
    }
    with pytest.raises(InputError, match=words):
        plan_of(asked(changes, **flags))


def test_a_key_has_the_unit_of_what_it_reaches(asked):
    elements = [
        {"kind": "cubic_spring", "dofs": [1], "stiffness": 1},
        {"kind": "gap", "dofs": [1], "gap": 1, "stiffness": 1},
    ]
    plant = asked({"plant.element": elements, "sensors": {"dofs": [1], "unit": "mm"}}).plant()
    swept = "plant.element[1].stiffness", "plant.element[2].stiffness", "sensors.noise", "actuators.delay[1]"
    assert [keys.unit(key, plant) for key in swept] == ["N/m^3", "N/m", "mm", "s"]


def test_new_keys_and_their_files_change_the_fingerprint(asked, tmp_path):
    def fingerprint(changes=None, **flags):
        return plan_of(asked(WING | (changes or {}), grid={"actuators.delay": [0]}, **flags)).fingerprint

    own = {"plant.structure.state_space": "v20.npz"}
    before = [fingerprint(), fingerprint({"sensors.lowpass_hz": 9}), fingerprint(own), fingerprint(together=SPEEDS)]
    assert fingerprint(together={}) == before[0]
    wing(tmp_path / "v20.npz", 21)
    assert len({*before, fingerprint(own), fingerprint(together=SPEEDS)}) == 6
