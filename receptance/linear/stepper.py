"""Exact time steps of a linear system, mode by mode."""

from math import factorial

import numpy as np

from receptance.linear.modal import decouple
from receptance.linear.system import Array, exponential


class Stepper:
    """``w[k+1] = exp(Λ h) w[k] + drive[k]`` for ``z' = A z + B f`` in decoupled coordinates w.

    The drive of a step is the response from rest to that step's input, which `response` gives.
    """

    def __init__(self, A: Array, B: Array, period: float) -> None:
        self.period, self._parts = period, decouple(A)
        self.size, self._modes = len(self._parts.left), len(self._parts.poles)
        self._B = self._parts.left @ B
        self._ramps: dict[int, Array] = {}
        self._decay = np.pad(np.exp(self._parts.poles * period), (0, self.size - self._modes))
        self._core = exponential(self._parts.core * period) + 0j if len(self._parts.core) else None

    def state(self, z: Array) -> Array:
        """The w of a state z."""
        return np.asarray(self._parts.left @ z)

    def reader(self, C: Array, later: float = 0.0) -> Array:
        """R such that ``W.view(float) @ R`` holds ``C z`` for each row w of W; `later` periods on, with no input."""
        rows, modes = C @ self._parts.right, self._modes
        if later:
            rows[:, :modes] *= np.exp(self._parts.poles * later * self.period)
            rows[:, modes:] = rows[:, modes:] @ exponential(self._parts.core * later * self.period)
        return np.ascontiguousarray(np.ascontiguousarray(rows.conj()).view(float).T)

    def response(self, column: int, durations: Array, order: int, rate: complex = 0) -> Array:
        """The w reached from rest after each of `durations` (in periods), one row each.

        Input `column` is an impulse (order 0), a unit step (1) or a ramp of one unit a second (2), times
        ``exp(rate·t)``.
        """
        T, b, modes = durations[:, None] * self.period, self._B[:, column], self._modes
        w = np.empty((len(T), self.size), dtype=complex)
        w[:, :modes] = _phi(order, (self._parts.poles - rate) * T) * T**order * b[:modes]
        if (size := self.size - modes) and len(T):
            scale = np.abs(b[modes:]).max() or 1.0
            block = np.diag(np.arange(size + 1) == size, 1) + 0j
            block[:size, :size], block[:size, size] = (self._parts.core - rate * np.eye(size), b[modes:] / scale)
            E = exponential(block * T[:, :, None])[:, :size]
            w[:, modes:] = E[:, :, size + order - 1] * scale if order else E[:, :, :size] @ b[modes:]
        return np.asarray(w * np.exp(rate * T))

    def linear(self, column: int, values: Array) -> Array:
        """The drive of each step, for an input that is linear between these samples."""
        if column not in self._ramps:
            self._ramps[column] = np.vstack([self.response(column, np.ones(1), order) for order in (1, 2)]).view(float)
        weights = np.column_stack([values[:-1], np.diff(values) / self.period])
        return np.asarray((weights @ self._ramps[column]).view(complex))

    def advance(self, rows: list[Array]) -> None:
        """Turn each row after the first from a drive into a state, in place."""
        decay, core, last = self._decay, self._core, rows[0]
        for row in rows[1:]:
            row += decay * last
            if core is not None:
                row[self._modes :] += core @ last[self._modes :]
            last = row


def _phi(order: int, x: Array) -> Array:
    """``Σₖ xᵏ / (k + order)!``, without cancellation near zero."""
    if order == 0:
        return np.asarray(np.exp(x))
    small = np.abs(x) < (1e-5 if order == 1 else 0.1)
    safe = np.where(small, 1, x)
    value = np.expm1(safe) / safe if order == 1 else (np.expm1(safe) - safe) / safe**2
    if small.any():
        value[small] = np.polyval([1 / factorial(k + order) for k in range(10, -1, -1)], x[small])
    return np.asarray(value)
