"""What every second-order design method starts from, and the check that each must pass."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import scipy

from receptance.errors import DesignError
from receptance.feedback import Feedback
from receptance.linear import Array, StateSpace

Receptance: TypeAlias = Callable[[Array], Array]
"""From complex points s to the response of the sensors to the actuators, as (point, sensor, actuator)."""

TOLERANCE = 1e-6
"""The relative pole error above which a gain counts as having missed."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Move ``poles[j]`` to ``targets[j]``; both sets are closed under conjugation.

    The moved modes obey ``q' = A q + B f`` in the model, and `kept` lists its other known poles. `law` says
    how q is formed from the sensors; its gain is what a method finds. `response` is the measurement, from
    actuator force to sensors. `lag` holds the actuators' bandwidths in rad/s.
    """

    poles: Array
    targets: Array
    A: Array
    B: Array
    kept: Array
    law: Feedback
    response: Receptance
    lag: Array | None = None

    @property
    def scale(self) -> Array:
        """What each target's error is relative to: its own size, unless it lies at the origin."""
        size = np.abs(self.targets)
        return np.where(size > 0, size, max(size.max(), np.abs(self.poles).max()) or 1.0)

    def reduced(self) -> tuple[StateSpace, Feedback]:
        """The plant and law of the order-p loop, which is the whole story if the model is exact."""
        p = len(self.A)
        plant = StateSpace(self.A, self.B, np.eye(p), np.zeros(self.B.shape)).lagged(self.lag)
        return plant, replace(self.law, mix=np.eye(p), observer=None)

    def coordinates(self, s: Array) -> Array:
        """The measured Q(s), from the commands to the coordinates fed back, as (point, p, m).

        H is unbounded at an open-loop pole. At a kept one Q is not, so it is the mean over a small circle.
        A point on a moved pole steps aside by a hair.
        """
        size = np.where(s == 0, self.scale.max(), np.abs(s))
        s = np.where(np.abs(s[:, None] - self.poles).min(axis=1) < 1e-9 * size, s - 1e-9 * size, s)
        on_kept = np.abs(s.real[:, None] + 1j * np.abs(s.imag)[:, None] - self.kept).min(
            axis=1, initial=np.inf
        )
        radius = 0.02 * np.abs(s[:, None] - self.poles).min(axis=1)
        circled = on_kept < 1e-5 * radius
        circle = s[circled, None] + radius[circled, None] * np.exp(1j * np.pi * np.arange(1, 16, 2) / 8)
        points = np.concatenate([s[~circled], circle.ravel()])
        lag = 1 if self.lag is None else (self.lag / (points[:, None] + self.lag))[:, None, :]
        with np.errstate(over="ignore", invalid="ignore"):
            found = self.law.coordinates(points, self.response(points) * lag)
        if not np.isfinite(found).all():
            raise DesignError("the delay is far too long for poles this fast. Ask for less damping.")
        Q = np.empty((len(s), *found.shape[1:]), dtype=complex)
        Q[~circled] = found[: len(s) - len(circle)]
        Q[circled] = found[len(s) - len(circle) :].reshape(*circle.shape, *found.shape[1:]).mean(axis=1)
        return Q

    def achieved(self, gain: Array) -> Array:
        """The closed-loop pole next to each target: one Newton step on the measured ``I − gain·Q(s)``."""
        plant, law = self.reduced()
        gap = np.abs(self.targets[:, None] - self.poles).min(axis=1)
        poles = self.targets.copy()
        for j, Q in enumerate(self.coordinates(self.targets)):
            if gap[j] < 1e-8 * self.scale[j]:  # asked to stay where it is
                continue
            s = self.targets[j] + 1e-5 * gap[j] * np.array([1, -1])
            above, below = law.coordinates(s, plant.transfer(s))
            slope = gain @ (above - below) / (s[0] - s[1])
            steps = scipy.linalg.eigvals(np.eye(len(gain)) - gain @ Q, slope)
            repeat = np.count_nonzero(self.targets[:j] == self.targets[j])
            poles[j] += steps[np.argsort(np.abs(steps))][min(repeat, len(steps) - 1)]
        return poles

    def error(self, poles: Array) -> float:
        """The largest relative distance from `poles` to their targets."""
        return float(np.nan_to_num(np.abs(poles - self.targets) / self.scale, nan=np.inf).max())

    def checked(self, gain: Array) -> Feedback:
        """The law with this gain, provided that it places the poles."""
        if (error := self.error(self.achieved(gain))) > TOLERANCE:
            raise DesignError(
                f"the best gain found misses its poles by {error:.1e} (relative): the problem is too ill "
                "conditioned. Move fewer modes, move them less far, or add an actuator."
            )
        return replace(self.law, gain=gain)


class Survey:
    """A receptance that asks `source` once for each point, and for one of each conjugate pair."""

    def __init__(self, source: Receptance) -> None:
        self._source = source
        self.found: dict[complex, Array] = {}

    def __call__(self, s: Array) -> Array:
        upper = [complex(point.real, abs(point.imag)) for point in s]
        if new := [point for point in dict.fromkeys(upper) if point not in self.found]:
            self.found.update(zip(new, self._source(np.array(new)), strict=True))
        H = np.array([self.found[point] for point in upper])
        H[s.imag < 0] = H[s.imag < 0].conj()
        return H


def full_state(receptance: Receptance) -> Receptance:
    """The response of ``[x; x']``, given that of x."""

    def response(s: Array) -> Array:
        H = receptance(s)
        return np.concatenate([H, s[:, None, None] * H], axis=1)

    return response
