"""Spends the freedom of a partial assignment on a goal, among the gains that are stable at the design delay.

The unknowns are the directions Γ of the Sylvester parametrisation, and the targets that have a range. The
targets are chosen on the model. Then the structure is measured at them, and Γ is chosen with those samples.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal

import numpy as np

from receptance.assignment.descent import descend, race
from receptance.assignment.hybrid import hybrid_gain
from receptance.assignment.problem import Problem
from receptance.assignment.ranges import Range, freedoms, within
from receptance.assignment.repeated_targets import merged, null_directions, spread
from receptance.assignment.robust_cost import Motion, mix_root, robust_constant, robust_cost, sensitivity_cost
from receptance.assignment.stability_constraint import DECAY, OFF_DESIGN, StabilityConstraint, check_attainable
from receptance.errors import ConjugacyError, DesignError, InputError, ShapeError, VibrigError
from receptance.linear import Array
from receptance.placement.partial import CAUTIONS, cautious_cost
from receptance.placement.sylvester import Cost, Family, gain_cost

PENALTY = 3.0
"""The weight of a shortfall of stability, against the logarithm of the cost."""
THRIFT = {"robust": 1e-4, "balanced": 0.02, "sensitivity": 0.02, "delay_margin": 2e-3}
"""The weight of log ‖gain‖² in the goals that do not bound the gain themselves."""


@dataclass(frozen=True)
class Goal:
    """What to minimise. "robust" is cost (29) with `alpha` and `beta`, and "parametric" `place_partial`'s.

    Without `alpha`, the two parts of (29) are weighed by their relative changes, which no unit alters.
    """

    name: Literal["gain", "sensitivity", "delay_margin", "robust", "parametric"]
    alpha: float | None = None
    beta: float = 1.0

    @property
    def needs_motion(self) -> bool:
        return self.name in ("sensitivity", "robust")


@dataclass(frozen=True, eq=False)
class Solution:
    """A stable `gain` that solves `problem`, whose targets are the chosen ones.

    `value` is cost (29), ‖c‖₂, or else ``‖gain·mix‖_F``. `bound` says whether
    stability stood in the way of a better value, and `short` whether that constraint is not met even so.
    """

    problem: Problem
    gain: Array
    gamma: Array
    value: float
    bound: bool
    short: bool


def optimise(
    problem: Problem, goal: Goal, ranges: tuple[Range, ...] = (), gamma: Array | None = None, seed: int = 0
) -> Solution:
    """The best stable gain that a seeded search finds, or else a `DesignError`. A given `gamma` stays."""
    check_attainable(problem)
    with np.errstate(all="ignore"):
        landscape = Landscape(problem, goal, ranges if freedoms(ranges) else (), gamma)
        x, bound = landscape.search(seed)
        theta, angles = landscape.split(x)
        if len(angles):
            shares = (1 + np.sin(angles)) / 2
            shares = np.where(np.abs(shares - shares.round()) < 1e-4, shares.round(), shares)
            problem = replace(problem, targets=within(problem.targets, ranges, shares))
            landscape = Landscape(problem, goal, (), gamma)
            if gamma is None and not landscape.on_model:
                theta = landscape.search(seed, theta)[0]
        family = landscape.measured[0]
        gain = merged(problem, family.gain(theta)) if landscape.defective else family.gain(theta)
        problem.checked(gain)
        landscape.constraint.confirm(gain)
        short = landscape.constraint.shortfall(gain, landscape.constraint.shifts[1:])[0] > OFF_DESIGN / 3
        value = landscape.value(theta, gain)
    return Solution(problem, gain, family.directions(theta), value, bound, short)


@dataclass(frozen=True, eq=False)
class Landscape:
    """The goal's logarithm over x: θ, unless Γ is given, and an angle for each free number of a range."""

    problem: Problem
    goal: Goal
    ranges: tuple[Range, ...]
    gamma: Array | None

    def search(self, seed: int, start: Array | None = None) -> tuple[Array, bool]:
        """The best x, and whether stability bound it. The roots are left out if they allow it."""
        m, p, free = *self.problem.law.gain.shape, freedoms(self.ranges)
        size = free + m * p * (self.gamma is None)
        if not size or (m == 1 and not free):
            x = np.ones(size)
            if not np.isfinite(self.cost(x)[0]):
                raise self._singular()
            return x, False
        smooth, judged = self.cost, partial(self.cost, ceiling=np.inf)
        draws = np.random.default_rng(seed).standard_normal((24 if free else 64, size)) / np.sqrt(m)
        draws = np.array(sorted(draws, key=lambda x: self.cost(x, slopes=False)[0]))
        given = [] if start is None else [start]
        starts = [*given, *draws[: 12 : 3 if free else 1]]
        found = race(smooth, starts, 20 + 2 * size, min(100 + 20 * size, 300 if free else 1500))
        least, best = found[0]
        if not np.isfinite(least):
            raise self._singular()
        margin = self.goal.name == "delay_margin"
        if not margin and judged(best, slopes=False)[0] <= least:
            return best, False
        # Very large gains are of no use, and make the roots slow to find.
        known = [*given, best, *self._hybrid_start()]
        judged = partial(self.cost, ceiling=30 * max(float(np.linalg.norm(self._gain(x) @ self._root)) for x in known))
        if start is not None:
            return descend(judged, min(known, key=lambda x: judged(x, slopes=False)[0]), 60)[1], True
        others = sorted([*(x for _, x in found[2:]), *draws[:12]], key=lambda x: judged(x, slopes=False)[0])
        return race(judged, [*known, *others[:3]], 25, 90)[0][1], not margin

    def cost(self, x: Array, ceiling: float = 0.0, slopes: bool = True) -> tuple[float, Array]:
        """The value and its gradient. With a `ceiling` on the gain, the terms from the roots count too."""
        theta, angles = self.split(x)
        try:
            family, smooth = self._at(angles)
            base, gradient = smooth(theta)
            value, gain, in_gain = base, np.zeros(0), None
            if ceiling:
                if not np.linalg.norm((gain := family.gain(theta)) @ self._root) < ceiling:
                    return np.inf, np.zeros_like(x)
                more, in_gain = self._from_roots(gain)
                value, gradient = base + more, gradient + family.pull_back(theta, Phi=in_gain)
            in_angles = np.zeros_like(angles)
            for k, step in enumerate(1e-6 * np.eye(len(angles)) if slopes else ()):
                family, smooth = self._at(angles + step)
                change = 0.0 if in_gain is None else np.sum(in_gain * (family.gain(theta) - gain))
                in_angles[k] = (smooth(theta)[0] - base + change) / step[k]
        except (np.linalg.LinAlgError, DesignError):
            return np.inf, np.zeros_like(x)
        gradient = np.concatenate([gradient if self.gamma is None else [], in_angles])
        return (value, gradient) if np.isfinite([value, *gradient]).all() else (np.inf, np.zeros_like(x))

    def split(self, x: Array) -> tuple[Array, Array]:
        """θ and the angles."""
        cut = len(x) - freedoms(self.ranges)
        return x[:cut] if self.gamma is None else self._given, x[cut:]

    def value(self, theta: Array, gain: Array) -> float:
        """The goal as a user reads it."""
        goal, family = self.goal, self.measured[0]
        size = float(np.linalg.norm(gain @ self._root))
        if self._motion is None:
            return size
        if self.defective:
            return size**2 / 2 if goal.name == "robust" and goal.alpha == 0 else np.inf
        if goal.name == "sensitivity":
            return float(np.sqrt(sensitivity_cost(family, self._motion)(theta)[0]))
        weights = 1.0 if goal.alpha is None else goal.alpha, goal.beta
        return robust_cost(family, self._motion, *weights)(theta)[0] + robust_constant(self._motion, *weights)

    @property
    def on_model(self) -> bool:
        """Only the model has a margin, and a search among measured gains would exploit its errors."""
        return bool(self.ranges) or self.goal.name == "delay_margin"

    @cached_property
    def constraint(self) -> StabilityConstraint:
        slowest = within(self.problem.targets, self.ranges, np.zeros(freedoms(self.ranges)))
        return StabilityConstraint(self.problem, -slowest.real.max())

    @cached_property
    def defective(self) -> bool:
        """Whether the repeated targets are placed apart and merged, or else keep an eigenvector for each copy."""
        problem = self.problem
        if not problem.repeated or self.gamma is not None:
            return False
        targets = problem.targets[np.concatenate(problem.repeated)]
        on_pole = np.abs(targets[:, None] - problem.poles) < 0.01 * np.abs(targets[:, None])
        if not self.goal.needs_motion or len(problem.law.gain) == 1 or on_pole.any():
            return True
        values = np.linalg.svdvals(problem.coordinates(targets))
        return bool((values[:, 1] < 0.05 * values[:, 0]).any())

    @cached_property
    def measured(self) -> tuple[Family, Cost]:
        """The family and the smooth cost at the problem's own targets."""
        problem = self._apart(self.problem)
        family = Family(problem.targets, problem.coordinates(problem.targets))
        return family, self._smooth(family, self._motion)

    def _at(self, angles: Array) -> tuple[Family, Cost]:
        if not self.on_model:
            return self.measured
        targets = within(self.problem.targets, self.ranges, (1 + np.sin(angles)) / 2)
        s = self.problem.beside(self._apart(replace(self.problem, targets=targets)).targets)
        plant, law = self.constraint.reduced
        H = plant.transfer(s)
        family = Family(s, law.coordinates(s, H))
        motion = self._motion and self._motion.following(H * np.exp(-np.outer(s, law.loop_delay))[:, None])
        return family, self._smooth(family, motion)

    def _smooth(self, family: Family, motion: Motion | None) -> Cost:
        goal, terms = self.goal, []
        if goal.name == "parametric":
            terms.append((1.0, cautious_cost(family, self._root, 0 * self.problem.law.gain, CAUTIONS[0])))
        else:
            name = "balanced" if goal.name == "robust" and goal.alpha is None else goal.name
            root = motion.roots[0] if motion else self._root
            terms.append((THRIFT.get(name, 1.0), gain_cost(family, root)))
        if motion:
            robust = partial(robust_cost, alpha=1.0 if goal.alpha is None else goal.alpha, beta=goal.beta)
            build: Callable[[Family, Motion], Cost] = robust if goal.name == "robust" else sensitivity_cost
            terms.append((1.0, build(family, motion)))

        def cost(theta: Array) -> tuple[float, Array]:
            value, gradient = 0.0, np.zeros_like(theta)
            for weight, term in terms:
                size, slope = term(theta)
                value, gradient = value + weight * np.log(size), gradient + weight * slope / size
            return value, gradient

        return cost

    def _from_roots(self, gain: Array) -> tuple[float, Array]:
        margin = self.goal.name == "delay_margin"
        lowest, _, more = self.constraint.shifts
        shortfall, slope = self.constraint.shortfall(gain, [lowest] if margin else [lowest, more])
        value, gradient = PENALTY * np.log1p(shortfall), PENALTY * slope / (1 + shortfall)
        if margin:  # a delay of very many periods is as good as any longer one
            far = np.log(100 / np.abs(self.problem.targets).min() + 10 * self.constraint.loop_delay)
            end, slope = self.constraint.next_crossing(gain)
            if shortfall > DECAY and self.constraint.loop_delay and self.constraint.shortfall(gain, ())[0] > DECAY:
                end, slope = np.log(self.constraint.loop_delay), 0 * slope  # unstable, so there is no margin
            value, gradient = value + np.logaddexp(0, far - end), gradient - slope / (1 + np.exp(end - far))
        return value, gradient

    def _gain(self, x: Array) -> Array:
        theta, angles = self.split(x)
        return self._at(angles)[0].gain(theta)

    def _hybrid_start(self) -> list[Array]:
        """The hybrid method's gain as an x, so that the search ends no worse."""
        if self.gamma is None:
            with suppress(VibrigError):
                family = self.measured[0]
                Gamma = null_directions(hybrid_gain(self._apart(self.problem))[0], family.targets, family.Q)
                x = np.append(family.parameters(Gamma), np.zeros(freedoms(self.ranges)))
                return [x] if np.isfinite(self.cost(x, slopes=False)[0]) else []
        return []

    def _apart(self, problem: Problem) -> Problem:
        return spread(problem) if self.defective else problem

    def _singular(self) -> DesignError:
        if self.gamma is not None:
            return DesignError("this gamma gives dependent eigenvectors. Choose another, or leave it out.")
        _ = self.measured  # raises, if a target is repeated too often
        return DesignError("no choice of directions places these poles. Spread them apart, or add an actuator.")

    @cached_property
    def _root(self) -> Array:
        return mix_root(self.problem.law.mix)

    @cached_property
    def _motion(self) -> Motion | None:
        """In SI units for a given α, as in the paper. Otherwise the targets set the unit of time."""
        if not self.goal.needs_motion:
            return None
        problem = self._apart(self.problem)
        common = np.exp(np.log(problem.scale).mean()) if self.goal.alpha is None else 1.0
        return Motion.measured(problem, problem.scale if self.goal.name == "sensitivity" else common)

    @cached_property
    def _given(self) -> Array:
        """The θ of `gamma`."""
        assert self.gamma is not None
        if self.gamma.shape != (shape := self.problem.law.gain.shape):
            raise ShapeError(f"gamma must have shape {shape}, actuators by poles, not {self.gamma.shape}.")
        if not self.gamma.any(axis=0).all():
            raise InputError("gamma has a column of zeros. Each pole needs a direction.")
        family, Gamma = self.measured[0], self.gamma / np.linalg.norm(self.gamma, axis=0)
        theta = family.parameters(Gamma)
        if not np.allclose(family.directions(theta), Gamma, rtol=0, atol=1e-8):
            raise ConjugacyError("gamma needs real columns for real poles, and conjugate ones for conjugate poles.")
        return theta
