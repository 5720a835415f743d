"""A linear controller as a user gives it, before it is known to fit the rig."""

from dataclasses import dataclass

import numpy as np

from receptance.errors import InputError, ShapeError
from receptance.linear import Array, StateSpace

LARGEST = 1e120
"""The product of two larger entries and a plant's could overflow."""


@dataclass(frozen=True, eq=False)
class GivenController:
    """The `matrices` A, B, C and D by name, of which a plain gain needs only D.

    `period` is 0 for continuous time, and None for a sampled controller that takes the loop's. `delay` is the
    hardware's delay that it expects, and `units` are those of its sensors and then its commands, if they are stated.
    """

    matrices: dict[str, Array]
    period: float | None
    delay: Array | None = None
    units: tuple[str, ...] = ()

    def system(self, sensors: int, actuators: int, full_state: bool) -> StateSpace:
        """The checked matrices, for this many values in a sample and this many commands."""
        given = {name: np.asarray(matrix) for name, matrix in self.matrices.items()}
        states = len(np.atleast_1d(given["A"])) if given.get("A", np.zeros(0)).size else 0
        shapes = {"A": (states, states), "B": (states, sensors), "C": (actuators, states), "D": (actuators, sensors)}
        y = f"the full state [x; x'] of {sensors} values" if full_state else f"{sensors} sensors"
        checked = []
        for name, shape in shapes.items():
            matrix = given.get(name, np.zeros(0))
            if matrix.dtype.kind not in "biuf" or not (np.abs(matrix) < LARGEST).all():
                raise InputError(f"{name} must be real and finite, with entries below {LARGEST:g}.")
            if name == "D" and states and matrix.size == 1 and not matrix.any():
                matrix = np.zeros(shape)
            if matrix.shape != shape and not _is_vector(matrix, shape):
                found = f"is {' × '.join(map(str, matrix.shape))}" if matrix.size else "is missing or empty"
                raise ShapeError(
                    f"{name} {found}, but must be {shape[0]} × {shape[1]}: the controller has {states} states, "
                    f"and the scenario gives it {y} and {actuators} actuators."
                )
            checked.append(matrix.reshape(shape).astype(float))
        return StateSpace(*checked)

    def period_in(self, loop_period: float | None) -> float:
        """The controller's period in a loop with this one, or 0 if it is continuous."""
        if self.period is None and not loop_period:
            raise InputError("the controller is sampled, but does not say how fast. Set run.sample_rate.")
        period = loop_period if self.period is None else self.period
        if not (period == 0 or 1e-8 <= (period or 0) <= 1e6):
            raise InputError(f"the period must be in seconds, or 0 for continuous time, but it is {period:g}.")
        return period or 0.0


def _is_vector(matrix: Array, shape: tuple[int, int]) -> bool:
    """Whether only one way exists to give `matrix` this shape: it is empty, a number, a row or a column."""
    return min(shape) <= 1 and matrix.size == shape[0] * shape[1] and matrix.squeeze().ndim <= (1 if matrix.size else 2)
