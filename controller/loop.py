"""The loop itself: samples in, commands out. Everything else is handed on in batches."""

import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from controller.laws import Law
from plant_sim.client import Link
from plant_sim.protocol import MOST_MIX_ROWS, LinkError, Message, ProtocolError, field
from receptance.errors import InputError, VibrigError
from receptance.linear import Array
from receptance.pacing import undisturbed

BATCH_SECONDS = 0.1
SILENCE_SECONDS = 10.0

Sink = Callable[[dict[str, Array]], None]
"""Takes the next rows of "command", "sensors", and whatever the plant logs. It must return quickly."""


def run_loop(link: Link, description: Message, request: Message, law: Law, sink: Sink) -> Message:
    """Run as `request` says until the plant is done, and return its `done` message with the `seconds` taken.

    If this side fails or is interrupted, the plant is told to stop and its last log still reaches `sink`.
    """
    full_state = description["quantity"] == "state"  # sensors are logged, so they must come as they are
    remote = law.mix is not None and "mix" in description["features"] and full_state and len(law.mix) <= MOST_MIX_ROWS
    started = link.request({"type": "start"} | request | ({"mix": law.mix} if remote else {}), "started")
    channels = description["outputs"] * (2 if full_state else 1)
    loop = _Loop(link, field(started, "run", int), request, law, None if remote else law.mix, sink)
    began = time.perf_counter()
    try:
        with undisturbed(), np.errstate(over="ignore", invalid="ignore"):
            lead = min(started.get("ahead", 0), request["samples"]) if law.blind else 0
            done = loop.follow(len(law.mix) if law.mix is not None and remote else channels, lead)
    except BaseException as error:
        loop.abandon(not isinstance(error, LinkError) or isinstance(error, ProtocolError))
        raise
    return started | done | {"seconds": time.perf_counter() - began}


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
    def __init__(self, link: Link, number: int, request: Message, law: Law, mix: Array | None, sink: Sink) -> None:
        self._link, self._number, self._total = link, number, request["samples"]
        self._respond, self._sink = law.respond, sink
        self._mix = None if mix is None else np.ascontiguousarray(mix.T)
        self._patience = SILENCE_SECONDS + (request["clock"] == "realtime") / request["sample_rate"]
        self._samples: list[Array] = []
        self._commands: list[Array] = []
        self._logged = 0

    def follow(self, channels: int, lead: int) -> Message:
        receive, send, number, patience = self._link.receive, self._link.send, self._number, self._patience
        seen, answered, shape, batch = 0, lead, (channels,), time.perf_counter() + BATCH_SECONDS
        if lead:
            self._commands.append(self._respond(np.empty((lead, 0))))
            send({"type": "commands", "run": number, "first": 0, "commands": self._commands[0]})
        while True:
            message = receive(patience)
            if message["type"] != "samples":
                if self._other(message):
                    return message
                continue
            y = message.get("sensors")
            if message.get("first") != seen or type(y) is not np.ndarray or y.shape[1:] != shape:
                raise ProtocolError(f"the plant's next samples must start at {seen}, with {channels} columns")
            self._samples.append(y)
            seen += len(y)
            if answered < self._total:
                u = self._respond((y if self._mix is None else y.dot(self._mix))[: self._total - answered])
                send({"type": "commands", "run": number, "first": answered, "commands": u})
                self._commands.append(u)
                answered += len(u)
            if (now := time.perf_counter()) > batch:
                self._hand_on()
                batch = now + BATCH_SECONDS

    def abandon(self, reachable: bool) -> None:
        """Stop the plant if it can hear, and keep all that it still sends."""
        with suppress(VibrigError):
            self._link.send({"type": "stop", "run": self._number})
            end = time.monotonic() + 2 * reachable
            while (rest := end - time.monotonic()) > 0 and not self._other(self._link.receive(rest)):
                pass
        with suppress(VibrigError):
            self._hand_on()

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
        pending = {"sensors": self._samples, "command": self._commands}
        self._samples, self._commands = [], []
        self._sink({name: np.concatenate(blocks) for name, blocks in pending.items() if blocks})
