"""Each fault against a rig on loopback that protects itself in no way."""

import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import pytest

import vibrig
from controller import loop, safety
from controller.log.writer import ResultFile, StorageError
from plant_sim.client import Client
from receptance import DesignError, InputError, shear_building
from receptance.files import read_frf
from vibrig.plots import style
from vibrig.scenario import Scenario
from vibrig.session import Session

pytestmark = pytest.mark.usefixtures("verdict_only")

SHORT = {"run.sample_rate": 50, "run.duration": 6, "design.delay": None}
TEST = {"measurement.band_hz": [0.05, 2], "measurement.record_seconds": 20, "measurement.averages": 2}
TEST |= {"measurement.level": 1.0, "run.sample_rate": 20}
SHAKEN = {"initial": 0, "load": lambda t: [0, 0, np.sin(t)]}
ACCELEROMETERS = {"sensors.dofs": [1, 2, 3], "sensors.quantity": "acceleration"}
POSIX = pytest.mark.skipif(sys.platform == "win32", reason="these faults are sent as POSIX signals")


def push(t, y):
    return [1.0, 1.0]


@pytest.fixture
def control(tmp_path):
    """Runs a scenario against a rig, and returns the summary with the error, if any, and the log."""

    def run(rig, changes=None, scenario="three_mass", **options):
        path, log = tmp_path / "out.h5", {}
        try:
            with mock.patch.object(style, "save"):
                summary = vibrig.run(scenario, path, overrides=SHORT | (changes or {}), connect=rig.address, **options)
        except vibrig.RunError as error:
            summary = error.summary | {"error": str(error)}
        finally:
            rig.close()
        with h5py.File(path) as result:
            result.visititems(lambda name, item: log.update({name: item[()]} if hasattr(item, "shape") else {}))
            assert result.attrs["status"] == summary["status"]
        path.unlink()
        return summary | {"log": log, "codes": [finding["code"] for finding in summary["findings"]]}

    return run


def assert_left_safe(rig):
    rig.close()
    assert [message["type"] for message in rig.received[-2:]] == ["commands", "stop"]
    assert not rig.received[-2]["commands"].any()
    assert np.isfinite(rig.commands).all()
    assert not rig.violations


def at_sample(number, change):
    """Changes the message that begins with this sample."""
    return lambda message: (
        change(message) if (message["type"], message.get("first")) == ("samples", number) else message
    )


@pytest.mark.parametrize("law", [None, lambda t, y: -5 * y[[3, 5]]])
@pytest.mark.parametrize("block", [1, 5])
def test_a_force_beyond_the_limit_is_not_sent(mock_rig, control, law, block):
    summary = control(rig := mock_rig(**SHAKEN, block=block), {"run.force_limit": 0.1}, law=law)
    assert summary["status"] == "aborted"
    assert "would have passed run.force_limit" in summary["error"]
    assert 0.05 < np.abs(rig.commands).max() <= 0.1
    assert np.array_equal(summary["log"]["command"], rig.commands)
    assert_left_safe(rig)


def test_saturation_clips_each_actuator_before_the_force_limit_applies(mock_rig, control):
    summary = control(rig := mock_rig(**SHAKEN), {"actuators.saturation": [0.01, 0.02], "run.force_limit": 0.02})
    assert (summary["status"], "saturated" in summary["codes"]) == ("complete", True)
    assert np.abs(rig.commands).max(axis=0).tolist() == [0.01, 0.02]


