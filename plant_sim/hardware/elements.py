"""Nonlinear elements of the true plant. A new kind is one class here and one entry in `Element`."""

from abc import abstractmethod
from dataclasses import dataclass
from math import copysign
from typing import Annotated, Literal, NamedTuple, Self, TypeAlias

import numpy as np
import scipy
from pydantic import Field, model_validator

from plant_sim.hardware.body import Body
from receptance.eigen.factor import dense
from receptance.errors import InputError
from receptance.linear import Array
from receptance.schema import Count, Dof, NonNegative, Positive, Section
from receptance.structure.proof_mass import ProofMass

STOP_RATE, STOP_DAMPING = 300, 0.2
"""On an end stop, a proof mass has this many times its own frequency, and this damping ratio."""


class Substep(NamedTuple):
    """An element's stretch at the `start`, and the `end` and its `rate` if it made no force for these `seconds`.

    A unit force that resists throughout takes `compliance` off the end, and `mobility` off the rate.
    """

    seconds: float
    start: float
    end: float
    rate: float
    compliance: float
    mobility: float


class _Element(Section):
    """To the ground or between two `dofs`, where the first less the second is its stretch.

    On a state-space model its force is an `input`, and its stretch an `output`.
    """

    dofs: Annotated[list[Dof], Field(min_length=1, max_length=2)] | None = None
    input: Count | None = None
    output: Count | None = None

    @model_validator(mode="after")
    def _placed(self) -> Self:
        self.one_of("dofs", "input")
        self.one_of("dofs", "output")
        return self

    def rows(self, body: Body) -> tuple[Array, Array]:
        """Of a unit force that stretches it, and of its stretch."""
        if not self.dofs:
            stretch = body.output_rows(body.outputs.at([self.output or 0]), 0)
            return dense(body.inputs.at([self.input or 0]))[0], dense(stretch)[0]
        push, pull = (np.array([1, -1])[: len(rows)] @ rows for rows in body.drive_points(self.dofs))
        if not pull.any():
            raise InputError("it never stretches: its ends are one DOF, or cannot move.")
        return push, pull

    @abstractmethod
    def steepest(self, low: float, high: float) -> float | None:
        """The largest stiffness between these stretches, or None if it makes no force there."""

    @abstractmethod
    def at_instant(self, stretch: float, rate: float) -> float:
        """The force with which it resists at an instant."""

    @abstractmethod
    def held(self, step: Substep) -> float:
        """The constant force with which it resists throughout `step`."""


class _Spring(_Element):
    """Over a substep it holds the mean of its force along the way, so that its work is exactly its change of energy."""

    @abstractmethod
    def mean(self, start: float, end: float, seconds: float) -> float: ...

    def held(self, step: Substep) -> float:
        def excess(force: float) -> float:
            return force - self.mean(step.start, step.end - step.compliance * force, step.seconds)

        first = self.mean(step.start, step.end, step.seconds)
        if not first or not (left := excess(first)):
            return first
        if left / first > 1e-2 and abs(left) < 1e100:  # stiff for this substep, and the root is then bracketed
            return float(scipy.optimize.brentq(excess, 0, first, xtol=1e-14 * abs(first)))
        return first * first / (first + left) if first + left else first  # the secant from no force


class CubicSpring(_Spring):
    """``force = stiffness · stretch³``."""

    kind: Literal["cubic_spring"]
    stiffness: float

    def steepest(self, low: float, high: float) -> float:
        return 3 * abs(self.stiffness) * max(low * low, high * high)

    def at_instant(self, stretch: float, rate: float) -> float:
        return self.stiffness * stretch * stretch * stretch

    def mean(self, start: float, end: float, seconds: float) -> float:
        return self.stiffness * (start + end) * (start * start + end * end) / 4


class Gap(_Spring):
    """Free within ±`gap`, or on one `side` only. Beyond, it meets a spring and a damper."""

    kind: Literal["gap"]
    gap: NonNegative
    stiffness: Positive
    damping: NonNegative = 0.0
    side: Literal["both", "positive", "negative"] = "both"

    def steepest(self, low: float, high: float) -> float | None:
        return self.stiffness if self._depth(low) or self._depth(high) else None

    def at_instant(self, stretch: float, rate: float) -> float:
        return self.stiffness * depth + self.damping * rate if (depth := self._depth(stretch)) else 0.0

    def mean(self, start: float, end: float, seconds: float) -> float:
        before, after = self._depth(start), self._depth(end)
        share = 1.0 if before * after > 0 or start == end else (after - before) / (end - start)
        return self.stiffness * (before + after) / 2 * share + self.damping * (after - before) / seconds

    def _depth(self, stretch: float) -> float:
        if stretch > self.gap and self.side != "negative":
            return stretch - self.gap
        return stretch + self.gap if stretch < -self.gap and self.side != "positive" else 0.0


class Friction(_Element):
    """Coulomb's: it sticks until it takes more than `force`, and then slides against that."""

    kind: Literal["friction"]
    force: NonNegative

    def steepest(self, low: float, high: float) -> float:
        return 0.0

    def at_instant(self, stretch: float, rate: float) -> float:
        return copysign(self.force, rate) if rate else 0.0

    def held(self, step: Substep) -> float:
        # To stop the slip alone would leave the rate ringing from one substep to the next.
        weight = step.seconds if step.mobility > 0 else 0.0
        slip, give = step.end - step.start + weight * step.rate, step.compliance + weight * step.mobility
        return slip / give if abs(slip) < self.force * give else copysign(self.force, slip)


Element: TypeAlias = Annotated[CubicSpring | Gap | Friction, Field(discriminator="kind")]


@dataclass(frozen=True, eq=False)
class Joint:
    """An `element` on a body: it pushes along `push`, and stretches by ``pull @ x``. An end stop has its `actuator`."""

    element: CubicSpring | Gap | Friction
    push: Array
    pull: Array
    actuator: int | None = None

    @classmethod
    def end_stop(cls, mass: ProofMass, actuator: int, direction: Array, stroke: Array) -> "Joint":
        assert mass.stroke
        rate = STOP_RATE * 2 * np.pi * mass.frequency_hz
        spring, damper = mass.mass * rate**2, 2 * STOP_DAMPING * mass.mass * rate
        stop = Gap(kind="gap", dofs=[1], gap=mass.stroke, stiffness=spring, damping=damper)
        return cls(stop, -direction, stroke, actuator)
