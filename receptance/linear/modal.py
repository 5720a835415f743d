"""A first-order system split into independent modes, as far as rounding allows."""

from dataclasses import dataclass

import numpy as np
import scipy

from receptance.linear.system import Array

LEAST_OVERLAP = 1e-3
"""A mode whose unit left and right vectors overlap less than this loses too many digits on its own."""


@dataclass(frozen=True, eq=False)
class Decoupled:
    """``z' = A z`` as ``w' = blockdiag(diag(poles), core) w``, with ``w = left z`` and ``z = Re(right w)``.

    `poles` holds one of each conjugate pair. `core` is real, and holds what cannot be diagonalised safely:
    rigid-body modes and critically damped ones. It is usually empty.
    """

    poles: Array
    core: Array
    left: Array
    right: Array


def decouple(A: Array, least_overlap: float = LEAST_OVERLAP) -> Decoupled:
    """Diagonalise `A` where that is well conditioned."""
    A, (scale, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    poles, left, right = scipy.linalg.eig(A, left=True)
    bad = np.abs(np.sum(left.conj() * right, axis=0)) < least_overlap
    reach = 1e-4 * np.abs(poles) + 1e-12 * np.abs(poles).max(initial=0)
    bad = (np.abs(poles[:, None] - poles[bad]) <= reach[:, None]).any(axis=1)
    core, V = np.zeros((0, 0)), right
    if bad.any():
        T, U, size = scipy.linalg.schur(A, sort=lambda re, im: bad[np.abs(poles - complex(re, im)).argmin()])
        core, V, poles = T[:size, :size], U, poles[:0]
        if size < len(A):
            coupling = scipy.linalg.solve_sylvester(core, -T[size:, size:], -T[:size, size:])
            poles, right = scipy.linalg.eig(T[size:, size:])
            V = np.hstack([(U[:, :size] @ coupling + U[:, size:]) @ right, U[:, :size]])
    if len(A) and not np.linalg.cond(V) < least_overlap**-2:
        poles, core, V = poles[:0], A, np.eye(len(A))
    side = np.concatenate([np.sign(poles.imag), np.zeros(len(core))])
    left, right = np.linalg.inv(V) / scale + 0j, scale[:, None] * V * (1 + side) + 0j
    return Decoupled(poles[poles.imag >= 0], core, left[side >= 0], right[:, side >= 0])
