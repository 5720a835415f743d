"""The true hardware, as the scenario describes it."""

from typing import Annotated, Literal, Self

import numpy as np
import scipy
from numpy.random import Generator
from pydantic import Field, model_validator

from plant_sim.hardware.actuators import ActuatorsSection
from plant_sim.hardware.loads import Disturbance, GroundMotion, InitialCondition, Load, Noise
from plant_sim.hardware.structure import MatrixSource, StructureSection, on_dofs, read, read_columns
from receptance import files
from receptance.errors import InputError
from receptance.linear import Array, Matrix, StateSpace
from receptance.linear.stepper import Stepper
from receptance.modes.realization import Realization, realize
from receptance.schema import Dofs, NonNegative, Positive, Section, dof_indices, each, located, split_variable
from receptance.structure import Structure

STREAMS = ("measurement", "actuators", "sensors", "disturbance")
MOST_CHANNELS = 5000  # that are read one by one: a block of their samples must fit in memory


class SensorsSection(Section):
    """What the controller is told. Without `dofs` or `matrix`, that is the full state."""

    dofs: Dofs | None = None
    matrix: MatrixSource | None = None
    quantity: Literal["displacement", "velocity", "acceleration"] | None = None
    noise: NonNegative | list[NonNegative] = 0.0
    resolution: NonNegative | list[NonNegative] = 0.0

    @model_validator(mode="after")
    def _placed(self) -> Self:
        self.one_of("dofs", "matrix", needed=self.quantity is not None)
        return self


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


def selector(indices: list[int] | Array, size: int) -> Matrix:
    """The rows of the identity that pick these DOFs. They are sparse for a large model."""
    if size <= 1000:
        return np.eye(size)[indices]
    return scipy.sparse.eye_array(size, format="csr")[np.asarray(indices, dtype=int)]


