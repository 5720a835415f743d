"""Actuators with dynamics, units and proof masses, which the design, the verdict and the run all follow."""

import control
import numpy as np
import pytest


@pytest.mark.parametrize("sensors", [{}, {"sensors.dofs": [1, 3]}])
def test_a_second_order_actuator_with_feedthrough(local_run, sensors):
    servo = {"num": [0.2, 3, 100], "den": [1, 9, 100]}
    log = local_run("three_mass", {"actuators.dynamics": servo, "design.delay": None, "run.duration": 5} | sensors)
    assert log["summary"]["stable"]
    assert log["summary"]["pole_error"] < 1e-5
    delayed, sampled = np.pad(log["command"][:-20, 0], (20, 0)), control.tf(*servo.values()).sample(0.005)
    expected = control.forced_response(sampled, log["time"], delayed).outputs
    np.testing.assert_allclose(log["force"][:, 0], expected, atol=1e-9 * np.abs(expected).max())


@pytest.mark.parametrize("predictor", [False, True])
def test_the_unit_of_a_command_changes_neither_the_forces_nor_the_motion(local_run, predictor):
    changes = {"run.duration": 3, "design.predictor": predictor, "design.delay": None}
    plain, mixed = (local_run("three_mass", changes | {"actuators.unit": unit}) for unit in ("N", ["N", "kN"]))
    assert mixed["force"] == pytest.approx(plain["force"], abs=1e-9)
    assert mixed["command"] * [1, 1000] == pytest.approx(plain["command"], abs=1e-9)
    assert mixed["summary"]["delay_margin"] == pytest.approx(plain["summary"]["delay_margin"])
    assert not {"fragile", "high_sensitivity"} & {finding["code"] for finding in mixed["summary"]["findings"]}
