"""The scenario's [actuators] section, which may be repeated."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from plant_sim.hardware.body import Body
from plant_sim.hardware.dynamics import TransferFunction, amplified, channel_dynamics, converting
from plant_sim.hardware.matrices import MatrixSource, read, read_columns
from receptance import files
from receptance.eigen.factor import dense
from receptance.errors import InputError
from receptance.files.units import load_unit
from receptance.linear import Array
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
from receptance.structure.channels import Channel, Channels, working_gain
from receptance.structure.labels import is_rotation
from receptance.structure.proof_mass import ProofMass

LINK_KEYS = ("jitter", "drop_probability", "added_delay")
"""They describe the one message that carries all the commands, so every group has the same."""


class ActuatorsSection(Section):
    """Where some actuators push, how late, and how imperfectly."""

    dofs: Dofs | None = None
    matrix: MatrixSource | None = None
    delay: NonNegative | list[NonNegative] = 0.0
    bandwidth_hz: Positive | list[Positive] | None = None
    saturation: Positive | list[Positive] | None = None
    jitter: NonNegative = 0.0
    drop_probability: Annotated[float, Field(ge=0, le=1)] = 0.0
    added_delay: list[Annotated[list[NonNegative], Field(min_length=2, max_length=2)]] | None = None
    inputs: Numbers | None = None
    patches: Numbers | None = None
    names: list[Name] | None = None
    unit: Name | list[Name] | None = None
    force_unit: Name | None = None
    dynamics: TransferFunction | list[TransferFunction] | None = None
    proof_mass: ProofMass | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.one_of("dofs", "matrix", "patches", needed=False)
        self.one_of("dofs", "inputs", "patches", needed=False)
        self.one_of("patches", "proof_mass", needed=False)
        if self.added_delay is not None and (
            not self.added_delay or np.any(np.diff(self.added_delay, axis=0)[:, 0] < 0)
        ):
            raise ValueError("added_delay must list [time, delay] pairs in order of time.")
        return self

    def pushes(self, body: Body, key: str) -> Array:
        """A row for each actuator, on the bare `body`."""
        if self.dofs:
            with located(f"{key}.dofs"):
                return dense(body.loaded.at(self.dofs))
        if self.patches:
            with located(f"{key}.patches"):
                if not body.beam:
                    raise InputError('only model = "cantilever_beam" has patches. Give a matrix.')
                return np.array([body.beam.push(number) for number in self.patches])
        places = body.loaded if len(body.loaded) and not self.inputs else body.inputs
        if self.inputs:
            with located(f"{key}.inputs"):
                places = replace(places, rows=places.at(self.inputs))
        with located(f"{key}.matrix"):
            if body.state_space and not self.inputs and self.matrix not in (None, "identity"):
                assert self.matrix is not None
                if (B := read(self.matrix).values).shape[0] == 2 * len(places):
                    return np.asarray(files.read_state_space(*split_variable(body.state_space), B=B)[3].T)
            if self.matrix is not None:
                return dense(read_columns(self.matrix, places).T @ places.rows)
        if not len(body.inputs):
            raise InputError(f"{key}: one of the keys dofs, matrix is needed.")
        return dense((places if self.inputs else body.inputs).rows)

    def pulls(self, body: Body, pushes: Array, key: str) -> Array:
        """The displacement of the place where each proof mass hangs."""
        assert self.proof_mass
        with located(f"{key}.proof_mass"):
            if outputs := self.proof_mass.outputs:
                return dense(body.output_rows(body.outputs.at(for_each(outputs, len(pushes), "actuator")), 0))
            if self.dofs:
                return body.drive_points(self.dofs)[1]
            if body.coordinates == "states" or (body.state_space and not self.dofs):
                mend = "Place it by `dofs`" if body.frf else "Give `outputs`, the displacement at each input"
                raise InputError(f"the model does not say how the mass's place moves. {mend}.")
        return pushes

    def channels(self, key: str, first: int, count: int, body: Body | None) -> Iterator[Channel]:
        """With no places yet. They are the `count` actuators after the `first` so many."""
        labels = _labels(self, body)
        own = [body.loaded.name(i) for i in body.loaded.indices(self.dofs)] if body and self.dofs else labels
        si = ["N·m" if own and is_rotation(own[i].upper()) else "N" for i in range(count)]
        with located(f"{key}.unit"):
            units = for_each(self.unit or ("V" if self.patches else si), count, "actuator")
        with located(f"{key}.names"):
            names = for_each(self.names or self.dofs or list(range(first + 1, first + count + 1)), count, "actuator")
        for i, block in enumerate(channel_dynamics(self, key, count)):
            delivered = self.force_unit or (units[i] if self.patches or abs(working_gain(block)) == 1 else si[i])
            if self.dofs and (known := load_unit(self.force_unit or units[i])):  # a DOF takes its force in SI units
                block = amplified(block, known.scale) if self.force_unit else converting(block, known.scale)
                delivered = si[i] if known.scale != 1 else self.force_unit or units[i]
            yield Channel(
                str(names[i]),
                units[i],
                "force",
                None,
                block,
                0,
                labels[i] if labels else None,
                delivered,
                self.proof_mass,
            )


@dataclass(frozen=True, eq=False)
class Actuators:
    """All the groups together: their `channels`, each one's `delay` and `saturation`, and their common `link`."""

    channels: Channels
    delay: Array
    saturation: Array | None
    link: ActuatorsSection

    @classmethod
    def of(cls, groups: dict[str, ActuatorsSection], body: Body | None) -> "tuple[Actuators, Body | None]":
        """On the bare `body`, or on a rig that has no model; and that body with the proof masses attached."""
        channels: list[Channel] = []
        delays, limits, link = [], [], next(iter(groups.values()))
        hung: list[tuple[int, ProofMass, Array, Array]] = []
        for key, group in groups.items():
            for name in LINK_KEYS:
                if getattr(group, name) != getattr(link, name):
                    raise InputError(f"{key}.{name}: one message carries all commands, so give every group the same.")
            if body is None and not group.dofs:
                raise InputError(f"the key {key}.dofs is missing. Without a [structure], it names the actuators.")
            pushes = None if body is None else group.pushes(body, key)
            count, first = len(group.dofs or ()) if pushes is None else len(pushes), len(channels)
            for i, channel in enumerate(group.channels(key, first, count, body)):
                channels.append(channel if pushes is None else replace(channel, place=pushes[[i]]))
            if body and pushes is not None and (mass := group.proof_mass) and not _in_twin(group, body, key):
                pulls = group.pulls(body, pushes, key)
                hung += [(first + i, mass, pushes[i], pulls[i]) for i in range(count)]
            with located(f"{key}.delay"):
                delays.append(each(group.delay, count, "actuator"))
            with located(f"{key}.saturation"):
                limits.append(each(group.saturation or np.inf, count, "actuator"))
        if body and hung:
            numbers, masses, push, pull = zip(*hung, strict=True)
            body = body.with_masses(masses, np.array(push), np.array(pull))
            rows = np.hstack([Channels(channels).places, -np.eye(len(channels))[:, list(numbers)]])
            channels = [replace(channel, place=rows[[i]]) for i, channel in enumerate(channels)]
        saturation = np.concatenate(limits) if any(group.saturation for group in groups.values()) else None
        return cls(Channels(channels), np.concatenate(delays), saturation, link), body

    def added(self, times: Array) -> Array:
        """The scheduled extra delay of the commands from the samples at `times`."""
        when, extra = np.transpose(self.link.added_delay or [[0.0, 0.0]])
        return np.asarray(np.interp(times * (1 + 1e-14), when, extra))

    @property
    def usual_extra(self) -> float:
        """What the schedule adds to the delay at the start, with the mean jitter."""
        return float(self.added(np.zeros(1))[0] + self.link.jitter / 2)

    @property
    def added_range(self) -> tuple[float, float]:
        """The least and the most that the schedule and the jitter add to the delay."""
        extra = [pair[1] for pair in self.link.added_delay or [[0.0, 0.0]]]
        return min(extra), max(extra) + self.link.jitter


def _labels(group: ActuatorsSection, body: Body | None) -> list[str] | None:
    """What a file of FRFs would call the actuators."""
    if body and body.frf and group.matrix is None:
        indices = body.loaded.indices(group.dofs) if group.dofs else np.array(group.inputs or ()) - 1
        return [body.loaded.name(i) for i in (indices if len(indices) else range(len(body.loaded)))]
    return list(map(str, group.dofs)) if group.dofs else None


def _in_twin(group: ActuatorsSection, body: Body, key: str) -> bool:
    """Whether the body is a twin that was measured through these proof masses, and so has them already."""
    if not (body.frf and group.proof_mass):
        return False
    with located(f"{key}.proof_mass"):
        column = body.loaded.indices(group.dofs)[0] if group.dofs else (group.inputs or [1])[0] - 1
        if (attached := group.proof_mass.is_in(body.frf, column)) and group.proof_mass.stroke:
            raise InputError("the twin was measured through this mass, and does not know its stroke. Remove `stroke`.")
    return attached
