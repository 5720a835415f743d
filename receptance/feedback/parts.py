"""The parts of a modal feedback that know a model: the observer and the predictor."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from receptance.linear import Array, StateSpace
from receptance.linear.system import exponential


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
        if period not in self._sampled_gains:
            whitening = self._whitening * np.sqrt(period)
            A, C, unit = (exponential(self.model.A * period), whitening @ self.model.C, np.eye(len(whitening)))
            P = scipy.linalg.solve_discrete_are(A.T, C.T, self.process_noise * period, unit)
            self._sampled_gains[period] = P @ C.T @ np.linalg.solve(C @ P @ C.T + unit, whitening)
        return self._sampled_gains[period]

    @cached_property
    def _sampled_gains(self) -> dict[float, Array]:
        return {}

    @property
    def _whitening(self) -> Array:
        return np.linalg.inv(np.linalg.cholesky(self.sensor_noise))


@dataclass(frozen=True, eq=False)
class Predictor:
    """The moved modes, ``q' = A q + B u(t − delay)``, for prediction across the delay."""

    A: Array
    B: Array
