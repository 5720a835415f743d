"""The best model of the rig that the controller can have: the nominal one, brought into line with the measurements."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from controller.measurements import Measurements
from controller.setup import Setup
from receptance.assignment.problem import Receptance, full_state
from receptance.delay.loop import Loop, sensed_modes
from receptance.delay.measured import Lines
from receptance.delay.whole import Instrumented, Reduction, driven
from receptance.errors import InputError
from receptance.feedback import Feedback
from receptance.frf import FRF
from receptance.identify import ModalModel
from receptance.identify.updating import Update, update
from receptance.linear import Array, StateSpace
from receptance.modes import find_modes
from receptance.quantities import derivative_order
from receptance.structure import Structure
from receptance.structure.channels import Channels

LARGEST_UPDATED = 5000
"""DOFs. An update takes some hundred values of H, and a larger plant would need minutes to serve them."""
SAME = 1e-7
"""The model is the rig, if their H agree to this share beside the noise."""


def sensed(receptance: Receptance, setup: Setup) -> Receptance:
    """The response of what the sensors read, given that of their displacement."""
    if not setup.sensors:
        return full_state(receptance)
    orders = np.array([[derivative_order(sensor.quantity)] for sensor in setup.sensors])
    return lambda s: receptance(s) * s[:, None, None] ** orders


def instrumented(structure: Structure, actuators: Channels, sensors: Channels | None, law: Feedback) -> Instrumented:
    """The structure between these channels. Of the full state, only the `mix` that `law` reads is sensed."""
    rows, quantity = (sensors.places, sensors.quantity) if sensors else (law.mix, "state")
    return Instrumented(structure, actuators.directions, actuators.blocks, rows, quantity)


@dataclass(frozen=True, eq=False)
class RigModel:
    """For laws that read the sensors as `law` does. If it is `identified`, the `fit` of the `frf` is the whole model.

    Each part is measured on first use.
    """

    measurements: Measurements
    law: Feedback
    frf: FRF | None
    fit: ModalModel | None
    identified: bool

    @property
    def setup(self) -> Setup:
        return self.measurements.setup

    @cached_property
    def nominal(self) -> Instrumented:
        assert self.setup.structure
        return instrumented(self.setup.structure, self.setup.actuators, self.setup.sensors, self.law)

    def loop(self, law: Feedback, loop_delay: Array, period: float | None, actuators: Channels | None = None) -> Loop:
        """With the stated `actuators`, unless others are given."""
        blocks, law = (actuators or self.setup.actuators).blocks, law if self.setup.sensors else law.factored()[1]
        if self.identified:
            return Loop(driven(self.system, blocks), law, loop_delay, period)
        nominal = self.nominal if blocks == self.nominal.actuators else replace(self.nominal, actuators=blocks)
        loop, reduction = nominal.loop(law, loop_delay, period)
        return replace(loop, plant=driven(self._updated(reduction), blocks)) if self.update else loop

    @cached_property
    def system(self) -> StateSpace:
        """From the forces to what the law reads, with no more modes of a large model than any loop keeps."""
        if self.fit and self.identified:
            return self.fit.state_space(self.setup.quantity)
        return self._updated(self.nominal.least(self.setup.period))

    @cached_property
    def differs(self) -> bool:
        """Whether the measurements show something other than the nominal model."""
        structure, sensors = self.setup.structure, self.setup.sensors
        if not (self._compared and structure and self._receptance):
            return False
        if self.fit:
            return True
        sizes = np.abs(find_modes(structure).all_poles)
        s = (0.05 + 1j) * np.append(np.sort(sizes[sizes > 0])[:2], sizes.max(initial=0) or 1.0)
        H = structure.receptance(s, self.setup.actuators.directions)
        H = np.stack([sensors.places @ block for block in H]) if sensors else H
        gap, size = (np.linalg.norm(x, axis=(1, 2)) for x in (self._receptance(s) - H, H))
        return bool((gap > (SAME + 3 * self._noise) * size).any())

    @cached_property
    def update(self) -> Update | None:
        """The measured modes, if the rig `differs` and a model of about the nominal order can follow it."""
        if not (self.differs and self._receptance):
            return None
        least, response = self.nominal.least(self.setup.period), sensed(self._receptance, self.setup)
        low, high = self.fit.band_hz if self.fit else (0.0, np.inf)
        band = 2 * np.pi * low, 2 * np.pi * min(high, 0.8 * (least.model.cutoff_hz or np.inf))
        try:
            return update(
                sensed_modes(least.sensed), least.sensed.D, lambda s: self._read(response(s)), band, self._noise
            )
        except (InputError, np.linalg.LinAlgError):  # a point has met a pole
            return None

    @property
    def true_to_rig(self) -> bool:
        """Whether the measurements bear this model out."""
        return self._compared and bool(self.update or not self.differs)

    @property
    def _compared(self) -> bool:
        structure = self.setup.structure
        return bool(not self.identified and structure and structure.size <= LARGEST_UPDATED and self._receptance)

    @cached_property
    def measured(self) -> FRF | None:
        """The lines that a verdict should face: those of a test or a file, or served ones that no update follows."""
        return self.frf or (self.measurements.frf if self.differs and not self.update else None)

    def lines(self, loop: Loop, actuators: Channels) -> Lines | None:
        """The `measured` lines, beside the plant of one of this model's loops."""
        if not (frf := self.measured):
            return None
        known = (frf.frequency_hz > 0) & np.isfinite(frf.H).all(axis=(1, 2))
        if self.fit and self.measurements.settings.source != "file":  # a test drives its band alone
            known &= (frf.frequency_hz >= self.fit.band_hz[0]) & (frf.frequency_hz <= self.fit.band_hz[1])
        used = np.flatnonzero(known)[np.unique(frf.frequency_hz[known], return_index=True)[1]]
        s = 2j * np.pi * frf.frequency_hz[used]

        def from_commands(H: Array) -> Array:
            return np.asarray(self._read(sensed(lambda _: H[used], self.setup)(s)) @ actuators.dynamics.transfer(s))

        deviation = None if frf.variance is None else np.abs(from_commands(np.sqrt(frf.variance)))
        return Lines.of(s, from_commands(frf.H), deviation, loop.plant.transfer(s))

    @cached_property
    def _receptance(self) -> Receptance | None:
        if self.fit:
            return self.fit.receptance
        serves = self.measurements.connection and "receptance" in self.measurements.description["features"]
        return self.measurements.served() if serves else None

    @property
    def _noise(self) -> float:
        return 0.0 if self.fit else self.measurements.settings.noise

    def _read(self, response: Array) -> Array:
        return response if self.setup.sensors else np.asarray(self.law.mix @ response)

    def _updated(self, reduction: Reduction) -> StateSpace:
        if self.update and reduction not in self._systems:
            self._systems[reduction] = self.update.applied(sensed_modes(reduction.sensed), reduction.sensed.D)
        return self._systems.get(reduction, reduction.sensed)

    @cached_property
    def _systems(self) -> dict[Reduction, StateSpace]:
        return {}
