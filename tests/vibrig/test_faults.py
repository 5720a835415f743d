"""What remains after a run is killed, stopped, or runs out of disk."""

import signal
import subprocess
import sys
import time
from contextlib import suppress

import h5py
import numpy as np
import psutil
import pytest

POSIX = pytest.mark.skipif(sys.platform == "win32", reason="these faults are sent as POSIX signals")
KILLED = signal.SIGTERM if sys.platform == "win32" else -signal.SIGKILL
"""The exit status of a process that psutil kills."""

LOGGED = ["--set=run.sample_rate=500", "--set=run.record=[3]", "-o", "out.h5"]
ENDLESS = ["three_mass", "--set=run.duration=4000", *LOGGED]
SHORT = ["three_mass", "--set=run.duration=1"]


def logged(path):
    """The rows and the status of a result, which must be whole."""
    with h5py.File(path, locking=False) as result:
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


def plant_of(run):
    """On Windows, a virtual environment starts each Python through another."""
    family = psutil.Process(run.pid).children(recursive=True)
    return [child for child in family if "plant_sim.process" in " ".join(child.cmdline())][-1]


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
        ("lockstep", "controller", "SIGKILL", KILLED, "incomplete"),
        ("realtime", "controller plant", "SIGKILL", KILLED, "incomplete"),
        ("lockstep", "plant", "SIGKILL", 4, "plant_lost"),
        pytest.param("realtime", "controller", "SIGINT", 130, "interrupted", marks=POSIX),
        pytest.param("lockstep", "controller", "SIGTERM", 143, "interrupted", marks=POSIX),
    ],
)
def test_signals(cli, clock, victims, number, code, status):
    run = cli.start(
        "run", *ENDLESS, "--set", f"run.clock={clock}", "--set", "run.block_size=1", "--set", "run.watchdog=30"
    )
    before = under_way(cli.folder / "out.h5")
    processes = {"controller": psutil.Process(run.pid), "plant": plant_of(run)}
    children = psutil.Process(run.pid).children()  # in real time, the log's writer too
    for name in victims.split():
        with suppress(psutil.NoSuchProcess):  # a plant ends with its controller
            processes[name].kill() if number == "SIGKILL" else processes[name].send_signal(getattr(signal, number))
    assert "Traceback" not in run.communicate(timeout=60)[1]
    assert run.returncode == code
    assert all(map(gone, children))
    count, found = logged(cli.folder / "out.h5")
    assert (count >= before, found) == (True, status)


QUOTA = """
import errno, io, sys
if sys.platform == "win32":  # which has no limit on a file's size to set
    from controller.log import writer

    class Limited(io.FileIO):
        def write(self, data):
            if self.tell() + len(data) > 8 << 20:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(data)

    writer.open = lambda path, mode, buffering: Limited(path, mode)
else:
    import resource
    resource.setrlimit(resource.RLIMIT_FSIZE, (8 << 20,) * 2)
from vibrig.cli import main
main()
"""


def test_full_disk(cli):
    run = subprocess.run([sys.executable, "-c", QUOTA, "run", *ENDLESS], timeout=240, **cli.options)
    assert (run.returncode, "keeps what was written" in run.stderr) == (2, True)
    count, status = logged(cli.folder / "out.h5")
    assert (count > 10_000, status) == (True, "disk_full")


@pytest.mark.slow
def test_one_controller_and_one_writer_at_a_time(cli):
    _, address = cli.plant("three_mass", "--set", "run.watchdog=60")
    first = cli.start("control", *ENDLESS, "--connect", address, "--set", "run.clock=realtime")
    under_way(cli.folder / "out.h5")
    assert "another controller" in cli("control", *SHORT, "--connect", address, status=4).stderr
    assert "another run" in cli("run", *ENDLESS, "--force", status=2).stderr
    first.kill()
    first.wait()
    assert logged(cli.folder / "out.h5")[1] == "incomplete"
    deadline = time.monotonic() + 20  # well within the watchdog's time
    while (again := cli("control", *SHORT, "--connect", address, status=(0, 4))).returncode:
        assert time.monotonic() < deadline, again.stderr
        time.sleep(0.5)


def test_absent_plant(cli, monkeypatch):
    monkeypatch.setattr("plant_sim.client.CONNECT_SECONDS", 0.4)
    plant, address = cli.plant("three_mass")
    plant.terminate()
    assert plant.wait(30) == (1 if sys.platform == "win32" else 0)  # where that kills
    assert "no answer" in cli("control", *SHORT, "--connect", address, status=4).stderr
    assert not list(cli.folder.iterdir())


def test_a_diverging_run_stops_and_keeps_its_log(cli, no_shortcuts):
    unstable = ["--set", "actuators.delay=0.3", "--set", "design.delay=0.3", "--allow-unstable"]
    summary = cli.json("run", "chain", "--set=run.duration=4000", *LOGGED, *unstable, status=3)
    assert logged(cli.folder / "out.h5") == (summary["samples"], "diverged")
    assert 500 < summary["samples"] < 10_000


@pytest.mark.slow
def test_a_simulated_run_counts_misses_and_survives_when_either_process_is_paused(cli):
    run = cli.start("run", "three_mass", "--set=run.clock=realtime", "--set=run.duration=4", *LOGGED)
    under_way(cli.folder / "out.h5")
    for process in (plant_of(run), psutil.Process(run.pid)):
        process.suspend()
        time.sleep(1.3)  # longer than the watchdog of a plant that stands alone
        process.resume()
    assert "This machine cannot hold the rate" in run.communicate(timeout=60)[0]
    assert logged(cli.folder / "out.h5") == (2000, "complete")
