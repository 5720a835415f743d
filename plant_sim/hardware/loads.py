"""What shakes the plant. A new kind is one class here and one entry in `Disturbance`."""

from collections.abc import Callable
from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
import scipy
from numpy.random import Generator
from pydantic import Field, model_validator

from plant_sim.hardware.structure import MatrixSource, read_columns
from receptance import files
from receptance.eigen.constraints import multipliers
from receptance.eigen.damping import sparse_part
from receptance.errors import InputError, ShapeError
from receptance.linear import Array
from receptance.linear.sampling import split_delay
from receptance.linear.stepper import Stepper
from receptance.modes import find_modes
from receptance.schema import Band, Count, Dof, FileName, NonNegative, Positive, Section, located
from receptance.structure import Structure
from receptance.structure.labels import comparable_dofs, direction, dof_indices

Forcing: TypeAlias = Callable[[Array], tuple[Array, Array]]
"""From consecutive sample numbers to the load at each, and the drive of each step between them.

Each call starts at the sample where the last one ended.
"""

TRACE = 1e-6
"""Translations with less than this share of a mode's kinetic energy are rounding, as in a mode of pure torsion."""


def _vector(source: MatrixSource, structure: Structure) -> Array:
    values = read_columns(source, structure)
    if values.shape[1] != 1:
        raise ShapeError(f"expected one value for each DOF, but the shape is {values.shape}.")
    return np.asarray(values[:, 0])


def _below_nyquist(frequency_hz: float, period: float) -> None:
    if frequency_hz >= 0.5 / period:
        raise InputError(
            f"{frequency_hz:g} Hz is not below the Nyquist frequency of {0.5 / period:g} Hz. Raise run.sample_rate."
        )


class _Force(Section):
    """A force at one DOF, or spread over the DOFs as `influence` says."""

    dof: Dof | None = None
    influence: MatrixSource | None = None

    @model_validator(mode="after")
    def _placed(self) -> Self:
        self.one_of("dof", "influence")
        return self

    def direction(self, structure: Structure) -> Array:
        """The force on each DOF for a load of one."""
        if self.influence is not None:
            return _vector(self.influence, structure)
        index = dof_indices([self.dof or 0], structure.size, structure.labels)[0]
        return np.eye(1, structure.size, index).ravel()


class Harmonic(_Force):
    """``amplitude · sin(2π frequency_hz t + phase)``."""

    kind: Literal["harmonic"]
    amplitude: float
    frequency_hz: Positive
    phase_degrees: float = 0.0

    def forcing(self, stepper: Stepper, column: int, rng: Generator) -> Forcing:
        _below_nyquist(self.frequency_hz, stepper.period)
        rate = 2j * np.pi * self.frequency_hz
        up, down = (stepper.response(column, np.ones(1), 1, r) for r in (rate, -rate))

        def page(k: Array) -> tuple[Array, Array]:
            turn = self.amplitude * np.exp(rate * stepper.period * k + 1j * np.radians(self.phase_degrees))
            return turn.imag, (turn[:-1, None] * up - turn[:-1, None].conj() * down) / 2j

        return page


class Noise(_Force):
    """Gaussian noise of this `rms`, through a fourth-order Butterworth filter."""

    kind: Literal["noise"]
    rms: NonNegative
    band_hz: Band

    def forcing(self, stepper: Stepper, column: int, rng: Generator) -> Forcing:
        (low, high), rate = self.band_hz, 1 / stepper.period
        if low >= high:
            raise InputError(f"band_hz must rise, as in [1, 20], but it is {self.band_hz}.")
        _below_nyquist(high, stepper.period)
        edges, kind = ((low, high), "bandpass") if low else (high, "lowpass")
        sections = scipy.signal.butter(4, edges, kind, fs=rate, output="sos")
        grid = np.linspace(max(low - 8 * (high - low), 0), min(high + 8 * (high - low), rate / 2), 8192)
        power = np.trapezoid(np.abs(scipy.signal.sosfreqz(sections, grid, fs=rate)[1]) ** 2, grid) * 2 / rate
        memory, values = np.zeros((len(sections), 2)), np.zeros(1)

        def page(k: Array) -> tuple[Array, Array]:
            nonlocal memory, values
            fresh, memory = scipy.signal.sosfilt(sections, rng.standard_normal(len(k) - 1), zi=memory)
            values = np.append(values[-1], fresh * self.rms / np.sqrt(power))
            return values, stepper.linear(column, values)

        return page


