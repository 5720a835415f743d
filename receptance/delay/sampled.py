"""The roots of the loop as it runs: sampled, held, and with its plant discretised exactly."""

import numpy as np

from receptance.delay.gain import LoopGain, Taps, rates
from receptance.delay.loop import Loop
from receptance.delay.nyquist import scan
from receptance.delay.polish import DEEPEST, far_from, mirrored, polish
from receptance.delay.series_gain import RESOLUTION
from receptance.linear import Array, StateSpace
from receptance.linear.sampling import acting_age, held_inputs, split_delay, to_hardware_delay
from receptance.linear.system import block_diagonal
from receptance.linear.touched import ROUNDING, decompose

SHORT_HISTORY = 120
"""Up to this many stored commands, a dense eigensolution is the quickest way."""

LONG_HISTORY = 1500
"""Up to this many, it settles what Newton's method and the argument principle leave open."""
SMALL_LOOP, LARGE_LOOP = 300, 2500
"""The same two limits for a controller that has no continuous form, on all the states of the loop."""


def sampled_roots(loop: Loop, period: float, seeds: Array) -> tuple[Array, Array] | None:
    """The rightmost ``log(z) / period`` and their errors, or None if the two routes to them disagree.

    `seeds` are the roots of the continuous loop. Modes that the feedback leaves untouched are left out.
    """
    system, ages, P = _opened(loop, period)
    rounding = loop.modal.rounding * period + ROUNDING
    history = ages.shape[1] * max(ages.max(), len(P) - 1)
    hidden, idle = np.zeros(0, complex), np.zeros(0, complex)
    wanted = len(system.A) and (loop.feedback.observer or history > SHORT_HISTORY)
    modal = decompose(system.A, system.B, system.C, rounding) if wanted else None
    if modal and not modal.reproduces(system, np.expm1(1j * np.array([0.03, 1.0]) + 0.01)):
        # The untouched modes then stay in the system, and are taken out of its roots.
        idle = folded(mirrored(loop.untouched[loop.untouched.real == 0]), period)
    elif modal:
        system = StateSpace(modal.real.A, modal.real.B, modal.C @ modal.real.C, system.D)
        # Sampling can hide a mode that the continuous loop touches.
        hidden = rates(modal.kept[np.abs(np.abs(1 + modal.kept) - 1) > 10 * modal.blur], period)
        if history > SHORT_HISTORY and len(system.A):
            gain = LoopGain(modal, ages * period, Taps(P, period) if P.any() else None, period)
            check = scan(gain)
            seeds = folded(seeds, period)
            roots, errors = polish(gain, np.concatenate([seeds, far_from(check.dips, seeds, gain.span)]))
            errors = 10 * errors + rounding / period
            growing, marginal = (roots.real > errors).any(), (np.abs(roots.real) <= errors).any()
            if growing == bool(check.count) and (check.count is not None or marginal):
                return np.append(roots, hidden), np.append(errors, np.zeros(len(hidden)))
    if not len(system.A) and not P.any():
        return hidden, np.zeros(len(hidden))
    if history > LONG_HISTORY:
        return None
    roots = rates(np.linalg.eigvals(_closed(system, ages, P)), period)
    roots = np.append(roots[unclaimed(roots, idle, np.sqrt(rounding) / period)], hidden)
    return roots, np.full(len(roots), 10 * rounding / period)


def exact_roots(loop: Loop, hints: Array) -> tuple[Array, Array]:
    """The roots of a loop with a sampled `SeriesGain`, in both half planes and rightmost first, with their errors.

    A small loop is solved densely. In a larger one Newton's method starts from the poles and the `hints`, and the
    argument principle confirms that no root lies right of those found.
    """
    gain, period = loop.gain, loop.gain.period
    size = len(gain.poles) + gain.delays.shape[1] * round(gain.span / period)
    roots, confirmed = np.zeros(0, complex), False
    for _ in range(3 if size > SMALL_LOOP else 0):
        seeds = roots if len(roots) else gain.poles
        roots = folded(polish(gain, np.append(seeds, far_from(folded(hints, period), seeds, gain.span)))[0], period)
        right = roots[0].real if len(roots) else -1 / gain.span
        check = scan(gain, right + 0.01 * abs(right) + 10 * RESOLUTION / period)
        hints, confirmed = check.dips, check.count == 0 and len(roots) > 0
        if confirmed:
            break
    if not confirmed and size <= LARGE_LOOP:
        roots = rates(np.linalg.eigvals(_closed(*_opened(loop, period))), period)
        roots = roots[np.argsort(-roots.real, kind="stable")]
        slowest = (roots.real == roots.real.max()) & (roots.real * period > -DEEPEST)
        roots = roots[(roots.real * gain.span > -DEEPEST) | slowest]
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


def _opened(loop: Loop, period: float) -> tuple[StateSpace, Array, Array]:
    """``w[k+1] − w[k] = A w[k] + Σₚ Bₚ u[k − ages[p]]`` and ``u[k] = C w[k] + Σⱼ P[j] u[k−j]``."""
    feedback, plant = loop.feedback, loop.plant
    law = feedback.sampled(period)
    touched = (decompose(plant.A, plant.B, plant.C) if feedback.observer else loop.modal).real
    (n, m), order, C = touched.B.shape, len(law.A), plant.C @ touched.C
    whole, fraction = split_delay(to_hardware_delay(loop.loop_delay, period), period)
    step, pushed = held_inputs(touched.A, touched.B, period, fraction)
    if not (feedback.observer or feedback.dynamics):
        return StateSpace(step - np.eye(n), pushed, law.D @ C, np.zeros(())), np.array([whole, whole + 1]), law.P

    acting, actuators = acting_age(whole, fraction), np.arange(m)
    P = np.pad(law.P, ((0, max(acting.max() + 1 - len(law.P), 0)), (0, 0), (0, 0)))
    P[acting, :, actuators] += (law.D @ plant.D).T
    used = law.E.any(axis=1)
    taps = np.argsort(~used, axis=0, kind="stable")[: used.sum(axis=0).max()]
    into_law = np.hstack([law.B @ plant.D, *(law.E[tap, :, actuators].T for tap in taps)])
    A = np.block([[step, np.zeros((n, order))], [law.B @ C, law.A]]) - np.eye(n + order)
    B = block_diagonal([pushed, into_law])
    system = StateSpace(A, B, np.hstack([law.D @ C, law.C]), np.zeros(()))
    return system, np.vstack([whole, whole + 1, acting, taps]), P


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
