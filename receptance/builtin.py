"""The built-in structures, all undamped."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Integral

import numpy as np
import scipy
from numpy.typing import ArrayLike

from receptance.errors import InputError, ShapeError
from receptance.linear import Array, Matrix
from receptance.structure import Structure

MOST_PARTS = 10_000_000
MOST_ELEMENTS = 1000  # a beam's stiffness has condition elements⁴: beyond this, rounding swamps its first mode


def chain(masses: int = 10, mass: ArrayLike = 1.0, stiffness: ArrayLike = 1.0) -> Structure:
    """A row of masses joined by springs, fixed before DOF 0 and free at the far end.

    Parameters
    ----------
    masses : int
        The number of masses.
    mass, stiffness : float or array_like
        In kg and N/m: one number, or one value a mass. Spring i joins mass i to the one before it.
    """
    n = _count("masses", masses, MOST_PARTS)
    m, k = _positive("mass", mass, n), _positive("stiffness", stiffness, n)
    K = scipy.sparse.diags_array([-k[1:], k + np.append(k[1:], 0), -k[1:]], offsets=[-1, 0, 1], shape=(n, n))
    return Structure.from_matrices(scipy.sparse.diags_array(m), K)


def shear_building(storeys: int = 10, mass: ArrayLike = 2e5, stiffness: ArrayLike = 3.5e8) -> Structure:
    """Rigid floors on columns that sway. DOF 0 is the lowest floor.

    Parameters
    ----------
    storeys : int
        The number of floors above the ground.
    mass, stiffness : float or array_like
        Floor mass in kg and storey stiffness in N/m: one number, or one value a storey from the ground up.
    """
    return chain(_count("storeys", storeys, MOST_PARTS), mass, stiffness)


def cantilever_beam(
    elements: int = 10,
    length: float = 0.5,
    width: float = 0.03,
    thickness: float = 0.003,
    youngs_modulus: float = 69e9,
    density: float = 2700.0,
) -> Structure:
    """An Euler-Bernoulli beam, clamped at one end, that bends across its thickness.

    Node i = 1 … `elements` has the deflection ``"iZ"`` (DOF 2i − 2) and the slope ``"iRY"`` (DOF 2i − 1).

    Parameters
    ----------
    elements : int
        The number of equal cubic elements, with consistent mass.
    length, width, thickness, youngs_modulus, density : float
        In SI units. The defaults are an aluminium strip whose first mode is near 9.8 Hz.
    """
    count = _count("elements", elements, MOST_ELEMENTS)
    given = {"length": length, "width": width, "thickness": thickness}
    given |= {"youngs_modulus": youngs_modulus, "density": density}
    span, b, t, E, rho = (_positive(name, value, 1)[0] for name, value in given.items())
    M, K = (A[2:, 2:] for A in _bending(count, span, rho * b * t, E * b * t**3 / 12))
    labels = [f"{node}{direction}" for node in range(1, count + 1) for direction in ("Z", "RY")]
    return Structure.from_matrices(M, K, labels=labels)


def simple_span(
    elements: int = 10, length: float = 30.0, mass_per_length: float = 1200.0, bending_stiffness: float = 1.6e9
) -> Structure:
    """An Euler-Bernoulli beam on a pin at each end. The defaults are a footbridge whose first mode is near 2 Hz.

    Node i = 0 … `elements` has the slope ``"iRY"``, and between the supports the deflection ``"iZ"``.
    """
    count = _count("elements", elements, MOST_ELEMENTS)
    given = {"length": length, "mass_per_length": mass_per_length, "bending_stiffness": bending_stiffness}
    span, mass, stiffness = (_positive(name, value, 1)[0] for name, value in given.items())
    free = np.delete(np.arange(2 * count + 2), [0, 2 * count])
    M, K = (A[free][:, free] for A in _bending(count, span, mass, stiffness))
    return Structure.from_matrices(M, K, labels=[f"{dof // 2}{'RY' if dof % 2 else 'Z'}" for dof in free])


def _bending(count: int, length: float, mass_per_length: float, stiffness: float) -> list[Matrix]:
    """M and K of a free beam of `count` equal cubic elements, with a deflection and a slope at each node."""
    h = length / count
    units = np.outer([1, h, 1, h], [1, h, 1, h])
    k = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    m = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]])
    dofs = 2 * np.arange(count)[:, None] + np.arange(4)
    places = np.repeat(dofs, 4, axis=1).ravel(), np.tile(dofs, 4).ravel()
    elements = m * mass_per_length * h / 420, k * stiffness / h**3
    return [scipy.sparse.csc_array((np.tile((element * units).ravel(), count), places)) for element in elements]


MODELS: dict[str, Callable[..., Structure]] = {
    "chain": chain,
    "shear_building": shear_building,
    "cantilever_beam": cantilever_beam,
    "simple_span": simple_span,
}


def _count(name: str, value: object, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not 1 <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from 1 to {most:,}, not {value!r}")
    return int(value)


def _positive(name: str, value: ArrayLike, count: int) -> Array:
    try:
        values = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, not {value!r}") from None
    if values.shape not in ((), (count,)):
        wanted = "one number" if count == 1 else f"one number or a list of {count}"
        raise ShapeError(f"{name} must be {wanted}, but it has {values.size} values")
    if not np.all(good := np.isfinite(values) & (values > 0)):
        raise InputError(f"{name} must be positive and finite, not {values[~good].flat[0]:g}")
    return np.broadcast_to(values, count).copy()