class Plant:
    """The structure with its actuators, sensors and loads. `noise` is the relative noise on a served H."""

    def __init__(self, settings: PlantSettings, noise: float = 0.0) -> None:
        if settings.structure is None or settings.actuators is None:
            raise InputError(f"the [{'actuators' if settings.structure else 'structure'}] section is missing.")
        self.settings, self.noise, self.actuators = settings, noise, settings.actuators
        self.conditions = settings.run or ConditionsSection()
        self.nominal = model = settings.structure.build()
        scales = settings.plant.mass_scale, settings.plant.damping_scale, settings.plant.stiffness_scale
        self.structure: Structure = model if scales == (1, 1, 1) else model.scaled(*scales)
        self.B = self._actuator_matrix(settings.structure.state_space)
        self.count = self.B.shape[1]
        self.delay, self.lag = self.actuators.values("delay", self.count), self.actuators.lag(self.count)
        self.sensor_rows, self.quantity = self._sensors(settings.structure.state_space)
        self.outputs = model.size if self.sensor_rows is None else self.sensor_rows.shape[0]
        self.channels = 2 * model.size if self.sensor_rows is None else self.outputs
        with located("sensors.noise"):
            self.sensor_noise = each(settings.sensors.noise, self.channels, "sensor channel")
        with located("sensors.resolution"):
            self.resolution = each(settings.sensors.resolution, self.channels, "sensor channel")
        imperfect = self.sensor_noise.any() or self.resolution.any()
        if self.channels > MOST_CHANNELS and (imperfect or self.sensor_rows is not None):
            raise InputError(
                f"sensors: {self.channels:,} channels are too many to simulate one by one; the limit is "
                f"{MOST_CHANNELS:,}. List the sensors in sensors.dofs."
            )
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

    def warnings(self, cutoff_hz: float | None) -> list[str]:
        """What is allowed but probably not meant, in a run on the modes below `cutoff_hz`."""
        directions = sorted({label.lstrip("-0123456789") for label in self.nominal.labels or ()} - {""})
        found = []
        for key, load in self.loads.items():
            if isinstance(load, GroundMotion) and directions[1:] and not load.along and load.influence is None:
                found.append(f"{key} moves the ground equally in {', '.join(directions)}. Give along, or influence.")
            top = load.band_hz[1] if isinstance(load, Noise) else getattr(load, "frequency_hz", 0)
            if cutoff_hz and top > cutoff_hz:
                found.append(
                    f"{key} reaches {top:g} Hz, beyond the modes that the plant keeps, so its "
                    "resonances there are missing. Use a smaller model."
                )
        return found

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
        return H if self.sensor_rows is None else np.stack([self.sensor_rows @ block for block in H])

    def receptance(self, s: Array, draw: int) -> Array:
        """H as it is served, with noise."""
        H = self.exact_receptance(s)
        if self.noise:
            real, imaginary = self.rng("measurement", draw).standard_normal((2, *H.shape))
            error = np.where(s.imag[:, None, None] == 0, real, (real + 1j * imaginary) / np.sqrt(2))
            H = H * (1 + self.noise * error)
        return np.asarray(H)

    def realization(self, highest_hz: float) -> Realization:
        """The first-order model, whose inputs are the actuators' forces and then the loads."""
        if highest_hz not in self._realizations:
            self._realizations = {highest_hz: realize(self.structure, self.forces, highest_hz)}
        return self._realizations[highest_hz]

    def observed(self, model: Realization, rows: Matrix, quantity: str) -> StateSpace:
        """From the delayed commands and the loads to ``rows`` times this quantity, or times ``[x; x']``."""
        if quantity == "state":
            n = self.structure.size
            x, v = model.output(rows[:, :n], "displacement"), model.output(rows[:, n:], "velocity")
            C, D = x[0] + v[0], x[1] + v[1]
        else:
            C, D = model.output(rows, quantity)
        if quantity == "acceleration":  # an accelerometer feels the ground's motion too
            D = D.copy()
            for column, load in enumerate(self.loads.values(), self.count):
                if isinstance(load, GroundMotion):
                    D[:, column] += rows @ load.ground(self.structure)
        return StateSpace(model.A, model.B, C, D).lagged(self.lag)

    def _actuator_matrix(self, state_space: str | None) -> Array:
        size, source = self.nominal.size, self.actuators.matrix
        if self.actuators.dofs:
            with located("actuators.dofs"):
                indices = dof_indices(self.actuators.dofs, size, self.nominal.labels)
            return np.column_stack([np.eye(1, size, index)[0] for index in indices])
        with located("actuators.matrix"):
            B = read(source).values if state_space and source not in (None, "identity") else None
            if state_space and (source is None or (B is not None and B.shape[0] == 2 * size)):
                if (B := files.read_state_space(*split_variable(state_space), B=B)[3]).size:
                    return np.asarray(B)
            elif source is not None:
                return read_columns(source, self.nominal)
        raise InputError("actuators: one of the keys dofs, matrix is needed.")

    def _sensors(self, state_space: str | None) -> tuple[Matrix | None, str]:
        """The rows that the sensors read, and of which quantity."""
        sensors, size = self.settings.sensors, self.nominal.size
        quantity = sensors.quantity or "displacement"
        if sensors.dofs:
            with located("sensors.dofs"):
                return selector(dof_indices(sensors.dofs, size, self.nominal.labels), size), quantity
        if sensors.matrix is None:
            return None, "state"
        if sensors.matrix == "identity":
            return selector(np.arange(size), size), quantity
        with located("sensors.matrix"):
            matrix = read(sensors.matrix)
            if not (state_space and matrix.values.shape[1] == 2 * size):
                return on_dofs(matrix, self.nominal, across=True).T, quantity
            x, v = np.hsplit(files.read_state_space(*split_variable(state_space), C=matrix.values)[4], 2)
            if x.any() and v.any():
                raise InputError("it mixes displacements and velocities. All sensors must read one quantity.")
            rows, quantity = (v, "velocity") if v.any() else (x, "displacement")
            if sensors.quantity not in (None, quantity):
                raise InputError(f"it reads the {quantity}, but quantity is {sensors.quantity!r}. Leave that out.")
            return rows, quantity
