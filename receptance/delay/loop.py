"""The closed loop that is analysed."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy

from receptance.delay.gain import Integral, LoopGain, advanced, eigenvalues
from receptance.errors import InputError, ShapeError
from receptance.feedback import Feedback
from receptance.linear import Array, StateSpace
from receptance.linear.touched import ROUNDING, Modal, decompose


@dataclass(frozen=True, eq=False)
class Loop:
    """A plant ``z' = A z + B u(t − delay)``, ``y = C z + D u(t − delay)`` under a feedback from y to u.

    Attributes
    ----------
    plant
        From the delayed command to the sensors, actuator lags included. It need not be the model that the
        feedback was designed for.
    feedback
        The control law. Its own `delay` is what its observer or predictor assumes.
    delay
        The true total delay of each actuator in s, with half of `period` included. One number serves for all.
    period
        The sample period in s, if the loop is sampled.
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
        plant, law, delay = self.plant, self.feedback, np.asarray(self.delay, float)
        m = plant.B.shape[1]
        sensors = len(law.observer.model.C) if law.observer else law.mix.shape[1]
        if (len(law.gain), sensors) != (m, len(plant.C)):
            raise ShapeError(
                f"the plant has {m} actuators and {len(plant.C)} sensors, "
                f"but the feedback is for {len(law.gain)} and {sensors}"
            )
        if delay.ndim > 1 or delay.size not in (1, m):
            raise ShapeError(f"expected one delay, or one for each of {m} actuators; got shape {delay.shape}")
        if not (np.isfinite(delay) & (delay >= 0)).all():
            raise InputError(f"a delay must be finite and not negative; got {delay}")
        if self.period is not None and not 0 < self.period < np.inf:
            raise InputError(f"the sample period must be positive; got {self.period}")
        if not all(np.isfinite(M).all() for M in (plant.A, plant.B, plant.C, plant.D, law.gain, law.mix, self.kept)):
            raise InputError("the plant, the gains and the kept poles must be finite; found NaN or infinity")
        object.__setattr__(self, "delay", delay + np.zeros(m))
        object.__setattr__(self, "kept", np.asarray(self.kept, complex).ravel())

    def at(self, delay: float) -> "Loop":
        """This loop with all true delays shifted together, so that the longest is `delay`."""
        shorter = self.delay.max() - self.delay
        if delay < shorter.max() * (1 - 1e-12):
            raise InputError(f"a delay of {delay:g} s makes the shortest one negative; use {shorter.max():g} s or more")
        shifted = replace(self, delay=np.maximum(delay - shorter, 0))
        shifted.__dict__.update(_modal=self._modal, _integral=self._integral)
        return shifted

    @cached_property
    def _gain(self) -> LoopGain:
        """Its first path has the true delays. The others lie within the controller."""
        lags = [self.delay, self.feedback.delay] if self.feedback.observer else [self.delay]
        return LoopGain(self._modal, np.array(lags), self._integral)

    @cached_property
    def _reading(self) -> Array:
        """From the sensors, or the observer's state, to the command."""
        law = self.feedback
        if law.predictor:
            return np.asarray(law.gain @ scipy.linalg.expm(law.predictor.A * law.delay.max()) @ law.mix)
        return np.asarray(law.gain @ law.mix)

    @cached_property
    def _modal(self) -> Modal:
        plant, observer, K = self.plant, self.feedback.observer, self._reading
        if not observer:
            return decompose(plant.A, plant.B, K @ plant.C)
        model, L = observer.model, observer.gain
        A = np.block([[plant.A, np.zeros((len(plant.A), len(L)))], [L @ plant.C, model.A - L @ model.C]])
        B = np.block([[plant.B, np.zeros_like(plant.B)], [L @ plant.D, model.B - L @ model.D]])
        return decompose(A, B, np.hstack([np.zeros((len(K), len(plant.A))), K]))

    @cached_property
    def _integral(self) -> Integral | None:
        law = self.feedback
        if not law.predictor or not law.delay.any():
            return None
        start = advanced(law.predictor.A, law.predictor.B, law.delay.max() - law.delay)
        return Integral(law.predictor.A, start, law.gain, law.delay)

    @cached_property
    def _untouched(self) -> Array:
        """Upper half plane and real, rightmost first. Those on the axis to rounding are put on it."""
        modal, size = self._modal, np.abs(self.kept)
        found = np.where(np.abs(modal.kept) <= modal.blur, 0, modal.kept)
        poles = np.concatenate([found, self.kept]).astype(complex)
        slack = np.concatenate([modal.slack, 1e-10 * size + ROUNDING * size.max(initial=0)])
        poles.real[np.abs(poles.real) <= slack] = 0
        poles = poles[poles.imag >= 0]
        return np.asarray(poles[np.lexsort((poles.imag, -poles.real))])

    @cached_property
    def _neutral(self) -> str:
        """Why the loop is beyond this analysis, if a command feeds straight back into itself."""
        if self.feedback.observer or not self.plant.D.any():
            return ""
        size = np.abs(eigenvalues(np.abs(self._reading @ self.plant.D)[None])).max()
        if size <= 1e-6:
            return ""
        return (
            f"The sensors pass the force straight to the command, with gain {size:.3g} (a neutral loop). "
            "Give the actuators a bandwidth, or use an observer."
        )
