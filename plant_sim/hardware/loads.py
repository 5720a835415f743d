"""What shakes the plant. A new kind is one class here and one entry in `Load`.

A load has `directions`, a row of forces for each of its signals, and `forcings`, which drive as many inputs of a
stepper from the `column` given. `top_hz` is its highest frequency, where that is known. A steady load of sines
gives its `tones` instead of `forcings`.
"""

from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from numpy.random import Generator
from pydantic import Field, model_validator

from plant_sim.hardware import forcing
from plant_sim.hardware.body import Body
from plant_sim.hardware.forcing import Forcing
from plant_sim.hardware.matrices import MatrixSource, read_vector
from receptance import files
from receptance.eigen.constraints import multipliers
from receptance.eigen.damping import sparse_part
from receptance.eigen.factor import dense
from receptance.errors import InputError
from receptance.files.signals import read_force
from receptance.linear import Array
from receptance.linear.stepper import Stepper
from receptance.modes import find_modes
from receptance.schema import Band, Count, Dof, Dofs, FileName, NonNegative, Positive, Section, located, split_variable
from receptance.structure.labels import comparable_dofs, direction

TRACE = 1e-6
"""Translations with less than this share of a mode's kinetic energy are rounding, as in a mode of pure torsion."""
KNOTS = 200
"""A walker's force is linear between so many points in a cycle of its highest harmonic."""
Tone: TypeAlias = tuple[float, float, float]
"""The amplitude of a sine, its frequency in Hz and its phase in degrees."""


class _Load(Section):
    @property
    def tones(self) -> list[Tone]:
        return []

    @property
    def top_hz(self) -> float:
        return max((hz for _, hz, _ in self.tones), default=0.0)

    def forcings(self, stepper: Stepper, column: int, rng: Generator) -> list[Forcing]:
        return [forcing.sine(stepper, column + i, *tone) for i, tone in enumerate(self.tones)]


class _Force(_Load):
    """A force at one DOF, or spread over the DOFs as `influence` says, or an `input` of a state-space model."""

    dof: Dof | None = None
    influence: MatrixSource | None = None
    input: Count | None = None

    @model_validator(mode="after")
    def _placed(self) -> Self:
        self.one_of("dof", "influence", "input", *{"dofs", "inputs", "path"} & type(self).model_fields.keys())
        return self

    def directions(self, body: Body) -> Array:
        if self.influence is not None:
            places = body.loaded if len(body.loaded) else body.inputs
            return np.asarray(read_vector(self.influence, places)[None] @ places.rows)
        return dense(body.inputs.at([self.input]) if self.input else body.loaded.at([self.dof or 0]))


class Harmonic(_Force):
    """``amplitude · sin(2π frequency_hz t + phase)``."""

    kind: Literal["harmonic"]
    amplitude: float
    frequency_hz: Positive
    phase_degrees: float = 0.0

    @property
    def tones(self) -> list[Tone]:
        return [(self.amplitude, self.frequency_hz, self.phase_degrees)]


class Noise(_Force):
    """Gaussian noise of this `rms`."""

    kind: Literal["noise"]
    rms: NonNegative
    band_hz: Band

    @property
    def top_hz(self) -> float:
        return self.band_hz[1]

    def forcings(self, stepper: Stepper, column: int, rng: Generator) -> list[Forcing]:
        return [forcing.noise(stepper, column, self.rms, self.band_hz, rng)]


class Impulse(_Force):
    """A blow of `impulse` N·s at `time`. A sample at that very time is taken just before it."""

    kind: Literal["impulse"]
    impulse: float
    time: NonNegative = 0.0

    def forcings(self, stepper: Stepper, column: int, rng: Generator) -> list[Forcing]:
        return [forcing.blow(stepper, column, self.impulse, self.time)]


