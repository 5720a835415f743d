"""The wire format: one frame, made of a line of JSON and then raw little-endian arrays.

docs/protocol.md describes the messages.
"""

import json
import re
from typing import Any, TypeAlias

import numpy as np

from receptance.errors import VibrigError

VERSION = 1
MOST_BYTES = 128 * 2**20
MOST_HEADER_BYTES = 2**20
MOST_MIX_ROWS = 4096

WATCHED_DOFS = 1000
"""Up to this size the displacement limit holds at every DOF, and beyond it at the recorded ones."""

OUTPUT = "output:"
"""A named output's array in a log has this before its name."""

Message: TypeAlias = dict[str, Any]
"""The header's fields and the arrays, each by its name."""

_REAL = np.dtype("<f8")
_TYPES = {"f8": _REAL, "c16": np.dtype("<c16")}

# The loop's two messages are written and read without a JSON library, which would take a third of each step.
_BLOCKS = {"samples": "sensors", "commands": "commands"}
_BLOCK = f'{{"version":{VERSION},"type":"%s","run":%d,"first":%d,"arrays":[["%s","f8",[%d,%d]]]}}\n'
_read_block = re.compile(
    re.escape(_BLOCK[:-1]).replace("%s", "(samples|sensors|commands)").replace("%d", "([0-9]+)")
).fullmatch


class LinkError(VibrigError, ConnectionError):
    """The other process is unreachable, busy or lost."""


class ProtocolError(LinkError):
    """A message breaks the protocol. `code` is the word for it on the wire."""

    def __init__(self, message: str, code: str = "malformed") -> None:
        super().__init__(message)
        self.code = code


def encode(message: Message) -> bytes:
    """The frame for `message`, whose values are JSON values or NumPy arrays."""
    if (name := _BLOCKS.get(message["type"])) and len(message) == 4 and (rows := message[name]).dtype == _REAL:
        line = _BLOCK % (message["type"], message["run"], message["first"], name, *rows.shape)
        return b"".join([line.encode(), rows.tobytes()])
    header: Message = {"version": VERSION}
    layout, parts = [], []
    for name, value in message.items():
        if type(value) is np.ndarray:
            kind = "c16" if value.dtype.kind == "c" else "f8"
            layout.append((name, kind, value.shape))
            parts.append(value.astype(_TYPES[kind], copy=False).tobytes())
        else:
            header[name] = value
    header["arrays"] = layout
    return b"".join([json.dumps(header, allow_nan=False).encode(), b"\n", *parts])


def decode(frame: bytes) -> Message:
    """The message in `frame`. Its arrays are read-only."""
    if len(frame) > MOST_BYTES:
        raise ProtocolError(f"the message has {len(frame)} bytes, and the limit is {MOST_BYTES}", "oversized")
    header, _, body = frame.partition(b"\n")
    if len(header) > MOST_HEADER_BYTES:
        raise ProtocolError(f"the header is longer than {MOST_HEADER_BYTES} bytes", "oversized")
    try:
        text = header.decode()
        if block := _read_block(text):
            kind, run, first, name, rows, columns = block.groups()
            if (array := np.ndarray((int(rows), int(columns)), _REAL, body)).nbytes == len(body):
                return {"type": kind, "run": int(run), "first": int(first), name: array}
        message: Message = json.loads(text)
        if (version := message["version"]) != VERSION or type(version) is not int:
            raise ProtocolError(f"this side speaks version {VERSION}, not {version!r:.40}", "version")
        offset = 0
        for name, kind, shape in message.pop("arrays", ()):
            if -1 in shape:  # which NumPy would take for "the rest"
                raise ValueError("an array has a negative size")
            message[name] = array = np.ndarray(shape, _TYPES[kind], body, offset)
            offset += array.nbytes
        if offset != len(body):
            raise ValueError(f"it declares {offset} bytes of arrays, and {len(body)} follow")
        if type(message["type"]) is not str:
            raise ValueError("its type is no string")
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError, MemoryError) as error:
        cause = f"it lacks or misnames {error}" if isinstance(error, KeyError) else str(error)
        raise ProtocolError(f"not a line of JSON followed by its arrays: {cause:.200}") from None
    return message


def field(message: Message, name: str, kind: Any, low: float = -np.inf, high: float = np.inf) -> Any:
    """A field that must be there with this exact type, and within these bounds if it is a number."""
    value = message.get(name)
    if type(value) is not kind and not (kind is float and type(value) is int):
        raise ProtocolError(f"{message['type']}: {name!r} must be given, as {kind.__name__}")
    if kind in (int, float) and not low <= value <= high:  # type: ignore[operator]
        raise ProtocolError(f"{message['type']}: {name!r} must lie between {low:g} and {high:g}")
    return value


def matrix(message: Message, name: str, columns: int) -> Any:
    """An array that must be there, real, with this many columns."""
    value = message.get(name)
    if type(value) is not np.ndarray or value.shape[1:] != (columns,) or value.dtype.kind != "f":
        raise ProtocolError(f"{message['type']}: {name!r} must be an f8 array with {columns} columns")
    return value


def stops_hit(done: Message) -> list[tuple[int, float]]:
    """The actuators whose proof masses met an end stop, and the time at which each first did."""
    try:
        return [(int(actuator), float(time)) for actuator, time in done.get("stops") or ()]
    except (TypeError, ValueError, OverflowError):
        raise ProtocolError("done: 'stops' must list pairs of an actuator and a time") from None
