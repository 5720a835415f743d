"""What is read of the structure: the scenario's [sensors], which may be repeated, and each [[output]]."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np
import scipy
from pydantic import Field, field_validator, model_validator

from plant_sim.hardware.body import Body
from plant_sim.hardware.dynamics import TransferFunction, channel_dynamics
from plant_sim.hardware.matrices import MatrixSource, on_places, read
from receptance import files
from receptance.errors import InputError
from receptance.files.units import motion_unit
from receptance.linear import Array, Matrix
from receptance.quantities import ChannelQuantity, channel_order, channel_unit
from receptance.schema import (
    Dofs,
    Name,
    NonNegative,
    Numbers,
    Positive,
    Section,
    each,
    for_each,
    located,
    split_variable,
)
from receptance.structure.channels import Channel, Channels
from receptance.structure.labels import is_rotation
from receptance.structure.patches import Span
from receptance.structure.places import Places

MOST_CHANNELS = 5000  # that are read one by one: a block of their samples must fit in memory
MICROSTRAIN = ("microstrain", "um/m", "µm/m", "μm/m", "µε", "με", "ue")


@dataclass(frozen=True, eq=False)
class _Placed:
    """The `rows` of some channels, which weigh this `derivative` of the coordinates. A rig with no model has none."""

    rows: Matrix | None
    quantity: str
    derivative: int
    names: list[str] | None = None
    dofs: list[str] | None = None


class ReadingSection(Section):
    """Some channels of one quantity."""

    dofs: Dofs | None = None
    matrix: MatrixSource | None = None
    quantity: ChannelQuantity | None = None
    outputs: Numbers | None = None
    spans: Annotated[list[Span], Field(min_length=1)] | None = None
    names: list[Name] | None = None
    unit: Name | list[Name] | None = None

    def _check_place(self, needed: bool) -> None:
        self.one_of("dofs", "outputs", "spans", needed=False)
        self.one_of("dofs", "matrix", "spans", needed=needed and not self.outputs and self.quantity != "stroke")
        if self.quantity == "stroke" and (self.dofs or self.outputs or self.spans or self.matrix is not None):
            raise ValueError("a stroke is read at every proof mass, and takes no place.")
        if self.quantity == "drift" and self.matrix not in (None, "identity"):
            raise ValueError('a drift takes its own differences. With a matrix, set quantity = "displacement".')
        if self.spans and self.quantity not in (None, "strain"):
            raise ValueError('spans are the places of strain gauges. Set quantity = "strain", or give dofs.')

    @property
    def placed(self) -> bool:
        return bool(self.dofs or self.outputs or self.spans or self.matrix is not None or self.quantity == "stroke")

    def channels(self, body: Body | None, key: str, first: int = 0) -> Iterator[Channel]:
        """On `body`, or on a rig that has no model. They follow the `first` so many channels."""
        placed = self._placed(body, key)
        count, quantity = len(self.dofs or ()) if placed.rows is None else placed.rows.shape[0], placed.quantity
        check_channel_count(count)
        turning = [bool(placed.dofs and is_rotation(placed.dofs[i].upper())) for i in range(count)]
        with located(f"{key}.unit"):
            units = for_each(self.unit or [channel_unit(quantity, turns) for turns in turning], count, "channel")
            in_si = self.matrix is None and not self.outputs and not getattr(self, "dynamics", None)
            sizes = {unit: _unit_size(unit, quantity) if in_si else 1.0 for unit in set(units)}
        with located(f"{key}.names"):
            numbers = list(map(str, range(first + 1, first + count + 1)))
            names = for_each(self.names or placed.names or numbers, count, "channel")
        for i, block in enumerate(channel_dynamics(self, key, [1 / sizes[unit] for unit in units])):
            row, dof = None if placed.rows is None else placed.rows[[i]], placed.dofs[i] if placed.dofs else None
            yield Channel(names[i], units[i], quantity, row, block, placed.derivative, dof)

    def _placed(self, body: Body | None, key: str) -> _Placed:
        quantity = self.quantity or ("strain" if self.spans else "displacement")
        order, names = channel_order(quantity), list(map(str, self.dofs)) if self.dofs else None
        if body is None:
            if not names:
                raise InputError(f"the key {key}.dofs is missing. Without a [structure], it names the sensors.")
            return _Placed(None, quantity, order, names, names)
        if quantity == "stroke":
            if not len(body.strokes):
                raise InputError(f"{key}.quantity: a stroke needs actuators.proof_mass, on a model or on bare FRFs.")
            return _Placed(body.strokes, quantity, 0, [f"stroke {i + 1}" for i in range(len(body.strokes))])
        if self.spans:
            with located(f"{key}.spans"):
                if not body.beam:
                    raise InputError('only model = "cantilever_beam" knows its strain. Give a matrix.')
                rows = body.padded(np.array([body.beam.strain(span) for span in self.spans]))
            return _Placed(rows, quantity, 0, [f"strain {start:g} to {end:g} m" for start, end in self.spans])
        if quantity == "strain" and self.dofs and not body.frf:
            raise InputError(f"{key}.dofs: a DOF has no strain. Give `spans` on the built-in beam, or a `matrix`.")
        if first_order := self._first_order_rows(body, key):
            return first_order
        placed = self._chosen(body, key, quantity)
        if quantity == "drift":  # of each against the one before, and of the first against the ground
            count = placed.rows.shape[0]  # type: ignore[union-attr]
            rows = (scipy.sparse.eye_array(count) - scipy.sparse.eye_array(count, k=-1)) @ placed.rows
            return replace(placed, rows=rows, dofs=None)
        return placed

    def _chosen(self, body: Body, key: str, quantity: str) -> _Placed:
        """Some DOFs or some of the model's outputs; or else all, or their combinations in `matrix`."""
        order, by_dofs = channel_order(quantity), bool(self.dofs or (len(body.dofs) and not self.outputs))
        places, chosen = (body.dofs, self.dofs) if by_dofs else (body.outputs, self.outputs)
        names = dofs = None
        if chosen:
            with located(f"{key}.{'dofs' if by_dofs else 'outputs'}"):
                indices = places.indices(chosen)
            names = [str(dof) if by_dofs else f"output {dof}" for dof in chosen]
            dofs = [body.dofs.name(i) for i in indices] if body.frf else names if by_dofs else None
            places = Places(places.picked(indices), noun="output")
        rows = places.rows
        if self.matrix not in (None, "identity"):
            assert self.matrix is not None
            with located(f"{key}.matrix"):
                rows, names, dofs = on_places(read(self.matrix), places, across=True).T @ rows, None, None
        if by_dofs or body.frf:
            return _Placed(rows, quantity, order, names, dofs)
        return _Placed(body.output_rows(rows, order), quantity, 0, names)

    def _first_order_rows(self, body: Body, key: str) -> _Placed | None:
        """If `matrix` is the C of a first-order model in second-order form."""
        if not body.state_space or self.matrix is None or self.matrix == "identity":
            return None
        with located(f"{key}.matrix"):
            if (C := read(self.matrix).values).shape[1] != 2 * len(body.dofs):
                return None
            x, v = np.hsplit(files.read_state_space(*split_variable(body.state_space), C=C)[4], 2)
            if x.any() and v.any():
                raise InputError("it mixes displacements and velocities. Split it into groups, or name `outputs`.")
            quantity = "velocity" if v.any() else "displacement"
            if self.quantity not in (None, quantity):
                raise InputError(f"it reads the {quantity}, but quantity is {self.quantity!r}. Leave that out.")
            return _Placed(body.padded(v if v.any() else x), quantity, channel_order(quantity))


