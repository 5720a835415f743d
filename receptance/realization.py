"""A first-order model of a structure."""

from dataclasses import dataclass

import numpy as np

from receptance.linear import Array, Matrix
from receptance.structure import Structure


@dataclass(frozen=True, eq=False)
class Realization:
    A: Array
    B: Array
    cutoff_hz: float | None
    _scale: float

    def output(self, rows: Matrix, quantity: str) -> tuple[Array, Array]:
        n = len(self.A) // 2
        C = rows @ np.eye(n, 2 * n) / self._scale
        if quantity == "acceleration":
            return C @ self.A @ self.A, C @ self.A @ self.B
        return (C @ self.A if quantity == "velocity" else C), np.zeros((len(C), self.B.shape[1]))

    def state(self, x0: Array, v0: Array) -> Array:
        return np.concatenate([self._scale * np.asarray(x0), v0])


def realize(structure: Structure, forces: Matrix, highest_hz: float) -> Realization:
    n, inverse = structure.size, np.linalg.inv(structure.M)
    w = float(np.sqrt(np.abs(inverse @ structure.K).max()))
    A = np.block([[np.zeros((n, n)), w * np.eye(n)], [-inverse @ structure.K / w, -inverse @ structure.D]])
    return Realization(A, np.vstack([np.zeros(forces.shape), inverse @ forces]), None, w)
