"""Newton's method on all roots at once, each deflated by the others so that no two end on the same root."""

import numpy as np

from receptance.delay.gain import LoopGain
from receptance.linear import Array

DEEPEST = 20.0
"""Beyond ``Re s = −DEEPEST / delay`` the delay magnifies rounding so much that roots are not sought."""


def polish(gain: LoopGain, seeds: Array, deepest: float = DEEPEST) -> tuple[Array, Array]:
    """The roots that `seeds` lead to, rightmost first, and the last Newton correction of each.

    This is Aberth's iteration on ``χ = det(I − L) ∏(x − pole)``, which has no poles. With the other roots
    divided out χ is nearly linear, so a secant gives its slope, even inside a cluster.
    """
    poles = gain.poles_in_x[gain.poles.real * gain.span > -deepest]
    seeds = seeds[seeds.real * gain.span > -deepest]
    if not len(seeds):
        return seeds, np.zeros(0)
    stride = 1 / gain.span if gain.span else np.inf
    apart = np.abs(seeds[:, None] - gain.poles).min(axis=1, initial=1e100) if len(gain.poles) else stride
    scale = np.abs(seeds) + np.minimum(apart, stride) + 1e3 * gain.rounding
    s = seeds + 1e-11 * scale * np.exp(2.4j * np.arange(1, len(seeds) + 1))
    probe = np.minimum(1e-6 * scale, 1e-3 * stride)
    error, stalls, active = np.full(len(s), np.inf), np.zeros(len(s)), np.arange(len(s))
    with np.errstate(all="ignore"):
        for _ in range(60):
            step, plain = np.hstack([_steps(gain, poles, s, part, probe[part]) for part in gain.batches(active)])
            lost = ~np.isfinite(step)  # exactly on a root or a pole, or out of range
            step[lost] = 0
            s[active] -= step / np.maximum(np.abs(step) / (2 * stride), 1)
            size = np.fmax(np.abs(step), np.abs(plain))  # two seeds that touch take small steps anywhere
            stalls[active] += (size > 0.8 * error[active]) & (size < 1e-4 * np.minimum(scale[active], stride))
            error[active] = np.where(lost, error[active], size)
            done = lost | (size <= 1e-13 * scale[active]) | (stalls[active] > 4)
            active = active[~done & (s[active].real * gain.span > -2 * deepest)]
            if not len(active):
                break
    found = np.flatnonzero((error < 1e-3 * np.minimum(scale, stride)) & (s.real * gain.span > -deepest))
    found = found[np.argsort(-s.real[found])]
    s, error = s[found], error[found]
    s.imag[np.abs(s.imag) <= 4 * error + 1e-12 * scale[found]] = 0
    return s, error


def _steps(gain: LoopGain, poles: Array, s: Array, which: Array, probe: Array) -> Array:
    """The corrections to ``s[which]`` with the other roots divided out, and without."""
    points = np.concatenate([s[which], s[which] + probe])
    x, n = gain.variable(points), len(which)
    f = gain.determinant(points)
    dx, others = (x[n:] - x[:n])[:, None], x[:n, None] - gain.variable(s)
    others[np.arange(n), which] = np.inf
    ahead = f[n:] * (1 + dx / (x[:n, None] - poles)).prod(axis=1)
    return np.asarray(probe * f[:n] / (np.array([ahead / (1 + dx / others).prod(axis=1), ahead]) - f[:n]))


def mirrored(upper: Array) -> Array:
    """With the conjugates added."""
    return np.concatenate([upper, upper[upper.imag > 0].conj()])


def far_from(hints: Array, known: Array, span: float) -> Array:
    """Up to 400 of the hints, with their conjugates, that no `known` point stands for already."""
    hints = hints[hints.imag >= 0]
    hints = hints[:: 1 + len(hints) // 400]
    return mirrored(hints[np.abs(hints[:, None] - known).min(axis=1, initial=np.inf) * span > 1])
