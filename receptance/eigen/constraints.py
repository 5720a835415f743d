"""Constraints as finite-element programs export them: penalties and Lagrange multipliers."""

import numpy as np

from receptance.eigen.factor import dense, null_space
from receptance.linear import Array, Matrix

PENALTY = 1e30  # a stiffness from here up is a constraint


def held_dofs(K: Matrix) -> Array:
    """Which DOFs a huge number on the diagonal holds at zero, as in an Abaqus export."""
    diagonal = K.diagonal()
    if diagonal.max() < PENALTY:
        return np.zeros(len(diagonal), dtype=bool)
    return np.asarray((diagonal >= PENALTY) & (abs(K).sum(axis=1) <= diagonal * (1 + 1e-15)))


def multipliers(M: Matrix, K: Matrix) -> Array:
    """The indices of the Lagrange multipliers: DOFs without mass whose rows of K only tie other DOFs."""
    found = np.flatnonzero((M.diagonal() == 0) & (K.diagonal() == 0))
    if not len(found):
        return found
    rows, columns = abs(K[found]), abs(K[:, found])
    ties = (rows.sum(axis=1) > 0) & (columns.sum(axis=0) > 0) & (rows[:, found].sum(axis=1) == 0)
    return np.asarray(found[ties & (abs(M[found]).sum(axis=1) == 0)])


def free_motions(M: Array, K: Array) -> Array | None:
    """A basis of the motions that the constraints allow, or None if there are no constraints."""
    free, tied = ~held_dofs(K), multipliers(M, K)
    free[tied] = False
    if free.all():
        return None
    basis = np.eye(len(K))[:, free]
    return basis @ null_space(K[tied] @ basis)[1] if len(tied) else basis


def with_multipliers(M: Matrix, D: Matrix, K: Matrix, poles: Array, X: Array) -> Array:
    """X with the constraint forces that make P(λ) x vanish, which a basis of free motions leaves open."""
    tied = multipliers(M, K)
    if not len(tied) or not X.size:
        return X
    G = K[:, tied]
    lag = (G * D[:, tied]).sum() / (G * G).sum()  # damping in proportion to K reaches the multipliers too
    rows = np.flatnonzero((abs(G).sum(axis=1) > 0) & ~held_dofs(K))
    residual = ((M @ X * poles + D @ X) * poles + K @ X)[rows]
    X = X.copy()
    X[tied] -= np.linalg.lstsq(dense(G[rows]), residual)[0] / np.where(lag * poles == -1, 1, 1 + lag * poles)
    return X