class Impulse(_Force):
    """A blow of `impulse` N·s at `time`. A sample at that very time is taken just before it."""

    kind: Literal["impulse"]
    impulse: float
    time: NonNegative = 0.0

    def forcing(self, stepper: Stepper, column: int, rng: Generator) -> Forcing:
        step, fraction = split_delay(np.array([self.time]), stepper.period)
        kick = self.impulse * stepper.response(column, 1 - fraction, 0)
        return lambda k: (np.zeros(len(k)), (k[:-1, None] == step) * kick)


class GroundMotion(Section):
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

    @model_validator(mode="after")
    def _sourced(self) -> Self:
        self.one_of("file", "peak_acceleration")
        self.one_of("along", "influence", needed=False)
        return self

    def ground(self, structure: Structure) -> Array:
        """How far each DOF moves with a unit shift of the ground, which turns nothing."""
        if self.along:
            along = np.array([direction(label) == self.along for label in structure.labels or ()])
            if not along.any():
                raise InputError(f"no DOF is labelled with the direction {self.along}. Give influence instead.")
            return along.astype(float)
        if self.influence is not None:
            return _vector(self.influence, structure)
        return comparable_dofs(structure.labels, structure.size).astype(float)

    def direction(self, structure: Structure) -> Array:
        return np.asarray(-(structure.M @ self.ground(structure)))

    def forcing(self, stepper: Stepper, column: int, rng: Generator) -> Forcing:
        times, values = self._synthetic(rng) if self.file is None else self._recorded(self.file)
        knots, values = np.round(times / stepper.period, 9), values * self.scale
        before = [np.ceil(knots[0]) - 1] if knots[0] > 0 else []  # the ground is still outside the record
        knots = np.concatenate([before, knots, [np.floor(knots[-1]) + 1]])
        values = np.pad(values, (len(before), 1))
        bends = np.diff(np.diff(values) / np.diff(knots), prepend=0, append=0) / stepper.period
        ramp = stepper.response(column, np.ones(1), 2)

        def page(k: Array) -> tuple[Array, Array]:
            sampled = np.interp(k, knots, values, left=0, right=0)
            drive = stepper.linear(column, sampled)
            inside = np.arange(*np.searchsorted(knots, [k[0], k[-1]]))
            inside = inside[knots[inside] % 1 > 0]  # the record bends between two of the loop's samples
            if len(inside):
                rest = 1 - knots[inside] % 1
                bent = bends[inside, None] * (stepper.response(column, rest, 2) - rest[:, None] * ramp)
                np.add.at(drive, knots[inside].astype(int) - k[0], bent)
            return sampled, drive

        return page

    def _recorded(self, file: str) -> tuple[Array, Array]:
        with located("file"):
            signal = files.read_signal(file, units=self.units, period=self.period, column=self.column)
        return signal.times, signal.values

    def _synthetic(self, rng: Generator) -> tuple[Array, Array]:
        """White noise through the Kanai-Tajimi and Clough-Penzien filters, under an envelope."""
        times = np.arange(round(self.duration * 100) + 1) / 100
        s = 1j * np.fft.rfftfreq(len(times), 0.01) / self.ground_frequency_hz
        soil = (1 + 1.2 * s) / (1 + 1.2 * s + s**2) * s**2 / (0.01 + 0.12 * s + s**2)
        noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(len(times))) * soil, len(times))
        part = times / self.duration
        values = noise * np.minimum((part / 0.15) ** 2, 1) * np.exp(-7 * np.maximum(part - 0.45, 0))
        return times, values * self.peak_acceleration / np.abs(values).max()


class InitialCondition(Section):
    """Release from rest in the shape of a `mode`, whose largest translation is `amplitude`.

    In a mode that only turns, it is the largest rotation.
    """

    kind: Literal["initial_condition"]
    mode: Count
    amplitude: float

    def displacement(self, structure: Structure) -> Array:
        shapes = find_modes(structure, self.mode).shapes
        if self.mode > shapes.shape[1]:
            raise InputError(f"mode {self.mode} is out of range. There are {shapes.shape[1]} oscillating modes.")
        shape = shapes[:, self.mode - 1]
        sizes, slides = np.abs(shape), comparable_dofs(structure.labels, structure.size)
        sizes[multipliers(structure.M, structure.K, sparse_part(structure.D))] = 0  # they are forces
        energy = np.abs(structure.M.diagonal()) * sizes**2
        if energy[slides].sum() > TRACE * energy.sum():
            sizes *= slides
        return np.asarray(self.amplitude * (shape / shape[sizes.argmax()]).real)


Load: TypeAlias = Harmonic | Noise | Impulse | GroundMotion
Disturbance: TypeAlias = Annotated[Load | InitialCondition, Field(discriminator="kind")]
