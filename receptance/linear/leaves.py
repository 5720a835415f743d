"""The damped modes that a large system already has as blocks of its own. They need no dense eigensolution."""

from dataclasses import dataclass

import numpy as np
import scipy

from receptance.linear.system import Array

DAMPED = 1e-7
"""A mode with less damping is left to the careful decomposition, which decides whether it is touched."""
APART = 1e-2
"""So is one whose poles are closer than this share to each other, or to a pole that drives them."""
MOST_DRIVING = 50
"""States, such as the actuators'. With more, the system is not taken to be in modal form."""


@dataclass(frozen=True, eq=False)
class Leaves:
    """``z = shapes · w + embedding · z[rest]``, where ``w' = diag(poles) w + inputs · u`` and the `rest` is on its own.

    A leaf is a 2 × 2 block of A that drives no other state.
    """

    poles: Array
    inputs: Array
    shapes: Array
    rest: Array
    embedding: Array

    @classmethod
    def of(cls, A: Array, B: Array) -> "Leaves":
        coupled = scipy.sparse.coo_array(A != 0)
        _, block = scipy.sparse.csgraph.connected_components(coupled, connection="strong")
        drives = np.isin(block, block[coupled.col[block[coupled.row] != block[coupled.col]]])
        members = np.flatnonzero((np.bincount(block)[block] == 2) & ~drives)
        members = members[: 0 if drives.sum() > MOST_DRIVING else None]
        pairs = members[np.argsort(block[members], kind="stable")].reshape(-1, 2)
        poles, V = (part + 0j for part in np.linalg.eig(A[pairs[:, :, None], pairs[:, None]]))
        driving = A[np.ix_(drives, drives)]
        gaps = np.minimum(
            np.abs(poles - poles[:, ::-1]),
            np.abs(poles[:, :, None] - np.linalg.eigvals(driving)).min(axis=2, initial=np.inf),
        )
        safe = ((-poles.real > DAMPED * np.abs(poles)) & (gaps > APART * np.abs(poles))).all(axis=1)
        pairs, poles, V = pairs[safe], poles[safe].ravel(), V[safe]

        # Part of each mode follows the states that drive it: x (A_driving − pole) = its row of A.
        rows, inputs = (np.linalg.solve(V, M[pairs]).reshape(len(poles), M.shape[1]) for M in (A[:, drives], B))
        pencils = driving.T - poles[:, None, None] * np.eye(len(driving))
        following = np.linalg.solve(pencils, rows[:, :, None])[:, :, 0]
        shapes = np.zeros((len(A), len(poles)), complex)
        shapes[pairs[:, :, None], np.arange(len(poles)).reshape(-1, 1, 2)] = V
        rest = np.setdiff1d(np.arange(len(A)), pairs)
        embedding = np.eye(len(A))[:, rest]
        embedding[:, drives[rest]] += (shapes @ following).real
        return cls(poles, inputs - following @ B[drives], shapes, rest, embedding)
