"""What remains after a run is killed, stopped, or runs out of disk."""

import signal
import sys
import time

import h5py
import numpy as np
import psutil
import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="these faults are sent as POSIX signals")

ENDLESS = ["chain", "--set", "run.duration=4000", "--set", "run.record=[10]", "-o", "out.h5"]


def logged(path):
    """The rows and the status of a result, which must be whole."""
    with h5py.File(path) as result:
        x, count = result["response/displacement"][:], len(result["time"])
        assert {len(result[name]) for name in ("command", "force", "timing/latency")} == {count, len(x)}
        assert np.allclose(result["time"], np.arange(count) / 500)
        assert np.all(np.abs(x) > 0)
        return count, result.attrs["status"]


def under_way(path):
    for _ in range(1200):
        try:
            if count := logged(path)[0]:
                return count
        except (OSError, KeyError, AssertionError):  # not there yet, or caught as it grew
            pass
        time.sleep(0.05)
    pytest.fail("the run did not start")


def gone(process):
    for _ in range(200):
        try:
            if process.status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.05)
    return False


@pytest.mark.parametrize(
    ("clock", "victims", "number", "code", "status"),
    [
        ("lockstep", "controller", "SIGKILL", -9, "incomplete"),
        ("realtime", "controller plant", "SIGKILL", -9, "incomplete"),
        ("lockstep", "plant", "SIGKILL", 4, "plant_lost"),
        ("realtime", "controller", "SIGINT", 130, "interrupted"),
        ("lockstep", "controller", "SIGTERM", 143, "interrupted"),
    ],
)
def test_signals(cli, clock, victims, number, code, status):
    run = cli.start(
        "run", *ENDLESS, "--set", f"run.clock={clock}", "--set", "run.block_size=1", "--set", "run.watchdog=30"
    )
    before = under_way(cli.folder / "out.h5")
    processes = {"controller": psutil.Process(run.pid), "plant": psutil.Process(run.pid).children()[0]}
    for name in victims.split():
        processes[name].send_signal(getattr(signal, number))
    assert "Traceback" not in run.communicate(timeout=60)[1]
    assert run.returncode == code
    assert gone(processes["plant"])
    count, found = logged(cli.folder / "out.h5")
    assert (count >= before, found) == (True, status)


def test_full_disk(cli):
    import resource

    error = cli("run", *ENDLESS, status=2, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (8 << 20,) * 2))
    assert "keeps what was written" in error.stderr
    count, status = logged(cli.folder / "out.h5")
    assert (count > 10_000, status) == (True, "disk_full")


def test_one_controller_and_one_writer_at_a_time(cli):
    _, address = cli.plant("chain", "--set", "run.watchdog=60")
    first = cli.start("control", *ENDLESS, "--connect", address, "--set", "run.clock=realtime")
    under_way(cli.folder / "out.h5")
    assert "another controller" in cli("control", "chain", "--connect", address, status=4).stderr
    assert "another run" in cli("run", *ENDLESS, "--force", status=2).stderr
    first.kill()
    first.wait()
    assert logged(cli.folder / "out.h5")[1] == "incomplete"
    assert cli.json("control", "chain", "--connect", address)["status"] == "complete"


def test_absent_plant(cli):
    plant, address = cli.plant("chain")
    plant.terminate()
    assert plant.wait(30) == 0
    assert "no answer" in cli("control", "chain", "--connect", address, status=4).stderr
    assert not list(cli.folder.iterdir())


def test_a_diverging_run_stops_and_keeps_its_log(cli):
    unstable = ["--set", "actuators.delay=0.3", "--set", "design.delay=0.3", "--allow-unstable"]
    summary = cli.json("run", *ENDLESS, *unstable, status=3)
    assert logged(cli.folder / "out.h5") == (summary["samples"], "diverged")
    assert 500 < summary["samples"] < 10_000


def test_a_stalled_plant_counts_misses_and_does_not_blame_the_controller(cli):
    run = cli.start("run", "chain", "--set", "run.clock=realtime", "--set", "run.duration=5", "-o", "out.h5")
    under_way(cli.folder / "out.h5")
    plant = psutil.Process(run.pid).children()[0]
    plant.suspend()
    time.sleep(1.5)
    plant.resume()
    assert "This machine cannot hold the rate" in run.communicate(timeout=60)[0]
    assert logged(cli.folder / "out.h5") == (2500, "complete")
