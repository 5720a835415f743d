"""The same poles on the loop as it runs, where a hold is not a delay of half a sample.

The two differ if a sensor passes the force through, if modes lie near or above half the sample rate, or if a cycle has
few samples.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from receptance.assignment.problem import Problem, Receptance
from receptance.assignment.repeated_targets import merged
from receptance.delay.loop import sensed_modes
from receptance.linear import Array, StateSpace
from receptance.linear.delayed import DelayedPlant, held
from receptance.linear.sampling import to_hardware_delay

MOST_STEPS = 30


@dataclass(frozen=True, eq=False)
class SampledProblem(Problem):
    """The sampled plant at z is the sum of the continuous one over every s with ``exp(s period) = z``.

    The measurement gives the first of those terms, and `model` the aliases. It runs from the delayed commands to the
    sensors, or to the moved coordinates if there is no observer. `delay` is the hardware's. If the model was matched to
    measured samples, it has the first term too, and `response` counts only where it departs from that `reference`.
    """

    period: float
    model: StateSpace
    delay: Array
    reference: Receptance | None

    @classmethod
    def of(cls, problem: Problem, period: float, model: StateSpace, matched: bool) -> "SampledProblem":
        """At the delay that the law is designed for."""
        given = {field.name: getattr(problem, field.name) for field in fields(Problem)}
        delay, reference = to_hardware_delay(problem.law.loop_delay, period), problem.response if matched else None
        return cls(**given, period=period, model=model, delay=delay, reference=reference)

    def corrected(self, gain: Array) -> Array:
        """The gain nearest to this one that places the poles, by Newton steps of least norm."""
        simple = np.delete(self.targets, np.concatenate([np.zeros(0, int), *self.repeated]))
        gain = self._placing(simple, gain) if len(simple) else gain
        return merged(self, gain) if self.repeated else gain

    def _placing(self, simple: Array, gain: Array) -> Array:
        targets, counts = np.unique(simple[simple.imag >= 0], return_counts=True)
        samples = self.coordinates(targets)
        for _ in range(MOST_STEPS):
            rows, misses = [], []
            for Q, count in zip(samples, counts, strict=True):  # I − gain·Q must lose so much rank
                U, values, Vh = np.linalg.svd(np.eye(len(gain)) - gain @ Q)
                left, right = U[:, -count:].conj().T, Vh[-count:].conj() @ Q.T
                rows.append(np.einsum("am,bp->abmp", left, right).reshape(count**2, -1))
                misses.append(np.diag(values[-count:]).ravel())
            sizes = np.linalg.norm(slopes := np.vstack(rows), axis=1)
            slopes, wanted = slopes / sizes[:, None], np.concatenate(misses) / sizes
            step = np.linalg.lstsq(np.vstack([slopes.real, slopes.imag]), np.append(wanted, 0 * wanted), rcond=1e-13)[0]
            gain = gain + step.reshape(gain.shape)
            if np.linalg.norm(step) < 1e-12 * np.linalg.norm(gain):
                break
        return gain

    def _measured(self, s: Array) -> Array:
        mix, law = self.law.factored()
        measured = self._sensed(s) if mix is None else mix @ self._sensed(s)
        if self.reference:
            modelled = self.reference(s) @ self.actuators.transfer(s)
        else:
            modelled = sensed_modes(self.model).transfer(s) + self.model.D
        plant = self._aliased(s) + (measured - modelled) * held(s, self.delay, self.period)[:, None]
        return law.sampled_coordinates(s, plant, self.period)

    def _modelled(self, s: Array) -> Array:
        return self.law.factored()[1].sampled_coordinates(s, self._aliased(s), self.period)

    @cached_property
    def _aliased(self) -> DelayedPlant:
        return DelayedPlant.of(sensed_modes(self.model), self.model.D, self.delay, self.period)


def at_delay(problem: Problem, loop_delay: Array) -> Problem:
    """The problem on a rig with this true delay. The law still assumes its own."""
    if isinstance(problem, SampledProblem):
        return replace(problem, delay=to_hardware_delay(loop_delay, problem.period))
    late = loop_delay - problem.law.loop_delay
    return replace(problem, response=lambda s: problem.response(s) * np.exp(-np.outer(s, late))[:, None])
