"""The modes of a structure, and how well each DOF moves and sees them."""

from numbers import Integral

import numpy as np
import scipy

from receptance.eigen.solver import DEFAULT_COUNT
from receptance.eigen.spectrum import Modes
from receptance.errors import InputError
from receptance.linear import Array, Matrix
from receptance.linear.modal import REPEATED
from receptance.structure import Structure
from receptance.structure.labels import comparable_dofs
from receptance.structure.places import Places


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


def authority(modes: Modes, index: int, places: Places, sensing: bool = False) -> Array:
    """How well an actuator at each place moves the oscillating mode `index`, or how well a sensor there sees it.

    It runs from 0 at a node to 1 at the best place, and covers all the shapes of a repeated mode. Rotations cannot be
    compared with translations, so they get 0 unless the mode only turns.
    """
    sizes = _sizes(modes, index, places.rows, sensing)
    slides = sizes * comparable_dofs(places.labels, len(places))
    sizes = slides if slides.max() > 1e-6 * sizes.max() else sizes
    return np.asarray(sizes / (sizes.max() or 1))


def standing(modes: Modes, index: int, places: Places, rows: Matrix, sensing: bool = False) -> float:
    """The `authority` of the best of the actuators or sensors in `rows`, up to 1.

    A row counts as spread over the places with weights whose sizes add up to one, and which may cancel.
    """
    best = int(authority(modes, index, places, sensing).argmax())
    reference, rows = places.picked([best]), scipy.sparse.csr_array(rows)
    on_places = np.ravel(abs(places.rows).sum(axis=0)) > 0  # the reaction on a proof mass is no spreading
    spread = abs(rows) @ on_places / abs(reference).sum()
    sizes = _sizes(modes, index, rows, sensing) / np.where(spread, spread, 1)
    return min(float(sizes.max() / (_sizes(modes, index, reference, sensing)[0] or 1e-300)), 1.0)


def _sizes(modes: Modes, index: int, rows: Matrix, sensing: bool) -> Array:
    """Of each row, on an orthonormal basis of the mode's shapes."""
    basis = np.linalg.qr((modes.shapes if sensing else modes.left)[:, _twins(modes, index)]).Q
    return np.asarray(np.linalg.norm(rows @ basis, axis=1))


def _twins(modes: Modes, index: int) -> Array:
    return np.asarray(np.abs(modes.poles - modes.poles[index]) <= REPEATED * abs(modes.poles[index]))
