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
