"""What can go into a result file."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

from receptance.linear import Array


class Dataset(NamedTuple):
    values: Array
    units: str


class Stream(NamedTuple):
    """A dataset that grows by rows of this `shape`."""

    path: str
    shape: tuple[int, ...]
    units: str


Content: TypeAlias = Mapping[str, "Content | Dataset | Array | str | float | None"]
"""A mapping is a group, None is nothing, and anything but a `Dataset` is an attribute."""
Streams: TypeAlias = Mapping[str, Stream]


def stored_text(text: str) -> str:
    """HDF5 takes neither a zero byte nor the stand-ins that Python has for a file name that is not UTF-8."""
    return text.encode(errors="replace").decode().replace("\0", "?")
