"""The same poles on the loop as it runs, where a hold is not a delay of half a sample.

The two differ if a sensor passes the force through, if modes lie near or above half the sample rate, or if a cycle has
few samples.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from receptance.assignment.problem import Problem
from receptance.assignment.repeated_targets import merged, null_directions
from receptance.delay.loop import sensed_modes
from receptance.linear import Array, StateSpace
from receptance.linear.delayed import DelayedPlant, held
from receptance.linear.sampling import to_hardware_delay


@dataclass(frozen=True, eq=False)
class SampledProblem(Problem):
    """The sampled plant at z is the sum of the continuous one over every s with ``exp(s period) = z``.

    The measurement gives the first of those terms, and `model` the aliases. It runs from the delayed commands to the
    sensors, or to the moved coordinates if there is no observer. `delay` is the hardware's.
    """

    period: float
    model: StateSpace
    delay: Array

    @classmethod
    def of(cls, problem: Problem, period: float, model: StateSpace) -> "SampledProblem":
        """At the delay that the law is designed for."""
        given = {field.name: getattr(problem, field.name) for field in fields(Problem)}
        return cls(**given, period=period, model=model, delay=to_hardware_delay(problem.law.loop_delay, period))

    def corrected(self, continuous: Problem, gain: Array) -> Array:
        """From a `gain` that solves the `continuous` problem, to the one that pushes in the same directions."""
        simple = np.delete(self.targets, np.concatenate([np.zeros(0, int), *self.repeated]))
        if len(simple):
            Gamma = null_directions(gain, simple, continuous.coordinates(simple))
            Z = np.einsum("jpm,mj->jp", self.coordinates(simple), Gamma)
            sizes = np.linalg.norm(Z, axis=1, keepdims=True)
            gain = gain + np.linalg.lstsq(Z / sizes, (Gamma.T - Z @ gain.T) / sizes, rcond=1e-15)[0].T.real
        return merged(self, gain) if self.repeated else gain

    def _measured(self, s: Array) -> Array:
        mix, law = self.law.factored()
        measured = self._sensed(s) if mix is None else mix @ self._sensed(s)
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
