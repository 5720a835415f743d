"""What a design is judged on: a structure with its hardware, or else the modal fit that it came from."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from controller.families.placement.design import Design
from plant_sim.hardware.plant import Plant, selector
from receptance.linear import Array, StateSpace
from receptance.modes import authority, find_modes, share

WEAK = 1e-3


def translations(labels: tuple[str, ...] | None, size: int) -> Array:
    """Which DOFs are no rotations. If all are, they all count."""
    slides = np.array([not label.lstrip("-0123456789").startswith("R") for label in labels or [""] * size])
    return slides if slides.any() else ~slides


class Subject(ABC):
    """`delay` is each actuator's at the start, with the mean jitter, and `delay_range` that of the longest.

    If it is `exact`, the feedback cannot touch the other modes.
    `left_out` names the keys that are not linear.
    """

    delay: Array
    delay_range: tuple[float, float]
    lag: Array | None
    exact = False
    left_out: tuple[str, ...] = ()

    @property
    @abstractmethod
    def poles(self) -> Array:
        """The oscillating open-loop poles that are known."""

    @property
    def complete(self) -> bool:
        """Whether `poles` holds them all."""
        return False

    @property
    def warnings(self) -> list[str]:
        """What makes even a stable loop a poor one."""
        return []

    @property
    @abstractmethod
    def sensed(self) -> StateSpace:
        """From the delayed commands to the sensors, or to the moved coordinates if the state is measured."""

    @abstractmethod
    def shown(self, modes: int) -> tuple[StateSpace, str]:
        """From the delayed commands to a displacement in which the lowest `modes` all show, and its name."""


class Structural(Subject):
    def __init__(self, design: Design, plant: Plant, period: float | None) -> None:
        self._design, self._plant, actuators = design, plant, plant.actuators
        self.delay, self.lag = plant.delay + actuators.added(np.zeros(1)) + actuators.jitter / 2, plant.lag
        self.delay_range = (plant.delay.max() + actuators.added_range[0], plant.delay.max() + actuators.added_range[1])
        known = plant.structure is design.setup.structure and np.array_equal(plant.B, np.asarray(design.setup.B))
        self.exact = design.law.observer is None and known
        keys = "jitter", "drop_probability", "added_delay", "saturation"
        self.left_out = tuple(f"actuators.{key}" for key in keys if getattr(actuators, key))
        self.left_out += ("sensors.resolution",) * bool(plant.resolution.any())
        top = float(np.abs([design.problem.poles, design.problem.targets]).max())
        self._highest_hz = 0.5 / period if period else 5 * top

    @property
    def poles(self) -> Array:
        return find_modes(self._plant.structure, len(self._design.modes)).poles

    @property
    def complete(self) -> bool:
        return find_modes(self._plant.structure, len(self._design.modes)).complete

    @property
    def warnings(self) -> list[str]:
        plant, request = self._plant, self._design.request
        modes, found = find_modes(plant.structure, len(self._design.modes)), []
        for mode in np.unique(request.mode[(request.mode > 0) & (request.mode <= len(modes.poles))]):
            if (reached := share(modes, mode - 1, plant.B.T)) < WEAK:  # perhaps only beside a rotation
                slides = translations(plant.structure.labels, plant.structure.size)
                reached /= max((authority(modes, mode - 1)[0] * slides).max(), 1e-6)
            if reached < WEAK and not self._design.fit:
                found.append(
                    f"The actuators have only {reached:.0e} of the best authority over mode {mode}, so the "
                    "forces will be large and shake the other modes. `vibrig modes` shows better places."
                )
        rigid = [chain.Y.T for chain in modes.chains if chain.pole == 0]
        pushed = any((np.abs(Y @ plant.B) > 1e-6 * np.abs(Y).max() * np.abs(plant.B).max()).any() for Y in rigid)
        if pushed and request.poles.all():
            found.append("The structure is free and the forces do not balance, so it can drift as a rigid body.")
        return found

    @cached_property
    def sensed(self) -> StateSpace:
        plant = self._plant
        return self._observed(self._design.law.mix if plant.sensor_rows is None else plant.sensor_rows, plant.quantity)

    def shown(self, modes: int) -> tuple[StateSpace, str]:
        structure = self._plant.structure
        shapes = np.abs(find_modes(structure, len(self._design.modes)).shapes[:, :modes])
        score = np.prod(shapes / shapes.max(axis=0) + 1e-3, axis=1) * translations(structure.labels, structure.size)
        if not (structure.labels or self.complete):  # any DOF of a fine mesh could be a rotation
            score *= self._plant.B.any(axis=1)
        dof = int(score.argmax())
        name = f"DOF {structure.labels[dof] if structure.labels else dof + 1}"
        return self._observed(selector([dof], structure.size), "displacement"), name

    def _observed(self, rows: Array, quantity: str) -> StateSpace:
        plant = self._plant
        system = plant.observed(plant.realization(self._highest_hz), rows, quantity)
        return replace(system, B=system.B[:, : plant.count], D=system.D[:, : plant.count])


class Fitted(Subject):
    def __init__(self, design: Design) -> None:
        assert design.fit
        self._fit, self._setup = design.fit, design.setup
        self.delay, self.lag = design.setup.delay, design.setup.lag
        self.delay_range = self.delay.max(), self.delay.max()

    @property
    def poles(self) -> Array:
        return self._fit.poles

    @cached_property
    def sensed(self) -> StateSpace:
        return self._fit.state_space(self._setup.quantity).lagged(self.lag)

    def shown(self, modes: int) -> tuple[StateSpace, str]:
        sensor = int(np.prod(np.abs(self._fit.shapes[:, :modes]), axis=1).argmax())
        system = self._fit.state_space("displacement").lagged(self.lag)
        return replace(system, C=system.C[[sensor]], D=system.D[[sensor]]), f"sensor {sensor + 1}"
