"""A linear structure and its receptance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy
from numpy.typing import ArrayLike

from receptance.errors import InputError
from receptance.linear import Array, Matrix


@dataclass(frozen=True, eq=False)
class Structure:
    """``M x'' + D x' + K x = f``."""

    M: Matrix
    D: Matrix
    K: Matrix
    labels: tuple[str, ...] | None = None

    @property
    def size(self) -> int:
        return int(self.M.shape[0])

    @classmethod
    def from_matrices(
        cls,
        M: Matrix,
        K: Matrix,
        D: Matrix | None = None,
        *,
        damping_ratio: float | None = None,
        rayleigh: Sequence[float] | None = None,
        labels: Sequence[str] | None = None,
    ) -> "Structure":
        M, K = _dense(M), _dense(K)
        a, b = rayleigh or (0, 0)
        D = a * M + b * K if D is None else _dense(D)
        if damping_ratio:
            squares, shapes = scipy.linalg.eigh(K, M)
            D = (M @ shapes * 2 * damping_ratio * np.sqrt(np.abs(squares))) @ (M @ shapes).T
        return cls(M, D, K, None if labels is None else tuple(labels))

    def scaled(self, mass: float = 1, damping: float = 1, stiffness: float = 1) -> "Structure":
        return replace(self, M=mass * self.M, D=damping * self.D, K=stiffness * self.K)

    def receptance(self, s: ArrayLike, B: Matrix) -> Array:
        z = np.atleast_1d(np.asarray(s, dtype=complex))[:, None, None]
        try:
            return np.asarray(np.linalg.solve(z * z * self.M + z * self.D + self.K, _dense(B)[None]))
        except np.linalg.LinAlgError:
            raise InputError("a point is a pole of the structure") from None


def _dense(A: Matrix) -> Array:
    return np.array(A.toarray() if scipy.sparse.issparse(A) else A, dtype=float)