class Record(_Force):
    """A force from a file."""

    kind: Literal["record"]
    file: FileName
    units: str | None = None
    period: Positive | None = None
    column: Count | str | None = None
    scale: float = 1.0

    def forcings(self, stepper: Stepper, column: int, rng: Generator) -> list[Forcing]:
        path, variable = split_variable(self.file)
        with located("file"):
            signal = read_force(path, units=self.units, period=self.period, column=self.column, variable=variable)
        return [forcing.record(stepper, column, signal.times, self.scale * signal.values)]


class Unbalance(_Force):
    """``unbalance · Ω² · cos(Ω t + phase)``. With two `dofs` or `inputs` it turns from the first to the second."""

    kind: Literal["unbalance"]
    unbalance: NonNegative
    speed_rpm: Positive
    phase_degrees: float = 0.0
    dofs: Annotated[list[Dof], Field(min_length=2, max_length=2)] | None = None
    inputs: Annotated[list[Count], Field(min_length=2, max_length=2)] | None = None

    @property
    def tones(self) -> list[Tone]:
        hz, leads = self.speed_rpm / 60, (90, 0) if self.dofs or self.inputs else (90,)
        return [(self.unbalance * (2 * np.pi * hz) ** 2, hz, self.phase_degrees + lead) for lead in leads]

    def directions(self, body: Body) -> Array:
        if self.dofs or self.inputs:
            return dense(body.loaded.at(self.dofs) if self.dofs else body.inputs.at(self.inputs or ()))
        return super().directions(body)


class Walking(_Force):
    """The harmonics of a walker's force: each is `weight` times its load factor, and the first is at `pace_hz`.

    The walker stays at one place; or takes `crossing_seconds` from a support over the evenly spaced DOFs of `path` to
    another support. The default factors and phases are those of Bachmann and Ammann.
    """

    kind: Literal["walking"]
    weight: Positive = 700.0
    pace_hz: Positive = 2.0
    load_factors: Annotated[list[NonNegative], Field(min_length=1)] = Field(default=[0.4, 0.1, 0.1])
    path: Dofs | None = None
    crossing_seconds: Annotated[float, Field(gt=0, le=3600)] | None = None

    @model_validator(mode="after")
    def _timed(self) -> Self:
        if (self.path is None) != (self.crossing_seconds is None):
            raise ValueError("path and crossing_seconds go together. Give both or neither.")
        return self

    @property
    def top_hz(self) -> float:
        return self.pace_hz * len(self.load_factors)

    @property
    def tones(self) -> list[Tone]:
        return [] if self.path else self._harmonics

    @property
    def _harmonics(self) -> list[Tone]:
        return [(self.weight * a, (i + 1) * self.pace_hz, -90 * bool(i)) for i, a in enumerate(self.load_factors)]

    def directions(self, body: Body) -> Array:
        if self.path:
            return dense(body.loaded.at(self.path))
        return np.repeat(super().directions(body), len(self.load_factors), axis=0)

    def forcings(self, stepper: Stepper, column: int, rng: Generator) -> list[Forcing]:
        if not (self.path and self.crossing_seconds):
            return super().forcings(stepper, column, rng)
        forcing.check_below_nyquist(self.top_hz, stepper.period)
        stride, found = self.crossing_seconds / (len(self.path) + 1), []
        near = np.linspace(-1, 1, 2 * int(stride * self.top_hz * KNOTS) + 3)  # in strides from a DOF
        for i in range(len(self.path)):
            times = (i + 1 + near) * stride
            force = sum(a * np.sin(2 * np.pi * hz * times + np.radians(phase)) for a, hz, phase in self._harmonics)
            found.append(forcing.record(stepper, column + i, times, force * (1 - np.abs(near))))
        return found


