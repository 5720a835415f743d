"""What every second-order design method starts from, and the check that each must pass."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import scipy

from receptance.errors import DesignError
from receptance.feedback import Feedback
from receptance.linear import Array, StateSpace
from receptance.sylvester import SAME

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

    @property
    def doubles(self) -> list[Array]:
        """The two indices of each real target that is asked for exactly twice."""
        same = np.abs(self.targets[:, None] - self.targets) <= SAME * self.scale
        real = np.abs(self.targets.imag) <= SAME * self.scale
        pairs = (np.flatnonzero(row) for j, row in enumerate(same) if real[j] and row.argmax() == j)
        return [pair for pair in pairs if len(pair) == 2]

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
        s = self._beside(s, self.poles, 1e-9)
        on_kept = _distance(s, self.kept)
        radius = 0.02 * np.abs(s[:, None] - self.poles).min(axis=1)
        circled = on_kept < 1e-5 * radius
        circle = s[circled, None] + radius[circled, None] * np.exp(1j * np.pi * np.arange(1, 16, 2) / 8)
        points = np.concatenate([s[~circled], circle.ravel()])
        with np.errstate(over="ignore", invalid="ignore"):
            found = self.law.coordinates(points, self._sensed(points))
        if not np.isfinite(found).all():
            raise DesignError("the delay is far too long for poles this fast. Ask for less damping.")
        Q = np.empty((len(s), *found.shape[1:]), dtype=complex)
        Q[~circled] = found[: len(s) - len(circle)]
        Q[circled] = found[len(s) - len(circle) :].reshape(*circle.shape, *found.shape[1:]).mean(axis=1)
        return Q

    def states(self, s: Array) -> Array:
        """The measured response to the commands of the state that `law.mix` reads, just beside any pole."""
        s, law = self._beside(self._beside(s, self.poles, 1e-9), self.kept, 1e-6), self.law
        if law.observer:
            return replace(law, mix=np.eye(law.mix.shape[1]), predictor=None).coordinates(s, self._sensed(s))
        return np.asarray(self._sensed(s) * np.exp(-np.outer(s, law.delay))[:, None, :])

    def expansion(self, j: int) -> tuple[float, Callable[[Array], Array]]:
        """A radius r, and from a gain to three Taylor coefficients of the characteristic function in δ.

        They are taken at ``targets[j] + r δ``, for a real target, by Cauchy's integral over a circle.
        """
        target, gaps = self.targets[j].real, np.abs(self.poles - self.targets[j])
        radius = 0.25 * max(gaps.min(), 0.1 * self.scale[j])
        radius /= max(radius * self.law.delay.sum(), 1)
        if self.lag is not None:
            radius = min(radius, 0.25 * np.abs(self.lag + target).min())
        turn = np.exp(1j * np.pi * np.arange(1, 24, 2) / 24)
        Q = self.coordinates(s := target + radius * turn)
        weights = turn ** -np.arange(3)[:, None] * np.prod(
            (s[:, None] - self.poles) / (gaps + radius), axis=1
        )
        return radius, lambda gain: (weights @ np.linalg.det(np.eye(len(gain)) - gain @ Q)).real

    def achieved(self, gain: Array) -> Array:
        """The closed-loop pole next to each target: one Newton step on the measured ``I − gain·Q(s)``."""
        plant, law = self.reduced()
        gap = np.abs(self.targets[:, None] - self.poles).min(axis=1)
        poles = self.targets.copy()
        doubles = self.doubles
        for pair in doubles:
            radius, expansion = self.expansion(pair[0])
            roots = np.roots(expansion(gain)[::-1])
            poles[pair] += radius * roots if len(roots) == 2 else np.inf
        for j, Q in enumerate(self.coordinates(self.targets)):
            if gap[j] < 1e-8 * self.scale[j] or j in np.ravel(doubles):  # asked to stay where it is, or done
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
        poles = self.achieved(gain)
        for pair in self.doubles:  # rounding splits a double root by the square root of its own size
            if np.abs(poles[pair] - self.targets[pair]).max() < np.sqrt(TOLERANCE) * self.scale[pair[0]]:
                poles[pair] = poles[pair].mean()
        if (error := self.error(poles)) > TOLERANCE:
            raise DesignError(
                f"the best gain found misses its poles by {error:.1e} (relative): the problem is too ill "
                "conditioned. Move fewer modes, move them less far, or add an actuator."
            )
        return replace(self.law, gain=gain)

    def _sensed(self, s: Array) -> Array:
        lag = 1 if self.lag is None else (self.lag / (s[:, None] + self.lag))[:, None, :]
        return np.asarray(self.response(s) * lag)

    def _beside(self, s: Array, poles: Array, hair: float) -> Array:
        size = hair * np.where(s == 0, self.scale.max(), np.abs(s))
        return np.where(_distance(s, poles) < size, s - size, s)


def _distance(s: Array, poles: Array) -> Array:
    """From each point to the nearest of `poles` or their conjugates."""
    return np.asarray(np.abs(s[:, None] - np.append(poles, poles.conj())).min(axis=1, initial=np.inf))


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
