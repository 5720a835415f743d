"""The modes of a structure, and how well each DOF moves and sees them."""

from numbers import Integral

import numpy as np

from receptance.eigen.solver import DEFAULT_COUNT
from receptance.eigen.spectrum import Modes
from receptance.errors import InputError
from receptance.linear import Array, Matrix
from receptance.linear.modal import REPEATED
from receptance.modes.coordinates import reach
from receptance.structure import Structure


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
    return structure.solver.modes(count)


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
