"""Tunes an LQG as an engineer would: by the weight on the force, and by the noises that its filter assumes."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from itertools import product

import numpy as np
import scipy

from receptance.delay.gain import solved
from receptance.errors import DesignError
from receptance.feedback.law import SampledFeedback
from receptance.linear import Array
from receptance.tuning.lqg import Estimator
from receptance.tuning.outcome import Tuning, UnmetBoundsError
from receptance.tuning.problem import RESERVE, Bounds, Problem
from receptance.tuning.response import squares

SENSOR_NOISES, PROCESS_NOISES = (-5.0, -2.5, 0.0, 2.0), (-2.0, 0.5, 3.0)
"""The logarithms that a search starts from, in units of the sensors' signals and of the force."""
TRIALS, ROUNDS = 70, 4


def tuned_lqg(problem: Problem, bounds: Bounds, progress: Callable[[float], None]) -> Tuning:
    """Its values are the weight, the process noise, and each sensor's noise."""
    search = _Search(problem, bounds, Estimator.of(problem))
    starts = [search.start(*noises) for noises in product(SENSOR_NOISES, PROCESS_NOISES)]
    return search.refined(min(starts, key=search.merit), progress)


@dataclass(frozen=True, eq=False)
class _Search:
    """A point is the logarithms of the weight, of the added sensor noise and of the process noise."""

    problem: Problem
    bounds: Bounds
    first: Estimator
    unseen: float = 0.0
    _figures: dict[tuple[float, ...], Array] = field(default_factory=dict, init=False)

    def refined(self, start: Array, progress: Callable[[float], None]) -> Tuning:
        """Each further search makes up for what the check saw and the search's grid did not."""
        search, point, found = self, start, []
        for done in range(ROUNDS):
            point = search.descended(point, partial(lambda first, share: progress((first + share) / ROUNDS), done))
            tuning = self._checked(point)
            if self.bounds.less(RESERVE / 2).allow(tuning.reached):
                found.append((search.figures(point)[0], tuning))
            if found and done:
                return min(found, key=lambda each: each[0])[1]
            excess = np.log(tuning.reached.peak / self.bounds.less(RESERVE).peak) - search.figures(point)[2]
            search = replace(self, unseen=search.unseen + float(np.clip(excess, 0, 0.1)))
        for heavier in (0.03, 0.1, 0.3, 1, 2, 3, 5, 8, 12, 20):
            if self.bounds.less(RESERVE / 2).allow(
                (gentler := self._checked(point + np.array([heavier, 0, 0]))).reached
            ):
                return gentler
        raise UnmetBoundsError(self.bounds, tuning.reached)

    def _checked(self, point: Array) -> Tuning:
        weight, estimator = self._chosen(point)
        controller = estimator.controller(weight).state_space()
        values = np.r_[weight, estimator.process_noise[0], estimator.sensor_noise]
        return Tuning(controller, self.problem.reached(controller), partial(self._again, point), values)

    def descended(self, start: Array, progress: Callable[[float], None]) -> Array:
        def output(point: Array) -> float:
            progress(min(len(self._figures) / TRIALS, 1))
            return float(self.figures(point)[0])

        room = {"type": "ineq", "fun": lambda point: -self.figures(point)[1:]}
        options = {"maxiter": TRIALS, "rhobeg": 1.0, "tol": 0.003, "catol": RESERVE / 4}
        scipy.optimize.minimize(output, start, method="COBYLA", constraints=room, options=options)
        return min(map(np.array, self._figures), key=self.merit)

    def _again(self, point: Array, bounds: Bounds) -> Tuning:
        other = replace(self, bounds=bounds)
        return other.refined(other.start(point[1], point[2] + np.log(self.unit / other.unit)), lambda _: None)

    @property
    def unit(self) -> float:
        """Of the force."""
        return (
            min(self.bounds.force, self.problem.responses.effort)
            if self.problem.growth is None
            else self.problem.unit(self.bounds)
        )

    def start(self, sensor: float, process: float) -> Array:
        """With these noises, and about the force of the budget; or with less, while that mends the sensitivity."""
        point = np.array([-1.5, sensor, process])
        with suppress(DesignError, np.linalg.LinAlgError):
            for _ in range(5):
                point[0] += np.clip(3 * self._response(point)[1], -2, 3)
        for _ in range(6):
            if (
                self.merit(heavier := point + np.array([2.5, 0, 0])) > self.merit(point)
                and self.figures(point)[2] < 0.3
            ):
                break
            point = heavier
        return point

    def merit(self, point: Array) -> float:
        output, *excess = self.figures(point)
        return float(output + 10 * np.maximum(excess, 0).sum())

    def figures(self, point: Array) -> Array:
        """The logarithms of the output's mean square, and of the force and the peak sensitivity over their bounds."""
        if (key := tuple(point)) not in self._figures:
            self._figures[key] = np.full(3, 30.0)
            with suppress(DesignError, np.linalg.LinAlgError):
                output, force, K = self._response(point)
                omega, first = np.unique(self.problem.responses.omega, return_index=True)
                peak = self.problem.peaks(scipy.interpolate.CubicSpline(omega, K[first])).max()
                excess = np.log(peak / self.bounds.less(RESERVE).peak) + self.unseen
                self._figures[key] = np.array([output, force, excess])
        return self._figures[key]

    def controller(self, point: Array) -> SampledFeedback:
        weight, estimator = self._chosen(point)
        return estimator.controller(weight)

    def _chosen(self, point: Array) -> tuple[float, Estimator]:
        weight, sensor, process = np.exp(np.clip(point, -25, 25))
        natural = squares(self.problem.responses.moved).sum() / self.unit**2
        return weight * natural, _estimator(self, sensor, process)

    def _response(self, point: Array) -> tuple[float, float, Array]:
        responses, law = self.problem.responses, self.controller(point)
        s, (system, ages), p = 1j * responses.omega * self.problem.duty.period, law.recalling, law.D.shape[1]
        G = system.swept(np.expm1(s))
        recalled = np.tensordot(np.exp(-np.outer(s, np.arange(len(law.P)))), law.P, 1)
        recalled += (G[:, :, p:].reshape(*G.shape[:2], *ages.shape) * np.exp(-s[:, None, None, None] * ages)).sum(
            axis=2
        )
        K = solved(np.eye(len(law.D)) - recalled, G[:, :, :p])
        output, force = (np.log(squares(signal).sum() + 1e-300) for signal in responses.closed(K))
        return output, force / 2 - np.log(self.bounds.less(RESERVE).force), K


@lru_cache(maxsize=1)
def _estimator(search: _Search, sensor: float, process: float) -> Estimator:
    first = search.first
    noises = (
        np.hypot(first.sensor_noise, sensor * search.problem.levels),
        first.process_noise + process * search.unit,
    )
    return Estimator(first.model, *noises)
