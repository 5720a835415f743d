"""What a search must know of the delayed loop on the model: its rightmost root and its delay margin.

Both come with their gradient in the gain, from the null vectors of ``I − gain·Q(s)`` at the root.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from receptance.assignment.problem import Problem
from receptance.delay import Loop, judge, nearest_roots
from receptance.delay.gain import eigenvalues
from receptance.errors import DesignError
from receptance.feedback import Feedback
from receptance.linear import Array, StateSpace

DECAY = 0.25
"""Every root should decay at least this fast, relative to the slowest target."""
OFF_DESIGN = 0.05
"""The same at the other delays that the loop should survive."""
SLACK = 0.1
"""Those lie this share of the delay to either side, and at most so many radians of the fastest target."""
CLEARANCE = 8.0
"""A loop gain whose modulus misses 1 by x % counts as a crossing at ``CLEARANCE · x`` % more delay."""


@dataclass(frozen=True, eq=False)
class StabilityConstraint:
    """The stability that a gain should have in hand. `decay` is the slowest target's, in 1/s."""

    problem: Problem
    decay: float

    @cached_property
    def reduced(self) -> tuple[StateSpace, Feedback]:
        return self.problem.reduced()

    @cached_property
    def loop_delay(self) -> float:
        """The longest design delay. Unequal delays shift together."""
        return float(self.problem.law.loop_delay.max())

    @cached_property
    def shifts(self) -> tuple[float, float, float]:
        """Changes of delay: the lowest that should be survived, a little less, and a little more.

        A delay of less than a radian should not be needed at all, unless a predictor counts on it.
        """
        law, radian = self.problem.law, 1 / np.abs(self.problem.targets).max()
        slack = SLACK * min(self.loop_delay, radian)
        less = -min(slack, law.loop_delay.min())
        return -law.loop_delay.min() if self.loop_delay < radian and not law.predictor else less, less, slack

    def loop(self, gain: Array, observed: bool = False) -> Loop:
        """The loop at the design delay. An observer matters only where the true delay differs from that."""
        law = self.problem.law
        plant, law = (law.observer.model, law) if observed and law.observer else self.reduced
        return Loop(plant, replace(law, gain=gain), law.loop_delay)

    def shortfall(self, gain: Array, shifts: Iterable[float]) -> tuple[float, Array]:
        """By how much the rightmost root lacks its decay, at the design delay and at each shift of it."""
        loop, total, gradient = self.loop(gain), 0.0, np.zeros_like(gain)
        exact = self.problem.law.predictor and not len(self.problem.actuators.A)  # the targets are its only roots
        for shift in sorted({*shifts} - {0.0} if exact else {0.0, *shifts}):
            weight, wanted = (1 / 3, OFF_DESIGN) if shift else (1.0, DECAY)
            roots = judge(loop.at(self.loop_delay + shift)).roots
            if len(roots) and (excess := roots[0].real / self.decay + wanted) > 0:
                total += weight * excess
                gradient += weight * _root_slopes(loop, roots[0], shift)[0].real / self.decay
        return total, gradient

    @np.errstate(divide="ignore", invalid="ignore")
    def next_crossing(self, gain: Array) -> tuple[float, Array]:
        """The logarithm of the next delay at which a root reaches the axis, or nearly does.

        A root is at iω for δ more delay where an eigenvalue μ of the loop gain is ``exp(iωδ)``. Counting near
        misses keeps this continuous, and keeps a design away from a crossing that is about to appear.
        """
        omega, paths = self._sweep
        level = np.sort(np.abs(eigenvalues(_loop_gain(gain, *paths))), axis=1)
        k, branch = np.nonzero(np.diff(level > 1, axis=0))
        low, high = (omega[k], np.log(level[k, branch])), (omega[k + 1], np.log(level[k + 1, branch]))
        near = np.abs(np.log(level)) < 0.5
        for _ in range(3):  # the secant rule
            step = np.nan_to_num(high[1] * (high[0] - low[0]) / (high[1] - low[1]), posinf=0, neginf=0)
            unit = self._paths(crossing := np.clip(high[0] - step, omega[k], omega[k + 1]))
            size = np.sort(np.abs(eigenvalues(_loop_gain(gain, *unit))), axis=1)[np.arange(len(k)), branch]
            low, high = high, (crossing, np.log(size))
        misses = near.any(axis=1)
        omega = np.append(crossing, omega[misses])
        outer, inner = (np.concatenate([a, b[misses]]) for a, b in zip(unit, paths, strict=True))
        if not len(omega):
            return np.inf, np.zeros_like(gain)
        mu = eigenvalues(_loop_gain(gain, outer, inner))
        delays = self.loop_delay + np.angle(mu) % (2 * np.pi) / omega[:, None]
        values = np.nan_to_num(np.log(delays) + CLEARANCE * np.abs(np.log(np.abs(mu))), nan=np.inf)
        j, i = np.unravel_index(values.argmin(), values.shape)
        if j < len(k) and abs(abs(mu[j, i]) - 1) < 1e-3:
            shift = delays[j, i] - self.loop_delay
            in_gain, in_delay = _root_slopes(self.loop(gain, observed=True), complex(0, omega[j]), shift)
            return float(np.log(delays[j, i])), -in_gain.real / in_delay.real / delays[j, i]
        Q = outer[j] / mu[j, i] + inner[j]  # I − gain·Q is singular
        u, v = _null_vectors(gain, Q)
        in_log = np.outer(u, Q @ v) / (u @ gain @ outer[j] @ v / mu[j, i])
        away = CLEARANCE * np.sign(abs(mu[j, i]) - 1)
        return float(values[j, i]), in_log.imag / (omega[j] * delays[j, i]) + away * in_log.real

    @cached_property
    def _sweep(self) -> tuple[Array, tuple[Array, Array]]:
        """Frequencies that resolve each resonance of the plant, and `_paths` at them."""
        poles = np.linalg.eigvals(self.loop(self.problem.law.gain, observed=True).plant.A)
        sizes, poles = np.abs(self.problem.targets), poles[poles.imag > 0, None]
        offsets = np.maximum(np.abs(poles.real), 1e-5 * poles.imag) * np.sinh(np.arange(-11.25, 11.5, 0.5))
        omega = (poles.imag + offsets)[np.abs(offsets) < 0.1 * poles.imag]
        low, high = sizes.min() / 30, sizes.max() * 30
        omega = np.unique(np.append(omega, np.geomspace(low, high, int(25 * np.log(high / low)))))
        return omega, self._paths(omega)

    def _paths(self, omega: Array) -> tuple[Array, Array]:
        """The part of Q(iω) that passes through the plant, and the part that stays within the controller."""
        law = self.problem.law
        plant, law = (law.observer.model, law) if law.observer else self.reduced
        H = plant.transfer(1j * omega)
        Q = law.coordinates(1j * omega, H)
        inner = law.coordinates(1j * omega, 0 * H) if law.observer or law.predictor else 0 * Q
        return Q - inner, inner

    def confirm(self, gain: Array) -> None:
        """Refuse a gain that is not known to be stable at the design delay."""
        problem, loop = self.problem, self.loop(gain)
        verdict = judge(loop)
        if verdict.stable:
            return
        if verdict.stable is False and len(growing := verdict.roots[verdict.roots.real >= 0]):
            # Where the structure differs from the model, the measurements know the placed poles better.
            placed = nearest_roots(loop, problem.targets)
            placed = placed[np.abs(placed - problem.targets) < 0.5 * problem.scale]
            if (np.abs(growing[:, None] - placed).min(axis=1, initial=np.inf) < 1e-6 * np.abs(growing)).all():
                return
        mends = ["ask for less damping", "add an actuator"]
        if len(problem.actuators.A):
            mends.append("raise the actuators' bandwidth")
        if problem.law.loop_delay.any() and not problem.law.predictor:
            mends += ["shorten the delay", "use a predictor"]
        raise DesignError(
            f"no gain was found that places these poles and is stable at a delay of "
            f"{problem.law.loop_delay.max():.4g} s. {verdict.reason} To mend it, {', or '.join(mends)}."
        )