class GroundMotion(_Load):
    """Ground acceleration, from a record or synthetic. The response is relative to the ground."""

    kind: Literal["ground_motion"]
    file: FileName | None = None
    units: str | None = None
    period: Positive | None = None
    column: Count | str | None = None
    peak_acceleration: Positive | None = None
    duration: Annotated[float, Field(ge=1, le=3600)] = 20.0
    ground_frequency_hz: Annotated[float, Field(gt=0, le=20)] = 2.5
    scale: float = 1.0
    along: Literal["X", "Y", "Z"] | None = None
    influence: MatrixSource | None = None
    input: Count | None = None

    @model_validator(mode="after")
    def _sourced(self) -> Self:
        self.one_of("file", "peak_acceleration")
        self.one_of("along", "influence", "input", needed=False)
        return self

    def shaking(self, body: Body) -> tuple[Array, Array]:
        """The forces of a unit acceleration, and how far each coordinate moves with the ground, which turns nothing."""
        if self.input:
            return body.shaken_by(self.input)
        if self.along:
            along = np.array([direction(label) == self.along for label in body.dofs.labels or ()])
            if not along.any():
                raise InputError(f"no DOF is labelled with the direction {self.along}. Give influence instead.")
            return body.shaken(along.astype(float))
        if self.influence is not None and len(body.dofs):
            return body.shaken(read_vector(self.influence, body.dofs))
        return body.shaken(comparable_dofs(body.dofs.labels, len(body.dofs)).astype(float))

    def directions(self, body: Body) -> Array:
        return self.shaking(body)[0][None]

    def forcings(self, stepper: Stepper, column: int, rng: Generator) -> list[Forcing]:
        signal = self._synthetic(rng) if self.file is None else self.recorded(self.file)
        return [forcing.record(stepper, column, signal.times, self.scale * signal.values)]

    def recorded(self, file: str) -> files.Signal:
        path, variable = split_variable(file)
        with located("file"):
            return files.read_signal(path, units=self.units, period=self.period, column=self.column, variable=variable)

    def _synthetic(self, rng: Generator) -> files.Signal:
        """White noise through the Kanai-Tajimi and Clough-Penzien filters, under an envelope."""
        times = np.arange(round(self.duration * 100) + 1) / 100
        s = 1j * np.fft.rfftfreq(len(times), 0.01) / self.ground_frequency_hz
        soil = (1 + 1.2 * s) / (1 + 1.2 * s + s**2) * s**2 / (0.01 + 0.12 * s + s**2)
        noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(len(times))) * soil, len(times))
        part = times / self.duration
        values = noise * np.minimum((part / 0.15) ** 2, 1) * np.exp(-7 * np.maximum(part - 0.45, 0))
        return files.Signal(times, values * self.peak_acceleration / np.abs(values).max())


class InitialCondition(Section):
    """Release from rest in the shape of a `mode`, whose largest translation is `amplitude`.

    In a mode that only turns, it is the largest rotation; and on a model with no DOFs, the largest output.
    """

    kind: Literal["initial_condition"]
    mode: Count
    amplitude: float

    def displacement(self, body: Body) -> Array:
        structure, places = body.structure, body.dofs or body.outputs
        modes = find_modes(structure, self.mode)
        if self.mode > len(modes.numbered):
            raise InputError(f"mode {self.mode} is out of range. There are {len(modes.numbered)} oscillating modes.")
        shape = modes.shapes[:, self.mode - 1]
        motion, slides = places.rows @ shape, comparable_dofs(places.labels, len(places))
        sizes, masses = np.abs(motion), np.ones(len(places))
        if body.coordinates == "DOFs":
            sizes[multipliers(structure.M, structure.K, sparse_part(structure.D))] = 0  # they are forces
            masses = np.abs(structure.M.diagonal()[: len(places)])
        if (energy := masses * sizes**2)[slides].sum() > TRACE * energy.sum():
            sizes *= slides
        if not sizes.any():
            raise InputError(f"mode {self.mode} moves none of the model's {places.noun}s.")
        return np.asarray(self.amplitude * (shape / motion[sizes.argmax()]).real)


Load: TypeAlias = Harmonic | Noise | Impulse | Record | Unbalance | Walking | GroundMotion
Disturbance: TypeAlias = Annotated[Load | InitialCondition, Field(discriminator="kind")]
