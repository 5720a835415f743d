"""Nonlinear elements against `solve_ivp` and closed forms."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

pytestmark = pytest.mark.usefixtures("verdict_only")

RATE = 2 * np.pi
DUFFING = {"kind": "cubic_spring", "dofs": [1], "stiffness": 30.0}


def oscillator(element, per_cycle=200, cycles=10, damping=0.2, **run):
    return {
        "structure": {"mass": 1.0, "stiffness": RATE**2, "damping": damping},
        "actuators": {"dofs": [1]},
        "plant": {"element": [element]},
        "output": [{"name": "felt", "dofs": [1], "quantity": "acceleration"}],
        "run": {"sample_rate": per_cycle, "duration": cycles, "initial_displacement": [1.0]} | run,
    }


def idle(t, y):
    return 0.0


def error(log, acceleration, name="response/displacement"):
    time = log["time"]
    x, v = solve_ivp(
        lambda t, z: [z[1], acceleration(t, *z)], (0, time[-1]), [1, 0], "DOP853", time, rtol=1e-11, atol=1e-12
    ).y
    expected = x if name.startswith("response") else acceleration(time, x, v)
    return np.abs(log[name][:, 0] - expected).max() / np.abs(expected).max()


def test_a_forced_duffing_oscillator_converges(local_run):
    def acceleration(t, x, v):
        return 20 * np.sin(1.2 * RATE * t) - 0.2 * v - RATE**2 * x - 30 * x**3

    wave = {"disturbance": [{"kind": "harmonic", "dof": 1, "amplitude": 20.0, "frequency_hz": 1.2}]}
    logs = [local_run(oscillator(DUFFING, per_cycle, 5), wave, law=idle) for per_cycle in (50, 100, 200)]
    errors = [error(log, acceleration) for log in logs]
    assert errors[2] < 1e-4
    assert errors[0] > 3 * errors[1] > 9 * errors[2]
    assert error(logs[2], acceleration, "outputs/felt") < 1e-4


@pytest.mark.parametrize("side", ["both", "negative"])
def test_a_stiff_gap(local_run, side):
    def acceleration(t, x, v):
        return -0.2 * v - RATE**2 * x - 4e4 * (x - np.clip(x, -0.5, top))

    top = 0.5 if side == "both" else np.inf
    gap = {"kind": "gap", "dofs": [1], "gap": 0.5, "stiffness": 4e4, "side": side}
    assert error(local_run(oscillator(gap, cycles=0.5 if side == "both" else 3), law=idle), acceleration) < 0.03


def test_friction_takes_the_same_from_each_swing_and_then_sticks(local_run):
    band = 0.07
    log = local_run(
        oscillator({"kind": "friction", "dofs": [1], "force": band * RATE**2}, cycles=5, damping=0.0), law=idle
    )
    x = log["response/displacement"][:, 0]
    assert x[:701:100] == pytest.approx((1 - 2 * band * np.arange(8)) * (-1) ** np.arange(8), abs=1e-5)
    assert x[720:] == pytest.approx(-0.02, abs=1e-5)
    assert np.abs(log["outputs/felt"][720:]).max() < 1e-6


def test_joints_between_dofs_act_on_a_closed_loop_whatever_the_block_size(local_run):
    elements = [
        {"kind": "cubic_spring", "dofs": [2, 1], "stiffness": 4e4},
        {"kind": "gap", "dofs": [3, 2], "gap": 0.002, "stiffness": 50.0},
    ]
    changes = {"plant.element": elements, "run.duration": 3, "run.initial_displacement": [0.02, -0.01, 0.01]}
    changes |= {"disturbance": [], "run.initial_velocity": None}
    log = local_run("three_mass", changes)
    K, D = [[10, -5, 0], [-5, 25, -20], [0, -20, 20]], [[2.5, -0.5, 0], [-0.5, 2.5, -2], [0, -2, 2]]

    def slope(t, z, force):
        cubic, gap = 4e4 * (z[1] - z[0]) ** 3, 50 * (z[2] - z[1] - np.clip(z[2] - z[1], -0.002, 0.002))
        return [*z[3:], *(np.array([force[0] + cubic, gap - cubic, force[1] - gap]) - K @ z[:3] - D @ z[3:])]

    states = [np.array([0.02, -0.01, 0.01, 0, 0, 0])]
    for force in log["force"][:-1]:
        states.append(solve_ivp(slope, (0, 0.005), states[-1], args=(force,), rtol=1e-10, atol=1e-13).y[:, -1])
    assert np.abs(log["response/displacement"] - np.array(states)[:, :3]).max() < 1e-6
    assert "plant.element" in str(log["summary"]["notes"])
    assert np.array_equal(
        local_run("three_mass", changes | {"run.block_size": 3})["force"].round(13), log["force"].round(13)
    )


def test_a_stroke_that_hits_its_stop_is_held_there_and_is_a_finding(local_run):
    quick = {"run.duration": 6, "run.sample_rate": 200, "disturbance.crossing_seconds": 8}
    free, stopped = (local_run("footbridge", quick | {"actuators.proof_mass.stroke": s}) for s in (0.06, 0.01))
    assert 15 < free["summary"]["outputs"]["stroke"]["peak"] < 60
    assert 10 <= stopped["summary"]["outputs"]["stroke"]["peak"] < 10.2
    assert ["stroke_limit" in str(log["summary"]["findings"]) for log in (free, stopped)] == [False, True]
    first = np.flatnonzero(np.abs(free["outputs/stroke"]) > 10)[0]
    assert np.array_equal(free["outputs/deck"][: first - 1], stopped["outputs/deck"][: first - 1])


def test_the_substeps_do_not_ring_in_a_fine_mesh(local_run):
    table = {
        "structure": {"model": "cantilever_beam", "elements": 100, "damping_ratio": 0.01},
        "actuators": {"dofs": ["1Z"]},
        "plant": {"element": [{"kind": "cubic_spring", "dofs": ["100Z"], "stiffness": 1e8}]},
        "output": [{"name": "tip", "dofs": ["100Z"], "quantity": "acceleration"}],
        "run": {"sample_rate": 2000, "duration": 0.2},
        "disturbance": [{"kind": "harmonic", "dof": "50Z", "amplitude": 1, "frequency_hz": 9}],
    }
    log = local_run(table, law=idle)
    differenced = np.diff(log["response/displacement"][:, -2], 2) * 2000**2
    assert log["summary"]["outputs"]["tip"]["rms"] == pytest.approx(differenced.std(), rel=0.01)
