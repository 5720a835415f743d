"""Exact time steps of a linear system, mode by mode."""

from functools import lru_cache
from math import factorial

import numpy as np

from receptance.linear.modal import Decoupled, decouple
from receptance.linear.system import Array, exponential

SHORTEST_SUM, LONGEST_SUM, MOST_SUMMED = 4, 128, 200
"""A running sum takes this many steps at once. For fewer steps, or for more modes than this, it is no faster."""
WIDEST_RANGE = 300.0
"""Within one sum no mode decays or grows by more than e to this power, so that no state below 1e170 overflows."""


class Stepper:
    """``w[k+1] = exp(Λ h) w[k] + drive[k]`` for ``z' = A z + B f`` in decoupled coordinates w.

    The drive of a step is the response from rest to that step's input, which `response` gives.
    """

    def __init__(self, A: Array, B: Array, period: float) -> None:
        self.period, self._parts = period, _decoupled(np.asarray(A, float).tobytes(), len(A))
        self.size, self._modes = len(self._parts.left), len(self._parts.poles)
        self._B = self._parts.left @ B
        self._ramps: dict[int, Array] = {}
        self._decay = np.exp(self._parts.poles * period) + 0j
        self._core = exponential(self._parts.core * period) + 0j if len(self._parts.core) else None
        fastest = np.abs(self._parts.poles.real).max(initial=0) * period
        self._span = int(WIDEST_RANGE / max(fastest, WIDEST_RANGE / LONGEST_SUM)) if self._modes <= MOST_SUMMED else 0
        self._powers = np.vander(self._decay, self._span + 1, increasing=True).T.copy()
        self._inverse_powers = 1 / self._powers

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

    def advance(self, rows: Array) -> None:
        """Turn each row after the first from a drive into a state, in place.

        With λ = exp(Λ h), ``w[k] = λᵏ Σⱼ λ⁻ʲ row[j]``. That takes three calls to NumPy, and not two for each row.
        """
        modal = rows if self._core is None else rows[:, : self._modes]
        if len(rows) <= SHORTEST_SUM or self._span < SHORTEST_SUM:
            last = modal[0]
            for k in range(1, len(rows)):
                row = modal[k]
                row += self._decay * last
                last = row
        else:
            for first in range(0, len(rows) - 1, self._span):
                part = modal[first : first + self._span + 1]
                part *= self._inverse_powers[: len(part)]
                np.add.accumulate(part, axis=0, out=part)
                part *= self._powers[: len(part)]
        if self._core is not None:
            _advance_coupled(rows[:, self._modes :], self._core)


@lru_cache(maxsize=1)
def _decoupled(entries: bytes, size: int) -> Decoupled:
    """The last is kept, since a run is repeated without control, and a large model takes seconds."""
    return decouple(np.frombuffer(entries).reshape(size, size))


def _advance_coupled(rows: Array, step: Array) -> None:
    """As `Stepper.advance`, for ``w[k+1] = step · w[k] + drive[k]``."""
    for k in range(1, len(rows)):
        rows[k] += step.dot(rows[k - 1])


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
