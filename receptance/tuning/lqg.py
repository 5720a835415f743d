"""The sampled LQG controller with the delay in its model, and the bound that it sets for all linear controllers."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from receptance.errors import DesignError
from receptance.feedback.law import SampledFeedback
from receptance.linear import Array
from receptance.tuning.model import Model, shaping
from receptance.tuning.problem import FINE, Problem
from receptance.tuning.response import Responses, squares

SPECK = 1e-14
"""This share of a cost or a noise is put on every state, so that an unstable mode is never overlooked."""
QUIETEST = 1e-4
"""For the bound, a sensor with no noise has this share of its signal."""


def riccati(A: Array, G: Array, H: Array) -> Array:
    """The stabilising X of ``X = Aᵀ X (I + G X)⁻¹ A + H``, by doubling.

    That takes the singular A of a delay and the poles near 1 of a fast loop, on which the QZ algorithm fails.
    """
    for _ in range(60):
        step, pushed = np.hsplit(np.linalg.solve(np.eye(len(A)) + G @ H, np.hstack([A, G])), 2)
        A, G, H, before = A @ step, G + A @ pushed @ A.T, H + A.T @ H @ step, H
        G, H = (G + G.T) / 2, (H + H.T) / 2
        if (np.abs((H - before).diagonal()) <= 1e-13 * np.abs(H.diagonal())).all():
            return np.asarray(H)
        if not np.abs(A).max() < 1e100:
            break
    raise DesignError("no LQG exists: the actuators cannot move an unstable mode, or the sensors cannot see one.")


@dataclass(frozen=True, eq=False)
class Estimator:
    """The Kalman filter of a `model`, for this RMS of white noise on each sample, and at each actuator's command."""

    model: Model
    sensor_noise: Array
    process_noise: Array

    @classmethod
    def of(cls, problem: Problem, modes: int = 30) -> "Estimator":
        """With the problem's own noise, and the spectra of its loads."""
        shapings = [shaping(source, problem.duty.period) for source in problem.duty.sources]
        return cls(Model.of(problem, shapings, modes, 1e-4), problem.noise, np.zeros(problem.duty.commands))

    @cached_property
    def _driving(self) -> Array:
        G = np.hstack([self.model.G, self.model.pushes * self.process_noise])
        return np.asarray(G @ G.T)

    @cached_property
    def _filter(self) -> tuple[Array, Array]:
        """The covariance of the error before a sample is read, and the gain that reads it."""
        C = self.model.C / self.sensor_noise[:, None]
        speck = np.diag(self.model.pushes.any(axis=1) * SPECK / (np.abs(C).max(axis=0) ** 2 + 1))
        P = riccati(self.model.A.T, C.T @ C, self._driving + speck)
        return P, np.linalg.solve(C @ P @ C.T + np.eye(len(C)), C @ P).T / self.sensor_noise

    def regulator(self, weight: float) -> Array:
        """The gain on the state that minimises the outputs' squares plus `weight` times the commands'."""
        A, B, Q = self.model.A, self.model.B, self.model.Z.T @ self.model.Z / weight
        X = riccati(A, B @ B.T, Q + np.diag(self.model.pushes.any(axis=1) * SPECK * Q.diagonal().max()))
        return np.asarray(-np.linalg.solve(np.eye(len(B.T)) + B.T @ X @ B, B.T @ X @ A))

    def controller(self, weight: float) -> SampledFeedback:
        """It predicts the state across the delay, from the estimate and the commands that are on their way."""
        model, L, ahead = self.model, self._filter[1], self.regulator(weight)
        E, P = (np.zeros((model.lead + 1, rows, len(ahead))) for rows in (len(L), len(ahead)))
        E[-1], corrected = model.B, np.eye(len(L)) - L @ model.C
        for age in range(1, model.lead + 1):
            P[age], ahead = ahead @ model.B, ahead @ model.A
        return SampledFeedback(model.A @ corrected, model.A @ L, ahead @ corrected, ahead @ L, E, P)

    def mean_squares(self, weight: float) -> Array:
        """Of the outputs and the commands, if all is as the filter assumes."""
        model, F, (news, unknown) = self.model, self.regulator(weight), self._predicted
        known = riccati((model.A + model.B @ F).T, 0 * news, news)
        return np.array([np.trace(model.Z @ (known + unknown) @ model.Z.T), np.trace(F @ known @ F.T)])

    @cached_property
    def _predicted(self) -> tuple[Array, Array]:
        """The covariances of what one sample adds to the prediction, and of the prediction's error."""
        (P, L), A = self._filter, self.model.A
        news = L @ (self.model.C @ P @ self.model.C.T + np.diag(self.sensor_noise**2)) @ L.T
        unknown = P - news
        for _ in range(self.model.lead):
            news, unknown = A @ news @ A.T, A @ unknown @ A.T + self._driving
        return news, unknown


@dataclass(frozen=True, eq=False)
class Bound:
    """The least mean square of a problem's output that any linear controller can give with a force, robust or not.

    For noise and for a single blow it is that of an LQG that knows their spectra. For other loads it is that of
    commands which know the load's future.
    """

    problem: Problem

    def at(self, force: float) -> float:
        """Any weight gives a bound, as in Lagrange's duality. The best is that at which the force is this one."""
        responses = self.problem.responses
        natural = squares(responses.moved).sum() / (max(force, 1e-9 * responses.effort) * max(force, responses.effort))

        def bound(logarithm: float) -> float:
            output, commands = self._mean_squares(weight := natural * np.exp(logarithm))
            return float(output + weight * (commands - force**2))

        found = scipy.optimize.minimize_scalar(lambda x: -bound(x), bounds=(-18, 3), options={"xatol": 0.02})
        return max(-float(found.fun), 0.0)

    @property
    def causal(self) -> bool:
        return self._foreseen is None

    def _mean_squares(self, weight: float) -> Array:
        found = self._estimator.mean_squares(weight) if self._estimator else np.zeros(2)
        if lines := self._foreseen:
            back = lines.effect.conj().mT
            commands = -np.linalg.solve(back @ lines.effect + weight * np.eye(back.shape[1]), back @ lines.moved)
            found += [squares(lines.moved + lines.effect @ commands).sum(), squares(commands).sum()]
        return found

    @cached_property
    def _estimator(self) -> Estimator | None:
        duty = self.problem.duty
        if not (shapings := [source.shaping for source in duty.sources if source.shaping]):
            return None
        noise = np.maximum(np.linalg.norm(duty.noise, axis=1), QUIETEST * self.problem.levels * ~duty.noise.any(axis=1))
        return Estimator(Model.of(self.problem, shapings, 60, 1e-7), noise, np.zeros(duty.commands))

    @cached_property
    def _foreseen(self) -> Responses | None:
        duty = self.problem.duty
        others = replace(duty, sources=tuple(source for source in duty.sources if not source.shaping))
        return Responses.of(others, FINE).scoring(duty.outputs[self.problem.output]) if others.sources else None
