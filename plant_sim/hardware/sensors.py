"""What is read of the structure: the scenario's [sensors], which may be repeated, and each [[output]]."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np
import scipy
from pydantic import Field, field_validator, model_validator

from plant_sim.hardware.body import Body
from plant_sim.hardware.dynamics import TransferFunction, channel_dynamics, converting, holds
from plant_sim.hardware.matrices import MatrixSource, on_places, read
from receptance import files
from receptance.errors import InputError
from receptance.files.units import Motion, motion_unit
from receptance.findings import Finding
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
from receptance.structure.labels import STROKE, difference_label, is_rotation, matching
from receptance.structure.patches import Span
from receptance.structure.places import Places

MOST_CHANNELS = 5000  # that are read one by one: a block of their samples must fit in memory
MICROSTRAIN = ("microstrain", "um/m", "µm/m", "μm/m", "µε", "με", "ue")
ANGLES = {"rad": 1.0, "mrad": 1e-3, "urad": 1e-6, "deg": np.pi / 180, "°": np.pi / 180}


@dataclass(frozen=True, eq=False)
class _Placed:
    """The `rows` of some channels, which weigh this `derivative` of the coordinates. A rig with no model has none.

    `labels` are what FRFs call them, and `turning` says which are rotations.
    """

    rows: Matrix | None
    quantity: str
    derivative: int
    names: list[str] | None = None
    labels: list[str] | None = None
    turning: list[bool] | None = None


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
        turning = placed.turning or [False] * count
        with located(f"{key}.names"):
            numbers = list(map(str, range(first + 1, first + count + 1)))
            names = for_each(self.names or placed.names or numbers, count, "channel")
        blocks = channel_dynamics(self, key, count)
        with located(f"{key}.unit"):
            units = for_each(self.unit or [channel_unit(quantity, turns) for turns in turning], count, "channel")
            if self.unit and self._in_si:
                free = isinstance(self, SensorsSection) or bool(body and body.frf)  # which may read volts
                sizes = [_unit_size(unit, quantity, turns, free) for unit, turns in zip(units, turning, strict=True)]
                blocks = [converting(block, 1 / size) for block, size in zip(blocks, sizes, strict=True)]
        for i, block in enumerate(blocks):
            row, label = None if placed.rows is None else placed.rows[[i]], placed.labels[i] if placed.labels else None
            yield Channel(names[i], units[i], quantity, row, block, placed.derivative, label)

    @property
    def _in_si(self) -> bool:
        """Whether the place gives a value that is known to be in SI units."""
        return self.matrix in (None, "identity") and not self.outputs

    def findings(self, key: str) -> Iterator[Finding]:
        """A unit that is only a name here, although it may be expected to convert."""
        if self._in_si or getattr(self, "dynamics", None) or not isinstance(self.unit, str):
            return
        factor = 1e6 if self.unit in MICROSTRAIN else 1 / known.scale if (known := motion_unit(self.unit)) else 1.0
        weight = 1.0 if self.matrix is None or self.matrix == "identity" else abs(read(self.matrix).values).max()
        if factor != 1 and self.quantity != "strain" and not holds(weight or 1.0, factor):
            text = f"{key}.unit only names the unit: the {'model' if self.outputs else 'matrix'} must give {self.unit} "
            yield Finding("unit_not_converted", "caution", f"{text}itself. From SI units, weigh it by {factor:.6g}.")

    def _placed(self, body: Body | None, key: str) -> _Placed:
        quantity = self.quantity or ("strain" if self.spans else "displacement")
        names = list(map(str, self.dofs)) if self.dofs else None
        labels = self._derived_labels(body, quantity)
        if body is None:
            if not names:
                raise InputError(f"the key {key}.dofs is missing. Without a [structure], it names the sensors.")
            turning = [is_rotation(name.upper()) for name in names]
            return _Placed(None, quantity, channel_order(quantity), names, labels or names, turning)
        if body.frf and labels and (measured := matching(body.frf.outputs, labels)):  # the twin's test had them
            return _Placed(body.dofs.picked(measured), quantity, 0, names or labels, labels)
        if quantity == "stroke":
            if not len(body.strokes):
                raise InputError(f"{key}.quantity: a stroke needs actuators.proof_mass, on a model or on bare FRFs.")
            return _Placed(body.strokes, quantity, 0, labels, labels)
        if self.spans:
            with located(f"{key}.spans"):
                if not body.beam:
                    raise InputError('only model = "cantilever_beam" knows its strain. Give a matrix.')
                rows = body.padded(np.array([body.beam.strain(span) for span in self.spans]))
            return _Placed(rows, quantity, 0, labels, labels)
        if quantity == "strain" and self.dofs and not body.frf:
            raise InputError(f"{key}.dofs: a DOF has no strain. Give `spans` on the built-in beam, or a `matrix`.")
        if first_order := self._first_order_rows(body, key):
            return first_order
        placed = self._chosen(body, key, quantity)
        if quantity == "drift" and placed.rows is not None:
            count = placed.rows.shape[0]
            rows = (scipy.sparse.eye_array(count) - scipy.sparse.eye_array(count, k=-1)) @ placed.rows
            return replace(placed, rows=rows, labels=labels)
        return placed

    def _derived_labels(self, body: Body | None, quantity: str) -> list[str] | None:
        """What FRFs call those channels that are no DOF's own motion."""
        if quantity == "drift" and self.dofs:
            return [difference_label(*pair) for pair in zip(self.dofs, [None, *self.dofs], strict=False)]
        if quantity == "stroke" and body:
            measured = [label for label in (body.frf.outputs if body.frf else ()) if label.startswith(STROKE)]
            return measured or [f"{STROKE}{i + 1}" for i in range(len(body.strokes))]
        return [f"strain {start:g} to {end:g} m" for start, end in self.spans] if self.spans else None

    def _chosen(self, body: Body, key: str, quantity: str) -> _Placed:
        """Some DOFs or some of the model's outputs; or else all, or their combinations in `matrix`."""
        order, by_dofs = channel_order(quantity), bool(self.dofs or (len(body.dofs) and not self.outputs))
        places, chosen = (body.dofs, self.dofs) if by_dofs else (body.outputs, self.outputs)
        names = labels = turning = None
        if chosen:
            with located(f"{key}.{'dofs' if by_dofs else 'outputs'}"):
                indices = places.indices(chosen)
            names = [str(dof) if by_dofs else f"output {dof}" for dof in chosen]
            if by_dofs or body.frf:
                own = [body.dofs.name(i) for i in indices]
                labels, turning = own if body.frf else names, list(map(is_rotation, own))
            places = Places(places.picked(indices), noun="output")
        rows = places.rows
        if self.matrix is not None and self.matrix != "identity":
            with located(f"{key}.matrix"):
                rows = on_places(read(self.matrix), places, across=True).T @ rows
            names = labels = turning = None
        if by_dofs or body.frf:
            return _Placed(rows, quantity, order, names, labels, turning)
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


