"""Real time

Each run goes through two processes, with logging. A command misses if the plant has it later than the delay after its
sample's moment. The bare loop sends one frame a sample to a pyzmq echo in another process, sleeps until 0.1 ms before
the next, and has the same deadline. Runs and bare loops alternate, since a shared machine's stalls come in spells. The
beam's observer reads three displacements. A delay holds if it meets the target of the 1 ms delay; ever shorter ones are
tried until one fails. The building's response is compared with the lockstep run's up to the first miss.
"""

import select
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import zmq
from harness import Rows, echo, show, target, vibrig

SECONDS, TRIALS = 4, 4
OBSERVER = {"sensors.dofs": ["4Z", "7Z", "10Z"]}
SHORTER_DELAYS = (8e-4, 6e-4, 4e-4)


class Misses(NamedTuple):
    """The shares of the commands that missed, and the latency in s at the median and at 99 %."""

    ours: float
    bare: float
    median: float
    p99: float

    @property
    def hold(self) -> bool:
        return self.ours <= max(2 * self.bare, 0.002)

    def __str__(self) -> str:
        latency = f"latency {self.median * 1e3:.2f} ms in the median, {self.p99 * 1e3:.2f} ms at 99 %"
        return f"{self.ours:.3%} (bare loop: {self.bare:.3%}); {latency}"


def bare_misses(rate: int, delay: float, seconds: float) -> float:
    count, sent, received, missed = round(rate * seconds), 0, 0, 0
    with echo() as socket:
        start = time.perf_counter()
        while received < count and (now := time.perf_counter() - start) < seconds + 30:
            if socket.get(zmq.EVENTS) & zmq.POLLIN:
                socket.recv()
                missed += now - received / rate > delay
                received += 1
            elif sent < count and now >= sent / rate:
                socket.send(bytes(128))
                sent += 1
            elif (rest := sent / rate - now - 1e-4) > 0:
                select.select([socket.fileno()], [], [], rest)
    return (missed + count - received) / count


def settings(rate: int, delay: float) -> dict[str, Any]:
    return {"actuators.delay": delay, "run.sample_rate": rate, "run.duration": SECONDS}


def misses(
    scenario: str, output: Path, rate: int, delay: float, trials: int = 1, changes: dict[str, Any] | None = None
) -> Misses:
    found = []
    for _ in range(trials):
        run = vibrig("run", scenario, output, settings(rate, delay) | {"run.clock": "realtime"} | (changes or {}))
        share, latency = run["missed_deadlines"] / run["samples"], run["latency"]
        found.append((share, bare_misses(rate, delay, SECONDS), latency["median"], latency["p99"]))
    return Misses(*np.mean(found, axis=0))


def beam_rows(output: Path) -> Rows:
    rows, goal = [], "≤ twice the bare loop's, or 0.2 %"
    for name, changes in (("full state", {}), ("observer", OBSERVER)):
        found = misses("beam", output, 5000, 1e-3, TRIALS, changes)
        rows.append((f"`beam`, 1 ms, {name}: missed at 5 kHz", str(found), target(goal, found.hold)))
    for rate in (10_000, 20_000):
        found = misses("beam", output, rate, 1e-3)
        rows.append((f"`beam`, 1 ms, full state: missed at {rate // 1000} kHz", str(found), "none"))
    shortest = "none below 1 ms"
    for delay in SHORTER_DELAYS:
        try:
            if not (found := misses("beam", output, 5000, delay)).hold:
                break
        except RuntimeError as error:
            if "too short for real time" not in str(error):
                raise
            break
        shortest = f"{delay * 1e3:g} ms: {found}"
    return [*rows, ("`beam` at 5 kHz: the shortest delay that holds", shortest, "none")]


def building_rows(real: Path, lockstep: Path) -> Rows:
    rows, worst, compared = [], 0.0, 0
    for rate in (1000, 5000, 10_000):
        found = misses("building", real, rate, 5e-3, trials=TRIALS if rate == 1000 else 1)
        goal = target("≤ 0.1 %", found.ours <= 0.001) if rate == 1000 else "none"
        rows.append((f"`building`, 5 ms: missed at {rate // 1000} kHz", str(found), goal))
        vibrig("run", "building", lockstep, settings(rate, 5e-3))
        with h5py.File(real) as one, h5py.File(lockstep) as other:
            clean = int(np.append(one["timing/missed"], 1).argmax())
            x, y = (result["response/displacement"][:clean] for result in (one, other))
        worst = max(worst, np.abs(x - y).max(initial=0) / np.abs(y).max(initial=1e-300))
        compared += clean
    what = f"Real time against lockstep, over {compared:,} samples"
    return [*rows, (what, f"{worst:.0e}, relative", target("≤ 1e-12", worst <= 1e-12))]


def measure() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        real, lockstep = Path(folder, "real.h5"), Path(folder, "lockstep.h5")
        return beam_rows(real) + building_rows(real, lockstep)


if __name__ == "__main__":
    show(measure())
