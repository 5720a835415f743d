"""Is the loop stable? Two independent routes must agree before the answer is yes or no."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from receptance.delay.gain import eigenvalues, opened_at_plant
from receptance.delay.left_out import unbounded
from receptance.delay.loop import Loop
from receptance.delay.nyquist import Contour, scan
from receptance.delay.roots import locate
from receptance.delay.sampled import folded
from receptance.linear import Array

LEAST_RESERVE = 1e-7
"""A sampled loop that is nearer to the edge rests on digits that its controller loses as it runs."""


@dataclass(frozen=True, eq=False)
class Verdict:
    """The stability of a loop. Roots are in rad/s, upper half plane and real, rightmost first.

    With a period, all is of the sampled loop. A root is then ``log(z) / period``, so that a mode above half the
    sample rate shows at its alias.

    Attributes
    ----------
    stable
        None means undecided.
    reason
        The verdict and its ground, in words for the user.
    rightmost
        The rightmost root, leaving out untouched poles on the axis. It is −inf if there is
        no other, and NaN for a neutral loop.
    roots
        The rightmost roots among those that the feedback shapes.
    kept
        The poles that the feedback leaves untouched.
    on_axis
        How many of `kept` are on the axis: one for an undamped mode, two for an undamped rigid-body mode.
    sampled_rightmost
        `rightmost` if the loop has a period, and else None.
    """

    stable: bool | None
    reason: str
    rightmost: complex
    roots: Array
    kept: Array
    on_axis: int
    sampled_rightmost: complex | None = None


@lru_cache(maxsize=2)
def judge(loop: Loop) -> Verdict:
    """Decide whether every root that counts against the feedback decays.

    The roots are searched for, and counted by the argument principle. If the two disagree, or a root that the
    feedback shapes is on the axis to rounding, the verdict is undecided.
    Untouched poles on the axis do not count; untouched unstable ones do.
    """
    kept = loop.untouched
    counting = kept[kept.real != 0]
    on_axis = len(kept) - len(counting)
    if loop.neutral:
        nowhere = complex(np.nan, np.nan)
        return Verdict(None, f"Undecided. {loop.neutral}", nowhere, kept[:0], kept, on_axis)

    gain = loop.gain
    check = scan(gain)
    for nodes in (10, 40, 120):
        roots, residuals = locate(loop, nodes, check.dips)
        errors = 10 * residuals + gain.rounding + 1e-13 * np.abs(roots)
        stable = _decays(roots, errors)
        found = int((roots.real > 0).sum())
        if stable is None or (found == check.count and (len(roots) or not len(gain.poles))):
            break
    rightmost = _rightmost(roots, counting)
    # A root that Newton's method has confirmed proves instability even where the count could not be made.
    agreed = stable is None or stable == (check.count == 0)
    reason = _reason(stable, rightmost, roots, errors)
    if not agreed:
        counted = "cannot be applied" if check.count is None else f"counts {check.count}"
        stable = None
        reason = f"Undecided: the root search finds {found} unstable roots, but the argument principle {counted}."
    elif stable and gain.period and (reserve := _reserve(loop)) < LEAST_RESERVE:
        stable, reason = None, f"Undecided: a change of {reserve:.0e} in the gain would tip the loop, as rounding may."
    elif stable is not None and (doubt := unbounded(loop, max(rightmost.real / 2, 0))):
        stable, reason = None, f"Undecided: {doubt}"
    elif stable is False and gain.period:
        reason += _aliased(loop, rightmost)
    if len(counting) and counting[0].real > 0:
        stable = False
        reason = f"Unstable: the feedback cannot see or move the unstable open-loop pole at {_text(counting[0])}."
    return Verdict(stable, reason, rightmost, roots[roots.imag >= 0], kept, on_axis, rightmost if gain.period else None)


def _reserve(loop: Loop) -> float:
    """How near the loop gain's eigenvalues come to 1 on the axis."""
    contour = Contour(loop.gain)
    with np.errstate(all="ignore"):
        mu = [
            eigenvalues(opened_at_plant(loop.gain.paths(contour(part)))) for part in loop.gain.batches(contour.grid())
        ]
    return float(np.nanmin(np.abs(1 - np.concatenate(mu))))


def _decays(roots: Array, errors: Array) -> bool | None:
    if (roots.real > errors).any():
        return False
    return None if (roots.real >= -errors).any() else True


def _rightmost(*groups: Array) -> complex:
    roots = np.concatenate([*groups, [-np.inf]])
    root = roots[roots.real.argmax()]
    return complex(root.real, abs(root.imag))


def _reason(stable: bool | None, rightmost: complex, roots: Array, errors: Array) -> str:
    if stable is None:
        root = roots[(roots.real + errors).argmax()]
        return f"Undecided: the root at {_text(root)} is on the imaginary axis to within rounding."
    if not stable:
        return f"Unstable: the root at {_text(rightmost)} grows."
    if np.isinf(rightmost.real):
        return "Stable: no root grows, but the feedback damps no mode."
    return f"Stable: the slowest decay is that of the root at {_text(rightmost)}."


def _aliased(loop: Loop, root: complex) -> str:
    """A sentence, if the root belongs to a mode above half the sample rate."""
    poles, period = loop.modal.simple, loop.gain.period
    pole = poles[np.abs(folded(poles, period) - root).argmin()] if len(poles) else 0j
    if abs(pole.imag) * period <= np.pi:
        return ""
    return f" The mode at {abs(pole) / (2 * np.pi):.4g} Hz lies above half the sample rate, and is aliased to there."


def _text(root: complex) -> str:
    if not root.imag:
        return f"{root.real:+.5g} rad/s"
    return f"{root.real:+.5g} ± {abs(root.imag):.5g}j rad/s ({abs(root.imag) / (2 * np.pi):.4g} Hz)"
