"""The response to the loads, against the equations of motion and against the time records of a sampled run."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from vibrig.plots import frequency_response, run
from vibrig.referee.load_response import load_curves
from vibrig.results.reading import open_result
from vibrig.scenario import Scenario
from vibrig.session import Session

GROUND = {"kind": "ground_motion", "peak_acceleration": 1}
TONE = {"kind": "harmonic", "amplitude": 1, "frequency_hz": 0.2}
WALKER = {"kind": "walking", "path": [1, 2, 3], "crossing_seconds": 5}
ROTOR = {"kind": "unbalance", "dofs": [1, 3], "unbalance": 1, "speed_rpm": 20}


def assessed(name, changes):
    session = Session.local(Scenario.load(name, changes))
    return session.assess(session.design())


def motions(assessment, hz, forces, delay):
    """x without and with control, as (point, DOF), from the second-order equations."""
    s, (F, G), model = 2j * np.pi * hz[:, None, None], assessment.design.gains, assessment.plant.structure
    pencil = s**2 * model.M + s * model.D + model.K
    closed = pencil - np.exp(-delay * s) * assessment.plant.B @ (s * F.T + G.T)
    return [np.linalg.inv(matrix) @ forces for matrix in (pencil, closed)]


@pytest.mark.parametrize("stiffness", [1, 1.2])  # the first loop is reduced to the moved modes
def test_each_kind_of_load_gives_the_largest_recorded_dof(stiffness):
    loads = [GROUND, TONE | {"dof": 2}, WALKER, ROTOR, TONE | {"influence": [[1], [0], [2]]}]
    assessment = assessed("three_mass", {"plant.stiffness_scale": stiffness, "run": None, "disturbance": loads})
    hz, curves = load_curves(assessment, [0, 1])
    expected = {
        "ground acceleration": [-1, -1, -1],
        "force at DOF 2": [0, 1, 0],  # which the walker shares
        "the rotating force": [1, 0, -1j],
        "the distributed force": [1, 0, 2],
    }
    assert [curve.about["load"] for curve in curves] == list(expected)
    for curve, forces in zip(curves, expected.values(), strict=True):
        before, after = motions(assessment, hz, np.array(forces), 0.1)
        dof = np.abs(after[:, :2]).max(axis=0).argmax()
        assert curve.about["output"] == f"DOF {dof + 1}"
        np.testing.assert_allclose([curve.open_loop, curve.closed_loop], [before[:, dof], after[:, dof]], rtol=1e-8)


def test_outputs_keep_their_quantity_and_unit():
    outputs = [
        {"name": "top", "dofs": [10], "quantity": "acceleration", "unit": "g"},
        {"name": "drift", "dofs": [1, 2], "quantity": "drift", "unit": "mm"},
    ]
    assessment = assessed("building", {"run": None, "output": outputs})
    hz, (top, drift) = load_curves(assessment, [])
    assert (top.about["unit"], drift.about["output"]) == ("g", "drift at 1")
    for key, x in zip(("open_loop", "closed_loop"), motions(assessment, hz, np.full(10, -2e5), 0.02), strict=True):
        absolute = 1 - (2 * np.pi * hz) ** 2 * x[:, 9]
        np.testing.assert_allclose(getattr(top, key), absolute / 9.80665, rtol=1e-7)
        np.testing.assert_allclose(getattr(drift, key), 1e3 * x[:, 0], rtol=1e-7)


def test_a_sampled_run_with_real_hardware_settles_on_the_curves(local_run, tmp_path):
    changes = {"sensors.dofs": [1, 3], "sensors.quantity": "acceleration", "sensors.lowpass_hz": 1.5}
    changes |= {"actuators.bandwidth_hz": 2, "run.sample_rate": 8, "run.duration": 160, "design.delay": None}
    changes |= {"output": [{"name": "mid", "dofs": [2], "quantity": "velocity", "unit": "mm/s"}]}
    hz = load_curves(assessed("three_mass", changes | {"disturbance": [TONE | {"dof": 1}]}), [])[0]
    line = np.abs(hz - 0.17).argmin()
    found = local_run(
        "three_mass", changes | {"disturbance": [TONE | {"dof": 1, "frequency_hz": float(hz[line])}]}, curves=True
    )
    assert found["load_response/frequency"][line] == hz[line]
    angle = 2 * np.pi * hz[line] * found["time"][800:]
    with open_result(tmp_path / "local.h5") as result:
        figure = Figure()
        run.panels(result)[1](figure.add_subplot(), result)
        assert len(frequency_response.load_panels(result)) == 1
    for number, record in enumerate(["baseline/outputs/mid", "outputs/mid"]):
        sine, cosine = np.linalg.lstsq(np.column_stack([np.sin(angle), np.cos(angle)]), found[record][800:, 0])[0]
        size, degrees = (dict(axes.lines[number].get_xydata().tolist())[hz[line]] for axes in figure.axes)
        assert size * np.exp(1j * np.radians(degrees)) == pytest.approx(sine + 1j * cosine, rel=1e-4)