def _unit_size(unit: str, quantity: str, turns: bool, free: bool) -> float:
    """In SI units. If it is `free`, a unit that is not known is only a name, and counts as 1."""
    if quantity == "strain":
        known = Motion(0, 1e-6 if unit in MICROSTRAIN else 1.0) if unit in (*MICROSTRAIN, "m/m", "1") else None
    elif angle := next((name for name in ANGLES if unit.startswith(name)), None):
        known = motion_unit("m" + unit.removeprefix(angle))
        known = known and Motion(known.order, ANGLES[angle])
    elif (known := motion_unit(unit)) and turns:
        raise InputError(f"{unit!r} is no unit of a rotation. Give rad, mrad or deg.")
    if known and known.order != channel_order(quantity):
        raise InputError(f"{unit!r} is no unit of {quantity}. Set quantity, or correct the unit.")
    if not (known or free or unit == "SI"):
        raise InputError(f"{unit!r} is not known, so nothing can be converted to it. Give a matrix that does that.")
    return known.scale if known else 1.0


def check_channel_count(count: int) -> None:
    if count > MOST_CHANNELS:
        raise InputError(
            f"sensors: {count:,} channels are too many to simulate one by one; the limit is "
            f"{MOST_CHANNELS:,}. List the sensors in sensors.dofs."
        )
