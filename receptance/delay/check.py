"""The stability of a structure under given gains and delay: the library's front door to `delay`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from receptance.delay import count_unstable, judge, spectrum, stable_delays
from receptance.delay.whole import Instrumented
from receptance.errors import ShapeError
from receptance.feedback import Feedback
from receptance.linear import Array
from receptance.linear.sampling import checked_delays
from receptance.pacing import one_thread
from receptance.structure import Structure, force_directions
from receptance.structure.channels import IDEAL

LISTED = 6


@dataclass(frozen=True, eq=False)
class Stability:
    """What `check_stability` found. Roots are in rad/s: the upper half plane and the real axis.

    Attributes
    ----------
    stable, reason
        The verdict, and a sentence on it. None means undecided.
    roots, residuals
        The rightmost roots that the feedback shapes, rightmost first, and how far each may be off. All that grow
        are among them.
    kept
        The poles that the feedback leaves untouched. Those on the axis do not count against the loop.
    unstable_count
        The roots in the right half plane by the argument principle, or None if they cannot be counted.
    stable_delays
        Every interval of delay in s in which the loop is stable, or None if undecided.
    crossings
        Rows of (delay in s, frequency in rad/s) at which roots reach the axis.
    """

    stable: bool | None
    reason: str
    roots: Array
    residuals: Array
    kept: Array
    unstable_count: int | None
    stable_delays: list[tuple[float, float]] | None
    crossings: Array


@one_thread()
def check_stability(
    structure: Structure,
    B: ArrayLike,
    F: ArrayLike,
    G: ArrayLike,
    *,
    delay: ArrayLike = 0.0,
    period: float | None = None,
) -> Stability:
    """Judge ``M x'' + D x' + K x = B u(t − delay)`` with ``u = Fᵀ x' + Gᵀ x``, without Padé approximation.

    Parameters
    ----------
    structure : Structure
        It need not be the one that the gains were designed for. Of a large one, the modes that are too many to
        compute are bounded. Without a bound the verdict is undecided.
    B, F, G : (n, m) array_like
    delay : float or (m,) array_like
        The total delay in s. Unequal delays shift together in `stable_delays`, which gives the longest.
    period : float, optional
        The sample period in s. `delay` then includes half of it, and all is for the sampled loop.

    Raises
    ------
    InputError
        For mismatched shapes, and for gains that feed a massless DOF straight back to itself.
    """
    inputs, velocity, displacement = (force_directions(structure, *named) for named in [(B, "B"), (F, "F"), (G, "G")])
    if not inputs.shape == velocity.shape == displacement.shape:
        raise ShapeError(f"B, F and G must have one shape, not {inputs.shape}, {velocity.shape}, {displacement.shape}.")
    total, unit = checked_delays(delay, inputs.shape[1]), np.eye(inputs.shape[1])
    ideal = (IDEAL,) * len(unit)
    rig = Instrumented(structure, inputs, ideal, {0: displacement.T, 1: velocity.T})
    loop = rig.loop(Feedback(unit, unit, total), total, period)[0]
    verdict, margin = judge(loop), stable_delays(loop)
    found = spectrum(loop, max(LISTED, int((verdict.roots.real > 0).sum())))
    return Stability(
        verdict.stable,
        verdict.reason,
        found.roots,
        found.residuals,
        verdict.kept,
        None if loop.tail and verdict.stable is None else count_unstable(loop),
        None if margin.undecided else margin.intervals,
        np.reshape([crossing[:2] for crossing in margin.crossings], (-1, 2)),
    )
