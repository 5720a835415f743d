"""A model made to agree with the samples of a test.

A modal fit takes what the samples show for a continuous structure. Where they also show aliased modes, or the steps
of a held force, that fit does not give the same samples back. But a controller sees only the samples.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from receptance.linear import Array, StateSpace
from receptance.linear.delayed import DelayedPlant
from receptance.linear.system import series
from receptance.linear.touched import faithful

RESTRAINT = 1e-4
"""The weight of a change anywhere up to half the sample rate, against that of the misfit on the lines."""
WORTHWHILE, NEGLIGIBLE = 0.5, 1e-4
"""A change must leave less than the first share of the squared misfit, and be more than the second of the response."""
FAINT = 0.02
"""A residual far below the band with less than this share of the response at the band's foot only fits rounding."""


@dataclass(frozen=True, eq=False)
class Samples:
    """The measured `response` of the samples to the commands at the points `s`, with its standard `deviation`.

    The commands come every `period`, and reach the structure after the `delay` and through the `actuators`.
    """

    s: Array
    response: Array
    deviation: Array
    actuators: StateSpace
    delay: Array
    period: float

    def matched(self, system: StateSpace, start: StateSpace) -> tuple[StateSpace, float]:
        """`start` with its C and D fitted, if that follows the samples better than `system`; and by what share."""
        found = self._fitted(start)
        before, after = (np.hstack([each.C, each.D]) @ self._states(each)(self.s) for each in (system, found))
        costs = [np.linalg.norm((each - self.response) * self._weights) ** 2 for each in (before, after)]
        change = float(np.median(np.linalg.norm(after - before, axis=1) / np.linalg.norm(self.response, axis=1)))
        return (found, change) if costs[1] < WORTHWHILE * costs[0] and change > NEGLIGIBLE else (system, 0.0)

    @cached_property
    def _weights(self) -> Array:
        size = np.abs(self.response)
        return np.asarray(1 / (self.deviation + 1e-3 * (size + np.median(size, axis=0))))

    def _states(self, system: StateSpace) -> DelayedPlant:
        """The sampled response of its states, and then of its inputs."""
        n, m = system.B.shape
        whole = series(self.actuators, StateSpace(system.A, system.B, np.eye(n + m, n), np.eye(n + m, m, -n)))
        return DelayedPlant.of(faithful(whole.A, whole.B, whole.C), whole.D, self.delay, self.period)

    def _fitted(self, system: StateSpace) -> StateSpace:
        states, rows = self._states(system), np.hstack([system.C, system.D])
        basis, anywhere = states(self.s), states(1j * np.pi / self.period * np.linspace(0.002, 1, 1000))
        misfit = self.response - rows @ basis
        for row, left, weights in zip(rows, misfit.swapaxes(0, 1), self._weights.swapaxes(0, 1), strict=True):
            restraint = np.sqrt(RESTRAINT * len(basis) / len(anywhere)) * np.median(weights, axis=0)
            A = np.vstack([_real_rows(basis * weights[:, None]), _real_rows(anywhere * restraint)])
            b, sizes = _real_rows((left * weights)[:, None])[:, 0], np.linalg.norm(A, axis=0) + 1e-300
            row += np.linalg.lstsq(A / sizes, np.pad(b, (0, len(A) - len(b))), rcond=1e-9)[0] / sizes
        return replace(system, C=rows[:, : len(system.A)], D=rows[:, len(system.A) :])


def without_fast_residuals(system: StateSpace, rate: float) -> StateSpace:
    """A fit's `system` with the poles above `rate` static. They only stand in, so their aliases are false."""
    fast = np.repeat(_sizes(system) > rate, 2)
    settled = system.C[:, fast] @ np.linalg.solve(system.A[np.ix_(fast, fast)], system.B[fast])
    return replace(_only(system, ~fast), D=system.D - settled)


def without_faint_residuals(system: StateSpace, foot: float) -> StateSpace:
    """A fit's `system` without the poles far below `foot`, in rad/s, if the sensors hardly show them there.

    An observer would follow them, and so nearly integrate.
    """
    slow, s = np.repeat(_sizes(system) < foot / 10, 2), np.array([1j * foot])
    rest, whole = _only(system, ~slow), system.transfer(s)
    return rest if np.linalg.norm(rest.transfer(s) - whole) < FAINT * np.linalg.norm(whole) else system


def _sizes(system: StateSpace) -> Array:
    """Of the poles of its 2 × 2 blocks."""
    return np.asarray(np.hypot(system.A.diagonal()[::2], system.A.diagonal(-1)[::2]))


def _only(system: StateSpace, states: Array) -> StateSpace:
    return StateSpace(system.A[np.ix_(states, states)], system.B[states], system.C[:, states], system.D)


def _real_rows(responses: Array) -> Array:
    """From (point, state, command) to a row for each part of each point and command."""
    flat = responses.swapaxes(1, 2).reshape(-1, responses.shape[1])
    return np.vstack([flat.real, flat.imag])
