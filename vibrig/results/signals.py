"""Figures from long records. Each is read in slices, so that memory stays flat."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from receptance.linear import Array
from receptance.structure.labels import comparable_dofs
from vibrig.formatting import SIZES, Summary, text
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


@dataclass
class Sizes:
    """The peak and the sum of squares of each column, over the `count` of rows so far."""

    peaks: Array
    squares: Array
    count: int = 0

    @classmethod
    def empty(cls, columns: int) -> "Sizes":
        return cls(np.zeros(columns), np.zeros(columns))

    @classmethod
    def of(cls, dataset: h5py.Dataset) -> "Sizes":
        sizes = cls.empty(dataset.shape[1])
        for rows in slices(dataset):
            sizes.take(rows)
        return sizes

    def take(self, rows: Array) -> None:
        self.peaks = np.maximum(self.peaks, np.abs(rows).max(axis=0, initial=0))
        with np.errstate(over="ignore"):  # in a run that has diverged
            self.squares = self.squares + np.sum(rows**2, axis=0)
        self.count += len(rows)

    def pooled(self, columns: Array | list[int] | slice = slice(None)) -> dict[str, float]:
        """The peak and the RMS over these columns."""
        return {"peak": self.peaks[columns].max(), "rms": np.sqrt(self.squares[columns].mean() / max(self.count, 1))}

    def against(self, baseline: "Sizes | None", columns: list[int] | slice = slice(None)) -> Summary:
        """As `pooled`, with the baseline's figures and the ratios to them if it lasted as long."""
        found: Summary = self.pooled(columns)
        before = baseline.pooled(columns) if baseline and baseline.count == self.count else {}
        for key in SIZES:
            found[f"baseline_{key}"] = before.get(key)
            found[f"{key}_ratio"] = found[key] / before[key] if before.get(key) else None
        return found


def response_figures(result: Result) -> Summary:
    """Peak and RMS of the displacement, rotations apart, and of the outputs and the force. None pools two units."""
    log, found = result.log, dict[str, Any](displacement=None, baseline=None)
    if log.displacement is not None:
        columns = comparable_dofs(result[layout.Response].labels, log.displacement.shape[1])
        found["displacement"] = Sizes.of(log.displacement).pooled(columns)
        if log.baseline is not None and len(log.baseline) == len(log.time):
            found["baseline"] = Sizes.of(log.baseline).pooled(columns)
    found["outputs"] = {name: _output_figures(result, name) for name in result.outputs}
    actuators: list[Summary] = [{"name": name, "force": None} for name in result.channels("actuators", log.command)[0]]
    for key, record, unit_key in [("command", log.command, "unit"), ("force", log.force, "force_unit")]:
        if record is not None:
            sizes, units = Sizes.of(record), result.channels("actuators", record, unit_key)[1]
            for i, actuator in enumerate(actuators):
                actuator[key] = sizes.pooled([i]) | {"unit": units[i]}
            found["force"] = sizes.pooled() if len(set(units)) == 1 else dict.fromkeys(SIZES)
    return found | {"actuators": actuators}


def _output_figures(result: Result, name: str) -> Summary:
    if (record := result.output(name)) is None:
        raise KeyError(f"the output {name} has no record")
    baseline, channels = result.output(name, baseline=True), result.outputs[name]
    on, off = Sizes.of(record), None if baseline is None else Sizes.of(baseline)
    about = {"quantity": channels[0]["quantity"], "unit": text(record.attrs["units"])}
    if len({channel["unit"] for channel in channels}) == 1:
        return about | on.against(off)
    each = [{"name": one["name"], "unit": one["unit"]} | on.against(off, [i]) for i, one in enumerate(channels)]
    return about | dict.fromkeys(on.against(off)) | {"channels": each}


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
