"""Real time

The default building with a 5 ms delay runs for 60 s at each rate, through two processes and with logging. A
command misses if the plant has it later than 5 ms after its sample's moment. The bare loop sends one frame a
sample to a pyzmq echo in another process, paced the same way, and has the same deadline. The response is
compared with the lockstep run's up to the first miss.
"""

import select
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
import zmq
from harness import Rows, echo, show, vibrig

DELAY = 0.005


def bare_misses(rate: int, seconds: float) -> float:
    count, sent, received, missed = round(rate * seconds), 0, 0, 0
    with echo() as socket:
        start = time.perf_counter()
        while received < count and (now := time.perf_counter() - start) < seconds + 30:
            if socket.get(zmq.EVENTS) & zmq.POLLIN:
                socket.recv()
                missed += now - received / rate > DELAY
                received += 1
            elif sent < count and now >= sent / rate:
                socket.send(bytes(128))
                sent += 1
            elif (rest := sent / rate - now - 1e-4) > 0:
                select.select([socket.fileno()], [], [], rest)
    return (missed + count - received) / count


def measure(seconds: float = 60) -> Rows:
    rows, worst, compared = [], 0.0, 0
    with tempfile.TemporaryDirectory() as folder:
        real, lockstep = Path(folder, "real.h5"), Path(folder, "lockstep.h5")
        for rate in (1000, 5000, 10000):
            changes = {"actuators.delay": DELAY, "run.sample_rate": rate, "run.duration": seconds}
            run = vibrig("run", "building", real, changes | {"run.clock": "realtime"})
            share, latency = run["missed_deadlines"] / run["samples"], run["latency"]
            measured = f"{share:.3%} (bare loop: {bare_misses(rate, seconds):.3%}); latency "
            measured += f"{latency['median'] * 1e3:.2f} ms in the median, {latency['p99'] * 1e3:.2f} ms at 99 %"
            rows.append((f"Commands missed at {rate // 1000} kHz", measured, "≤ 0.1 %" if rate == 1000 else "none"))
            vibrig("run", "building", lockstep, changes)
            with h5py.File(real) as one, h5py.File(lockstep) as other:
                clean = int(np.append(one["timing/missed"], 1).argmax())
                x, y = (result["response/displacement"][:clean] for result in (one, other))
            worst, compared = (
                max(worst, np.abs(x - y).max(initial=0) / np.abs(y).max(initial=1e-300)),
                compared + clean,
            )
    return [*rows, (f"Real time against lockstep, over {compared:,} samples", f"{worst:.0e}, relative", "≤ 1e-12")]


if __name__ == "__main__":
    show(measure(*map(float, sys.argv[1:])))
