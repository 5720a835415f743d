"""Reads results. A long record is read in slices, so that memory stays flat."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from controller.result import FORMAT_VERSION
from receptance.errors import InputError
from receptance.linear import Array

SLICE_VALUES = 2**18


def open_result(path: Path) -> h5py.File:
    """A result file, for reading. It may still be growing."""
    if not path.is_file():
        raise InputError(f"{path} does not exist.")
    try:
        result = h5py.File(path, "r")
    except OSError as error:
        raise InputError(f"{path} is no HDF5 file, or is damaged: {error}") from None
    kind, number = result.attrs.get("format"), result.attrs.get("format_version")
    if (
        not isinstance(kind, str)
        or kind != "vibrig"
        or not isinstance(number, np.integer)
        or number > FORMAT_VERSION
    ):
        result.close()
        newer = isinstance(kind, str) and kind == "vibrig"
        raise InputError(
            f"{path} is " + ("from a later vibrig. Upgrade to read it." if newer else "no vibrig result.")
        )
    return result


def slices(dataset: h5py.Dataset, multiple: int = 1) -> Iterator[Array]:
    """The rows of `dataset`, a `multiple` of some number at a time."""
    step = multiple * max(SLICE_VALUES // (multiple * max(int(np.prod(dataset.shape[1:])), 1)), 1)
    return (dataset[first : first + step] for first in range(0, len(dataset), step))


def peak_and_rms(dataset: h5py.Dataset) -> dict[str, float]:
    """Over all rows and columns."""
    peak = squares = 0.0
    for rows in slices(dataset):
        peak, squares = np.abs(rows).max(initial=peak), squares + np.sum(rows**2)
    return {"peak": peak, "rms": np.sqrt(squares / max(dataset.size, 1))}


def loudest(dataset: h5py.Dataset, among: Array | None = None) -> int:
    """The column with the largest peak, `among` those marked if any is."""
    peaks = np.zeros(dataset.shape[1])
    for rows in slices(dataset):
        peaks = np.fmax(peaks, np.abs(rows).max(axis=0))
    return int((peaks * among if among is not None and among.any() else peaks).argmax())


def envelope(dataset: h5py.Dataset, column: int | None = None, points: int = 4000) -> tuple[Array, Array]:
    """Row numbers and values of one column, thinned to about `points` so that every peak stays."""
    width = max(2 * len(dataset) // points, 1)
    numbers, values, first = [np.zeros(0, dtype=int)], [np.zeros(0)], 0
    for rows in slices(dataset, width):
        signal = rows if column is None else rows[:, column]
        bins = np.pad(signal, (0, -len(signal) % width), mode="edge").reshape(-1, width)
        kept = np.unique(np.array([bins.argmin(axis=1), bins.argmax(axis=1)]) + width * np.arange(len(bins)))
        numbers.append(first + kept)
        values.append(signal[kept])
        first += len(signal)
    return np.concatenate(numbers), np.concatenate(values)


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
