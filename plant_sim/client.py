"""The controller's end of the wire. A wait ends by an answer, a lost connection or a time-out."""

import time
from abc import ABC, abstractmethod
from pathlib import Path

import numpy as np
import zmq
import zmq.backend
from zmq.utils.monitor import recv_monitor_message

from plant_sim import keys as curve
from plant_sim.protocol import MOST_BYTES, LinkError, Message, ProtocolError, decode, encode, field
from plant_sim.waiting import Lookout
from receptance.errors import InputError
from receptance.linear import Array

CONNECT_SECONDS = 4.0

_EVENTS, _POLLIN = zmq.EVENTS.value, zmq.POLLIN.value

send_frame = zmq.backend.Socket.send
"""`zmq.Socket.send` without its wrapper, whose options the loop does not use."""


def has_message(socket: "zmq.Socket[bytes]") -> bool:
    return bool(socket.get(_EVENTS) & _POLLIN)  # type: ignore[operator]


class Link(ABC):
    """A conversation with a plant, over any transport."""

    _work_seconds = 60.0
    """How long a request may take, which grows with the plant's size. A dead plant is noticed at once."""

    patient = False
    """Whether to wait for the plant for as long as it lives. A simulation may be paused; a rig must answer."""

    @abstractmethod
    def send(self, message: Message) -> None: ...

    def waiting(self) -> bool:
        """Whether the next message is known to have come."""
        return False

    def look_out(self) -> None:  # noqa: B027 (only a socket has anything to wait for)
        """Stay awake for a message that should come at once."""

    @abstractmethod
    def _next(self, seconds: float) -> Message:
        """The next message, or `LinkError` after `seconds`."""

    def receive(self, seconds: float, harmless: str = "") -> Message:
        """The next message. An error from the plant is raised, unless its code is `harmless`."""
        message = self._next(seconds)
        if message["type"] == "error" and message.get("code") != harmless:
            code, text = message.get("code"), message.get("message")
            raise InputError(str(text)) if code == "refused" else LinkError(f"the plant answered: {text}")
        return message

    def request(self, message: Message, answer: str, seconds: float | None = None) -> Message:
        """Send `message` and wait for its answer. Messages of other types are passed over."""
        self.send(message)
        end = time.monotonic() + (np.inf if self.patient else seconds or self._work_seconds)
        # Commands that crossed the last run's `done` on the wire are answered as stale.
        while (reply := self.receive(end - time.monotonic(), "stale"))["type"] != answer:
            if time.monotonic() > end:
                raise LinkError(f"the plant does not answer {message['type']!r}")
        return reply

    def describe(self) -> Message:
        """What the plant says of itself."""
        description = self.request({"type": "describe"}, "description", CONNECT_SECONDS)
        for name in ("actuators", "outputs"):
            field(description, name, int, 1)
        self._work_seconds = 60 + 0.05 * field({"dofs": 0} | description, "dofs", int, 0)
        return description

    def receptance(self, s: Array, shape: tuple[int, int], draw: int) -> Array:
        """H at the points `s`, each of `shape`. The same `draw` gets the same noise."""
        batch, parts = max(1, MOST_BYTES // (32 * shape[0] * shape[1])), []
        for first in range(0, len(s), batch):
            points = s[first : first + batch] + 0j
            reply = self.request({"type": "receptance", "draw": draw + first, "s": points}, "receptance")
            H = field(reply, "H", np.ndarray)
            if H.shape != (len(points), *shape) or not np.isfinite(H).all():
                raise ProtocolError(f"the plant's H must be finite with shape {(len(points), *shape)}")
            parts.append(H)
        return np.concatenate(parts)


class Client(Link):
    """A link over ZeroMQ. Use it as a context manager."""

    def __init__(self, address: str, keys: Path | None = None, patient: bool = False) -> None:
        curve.check_address(address)
        secrets = keys and [
            curve.load(keys / name) for name in ("plant.key", "controller.key", "controller.key_secret")
        ]
        self._address, self._connected, self.patient = address, False, patient
        self._context = zmq.Context()
        self._socket = socket = self._context.socket(zmq.DEALER)
        socket.linger, socket.rcvtimeo, socket.sndtimeo, socket.ipv6 = 200, 200, 5000, "[" in address
        socket.rcvhwm, socket.maxmsgsize = 0, 4 * MOST_BYTES
        if secrets:
            socket.curve_serverkey, socket.curve_publickey, socket.curve_secretkey = secrets
        self._monitor, self._lookout = socket.get_monitor_socket(), Lookout(self.waiting)
        try:
            socket.connect(address)
        except zmq.ZMQError as error:
            self.__exit__()
            raise InputError(f"cannot connect to {address}: {error.strerror}") from None

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.disable_monitor()
        self._context.destroy()

    def send(self, message: Message) -> None:
        try:
            send_frame(self._socket, encode(message))
        except zmq.Again:
            raise LinkError(f"the plant at {self._address} takes no more messages") from None

    def waiting(self) -> bool:
        return has_message(self._socket)

    def look_out(self) -> None:
        self._lookout()

    def _next(self, seconds: float) -> Message:
        waited = 0.0
        while True:
            try:
                return decode(self._socket.recv())
            except zmq.Again:
                waited += 0.2
            self._check_connection()
            if waited >= seconds:
                hint = "" if self._connected else " Start one with `vibrig plant`, or check the address."
                raise LinkError(f"no answer from a plant at {self._address} in {waited:.0f} s.{hint}")

    def _check_connection(self) -> None:
        while self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)["event"]
            self._connected |= event == zmq.EVENT_HANDSHAKE_SUCCEEDED
            if event == zmq.EVENT_DISCONNECTED:
                if self._connected:
                    raise LinkError(f"the connection to the plant at {self._address} is lost")
                raise LinkError(
                    f"{self._address} refused the handshake. Either it is no plant, or the two sides do not "
                    "have each other's keys: give both the same --keys folder."
                )
