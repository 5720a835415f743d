"""Reads results. A long record is read in slices, so that memory stays flat."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from controller.log.writer import FORMAT_VERSION
from receptance.errors import InputError
from receptance.linear import Array

SLICE_VALUES = 2**18

UNREADABLE = OSError, LookupError, ValueError, TypeError, AttributeError, ArithmeticError, RuntimeError
"""What reading raises when a result is damaged, lacks a part, or grows at that moment."""


def open_result(path: Path, locking: bool | None = None) -> h5py.File:
    """A result file, for reading. It may still be growing."""
    if not path.is_file():
        raise InputError(f"{path} " + ("is no ordinary file." if path.exists() else "does not exist."))
    try:
        result = h5py.File(path, "r", locking=locking)
        kind, number = result.attrs.get("format"), result.attrs.get("format_version")
    except UNREADABLE as error:
        raise InputError(f"{path} is no HDF5 file, or is damaged: {error}") from None
    if not isinstance(kind, str) or kind != "vibrig" or not isinstance(number, np.integer) or number > FORMAT_VERSION:
        result.close()
        newer = isinstance(kind, str) and kind == "vibrig"
        raise InputError(f"{path} is " + ("from a later vibrig. Upgrade to read it." if newer else "no vibrig result."))
    return result


def text(value: object) -> str:
    """An attribute or a name as text that can be shown, whatever it holds."""
    words = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return "".join(c if c.isprintable() else " " if c.isspace() else "\N{REPLACEMENT CHARACTER}" for c in words)


def decoded(result: h5py.File, name: str) -> dict[str, Any]:
    """The JSON object in an attribute. It is empty if the attribute is missing."""
    return dict(json.loads(result.attrs.get(name, "{}")))


def design_summary(result: h5py.File) -> dict[str, Any]:
    """What `advice.summarise` said of the design, if there is one."""
    summary = decoded(result, "summary")
    return next((s for s in (summary, summary.get("design")) if isinstance(s, dict) and "loop_delay" in s), {})


def has_rows(result: h5py.File, name: str) -> bool:
    return bool(getattr(result.get(name), "size", 0))


def slices(dataset: h5py.Dataset, multiple: int = 1, start: int = 0) -> Iterator[Array]:
    """The rows of `dataset` from `start`, a `multiple` of some number at a time."""
    step = multiple * max(SLICE_VALUES // (multiple * max(int(np.prod(dataset.shape[1:])), 1)), 1)
    return (dataset[first : first + step] for first in range(start, len(dataset), step))


def translations(result: h5py.File) -> Array:
    """Which columns of the response are in metres. The others are rotations."""
    names = json.loads(result["response"].attrs["labels"])
    return np.array([not name.lstrip("0123456789").startswith("R") for name in names])


def peak_and_rms(dataset: h5py.Dataset, columns: Array | None = None) -> dict[str, float]:
    """Over all rows, and the marked `columns` or else all."""
    peak = squares = count = 0.0
    for rows in slices(dataset):
        values = rows if columns is None else rows[:, columns]
        peak, squares, count = (np.abs(values).max(initial=peak), squares + np.sum(values**2), count + values.size)
    return {"peak": peak, "rms": np.sqrt(squares / max(count, 1))}


def peaks(dataset: h5py.Dataset, start: int = 0) -> Array:
    """The largest magnitude in each column, from row `start`."""
    found = np.zeros(dataset.shape[1])
    for rows in slices(dataset, start=start):
        found = np.fmax(found, np.fmax.reduce(np.abs(rows), axis=0))
    return found


def envelope(
    dataset: h5py.Dataset, column: int | None = None, points: int = 2000, start: int = 0
) -> tuple[Array, Array]:
    """Row numbers and values of one column from `start`, thinned to about `points` with every peak."""
    width = max(-(-2 * (len(dataset) - start) // points), 1)
    numbers, values = [np.zeros(0, dtype=int)], [np.zeros(0)]
    for rows in slices(dataset, width, start):
        signal = rows if column is None else rows[:, column]
        bins = np.pad(signal, (0, -len(signal) % width), mode="edge").reshape(-1, width)
        known = np.isfinite(bins)
        ends = np.where(known, bins, np.inf).argmin(axis=1), np.where(known, bins, -np.inf).argmax(axis=1)
        kept = np.unique(np.array(ends) + width * np.arange(len(bins)))
        numbers.append(start + kept)
        values.append(np.where(np.isfinite(signal[kept]), signal[kept], np.nan))
        start += len(signal)
    return np.concatenate(numbers), np.concatenate(values).clip(-1e300, 1e300)  # so that an axis can span them


def misses(dataset: h5py.Dataset, most: int = 0) -> tuple[int, list[tuple[int, int]]]:
    """How many commands missed, and the first row and the length of the first `most` stretches of them."""
    total, first, previous, edges = 0, 0, False, list[int]()
    for rows in slices(dataset):
        changes = np.flatnonzero(np.diff(rows > 0, prepend=previous))
        edges += (first + changes[: 2 * most - len(edges)]).tolist()
        total, first, previous = total + int(np.count_nonzero(rows)), first + len(rows), rows[-1] > 0
    return total, [(start, end - start) for start, end in zip(edges[::2], [*edges[1::2], first], strict=False)]


def latency_histogram(dataset: h5py.Dataset) -> tuple[Array, Array]:
    """Edges in seconds, 1 % apart, and the count of commands between each two."""
    edges = np.geomspace(1e-7, 1e3, 2315)
    counts = np.zeros(len(edges) - 1, dtype=int)
    for rows in slices(dataset):
        counts += np.histogram(np.clip(rows[np.isfinite(rows)], edges[0], edges[-1]), edges)[0]
    return edges, counts


def latency_summary(dataset: h5py.Dataset) -> dict[str, Any]:
    edges, counts = latency_histogram(dataset)
    shares = {"median": 0.5, "p99": 0.99, "p999": 0.999, "max": 1.0}
    total = np.cumsum(counts)
    return {name: edges[np.searchsorted(total, share * total[-1]) + 1] for name, share in shares.items()}
