"""The loop itself: samples in, commands out. Everything else is handed on in batches."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from controller.interrupts import Interrupts
from controller.laws import Law
from controller.safety import Fault, Guard
from controller.setup import Setup
from plant_sim.client import Link
from plant_sim.protocol import MOST_MIX_ROWS, LinkError, Message, ProtocolError, field
from receptance.errors import InputError, VibrigError
from receptance.linear import Array
from receptance.pacing import undisturbed

BATCH_SECONDS = 0.1
SILENCE_SECONDS = 10.0
STOP_SECONDS = 2.0
"""How long a plant has to confirm a stop."""
MOST_MERGED = 64
"""A real-time loop that has fallen behind catches up by answering up to so many messages in one."""

Sink = Callable[[dict[str, Array]], None]
"""Takes the next rows of "command", "sensors", and whatever the plant logs. It must return quickly."""


def run_loop(link: Link, description: Message, setup: Setup, request: Message, law: Law, sink: Sink) -> Message:
    """Run as `request` says until the plant is done, and return its `done` message with the `seconds` taken.

    If the guard ends the run, the message has the guard's status and reason. Then, and if this side fails or is
    interrupted, the plant gets a zero command and is told to stop, and its last log still reaches `sink`.
    """
    guard = Guard(setup, description, request)
    # Sensors are logged, so they must come as they are.
    may_mix = "mix" in description["features"] and setup.quantity == "state" and not guard.reads_sensors
    remote = law.mix if may_mix and law.mix is not None and len(law.mix) <= MOST_MIX_ROWS else None
    start = {"type": "start"} | request | {"record": guard.record} | ({} if remote is None else {"mix": remote})
    started = link.request(start, "started")
    began = time.perf_counter()
    with (
        undisturbed(request["clock"] == "realtime"),
        Interrupts() as interrupts,
        np.errstate(over="ignore", invalid="ignore"),
    ):
        shape = setup.readings if remote is None else len(remote), len(setup.actuators)
        running = law if remote is None else replace(law, mix=None)
        loop = _Loop(link, field(started, "run", int), request, shape, running, guard, sink, interrupts)
        try:
            # One place ahead stays free, for the zero that ends a run early.
            lead = min(started.get("ahead", 0) - 1, request["samples"]) if law.blind and not guard.reads_sensors else 0
            done = loop.follow(max(lead, 0))
        except Fault as fault:
            done = _aborted(fault, loop.abandon(reachable=True))
        except BaseException as error:
            loop.abandon(reachable=not isinstance(error, LinkError) or isinstance(error, ProtocolError))
            raise
        seconds = time.perf_counter() - began
    return started | done | {"seconds": seconds}


def _aborted(fault: Fault, done: Message | None) -> Message:
    if done is None:
        return {"status": fault.status, "reason": f"{fault}, and the plant did not confirm the stop: check its force"}
    if done.get("status") in ("aborted", "diverged"):  # the plant found a fault in its true motion, which came first
        return done
    return done | {"status": fault.status, "reason": str(fault)}


def check_transport(link: Link, delay: float) -> None:
    """Refuse a real-time run whose commands cannot be back in time."""
    trips = []
    for _ in range(31):
        began = time.perf_counter()
        link.describe()
        trips.append(time.perf_counter() - began)
    if delay < (trip := float(np.median(trips))):
        raise InputError(
            f"actuators.delay: {delay * 1e3:.3g} ms is too short for real time: a round trip to the plant "
            f'takes {trip * 1e3:.3g} ms. Allow several round trips, or set run.clock = "lockstep".'
        )


class _Loop:
    """One run. `shape` counts the values in a sample as it comes, and in a command."""

    def __init__(
        self,
        link: Link,
        number: int,
        request: Message,
        shape: tuple[int, int],
        law: Law,
        guard: Guard,
        sink: Sink,
        interrupts: Interrupts,
    ) -> None:
        self._link, self._number, self._total = link, number, request["samples"]
        self._law, self._guard, self._sink, self._interrupts = law, guard, sink, interrupts
        self._channels, self._actuators = shape
        self._realtime = request["clock"] == "realtime"
        self._patience = np.inf if link.patient else SILENCE_SECONDS + self._realtime / request["sample_rate"]
        self._samples, self._commands = bytearray(), bytearray()  # to join hundreds of arrays would stall the loop
        self._seen = self._answered = self._logged = 0

    def follow(self, lead: int) -> Message:
        """Answer the samples until the plant is done. The first `lead` commands go out before any sample."""
        receive, respond, guard, blind = self._link.receive, self._law.respond, self._guard, self._law.blind
        mix = None if self._law.mix is None or blind else np.ascontiguousarray(self._law.mix.T)
        batch = time.perf_counter() + BATCH_SECONDS
        if lead:
            self._send(guard.passed(0, respond(np.empty((lead, 0)))))
        following = None
        while True:
            if not self._realtime:  # in real time the plant stays awake, and ZeroMQ's threads need a free core
                self._link.look_out()
            message, following = following or receive(self._patience), None
            if message["type"] != "samples":
                if self._other(message):
                    return message
                if message["type"] == "log":
                    guard.check_log(message)
                continue
            y = self._take(message)
            if self._realtime and self._link.waiting():
                y, following = self._with_backlog(y)
            if not len(y):
                continue
            inputs = y if mix is None else y.dot(mix)
            guard.check_samples(self._seen - len(y), y, None if blind else inputs)
            if (owed := self._total - self._answered) > 0:
                self._send(guard.passed(self._answered, respond(inputs[:owed])))
            if (now := time.perf_counter()) > batch:
                self._hand_on()
                batch = now + BATCH_SECONDS

    def abandon(self, reachable: bool) -> Message | None:
        """Send zero and then `stop`, keep all that the plant still sends, and return its `done` if that comes."""
        self._interrupts.held = True
        done = None
        with suppress(VibrigError):
            if count := min(max(self._seen - self._answered, 1), self._total - self._answered):
                self._transmit(np.zeros((count, self._actuators)))
            self._link.send({"type": "stop", "run": self._number})
            done = self._drain(STOP_SECONDS if reachable else 0)
        with suppress(VibrigError):
            self._hand_on()
        if done and type(done.get("samples")) is int:  # the log ends with the last command
            done["samples"] = min(done["samples"], self._answered)
        return done

    def _with_backlog(self, samples: Array) -> tuple[Array, Message | None]:
        """These `samples` and those that have come since, and the message of another type that ends them, if any."""
        blocks, other = [samples], None
        while other is None and len(blocks) < MOST_MERGED and self._link.waiting():
            if (message := self._link.receive(self._patience))["type"] == "samples":
                blocks.append(self._take(message))
            else:
                other = message
        return np.concatenate(blocks), other

    def _drain(self, seconds: float) -> Message | None:
        end = time.monotonic() + seconds
        while (rest := end - time.monotonic()) > 0:
            with suppress(ProtocolError):
                message = self._link.receive(rest, "stale")
                if message["type"] == "done":
                    return message
                if message["type"] == "samples":
                    self._take(message)
                else:
                    self._other(message)
        return None

    def _take(self, message: Message) -> Array:
        y = message.get("sensors")
        well_formed = type(y) is np.ndarray and y.shape[1:] == (self._channels,) and y.dtype.kind == "f"
        if not well_formed or message.get("first") != self._seen:
            raise ProtocolError(f"the plant's next samples must start at {self._seen}, with {self._channels} columns")
        samples: Array = message["sensors"]
        self._samples += samples.tobytes()
        self._seen += len(samples)
        return samples

    def _send(self, commands: Array) -> None:
        """No signal comes between sending and counting, or the closing zero would carry the wrong number."""
        self._interrupts.held = True
        self._transmit(commands)
        self._interrupts.release()

    def _transmit(self, commands: Array) -> None:
        self._link.send({"type": "commands", "run": self._number, "first": self._answered, "commands": commands})
        self._commands += commands.astype(float, copy=False).tobytes()
        self._answered += len(commands)

    def _other(self, message: Message) -> bool:
        """Deal with what is no sample, and say whether the run is over."""
        if message["type"] not in ("log", "done"):
            return False
        self._hand_on()
        rows = {name: value for name, value in message.items() if type(value) is np.ndarray}
        if message["type"] == "log" and message.get("first") == self._logged:  # no rows may follow a gap
            self._logged += max((len(value) for value in rows.values() if value.ndim == 2), default=0)
            self._sink(rows)
        return bool(message["type"] == "done")

    def _hand_on(self) -> None:
        pending = {"sensors": (self._samples, self._channels), "command": (self._commands, self._actuators)}
        self._samples, self._commands = bytearray(), bytearray()
        self._sink({name: np.frombuffer(data).reshape(-1, width) for name, (data, width) in pending.items() if data})
