"""The true hardware, as the scenario describes it."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
from numpy.random import Generator
from pydantic import Field

from plant_sim.hardware.actuators import ActuatorsSection
from plant_sim.hardware.loads import Disturbance, GroundMotion, Impulse, InitialCondition, Load, Noise
from plant_sim.hardware.sensors import SensorsSection, check_channel_count
from plant_sim.hardware.structure import StructureSection
from receptance.errors import InputError
from receptance.findings import Finding
from receptance.linear import Array, Matrix, StateSpace
from receptance.linear.stepper import Stepper
from receptance.linear.system import series, side_by_side
from receptance.modes.realization import Realization, affords_all_modes, realize
from receptance.schema import NonNegative, Positive, Section, each, located
from receptance.structure import Structure
from receptance.structure.labels import direction
from receptance.structure.model import DENSE_SIZE

STREAMS = ("measurement", "actuators", "sensors", "disturbance")


class PlantSection(Section):
    """How the true plant differs from the model."""

    mass_scale: Positive = 1.0
    damping_scale: NonNegative = 1.0
    stiffness_scale: Positive = 1.0


class ConditionsSection(Section):
    """The plant's part of [run]: how it starts, and when it aborts."""

    initial_displacement: list[float] | None = None
    initial_velocity: list[float] | None = None
    displacement_limit: Positive | None = None
    force_limit: Positive | None = None
    watchdog: Positive | None = None


class PlantSettings(Section):
    """The sections that the plant process owns."""

    seed: Annotated[int, Field(ge=0)] = 0
    structure: StructureSection | None = None
    actuators: ActuatorsSection | None = None
    sensors: SensorsSection = Field(default_factory=SensorsSection)
    plant: PlantSection = Field(default_factory=PlantSection)
    run: ConditionsSection | None = None
    disturbance: list[Disturbance] = Field(default_factory=list)


