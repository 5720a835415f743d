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
        pencils = s[:, None, None] * np.eye(len(self.A)) - self.A
        return np.asarray(self.C @ np.linalg.solve(pencils, self.B[None]) + self.D)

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
