"""The largest value over frequency of a closed loop's response."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from receptance.delay.gain import eigenvalues
from receptance.delay.loop import Loop
from receptance.delay.nyquist import Contour, jumps
from receptance.linear import Array

FAINT = 0.004
"""A loop gain below this changes a closed-loop response by less than is worth following."""
ZOOMED = 12
"""So many of the highest local maxima are refined."""


@lru_cache(maxsize=1)
def resolving(loop: Loop, abscissa: float = 0.0) -> tuple[Contour, Array]:
    """A contour, and frequencies on it that resolve every resonance of the open loop and of the closed one."""
    contour = Contour(loop.gain, abscissa)

    def measure(paths: Array) -> tuple[Array, Array]:
        mu = eigenvalues(paths.sum(axis=0))
        return mu, np.log(1 - mu).sum(axis=1)

    with np.errstate(all="ignore"):
        for quiet in (FAINT, 0.1, 0.5):  # a long delay may turn the phase too often to follow it that far
            if followed := contour.follow(measure, lambda _, values: jumps(2 * values[:, 0]), quiet):
                return contour, followed[0]
    return contour, contour.grid()


def peak(loop: Loop, size: Callable[[Array], Array], contour: Contour, omega: Array) -> tuple[Array, Array]:
    """`omega` with points added at the highest maxima of `size`, a function of s; and its values there."""

    def sample(frequencies: Array) -> Array:
        with np.errstate(all="ignore"):
            values = np.concatenate([size(contour(part)) for part in loop.gain.batches(frequencies)])
        return np.asarray(np.nan_to_num(values, nan=np.inf, posinf=np.inf))

    values = sample(omega)
    for _ in range(3):
        padded = np.pad(values, 1)
        tops = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]) & (values > 0.7 * values.max()))
        tops = tops[np.argsort(-values[tops])[:ZOOMED]]
        beside = omega[np.clip([tops - 1, tops + 1], 0, len(omega) - 1)]
        new = np.setdiff1d(omega[tops] + (beside - omega[tops]) * np.array([0.25, 0.5, 0.75])[:, None, None], omega)
        order = np.argsort(np.append(omega, new))
        omega, values = np.append(omega, new)[order], np.append(values, sample(new))[order]
    return omega, values
