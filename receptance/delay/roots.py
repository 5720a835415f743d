"""The rightmost roots of a loop: Chebyshev collocation for seeds, then Newton's method."""

from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import scipy

from receptance.delay.gain import Integral, LoopGain
from receptance.delay.loop import Loop
from receptance.delay.nyquist import scan
from receptance.delay.polish import DEEPEST, far_from, mirrored, polish
from receptance.delay.sampled import folded, sampled_roots, unclaimed
from receptance.delay.series_gain import SeriesGain
from receptance.errors import InputError
from receptance.linear import Array


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Roots in rad/s, upper half plane and real, rightmost first.

    Attributes
    ----------
    roots
        The roots that the feedback shapes. A repeated root is listed as often as it occurs.
    residuals
        For each root, ``|χ / χ'|`` of the characteristic function χ: an estimate of its error in rad/s.
    kept
        The open-loop poles that the feedback leaves untouched. They are roots too.
    complete
        Whether the argument principle confirms that no root right of the last one is missing.
    """

    roots: Array
    residuals: Array
    kept: Array
    complete: bool


def spectrum(loop: Loop, count: int = 6) -> Spectrum:
    """Find the `count` rightmost roots of `Loop.gain`, with no rational stand-in for the delay.

    There are fewer if the loop has no more right of ``Re s = −20 / delay``.

    Raises
    ------
    InputError
        If the loop is neutral.
    """
    gain, dips = _retarded(loop), np.zeros(0, complex)
    if count < 1:
        raise InputError(f"count must be at least 1; got {count}")
    listed = np.zeros(0, int)
    for nodes in (24, 48, 96, 192):
        roots, residuals = locate(loop, nodes, dips)
        before, listed = len(listed), np.flatnonzero(roots.imag >= 0)[:count]
        if not gain.span or not len(gain.poles):
            complete = len(roots) == len(gain.poles)
            break
        line = _line_behind(roots, listed, gain.span)
        check = scan(gain, line)
        complete, dips = check.count == (np.append(roots, loop.cancelled).real > line).sum(), check.dips
        if complete and len(listed) in (count, before):
            break
    return Spectrum(roots[listed], residuals[listed], loop.untouched, bool(complete))


def nearest_roots(loop: Loop, guesses: Array) -> Array:
    """Find a root of `Loop.gain` for each guess, no root twice, at the least total distance.

    An untouched pole is chosen only if a guess lies on it, or the feedback shapes fewer roots than there are
    guesses. A guess that is left without a root gets NaN.
    """
    gain, guesses = _retarded(loop), np.asarray(guesses, complex).ravel()
    if not np.isfinite(guesses).all():
        raise InputError(f"the guesses must be finite; got {guesses}")
    farthest, depth = np.abs(guesses).max(initial=0), -guesses.real.min(initial=0)
    nodes = int(min(12 + 3 * farthest * gain.span, 96))
    roots = locate(loop, nodes, guesses, max(DEEPEST, 1.2 * depth * gain.span))[0]
    untouched, above = mirrored(loop.untouched), 0 * guesses
    if gain.period:  # a mode above half the sample rate is matched to its alias, and then moved back
        above = guesses - folded(guesses, gain.period)
        guesses, untouched = guesses - above, folded(untouched, gain.period)
    guessed = (np.abs(untouched[:, None] - guesses) <= 1e-6 * np.abs(guesses)).any(axis=1)
    roots = np.concatenate([roots, untouched[guessed | (len(roots) + guessed.sum() < len(guesses))]])
    distance = np.abs(guesses[:, None] - roots)
    rows, columns = np.arange(len(guesses)), distance.argmin(axis=1) if len(roots) else np.zeros(0, int)
    if len(set(columns)) < len(guesses):
        rows, columns = scipy.optimize.linear_sum_assignment(distance)
    nearest = np.full(len(guesses), complex(np.nan, np.nan))
    nearest[rows] = roots[columns]
    return np.asarray(nearest + above)


def root_locus(loop: Loop, delays: Array, count: int = 6) -> Array:
    """Find the `count` rightmost roots that the feedback shapes at each delay, as (delay, root).

    Rows are rightmost first and padded with NaN. The row of a delay that `Loop.at` cannot reach is NaN.
    """
    locus = np.full((len(delays), count), complex(np.nan, np.nan))
    stride, roots = min(1 + len(_retarded(loop).poles) ** 2 // 4000, 30), np.zeros(0, complex)
    for k, (row, delay) in enumerate(zip(locus, delays, strict=True)):
        if not 0 <= delay < np.ptp(loop.loop_delay):
            shifted = loop.at(delay)
            near = k % stride and len(roots) and abs(delay - delays[k - 1]) < 0.03 * np.max(delays)
            # Among many modes a search is dear, so between searches the roots are followed.
            roots = (polish(shifted.gain, roots) if near else locate(shifted, 24, scan(shifted.gain).dips))[0]
            upper = roots[roots.imag >= 0][:count]
            row[: len(upper)] = upper
    return locus


def locate(loop: Loop, nodes: int, hints: Array, deepest: float = DEEPEST) -> tuple[Array, Array]:
    """Roots in both half planes, rightmost first, with their residuals.

    The collocation finds those within its reach. Beyond it, seeds come from the poles and from `hints`.
    """
    gain = loop.gain
    if gain.period:
        roots, residuals = sampled_roots(loop, partial(_seeds, loop, nodes, hints, deepest), deepest)
    else:
        roots, residuals = _continuous_roots(gain, nodes, hints, deepest)
    if isinstance(gain, SeriesGain):
        shaped = unclaimed(roots, loop.cancelled[: 0 if gain.period else None], gain.resolution)
        return roots[shaped], np.where(np.abs(roots) < gain.rigid_blur, gain.rigid_blur, residuals)[shaped]
    return roots, residuals


def _seeds(loop: Loop, nodes: int, hints: Array, deepest: float) -> Array:
    """For a sampled loop: the roots of the continuous one where delay outweighs the modes, and else the poles."""
    gain, seeds = loop.gain, loop.gain.poles
    if not loop.feedback.dynamics and 2 * len(seeds) < len(loop.loop_delay) * gain.span / gain.period:
        continuous = replace(loop, period=None)
        if not continuous.neutral:
            found = _continuous_roots(continuous.gain, nodes, hints, deepest)[0]
            seeds = np.append(found, loop.cancelled)
    return np.append(seeds, far_from(folded(hints, gain.period), seeds, gain.span))


def _continuous_roots(gain: LoopGain, nodes: int, hints: Array, deepest: float) -> tuple[Array, Array]:
    span, real = gain.span, gain.opened(np.inf)
    if not gain.memory and span * (np.abs(gain.poles).max(initial=0) + np.abs(real.C @ real.B).sum()) < 1e-4:
        into_paths = np.tile(np.eye(len(real.C)), (len(gain.delays), 1))
        command = np.linalg.solve(np.eye(len(real.C)) - real.D @ into_paths, real.C)
        return polish(gain, np.linalg.eigvals(real.A + real.B @ (into_paths @ command)) + 0j, deepest)
    reach = 0.7 * (nodes - 2) / span
    seeds = np.linalg.eigvals(_collocated(gain, nodes, 20 * reach)) + 0j
    seeds = seeds[np.abs(seeds) < reach]
    beyond = np.concatenate([_resonant(gain, reach, seeds), far_from(hints, gain.poles, span)])
    beyond = beyond[np.abs(beyond) > 0.8 * reach]
    return polish(gain, np.concatenate([seeds, beyond]), deepest)


def _retarded(loop: Loop) -> LoopGain:
    if loop.neutral:
        raise InputError(loop.neutral)
    return loop.gain


def _resonant(gain: LoopGain, reach: float, seeds: Array) -> Array:
    """For each fast pole λ with residue r, the root of ``s − λ = r exp(−s τ)`` on Lambert's main branch."""
    poles, span, (paths, m) = gain.poles, gain.span, gain.delays.shape
    fast = (np.abs(poles) > 0.8 * reach) & (-poles.real < np.abs(poles.imag) + DEEPEST / span)
    border = np.flatnonzero(fast & (np.abs(poles) < 1.2 * reach))
    if len(border):  # the collocation may have found these already
        rivals = np.abs(poles[border, None] - poles) * span < 1
        fast[border] = (np.abs(poles[border, None] - seeds) * span < 1).sum(axis=1) < rivals.sum(axis=1)
    if not fast.any():
        return np.zeros(0, complex)
    own = np.einsum("kipi->kpi", gain.residues().reshape(-1, m, paths, m))
    own = np.concatenate([own, np.zeros((len(poles) - len(own), paths, m))])[fast]
    residue = (own * np.exp(-1j * poles[fast].imag[:, None, None] * gain.delays)).sum(axis=(1, 2))
    exponent = np.log(residue * span + 1e-300) - poles[fast].real * span
    return np.asarray(poles[fast] + scipy.special.wrightomega(exponent) / span)


