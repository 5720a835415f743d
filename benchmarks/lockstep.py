"""Lockstep speed

A shear building of 100 storeys runs through two processes with logging, 3 recorded DOFs and the synthetic
earthquake. Its speed is samples over `loop_seconds`. The peer is `control.forced_response` on the same
structure, discretised at the same rate, with the same inputs and outputs but no feedback and no delay. The
bare round trip is a 128-byte frame to a pyzmq echo in another process. Each figure is the median of five
alternating trials.
"""

import tempfile
import time
from pathlib import Path

import control
import numpy as np
from harness import Rows, echo, show, vibrig

from receptance import Structure, shear_building

RATE = 1000
LARGE = {"structure.storeys": 100, "actuators.dofs": [40, 100], "run.record": [1, 50, 100], "run.sample_rate": RATE}


def peer_seconds(samples: int) -> float:
    base = shear_building(100)
    structure, inverse = Structure.from_matrices(base.M, base.K, damping_ratio=0.02), np.linalg.inv(base.M)
    A = np.block([[np.zeros((100, 100)), np.eye(100)], [-inverse @ structure.K, -inverse @ structure.D]])
    B = np.vstack([np.zeros((100, 3)), np.column_stack([inverse[:, [39, 99]], -np.ones(100)])])
    system = control.ss(A, B, np.eye(200)[[0, 49, 99, 100, 149, 199]], 0).sample(1 / RATE)
    inputs = np.random.default_rng(0).standard_normal((3, samples))
    began = time.perf_counter()
    control.forced_response(system, np.arange(samples) / RATE, inputs)
    return (time.perf_counter() - began) / samples


def round_trip_seconds(count: int) -> float:
    with echo() as socket:
        began = time.perf_counter()
        for _ in range(count):
            socket.send(bytes(128))
            socket.recv()
        return (time.perf_counter() - began) / count


def step_seconds(delay: float, samples: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        changes = LARGE | {"actuators.delay": delay / RATE, "run.duration": samples / RATE}
        return float(vibrig("run", "building", Path(folder, "run.h5"), changes)["loop_seconds"] / samples)


def measure() -> Rows:
    trials = [
        [step_seconds(50, 300_000), peer_seconds(100_000), step_seconds(0.5, 20_000), round_trip_seconds(20_000)]
        for _ in range(5)
    ]
    blocks, peer, single, trip = np.median(trials, axis=0)
    speed = f"{peer / blocks:.2f} times ({1 / blocks:,.0f} against {1 / peer:,.0f} samples/s)"
    cost = f"{single / trip:.2f} times ({single * 1e6:.0f} against {trip * 1e6:.0f} µs)"
    return [
        ("Delay of 50 samples: speed against `forced_response`", speed, "≥ 1; the goal is 3"),
        ("Delay of half a sample: a step against a bare round trip", cost, "≤ 2"),
    ]


if __name__ == "__main__":
    show(measure())
