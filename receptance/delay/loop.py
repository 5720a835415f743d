"""The closed loop that is analysed."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from receptance.delay.gain import Integral, LoopGain, advanced, eigenvalues, solved
from receptance.delay.series_gain import SeriesGain
from receptance.delay.unseen import unseen_poles
from receptance.errors import InputError, ShapeError
from receptance.feedback import Feedback
from receptance.feedback.law import SampledFeedback
from receptance.linear import Array, StateSpace
from receptance.linear.delayed import DelayedPlant
from receptance.linear.sampling import checked_delays, to_hardware_delay
from receptance.linear.system import evened, series, side_by_side
from receptance.linear.touched import ROUNDING, Modal, decompose, faithful
from receptance.modes.tail import Tail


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
    tail
        Internal: a bound on the modes of a large model that `plant` takes as static.
    """

    plant: StateSpace
    feedback: Feedback
    delay: Array
    period: float | None = None
    kept: Array = field(default_factory=lambda: np.zeros(0, complex))
    tail: Tail | None = field(default=None, kw_only=True)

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
        shared = ["modal", "read", "law", "_unseen"] if self._in_series else ["modal", "_integral"]
        vars(shifted).update({name: getattr(self, name) for name in shared})
        return shifted

    @property
    def hardware_delay(self) -> Array:
        """`loop_delay` without the hold's half sample."""
        return to_hardware_delay(self.loop_delay, self.period)

    @cached_property
    def gain(self) -> LoopGain:
        """What the analysis works on. Its first path has the true delays, and the others lie within the controller."""
        law = self.feedback
        if self._in_series:
            plant = DelayedPlant.of(*self.read, self.hardware_delay, self.period or 0.0)
            return SeriesGain.of(plant, self.law, int((self._unseen == 0).sum()))
        delays = [self.loop_delay, law.loop_delay] if law.observer else [self.loop_delay]
        return LoopGain(self.modal, np.array(delays), self._integral)

    def responses(self, s: Array, shifts: Array) -> Array:
        """The plant of a `SeriesGain` with each of these `shifts` of delay, as (shift, point, output, command)."""
        (modal, direct), count = self.read, len(shifts)
        rest = replace(modal.defective, B=np.tile(modal.defective.B, count))
        modal = replace(modal, inputs=np.tile(modal.inputs, count), defective=rest)
        delays = np.maximum(self.hardware_delay + shifts[:, None], 0).ravel()
        P = DelayedPlant.of(modal, np.tile(direct, count), delays, self.period or 0.0)(s)
        return P.reshape(*P.shape[:2], count, -1).transpose(2, 0, 1, 3)

    def commands(self, s: Array) -> Array:
        """With the loop closed, from an error in the plant's outputs to the commands: ``(I − K P)⁻¹ K``."""
        gain, mix = self.gain, self.feedback.factored()[0]
        if isinstance(gain, SeriesGain):
            reading = gain.controller_paths(s)[0]
            reading = reading if mix is None else reading @ mix
        else:
            reading = self.feedback.system.swept(s)[:, :, : len(self.plant.C)]
        return solved(np.eye(len(self.loop_delay)) - gain.paths(s).sum(axis=0), reading)

    @cached_property
    def modal(self) -> Modal:
        """The plant alone, if the controller is taken in series with it and has states. Else the opened loop."""
        law, plant = self.feedback, self.plant
        if law.dynamics:
            return faithful(plant.A, plant.B, _readings(plant, np.vstack([law.system.D, law.system.B])))
        if law.observer and self.period:
            return sensed_modes(plant)
        return decompose(self._opened.A, self._opened.B, self._opened.C)

    @property
    def _in_series(self) -> bool:
        return bool(self.period or self.feedback.dynamics)

    @cached_property
    def _opened(self) -> StateSpace:
        """From the delayed commands, and those that an observer assumes, to the new command."""
        assumed = [StateSpace.static(np.eye(len(self.loop_delay)))] if self.feedback.observer else []
        return series(side_by_side([self.plant, *assumed]), self.feedback.system)

    @cached_property
    def read(self) -> tuple[Modal, Array]:
        """The plant and its feedthrough, with the outputs that `law` reads."""
        mix, C, D = self.feedback.factored()[0], self.plant.C, self.plant.D
        return (replace(self.modal, C=C), D) if mix is None else (replace(self.modal, C=mix @ C), mix @ D)

    @cached_property
    def law(self) -> StateSpace | SampledFeedback:
        """The feedback as it runs, behind its `mix`."""
        law = self.feedback.factored()[1]
        return law.sampled(self.period) if self.period else law.system

    @cached_property
    def _unseen(self) -> Array:
        """The undamped and rigid-body poles that an observer follows, and keeps from the command."""
        if not self.feedback.observer:
            return np.zeros(0, complex)
        return unseen_poles(self.read[0], self.feedback.system)

    @cached_property
    def _integral(self) -> Integral | None:
        law = self.feedback
        if not law.predictor or not law.loop_delay.any():
            return None
        start = advanced(law.predictor.A, law.predictor.B, law.loop_delay.max() - law.loop_delay)
        return Integral(law.predictor.A, start, law.gain, law.loop_delay)

    @cached_property
    def cancelled(self) -> Array:
        """The undamped poles of the plant on which the controller has a zero, in both half planes."""
        gain, poles = self.gain, self.modal.simple
        if not isinstance(gain, SeriesGain):
            return poles[:0]
        if self.feedback.observer:
            return self._unseen
        idle = np.maximum(np.abs(poles.real), gain.pulls()) < gain.resolution / 10
        return np.append(1j * poles[idle].imag, np.zeros(gain.ignored_positions))

    @cached_property
    def untouched(self) -> Array:
        """Upper half plane and real, rightmost first. Those on the axis to rounding are put on it."""
        kept, size = self.kept.copy(), np.abs(self.kept)
        kept.real[np.abs(kept.real) <= 1e-10 * size + ROUNDING * size.max(initial=0)] = 0
        poles = np.concatenate([self.modal.untouched, kept, self.cancelled])
        poles = poles[poles.imag >= 0]
        return np.asarray(poles[np.lexsort((poles.imag, -poles.real))])

    @cached_property
    def neutral(self) -> str:
        """Why the loop is beyond this analysis, if a command feeds straight back into itself."""
        if self.feedback.observer or self.period or not self.plant.D.any():
            return ""
        size = np.abs(eigenvalues(np.abs(self._opened.D)[None])).max()
        if size <= 1e-6:
            return ""
        return (
            f"The sensors pass the force straight to the command, with gain {size:.3g} (a neutral loop). "
            "Give the actuators a bandwidth, or the loop a sample rate."
        )


@lru_cache(maxsize=4)
def sensed_modes(plant: StateSpace) -> Modal:
    """The plant as all its outputs show it. The last answers are kept, since a repair tries many laws on one plant."""
    return replace(faithful(plant.A, plant.B, _readings(plant, np.eye(len(plant.C)))), C=plant.C)


def _readings(plant: StateSpace, rows: Array) -> Array:
    """The combinations of the plant's states that a controller reads, through these `rows` of its matrices.

    Those matrices may have any scale, and say nothing of its gain. So the rows are made as strong as the plant's own
    dynamics, and a mode counts as untouched only if it is lost in rounding beside the strongest.
    """
    rows, (A, scale) = rows[rows.any(axis=1)], evened(plant.A)
    C = rows / np.abs(rows).max(axis=1, keepdims=True) @ plant.C
    strength = np.linalg.norm(C * scale) * np.linalg.norm(plant.B / scale[:, None])
    return np.asarray(C * (np.abs(A).max() or 1) / strength) if strength else 0 * plant.C
