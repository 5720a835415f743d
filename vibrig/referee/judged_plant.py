"""What a design is judged on: a structure with its hardware, or else the modal fit that it came from."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from controller.design import Design
from plant_sim.hardware.plant import Plant
from plant_sim.hardware.sensors import selector
from receptance.findings import Finding
from receptance.linear import Array, StateSpace
from receptance.linear.system import series
from receptance.modes import Modes, find_modes
from receptance.modes.find import authority, share
from receptance.structure.channels import Channels
from receptance.structure.labels import comparable_dofs
from vibrig.referee import nonlinear

WEAK = 1e-3


class JudgedPlant(ABC):
    """`delay` is each actuator's at the start, with the mean jitter, and `delay_range` that of the longest.

    `left_out` names the keys that are not linear.
    """

    delay: Array
    delay_range: tuple[float, float]
    actuators: Channels
    left_out: tuple[str, ...] = ()

    @property
    @abstractmethod
    def poles(self) -> Array:
        """The oscillating open-loop poles that are known."""

    @property
    def complete(self) -> bool:
        """Whether `poles` holds them all."""
        return False

    def findings(self) -> Iterator[Finding]:
        """What makes even a stable loop a poor one."""
        yield from ()

    @property
    @abstractmethod
    def sensed(self) -> StateSpace:
        """From the delayed commands to the sensors, or to the law's `mix` of them if the full state is measured."""

    @abstractmethod
    def shown(self, modes: int) -> tuple[StateSpace, str]:
        """From the delayed commands to a displacement in which the lowest `modes` all show, and its name."""


class StructuralPlant(JudgedPlant):
    def __init__(self, design: Design, plant: Plant, period: float | None) -> None:
        self._design, self._plant, self.actuators = design, plant, plant.actuators
        actuation, placement = plant.actuation, design.placement
        self.delay = plant.delay + actuation.added(np.zeros(1)) + actuation.jitter / 2
        self.delay_range = (plant.delay.max() + actuation.added_range[0], plant.delay.max() + actuation.added_range[1])
        self.left_out = tuple(nonlinear.in_use(plant.settings))
        self._count = len(placement.modes) if placement else None
        top = float(np.abs([placement.problem.poles, placement.problem.targets]).max()) if placement else np.inf
        self._highest_hz = 0.5 / period if period else 5 * top

    @property
    def poles(self) -> Array:
        return self._modes.poles

    @property
    def complete(self) -> bool:
        return self._modes.complete

    def findings(self) -> Iterator[Finding]:
        plant, placement, modes = self._plant, self._design.placement, self._modes
        if not placement and (cutoff := plant.realization(self._highest_hz).cutoff_hz):
            text = f"The verdict takes the modes above {cutoff:.4g} Hz as static. If the controller still has gain"
            yield Finding("modes_left_out", "warning", f"{text} there, one of them may be unstable.")
        moved = placement.request.mode if placement and not self._design.fit else np.zeros(0, int)
        for mode in np.unique(moved[(moved > 0) & (moved <= len(modes.poles))]):
            if (reached := share(modes, mode - 1, plant.B.T)) < WEAK:  # perhaps only beside a rotation
                slides = comparable_dofs(plant.structure.labels, plant.structure.size)
                reached /= max((authority(modes, mode - 1)[0] * slides).max(), 1e-6)
            if reached < WEAK:
                text = f"The actuators have only {reached:.0e} of the best authority over mode {mode}, so the forces "
                text += "will be large and shake the other modes. `vibrig modes` shows better places."
                yield Finding("weak_actuators", "caution", text)
        rigid = [chain.Y.T for chain in modes.chains if chain.pole == 0]
        pushed = any((np.abs(Y @ plant.B) > 1e-6 * np.abs(Y).max() * np.abs(plant.B).max()).any() for Y in rigid)
        if pushed and placement and placement.request.poles.all():
            text = "The structure is free and the forces do not balance, so it can drift as a rigid body."
            yield Finding("drift", "caution", text)

    @cached_property
    def sensed(self) -> StateSpace:
        plant = self._plant
        return self._observed(plant.sensors.places if plant.sensors else self._design.law.mix, plant.quantity)

    def shown(self, modes: int) -> tuple[StateSpace, str]:
        structure, shapes = self._plant.structure, np.abs(self._modes.shapes[:, :modes])
        score = np.prod(shapes / shapes.max(axis=0) + 1e-3, axis=1) * comparable_dofs(structure.labels, structure.size)
        if not (structure.labels or self.complete):  # any DOF of a fine mesh could be a rotation
            score *= self._plant.B.any(axis=1)
        dof = int(score.argmax())
        return self._observed(selector([dof], structure.size), "displacement"), structure.name(dof)

    @property
    def _modes(self) -> Modes:
        return find_modes(self._plant.structure, self._count)

    def _observed(self, rows: Array, quantity: str) -> StateSpace:
        plant = self._plant
        system = plant.observed(plant.realization(self._highest_hz), rows, quantity)
        return replace(system, B=system.B[:, : plant.count], D=system.D[:, : plant.count])


class FittedPlant(JudgedPlant):
    def __init__(self, design: Design) -> None:
        assert design.fit
        self._fit, self._setup = design.fit, design.setup
        self.delay, self.actuators = design.setup.delay, design.setup.actuators
        self.delay_range = self.delay.max(), self.delay.max()

    @property
    def poles(self) -> Array:
        return self._fit.poles

    @cached_property
    def sensed(self) -> StateSpace:
        return series(self.actuators.dynamics, self._fit.state_space(self._setup.quantity))

    def shown(self, modes: int) -> tuple[StateSpace, str]:
        sensor = int(np.prod(np.abs(self._fit.shapes[:, :modes]), axis=1).argmax())
        system = series(self.actuators.dynamics, self._fit.state_space("displacement"))
        return replace(system, C=system.C[[sensor]], D=system.D[[sensor]]), f"sensor {sensor + 1}"
