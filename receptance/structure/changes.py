"""A structure with other poles, or with masses attached."""

from dataclasses import replace

import numpy as np
import scipy

from receptance.eigen.damping import ModalDamping
from receptance.eigen.factor import dense, is_symmetric
from receptance.eigen.spectrum import Modes
from receptance.errors import InputError
from receptance.linear import Array, Matrix
from receptance.structure.model import Structure

SYMMETRIC = 1e-9
"""A change that is symmetric to this share has only rounding left to make it otherwise."""


def with_poles(structure: Structure, modes: Modes, poles: Array) -> Structure:
    """The dense `structure` whose first oscillating `modes` have these `poles`. Every shape and other pole stays.

    D and K change by a feedback of those modes' own coordinates, which the other modes have no part in.
    """
    M, D, K, count = structure.M, structure.D, structure.K, len(poles)
    if modes.defective[:count].any():
        raise InputError("a defective mode has no frequency of its own to change.")
    old, new, X, Y = (
        np.hstack([part, part.conj()])
        for part in (modes.poles[:count], poles, modes.shapes[:, :count], modes.left[:, :count])
    )
    on_velocity = Y.T @ M
    on_displacement = old[:, None] * on_velocity + Y.T @ D
    unbalanced = (M @ X * (new + old) + D @ X) * (new - old)
    forces = -unbalanced @ np.linalg.inv(on_displacement @ X + on_velocity @ X * new)
    changed = replace(structure, D=_plus(D, forces @ on_velocity), K=_plus(K, forces @ on_displacement))
    changed.solver.stand_ins = np.append(poles, modes.poles[count:])[len(modes.numbered) :]
    return changed


def _plus(A: Array, change: Array) -> Array:
    change = change.real
    if is_symmetric(A) and np.abs(change - change.T).max() <= SYMMETRIC * np.abs(change).max():
        change = (change + change.T) / 2
    return np.asarray(A + change)


def with_masses(
    structure: Structure, masses: Array, dampers: Array, springs: Array, push: Array, pull: Array
) -> Structure:
    """`structure` with a further coordinate for each of the `masses`, which hang on `springs` and `dampers`.

    Those stretch by ``pull @ x`` and act along ``push``. Both have a row for each mass, on all the coordinates.
    """
    count, D = len(masses), structure.D
    push, pull = scipy.sparse.csr_array(push), scipy.sparse.csr_array(pull)

    def joined(A: Matrix, own: Array, links: Array) -> Matrix:
        whole = scipy.sparse.block_diag([A, np.diag(own)]) + push.T @ scipy.sparse.diags_array(links) @ pull
        return dense(whole) if isinstance(structure.M, np.ndarray) else scipy.sparse.csc_array(whole)

    none = np.zeros(count)
    if isinstance(D, ModalDamping):
        D = ModalDamping(joined(D.sparse, none, dampers), np.pad(D.U, ((0, count), (0, 0))), D.weights, None)
    else:
        D = joined(D, none, dampers)
    labels = structure.labels and (*structure.labels, *(f"proof mass {i + 1}" for i in range(count)))
    M, K = joined(structure.M, masses, none), joined(structure.K, none, springs)
    whole = Structure(M, D, K, labels, structure.rigid_body)
    whole.solver.classical, whole.solver.stand_ins = None, structure.solver.stand_ins
    return whole
