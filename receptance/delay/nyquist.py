"""Counting unstable roots by the argument principle, on a grid that resolves every resonance."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from receptance.delay.gain import LoopGain, eigenvalues
from receptance.delay.loop import Loop
from receptance.linear import Array

QUIET = 0.5
"""Where the envelope of L is below this, no root is near and the delays' phases need not be followed."""

MOST_POINTS = 500_000


def count_unstable(loop: Loop) -> int | None:
    """Count the roots in the open right half plane, by the argument principle on ``det(I − L(s))``.

    Returns
    -------
    int or None
        A conjugate pair counts twice, and untouched unstable poles count. None if a root is on the axis to
        rounding, the loop is neutral, or the delay turns the phase too often to follow. The count is of the
        loop that `Loop.gain` describes.
    """
    count = None if loop.neutral else scan(loop.gain).count
    unstable = loop.untouched[loop.untouched.real > 0]
    return None if count is None else count + len(unstable) + int((unstable.imag > 0).sum())


class Contour:
    """The line ``Re s = abscissa`` for ω ≥ 0, with a wedge to the right of each pole that lies on it."""

    def __init__(self, gain: LoopGain, abscissa: float = 0.0) -> None:
        self.gain, self.abscissa = gain, abscissa
        sample_rate = 1 / gain.period if gain.period else 0
        radius = np.maximum(gain.clearance, 2e-15 * (np.abs(gain.poles) + sample_rate) + 1e-100)
        offset = np.abs(gain.poles.real - abscissa)
        on_line = offset < radius / 2
        self._wedges = np.abs(gain.poles.imag[on_line]), radius[on_line]
        self._width = np.where(on_line, radius / 2, offset)
        if gain.period:
            self.top = np.pi / gain.period
        else:
            reach = gain.reach * np.exp(max(-abscissa, 0) * gain.span)
            self.top = 2 * np.abs(gain.poles).max(initial=0) + 8 * reach + 1e-9

    def __call__(self, omega: Array) -> Array:
        """The points at these frequencies."""
        centre, radius = self._wedges
        dent = (radius - np.abs(omega[:, None] - centre)).max(axis=1, initial=0) if len(centre) else 0
        return np.asarray(self.abscissa + dent + 1j * omega)

    def grid(self) -> Array:
        """Frequencies spaced by 0.4 of their distance from the nearest pole."""
        upper = self.gain.poles.imag >= 0
        centre, width = np.append(self.gain.poles.imag[upper], 0), np.append(self._width[upper], self.top / 4)
        return _graded(centre.tobytes(), width.tobytes(), self.top, 2 + 4 * self.gain.ripples)

    def follow(
        self,
        measure: Callable[[Array], tuple[Array, Array]],
        rough: Callable[[Array, Array], Array],
        quiet: float = QUIET,
    ) -> tuple[Array, Array, Array] | None:
        """Sample ``mu, values = measure(paths)`` until no interval is `rough` or outrun by the delay.

        Returns the frequencies, the values as (point, quantity), and which intervals are not `quiet`. Returns
        None if that needs more points than there is room for, or finer ones than rounding allows.
        """
        gain = self.gain

        def sample(omega: Array) -> Array:
            s = self(omega)
            paths = gain.paths(s)
            mu, values = measure(paths)
            return np.column_stack([gain.envelope(s, paths, mu), values])

        omega = self.grid()
        values = np.concatenate([sample(part) for part in gain.batches(omega)])
        turning = 2 * gain.span * gain.delays.shape[1]
        for _ in range(40):
            if not np.isfinite(values).all():
                return None
            loud = np.maximum(values[1:, 0].real, values[:-1, 0].real) > quiet
            width = omega[1:] - omega[:-1]
            coarse = rough(omega, values[:, 1:]) & loud
            pieces = np.where(loud, np.ceil(np.minimum(width * turning, 64)), 1)
            # A neighbour is split too: a double root can hide midway between two equal values.
            beside = np.convolve(coarse, [1, 1, 1])[1:-1] > 0
            pieces = np.maximum(pieces, np.where(beside & (width > 1e-15 * omega[1:]), 4, 1)).astype(int)
            if (pieces == 1).all():
                return None if coarse.any() else (omega, values[:, 1:], loud)
            if pieces.sum() > MOST_POINTS:
                return None
            interval = np.repeat(np.arange(len(pieces)), pieces)
            part = np.arange(len(interval)) - (np.cumsum(pieces) - pieces)[interval]
            omega = np.append(omega[interval] + width[interval] * part / pieces[interval], omega[-1])
            values, new = values[np.append(interval, -1)], np.append(part > 0, False)
            values[new] = np.concatenate([sample(part) for part in gain.batches(omega[new])])
        return None


@lru_cache(maxsize=2)
def _graded(centres: bytes, widths: bytes, top: float, even: int) -> Array:
    """The last answers are kept, since a margin asks for one grid at every delay."""
    centre, width = np.frombuffer(centres), np.frombuffer(widths)
    steps = int(np.arcsinh(top / width.min()) / 0.4) + 1
    omega = centre[:, None] + width[:, None] * np.sinh(0.4 * np.arange(-steps, steps + 1))
    inside = (omega > 0) & (omega < top)
    omega, owner = omega[inside], np.nonzero(inside)[0]
    parts = np.array_split(omega, 1 + len(omega) * len(centre) // 10**6)
    own = np.concatenate([((w[:, None] - centre) ** 2 + width**2).argmin(axis=1) for w in parts]) == owner
    own[1:] |= own[:-1] & (owner[1:] == owner[:-1])  # one point more, to close the gap to the next pole
    omega = np.unique(np.append(np.linspace(0, top, even), omega[own]))
    return np.asarray(omega[np.append(np.diff(omega) > 2e-16 * omega[1:], True)])


@dataclass(frozen=True, eq=False)
class Scan:
    """The `count` of touched roots right of a line, and the points on it where ``|det(I − L)|`` `dips`."""

    count: int | None
    dips: Array


def scan(gain: LoopGain, abscissa: float = 0.0) -> Scan:
    """Roots = poles − (the phase that ``det(I − L)`` gains from ω = 0 upwards) / π."""
    contour = Contour(gain, abscissa)

    def measure(paths: Array) -> tuple[Array, Array]:
        mu = eigenvalues(paths.sum(axis=0))
        return mu, np.log(1 - mu).sum(axis=1)  # this branch of log det is continuous while all |μ| < 1

    with np.errstate(all="ignore"):
        followed = contour.follow(measure, lambda _, values: jumps(values[:, 0]))
    if followed is None:
        return Scan(None, np.zeros(0, complex))
    omega, values, loud = followed
    size, phase = values[:, 0].real, values[:, 0].imag
    turns = np.diff(phase)
    gained = np.where(loud, _wrapped(turns), turns).sum() - (0 if gain.period else phase[-1])
    poles = (gain.poles.real > contour(np.abs(gain.poles.imag)).real).sum()
    count = poles - gained / np.pi
    dips = 1 + np.flatnonzero((size[1:-1] < size[:-2]) & (size[1:-1] < size[2:]) & loud[1:])
    sound = abs(count - round(count)) < 0.01 and count > -0.5
    return Scan(round(count) if sound else None, abscissa + 1j * omega[dips])


def jumps(logarithm: Array) -> Array:
    """The intervals across which a function changes too much for its phase to be certain."""
    change = logarithm[1:] - logarithm[:-1]
    return np.asarray(np.hypot(change.real, _wrapped(change.imag)) > 1)


def _wrapped(angle: Array) -> Array:
    return np.asarray((angle + np.pi) % (2 * np.pi) - np.pi)
