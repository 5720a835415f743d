"""The scenario's [sensors] section."""

from typing import Self

import numpy as np
import scipy
from pydantic import model_validator

from plant_sim.hardware.structure import MatrixSource, on_dofs, read
from receptance import files
from receptance.errors import InputError
from receptance.linear import Array, Matrix
from receptance.quantities import QUANTITIES, QuantityName
from receptance.schema import Dofs, NonNegative, Section, located, split_variable
from receptance.structure import Structure
from receptance.structure.channels import Channels
from receptance.structure.labels import dof_indices

MOST_CHANNELS = 5000  # that are read one by one: a block of their samples must fit in memory


class SensorsSection(Section):
    """What the controller is told. Without `dofs` or `matrix`, that is the full state."""

    dofs: Dofs | None = None
    matrix: MatrixSource | None = None
    quantity: QuantityName | None = None
    noise: NonNegative | list[NonNegative] = 0.0
    resolution: NonNegative | list[NonNegative] = 0.0

    @model_validator(mode="after")
    def _placed(self) -> Self:
        self.one_of("dofs", "matrix", needed=self.quantity is not None)
        return self

    def channels(self, structure: Structure | None, state_space: str | None = None) -> Channels | None:
        """The sensors on this model, or on a rig that has none. None stands for the full state."""
        if not self.dofs and self.matrix is None:
            return None
        rows, quantity = self._rows(structure, state_space) if structure else (None, self.quantity)
        count, quantity = len(self.dofs or ()) if rows is None else rows.shape[0], quantity or "displacement"
        check_channel_count(count)
        return Channels.alike(self.dofs or range(1, count + 1), QUANTITIES[quantity].unit, quantity, rows)

    def _rows(self, structure: Structure, state_space: str | None) -> tuple[Matrix, QuantityName | None]:
        """The rows that the sensors read, and of which quantity."""
        size = structure.size
        if self.matrix is None:
            with located("sensors.dofs"):
                return selector(dof_indices(self.dofs or (), size, structure.labels), size), self.quantity
        if self.matrix == "identity":
            return selector(np.arange(size), size), self.quantity
        with located("sensors.matrix"):
            matrix = read(self.matrix)
            if not (state_space and matrix.values.shape[1] == 2 * size):
                return on_dofs(matrix, structure, across=True).T, self.quantity
            x, v = np.hsplit(files.read_state_space(*split_variable(state_space), C=matrix.values)[4], 2)
            if x.any() and v.any():
                raise InputError("it mixes displacements and velocities. All sensors must read one quantity.")
            quantity: QuantityName = "velocity" if v.any() else "displacement"
            if self.quantity not in (None, quantity):
                raise InputError(f"it reads the {quantity}, but quantity is {self.quantity!r}. Leave that out.")
            return v if v.any() else x, quantity


def check_channel_count(count: int) -> None:
    if count > MOST_CHANNELS:
        raise InputError(
            f"sensors: {count:,} channels are too many to simulate one by one; the limit is "
            f"{MOST_CHANNELS:,}. List the sensors in sensors.dofs."
        )


def selector(indices: list[int] | Array, size: int) -> Matrix:
    """The rows of the identity that pick these DOFs. They are sparse for a large model."""
    if size <= 1000:
        return np.eye(size)[indices]
    return scipy.sparse.eye_array(size, format="csr")[np.asarray(indices, dtype=int)]