def check_attainable(problem: Problem) -> None:
    """Refuse a request that no gain could make stable."""
    if (target := problem.targets[problem.targets.real.argmax()]).real >= 0:
        raise DesignError(f"the target {target:.6g} does not decay. Give it positive damping.")
    for pole in problem.kept[problem.kept.real > 1e-9 * np.abs(problem.kept)]:
        raise DesignError(f"the structure's own pole at {pole:.6g} is unstable and is left alone. Move it too.")


def _root_slopes(loop: Loop, root: complex, extra: float) -> tuple[Array, complex]:
    """How a root of the loop with `extra` delay moves with each entry of the gain, and with the delay."""
    law, step = loop.feedback, 1e-5 * np.abs(root - np.linalg.eigvals(loop.plant.A)).min()
    s = root + step * np.array([0, 1, -1, 0])
    H = loop.plant.transfer(s) * (np.exp(-s * extra) * [1, 1, 1, 0])[:, None, None]
    Q, above, below, internal = law.coordinates(s, H)
    u, v = _null_vectors(law.gain, Q)
    slope = u @ law.gain @ (above - below) @ v / (2 * step)
    return -np.outer(u, Q @ v) / slope, root * (u @ law.gain @ (Q - internal) @ v) / slope


def _null_vectors(gain: Array, Q: Array) -> tuple[Array, Array]:
    U, _, Vh = np.linalg.svd(np.eye(len(gain)) - gain @ Q)
    return U[:, -1].conj(), Vh[-1].conj()


def _loop_gain(gain: Array, outer: Array, inner: Array) -> Array:
    """From the command through the plant and back, with the controller's own loop closed."""
    return np.asarray(np.linalg.solve(np.eye(len(gain)) - gain @ inner, gain @ outer) if inner.any() else gain @ outer)
