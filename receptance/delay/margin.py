"""The delays at which roots cross the imaginary axis, and the stable intervals between them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from receptance.delay.gain import LoopGain, eigenvalues
from receptance.delay.loop import Loop
from receptance.delay.nyquist import Contour, count_unstable, jumps, log_difference
from receptance.linear import Array

MOST_CROSSINGS = 200_000
MOST_CHECKS = 6


class Crossing(NamedTuple):
    """A pair of roots on the axis at this `delay`, and again every ``2π / frequency_rad_s`` after it.

    `direction` is +1 if more delay takes them into the right half plane, and −1 if out of it.
    """

    delay: float
    frequency_rad_s: float
    direction: int


@dataclass(frozen=True, eq=False)
class Margin:
    """The total delays, in s, at which the continuous loop is stable.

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


def stable_delays(loop: Loop) -> Margin:
    """Find every interval of true delay in which the loop is stable, with the feedback frozen.

    Unequal delays shift together, as in `Loop.at`. The figures are those of the longest, and start where the
    shortest is zero. The hold counts as a delay of half a period.

    Notes
    -----
    With δ more delay the loop gain is ``L₀ exp(−sδ) + L₁``, where L₁ lies within the controller. So iω is a
    root where an eigenvalue μ of ``(I − L₁)⁻¹ L₀`` has modulus 1 and ``ωδ = arg μ``. The root moves to the
    right if ``|μ|`` falls with ω. The intervals that follow are checked by the argument principle.
    """
    if loop._neutral:
        return Margin([], [], loop._neutral)
    least = float(np.ptp(loop.delay))
    with np.errstate(all="ignore"):
        found = _unit_gains(loop.at(least)._gain)
    if found is None:
        return Margin([], [], "The loop gain varies too fast with frequency for its crossings to be found.")
    omega, phase, direction = found
    first = phase / omega
    crossings = {Crossing(least + float(d), float(w), int(k)) for d, w, k in zip(first, omega, direction, strict=True)}

    def count(extra: float) -> int | None:
        return count_unstable(loop.at(least + extra))

    def crossed(extra: float) -> int:
        return 2 * int(direction @ np.ceil((omega * extra - phase) / (2 * np.pi)))

    usual = float(loop.delay.max()) - least
    probe = first[phase > 0].min(initial=2 * np.pi / omega.max()) / 2 if len(omega) else usual
    if (counted := count(probe)) is None:
        return Margin([], sorted(crossings), f"At a delay of {least + probe:.6g} s a root is on the axis.")
    start = counted - crossed(probe)
    horizon, whole = _horizon(omega, phase, direction, start)

    repeats = np.maximum(np.ceil((omega * horizon - phase) / (2 * np.pi)), 0).astype(int)
    which = np.repeat(np.arange(len(omega)), repeats)
    delays = first[which] + (np.arange(len(which)) - (repeats.cumsum() - repeats)[which]) * 2 * np.pi / omega[which]
    order = np.argsort(delays)
    which, edges = which[order], np.concatenate([[0], delays[order], [horizon if len(omega) else np.inf]])
    unstable = start + 2 * np.append(0, direction[which].cumsum())
    wide = edges[1:] > edges[:-1] * (1 + 1e-9)  # the crossings of a repeated root coincide
    stable = np.flatnonzero((unstable == 0) & wide)
    for k in np.intersect1d(np.append(stable, stable - 1), np.arange(len(which))) if len(stable) > 1 else []:
        crossings.add(Crossing(least + float(edges[k + 1]), float(omega[which[k]]), int(direction[which[k]])))
    if (unstable[wide] < 0).any():
        return Margin([], sorted(crossings), "More roots leave the right half plane than were counted in it.")

    # Count again in the stable intervals, behind the last of them, and at the loop's own delay.
    checked = stable[np.unique(np.linspace(0, len(stable) - 1, min(len(stable), MOST_CHECKS)).astype(int))]
    behind = np.flatnonzero(wide & (unstable > 0) & (np.arange(len(wide)) > stable.max(initial=-1)))[:1]
    middles = [(edges[k] + edges[k + 1]) / 2 for k in (*checked, *behind)] if len(omega) else []
    for extra in middles:
        if not np.isclose(extra, probe, 1e-9, 0) and (counted := count(extra)) != start + crossed(extra):
            return Margin(
                [],
                sorted(crossings),
                f"At a delay of {least + extra:.6g} s the crossings imply {start + crossed(extra)} unstable "
                f"roots, but the argument principle counts {'none for certain' if counted is None else counted}.",
            )
    intervals = [(least + float(edges[k]), least + float(edges[k + 1])) for k in stable]
    note = "" if whole else f"Delays beyond {least + horizon:.6g} s have too many crossings to be examined."
    return Margin(intervals, sorted(crossings), note)


