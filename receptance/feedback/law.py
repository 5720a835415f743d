"""The linear control law, in continuous time and as it is sampled."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from receptance.linear import Array, StateSpace, hold, split_delay


@dataclass(frozen=True, eq=False)
class Observer:
    """Kalman filter ``ξ' = A ξ + B v + L (y − C ξ − D v)``, where v is the delayed command.

    `model` runs from v to the sensors y. The two noises are intensities; they only tune L.
    """

    model: StateSpace
    process_noise: Array
    sensor_noise: Array

    @cached_property
    def gain(self) -> Array:
        """L."""
        C = self._whitening @ self.model.C
        P = scipy.linalg.solve_continuous_are(self.model.A.T, C.T, self.process_noise, np.eye(len(C)))
        return np.asarray(P @ C.T @ self._whitening)

    def sampled_gain(self, period: float) -> Array:
        """The gain by which one sample corrects the state."""
        whitening = self._whitening * np.sqrt(period)
        A, C, unit = (scipy.linalg.expm(self.model.A * period), whitening @ self.model.C, np.eye(len(whitening)))
        P = scipy.linalg.solve_discrete_are(A.T, C.T, self.process_noise * period, unit)
        return np.asarray(P @ C.T @ np.linalg.solve(C @ P @ C.T + unit, whitening))

    @property
    def _whitening(self) -> Array:
        return np.linalg.inv(np.linalg.cholesky(self.sensor_noise))


@dataclass(frozen=True, eq=False)
class Predictor:
    """The moved modes, ``q' = A q + B u(t − delay)``, for prediction across the delay."""

    A: Array
    B: Array


@dataclass(frozen=True, eq=False)
class SampledFeedback:
    """``ξ[k+1] = A ξ[k] + B y[k] + Σⱼ E[j] u[k−j]`` and ``u[k] = C ξ[k] + D y[k] + Σⱼ P[j] u[k−j]``.

    j counts from 0, and ``P[0]`` is zero. A plain gain has no states and one tap.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    E: Array
    P: Array


@dataclass(frozen=True, eq=False)
class Feedback:
    """``u = gain · q``, where q holds the p real coordinates of the moved modes.

    Without an observer ``q = mix · y`` for the sensors y, and with one ``q = mix · ξ``. `delay` is the
    total delay τᵢ designed for, one for each actuator, the hold's half sample included. With a predictor
    and ``T = max τᵢ``, q is replaced by its value T ahead::

        exp(A T) q(t) + Σᵢ ∫₀^τᵢ exp(A (T − τᵢ + θ)) Bᵢ uᵢ(t − θ) dθ
    """

    gain: Array
    mix: Array
    delay: Array
    observer: Observer | None = None
    predictor: Predictor | None = None

    def coordinates(self, s: Array, H: Array) -> Array:
        """Q(s), from the command to what `gain` multiplies: the loop's poles solve ``det(I − gain·Q) = 0``.

        `H` runs from the delayed command to the sensors, as (point, sensor, actuator).
        """
        if self.observer:
            model, L = self.observer.model, self.observer.gain
            pencils = s[:, None, None] * np.eye(len(L)) - model.A + L @ model.C
            H = np.linalg.solve(pencils, L @ H + model.B - L @ model.D)
        Q = self.mix @ H * np.exp(-np.outer(s, self.delay))[:, None, :]
        if self.predictor:
            A, B, T = self.predictor.A, self.predictor.B, self.delay.max()
            ahead = scipy.linalg.expm(A * T)
            start = np.column_stack([scipy.linalg.expm(A * (T - t)) @ b for t, b in zip(self.delay, B.T, strict=True)])
            ends = start - ahead @ B * np.exp(-np.outer(s, self.delay))[:, None, :]
            Q = ahead @ Q + np.linalg.solve(s[:, None, None] * np.eye(len(A)) - A, ends)
        return np.asarray(Q)

    def sampled(self, period: float) -> SampledFeedback:
        """The law as it runs when each command is held for `period`."""
        m = len(self.gain)
        whole, fraction = split_delay(np.maximum(self.delay - period / 2, 0), period)
        taps = whole.max() + 3 if self.observer or self.predictor else 1
        gain, P = self.gain, np.zeros((taps, m, m))
        if self.predictor:
            gain = gain @ scipy.linalg.expm(self.predictor.A * self.delay.max())
            P = self.gain @ self._prediction_taps(self.predictor, period, taps)
        if self.observer:
            model, L = self.observer.model, self.observer.sampled_gain(period)
            step, full = hold(model.A, model.B, period)
            correct, E = np.eye(len(L)) - L @ model.C, np.zeros((taps, len(L), m))
            for i, (d, part) in enumerate(zip(whole, fraction, strict=True)):
                late = hold(model.A, model.B, (1 - part) * period)[1][:, i]
                E[d, :, i] += late
                E[d + 1, :, i] += full[:, i] - late
                acting = max(d + (part > 0), 1)  # the command that a sample sees through D
                E[acting, :, i] -= step @ L @ model.D[:, i]
                P[acting, :, i] -= gain @ self.mix @ L @ model.D[:, i]
            A, B, C, D = step @ correct, step @ L, gain @ self.mix @ correct, gain @ self.mix @ L
        else:
            D = gain @ self.mix
            A, B, C, E = np.zeros((0, 0)), np.zeros((0, D.shape[1])), np.zeros((m, 0)), np.zeros((taps, 0, m))
        implicit = np.linalg.inv(np.eye(m) - P[0])  # the prediction reaches into this command's own hold
        P[0] = 0
        return SampledFeedback(A, B, implicit @ C, implicit @ D, E, implicit @ P)

    def _prediction_taps(self, predictor: Predictor, period: float, taps: int) -> Array:
        """The predictor's integral as weights on u[k−j], which stands for θ in (j ± ½)·period."""
        weights = np.zeros((taps, *predictor.B.shape))
        for i, delay in enumerate(self.delay):
            b = scipy.linalg.expm(predictor.A * (self.delay.max() - delay)) @ predictor.B[:, [i]]
            edges = np.clip((np.arange(taps + 1) - 0.5) * period, 0, delay)
            weights[:, :, i] = np.diff([hold(predictor.A, b, edge)[1][:, 0] for edge in edges], axis=0)
        return weights