class SensorsSection(ReadingSection):
    """What the controller is told. With no place, that is the full state."""

    noise: NonNegative | list[NonNegative] = 0.0
    resolution: NonNegative | list[NonNegative] = 0.0
    lowpass_hz: Positive | list[Positive] | None = None
    dynamics: TransferFunction | list[TransferFunction] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_place(needed=any([self.quantity, self.names, self.unit, self.lowpass_hz, self.dynamics]))
        return self


class OutputSection(ReadingSection):
    """What the user cares about. It is logged and scored, and never fed back."""

    name: Name

    @field_validator("name")
    @classmethod
    def _fit_for_a_path(cls, name: str) -> str:
        if "/" in name or name == ".":
            raise ValueError('it names a dataset of the result, so it may hold no "/", and not be ".".')
        return name

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_place(needed=True)
        return self


@dataclass(frozen=True, eq=False)
class Sensors:
    """All the groups together: their `channels`, or None for the full state; and each reading's imperfections."""

    channels: Channels | None
    noise: Array
    resolution: Array

    @classmethod
    def of(cls, groups: dict[str, SensorsSection], body: Body | None) -> "Sensors":
        channels: list[Channel] = []
        values: dict[str, list[Array]] = {"noise": [], "resolution": []}
        for key, group in groups.items():
            if not group.placed and len(groups) > 1:
                raise InputError(f"{key}: one of the keys dofs, matrix is needed. The full state joins no other group.")
            found = list(group.channels(body, key, len(channels))) if group.placed or not body else []
            channels += found
            for name, parts in values.items():
                with located(f"{key}.{name}"):
                    count = 2 * body.structure.size if body and not found else len(found)
                    parts.append(each(getattr(group, name), count, "sensor channel"))
        noise, resolution = map(np.concatenate, values.values())
        if channels or noise.any() or resolution.any():
            check_channel_count(len(noise))
        return cls(Channels(channels) or None, noise, resolution)


def _unit_size(unit: str, quantity: str) -> float:
    """In SI units; or 1, for a unit such as V that is only a name."""
    if quantity == "strain":
        return 1e-6 if unit in MICROSTRAIN else 1.0
    angle = re.sub("^m?rad|^deg|^°", "m", unit)  # so an angle's order is found as a length's
    if (known := motion_unit(angle)) and known.order != channel_order(quantity):
        raise InputError(f"{unit!r} is no unit of {quantity}. Set quantity, or correct the unit.")
    turn = 1e-3 if unit.startswith("mrad") else np.pi / 180 if unit.startswith(("deg", "°")) else 1.0
    return turn * known.scale if known else 1.0


def check_channel_count(count: int) -> None:
    if count > MOST_CHANNELS:
        raise InputError(
            f"sensors: {count:,} channels are too many to simulate one by one; the limit is "
            f"{MOST_CHANNELS:,}. List the sensors in sensors.dofs."
        )