@pytest.mark.parametrize("sensors", [{}, {"sensors.dofs": [1, 2, 3]}])
def test_a_law_with_memory_remembers_the_clipped_command(mock_rig, control, local_run, sensors):
    changes = sensors | {"design.predictor": True, "actuators.saturation": 1e-6, "run.initial_displacement": [1.0] * 3}
    simulated = local_run("three_mass", SHORT | changes)
    unheard = local_run("three_mass", SHORT | changes | {"actuators.saturation": 1e-12})
    assert np.allclose(simulated["command"], unheard["command"], rtol=0, atol=1e-4)  # it knows that nothing acts
    free = local_run("three_mass", SHORT | changes | {"actuators.saturation": None, "actuators.drop_probability": 1.0})
    assert not np.allclose(simulated["command"], free["command"], rtol=0, atol=1e-2)  # here it does not

    changes["actuators.saturation"] = 0.3
    real = control(mock_rig(initial=1.0, quantity="displacement" if sensors else "state"), changes)
    assert np.allclose(real["log"]["force"], local_run("three_mass", SHORT | changes)["force"], rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("options", "changes", "partly"),
    [
        ({}, {}, False),
        ({"features": ("receptance", "mix"), "block": 5}, {}, False),
        ({"quantity": "displacement", "sensors": [[0, 0, 1]]}, {"sensors.dofs": [3]}, True),
        ({"quantity": "displacement", "sensors": (C := [[0, 9, -9], [0, 0.1, 0]])}, {"sensors.matrix": C}, True),
        ({"quantity": "acceleration", "logs": ("displacement",)}, ACCELEROMETERS, True),
    ],
)
def test_displacement_limit(mock_rig, control, options, changes, partly):
    summary = control(rig := mock_rig(**SHAKEN, **options), changes | {"run.displacement_limit": 0.1})
    first = np.argmax(np.abs(rig.motion[0]).max(axis=1) > 0.1)
    assert summary["status"] == "aborted"
    assert (
        f"DOF 3 passed run.displacement_limit with {rig.motion[0][first][2]:.4g} m at {first / 50:g} s"
        in summary["error"]
    )
    assert ("limit_in_part" in summary["codes"]) == partly
    assert not rig.commands[first + ("logs" in options) :].any()
    assert_left_safe(rig)


def test_the_plant_mixes_unless_the_guard_needs_the_state(mock_rig, control):
    control(rig := mock_rig(features=("receptance", "mix")), {"run.force_limit": 9})
    assert any("mix" in message for message in rig.received)


@pytest.mark.parametrize(
    ("options", "changes", "cause"),
    [
        ({"quantity": "acceleration"}, ACCELEROMETERS, "read acceleration"),
        ({"quantity": "velocity"}, ACCELEROMETERS | {"sensors.quantity": "velocity"}, "read velocity"),
        ({"quantity": "displacement", "sensors": [[0, 1, -1]]}, {"sensors.matrix": [[0, 1, -1]]}, "sensors.matrix"),
    ],
)
@pytest.mark.parametrize("verb", [vibrig.run, vibrig.measure])
def test_a_limit_that_the_rig_cannot_show_is_refused(mock_rig, tmp_path, verb, options, changes, cause):
    rig, changes = mock_rig(**options), TEST | changes | {"run.displacement_limit": 1}
    with pytest.raises(InputError, match=f"run.displacement_limit cannot be enforced.*{cause}"):
        verb("three_mass", tmp_path / "out.h5", overrides=changes, connect=rig.address)
    assert {message["type"] for message in rig.received} == {"describe"}
    assert not list(tmp_path.iterdir())


def test_a_limit_does_not_rest_on_a_log_that_never_comes(mock_rig, control, monkeypatch):
    monkeypatch.setattr(safety, "LOG_PATIENCE_SECONDS", 1e-3)
    rig = mock_rig(quantity="acceleration", logs=("displacement",), tamper=lambda m: None if m["type"] == "log" else m)
    summary = control(rig, ACCELEROMETERS | {"run.displacement_limit": 1}, law=push)
    assert "rests on the plant's log" in summary["error"]
    assert_left_safe(rig)


def test_the_run_without_control_keeps_the_limit(mock_rig, control):
    options = SHAKEN | {"features": ("receptance", "repeat"), "logs": ("displacement",), "ahead": 100, "delay": 0}
    summary = control(rig := mock_rig(**options), {"run.displacement_limit": 0.2}, law=lambda t, y: -20 * y[[3, 5]])
    assert (summary["status"], summary["baseline"]) == ("complete", None)
    assert "baseline_stopped" in summary["codes"]
    assert np.abs(rig.motion[1]).max() < 0.21
    assert_left_safe(rig)
    control(rig := mock_rig(**options), {"run.displacement_limit": 0.01})
    assert len(rig.motion) == 1


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_command_that_is_not_finite_is_not_sent(mock_rig, control, value):
    summary = control(rig := mock_rig(), {"actuators.saturation": 5}, law=lambda t, y: [1, value if t >= 1 else 1])
    assert "aborted: a command was not finite at 1 s" in summary["error"]
    assert_left_safe(rig)


def test_nor_to_the_simulated_plant(local_run):
    log = local_run("three_mass", SHORT, law=lambda t, y: [1, np.nan if t >= 1 else 1])
    assert "aborted: a command was not finite at 1 s" in log["summary"]["error"]
    assert np.isfinite(log["command"]).all()
    assert not log["command"][-1].any()
    assert len(log["baseline/displacement"]) == len(log["time"]) > 50


