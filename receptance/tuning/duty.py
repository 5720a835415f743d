"""What a controller is tuned for: the rig, its loads, and the outputs that matter."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from receptance.delay.loop import Loop, sensed_modes
from receptance.delay.sampled_margin import HAIR
from receptance.feedback import Feedback
from receptance.linear import Array, StateSpace
from receptance.linear.sampling import split_delay, to_loop_delay
from receptance.linear.system import series, side_by_side
from receptance.linear.touched import Modal
from receptance.tuning.loads import Shape, Source


@dataclass(frozen=True, eq=False)
class Unseen:
    """Above the rate `top` nothing is known, and a mode may be as tall as these `peaks` of accelerance.

    `orders` are the derivatives that the sensors read.
    """

    top: float
    peaks: Array
    orders: Array

    def responses(self, omega: Array) -> Array:
        """For each sensor, actuator and one of six phases, such a mode there alone; as (case, point, sensor, force)."""
        alone = np.eye(self.peaks.size).reshape(-1, 1, *self.peaks.shape) * self.peaks
        sizes = alone * omega[:, None, None] ** (self.orders[:, None] - 2.0)
        return np.concatenate([sizes * np.exp(1j * np.pi * turn / 3) for turn in range(6)])


@dataclass(frozen=True, eq=False)
class Duty:
    """A sampled loop, opened at the controller.

    Attributes
    ----------
    motion
        From the actuators' forces and then the loads, to the sensors' quantities and then the outputs.
    stiffened
        From the forces to the sensors' quantities, with a factor on the structure's stiffness.
    orders
        Which derivative of a displacement each row of `motion` is.
    actuators, sensors
        Their dynamics.
    noise
        From unit white noises to the noise on each sample.
    outputs
        The rows of each named output, counted from the first that is no sensor's.
    shapes, sources
        Of the loads: how each input acts between samples, and what drives them.
    """

    motion: StateSpace
    stiffened: Callable[[float], StateSpace]
    orders: Array
    actuators: StateSpace
    sensors: StateSpace
    noise: Array
    outputs: dict[str, Array]
    shapes: tuple[Shape, ...]
    sources: tuple[Source, ...]
    delay: Array
    period: float
    unseen: Unseen | None = None

    @property
    def commands(self) -> int:
        return len(self.delay)

    @property
    def readings(self) -> int:
        return len(self.noise)

    def reading(self, rows: Array) -> "Duty":
        """For a controller that reads these combinations of the sensors."""
        noise = np.transpose(np.linalg.qr((rows @ self.noise).T, "r"))
        return replace(self, sensors=series(self.sensors, StateSpace.static(rows)), noise=noise)

    def damped(self, decay: float) -> "Duty":
        """With so much more `decay` in every mode."""

        def shifted(system: StateSpace) -> StateSpace:
            return replace(system, A=system.A - decay * np.eye(len(system.A)))

        return replace(self, motion=shifted(self.motion), stiffened=lambda factor: shifted(self.stiffened(factor)))

    @cached_property
    def whole(self) -> StateSpace:
        """`motion` between the hardware's dynamics, in modal form. Modes that join no input and output are left out."""
        loads, scored = len(self.shapes), len(self.motion.C) - self.sensors.B.shape[1]
        before = side_by_side([self.actuators, StateSpace.static(np.eye(loads))])
        after = side_by_side([self.sensors, StateSpace.static(np.eye(scored))])
        system = series(series(before, self.motion), after)
        real = sensed_modes(system).real
        return StateSpace(real.A, real.B, system.C @ real.C, system.D)

    def plant(self, stiffness: float) -> StateSpace:
        """From the delayed commands to the samples."""
        if stiffness not in self._plants:
            plant = series(series(self.actuators, self.stiffened(stiffness)), self.sensors)
            self._plants[stiffness] = plant, sensed_modes(plant)
        return self._plants[stiffness][0]

    def modes(self, stiffness: float) -> Modal:
        """Of that `plant`."""
        self.plant(stiffness)
        return self._plants[stiffness][1]

    @cached_property
    def delays(self) -> list[Array]:
        """Those that a loop must stand: the `delay`, and a hair more if that makes a sensor feel an older command.

        It does where a force passes straight to the sensor, and steps at the very instant of a sample.
        """
        whole, fraction = split_delay(self.delay, self.period)
        on_sample = (whole > 0) & (fraction < HAIR) & self.plant(1.0).D.any(axis=0)
        return [self.delay, self.delay + 2 * HAIR * self.period * on_sample] if on_sample.any() else [self.delay]

    @property
    def least_damping(self) -> float:
        """Of the modes in the loop."""
        return float(np.abs(np.cos(np.angle(self.modes(1.0).simple))).min(initial=1))

    def law(self, controller: StateSpace) -> Feedback:
        """Of a sampled `controller`."""
        return Feedback.from_system(controller, self.period, to_loop_delay(self.delay, self.period))

    def loops(self, controller: StateSpace, stiffness: float = 1.0) -> list[Loop]:
        """One for each of the `delays`."""
        plant, law = self.plant(stiffness), self.law(controller)
        return [Loop(plant, law, to_loop_delay(delay, self.period), self.period) for delay in self.delays]

    @cached_property
    def _plants(self) -> dict[float, tuple[StateSpace, Modal]]:
        return {}
