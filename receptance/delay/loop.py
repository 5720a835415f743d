"""The closed loop that is analysed."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from receptance.delay.gain import Integral, LoopGain, advanced, eigenvalues
from receptance.delay.series_gain import SeriesGain
from receptance.errors import InputError, ShapeError
from receptance.feedback import Feedback
from receptance.linear import Array, StateSpace
from receptance.linear.sampling import checked_delays, to_hardware_delay
from receptance.linear.system import balanced, series, side_by_side
from receptance.linear.touched import ROUNDING, Modal, decompose


@dataclass(frozen=True, eq=False)
class Loop:
    """A plant ``z' = A z + B u(t − delay)``, ``y = C z + D u(t − delay)`` under a feedback from y to u.

    Attributes
    ----------
    plant
        From the delayed command to the sensors, actuator dynamics included. It need not be the model that the
        feedback was designed for.
    feedback
        The control law. Its own `delay` is what its observer or predictor assumes.
    delay
        The true loop delay of each actuator in s, with half of `period` included. One number serves for all.
    period
        The sample period in s, if the loop is sampled. A feedback with sampled dynamics brings its own.
    kept
        Open-loop poles (upper half plane and real) that are known to be untouched and are left out of
        `plant`. Give rigid-body poles as exact zeros.
    """

    plant: StateSpace
    feedback: Feedback
    delay: Array
    period: float | None = None
    kept: Array = field(default_factory=lambda: np.zeros(0, complex))

    def __post_init__(self) -> None:
        plant, law = self.plant, self.feedback
        m = plant.B.shape[1]
        sensors = len(law.observer.model.C) if law.observer else law.mix.shape[1]
        if (len(law.gain), sensors) != (m, len(plant.C)):
            raise ShapeError(
                f"the plant has {m} actuators and {len(plant.C)} sensors, "
                f"but the feedback is for {len(law.gain)} and {sensors}"
            )
        if self.period is not None and not 0 < self.period < np.inf:
            raise InputError(f"the sample period must be positive; got {self.period}")
        if not all(np.isfinite(M).all() for M in (plant.A, plant.B, plant.C, plant.D, law.gain, law.mix, self.kept)):
            raise InputError("the plant, the gains and the kept poles must be finite; found NaN or infinity")
        object.__setattr__(self, "delay", checked_delays(self.delay, m))
        object.__setattr__(self, "kept", np.asarray(self.kept, complex).ravel())
        object.__setattr__(self, "period", self.period or law.period or None)
        object.__setattr__(self, "feedback", law.at_period(self.period))

    @property
    def loop_delay(self) -> Array:
        """`delay`, by the name that it has everywhere else."""
        return self.delay

    def at(self, delay: float) -> Loop:
        """This loop with all true delays shifted together, so that the longest loop delay is `delay`."""
        shorter = self.loop_delay.max() - self.loop_delay
        if delay < shorter.max() * (1 - 1e-12):
            raise InputError(f"a delay of {delay:g} s makes the shortest one negative; use {shorter.max():g} s or more")
        shifted = replace(self, delay=np.maximum(delay - shorter, 0))
        vars(shifted).update(modal=self.modal, _integral=self._integral, _controller=self._controller)
        return shifted

    @cached_property
    def gain(self) -> LoopGain:
        """What the analysis works on: the continuous loop, unless the feedback's dynamics are sampled.

        Its first path has the true delays. The others lie within the controller.
        """
        law = self.feedback
        if self._controller:
            plant, delay = replace(self.modal, C=law.mix @ self.plant.C), to_hardware_delay(self.loop_delay, law.period)
            return SeriesGain.of(plant, law.mix @ self.plant.D, self._controller, delay, law.period)
        delays = [self.loop_delay, law.loop_delay] if law.observer else [self.loop_delay]
        return LoopGain(self.modal, np.array(delays), self._integral)

    @cached_property
    def modal(self) -> Modal:
        """The opened loop, or the plant alone where the feedback has `dynamics`."""
        if self._controller:
            return decompose(self.plant.A, self.plant.B, _readings(self.plant, self.feedback.system))
        return decompose(self._opened.A, self._opened.B, self._opened.C)

    @cached_property
    def _opened(self) -> StateSpace:
        """From the delayed commands, and those that an observer assumes, to the new command."""
        assumed = [StateSpace.static(np.eye(len(self.loop_delay)))] if self.feedback.observer else []
        return series(side_by_side([self.plant, *assumed]), self.feedback.system)

    @cached_property
    def _controller(self) -> StateSpace | None:
        """The feedback's dynamics and the gain behind them, in the variable z − 1 if they are sampled."""
        law = self.feedback
        if not law.dynamics:
            return None
        system = law.factored()[1].system
        return replace(system, A=system.A - np.eye(len(system.A))) if law.period else system

    @cached_property
    def _integral(self) -> Integral | None:
        law = self.feedback
        if not law.predictor or not law.loop_delay.any():
            return None
        start = advanced(law.predictor.A, law.predictor.B, law.loop_delay.max() - law.loop_delay)
        return Integral(law.predictor.A, start, law.gain, law.loop_delay)

    @cached_property
    def cancelled(self) -> Array:
        """The undamped poles of the plant on which the feedback's dynamics have a zero, in both half planes."""
        gain, poles = self.gain, self.modal.simple
        if not isinstance(gain, SeriesGain):
            return poles[:0]
        idle = np.maximum(np.abs(poles.real), gain.pulls()) < gain.resolution / 10
        return np.append(1j * poles[idle].imag, np.zeros(gain.ignored_positions))

    @cached_property
    def untouched(self) -> Array:
        """Upper half plane and real, rightmost first. Those on the axis to rounding are put on it."""
        modal, size = self.modal, np.abs(self.kept)
        found = np.where(np.abs(modal.kept) <= modal.blur, 0, modal.kept)
        poles = np.concatenate([found, self.kept, self.cancelled]).astype(complex)
        slack = np.concatenate([modal.slack, 1e-10 * size + ROUNDING * size.max(initial=0), self.cancelled.real])
        poles.real[np.abs(poles.real) <= slack] = 0
        poles = poles[poles.imag >= 0]
        return np.asarray(poles[np.lexsort((poles.imag, -poles.real))])

    @cached_property
    def neutral(self) -> str:
        """Why the loop is beyond this analysis, if a command feeds straight back into itself."""
        if self.feedback.observer or self.feedback.period or not self.plant.D.any():
            return ""
        size = np.abs(eigenvalues(np.abs(self._opened.D)[None])).max()
        if size <= 1e-6:
            return ""
        return (
            f"The sensors pass the force straight to the command, with gain {size:.3g} (a neutral loop). "
            f"Give the actuators a bandwidth, or {'a sample rate' if self.feedback.dynamics else 'use an observer'}."
        )


def _readings(plant: StateSpace, controller: StateSpace) -> Array:
    """Each combination of the plant's states that the controller reads.

    Its matrices may have any scale, and say nothing of its gain. So the rows are made as strong as the plant's own
    dynamics, and a mode counts as untouched only if it is lost in rounding beside the strongest.
    """
    rows, (A, scale) = np.vstack([controller.D, controller.B]), balanced(plant.A)
    rows = rows[rows.any(axis=1)]
    C = rows / np.abs(rows).max(axis=1, keepdims=True) @ plant.C
    strength = np.linalg.norm(C * scale) * np.linalg.norm(plant.B / scale[:, None])
    return np.asarray(C * (np.abs(A).max() or 1) / strength) if strength else 0 * plant.C
