"""The modes of a structure, and the coordinates of those that a design moves."""

from dataclasses import replace
from numbers import Integral

import numpy as np

from receptance.eigen.constraints import multipliers, with_multipliers
from receptance.eigen.damping import sparse_part
from receptance.eigen.first_order import FirstOrder, from_general, from_normal_modes
from receptance.eigen.pencil import check_residuals
from receptance.eigen.spectrum import REPEATED, Modes, classical_spectrum, general_spectrum, with_true_decay
from receptance.eigen.subspace import lowest_modes
from receptance.errors import InputError
from receptance.linear import Array, Matrix
from receptance.modes.coordinates import Coordinates, moved_coordinates, reach
from receptance.structure import Structure

__all__ = ["Coordinates", "Modes", "authority", "find_modes", "moved_coordinates", "share"]

DEFAULT_COUNT = 10
MOST_ENTRIES = 50_000_000  # of one array of shapes
MOST_DENSE = 3000  # DOFs of a sparse model that is solved densely when many of its modes are wanted
MOST_OVERDAMPED = 200  # modes that the search for oscillating ones passes over


def find_modes(structure: Structure, count: int | None = None) -> Modes:
    """The poles and mode shapes of a structure. The result is cached on it.

    Parameters
    ----------
    structure : Structure
    count : int, optional
        Above 600 DOFs: the least number of oscillating modes, 10 by default. A repeated mode comes whole,
        and fewer come only if the others are overdamped. A smaller model always gives all its modes.

    Raises
    ------
    InputError
        If the matrices are too ill conditioned for their modes to be trusted.
    """
    count = DEFAULT_COUNT if count is None else count
    if not isinstance(count, Integral) or count < 1:
        raise InputError(f"the number of modes must be a whole number from 1 up, not {count!r}")
    modes, asked = structure._cache.get("modes", (None, 0))
    if modes is None or not (modes.complete or count <= max(asked, len(modes.poles))):
        modes = _all_modes(structure) if isinstance(structure.M, np.ndarray) else _low_modes(structure, count)
        structure._cache["modes"] = modes, count
    return modes


def authority(modes: Modes, index: int) -> tuple[Array, Array]:
    """How well an actuator at each DOF moves the oscillating mode `index`, and how well a sensor sees it.

    Both run from 0 at a node to 1 at the best DOF. For a repeated mode they cover all its shapes.
    Translations and rotations are compared as they stand, in their own units.
    """
    if not 0 <= index < len(modes.poles):
        raise InputError(f"there is no mode with index {index}: {len(modes.poles)} oscillating modes are known")
    return reach(modes.left[:, _twins(modes, index)]), reach(modes.shapes[:, _twins(modes, index)])


def share(modes: Modes, index: int, rows: Matrix, sensing: bool = False) -> float:
    """The `authority` of the best of the actuators or sensors in `rows`, whose weights may cancel.

    A row counts as spread over the DOFs with weights whose sizes add up to one.
    """
    basis = np.linalg.qr((modes.shapes if sensing else modes.left)[:, _twins(modes, index)]).Q
    weights = np.asarray(abs(rows).sum(axis=1)).ravel()
    strength = np.linalg.norm(rows @ basis, axis=1) / np.where(weights, weights, 1)
    return float(strength.max() / np.linalg.norm(basis, axis=1).max())


def _twins(modes: Modes, index: int) -> Array:
    return np.asarray(np.abs(modes.poles - modes.poles[index]) <= REPEATED * abs(modes.poles[index]))


def first_order(structure: Structure) -> FirstOrder:
    """The first-order form of a dense structure with any damping."""
    if "first order" not in structure._cache:
        normal = structure._normal_modes(0)
        form = from_normal_modes(structure, normal) if normal else from_general(structure, structure.rigid_body)
        structure._cache["first order"] = form
    return structure._cache["first order"]  # type: ignore[no-any-return]


def _all_modes(structure: Structure) -> Modes:
    normal = structure._normal_modes(0)
    if normal and structure._classical:
        return _checked(structure, classical_spectrum(normal, structure._classical), classical=True)
    return _checked(structure, general_spectrum(first_order(structure)), classical=False)


def _low_modes(structure: Structure, count: int) -> Modes:
    n, damping = structure.size, structure._classical
    if n <= MOST_DENSE and count > n // (4 if damping else 20):
        M, D, K = (A @ np.eye(n) for A in (structure.M, structure.D, structure.K))
        whole = Structure(M, D, K, structure.labels, structure.rigid_body)
        whole._cache["damping"] = damping
        return _all_modes(whole)
    most = min(n // 4, MOST_ENTRIES // n) // (1 if damping else 5)
    if count > max(most, DEFAULT_COUNT):
        raise InputError(f"{count} modes of a model with {n:,} DOFs are too many. Ask for at most {most}")
    # Damping in proportion to mass overdamps the lowest modes, so the search may have to widen.
    width, most, found = (
        count if damping else count + 4,
        min(most, count + MOST_OVERDAMPED // (1 if damping else 5)),
        -1,
    )
    while True:
        normal = structure._normal_modes(width)
        if normal and damping:
            modes = classical_spectrum(normal, damping)
            top = normal.squares.max()
            hopeless = damping.of(top) - damping.mass >= 2 * top**0.5
        else:
            modes = lowest_modes(structure, count, width, normal, structure.rigid_body)
            hopeless, found = len(modes.all_poles) == found, len(modes.all_poles)
        if len(modes.poles) >= count or hopeless or width >= most or (normal and normal.complete):
            return _checked(structure, modes, bool(normal and damping))
        width = min(2 * width + 4, most)


def _checked(structure: Structure, modes: Modes, classical: bool) -> Modes:
    """The modes with their constraint forces, once their residuals have proved small."""
    M, D, K = structure.M, sparse_part(structure.D), structure.K
    if not classical and len(multipliers(M, K)):
        modes = replace(
            modes,
            shapes=with_multipliers(M, D, K, modes.poles, modes.shapes),
            left=with_multipliers(M.T, D.T, K.T, modes.poles, modes.left),
            real_shapes=with_multipliers(M, D, K, modes.real_poles, modes.real_shapes),
            real_left=with_multipliers(M.T, D.T, K.T, modes.real_poles, modes.real_left),
        )
    poles = np.append(modes.poles, modes.real_poles)
    check_residuals(structure, poles, np.hstack([modes.shapes, modes.real_shapes]))
    if classical:
        return modes
    check_residuals(structure, poles, np.hstack([modes.left, modes.real_left]), transposed=True)
    return with_true_decay(structure, modes)
