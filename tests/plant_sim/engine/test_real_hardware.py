"""A loop through a proof mass, a servo and mixed, filtered sensors, against a Runge-Kutta integration."""

import numpy as np
import pytest
from scipy import signal
from scipy.integrate import solve_ivp

import vibrig

pytestmark = pytest.mark.usefixtures("verdict_only")

M, K = np.diag([100.0, 120, 80]), 1e5 * np.array([[2.0, -1, 0], [-1, 2, -1], [0, -1, 1]])
D, H, DELAYS = 0.1 * M + 2e-4 * K, 0.005, (0.0073, 0.01)
SERVO, WASHOUT, MASS = ([9e6], [1, 420, 9e4]), ([1, 0], [1, 2]), (6, 2 * np.pi * 1.9, 0.2)
SCENARIO = {
    "structure": {"mass": M.tolist(), "stiffness": K.tolist(), "damping": D.tolist()},
    "actuators": [
        {"dofs": [3], "delay": DELAYS[0], "proof_mass": {"mass": 6, "frequency_hz": 1.9, "damping_ratio": 0.2}},
        {"dofs": [1], "delay": DELAYS[1], "unit": "V", "dynamics": {"num": SERVO[0], "den": SERVO[1]}},
    ],
    "sensors": [
        {"dofs": [3], "quantity": "acceleration", "lowpass_hz": 40},
        {"dofs": [2], "quantity": "velocity", "dynamics": {"num": WASHOUT[0], "den": WASHOUT[1]}},
        {"matrix": [[0.02, 0, 0]], "quantity": "strain"},
        {"quantity": "stroke", "unit": "mm"},
    ],
    "output": [
        {"name": "drift", "dofs": [1, 2, 3], "quantity": "drift"},
        {"name": "roof", "dofs": [3], "quantity": "acceleration", "unit": "g"},
    ],
    "plant": {"stiffness_scale": 1.05},
    "design": {"move": [{"mode": 2, "damping_ratio": 0.15}, {"mode": 3, "damping_ratio": 0.05}]},
    "run": {"sample_rate": 1 / H, "duration": 1.0},
    "disturbance": [
        {"kind": "harmonic", "dof": 2, "amplitude": 50.0, "frequency_hz": 2.3},
        {"kind": "ground_motion", "file": "quake.csv", "units": "m/s2"},
    ],
}
TIMES, QUAKE = np.array([0, 0.113, 0.2, 0.4517, 0.8, 600]), np.array([0, 1.5, -2, 0.7, 0, 0])


def integrate(law, count):
    """The sensors, the commands, the drifts and the roof's acceleration. `law` is the exported controller."""
    blocks = [signal.tf2ss(*pair) for pair in (SERVO, signal.butter(2, 2 * np.pi * 40, analog=True), WASHOUT)]
    (m, rate, ratio), held = MASS, np.zeros(2)

    def model(t, z):
        x, v, (servo, lowpass, washout) = z[:4], z[4:8], np.split(z[8:], [2, 4])
        push = held[0] + m * rate**2 * (x[3] - x[2]) + 2 * ratio * m * rate * (v[3] - v[2])
        forces = np.array([(blocks[0][2] @ servo)[0], 50 * np.sin(2 * np.pi * 2.3 * t), push])
        absolute = np.append(np.linalg.solve(M, forces - D @ v[:3] - 1.05 * K @ x[:3]), -push / m)
        parts = list(zip(blocks, (servo, lowpass, washout), (held[1], absolute[2], v[1]), strict=True))
        slopes = [A @ state + B[:, 0] * value for (A, B, _, _), state, value in parts]
        filtered = [(C @ state + through[0] * value)[0] for (_, _, C, through), state, value in parts[1:]]
        read = [*filtered, 0.02 * x[0], 1e3 * (x[3] - x[2]), *np.diff(x[:3], prepend=0), absolute[2] / 9.80665]
        return np.concatenate([v, absolute - np.interp(t, TIMES, QUAKE), *slopes]), np.array(read)

    events = [(round(k * H, 12), 1, k, 0) for k in range(count)] + [(t, 2, 0, 0) for t in TIMES]
    events += [(round(k * H + DELAYS[i], 12), 0, k, i) for k in range(count) for i in range(2)]
    z, now, memory, rows, commands = np.zeros(13), 0.0, np.zeros(len(law.A)), [], []
    for time, kind, k, i in sorted(event for event in events if event[0] < (count - 0.9) * H):
        if time > now:
            z, now = (
                solve_ivp(lambda t, z: model(t, z)[0], (now, time), z, "DOP853", rtol=1e-12, atol=1e-17).y[:, -1],
                time,
            )
        if kind == 0:
            held[i] = commands[k][i]
        elif kind == 1:
            rows.append(model(time, z)[1])
            commands.append(law.C @ memory + law.D @ rows[-1][:4])
            memory = law.A @ memory + law.B @ rows[-1][:4]
    return np.hstack([rows, commands])


@pytest.fixture
def quake(tmp_path):
    np.savetxt(tmp_path / "quake.csv", np.column_stack([TIMES, QUAKE]), delimiter=",", header="t,a", comments="")


def test_the_log_is_that_of_an_independent_integration(local_run, tmp_path, quake):
    log = local_run(SCENARIO)
    law, summary = vibrig.read_controller(tmp_path / "local.h5"), log["summary"]
    logged = np.hstack([log[name] for name in ("sensors", "outputs/drift", "outputs/roof", "command")])
    expected = integrate(law, len(logged))
    assert (np.abs(logged - expected).max(axis=0) < 1e-9 * np.abs(expected).max(axis=0)).all()
    assert summary["stable"]
    assert summary["pole_error"] < 1e-3
    assert summary["outputs"]["drift"]["peak"] == np.abs(log["outputs/drift"]).max()
    assert summary["outputs"]["roof"]["baseline_rms"] == pytest.approx(
        np.sqrt(np.mean(log["baseline/outputs/roof"] ** 2))
    )
    assert log["response/displacement"].shape[1] == 3  # the proof mass is not pooled with the structure
    servo = summary["actuators"][1]
    assert (servo["command"]["unit"], servo["force"]["unit"]) == ("V", "N")
    assert servo["force"]["peak"] == pytest.approx(100 * servo["command"]["peak"], rel=0.05)
    assert law.sensor_units == ("m/s^2", "m/s", "m/m", "mm")
    assert law.actuator_units == ("N", "V")


@pytest.mark.parametrize("model", ["nominal", "identified"])
def test_a_modal_test_designs_through_the_hardware(local_run, quake, model):
    test = {"source": "experiment", "band_hz": [0.3, 14], "record_seconds": 20, "averages": 2}
    summary = local_run(SCENARIO, {"measurement": test, "design.model": model, "run.duration": 0.1})["summary"]
    assert summary["stable"]
    assert summary["pole_error"] < 2e-3
    assert not [text for text in summary["warnings"] if "Actuator" in text or "force of actuator" in text]
