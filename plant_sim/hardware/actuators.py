"""The scenario's [actuators] section."""

from collections.abc import Callable
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from plant_sim.hardware.structure import MatrixSource, read, read_columns
from receptance import files
from receptance.errors import InputError
from receptance.linear import Array, StateSpace
from receptance.linear.system import series
from receptance.schema import Dofs, NonNegative, Positive, Section, each, located, split_variable
from receptance.structure import Structure
from receptance.structure.channels import IDEAL, Channels
from receptance.structure.labels import dof_indices

DYNAMICS: dict[str, Callable[[float], StateSpace]] = {"bandwidth_hz": lambda hz: StateSpace.lowpass(2 * np.pi * hz)}
"""The keys that give an actuator dynamics, each with the block for its value. The blocks act in series."""


class ActuatorsSection(Section):
    """Where the actuators push, how late, and how imperfectly."""

    dofs: Dofs | None = None
    matrix: MatrixSource | None = None
    delay: NonNegative | list[NonNegative] = 0.0
    bandwidth_hz: Positive | list[Positive] | None = None
    saturation: Positive | list[Positive] | None = None
    jitter: NonNegative = 0.0
    drop_probability: Annotated[float, Field(ge=0, le=1)] = 0.0
    added_delay: list[Annotated[list[NonNegative], Field(min_length=2, max_length=2)]] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.one_of("dofs", "matrix", needed=False)
        if self.added_delay is not None and (
            not self.added_delay or np.any(np.diff(self.added_delay, axis=0)[:, 0] < 0)
        ):
            raise ValueError("added_delay must list [time, delay] pairs in order of time.")
        return self

    def values(self, key: str, count: int) -> Array:
        """The value of `key` for each of `count` actuators."""
        with located(f"actuators.{key}"):
            return each(getattr(self, key), count, "actuator")

    def channels(self, structure: Structure | None, state_space: str | None = None) -> Channels:
        """The actuators on this model, which may come from the file `state_space`; or on a rig that has none."""
        places = None if structure is None else self._directions(structure, state_space).T
        count = len(self.dofs or ()) if places is None else len(places)
        dynamics = [IDEAL] * count
        for key, make in DYNAMICS.items():
            if getattr(self, key) is not None:
                dynamics = list(map(series, dynamics, map(make, self.values(key, count))))
        return Channels.alike(self.dofs or range(1, count + 1), "N", "force", places, dynamics)

    def _directions(self, structure: Structure, state_space: str | None) -> Array:
        size, source = structure.size, self.matrix
        if self.dofs:
            with located("actuators.dofs"):
                indices = dof_indices(self.dofs, size, structure.labels)
            return np.column_stack([np.eye(1, size, index)[0] for index in indices])
        with located("actuators.matrix"):
            B = read(source).values if state_space and source not in (None, "identity") else None
            if state_space and (source is None or (B is not None and B.shape[0] == 2 * size)):
                if (B := files.read_state_space(*split_variable(state_space), B=B)[3]).size:
                    return np.asarray(B)
            elif source is not None:
                return read_columns(source, structure)
        raise InputError("actuators: one of the keys dofs, matrix is needed.")

    def added(self, times: Array) -> Array:
        """The scheduled extra delay of the commands from the samples at `times`."""
        when, extra = np.transpose(self.added_delay or [[0.0, 0.0]])
        return np.asarray(np.interp(times * (1 + 1e-14), when, extra))

    @property
    def added_range(self) -> tuple[float, float]:
        """The least and the most that the schedule and the jitter add to the delay."""
        extra = [pair[1] for pair in self.added_delay or [[0.0, 0.0]]]
        return min(extra), max(extra) + self.jitter
