"""Another kind of actuator is one entry of a table, which the design, the verdict and the run all follow."""

import control
import numpy as np
import pytest

from plant_sim.hardware import actuators
from receptance.linear import StateSpace


@pytest.mark.parametrize("sensors", [{}, {"sensors.dofs": [1, 3]}])
def test_a_second_order_actuator_with_feedthrough(local_run, monkeypatch, sensors):
    servo = control.ss(control.tf([0.2, 3, 100], [1, 9, 100]))
    monkeypatch.setitem(actuators.DYNAMICS, "bandwidth_hz", lambda _: StateSpace(servo.A, servo.B, servo.C, servo.D))
    log = local_run("three_mass", {"actuators.bandwidth_hz": 1, "design.delay": None, "run.duration": 5} | sensors)
    assert log["summary"]["stable"]
    assert log["summary"]["pole_error"] < 1e-5
    delayed = np.pad(log["command"][:-20, 0], (20, 0))
    expected = control.forced_response(servo.sample(0.005), log["time"], delayed).outputs
    np.testing.assert_allclose(log["force"][:, 0], expected, atol=1e-9 * np.abs(expected).max())
