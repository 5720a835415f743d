"""What a design is judged on: a structure with its hardware, or else the modal fit that it came from."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from controller.actuation import Actuation
from controller.design import Design
from controller.rig_model import RigModel, instrumented
from plant_sim.hardware.doubts import model_findings
from plant_sim.hardware.plant import Plant
from receptance.assignment.problem import Receptance
from receptance.delay import Loop
from receptance.delay.left_out import tail_gain
from receptance.delay.whole import Instrumented, Reduction
from receptance.feedback import Feedback
from receptance.findings import Finding
from receptance.identify.updating import counterparts
from receptance.linear import Array, StateSpace
from receptance.linear.sampling import to_loop_delay
from receptance.modes import Modes, find_modes
from receptance.modes.find import standing
from receptance.quantities import channel_order
from receptance.structure.channels import Channels
from receptance.structure.labels import comparable_dofs
from receptance.structure.model import DENSE_SIZE
from vibrig.formatting import format_share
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
    def loop(self) -> Loop:
        """With as small a plant as gives all its roots."""

    @property
    def kept_apart(self) -> bool:
        """Whether `loop` has only the moved modes, because the others are known to stay."""
        return False

    @property
    def modes_needed(self) -> dict[str, float]:
        """For the `start` message: up to where a simulated large model must keep its modes, if that is known."""
        return {}

    @property
    @abstractmethod
    def poles(self) -> Array:
        """The oscillating open-loop poles that are known."""

    def findings(self) -> Iterator[Finding]:
        """What makes even a stable loop a poor one."""
        yield from ()

    @abstractmethod
    def shown(self, modes: int) -> tuple[Loop, StateSpace, Receptance, str]:
        """A loop, and two responses to the forces: of what it reads, and of a named displacement.

        The lowest `modes` all show in that displacement.
        """


class StructuralPlant(JudgedPlant):
    """A simulated `plant`; or, given the `actuation` of a rig, its model."""

    def __init__(
        self, design: Design, rig: RigModel, plant: Plant, period: float | None, actuation: Actuation | None
    ) -> None:
        self._design, self._rig, self._plant, self._period = design, rig, plant, period
        self._real = actuation is not None
        actuation, added = actuation or Actuation(plant.actuators, plant.delay), plant.actuation
        self.actuators, longest = actuation.actuators, actuation.delay.max()
        self.delay = actuation.delay + added.usual_extra
        self.delay_range = (longest + added.added_range[0], longest + added.added_range[1])
        self.left_out = tuple(nonlinear.in_use(plant.settings))
        self._count = len(design.placement.modes) if design.placement else None

    @cached_property
    def loop(self) -> Loop:
        if self._real and self._rig.changed:
            return self._rig.loop(self._design.law, self._loop_delay, self._period, self.actuators)
        return self._modelled[0]

    @property
    def kept_apart(self) -> bool:
        return self._reduced is not None and self.loop is self._modelled[0]

    @property
    def modes_needed(self) -> dict[str, float]:
        if self._plant.structure.size <= DENSE_SIZE or not self._period:
            return {}
        reduction = self._modelled[1]
        return {"highest_hz": min(reduction.highest_hz, 1e100) if reduction else 0.5 / self._period}

    @cached_property
    def poles(self) -> Array:
        poles, update = self._modes.numbered, self._rig.update if self._real else None
        if not update or not len(measured := update.poles[update.poles.imag > 0]):
            return poles
        found = counterparts(poles, measured)
        return np.where(found < 0, poles, measured[found])

    def findings(self) -> Iterator[Finding]:
        plant, placement, modes = self._plant, self._design.placement, self._modes
        yield from model_findings(plant)
        if tail := self.loop.tail:
            text, gain = f"The verdict computes the modes up to {tail.cutoff_hz:.4g} Hz.", tail_gain(self.loop)
            if gain < 1:
                text += f" The others have a loop gain below {gain:.1g}, and may shift the poles by about that share."
                yield Finding("modes_bounded", "note", text)
            else:
                text += " The others may matter as much, so the true poles with control can be far from these."
                yield Finding("poles_unsure", "caution", text)
        damping = plant.structure.solver.classical
        settled = damping and damping.stiffness >= 0 and plant.structure.solver.normal_modes(1)
        if not (modes.complete or settled or self.loop.tail or len(self.loop.plant.A) >= plant.structure.size):
            text = "The feedback leaves the model's higher modes alone. They were not computed, so one may be unstable"
            yield Finding("lower_modes_only", "note", f"{text} of itself.")
        moved = placement.request.mode if placement and not self._design.fit else np.zeros(0, int)
        for mode in np.unique(moved[(moved > 0) & (moved <= len(modes.numbered))]):
            if plant.body.loaded and (reached := standing(modes, mode - 1, plant.body.loaded, plant.B.T)) < WEAK:
                text = f"The actuators have {format_share(reached)} of the best authority over mode {mode}, so the "
                text += "forces will be large and shake the other modes. `vibrig modes` shows better places."
                yield Finding("weak_actuators", "caution", text)
        rigid = [chain.Y.T for chain in modes.chains if chain.pole == 0]
        pushed = any((np.abs(Y @ plant.B) > 1e-6 * np.abs(Y).max() * np.abs(plant.B).max()).any() for Y in rigid)
        if pushed and placement and placement.request.poles.all():
            text = "The structure is free and the forces do not balance, so it can drift as a rigid body."
            yield Finding("drift", "caution", text)

    def shown(self, modes: int) -> tuple[Loop, StateSpace, Receptance, str]:
        plant, dofs, (loop, reduction) = self._plant, self._plant.body.dofs, self._modelled
        scored = [(name, channel) for name, channels in plant.outputs.items() for channel in channels]
        rows = dofs.rows if dofs else Channels(channel for _, channel in scored).places
        shapes = np.abs(rows @ self._modes.shapes[:, :modes])
        score = np.prod(shapes / (shapes.max(axis=0) + 1e-300) + 1e-3, axis=1)
        score *= comparable_dofs(dofs.labels, len(score))
        if not (dofs.labels or self._modes.complete):  # any DOF of a fine mesh could be a rotation
            score *= plant.B[: len(dofs)].any(axis=1)
        best, reduction = int(score.argmax()), reduction or self._instrumented.least(self._period)
        motion = reduction.model.output({0: rows[[best]]})
        if dofs:
            return loop, reduction.sensed, motion.transfer, f"DOF {dofs.name(best)}"
        name, channel = scored[best]
        order = channel_order(channel.quantity)
        return (
            loop,
            reduction.sensed,
            lambda s: motion.transfer(s) / s[:, None, None] ** order,
            f"{name}, {channel.name}",
        )

    @property
    def _modes(self) -> Modes:
        return find_modes(self._plant.structure, self._count)

    @property
    def _loop_delay(self) -> Array:
        return to_loop_delay(self.delay, self._period)

    @cached_property
    def _reduced(self) -> tuple[StateSpace, Feedback, Array] | None:
        return self._design.reduced_loop(self._plant.structure, self.actuators)

    @cached_property
    def _modelled(self) -> tuple[Loop, Reduction | None]:
        """The loop on the structure's own matrices, and the modes that it needed."""
        if self._reduced:
            plant, law, kept = self._reduced
            return Loop(plant, law, self._loop_delay, self._period, kept), None
        law = self._design.law
        return self._instrumented.loop(
            law if self._plant.sensors else law.factored()[1], self._loop_delay, self._period
        )

    @cached_property
    def _instrumented(self) -> Instrumented:
        plant, setup = self._plant, self._rig.setup
        if plant.structure is setup.structure and self.actuators is setup.actuators:
            return self._rig.nominal  # whose modes the design may have computed already
        return instrumented(plant.structure, self.actuators, plant.sensors, self._design.law.mix)


class FittedPlant(JudgedPlant):
    def __init__(self, design: Design, rig: RigModel, period: float | None, actuation: Actuation) -> None:
        assert rig.fit
        self._law, self._rig, self._fit, self._period = design.law, rig, rig.fit, period
        self.delay, self.actuators = actuation.delay, actuation.actuators
        self.delay_range = self.delay.max(), self.delay.max()

    @cached_property
    def loop(self) -> Loop:
        return self._rig.loop(self._law, to_loop_delay(self.delay, self._period), self._period, self.actuators)

    @property
    def poles(self) -> Array:
        return self._fit.poles

    def shown(self, modes: int) -> tuple[Loop, StateSpace, Receptance, str]:
        sensor = int(np.prod(np.abs(self._fit.shapes[:, :modes]), axis=1).argmax())
        system = self._fit.state_space("displacement")
        motion = replace(system, C=system.C[[sensor]], D=system.D[[sensor]])
        return self.loop, self._rig.system, motion.transfer, f"sensor {sensor + 1}"
