"""The frequencies at which more delay can take a root across the imaginary axis."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from receptance.delay.gain import LoopGain, eigenvalues, opened_at_plant
from receptance.delay.nyquist import Contour, jumps
from receptance.linear import Array

MOST_CROSSINGS = 200_000
TOO_FAST = "The loop gain varies too fast with frequency for its crossings to be found."


class Crossing(NamedTuple):
    """A pair of roots on the axis at this `delay`, and again every ``2π / frequency_rad_s`` after it.

    `direction` is +1 if more delay takes them into the right half plane, and −1 if out of it.
    """

    delay: float
    frequency_rad_s: float
    direction: int


@dataclass(frozen=True, eq=False)
class Margin:
    """The loop delays, in s, at which the loop is stable.

    Attributes
    ----------
    intervals
        Each (from, to), in order. `to` is inf if unbounded.
    crossings
        The first crossing at each frequency and those that bound an interval, in order of delay.
    undecided
        Empty if `intervals` is the whole answer. Otherwise it says why not, and `intervals` holds only what
        was confirmed.
    """

    intervals: list[tuple[float, float]]
    crossings: list[Crossing]
    undecided: str = ""

    def window(self, delay: float) -> tuple[float, float] | None:
        """The interval that this loop delay is in."""
        return next(((low, high) for low, high in self.intervals if low <= delay <= high), None)


@dataclass(frozen=True, eq=False)
class Frequencies:
    """Those at which roots cross: at the extra delays ``(phase + 2πk) / omega``, in `direction`."""

    omega: Array
    phase: Array
    direction: Array

    @property
    def first(self) -> Array:
        return np.asarray(self.phase / self.omega)

    def crossing(self, k: int, delay: float) -> Crossing:
        return Crossing(float(delay), float(self.omega[k]), int(self.direction[k]))

    def gained(self, extra: float) -> int:
        """How many more roots are unstable with this much extra delay."""
        return 2 * int(self.direction @ self._repeats(extra))

    def until(self, extra: float) -> tuple[Array, Array]:
        """The delays of all crossings up to this one, in order, and the frequency that each belongs to."""
        repeats = self._repeats(extra)
        which = np.repeat(np.arange(len(repeats)), repeats)
        turns = np.arange(len(which)) - (repeats.cumsum() - repeats)[which]
        delays = (self.phase[which] + 2 * np.pi * turns) / self.omega[which]
        order = np.argsort(delays)
        return delays[order], which[order]

    def horizon(self, start: int) -> tuple[float, bool]:
        """A delay beyond which the loop is never stable again, or else the farthest in reach (and False).

        Each stabilising frequency has a higher destabilising one, whose crossings come more often. The lead
        of those, rounded down, never shrinks. `start` roots are unstable to begin with.
        """
        omega, phase = self.omega, self.phase
        if not len(omega):
            return np.inf, True
        falling = np.argsort(-omega)
        up, down = falling[self.direction[falling] > 0], falling[self.direction[falling] < 0]
        rate, behind = omega[up], phase[up] - 2 * np.pi
        rate[: len(down)] -= omega[down]
        behind[: len(down)] = phase[up[: len(down)]] - phase[down]
        limit = 2 * np.pi * MOST_CROSSINGS / omega.sum()
        delays = limit * 1.5 ** np.arange(-40.0, 1)
        lost = start + 2 * np.floor((np.outer(delays, rate) - behind) / (2 * np.pi)).sum(axis=1) > 0
        return (1.01 * float(delays[lost.argmax()]), True) if lost.any() else (float(limit), False)

    def _repeats(self, extra: float) -> Array:
        return np.asarray(np.ceil((self.omega * extra - self.phase) / (2 * np.pi)), int)


def unit_gains(gain: LoopGain) -> Frequencies | None:
    """Each frequency at which some ``|μ| = 1``, with arg μ in [0, 2π) and the direction."""
    contour, m = Contour(gain), gain.delays.shape[1]

    def branches(paths: Array) -> Array:
        mu = eigenvalues(opened_at_plant(paths))
        order = np.argsort(np.abs(mu) * (1 + 1e-12 * np.angle(mu)), axis=1)  # the angle breaks ties
        return np.asarray(mu[np.arange(len(mu))[:, None], order])

    def measure(paths: Array) -> tuple[Array, Array]:
        """μ also peaks at the controller's own poles, so ``log det(I − L₁)`` is followed too."""
        mu = branches(paths)
        inner = np.linalg.det(np.eye(m) - paths[1:].sum(axis=0)) if len(paths) > 1 else np.ones(len(mu))
        return mu, np.column_stack([np.log(inner), np.abs(mu) - 1])

    followed = contour.follow(measure, lambda w, values: jumps(values[:, 0]) | _may_hide(w, values[:, 1:].real))
    if followed is None:
        return None
    grid, excess = followed[0], followed[1][:, 1:].real
    k, branch = np.nonzero((excess[:-1] > 0) != (excess[1:] > 0))

    def mu(omega: Array) -> Array:
        return np.asarray(branches(gain.paths(contour(omega)))[np.arange(len(k)), branch])

    ends = (1 - 2 / (excess[end, branch] + 2) for end in (k, k + 1))  # bounded, even at a pole or a zero
    omega = _solve(lambda w: 1 - 2 / (np.abs(mu(w)) + 1), grid[k], grid[k + 1], *ends)
    logarithm = np.log(mu(omega))
    if not (np.abs(logarithm.real) < 0.1).all():
        return None
    phase = logarithm.imag % (2 * np.pi)
    phase[np.minimum(phase, 2 * np.pi - phase) < 1e-10] = 0
    moving = omega > 1e-6 * grid[1]  # |μ(0)| = 1 is no crossing: the delay has no hold on s = 0
    return Frequencies(omega[moving], phase[moving], np.where(excess[k, branch] > 0, 1, -1)[moving])


def _may_hide(omega: Array, excess: Array) -> Array:
    """The intervals in which a branch bends enough to cross zero and come back."""
    width = (omega[1:] - omega[:-1])[:, None]
    rise = excess[1:] - excess[:-1]
    curvature = np.zeros_like(excess)
    curvature[1:-1] = 2 * np.abs(np.diff(rise / width, axis=0)) / (width[1:] + width[:-1])
    bend = np.maximum(curvature[1:], curvature[:-1]) * width**2
    clearance = np.minimum(np.abs(excess[1:]), np.abs(excess[:-1])) * (excess[1:] * excess[:-1] > 0)
    hidden = bend > np.maximum(np.maximum(clearance, np.abs(rise) / 2), 1e-9)
    return np.asarray(hidden.any(axis=1) & (width[:, 0] > 1e-14 * omega[1:]))


def _solve(f: Callable[[Array], Array], a: Array, b: Array, fa: Array, fb: Array) -> Array:
    """A zero of f in each bracket, by the Anderson–Björck rule of false position."""
    for _ in range(60):
        c = b - fb * (b - a) / (fb - fa)
        c = np.where(np.isfinite(c), c, (a + b) / 2)
        done = (np.abs(c - b) <= 4e-16 * b) | (np.abs(fb) < 1e-13)
        if done.all():
            break
        c = np.where(done, b, c)
        fc = f(c)
        same, shrink = fc * fb > 0, 1 - fc / fb
        a, fa = np.where(same, a, b), np.where(same, fa * np.where(shrink > 0, shrink, 0.5), fb)
        b, fb = c, fc
    return b
