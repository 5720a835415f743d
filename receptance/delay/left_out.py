"""Whether the modes that a large model's loop leaves out could change its verdict or its margin.

They add some Δ to the plant, and `Loop.tail` bounds each entry of that. If the spectral radius of
``|(I − K P)⁻¹ K| · |Δ|`` stays below 1 along a line, the whole structure has as many roots right of that line as the
loop that was analysed. This is the small-gain theorem.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from receptance.delay.crossings import Margin
from receptance.delay.gain import eigenvalues
from receptance.delay.loop import Loop
from receptance.delay.peaks import peak, resolving
from receptance.linear import Array

PROBES = 12
"""The bound is tried at so many delays between the loop's own and each edge of its window."""
SLIGHT = 0.05
"""A margin that the bound shortens by less than this share is still the margin."""


@lru_cache(maxsize=4)
def tail_gain(loop: Loop, abscissa: float = 0.0, any_delay: bool = False) -> float:
    """The most loop gain that the left-out modes can have, at the loop's delay or at any fraction of a sample."""
    if (tail := loop.tail) is None:
        return 0.0
    delay = None if any_delay else loop.hardware_delay

    def size(s: Array) -> Array:
        bound = np.minimum(tail.bound(s, delay, loop.period), 1e100)
        return np.asarray(np.abs(eigenvalues(np.abs(loop.commands(s)) @ bound)).max(axis=1))

    contour, omega = resolving(loop, abscissa)
    if not loop.period:  # the left-out modes lie beyond the loop's own frequencies
        omega = np.union1d(omega, tail.rates)
    return float(peak(loop, size, contour, omega)[1].max())


def unbounded(loop: Loop, abscissa: float) -> str:
    """Why the count of roots right of `abscissa` may not hold for the whole structure, if so."""
    if loop.tail is None or (gain := tail_gain(loop, abscissa)) < 1:
        return ""
    size = f"a loop gain of up to {gain:.2g}" if gain < 1e4 else "any loop gain"
    return (
        f"the modes above {loop.tail.cutoff_hz:.4g} Hz are too many to compute, and may have {size}. {loop.tail.mend}"
    )


def bounded_margin(loop: Loop, margin: Margin) -> Margin:
    """Of a `margin`, the part of the loop's own window in which the left-out modes are harmless."""
    return narrowed(loop, margin, lambda at: tail_gain(at, any_delay=True) < 1, "the modes that are left out")


def narrowed(loop: Loop, margin: Margin, harmless: Callable[[Loop], bool], what: str) -> Margin:
    """The loop's own window of stable delay, as far as `what` the `margin` does not know is `harmless`."""
    own = float(loop.loop_delay.max())
    if not (window := margin.window(own)) or not harmless(loop):
        return Margin([], [], margin.undecided or f"At other delays, {what} may be unstable.")

    def reach(edge: float) -> float:
        far = edge if edge < np.inf else own + PROBES * 2 * np.pi / np.abs(loop.gain.poles).max(initial=1)
        inside = own
        for outside in np.linspace(own, far, PROBES + 1)[1:]:
            if not harmless(loop.at(outside)):
                break
            inside = outside
        else:
            return edge
        for _ in range(7):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if harmless(loop.at(middle)) else (inside, middle)
        return float(inside)

    low, high = map(reach, window)
    if high - own < (1 - SLIGHT) * (window[1] - own):
        return Margin([(low, high)], [], f"Outside {low:.4g} to {high:.4g} s, {what} may be unstable.")
    edges = {window[0]: low, window[1]: high}
    crossings = [found._replace(delay=edges[found.delay]) for found in margin.crossings if found.delay in edges]
    return Margin([(low, high)], crossings, margin.undecided)
