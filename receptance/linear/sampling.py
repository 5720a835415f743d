"""From continuous time to samples.

A `delay` is the hardware's: from a sample to the start of its command. Holding that command for a period adds half
of the period on average, and the sum is the `loop_delay`.
"""

import numpy as np
import scipy
from numpy.typing import ArrayLike

from receptance.errors import InputError, ShapeError
from receptance.linear.system import Array, StateSpace, balanced, exponential


def to_loop_delay(delay: Array, period: float | None) -> Array:
    """The hardware's `delay` with the hold's half sample."""
    return np.asarray(delay + (period or 0) / 2)


def to_hardware_delay(loop_delay: Array, period: float | None) -> Array:
    """What is left of `loop_delay` without the hold's half sample."""
    return np.asarray(np.maximum(loop_delay - (period or 0) / 2, 0))


def checked_delays(delay: ArrayLike, count: int) -> Array:
    """A delay for each of `count` actuators, from one number or from as many."""
    values = np.asarray(delay, dtype=float)
    if values.ndim > 1 or values.size not in (1, count):
        raise ShapeError(f"delay must be one number, or {count}: one for each actuator. Its shape is {values.shape}.")
    if not ((values >= 0) & (values < np.inf)).all():
        raise InputError(f"a delay must be finite and not negative, but it is {values}.")
    return np.full(count, values)


def hold(A: Array, B: Array, duration: float) -> tuple[Array, Array]:
    """``exp(A t)`` and ``∫₀ᵗ exp(A θ) B dθ``: the exact step under an input held for `duration` t."""
    if np.abs(A).max(initial=0) * duration < 100:
        return _hold(A, B, duration)
    # Scaling and squaring for the fastest block would cost the slow ones their digits.
    count, blocks = scipy.sparse.csgraph.connected_components(A != 0, directed=False)
    step, pushed = np.zeros(A.shape), np.zeros(B.shape)
    for at in (np.flatnonzero(blocks == block) for block in range(count)):
        scaled, scale = balanced(A[np.ix_(at, at)])
        E, F = _hold(scaled, B[at] / scale[:, None], duration)
        step[np.ix_(at, at)], pushed[at] = scale[:, None] * E / scale, scale[:, None] * F
    return step, pushed


def _hold(A: Array, B: Array, duration: float) -> tuple[Array, Array]:
    n, scale = len(A), np.abs(B).max(initial=0) * duration or 1.0
    block = np.zeros((n + B.shape[1],) * 2)
    block[:n] = np.hstack([A, B / scale]) * duration
    step = exponential(block)[:n]
    return step[:, :n], step[:, n:] * scale


def held_inputs(A: Array, B: Array, period: float, fraction: Array) -> tuple[Array, Array]:
    """As `hold` for one period, when input i switches at ``fraction[i]`` of it: B for the new values, then the old."""
    step, full = hold(A, B, period)
    late = full.copy()
    for part in set(fraction[fraction > 0]):
        late[:, fraction == part] = hold(A, B[:, fraction == part], (1 - part) * period)[1]
    return step, np.hstack([late, full - late])


def split_delay(delay: Array, period: float) -> tuple[Array, Array]:
    """Each delay as whole periods and a fraction in [0, 1). Rounding dust counts as no fraction."""
    periods = np.round(np.asarray(delay) / period, 9)
    whole = np.floor(periods)
    return whole.astype(int), np.where(periods == whole, 0.0, delay / period - whole)


def acting_age(whole: Array, fraction: Array) -> Array:
    """How many samples old the command is that acts when a sample is taken. It is never that sample's own."""
    return np.asarray(np.maximum(whole + (fraction > 0), 1))


def bilinear(system: StateSpace, period: float) -> StateSpace:
    """The sampled system for ``s = (2 / period) (z − 1) / (z + 1)``: Tustin's rule, which adds no delay."""
    if not len(system.A):
        return system
    A, scale = balanced(system.A)
    unit, half = np.eye(len(A)), A * period / 2
    if np.abs(1 - np.linalg.eigvals(half)).min() < 1e-9:
        raise InputError(f"Tustin's rule cannot sample a pole at {2 / period:+.6g} rad/s. Choose another sample rate.")
    back = np.linalg.inv(unit - half) * scale[:, None] / scale
    B = back @ system.B * period
    return StateSpace(2 * back - unit, B, system.C @ back, system.D + system.C @ B / 2)
