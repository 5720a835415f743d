"""How far the poles that a gain achieves are from those that were asked for."""

import numpy as np
import scipy
from numpy.typing import ArrayLike

from receptance.errors import DesignError, MultiplicityError
from receptance.linear import Array

TOLERANCE = 1e-5
"""The relative pole error above which a gain is refused, unless the caller says otherwise."""

SPLIT = 1e-8
"""Rounding by δ splits a Jordan block of size k by the k-th root of δ, but changes its polynomial only by δ.

Up to this change, relative to the pole, the copies count as one pole at their mean.
"""


def show(pole: complex, digits: int = 6) -> str:
    """A pole for a message."""
    return f"{pole if pole.imag else pole.real:.{digits}g}"


def typical(poles: Array, default: float = 1.0) -> float:
    """The geometric mean size of the poles that are neither zero nor infinite."""
    sizes = np.abs(poles[np.isfinite(poles)])
    sizes = sizes[sizes > 1e-12 * sizes.max(initial=0)]
    return float(np.exp(np.log(sizes).mean())) if sizes.size else default or 1.0


def deviation(achieved: Array, targets: Array, unit: float) -> Array:
    """Complex relative errors. A target near 0 counts as `unit` / 100, and infinity is met in 1/λ."""
    infinite, far = np.isinf(targets), np.where(np.isfinite(achieved), achieved, 1e30 * unit)
    finite = np.where(infinite, 0, targets)
    reciprocal = np.abs(finite).max(initial=unit) / np.where(far == 0, 1e-30 * unit, far)
    return np.asarray(np.where(infinite, reciprocal, (far - finite) / np.maximum(np.abs(finite), unit / 100)))


def match(achieved: Array, targets: Array, unit: float) -> Array:
    """For each target, its own one of the `achieved` poles."""
    errors = np.abs(deviation(achieved[None, :], targets[:, None], unit))
    return np.asarray(achieved[scipy.optimize.linear_sum_assignment(np.log1p(errors))[1]])


def misses(achieved: Array, targets: Array, unit: float, defective: ArrayLike = ()) -> Array:
    """The size of each error. A Jordan block at a `defective` target, split by rounding, counts as its mean."""
    errors = deviation(achieved, targets, unit)
    sizes = np.abs(errors)
    for target in np.unique(defective):
        same = targets == target
        copies = errors[same] if target else achieved[same] / unit  # zero has no size of its own
        if same.sum() > 1 and np.abs(np.poly(copies - copies.mean())[1:]).max() < SPLIT:
            sizes[same] = abs(errors[same].mean())
    return np.asarray(sizes)


def confirm(achieved: Array, targets: Array, unit: float, tolerance: float, defective: ArrayLike = ()) -> float:
    """The largest relative error of matched poles. Raises if the gain misses them."""
    errors = misses(achieved, targets, unit, defective)
    if not errors.max() <= tolerance:
        j = errors.argmax()
        raise failure(
            f"the best gain found puts the pole {show(targets[j])} at {show(achieved[j])}, a relative error "
            f"of {errors[j]:.1e} against a tolerance of {tolerance:g}",
            targets,
        )
    return float(np.abs(deviation(achieved, targets, unit)).max())


def failure(what: str, targets: Array) -> DesignError:
    """The error for a request too sensitive to meet, blamed on repeated poles if it has any."""
    values, counts = np.unique(targets, return_counts=True)
    if counts.max() > 1:
        return MultiplicityError(
            f"{what}. Repeated poles, such as {show(values[counts.argmax()])}, are very sensitive where the inputs "
            "cannot give them eigenvectors of their own. Spread them apart, or add an actuator."
        )
    return DesignError(
        f"{what}. The poles are too sensitive: move fewer, move them less far, spread them apart, or add an actuator."
    )