@pytest.mark.parametrize("value", [np.nan, -np.inf])
@pytest.mark.parametrize("number", [0, 40, 299])
def test_a_sample_that_is_not_finite(mock_rig, control, value, number):
    rig = mock_rig(tamper=at_sample(number, lambda m: m | {"sensors": np.append(m["sensors"][:, 1:], [[value]], 1)}))
    assert f"a sample that was not finite at {number / 50:g} s" in control(rig)["error"]
    assert_left_safe(rig)


@pytest.mark.parametrize(
    "change",
    [
        lambda message: b"\xff no JSON",
        lambda message: message | {"first": 7},
        lambda message: message | {"sensors": np.zeros((1, 5))},
        lambda message: message | {"sensors": message["sensors"] + 0j},
        lambda message: {"version": 1, "type": "error", "code": "malformed", "message": "what?"},
        lambda message: None,
    ],
)
def test_a_malformed_or_missing_message(mock_rig, control, monkeypatch, change):
    monkeypatch.setattr(loop, "SILENCE_SECONDS", 1.0)
    with pytest.raises(vibrig.LinkError):
        control(rig := mock_rig(tamper=at_sample(40, change)), law=push)
    assert len(rig.commands) == 41
    assert_left_safe(rig)


def test_a_stop_that_is_not_confirmed(mock_rig, control, monkeypatch):
    monkeypatch.setattr(loop, "STOP_SECONDS", 0.2)
    rig = mock_rig(tamper=lambda message: None if message["type"] == "done" else message)
    assert "did not confirm the stop" in control(rig, {"run.force_limit": 0.5}, law=push)["error"]


def test_an_error_in_a_law(mock_rig, control):
    with pytest.raises(ZeroDivisionError):
        control(rig := mock_rig(block=4), law=lambda t, y: [1, 1 / int(t < 1)])
    assert_left_safe(rig)


def test_a_full_disk(mock_rig, control):
    with mock.patch.object(ResultFile, "append", side_effect=[None] * 20 + [StorageError("full")] * 20):  # noqa: SIM117
        with pytest.raises(StorageError):
            control(rig := mock_rig(), law=push)
    assert_left_safe(rig)


@pytest.mark.parametrize(
    ("name", "raised"),
    [("SIGINT", KeyboardInterrupt), ("SIGBREAK" if sys.platform == "win32" else "SIGTERM", SystemExit)],
)
def test_a_signal_at_the_moment_of_sending(mock_rig, control, monkeypatch, name, raised):
    send, number = Client.send, getattr(signal, name)
    before = signal.signal(number, signal.default_int_handler if name == "SIGINT" else signal.SIG_DFL)

    def interrupted(link, message):
        send(link, message)
        if message.get("first", 0) >= 30:  # and again as the zero goes out
            signal.raise_signal(number)

    monkeypatch.setattr(Client, "send", interrupted)
    try:
        with pytest.raises(raised):
            control(rig := mock_rig(), law=push)
    finally:
        signal.signal(number, before)
    assert_left_safe(rig)


@POSIX
def test_the_command_line_under_sigterm(mock_rig, cli):
    rig = mock_rig(**SHAKEN)
    process = cli.start("control", "three_mass", "--connect", rig.address, "--set", "run.duration=600")
    end = time.monotonic() + 60
    while len(rig.received) < 200 and time.monotonic() < end:
        time.sleep(0.02)
    process.terminate()
    assert process.wait(30) == 143
    assert_left_safe(rig)


def test_a_delay_that_the_rig_keeps_to_itself(mock_rig, control):
    """The building's design is for 0.02 s."""
    model = shear_building(10)
    shapes = np.linalg.eigh(model.K / 2e5)
    D = 2e5 * shapes[1] @ np.diag(0.04 * np.sqrt(shapes[0])) @ shapes[1].T
    ground = np.random.default_rng(0).standard_normal(3000)
    structure = {"M": model.M, "D": D, "K": model.K, "B": np.eye(10)[:, [3, 9]], "initial": 0}
    rig = mock_rig(
        **structure, delay=0.15, stated_delay=None, block=10, load=lambda t: [1e5 * ground[int(t * 100)]] * 10
    )
    summary = control(rig, {"run.sample_rate": 100, "run.duration": 30}, "building")
    assert summary["status"] == "diverged"
    assert "grew steadily" in summary["error"]
    assert np.abs(rig.motion[0]).max() < 0.5
    assert_left_safe(rig)


