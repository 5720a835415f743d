"""The plant behind a ZeroMQ socket."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
import zmq

from plant_sim import keys as curve
from plant_sim.client import has_message, send_frame
from plant_sim.engine.clock import Run
from plant_sim.hardware.plant import Plant
from plant_sim.protocol import MOST_BYTES, Message, decode, encode
from plant_sim.rig import Peer, Rig
from plant_sim.waiting import Lookout, wait
from receptance.errors import InputError, VibrigError
from receptance.pacing import undisturbed

_RCVMORE, _MORE, _NOW = (x.value for x in (zmq.RCVMORE, zmq.SNDMORE, zmq.DONTWAIT))


class Server:
    """Serves one plant at `address`. Beyond loopback it needs `keys`. Use it as a context manager.

    A `private` one is started by its controller and ends with it, so it needs no watchdog.
    """

    def __init__(self, plant: Plant, address: str, keys: Path | None = None, private: bool = False) -> None:
        if not curve.check_address(address) and keys is None:
            raise InputError(
                f"{address} is not on loopback, where anyone could drive the actuators. "
                "Make keys with `vibrig keygen`, and pass their folder with --keys."
            )
        with ExitStack() as stack:
            context = zmq.Context()
            stack.callback(context.destroy)
            self._socket = socket = context.socket(zmq.ROUTER)
            socket.linger, socket.rcvtimeo, socket.maxmsgsize = 500, 100, 4 * MOST_BYTES
            socket.router_mandatory, socket.sndhwm, socket.ipv6 = True, 100_000, "[" in address
            if keys:
                socket.curve_secretkey, socket.curve_server = curve.load(keys / "plant.key_secret"), True
                stack.enter_context(curve.admitting(context, keys))
            try:
                socket.bind(address.replace("//localhost:", "//127.0.0.1:"))
            except zmq.ZMQError as error:
                raise InputError(f"cannot bind {address}: {zmq.strerror(error.errno or 0)}.") from None
            self._close = stack.pop_all().close
        self.address = socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self._rig = Rig(plant, self._send, private)

    def __enter__(self) -> "Server":
        return self

    def __exit__(self, *_: object) -> None:
        if self._rig.run:
            self._rig.run.finish("shutdown", "the plant was shut down")
        self._close()

    def serve(self, ended: Callable[[Message], None]) -> None:
        """Serve until interrupted. `ended` hears how each run came out."""
        told = None
        with np.errstate(over="ignore", invalid="ignore"):
            while True:
                run = self._rig.run
                if run is None or run is told:
                    self._receive()
                    continue
                with undisturbed(run.realtime):
                    self._keep_time(run) if run.realtime else self._keep_step(run)
                ended(run.outcome or {})
                told = run

    def _keep_step(self, run: Run) -> None:
        """Lockstep. The commands drive the clock, and only the watchdog needs the time."""
        checked, look_out = 0.0, Lookout(partial(has_message, self._socket))
        while run.outcome is None:
            look_out()
            self._receive()
            if (now := time.perf_counter()) > checked + 0.05:
                run.tick()
                checked = now

    def _keep_time(self, run: Run) -> None:
        """Real time."""
        descriptor = self._socket.fileno()
        while run.outcome is None:
            for _ in range(64):  # commands that are here count, but no flood of messages holds up the clock
                if not has_message(self._socket):
                    break
                self._receive()
            if (rest := run.due - time.perf_counter()) <= 0:
                run.tick()
            elif not has_message(self._socket):
                wait(descriptor, rest, run.deadline)

    def _receive(self) -> None:
        """Handle the next message, if one comes within the socket's time-out."""
        socket = self._socket
        try:
            peer: Peer = (socket.recv(),)
        except zmq.Again:
            return
        if not (frame := socket.recv()) and socket.get(_RCVMORE):  # a REQ socket puts an empty frame first
            peer, frame = (peer[0], frame), socket.recv()
        try:
            self._rig.handle(peer, decode(frame))
        except VibrigError as error:
            self._rig.refuse(peer, error)
        except MemoryError:
            self._rig.refuse(peer, InputError("the plant has too little memory for this request."))
        while socket.get(_RCVMORE):  # a message is one frame
            socket.recv()

    def _send(self, peer: Peer, message: Message) -> bool:
        frame = encode(message)
        try:
            for part in peer:
                send_frame(self._socket, part, _MORE | _NOW)
            send_frame(self._socket, frame, _NOW)
        except zmq.ZMQError as error:  # a peer that reads nothing loses its messages, and the plant goes on
            return error.errno != zmq.EHOSTUNREACH
        return True