def _collocated(gain: LoopGain, nodes: int, fastest: float) -> Array:
    """The matrix that advances the states and the command's history, held at Chebyshev nodes of its age."""
    real, m = gain.opened(fastest), gain.delays.shape[1]
    n, (derivative, to_series) = len(real.A), _chebyshev(nodes)

    def interpolation(ages: Array) -> Array:
        angle = np.arccos(np.clip(1 - 2 * ages / gain.span, -1, 1))
        return np.asarray(np.cos(angle[..., None] * np.arange(nodes + 1)) @ to_series)

    # Columns: the states, the present command, then the older ones.
    drive = np.einsum("npi,pij->nji", real.B.reshape(n, *gain.delays.shape), interpolation(gain.delays))
    M = np.zeros((n + m * nodes, n + m * (nodes + 1)))
    M[:n, :n], M[:n, n:] = real.A, drive.reshape(n, m * (nodes + 1))
    for i in range(m):
        M[n + i :: m, n + i :: m] = derivative[1:] * (2 / gain.span)
    present = np.hstack([real.C, np.zeros((m, m * nodes))])
    W = np.einsum("opi,pij->oji", real.D.reshape(m, *gain.delays.shape), interpolation(gain.delays))
    if isinstance(gain.memory, Integral):
        ages, weights, states = gain.memory.quadrature
        W += np.einsum("ik,iko,ikj->oji", weights, states @ gain.memory.C.T, interpolation(ages))
    if W.any():
        present[:, n:] = W[:, 1:].reshape(m, -1)
        present = np.linalg.solve(np.eye(m) - W[:, 0], present)
    return np.asarray(np.hstack([M[:, :n], M[:, n + m :]]) + M[:, n : n + m] @ present)


@cache
def _chebyshev(nodes: int) -> tuple[Array, Array]:
    """From values at ``cos(π j / nodes)`` to the derivative's values, and to Chebyshev coefficients."""
    chebyshev = np.polynomial.chebyshev
    basis = chebyshev.chebvander(np.cos(np.pi * np.arange(nodes + 1) / nodes), nodes)
    to_series = np.linalg.inv(basis)
    return basis[:, :-1] @ chebyshev.chebder(to_series), to_series


def _line_behind(roots: Array, listed: Array, span: float) -> float:
    """An abscissa a little left of the listed roots, and clear of the others."""
    if not len(listed):
        return -DEEPEST / span
    last = roots[listed[-1]]
    behind = roots.real[roots.real < last.real - 1e-4 * abs(last.real) - 1e-10 * abs(last)]
    return float(max((last.real + behind.max(initial=-np.inf)) / 2, last.real - 0.1 / span))
