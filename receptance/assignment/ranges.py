"""Targets that are free within a range of frequency and damping."""

from dataclasses import dataclass

import numpy as np

from receptance.linear import Array


def pole_pair(size: float, ratio: float) -> list[complex]:
    """The roots of ``s² + 2·ratio·size·s + size²``, the upper or slower one first."""
    root = complex(ratio**2 - 1) ** 0.5
    root = 1j * root.imag if abs(ratio) < 1 else root.real + 0j
    return [size * (-ratio + root), size * (-ratio - root)]


@dataclass(frozen=True)
class Range:
    """Bounds on the `size` in rad/s and the damping `ratio` of the pair of targets that starts at `index`."""

    index: int
    size: tuple[float, float]
    ratio: tuple[float, float]


def freedoms(ranges: tuple[Range, ...]) -> int:
    """How many numbers the ranges leave to choose."""
    return sum(low < high for each in ranges for low, high in (each.size, each.ratio))


def within(targets: Array, ranges: tuple[Range, ...], shares: Array) -> Array:
    """`targets` with each free number at its share, from 0 to 1, of the way through its range."""
    targets, remaining = np.array(targets, dtype=complex), iter(shares)
    for each in ranges:
        size, ratio = (
            low + (high - low) * next(remaining) if low < high else low for low, high in (each.size, each.ratio)
        )
        targets[each.index : each.index + 2] = pole_pair(size, ratio)
    return targets