def test_a_growing_loop_whose_commands_are_clipped(mock_rig, control):
    rig = mock_rig(M=np.eye(3), D=0.005 * np.eye(3), K=40 * np.eye(3), delay=0, noise=1e-5)
    changes = {"run.duration": 60, "actuators.saturation": 0.08, "actuators.delay": 0}
    summary = control(rig, changes, law=lambda t, y: 0.2 * y[[3, 5]])
    assert summary["status"] == "diverged"
    assert np.abs(rig.commands).max() == 0.08
    assert_left_safe(rig)


@pytest.fixture
def measure(tmp_path):
    def run(rig, changes, **options):
        with mock.patch.object(style, "save"):
            return vibrig.measure(
                "three_mass", tmp_path / "m.h5", overrides=TEST | changes, connect=rig.address, **options
            )

    return run


@pytest.mark.parametrize(
    ("options", "changes"),
    [
        ({"ahead": 50}, {"run.force_limit": 0.9}),
        ({"ahead": 50}, {"run.displacement_limit": 0.1}),
        ({"quantity": "acceleration", "logs": ("displacement",)}, ACCELEROMETERS | {"run.displacement_limit": 0.1}),
    ],
)
def test_limits_hold_in_a_modal_test(mock_rig, measure, tmp_path, options, changes):
    with pytest.raises(DesignError, match=r"modal test was stopped: .*run.\w+_limit.*Lower measurement.level"):
        measure(rig := mock_rig(**options), changes)
    assert np.abs(rig.commands).max() <= changes.get("run.force_limit", 1)
    assert np.abs(rig.motion[0]).max() < 1.3 * changes.get("run.displacement_limit", 1)
    with h5py.File(tmp_path / "m.h5") as result:
        assert result.attrs["status"] == "aborted"
        assert np.array_equal(result["experiment/command"], rig.commands[: len(result["experiment/time"])])
    assert_left_safe(rig)


def test_saturation_holds_in_a_modal_test_open_and_closed(mock_rig, measure):
    summary = measure(rig := mock_rig(block=2), {"actuators.saturation": 0.8}, closed_loop=True)
    assert (len(rig.motion), np.abs(rig.commands).max()) == (2, 0.8)
    assert any("Saturation" in text and "not linear" in text for text in summary["warnings"])


def test_a_finished_test_outlives_a_design_that_fails(mock_rig, measure, tmp_path):
    with pytest.raises(InputError, match=r"m\.h5 keeps the open-loop test"):
        measure(rig := mock_rig(), {"design.move": [{"mode": 7, "damping_ratio": 0.3}]}, closed_loop=True)
    frf = read_frf(tmp_path / "m.h5")
    s = 2j * np.pi * frf.frequency_hz[:, None, None]
    true = np.linalg.solve(s * s * rig.M + s * rig.D + rig.K, rig.B)
    assert np.median(np.abs(frf.H / true - 1)) < 0.02


def test_a_modal_test_of_a_loop_that_grows(mock_rig, measure, tmp_path):
    rig = mock_rig(D=np.zeros((3, 3)), delay=1.0, stated_delay=None, block=10)
    with pytest.raises(DesignError, match=r"grew steadily.*unstable on this plant"):
        measure(rig, {"measurement.record_seconds": 40}, closed_loop=True, allow_unstable=True)
    assert_left_safe(rig)
    with h5py.File(tmp_path / "m.h5") as result:
        assert result.attrs["status"] == "diverged"
        assert len(result["experiment/time"]) > len(result["closed_loop/experiment/time"]) > 0


@pytest.mark.parametrize("excitation", ["chirp", "stepped_sine", "impact"])
def test_a_modal_test_is_not_taken_for_growth(excitation):
    scenario = Scenario.load("building", {"run.sample_rate": 100, "measurement.excitation": excitation})
    session = replace(Session.local(scenario.changed({"measurement.averages": 2})), simulated=False)
    assert session.measurements.shake(session.design().law).response.any()


def test_the_example_rig_zeroes_its_force(cli):
    example = Path(__file__).parents[2] / "examples" / "own_rig.py"
    cli.started.append(rig := subprocess.Popen([sys.executable, "-I", example, "tcp://127.0.0.1:*"], **cli.options))
    address = rig.stdout.readline().split()[-1]
    error = cli("control", "three_mass", "--connect", address, "--set", "run.force_limit=0.003", status=3).stderr
    assert "run.force_limit" in error
    assert "The force is [0.0, 0.0]" in rig.communicate(timeout=30)[0]
    assert rig.returncode == 0
