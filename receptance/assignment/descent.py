"""A quasi-Newton descent for costs with kinks and walls, such as a rightmost root or a delay margin.

BFGS with a weak Wolfe line search by bisection keeps making progress there, where a search that fits
polynomials stops at the first kink.
"""

from collections.abc import Iterable

import numpy as np

from receptance.linear import Array
from receptance.placement.sylvester import Cost


def descend(cost: Cost, x: Array, evaluations: int) -> tuple[float, Array]:
    """The least value found from `x` within so many evaluations, and its place. x and cost are of order 1."""
    (value, gradient), inverse = cost(x), np.eye(len(x))
    if not np.isfinite(value) or not gradient.any():
        return value, x
    inverse *= 0.2 / np.linalg.norm(gradient)
    while evaluations > 0:
        direction = -inverse @ gradient
        if not (slope := gradient @ direction) < -1e-13:
            break
        short, long, step, found = 0.0, np.inf, min(1.0, 2 / float(np.linalg.norm(direction))), None
        for _ in range(14):
            evaluations -= 1
            trial = cost(x + step * direction)
            if not trial[0] < value + 1e-4 * step * slope:
                long = step
            else:
                short, found = step, trial
                if trial[1] @ direction > 0.9 * slope:
                    break
            step = 3 * step if long == np.inf else (short + long) / 2 if short else step / 3
        if found is None:
            break
        move, change = short * direction, found[1] - gradient
        x, (value, gradient) = x + move, found
        if (curvature := move @ change) > 0:
            turn = np.eye(len(x)) - np.outer(move, change) / curvature
            inverse = turn @ inverse @ turn.T + np.outer(move, move) / curvature
    return value, x


def race(cost: Cost, starts: Iterable[Array], heat: int, final: int) -> list[tuple[float, Array]]:
    """A short descent from each start and a long one for the best two. The results come best first."""
    ranked = sorted((descend(cost, x, heat) for x in starts), key=lambda found: found[0])
    return sorted([*(descend(cost, x, final) for _, x in ranked[:2]), *ranked[2:]], key=lambda found: found[0])
