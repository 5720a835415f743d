"""The true hardware, as the scenario describes it."""

from typing import Annotated, Literal, Self

import numpy as np
import scipy
from numpy.random import Generator
from pydantic import Field, model_validator

from plant_sim.actuators import ActuatorsSection
from plant_sim.disturbances import Disturbance, GroundMotion, InitialCondition, Load
from plant_sim.model import MatrixSource, StructureSection, read, read_columns
from plant_sim.stepper import Stepper
from receptance import files
from receptance.errors import InputError, ShapeError
from receptance.linear import Array, Matrix, StateSpace
from receptance.realization import Realization, realize
from receptance.schema import Dofs, NonNegative, Positive, Section, dof_indices, each, located
from receptance.structure import Structure

STREAMS = ("measurement", "actuators", "sensors", "disturbance")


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
            raise InputError(
                f"the [{'actuators' if settings.structure else 'structure'}] section is missing."
            )
        self.settings, self.noise, self.actuators = settings, noise, settings.actuators
        self.conditions = settings.run or ConditionsSection()
        self.nominal = model = settings.structure.build()
        scales = settings.plant.mass_scale, settings.plant.damping_scale, settings.plant.stiffness_scale
        self.structure: Structure = model if scales == (1, 1, 1) else model.scaled(*scales)
        self.B = self._actuator_matrix(settings.structure)
        self.count = self.B.shape[1]
        self.delay, self.lag = self.actuators.values("delay", self.count), self.actuators.lag(self.count)
        self.sensor_rows = self._sensor_rows()
        self.quantity = "state" if self.sensor_rows is None else settings.sensors.quantity or "displacement"
        self.outputs = model.size if self.sensor_rows is None else self.sensor_rows.shape[0]
        self.channels = 2 * model.size if self.sensor_rows is None else self.outputs
        with located("sensors.noise"):
            self.sensor_noise = each(settings.sensors.noise, self.channels, "sensor channel")
        with located("sensors.resolution"):
            self.resolution = each(settings.sensors.resolution, self.channels, "sensor channel")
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
                row += each(
                    0.0 if (given := getattr(self.conditions, key)) is None else given, model.size, "DOF"
                )
        self.forces = np.column_stack([self.B, *directions])
        self._realizations: dict[float, Realization] = {}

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

    def _actuator_matrix(self, structure: StructureSection) -> Array:
        size = self.nominal.size
        if self.actuators.dofs:
            with located("actuators.dofs"):
                indices = dof_indices(self.actuators.dofs, size, self.nominal.labels)
            return np.column_stack([np.eye(1, size, index)[0] for index in indices])
        with located("actuators.matrix"):
            if self.actuators.matrix is not None:
                return np.asarray(read_columns(self.actuators.matrix, size))
            if structure.state_space and (B := files.read_state_space(structure.state_space)[3]) is not None:
                return np.asarray(B)
        raise InputError("actuators: one of the keys dofs, matrix is needed.")

    def _sensor_rows(self) -> Matrix | None:
        sensors, size = self.settings.sensors, self.nominal.size
        if sensors.dofs:
            with located("sensors.dofs"):
                return selector(dof_indices(sensors.dofs, size, self.nominal.labels), size)
        if sensors.matrix is None:
            return None
        with located("sensors.matrix"):
            rows = (
                selector(np.arange(size), size)
                if sensors.matrix == "identity"
                else read(sensors.matrix).values
            )
            rows = rows.T if rows.shape == (size, 1) else rows
            if rows.shape[1] != size:
                raise ShapeError(f"expected {size} columns, one for each DOF, but the shape is {rows.shape}.")
            return rows
