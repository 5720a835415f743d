"""The arithmetic of a law that is exported as C: one table of weights on one vector of memory."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy

from controller import laws
from receptance.errors import DesignError, InputError
from receptance.feedback import Feedback
from receptance.feedback.law import SampledFeedback
from receptance.linear import Array, Matrix
from receptance.linear.system import balanced

REHEARSED = 2000
"""The table is compared with the law over so many samples, after its history of commands has filled."""
MOST_DEVIATION = 1e-4
"""Of the commands' peak. If the order of the sums matters more than this, the law has only four digits left."""
OVERGROWN = 1e100
"""A law that is unstable without its plant is compared only until its commands are this large."""


@dataclass(frozen=True, eq=False)
class Program:
    """`law` on the readings ``mix · y``, with the memory ``[ξ; readings; u[k]; u[k−1]; …]``.

    The states are the law's own, scaled by powers of two, and the slow ones are updated by their increments. Both
    changes are exact, so the coefficients are those that were judged, and a shift register stays sparse.

    `error` is the share of the commands that a check has put down to rounding.
    """

    mix: Array | None
    law: SampledFeedback
    single: bool = False
    error: float = 0.0

    @classmethod
    def of(cls, feedback: Feedback, period: float, full_state: bool) -> Self:
        """In double precision, and checked against the law as `run` applies it. Only a `full_state` is mixed."""
        check_sampled(period)
        mix, rest = feedback.factored() if full_state else (None, feedback)
        program = cls(mix, _scaled(rest.sampled(period)))
        error = _deviation(program, laws.linear(rest, period, None))
        if not error <= MOST_DEVIATION:
            raise DesignError(
                f"the controller's matrices are so ill-conditioned that rounding changes its commands by {error:.0e} "
                "of their peak, even in double precision. Give it in modal form, or in continuous time."
            )
        return replace(program, error=error)

    @property
    def carried(self) -> Array:
        """1 for each state that is updated by its increment, and else 0. From 1/2 to 2, subtracting 1 is exact."""
        diagonal = np.diag(self.law.A)
        return np.asarray((diagonal >= 0.5) & (diagonal <= 2), float)

    @cached_property
    def weights(self) -> Array:
        """On the memory: a row for each command, and then for each next state less its `carried` part."""
        law = self.law
        return np.block([[law.C, law.D, *law.P], [law.A - np.diag(self.carried), law.B, *law.E]])

    @cached_property
    def table(self) -> Matrix:
        """The terms of each row, in the order of their sum. A `carried` state comes last, after the small terms."""
        rows, columns = self.weights.nonzero()
        states = np.flatnonzero(self.carried)
        values = np.append(self.weights[rows, columns], np.ones(len(states)))
        rows, columns = np.append(rows, len(self.law.C) + states), np.append(columns, states)
        order = np.argsort(rows, kind="stable")
        starts = np.searchsorted(rows[order], np.arange(len(self.weights) + 1))
        return scipy.sparse.csr_array((values[order], columns[order], starts), shape=self.weights.shape)


def check_sampled(period: float | None) -> None:
    if not period:
        raise InputError(
            "C runs a law sample by sample, but this one has no sample rate. Set run.sample_rate, and design again."
        )


def _scaled(law: SampledFeedback) -> SampledFeedback:
    """With states whose rows and columns are of like size. The channels count as one more state, of fixed size."""
    states = len(law.A)
    links = np.zeros((states + 1, states + 1))
    links[:states, :states] = law.A - np.diag(np.diag(law.A))
    links[:states, states] = np.abs(np.hstack([law.B, *law.E])).max(axis=1)
    links[states, :states] = np.abs(law.C).max(axis=0)
    scale = balanced(links)[1]
    scale = scale[:states, None] / scale[states]
    return replace(law, A=law.A * (scale.T / scale), B=law.B / scale, C=law.C * scale.T, E=law.E / scale)


def _deviation(program: Program, original: laws.Law) -> float:
    """Between the two laws' commands for random readings, as a share of each command's peak."""
    (states, readings), actuators = program.law.B.shape, len(program.law.C)
    strengths = np.abs(program.weights[:, states : states + readings]).max(axis=0)
    samples = np.random.default_rng(0).standard_normal((REHEARSED + len(program.law.P), readings))
    samples /= np.where(strengths > 1 / OVERGROWN, strengths, 1)  # so that each has a say, whatever its unit
    command, update = program.table[:actuators], program.table[actuators:]
    memory, peak, gap = np.zeros(program.weights.shape[1]), np.zeros(actuators), np.zeros(actuators)
    state, reading, history = np.split(memory, [states, states + readings])
    for y in samples:
        reading[:], history[actuators:] = y, history[:-actuators]
        history[:actuators] = command @ memory
        state[:] = update @ memory
        expected = original.respond((y if original.mix is None else original.mix @ y)[None])[0]
        peak, gap = np.maximum(peak, np.abs(expected)), np.maximum(gap, np.abs(history[:actuators] - expected))
        if peak.max() > OVERGROWN:
            break
    return float((gap / np.where(peak, peak, 1)).max())
