"""The modes of a structure."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from receptance.errors import UncontrollableError
from receptance.linear import Array
from receptance.structure import Structure


@dataclass(frozen=True, eq=False)
class Modes:
    poles: Array
    shapes: Array
    left: Array
    real_poles: Array
    real_shapes: Array
    real_left: Array
    rigid_body: int
    complete: bool

    @property
    def frequency_hz(self) -> Array:
        return np.asarray(np.abs(self.poles) / (2 * np.pi))

    @property
    def damping_ratio(self) -> Array:
        return np.asarray(-self.poles.real / np.abs(self.poles) + 0.0)


@dataclass(frozen=True, eq=False)
class Coordinates:
    A: Array
    Y: Array
    mix: Array
    kept: Array


def find_modes(structure: Structure, count: int | None = None) -> Modes:
    n, inverse = structure.size, np.linalg.inv(structure.M)
    A = np.block([[np.zeros((n, n)), np.eye(n)], [-inverse @ structure.K, -inverse @ structure.D]])
    poles, V = scipy.linalg.eig(A)
    X, Y = V[:n], (np.linalg.inv(V)[:, n:] @ inverse).T
    if not structure.D.any():
        poles = 1j * poles.imag
    order = np.argsort(np.abs(poles))
    up, real = order[poles[order].imag > 0], order[poles[order].imag == 0]
    return Modes(poles[up], X[:, up], Y[:, up], poles[real].real, X[:, real].real, Y[:, real].real, 0, True)


def authority(modes: Modes, index: int) -> tuple[Array, Array]:
    y, x = np.abs(modes.left[:, index]), np.abs(modes.shapes[:, index])
    return y / y.max(), x / x.max()


def moved_coordinates(
    structure: Structure, modes: Modes, poles: Sequence[complex] | Array, B: Array
) -> Coordinates:
    known, left = np.concatenate([modes.poles, modes.real_poles]), np.hstack([modes.left, modes.real_left])
    chosen = [int(np.argmin(np.abs(known - pole))) for pole in poles]
    blocks, columns = [], []
    for i in chosen:
        pole, y = known[i], left[:, i] / np.linalg.norm(left[:, i])
        if np.abs(y @ B).max() < 1e-10 * np.abs(B).max():
            raise UncontrollableError(f"no actuator can move mode {i + 1} (all sit on its nodes)", pole)
        blocks.append([[pole.real, -pole.imag], [pole.imag, pole.real]] if pole.imag else [[pole.real]])
        columns += [y.real, y.imag] if pole.imag else [y.real]
    A, Y = scipy.linalg.block_diag(*blocks), np.column_stack(columns)
    mix = np.hstack([A @ Y.T @ structure.M + Y.T @ structure.D, Y.T @ structure.M])
    return Coordinates(A, Y, mix, np.delete(known, chosen))
