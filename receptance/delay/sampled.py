"""The roots of the loop as it runs: sampled, held, and with its plant discretised exactly."""

import numpy as np

from receptance.delay.gain import LoopGain, Taps, rates
from receptance.delay.loop import Loop
from receptance.delay.nyquist import scan
from receptance.delay.polish import polish
from receptance.delay.roots import far_from
from receptance.linear import Array, StateSpace, hold, split_delay
from receptance.linear.touched import ROUNDING, decompose

SHORT_HISTORY = 120
"""Up to this many stored commands, a dense eigensolution is the quickest way."""

LONG_HISTORY = 1500
"""Up to this many, it settles what Newton's method and the argument principle leave open."""


def sampled_roots(loop: Loop, period: float, seeds: Array) -> tuple[Array, Array] | None:
    """The rightmost ``log(z) / period`` and their errors, or None if the two routes to them disagree.

    `seeds` are the roots of the continuous loop. Modes that the feedback leaves untouched are left out.
    """
    system, lags, P = _opened(loop, period)
    rounding = loop._modal.rounding * period + ROUNDING
    history = lags.shape[1] * max(lags.max(), len(P) - 1)
    hidden = np.zeros(0, complex)
    if len(system.A) and (loop.feedback.observer or history > SHORT_HISTORY):
        modal = decompose(system.A, system.B, system.C, rounding)
        system = StateSpace(modal.real.A, modal.real.B, modal.C @ modal.real.C, system.D)
        # Sampling can hide a mode that the continuous loop touches.
        hidden = rates(modal.kept[np.abs(np.abs(1 + modal.kept) - 1) > 10 * modal.blur], period)
        if history > SHORT_HISTORY and len(system.A):
            gain = LoopGain(modal, lags * period, Taps(P, period) if P.any() else None, period)
            check = scan(gain)
            seeds = seeds.real + 1j * np.angle(np.exp(1j * seeds.imag * period)) / period
            roots, errors = polish(gain, np.concatenate([seeds, far_from(check.dips, seeds, gain.span)]))
            errors = 10 * errors + rounding / period
            growing, marginal = (roots.real > errors).any(), (np.abs(roots.real) <= errors).any()
            if growing == bool(check.count) and (check.count is not None or marginal):
                return np.append(roots, hidden), np.append(errors, np.zeros(len(hidden)))
    if not len(system.A) and not P.any():
        return hidden, np.zeros(len(hidden))
    if history > LONG_HISTORY:
        return None
    roots = np.append(rates(np.linalg.eigvals(_closed(system, lags, P)), period), hidden)
    return roots, np.full(len(roots), 10 * rounding / period)


def _opened(loop: Loop, period: float) -> tuple[StateSpace, Array, Array]:
    """``w[k+1] − w[k] = A w[k] + Σₚ Bₚ u[k − lags[p]]`` and ``u[k] = C w[k] + Σⱼ P[j] u[k−j]``."""
    law, plant, observed = loop.feedback.sampled(period), loop.plant, loop.feedback.observer is not None
    touched = (decompose(plant.A, plant.B, plant.C) if observed else loop._modal).real
    A, B, C = touched.A, touched.B, plant.C @ touched.C
    (n, m), order = B.shape, len(law.A)
    whole, fraction = split_delay(np.maximum(loop.delay - period / 2, 0), period)
    step, full = hold(A, B, period)
    late = full.copy()
    for part in set(fraction[fraction > 0]):
        late[:, fraction == part] = hold(A, B[:, fraction == part], (1 - part) * period)[1]
    if not observed:
        system = StateSpace(step - np.eye(n), np.hstack([late, full - late]), law.D @ C, np.zeros(()))
        return system, np.array([whole, whole + 1]), law.P

    acting, actuators = np.maximum(whole + (fraction > 0), 1), np.arange(m)
    P = np.pad(law.P, ((0, max(acting.max() + 1 - len(law.P), 0)), (0, 0), (0, 0)))
    P[acting, :, actuators] += (law.D @ plant.D).T
    used = law.E.any(axis=1)
    taps = np.argsort(~used, axis=0, kind="stable")[: used.sum(axis=0).max()]
    into_observer = np.hstack([law.B @ plant.D, *(law.E[tap, :, actuators].T for tap in taps)])
    A = np.block([[step, np.zeros((n, order))], [law.B @ C, law.A]]) - np.eye(n + order)
    B = np.block(
        [[late, full - late, np.zeros((n, into_observer.shape[1]))], [np.zeros((order, 2 * m)), into_observer]]
    )
    system = StateSpace(A, B, np.hstack([law.D @ C, law.C]), np.zeros(()))
    return system, np.vstack([whole, whole + 1, acting, taps]), P


def _closed(system: StateSpace, lags: Array, P: Array) -> Array:
    """The closed loop's step less the identity, on the states and then the stored commands, newest first."""
    n, m = len(system.A), lags.shape[1]
    size = n + m * max(lags.max(), len(P) - 1)
    command = np.zeros((m, size))
    command[:, :n], command[:, n : n + m * (len(P) - 1)] = system.C, P[1:].transpose(1, 0, 2).reshape(m, -1)
    commands = np.vstack([command, np.eye(size - n, size, n)])
    M = np.vstack([system.B @ commands[(m * lags + np.arange(m)).ravel()], commands[:-m] - commands[m:]])
    M[:n, :n] += system.A
    return M