class Plant:
    """The structure with its actuators, sensors and loads. `noise` is the relative noise on a served H.

    `actuation` says how late and how imperfectly commands arrive. Without `sensors` the full state is measured.
    """

    def __init__(self, settings: PlantSettings, noise: float = 0.0) -> None:
        if settings.structure is None or settings.actuators is None:
            raise InputError(f"the [{'actuators' if settings.structure else 'structure'}] section is missing.")
        self.settings, self.noise, self.actuation = settings, noise, settings.actuators
        self.conditions = settings.run or ConditionsSection()
        self.nominal = model = settings.structure.build()
        scales = settings.plant.mass_scale, settings.plant.damping_scale, settings.plant.stiffness_scale
        self.structure: Structure = model if scales == (1, 1, 1) else model.scaled(*scales)
        self.actuators = settings.actuators.channels(model, settings.structure.state_space)
        self.sensors = settings.sensors.channels(model, settings.structure.state_space)
        self.B, self.count = self.actuators.directions, len(self.actuators)
        self.delay = self.actuation.values("delay", self.count)
        self.quantity = self.sensors.quantity if self.sensors else "state"
        self.outputs = len(self.sensors) if self.sensors else model.size
        self.channels = len(self.sensors) if self.sensors else 2 * model.size
        with located("sensors.noise"):
            self.sensor_noise = each(settings.sensors.noise, self.channels, "sensor channel")
        with located("sensors.resolution"):
            self.resolution = each(settings.sensors.resolution, self.channels, "sensor channel")
        if self.sensor_noise.any() or self.resolution.any():
            check_channel_count(self.channels)

        self.loads: dict[str, Load] = {}
        directions, self.initial = [], np.zeros((2, model.size))
        for number, disturbance in enumerate(settings.disturbance, 1):
            with located(key := f"disturbance[{number}]"):
                if isinstance(disturbance, InitialCondition):
                    self.initial[0] += disturbance.displacement(self.structure)
                else:
                    directions.append(disturbance.direction(self.structure))
                    self.loads[key] = disturbance
        for row, key in zip(self.initial, ("initial_displacement", "initial_velocity"), strict=True):
            with located(f"run.{key}"):
                row += each(0.0 if (given := getattr(self.conditions, key)) is None else given, model.size, "DOF")
        self.forces = np.column_stack([self.B, *directions])
        self._realizations: dict[float, Realization] = {}

    def findings(self, cutoff_hz: float | None) -> Iterator[Finding]:
        """What is allowed but probably not meant, in a run on the modes below `cutoff_hz`."""
        directions = sorted({direction(label) for label in self.nominal.labels or ()} & {"X", "Y", "Z"})
        accelerometers = self.sensors if self.quantity == "acceleration" else None
        for column, (key, load) in enumerate(self.loads.items(), self.count):
            if isinstance(load, Impulse) and accelerometers and (accelerometers.places @ self.forces[:, column]).any():
                text = f"{key} strikes at an accelerometer, whose samples miss the blow and show only the ringing."
                yield Finding("impulse_unseen", "caution", f"{text} A law that integrates them gets an offset.")
            if isinstance(load, GroundMotion) and directions[1:] and not load.along and load.influence is None:
                text = f"{key} moves the ground equally in {', '.join(directions)}. Give along, or influence."
                yield Finding("ground_direction", "caution", text)
            top = load.band_hz[1] if isinstance(load, Noise) else getattr(load, "frequency_hz", 0)
            if cutoff_hz and top > cutoff_hz:
                text = f"{key} reaches {top:g} Hz, beyond the modes that the plant keeps, so its resonances there"
                yield Finding("load_above_cutoff", "caution", f"{text} are missing. Use a smaller model.")

    def check_loads(self, period: float) -> None:
        """Raise now what the loads would raise once a run starts."""
        stepper = Stepper(-np.eye(1), np.eye(1), period)
        for key, load in self.loads.items():
            with located(key):
                load.forcing(stepper, 0, self.rng("disturbance"))

    def rng(self, stream: str, *more: int) -> Generator:
        """A generator for one source of chance, so that no source changes what another draws."""
        return np.random.default_rng([self.settings.seed, STREAMS.index(stream), *more])

    def exact_receptance(self, s: Array) -> Array:
        """The displacement at the sensors for a unit force of each actuator."""
        H = self.structure.receptance(s, self.B)
        return np.stack([self.sensors.places @ block for block in H]) if self.sensors else H

    def receptance(self, s: Array, draw: int) -> Array:
        """H as it is served, with noise."""
        H = self.exact_receptance(s)
        if self.noise:
            real, imaginary = self.rng("measurement", draw).standard_normal((2, *H.shape))
            error = np.where(s.imag[:, None, None] == 0, real, (real + 1j * imaginary) / np.sqrt(2))
            H = H * (1 + self.noise * error)
        return np.asarray(H)

    @property
    def unjudged_hz(self) -> float:
        """Up to where a run keeps the modes if no verdict has said which matter: all, where that can be done."""
        large = self.structure.size > DENSE_SIZE
        return np.inf if large and affords_all_modes(self.structure) else 0.0

    def realization(self, highest_hz: float) -> Realization:
        """The first-order model, whose inputs are the actuators' forces and then the loads."""
        if highest_hz not in self._realizations:
            self._realizations = {highest_hz: realize(self.structure, self.forces, highest_hz)}
        return self._realizations[highest_hz]

    def observed(self, model: Realization, rows: Matrix, quantity: str) -> StateSpace:
        """From the delayed commands and the loads to ``rows`` times this quantity, or times ``[x; x']``.

        The actuators' states come first.
        """
        C, D = model.output(rows, quantity)
        if quantity == "acceleration":  # an accelerometer feels the ground's motion too
            D = D.copy()
            for column, load in enumerate(self.loads.values(), self.count):
                if isinstance(load, GroundMotion):
                    D[:, column] += rows @ load.ground(self.structure)
        inputs = side_by_side([self.actuators.dynamics, StateSpace.static(np.eye(len(self.loads)))])
        return series(inputs, StateSpace(model.A, model.B, C, D))
