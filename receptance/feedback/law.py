"""Any linear control law, in continuous time and as it is sampled."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from receptance.errors import InputError
from receptance.feedback.parts import Observer, Predictor
from receptance.linear import Array, StateSpace
from receptance.linear.sampling import acting_age, bilinear, held_inputs, hold, split_delay, to_hardware_delay
from receptance.linear.system import exponential, series

SAME_PERIOD = 1e-5
"""Periods this close, relative to their size, are one period written to different digits."""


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

    @property
    def order(self) -> int:
        """The number of states in `state_space`."""
        return len(self.A) + len(self.C) * (len(self.P) - 1)

    @cached_property
    def recalling(self) -> tuple[StateSpace, Array]:
        """The law less P, in the variable z − 1, and the ages in samples of the commands that it recalls.

        Its inputs are y, and then ``u[k − age]`` for each row of those ages and each actuator. So a long delay adds
        no states.
        """
        used, actuators = self.E.any(axis=1), np.arange(len(self.C))
        ages = np.argsort(~used, axis=0, kind="stable")[: used.sum(axis=0).max()]
        B = np.hstack([self.B, *(self.E[age, :, actuators].T for age in ages)])
        D = np.pad(self.D, ((0, 0), (0, ages.size)))
        return StateSpace(self.A - np.eye(len(self.A)), B, self.C, D), ages

    def state_space(self) -> StateSpace:
        """The same law as ``z[k+1] = A z[k] + B y[k]``, on the state ``[ξ; u[k−1]; u[k−2]; …]``."""
        (m, sensors), own = self.D.shape, len(self.A)
        C, A, B = np.hstack([self.C, *self.P[1:]]), np.eye(self.order, k=-m), np.zeros((self.order, sensors))
        A[: own + m] = 0
        A[:own], B[:own] = np.hstack([self.A, *self.E[1:]]), self.B
        newest = np.vstack([self.E[0], np.eye(self.order - own, m)])  # where u[k] goes
        return StateSpace(A + newest @ C, B + newest @ self.D, C, self.D)


@dataclass(frozen=True, eq=False)
class Feedback:
    """A linear controller, ``u = gain · q``. u is not negated.

    ===========  ========================================================================================
    With         q is
    ===========  ========================================================================================
    nothing      ``mix · y``, for the sensors y
    `observer`   ``mix · ξ``, for the observer's state ξ
    `predictor`  either of these, carried ``T = max τᵢ`` ahead for the loop delays τᵢ:
                 ``exp(A T) q(t) + Σᵢ ∫₀^τᵢ exp(A (T − τᵢ + θ)) Bᵢ uᵢ(t − θ) dθ``
    `dynamics`   the response of that system to ``mix · y``. `from_system` builds such a law
    ===========  ========================================================================================

    `delay` is the loop delay designed for, one for each actuator: the hold's half sample is included.
    `period` is that of `dynamics` in s, or 0 if they are continuous.
    """

    gain: Array
    mix: Array
    delay: Array
    observer: Observer | None = None
    predictor: Predictor | None = None
    dynamics: StateSpace | None = field(default=None, kw_only=True)
    period: float = field(default=0.0, kw_only=True)

    @classmethod
    def from_system(cls, system: StateSpace, period: float, loop_delay: Array) -> Feedback:
        """The law `system`, from y to u: sampled with this `period`, or continuous if that is 0."""
        (n, p), m = system.B.shape, len(system.C)
        mix = np.eye(p) if p <= n + m else np.vstack([system.B, system.D])
        if p > n + m:  # the law reads fewer combinations than there are sensors
            system = replace(system, B=np.eye(n, n + m), D=np.eye(m, n + m, n))
        return cls(np.eye(m), mix, loop_delay, dynamics=system, period=period)

    @property
    def loop_delay(self) -> Array:
        """`delay`, by the name that it has everywhere else."""
        return self.delay

    @property
    def static_gain(self) -> Array | None:
        """K of ``u = K y``, if the law has no memory."""
        return None if self.observer or self.predictor or len(self.system.A) else self.system.D

    @cached_property
    def system(self) -> StateSpace:
        """From the sensors to the command, less a predictor's integral. It is sampled if `period` is not 0.

        An observer has the commands, delayed as designed, as further inputs.
        """
        if self.dynamics:
            return series(series(StateSpace.static(self.mix), self.dynamics), StateSpace.static(self.gain))
        reading = self._ahead @ self.mix
        if not self.observer:
            return StateSpace.static(reading)
        model, L = self.observer.model, self.observer.gain
        B = np.hstack([L, model.B - L @ model.D])
        return StateSpace(model.A - L @ model.C, B, reading, np.zeros((len(reading), B.shape[1])))

    def factored(self) -> tuple[Array | None, Feedback]:
        """The matrix that can be applied to the sensors beforehand, if there is one, and the law that is left."""
        return (None, self) if self.observer else (self.mix, replace(self, mix=np.eye(len(self.mix))))

    def at_period(self, period: float | None) -> Feedback:
        """This law with its `dynamics` as they run every `period`. Continuous ones go by Tustin's rule."""
        if not (self.dynamics and period):
            return self
        if not self.period:
            return replace(self, dynamics=bilinear(self.dynamics, period), period=period)
        if len(self.dynamics.A) and abs(self.period - period) > SAME_PERIOD * period:
            raise InputError(
                f"the controller is sampled at {1 / self.period:.7g} Hz (a period of {self.period:.7g} s), but "
                f"the loop at {1 / period:.7g} Hz. Set run.sample_rate to match, or give a continuous controller."
            )
        return replace(self, period=period)

    def coordinates(self, s: Array, H: Array) -> Array:
        """Q(s), from the command to what `gain` multiplies: the loop's poles solve ``det(I − gain·Q) = 0``.

        `H` runs from the delayed command to the sensors, as (point, sensor, actuator).
        """
        if self.observer:
            model, L = self.observer.model, self.observer.gain
            pencils = s[:, None, None] * np.eye(len(L)) - model.A + L @ model.C
            H = np.linalg.solve(pencils, L @ H + model.B - L @ model.D)
        Q = self.mix @ H * np.exp(-np.outer(s, self.loop_delay))[:, None, :]
        if self.dynamics:
            Q = self.dynamics.swept(np.exp(s * self.period) if self.period else s) @ Q
        if self.predictor:
            A, B, T = self.predictor.A, self.predictor.B, self.loop_delay.max()
            ahead = exponential(A * T)
            start = np.column_stack([exponential(A * (T - t)) @ b for t, b in zip(self.loop_delay, B.T, strict=True)])
            ends = start - ahead @ B * np.exp(-np.outer(s, self.loop_delay))[:, None, :]
            Q = ahead @ Q + np.linalg.solve(s[:, None, None] * np.eye(len(A)) - A, ends)
        return np.asarray(Q)

    def sampled(self, period: float) -> SampledFeedback:
        """The law as it runs when each command is held for `period`."""
        q = self._sampled_coordinates(period)
        P = self.gain @ q.P
        implicit = np.linalg.inv(np.eye(len(self.gain)) - P[0])  # the prediction reaches into this command's own hold
        P[0] = 0
        return SampledFeedback(q.A, q.B, implicit @ self.gain @ q.C, implicit @ self.gain @ q.D, q.E, implicit @ P)

    def sampled_coordinates(self, s: Array, plant: Array, period: float) -> Array:
        """As `coordinates`, on the sampled loop. `plant` runs from the command as it is sent to the samples."""
        q = self._sampled_coordinates(period)
        ages = np.exp(-period * np.outer(s, np.arange(len(q.P))))
        pencils = np.exp(period * s)[:, None, None] * np.eye(len(q.A)) - q.A
        states = np.linalg.solve(pencils, q.B @ plant + np.tensordot(ages, q.E, 1))
        return np.asarray(q.C @ states + q.D @ plant + np.tensordot(ages, q.P, 1))

    def _sampled_coordinates(self, period: float) -> SampledFeedback:
        """As `sampled`, but C, D and P give q, and ``P[0]`` may not be zero."""
        m, p = self.gain.shape
        whole, fraction = split_delay(to_hardware_delay(self.loop_delay, period), period)
        taps = whole.max() + 3 if self.observer or self.predictor else 1
        P = self._prediction_taps(self.predictor, period, taps) if self.predictor else np.zeros((taps, p, m))
        unit = replace(self.at_period(period), gain=np.eye(p))
        if not self.observer:
            system = unit.system
            return SampledFeedback(system.A, system.B, system.C, system.D, np.zeros((taps, len(system.A), m)), P)
        model, L, reading = self.observer.model, self.observer.sampled_gain(period), unit.system.C
        step, pushed = held_inputs(model.A, model.B, period, fraction)
        correct, E = np.eye(len(L)) - L @ model.C, np.zeros((taps, len(L), m))
        for i, (d, acting) in enumerate(zip(whole, acting_age(whole, fraction), strict=True)):
            E[d : d + 2, :, i] = pushed[:, i::m].T
            E[acting, :, i] -= step @ L @ model.D[:, i]
            P[acting, :, i] -= reading @ L @ model.D[:, i]
        return SampledFeedback(step @ correct, step @ L, reading @ correct, reading @ L, E, P)

    @property
    def _ahead(self) -> Array:
        """The gain on the present q."""
        return self.gain @ exponential(self.predictor.A * self.loop_delay.max()) if self.predictor else self.gain

    def _prediction_taps(self, predictor: Predictor, period: float, taps: int) -> Array:
        """The predictor's integral as weights on u[k−j], which stands for θ in (j ± ½)·period."""
        weights = np.zeros((taps, *predictor.B.shape))
        for i, delay in enumerate(self.loop_delay):
            b = exponential(predictor.A * (self.loop_delay.max() - delay)) @ predictor.B[:, [i]]
            edges = np.clip((np.arange(taps + 1) - 0.5) * period, 0, delay)
            lengths = np.round(np.diff(edges) / period, 12) * period
            steps = {length: hold(predictor.A, np.eye(len(b)), length) for length in set(lengths)}
            for j, length in enumerate(lengths):
                step, integral = steps[length]
                weights[j, :, i], b = integral @ b[:, 0], step @ b
        return weights
