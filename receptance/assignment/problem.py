"""What every second-order design method starts from, and the check that each must pass."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy

from receptance.errors import DesignError
from receptance.feedback import Feedback, Observer, Predictor
from receptance.linear import Array, StateSpace
from receptance.linear.system import series
from receptance.modes.coordinates import MovedModes
from receptance.placement.sylvester import SAME
from receptance.structure.channels import Channel, Channels

Receptance: TypeAlias = Callable[[Array], Array]
"""From complex points s to the response of the sensors to the actuators, as (point, sensor, actuator)."""

TOLERANCE = 1e-6
"""The relative pole error above which a gain counts as having missed."""
ON_NODES = 1e-7
"""An actuator with less than this share of the best reach sits on the modes' nodes. No unit explains that."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Move ``poles[j]`` to ``targets[j]``; both sets are closed under conjugation.

    The moved modes obey ``q' = A q + B f`` in the model, and `kept` lists its other known poles. `law` says
    how q is formed from the sensors; its gain is what a method finds. `response` is the measurement, from
    actuator force to sensors. `actuators` runs from the delayed commands to those forces. Where the commands differ
    in kind, `worth` is how much of each does as much as one unit of the first.
    """

    poles: Array
    targets: Array
    A: Array
    B: Array
    kept: Array
    law: Feedback
    response: Receptance
    actuators: StateSpace
    worth: Array = field(kw_only=True)

    @property
    def scale(self) -> Array:
        """What each target's error is relative to: its own size, unless it lies at the origin."""
        size = np.abs(self.targets)
        return np.where(size > 0, size, max(size.max(), np.abs(self.poles).max()) or 1.0)

    @cached_property
    def repeated(self) -> list[Array]:
        """The indices of equal targets that one sample of Q cannot describe.

        Those are a real target that is asked for twice, and a target on a defective pole, as of a rigid body.
        """
        same = np.abs(self.targets[:, None] - self.targets) <= SAME * self.scale
        double = (np.abs(self.targets.imag) <= SAME * self.scale) & (same.sum(axis=1) == 2)
        step = 1e-4 * self.scale
        pencils = (self.targets - step)[:, None, None] * np.eye(len(self.A)) - self.A
        defective = np.linalg.svdvals(pencils)[:, -1] < 0.01 * step
        defective &= (np.abs(self.targets[:, None] - self.poles) < 30 * step[:, None]).sum(axis=1) > 1
        return [np.flatnonzero(same[j]) for j in np.flatnonzero(double | defective) if same[j].argmax() == j]

    def reduced(self) -> tuple[StateSpace, Feedback]:
        """The plant and law of the order-p loop, which is the whole story if the model is exact."""
        p = len(self.A)
        plant = series(self.actuators, StateSpace(self.A, self.B, np.eye(p), np.zeros(self.B.shape)))
        return plant, replace(self.law, mix=np.eye(p), observer=None)

    def coordinates(self, s: Array) -> Array:
        """The measured Q(s), from the commands to the coordinates fed back, as (point, p, m).

        H is unbounded at an open-loop pole. At a kept one Q is not, so it is the mean over a small circle.
        A point on a moved pole steps aside by a hair.
        """
        s = self.beside(s)
        on_kept = _distance(s, self.kept)
        radius = 0.02 * np.abs(s[:, None] - self.poles).min(axis=1)
        circled = on_kept < 1e-5 * radius
        circle = s[circled, None] + radius[circled, None] * np.exp(1j * np.pi * np.arange(1, 16, 2) / 8)
        points = np.concatenate([s[~circled], circle.ravel()])
        with np.errstate(over="ignore", invalid="ignore"):
            found = self._measured(points)
        if not np.isfinite(found).all():
            raise DesignError("the delay is far too long for poles this fast. Ask for less damping.")
        Q = np.empty((len(s), *found.shape[1:]), dtype=complex)
        Q[~circled] = found[: len(s) - len(circle)]
        Q[circled] = found[len(s) - len(circle) :].reshape(*circle.shape, *found.shape[1:]).mean(axis=1)
        return Q

    def states(self, s: Array) -> Array:
        """The measured response to the commands of the state that `law.mix` reads, just beside any pole."""
        s, law = self.beside(self.beside(s), self.kept, 1e-6), self.law
        if law.observer:
            return replace(law, mix=np.eye(law.mix.shape[1]), predictor=None).coordinates(s, self._sensed(s))
        return np.asarray(self._sensed(s) * np.exp(-np.outer(s, law.loop_delay))[:, None, :])

    def expansion(self, cluster: Array) -> tuple[float, Callable[[Array], Array]]:
        """A radius r, and from a gain to the characteristic function at ``target + r δ``, in powers of δ.

        Its coefficients rise to the cluster's size, and come from Cauchy's integral over a circle.
        """
        target = self.targets[cluster[0]]
        gaps = np.abs(self.poles - target)
        radius = 0.25 * max(gaps.min(), 0.2 * self.scale[cluster[0]])
        radius /= max(radius * self.law.loop_delay.sum(), 1)
        radius = min(radius, 0.25 * np.abs(self.actuators.poles - target).min(initial=np.inf))
        upper = np.exp(1j * np.pi * np.arange(1, 24, 2) / 24)
        turn = np.append(upper, upper.conj())
        Q = self.coordinates(s := target + radius * turn)
        open_loop = np.prod((s[:, None] - self.poles) / (gaps + radius), axis=1)
        weights = turn ** -np.arange(len(cluster) + 1)[:, None] * open_loop
        return radius, lambda gain: weights @ np.linalg.det(np.eye(len(gain)) - gain @ Q)

    def achieved(self, gain: Array) -> Array:
        """The closed-loop pole next to each target: one Newton step on the measured ``I − gain·Q(s)``."""
        gap = np.abs(self.targets[:, None] - self.poles).min(axis=1)
        poles = self.targets.copy()
        simple = gap >= 1e-8 * self.scale  # the others were asked to stay where they are
        for cluster in self.repeated:
            radius, expansion = self.expansion(cluster)
            roots, simple[cluster] = np.roots(expansion(gain)[::-1]), False
            poles[cluster] += radius * roots if len(roots) == len(cluster) else np.inf
        samples = self.coordinates(self.targets[simple]) if simple.any() else np.zeros(0)
        for j, Q in zip(np.flatnonzero(simple), samples, strict=True):
            s = self.targets[j] + 1e-5 * gap[j] * np.array([1, -1])
            above, below = self._modelled(s)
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
        for pair in self.repeated:  # rounding splits a double root by the square root of its own size
            if np.abs(poles[pair] - self.targets[pair]).max() < np.sqrt(TOLERANCE) * self.scale[pair[0]]:
                poles[pair] = poles[pair].mean()
        if (error := self.error(poles)) > TOLERANCE:
            raise DesignError(
                f"the best gain found misses its poles by {error:.1e} (relative): the problem is too ill "
                "conditioned. Move fewer modes, move them less far, or add an actuator."
            )
        return replace(self.law, gain=gain)

    def _measured(self, s: Array) -> Array:
        return self.law.coordinates(s, self._sensed(s))

    def _modelled(self, s: Array) -> Array:
        plant, law = self.reduced()
        return law.coordinates(s, plant.transfer(s))

    def _sensed(self, s: Array) -> Array:
        return np.asarray(self.response(s) @ self.actuators.transfer(s))

    def beside(self, s: Array, poles: Array | None = None, hair: float = 1e-9) -> Array:
        """The points, with those on one of `poles`, by default the moved ones, a `hair` to the left."""
        size = hair * np.where(s == 0, self.scale.max(), np.abs(s))
        return np.where(_distance(s, self.poles if poles is None else poles) < size, s - size, s)


