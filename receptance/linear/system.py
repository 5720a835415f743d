"""Array types, and the first-order linear system that simulation and analysis share."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any
"""A two-dimensional NumPy array or SciPy sparse array."""


@dataclass(frozen=True, eq=False)
class StateSpace:
    """``z' = A z + B u``, ``y = C z + D u``, with real dense matrices."""

    A: Array
    B: Array
    C: Array
    D: Array

    def transfer(self, s: Array) -> Array:
        """``C (sI − A)⁻¹ B + D`` at each point of `s`, as (point, output, input)."""
        A, n = self.A, len(self.A)
        if n**3 * len(s) < 5e7 or len(s) < 20:
            return np.asarray(self.C @ np.linalg.solve(s[:, None, None] * np.eye(n) - A, self.B[None]) + self.D)
        if np.count_nonzero(A) < 0.1 * A.size:  # a modal form, whose stiff blocks must stay apart
            unit, A = scipy.sparse.eye_array(n, format="csc", dtype=complex), scipy.sparse.csc_array(A)
            states = (scipy.sparse.linalg.splu(point * unit - A).solve(self.B + 0j) for point in s)
            return np.asarray(np.array([self.C @ z for z in states]) + self.D)
        A, (scale, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
        T, U = scipy.linalg.rsf2csf(*scipy.linalg.schur(A))
        X = np.repeat((U.conj().T @ (self.B / scale[:, None]))[:, None], len(s), axis=1)
        for i in reversed(range(n)):  # back substitution at all points at once
            X[i] = (X[i] + np.tensordot(T[i, i + 1 :], X[i + 1 :], 1)) / (s - T[i, i])[:, None]
        return np.asarray(self.C * scale @ U @ X.swapaxes(0, 1) + self.D)

    def lagged(self, rates: Array | None) -> "StateSpace":
        """This system with ``a / (s + a)`` before each of its first inputs, for the `rates` a in rad/s.

        The lagged inputs become the last states.
        """
        if rates is None:
            return self
        m, a = len(rates), np.diag(rates)
        A = np.block([[self.A, self.B[:, :m]], [np.zeros((m, len(self.A))), -a]])
        B, D = np.pad(self.B, ((0, m), (0, 0))), self.D.copy()
        B[:, :m] = D[:, :m] = 0
        B[-m:, :m] = a
        return StateSpace(A, B, np.hstack([self.C, self.D[:, :m]]), D)


def hold(A: Array, B: Array, duration: float) -> tuple[Array, Array]:
    """``exp(A t)`` and ``∫₀ᵗ exp(A θ) B dθ``: the exact step under an input held for `duration` t."""
    if np.abs(A).max(initial=0) * duration < 100:
        return _hold(A, B, duration)
    # Scaling and squaring for the fastest block would cost the slow ones their digits.
    count, blocks = scipy.sparse.csgraph.connected_components(A != 0, directed=False)
    step, pushed = np.zeros(A.shape), np.zeros(B.shape)
    for at in (np.flatnonzero(blocks == block) for block in range(count)):
        balanced, (scale, _) = scipy.linalg.matrix_balance(A[np.ix_(at, at)], permute=False, separate=True)
        E, F = _hold(balanced, B[at] / scale[:, None], duration)
        step[np.ix_(at, at)], pushed[at] = scale[:, None] * E / scale, scale[:, None] * F
    return step, pushed


def _hold(A: Array, B: Array, duration: float) -> tuple[Array, Array]:
    n, scale = len(A), np.abs(B).max(initial=0) * duration or 1.0
    block = np.zeros((n + B.shape[1],) * 2)
    block[:n] = np.hstack([A, B / scale]) * duration
    step = scipy.linalg.expm(block)[:n]
    return step[:, :n], step[:, n:] * scale


def split_delay(delay: Array, period: float) -> tuple[Array, Array]:
    """Each delay as whole periods and a fraction in [0, 1). Rounding dust counts as no fraction."""
    periods = np.round(np.asarray(delay) / period, 9)
    whole = np.floor(periods)
    return whole.astype(int), np.where(periods == whole, 0.0, delay / period - whole)