def _unit_gains(gain: LoopGain) -> tuple[Array, Array, Array] | None:
    """Each frequency at which some ``|μ| = 1``, with arg μ in [0, 2π) and the direction."""
    contour, m = Contour(gain), gain.lags.shape[1]

    def branches(paths: Array) -> Array:
        inner = np.eye(m) - paths[1:].sum(axis=0)
        mu = eigenvalues(np.linalg.solve(inner, paths[0]) if len(paths) > 1 else paths[0])
        order = np.argsort(np.abs(mu) * (1 + 1e-12 * np.angle(mu)), axis=1)  # the angle breaks ties
        return np.asarray(mu[np.arange(len(mu))[:, None], order])

    def measure(s: Array, paths: Array) -> Array:
        inner = log_difference(paths[1:].sum(axis=0)) if len(paths) > 1 else np.zeros(len(s))
        return np.column_stack([inner, np.abs(branches(paths)) - 1])

    followed = contour.follow(measure, lambda w, values: jumps(values[:, 0]) | _may_hide(w, values[:, 1:].real))
    if followed is None:
        return None
    grid, excess = followed[0], followed[1][:, 1:].real
    k, branch = np.nonzero((excess[:-1] > 0) != (excess[1:] > 0))

    def mu(omega: Array) -> Array:
        return np.asarray(branches(gain.paths(contour(omega)))[np.arange(len(k)), branch])

    ends = np.log1p(excess[k, branch]), np.log1p(excess[k + 1, branch])
    omega = _solve(lambda w: np.log(np.abs(mu(w))), grid[k], grid[k + 1], *ends)
    phase = np.angle(mu(omega)) % (2 * np.pi)
    phase[np.minimum(phase, 2 * np.pi - phase) < 1e-10] = 0
    moving = omega > 1e-6 * grid[1]  # |μ(0)| = 1 is no crossing: the delay has no hold on s = 0
    return omega[moving], phase[moving], np.where(excess[k, branch] > 0, 1, -1)[moving]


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


def _horizon(omega: Array, phase: Array, direction: Array, start: int) -> tuple[float, bool]:
    """A delay beyond which the loop is never stable again, or else the farthest within reach (and False).

    Each stabilising frequency has a higher destabilising one, whose crossings come more often. The lead of
    those, rounded down, never shrinks.
    """
    if not len(omega):
        return 0.0, True
    falling = np.argsort(-omega)
    up, down = falling[direction[falling] > 0], falling[direction[falling] < 0]
    rate, lag = omega[up], phase[up] - 2 * np.pi
    rate[: len(down)] -= omega[down]
    lag[: len(down)] = phase[up[: len(down)]] - phase[down]
    limit = 2 * np.pi * MOST_CROSSINGS / omega.sum()
    delays = limit * 1.5 ** np.arange(-40.0, 1)
    lost = start + 2 * np.floor((np.outer(delays, rate) - lag) / (2 * np.pi)).sum(axis=1) > 0
    return (1.01 * float(delays[lost.argmax()]), True) if lost.any() else (float(limit), False)
