"""A free controller: a gain, plus second-order sections that each read all sensors and drive all actuators."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from receptance.linear import Array, StateSpace
from receptance.tuning.descent import Form, Trial
from receptance.tuning.outcome import Tuning
from receptance.tuning.problem import Bounds, Problem, maxima
from receptance.tuning.response import least_rate
from receptance.tuning.search import grown

MOST_SECTIONS, MOST_READINGS = 10, 8
"""More sensors than the second are first reduced to so many combinations."""
DAMPING = 0.04, 4.0
"""The range of a section's damping ratio. A sharper one could hide between two factors on the stiffness."""
CANDIDATES = 8
"""So many of the poles that promise most are offered for a new section."""


@dataclass(frozen=True, eq=False)
class Sections:
    """The values are the gain, and then for each section the logarithms of its rate and damping ratio, B and C.

    The commands are in units of `force`. A section's rate lies between the `rates`.
    """

    commands: int
    readings: int
    force: float
    rates: tuple[float, float]
    rng: np.random.Generator

    def form(self, values: Array) -> Form:
        bounds = np.outer([-1, 1], np.full(len(values), np.inf))
        parts = bounds[:, self.commands * self.readings :].reshape(2, -1, self._width)
        parts[:, :, 0], parts[:, :, 1] = np.log(self.rates)[:, None], np.log(DAMPING)[:, None]
        return Form(self.build, np.clip(values, *bounds), bounds)

    def build(self, values: Array) -> StateSpace:
        m, p = self.commands, self.readings
        parts = values[m * p :].reshape(-1, self._width)
        rates, ratios = np.exp(parts[:, :2].T)
        A, first = np.zeros((2 * len(parts),) * 2), 2 * np.arange(len(parts))
        A[first, first + 1], A[first + 1, first], A[first + 1, first + 1] = rates, -rates, -2 * ratios * rates
        B = parts[:, 2 : 2 + 2 * p].reshape(-1, p) * np.repeat(rates * np.sqrt(ratios), 2)[:, None]
        C = parts[:, 2 + 2 * p :].reshape(-1, m).T
        return StateSpace(A, B, self.force * C, self.force * values[: m * p].reshape(m, p))

    def extended(self, trial: Trial) -> list[Form]:
        """Each new section reads nothing yet, and drives the actuators in the direction of steepest descent."""
        if len(trial.form.system.A) >= 2 * MOST_SECTIONS:
            return []
        (w, G, bends), found = trial.gradient, []
        count = int(5 * np.log(self.rates[1] / self.rates[0]))
        for ratio in (0.06, 0.2, 0.6):
            rates = np.geomspace(*self.rates, count) * np.exp(self.rng.uniform(-0.1, 0.1, count))
            poles = rates[:, None] * complex(-ratio, np.sqrt(1 - ratio**2))
            upper, lower = 1 / (w - poles), 1 / (w - poles.conj())
            U, slopes, _ = np.linalg.svd(np.tensordot(upper.conj(), G, 1) + np.tensordot(lower, G.conj(), 1))
            gains = slopes[:, 0] ** 2 / ((np.abs(upper) ** 2 + np.abs(lower) ** 2) @ bends + 1e-300)
            for i in maxima(gains):
                values = np.r_[
                    np.log(rates[i]), np.log(ratio), np.zeros(2 * self.readings), U[i, :, 0].real, U[i, :, 0].imag
                ]
                found.append((gains[i], values))
        found.sort(key=lambda each: -each[0])
        return [self.form(np.append(trial.form.values, values)) for _, values in found[:CANDIDATES]]

    @property
    def _width(self) -> int:
        return 2 + 2 * (self.commands + self.readings)


def tuned(problem: Problem, bounds: Bounds, seed: int, progress: Callable[[float], None]) -> Tuning:
    rows = _readings(problem)
    narrow, duty = problem.reading(rows), problem.duty
    rates = least_rate(duty) / 10, 4 / duty.period
    sections = Sections(duty.commands, len(rows), problem.unit(bounds), rates, np.random.default_rng(seed))
    start = sections.form(np.zeros(duty.commands * len(rows)))
    return grown(narrow, bounds, [start], sections.extended, progress).reading(rows)


def _readings(problem: Problem) -> Array:
    """The sensors, each over its level; or the combinations of those that tell most."""
    scales = np.diag(1 / problem.levels)
    if len(scales) <= MOST_READINGS:
        return scales
    signals = (scales @ problem.responses.sensed).swapaxes(0, 1).reshape(len(scales), -1)
    return np.asarray(np.linalg.eigh((signals @ signals.conj().T).real)[1].T[-MOST_READINGS:] @ scales)
