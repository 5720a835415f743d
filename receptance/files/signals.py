"""Recorded accelerations from files."""

import re
from dataclasses import dataclass

import numpy as np

from receptance.files.text import PathLike, read_text
from receptance.linear import Array


@dataclass(frozen=True, eq=False)
class Signal:
    """Samples `values` at increasing `times`, in SI units."""

    times: Array
    values: Array


def read_signal(
    path: PathLike, *, units: str | None = None, period: float | None = None, column: int | str | None = None
) -> Signal:
    """A PEER acceleration record, in m/s²."""
    lines = read_text(path).split("\n")
    values = np.array(" ".join(lines[4:]).split(), dtype=float)
    return Signal(np.arange(len(values)) * float(re.findall(r"[\d.]+", lines[3])[1]), 9.80665 * values)
