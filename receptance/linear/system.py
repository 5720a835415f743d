"""Array types, the first-order linear system, and the ways to join such systems."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import scipy

Array: TypeAlias = np.ndarray
Matrix: TypeAlias = Any
"""A two-dimensional NumPy array or SciPy sparse array."""


@dataclass(frozen=True, eq=False)
class StateSpace:
    """``z' = A z + B u``, ``y = C z + D u``, with real dense matrices."""

    A: Array
    B: Array
    C: Array
    D: Array

    @classmethod
    def static(cls, gain: Array) -> StateSpace:
        """``y = gain u``, with no states."""
        return cls(np.zeros((0, 0)), np.zeros((0, gain.shape[1])), np.zeros((len(gain), 0)), gain)

    @classmethod
    def lowpass(cls, rate: float) -> StateSpace:
        """``rate / (s + rate)``, whose state is its output."""
        return cls(np.array([[-rate]]), np.array([[rate]]), np.ones((1, 1)), np.zeros((1, 1)))

    @property
    def matrices(self) -> dict[str, Any]:
        """A, B, C and D by name."""
        return {name: getattr(self, name) for name in "ABCD"}

    def slowed(self, factor: float) -> StateSpace:
        """The same system with every time multiplied by `factor`, as when it is counted in samples."""
        return StateSpace(self.A / factor, self.B / factor, self.C, self.D)

    def transfer(self, s: Array) -> Array:
        """``C (sI − A)⁻¹ B + D`` at each point of `s`, as (point, output, input)."""
        A, n = self.A, len(self.A)
        sparse = np.count_nonzero(A) < 0.1 * A.size
        if n**3 * len(s) < 5e7 or (len(s) < 20 and not sparse):
            return np.asarray(self.C @ np.linalg.solve(s[:, None, None] * np.eye(n) - A, self.B[None]) + self.D)
        if sparse:  # a modal form, whose stiff blocks must stay apart
            unit, A = scipy.sparse.eye_array(n, format="csc", dtype=complex), scipy.sparse.csc_array(A)
            states = (scipy.sparse.linalg.splu(point * unit - A).solve(self.B + 0j) for point in s)
            return np.asarray(np.array([self.C @ z for z in states]) + self.D)
        return self.swept(s)

    def swept(self, s: Array) -> Array:
        """As `transfer`, by back substitution in a Schur form that is computed once. For many points or calls."""
        T, B, C = self._triangular
        if turned := len(C) < B.shape[1]:  # the transposed system has fewer right-hand sides
            T, B, C = np.ascontiguousarray(T.T[::-1, ::-1]), C.T[::-1], B.T[:, ::-1]
        X, gaps = np.repeat(B, len(s), axis=1), np.tile(s - np.diag(T)[:, None], B.shape[1])
        for i in reversed(range(len(T))):
            X[i] = (X[i] + T[i, i + 1 :].dot(X[i + 1 :])) / gaps[i]
        G = (C @ X).reshape(len(C), B.shape[1], len(s))
        return np.asarray((G.transpose(2, 1, 0) if turned else G.transpose(2, 0, 1)) + self.D)

    @property
    def poles(self) -> Array:
        """The eigenvalues of A, exactly where `swept` is infinite."""
        return np.diag(self._triangular[0])

    @cached_property
    def _triangular(self) -> tuple[Array, Array, Array]:
        A, scale = balanced(self.A)
        T, U = scipy.linalg.rsf2csf(*scipy.linalg.schur(A)) if len(A) else (A + 0j, A + 0j)
        return T, U.conj().T @ (self.B / scale[:, None]), self.C * scale @ U


def series(first: StateSpace, second: StateSpace) -> StateSpace:
    """The outputs of `first` drive `second`. The states of `first` come first."""
    A = block_diagonal([first.A, second.A])
    A[len(first.A) :, : len(first.A)] = second.B @ first.C
    B, C = np.vstack([first.B, second.B @ first.D]), np.hstack([second.D @ first.C, second.C])
    return StateSpace(A, B, C, second.D @ first.D)


def side_by_side(blocks: Sequence[StateSpace]) -> StateSpace:
    """Each block keeps its own inputs, states and outputs, in order."""
    return StateSpace(*(block_diagonal([getattr(block, name) for block in blocks]) for name in "ABCD"))


def summed(blocks: Sequence[StateSpace]) -> StateSpace:
    """The blocks share their inputs, and their outputs add up."""
    B, C = np.vstack([block.B for block in blocks]), np.hstack([block.C for block in blocks])
    return StateSpace(block_diagonal([block.A for block in blocks]), B, C, np.asarray(sum(b.D for b in blocks)))


def real_form(A: Array, B: Array, C: Array, oscillating: bool = True) -> StateSpace:
    """The complex ``w' = A w + B u``, ``y = Re(C w)`` in the real states ``[Re w; Im w]``.

    Unless it is `oscillating`, w is real already and is the state.
    """
    D = np.zeros(())  # of any shape, since inputs and outputs may both be a large model's DOFs
    if not oscillating:
        return StateSpace(A.real, B.real, C.real, D)
    real = np.vstack([np.hstack([A.real, 0 - A.imag]), np.hstack([A.imag, A.real])])
    return StateSpace(real, np.vstack([B.real, B.imag]), np.hstack([C.real, -C.imag]), D)


def block_diagonal(blocks: Sequence[Array]) -> Array:
    """As SciPy's `block_diag` for real matrices, at a tenth of its overhead."""
    whole, row, column = np.zeros(np.sum([block.shape for block in blocks], axis=0)), 0, 0
    for block in blocks:
        whole[row : row + block.shape[0], column : column + block.shape[1]] = block
        row, column = row + block.shape[0], column + block.shape[1]
    return whole


def balanced(A: Array) -> tuple[Array, Array]:
    """``A * scale / scale[:, None]``, whose rows and columns are of like size, and that `scale` of the states."""
    if not len(A):
        return A, np.ones(0)
    scaled, _, _, scale, _ = scipy.linalg.lapack.dgebal(A, scale=1, permute=0)
    return scaled, scale


def evened(A: Array) -> tuple[Array, Array]:
    """As `balanced`, but the rounding in a rigid-body block does not pull the scales of its states far apart."""
    rates = np.sqrt(np.abs(A * A.T).max(axis=1, initial=0))
    shift = 0.1 * rates[rates > 1e-6 * rates.max(initial=0)].min(initial=np.inf) if rates.any() else 0.0
    scale = balanced(np.abs(A) + shift * np.eye(len(A)))[1]
    return A * scale / scale[:, None], scale


def exponential(A: Array) -> Array:
    """``exp(A)``, also of a stack of matrices.

    For a triangular matrix, SciPy 1.17 takes differences of the diagonal's exponentials, which lose all their digits
    where two entries differ by rounding, as a rigid body's do. A speck in each corner keeps it off that path.
    """
    A = np.array(A)
    if A.shape[-1] > 1:
        A[..., [0, -1], [-1, 0]] += 1e-290
    return np.asarray(scipy.linalg.expm(A))
