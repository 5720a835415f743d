"""The roots of the loop as it runs: sampled, held, and with its plant discretised exactly."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from receptance.delay.gain import rates
from receptance.delay.loop import Loop
from receptance.delay.nyquist import scan
from receptance.delay.polish import DEEPEST, far_from, polish
from receptance.delay.series_gain import RESOLUTION, SeriesGain
from receptance.linear import Array, StateSpace
from receptance.linear.sampling import acting_age, held_inputs, split_delay
from receptance.linear.system import block_diagonal

SMALL_LOOP = 100
"""Up to this many states, stored commands included, a dense eigensolution is the quickest way."""
LARGE_LOOP = 2700
"""Up to this many, it settles what Newton's method and the argument principle leave open."""
CLAIM = 1e3
"""A root within so many resolutions of a cancelled pole is that pole."""


def sampled_roots(loop: Loop, seeds: Callable[[], Array], deepest: float = DEEPEST) -> tuple[Array, Array]:
    """The ``log(z) / period`` that the feedback shapes, in both half planes and rightmost first, with their errors.

    A small loop is solved densely. In a larger one Newton's method starts from the `seeds`, and the argument
    principle confirms that no root lies right of those found.
    """
    gain, period = loop.gain, loop.gain.period
    assert isinstance(gain, SeriesGain)
    size = len(gain.poles) + gain.delays.shape[1] * round(gain.span / period)
    cancelled = folded(loop.cancelled, period)

    def shaped(roots: Array) -> Array:
        roots = roots[unclaimed(roots, cancelled[cancelled == 0], gain.noisy or gain.resolution)]
        return np.asarray(roots[unclaimed(roots, cancelled[cancelled != 0], CLAIM * gain.resolution)])

    roots, confirmed = folded(seeds(), period) if size > SMALL_LOOP else cancelled[:0], False
    for _ in range(3 if size > SMALL_LOOP else 0):
        every = folded(polish(gain, roots, deepest)[0], period)
        roots = shaped(every)
        right = roots[0].real if len(roots) else -1 / gain.span
        line = right + 1e-4 * abs(right) + 10 * RESOLUTION / period
        check = scan(gain, line)
        if confirmed := check.count == (cancelled.real > line).sum() and len(roots) > 0:
            break
        roots = np.append(every, far_from(check.dips, every, gain.span))
    if not confirmed and size <= LARGE_LOOP:
        roots = shaped(_dense_roots(loop))
        slowest = (roots.real == roots.real.max(initial=-np.inf)) & (roots.real * period > -DEEPEST)
        roots = roots[(roots.real * gain.span > -deepest) | slowest]
    elif not confirmed:
        roots = shaped(folded(polish(gain, roots, deepest)[0], period))
    return roots, np.full(len(roots), RESOLUTION / 10 / period)


def folded(s: Array, period: float) -> Array:
    """The same z, as rates with frequencies up to half the sample rate."""
    return np.asarray(s.real + 1j * np.angle(np.exp(1j * s.imag * period)) / period)


def unclaimed(roots: Array, poles: Array, reach: float) -> Array:
    """Which roots are left when each of the `poles` takes the nearest away, if that is within `reach`."""
    left = np.ones(len(roots), bool)
    for pole in poles:
        if (distance := np.where(left, np.abs(roots - pole), np.inf)).min(initial=np.inf) < reach:
            left[distance.argmin()] = False
    return left


@lru_cache(maxsize=1)
def _dense_roots(loop: Loop) -> Array:
    """All of them, rightmost first."""
    assert loop.period
    roots = rates(np.linalg.eigvals(_closed(*_opened(loop, loop.period))), loop.period)
    return np.asarray(roots[np.argsort(-roots.real, kind="stable")])


def _opened(loop: Loop, period: float) -> tuple[StateSpace, Array, Array]:
    """``w[k+1] − w[k] = A w[k] + Σₚ Bₚ u[k − ages[p]]`` and ``u[k] = C w[k] + Σⱼ P[j] u[k−j]``."""
    law, touched, (modal, direct) = loop.law, loop.modal.real, loop.read
    assert not isinstance(law, StateSpace)
    (n, m), order, C = touched.B.shape, len(law.A), modal.C @ touched.C
    whole, fraction = split_delay(loop.hardware_delay, period)
    step, pushed = held_inputs(touched.A, touched.B, period, fraction)
    acting, (recalling, recalled) = acting_age(whole, fraction), law.recalling
    P = np.pad(law.P, ((0, max(acting.max() + 1 - len(law.P), 0)), (0, 0), (0, 0)))
    P[acting, :, np.arange(m)] += (law.D @ direct).T
    A = np.block([[step, np.zeros((n, order))], [law.B @ C, law.A]]) - np.eye(n + order)
    B = block_diagonal([pushed, np.hstack([law.B @ direct, recalling.B[:, len(C) :]])])
    system = StateSpace(A, B, np.hstack([law.D @ C, law.C]), np.zeros(()))
    return system, np.vstack([whole, whole + 1, acting, recalled]), P


def _closed(system: StateSpace, ages: Array, P: Array) -> Array:
    """The closed loop's step less the identity, on the states and then the stored commands, newest first."""
    n, m = len(system.A), ages.shape[1]
    size = n + m * max(ages.max(), len(P) - 1)
    command = np.zeros((m, size))
    command[:, :n], command[:, n : n + m * (len(P) - 1)] = system.C, P[1:].transpose(1, 0, 2).reshape(m, -1)
    commands = np.vstack([command, np.eye(size - n, size, n)])
    M = np.vstack([system.B @ commands[(m * ages + np.arange(m)).ravel()], commands[:-m] - commands[m:]])
    M[:n, :n] += system.A
    return M
