"""Figures from long records. Each is read in slices, so that memory stays flat."""

from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from receptance.linear import Array
from receptance.structure.labels import comparable_dofs
from vibrig.formatting import text
from vibrig.results import layout
from vibrig.results.reading import Result

SLICE_VALUES = 2**18


def has_rows(dataset: h5py.Dataset | None) -> bool:
    return dataset is not None and bool(dataset.size)


def slices(dataset: h5py.Dataset, multiple: int = 1, start: int = 0) -> Iterator[Array]:
    """The rows of `dataset` from `start`, a `multiple` of some number at a time."""
    step = multiple * max(SLICE_VALUES // (multiple * max(int(np.prod(dataset.shape[1:])), 1)), 1)
    return (dataset[first : first + step] for first in range(start, len(dataset), step))


def applied_force(result: Result) -> h5py.Dataset:
    """As the plant logged it, or else as commanded."""
    return result.log.command if result.log.force is None else result.log.force


def response_figures(result: Result) -> dict[str, Any]:
    """Peak and RMS of the displacement, rotations apart, and of the outputs and the force."""
    log, found = result.log, dict[str, Any](displacement=None, baseline=None)
    if log.displacement is not None:
        columns = comparable_dofs(result[layout.Response].labels, log.displacement.shape[1])
        found["displacement"] = peak_and_rms(log.displacement, columns)
        if log.baseline is not None and len(log.baseline) == len(log.time):
            found["baseline"] = peak_and_rms(log.baseline, columns)
    found["outputs"] = {name: _output_figures(result, name) for name in result.outputs}
    found["force"], found["actuators"] = peak_and_rms(applied_force(result)), []
    for i, about in enumerate(result[layout.Channels].actuators if layout.Channels in result else ()):
        records = {"command": (log.command, about["unit"]), "force": (log.force, about["force_unit"])}
        figures = {key: peak_and_rms(x, [i]) | {"unit": unit} for key, (x, unit) in records.items() if x is not None}
        found["actuators"].append({"name": about["name"], "force": None} | figures)
    return found


def _output_figures(result: Result, name: str) -> dict[str, Any]:
    on, off, channels = result.output(name), result.output(name, baseline=True), result.outputs[name]
    figures: dict[str, Any] = {"quantity": channels[0]["quantity"], "unit": text(on.attrs["units"])} | peak_and_rms(on)  # type: ignore[union-attr]
    before = peak_and_rms(off) if off is not None and len(off) == len(result.log.time) else {}
    for key in ("peak", "rms"):
        figures[f"baseline_{key}"] = before.get(key)
        figures[f"{key}_ratio"] = figures[key] / before[key] if before.get(key) else None
    return figures


def units(dataset: h5py.Dataset) -> str:
    """As an axis shows them."""
    return text(dataset.attrs["units"]).replace("^2", "²")


def peak_and_rms(dataset: h5py.Dataset, columns: Array | list[int] | None = None) -> dict[str, float]:
    """Over all rows, and these `columns` or else all."""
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