def pose(
    poles: Array,
    targets: Array,
    moved: MovedModes,
    response: Receptance,
    loop_delay: Array,
    actuators: Channels | None = None,
    observer: Observer | None = None,
    predict: bool = False,
) -> Problem:
    """The problem of moving these modes. ``moved.mix`` reads the `observer`'s state, or else the `response`."""
    actuators = actuators or Channels([Channel("", "N", "force")] * len(loop_delay))
    commanded = moved.B * actuators.signed_gains
    predictor = Predictor(moved.A, commanded) if predict else None
    law = Feedback(np.zeros(moved.B.T.shape), moved.mix, loop_delay, observer, predictor)
    reach = np.abs(moved.B).max(axis=0)
    reach = np.where(reach > ON_NODES * reach.max(), reach, reach.max()) * actuators.gains
    worth = actuators.evening([reach[kind].max() for kind in actuators.kinds])
    return Problem(poles, targets, moved.A, moved.B, moved.kept, law, response, actuators.dynamics, worth=worth)


def _distance(s: Array, poles: Array) -> Array:
    """From each point to the nearest of `poles` or their conjugates."""
    return np.asarray(np.abs(s[:, None] - np.append(poles, poles.conj())).min(axis=1, initial=np.inf))


class Survey:
    """A receptance that asks `source` once for each point, and for one of each conjugate pair."""

    def __init__(self, source: Receptance) -> None:
        self._source = source
        self.found: dict[complex, Array] = {}

    @property
    def samples(self) -> tuple[Array, Array]:
        """The points that were asked for, and H at each."""
        return np.array(list(self.found)), np.array(list(self.found.values()))

    def __call__(self, s: Array) -> Array:
        upper = [complex(point.real, abs(point.imag)) for point in s]
        if new := [point for point in dict.fromkeys(upper) if point not in self.found]:
            self.found.update(zip(new, self._source(np.array(new)), strict=True))
        H = np.array([self.found[point] for point in upper])
        H[s.imag < 0] = H[s.imag < 0].conj()
        real = np.abs(s.imag) <= SAME * np.abs(s)
        H[real] = H[real].real  # whatever else was measured there is noise
        return H


def full_state(receptance: Receptance) -> Receptance:
    """The response of ``[x; x']``, given that of x."""

    def response(s: Array) -> Array:
        H = receptance(s)
        return np.concatenate([H, s[:, None, None] * H], axis=1)

    return response
