"""What is attached to a structure: actuators and sensors, one channel each."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy

from receptance.errors import InputError
from receptance.linear import Array, Matrix, StateSpace
from receptance.linear.system import side_by_side

IDEAL = StateSpace.static(np.ones((1, 1)))
"""The dynamics of a channel that passes its signal on unchanged."""


@dataclass(frozen=True, eq=False)
class Channel:
    """One actuator or sensor.

    Attributes
    ----------
    name, unit
        As the user reads them. An actuator's unit is that of its command.
    quantity
        "force" for an actuator, and one of `receptance.quantities` for a sensor.
    place
        One row with a weight for each DOF, dense or sparse. None on a rig that has no model.
    dynamics
        From an actuator's delayed command to its force.
    """

    name: str
    unit: str
    quantity: str
    place: Matrix | None = None
    dynamics: StateSpace = field(default=IDEAL, repr=False)


class Channels(tuple[Channel, ...]):
    """Channels in the order of their signals."""

    @classmethod
    def alike(
        cls,
        names: Sequence[object],
        unit: str,
        quantity: str,
        places: Matrix | None,
        dynamics: Sequence[StateSpace] = (),
    ) -> "Channels":
        """Channels of one kind, with a row of `places` for each."""
        return cls(
            Channel(str(name), unit, quantity, None if places is None else places[[i]], block)
            for i, (name, block) in enumerate(zip(names, dynamics or [IDEAL] * len(names), strict=True))
        )

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(channel.name for channel in self)

    @property
    def unit(self) -> str:
        """The unit that all share."""
        return self._shared("unit")

    @property
    def quantity(self) -> str:
        """The quantity that all share."""
        return self._shared("quantity")

    @cached_property
    def places(self) -> Matrix:
        """A row for each channel."""
        rows: list[Matrix] = [channel.place for channel in self]
        return scipy.sparse.vstack(rows, format="csr") if any(map(scipy.sparse.issparse, rows)) else np.vstack(rows)

    @cached_property
    def directions(self) -> Array:
        """Of actuators: B, with a column for each."""
        return np.ascontiguousarray(self.places.T)

    @property
    def blocks(self) -> tuple[StateSpace, ...]:
        """The dynamics of each channel."""
        return tuple(channel.dynamics for channel in self)

    @cached_property
    def dynamics(self) -> StateSpace:
        """Those of all the channels, side by side."""
        return side_by_side(self.blocks)

    def _shared(self, attribute: str) -> str:
        if len(values := {getattr(channel, attribute) for channel in self}) > 1:
            raise InputError(f"these channels must have one {attribute}, but have {', '.join(sorted(values))}.")
        return str(values.pop())
