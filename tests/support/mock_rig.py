"""An independent rig, which speaks the wire protocol."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import zmq
from scipy.linalg import expm


@dataclass
class MockRig:
    """A rig on loopback that shares no code with the product, and applies no limit of its own.

    By default it is the scenario `three_mass`. It serves any number of runs at `address`, in lockstep whatever the
    clock's name. `received` holds every message, `motion` each run's true x, and `violations` what broke the protocol.
    """

    M: Any = ((1, 0, 0), (0, 1, 0), (0, 0, 1))
    D: Any = ((2.5, -0.5, 0), (-0.5, 2.5, -2), (0, -2, 2))
    K: Any = ((10, -5, 0), (-5, 25, -20), (0, -20, 20))
    B: Any = ((1, 0), (0, 0), (0, 1))
    delay: Any = 0.1  # the true one in s, or one for each actuator; it need not be whole samples
    stated_delay: Any = "true"  # or a number, a list, or None to state none
    quantity: str = "state"
    sensors: Any = None  # a matrix with a row for each; by default one at every DOF
    features: tuple = ("receptance",)
    logs: tuple = ("force",)  # of displacement, velocity, force and mean_force
    clocks: tuple = ("lockstep",)
    initial: Any = 0.01  # displacement
    load: Any = None  # from the time to the force on each DOF
    noise: float = 0.0  # RMS on each sample
    block: int = 1  # the most samples in a message
    ahead: int = 0
    tamper: Any = None  # from each message about to be sent to the one that is: a dict, raw bytes, or None for none

    def __post_init__(self):
        self.M, self.D, self.K, self.B = (np.array(x, float, ndmin=2) for x in (self.M, self.D, self.K, self.B))
        self.C = np.eye(len(self.M)) if self.sensors is None else np.array(self.sensors, float)
        self.delay = np.broadcast_to(self.delay, self.B.shape[1])
        self.received, self.motion, self.violations = [], [], []
        self._context, self._closing = zmq.Context(), threading.Event()
        self._socket = self._context.socket(zmq.ROUTER)
        self._socket.linger, self._socket.sndhwm = 0, 0
        self._socket.bind("tcp://127.0.0.1:*")
        self.address = self._socket.last_endpoint.decode()
        self._thread = ThreadPoolExecutor(1)
        self._serving = self._thread.submit(self._serve)

    def close(self):
        """Read what is still on the wire, and end. After this, `received` is complete."""
        self._closing.set()
        self._serving.result(30)
        self._thread.shutdown()
        self._context.destroy()

    @property
    def commands(self):
        """All that came, as (sample, actuator)."""
        blocks = [message["commands"] for message in self.received if message["type"] == "commands"]
        return np.vstack([np.zeros((0, self.B.shape[1])), *blocks])

    def _receive(self):
        while not self._socket.poll(20):
            if self._closing.is_set():
                raise EOFError
        self._peer, frame = self._socket.recv_multipart()
        header, _, body = frame.partition(b"\n")
        message, offset = json.loads(header), 0
        for name, kind, shape in message.pop("arrays", []):
            message[name] = np.frombuffer(body, "<" + kind, int(np.prod(shape)), offset).reshape(shape)
            offset += message[name].nbytes
        self.received.append(message)
        return message

    def _send(self, kind, **fields):
        message = {"version": 1, "type": kind} | fields
        message = self.tamper(message) if self.tamper else message
        if isinstance(message, dict):
            arrays = {name: a for name, a in message.items() if isinstance(a, np.ndarray)}
            header = {name: value for name, value in message.items() if name not in arrays}
            header["arrays"] = [[name, a.dtype.str[1:], a.shape] for name, a in arrays.items()]
            message = json.dumps(header).encode() + b"\n" + b"".join(a.tobytes() for a in arrays.values())
        if message is not None:
            self._socket.send_multipart([self._peer, message])

    def _serve(self):
        with suppress(EOFError), np.errstate(all="ignore"):
            while True:
                message = self._receive()
                if message["type"] == "describe":
                    self._describe()
                elif message["type"] == "receptance" and "receptance" in self.features:
                    H = [self.C @ np.linalg.solve(s * s * self.M + s * self.D + self.K, self.B) for s in message["s"]]
                    self._send("receptance", H=np.array(H))
                elif message["type"] == "start":
                    self.motion.append([])
                    status = self._run(message, number := len(self.motion))
                    self._send("done", run=number, status=status, reason="", samples=len(self.motion[-1]))
                else:
                    self._send("error", code="stale" if "run" in message else "malformed", message="not now")

    def _describe(self):
        about = {"actuators": self.B.shape[1], "outputs": len(self.C), "quantity": self.quantity, "dofs": len(self.M)}
        if self.stated_delay is not None:
            stated = self.delay if isinstance(self.stated_delay, str) else self.stated_delay
            about["delay"] = np.broadcast_to(stated, self.delay.shape).tolist()
        self._send("description", **about, features=self.features, logs=self.logs, clocks=self.clocks)

    def _run(self, start, number):
        (n, m), h, total = self.B.shape, 1 / start["sample_rate"], start["samples"]
        rates = np.zeros((2 * n + m + n,) * 2)  # of [x; v; force; load]
        rates[:n, n : 2 * n] = np.eye(n)
        rates[n : 2 * n] = np.linalg.solve(self.M, np.hstack([-self.K, -self.D, self.B, np.eye(n)]))
        whole, part = np.divmod(np.round(self.delay / h, 9), 1)
        step = expm(rates * h)[: 2 * n]
        late = np.column_stack([expm(rates * h * (1 - part[i]))[: 2 * n, 2 * n + i] for i in range(m)])
        reads = {"displacement": np.eye(n, len(rates)), "velocity": rates[:n], "acceleration": rates[n : 2 * n]}
        read = np.eye(2 * n, len(rates)) if self.quantity == "state" else self.C @ reads[self.quantity]
        disturbed, record, rng = start.get("disturbed", True), start.get("record", []), np.random.default_rng(0)
        state = np.append(np.broadcast_to(self.initial, n), np.zeros(n)) * disturbed
        commands, block = [], max(min(self.block, int(whole.min())), 1)

        def forces(k):
            """As step k begins, and as it ends. A command that has not come yet is not there."""
            ages = [(k - int(whole[i]) - older, i) for older in (1, 0) for i in range(m)]
            old, new = np.reshape([commands[j][i] if 0 <= j < len(commands) else 0.0 for j, i in ages], (2, m))
            return np.where((part > 0) | (whole == 0), old, new), new

        def answered(count):
            while len(commands) < count:
                if (message := self._receive())["type"] == "stop":
                    return False
                if message["type"] != "commands" or message["first"] != len(commands):
                    self.violations.append(message)
                commands.extend(message.get("commands", ()))
            return True

        self._send("started", run=number, ahead=self.ahead)
        for first in range(0, total, block):
            stop, samples, rows = min(first + block, total), [], []
            for k in range(first, stop):
                load = self.load(k * h) if self.load and disturbed else np.zeros(n)
                now = np.concatenate([state, forces(k)[0], load])
                samples.append(read @ now + self.noise * rng.standard_normal(len(read)))
                if k == stop - 1:
                    sensors = np.array(samples) @ start["mix"].T if "mix" in start else np.array(samples)
                    self._send("samples", run=number, first=first, sensors=sensors)
                    if not answered(stop):
                        return "stopped"
                old, new = forces(k)
                self.motion[-1].append(state[:n])
                mean = part * old + (1 - part) * new
                rows.append((state[record], state[n:][record], np.where(part > 0, old, new), mean))
                state = step @ now + late @ (new - old)
            log = dict(zip(("displacement", "velocity", "force", "mean_force"), zip(*rows, strict=True), strict=True))
            self._send("log", run=number, first=first, **{name: np.array(log[name]) for name in self.logs})
        return "complete"
