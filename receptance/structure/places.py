"""The places that a user can name on a model: its DOFs, or the inputs and outputs of a first-order one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from receptance.errors import InputError
from receptance.linear import Array, Matrix
from receptance.structure.labels import dof_indices, matching

DENSE_COLUMNS = 1000
"""Rows on more coordinates than this are sparse."""


@dataclass(frozen=True, eq=False)
class Places:
    """A row for each place, with a weight for each of the structure's coordinates.

    The `labels` of `measured` places come from a file of FRFs, where a bare number means a node. Or else the
    numbers from 1 to their count mean all of them, in order.
    """

    rows: Matrix
    labels: tuple[str, ...] | None = None
    noun: str = "DOF"
    measured: bool = False

    @classmethod
    def own(cls, size: int, labels: tuple[str, ...] | None = None, noun: str = "DOF") -> "Places":
        """The coordinates themselves."""
        return cls(np.eye(size) if size <= DENSE_COLUMNS else scipy.sparse.eye_array(size, format="csr"), labels, noun)

    def __len__(self) -> int:
        return int(self.rows.shape[0])

    def indices(self, places: Sequence[int | str]) -> list[int]:
        """From 0, for places that are numbered from 1 or named by their labels."""
        if not len(self):
            raise InputError(_ABSENT[self.noun])
        if self.measured and self.labels:
            if found := matching(self.labels, [str(place).upper() for place in places]):
                return found
            if list(places) != list(range(1, len(self) + 1)):
                raise InputError(
                    f"the FRFs have {', '.join(self.labels)} here, and not {', '.join(map(str, places))}. Name those."
                )
        return dof_indices(places, len(self), self.labels, self.noun)

    def at(self, places: Sequence[int | str]) -> Matrix:
        return self.picked(self.indices(places))

    def picked(self, indices: Sequence[int] | Array) -> Matrix:
        return self.rows[np.asarray(indices, dtype=int)]

    def name(self, index: int) -> str:
        """Its label, or else its number from 1."""
        return self.labels[index] if self.labels else str(index + 1)

    def widened(self, count: int) -> "Places":
        """On a structure with `count` more coordinates."""
        return replace(self, rows=widened(self.rows, count))


def widened(rows: Matrix, count: int) -> Matrix:
    """`rows` with `count` more columns of zeros."""
    if scipy.sparse.issparse(rows):
        return scipy.sparse.hstack([rows, scipy.sparse.csr_array((rows.shape[0], count))], format="csr")
    return np.pad(rows, ((0, 0), (0, count)))


_ABSENT = {
    "DOF": "this state-space model has no DOFs. Name its `inputs` and `outputs` instead.",
    "input": "the model has no inputs of its own: those are the columns of B in structure.state_space. Name DOFs.",
    "output": "the model has no outputs of its own: those are the rows of C in structure.state_space. Name DOFs.",
}
