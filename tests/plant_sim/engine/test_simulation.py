"""The logged motion against a Runge-Kutta integration of the same sampled loop."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

pytestmark = pytest.mark.usefixtures("verdict_only")

M = np.diag([1.0, 2.0, 1.5])
K = np.array([[10.0, -5, 0], [-5, 25, -20], [0, -20, 20]])
D = np.array([[0.5, -0.1, 0.3], [-0.1, 0.5, -0.4], [-0.3, -0.4, 0.4]])  # partly gyroscopic
B = np.eye(3)[:, [0, 2]]
H, X0 = 0.02, [0.01, -0.02, 0.03]
SCENARIO = {
    "structure": {"mass": M.tolist(), "stiffness": K.tolist(), "damping": D.tolist()},
    "actuators": {"dofs": [1, 3], "delay": 0.1},
    "design": {"move": [{"mode": 1, "damping_ratio": 0.3}]},
    "run": {"sample_rate": 1 / H, "duration": 2.0, "initial_displacement": X0},
}


def integrate(log, arrival, load=lambda t: 0, corners=(), stiffness=K, damping=D, shape=lambda u: u, lag=None):
    """x, v and the force at each sample. Command k reaches actuator i at `arrival(k, i)`."""
    F, G, count = log["design/F"], log["design/G"], len(log["time"])
    events = [(round(k * H, 12), 0, k, 0) for k in range(count)] + [(t, 2, 0, 0) for t in corners]
    events += [(round(arrival(k, i), 12), 1, k, i) for k in range(count) for i in range(2)]
    z, now, held, commands, rows, forces = np.concatenate([X0, np.zeros(5)]), 0.0, np.zeros(2), [], [], {}

    def slope(t, z):
        force = held if lag is None else z[6:]
        push = np.linalg.solve(M, B @ force + load(t) - damping @ z[3:6] - stiffness @ z[:3])
        return np.concatenate([z[3:6], push, (lag or 0) * (held - z[6:])])

    for time, kind, k, i in sorted(event for event in events if event[0] <= round((count - 1) * H, 12)):
        if time > now:
            z, now = solve_ivp(slope, (now, time), z, "DOP853", rtol=1e-12, atol=1e-15).y[:, -1], time
        if kind == 0:
            rows.append(z[:6])
            commands.append(F.T @ z[3:6] + G.T @ z[:3])
        elif kind == 1:
            held[i] = shape(commands[k][i])
        forces[time] = (held if lag is None else z[6:]).copy()
    return np.array(rows), np.array([forces[round(k * H, 12)] for k in range(count)])


def assert_matches(log, expected):
    motion, force = expected
    logged = np.hstack([log["response/displacement"], log["response/velocity"]])
    assert np.abs(logged - motion).max() < 1e-10 * np.abs(motion).max()
    assert np.abs(log["force"] - force).max() < 1e-10 * np.abs(force).max()


@pytest.mark.parametrize("delay", [0.0, 0.007, 0.02, 0.1, 0.113, [0.0, 0.06], [0.131, 0.04]])
def test_any_delay(local_run, delay):
    log = local_run(SCENARIO, {"actuators.delay": delay})
    assert_matches(log, integrate(log, lambda k, i: k * H + np.broadcast_to(delay, 2)[i]))
    assert np.array_equal(log["time"], np.arange(100) * H)


def test_baseline_has_no_feedback(local_run):
    log = local_run(SCENARIO)
    assert np.allclose(log["baseline/displacement"], integrate(log, lambda k, i: 99)[0][:, :3], rtol=0, atol=1e-12)


def test_harmonic_force_is_exact_between_samples(local_run):
    wave = {"kind": "harmonic", "dof": 2, "amplitude": 3.0, "frequency_hz": 9.0, "phase_degrees": 30}
    log = local_run(SCENARIO, {"disturbance": [wave]})
    load = lambda t: np.array([0, 3 * np.sin(18 * np.pi * t + np.pi / 6), 0])  # noqa: E731
    assert_matches(log, integrate(log, lambda k, i: k * H + 0.1, load))


@pytest.mark.parametrize("period", [0.04, 0.013])
def test_record_is_linear_between_its_own_samples(local_run, tmp_path, period):
    times, values = period * np.arange(40), np.append(np.random.default_rng(0).normal(size=39).round(4), 0)
    (tmp_path / "quake.csv").write_text(
        "t,acc (m/s2)\n" + "".join(f"{t:.3f},{a}\n" for t, a in zip(times, values, strict=True))
    )
    log = local_run(SCENARIO, {"disturbance": [{"kind": "ground_motion", "file": "quake.csv"}]})
    load = lambda t: -M @ np.ones(3) * np.interp(t, times, values)  # noqa: E731
    assert_matches(log, integrate(log, lambda k, i: k * H + 0.1, load, times))


def test_impulse_is_a_jump_in_momentum(local_run):
    blow = {"kind": "impulse", "dof": 2, "impulse": 0.5}
    struck = local_run(SCENARIO, {"disturbance": [blow]})["baseline/displacement"]
    thrown = local_run(SCENARIO, {"run.initial_velocity": [0, 0.25, 0]})["baseline/displacement"]
    assert np.allclose(struck, thrown, rtol=0, atol=1e-13)
    late = {"run.initial_displacement": None, "disturbance": [blow | {"time": 0.05}]}
    fine = local_run(SCENARIO, late | {"run.sample_rate": 100})["baseline/displacement"]
    assert np.allclose(local_run(SCENARIO, late)["baseline/displacement"], fine[::2], rtol=0, atol=1e-13)
    assert not fine[:6].any()
    assert fine[6].any()


def test_noise_has_its_rms_and_band(local_run):
    """Far below its resonance, a unit spring shows the force itself."""
    scenario = {
        "structure": {"mass": 1e-8, "stiffness": 1.0, "damping_ratio": 0.7},
        "actuators": {"dofs": [1]},
        "run": {"sample_rate": 200, "duration": 100, "block_size": 1000},
        "disturbance": [{"kind": "noise", "dof": 1, "rms": 2.0, "band_hz": [10, 20]}],
    }
    x = local_run(scenario, {"actuators.delay": 5.0}, law=lambda t, y: 0)["baseline/displacement"][:, 0]
    power, hz = np.abs(np.fft.rfft(x)) ** 2, np.fft.rfftfreq(len(x), 1 / 200)
    assert x.std() == pytest.approx(2, rel=0.06)
    assert power[(hz > 8) & (hz < 24)].sum() > 0.99 * power.sum()


def test_rigid_body_motion(local_run):
    free = K - np.diag([5.0, 0, 0])
    changes = {"structure.stiffness": free.tolist(), "structure.damping": None, "actuators.delay": 0.033}
    wave = {"kind": "harmonic", "dof": 1, "amplitude": 1.0, "frequency_hz": 2.0}
    log = local_run(SCENARIO, changes | {"disturbance": [wave]})
    load = lambda t: np.array([np.sin(4 * np.pi * t), 0, 0])  # noqa: E731
    assert_matches(log, integrate(log, lambda k, i: k * H + 0.033, load, stiffness=free, damping=0 * D))


def test_saturation_and_bandwidth(local_run):
    log = local_run(SCENARIO, {"actuators.saturation": 0.001, "actuators.bandwidth_hz": 3.0, "actuators.delay": 0.05})
    assert np.abs(log["command"]).max() > 0.002
    assert_matches(
        log, integrate(log, lambda k, i: k * H + 0.05, shape=lambda u: np.clip(u, -0.001, 0.001), lag=6 * np.pi)
    )
    assert log["summary"]["pole_error"] < 1e-5


@pytest.mark.parametrize("schedule", [[[0.5, 0.0], [1.5, 0.09]], [[1.0, 0.0], [1.0, 0.1]]])
def test_delay_that_drifts_or_steps(local_run, schedule):
    log = local_run(SCENARIO, {"actuators.added_delay": schedule, "actuators.delay": [0.04, 0.05]})
    assert_matches(
        log, integrate(log, lambda k, i: k * H + [0.04, 0.05][i] + np.interp(k * H + 1e-15, *np.transpose(schedule)))
    )


def test_overtaken_commands_are_void(local_run):
    log = local_run(SCENARIO, {"actuators.added_delay": [[1.0, 0.1], [1.0, 0.0]]})
    assert np.array_equal(log["force"][10:55], log["command"][:45])
    assert np.array_equal(log["force"][55:], log["command"][50:95])


def test_jitter_and_drops(local_run):
    log = local_run(SCENARIO, {"actuators.jitter": 0.06, "run.duration": 20})
    ages = [k - np.flatnonzero(log["command"][:, 0] == log["force"][k, 0])[0] for k in range(10, 1000)]
    assert set(ages) == {6, 7, 8}
    log = local_run(SCENARIO, {"actuators.drop_probability": 0.25, "run.duration": 20})
    fresh = log["force"][5:, 0] == log["command"][:-5, 0]
    assert fresh.mean() == pytest.approx(0.75, abs=0.05)
    assert np.array_equal(log["force"][5:][~fresh], log["force"][4:-1][~fresh])


@pytest.mark.parametrize("quantity", ["displacement", "velocity", "acceleration"])
def test_sensors(local_run, quantity):
    log = local_run(SCENARIO, {"sensors": {"dofs": [1, 2], "quantity": quantity}, "actuators.delay": 0.05})
    x, v = log["response/displacement"], log["response/velocity"]
    truth = {"displacement": x, "velocity": v, "acceleration": (log["force"] @ B.T - v @ D.T - x @ K) / np.diag(M)}
    assert np.allclose(log["sensors"], truth[quantity][:, :2], rtol=0, atol=1e-12)


def test_sensor_noise_and_resolution(local_run):
    log = local_run(
        SCENARIO, {"sensors": {"dofs": [1, 3], "noise": [1e-3, 0], "resolution": [0, 1e-3]}, "run.duration": 20}
    )
    error = log["sensors"] - log["response/displacement"][:, [0, 2]]
    assert error[:, 0].std() == pytest.approx(1e-3, rel=0.1)
    assert np.abs(error[:, 1]).max() <= 5e-4
    assert np.allclose(log["sensors"][:, 1], log["sensors"][:, 1].round(3))


def test_block_size_changes_nothing_and_the_seed_decides(local_run):
    imperfect = {"actuators.jitter": 0.03, "actuators.drop_probability": 0.1, "sensors.noise": 1e-4}
    imperfect |= {"measurement.noise": 0.01, "run.duration": 50}  # several pages
    imperfect["disturbance"] = [{"kind": "noise", "dof": 1, "rms": 1.0, "band_hz": [0, 5]}]
    for changes in (imperfect, imperfect | {"actuators.jitter": 0.0}):
        usual = local_run(SCENARIO, changes)["response/displacement"]
        assert np.array_equal(local_run(SCENARIO, changes)["response/displacement"], usual)
        for size in (1, 3):
            assert np.allclose(
                local_run(SCENARIO, changes | {"run.block_size": size})["response/displacement"],
                usual,
                rtol=0,
                atol=1e-13,
            )
    assert not np.allclose(local_run(SCENARIO, changes | {"seed": 1})["response/displacement"], usual)


@pytest.mark.parametrize(
    ("key", "dataset"), [("displacement_limit", "response/displacement"), ("force_limit", "force")]
)
def test_a_limit_aborts_at_the_first_sample_beyond_it(local_run, key, dataset):
    shaken = {
        "disturbance": [{"kind": "harmonic", "dof": 2, "amplitude": 3.0, "frequency_hz": 0.14}],
        "run.duration": 9,
    }
    free = np.abs(local_run(SCENARIO, shaken)[dataset]).max(axis=1)
    log = local_run(SCENARIO, shaken | {f"run.{key}": free.max() / 2})
    assert log["summary"]["status"] == "aborted"
    assert key in log["summary"]["error"]
    assert len(log["time"]) == len(log["baseline/displacement"]) == np.argmax(free > free.max() / 2) + 1


def walker(t):
    return 700 * (0.4 * np.sin(3.6 * np.pi * t) - 0.1 * np.cos(7.2 * np.pi * t) - 0.1 * np.cos(10.8 * np.pi * t))


@pytest.mark.parametrize(
    ("keys", "load"),
    [
        ({"kind": "walking", "dof": 2, "pace_hz": 1.8}, lambda t: np.array([0, walker(t), 0])),
        (
            {"kind": "unbalance", "dofs": [3, 1], "unbalance": 0.01, "speed_rpm": 300 / np.pi, "phase_degrees": 45},
            lambda t: np.array([np.sin(10 * t + np.pi / 4), 0, np.cos(10 * t + np.pi / 4)]),
        ),
        (
            {"kind": "record", "influence": [1, 0, -2], "file": "force.csv", "scale": 0.5},
            lambda t: np.array([1, 0, -2]) * np.interp(t, [0, 0.033, 0.41, 1.7], [0, 1, -2, 0]),
        ),
    ],
)
def test_other_loads(local_run, tmp_path, keys, load):
    (tmp_path / "force.csv").write_text("time (ms),force (kN)\n0,0\n33,0.002\n410,-0.004\n1700,0\n")
    log = local_run(SCENARIO, {"disturbance": [keys]})
    assert_matches(log, integrate(log, lambda k, i: k * H + 0.1, load, [0.033, 0.41, 1.7]))


def test_a_walker_crosses_from_support_to_support(local_run):
    walking = {"kind": "walking", "path": [1, 2, 3], "crossing_seconds": 1.6, "pace_hz": 1.8}
    log = local_run(SCENARIO, {"disturbance": [walking]})
    load = lambda t: walker(t) * np.maximum(1 - np.abs(t / 0.4 - np.arange(1, 4)), 0)  # noqa: E731
    motion = integrate(log, lambda k, i: k * H + 0.1, load)[0][:, :3]
    assert np.abs(log["response/displacement"] - motion).max() < 1e-4 * np.abs(motion).max()
