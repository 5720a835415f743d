"""The exact loop gain of any controller, continuous or sampled, in series with the plant.

The controller is never diagonalised, since its matrices may be a companion form or a long shift register.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from receptance.delay.gain import LARGEST, LoopGain, eigenvalues
from receptance.linear import Array, StateSpace
from receptance.linear.sampling import acting_age, held_inputs, split_delay
from receptance.linear.system import series
from receptance.linear.touched import ROUNDING, Modal

RESOLUTION = 1e-10
"""Growth or decay of less than this in one sample is not told from none."""


@dataclass(frozen=True, eq=False, kw_only=True)
class SeriesGain(LoopGain):
    """``L = controller(x) · P(x)``. P is the delayed plant, which is held and sampled if there is a `period`.

    `modal` holds P's dynamics, and `direct` its feedthrough from the command that is `acting` seconds old.
    """

    controller: StateSpace = field(repr=False)
    direct: Array
    acting: Array

    @classmethod
    def of(cls, plant: Modal, direct: Array, controller: StateSpace, delay: Array, period: float) -> "SeriesGain":
        """For a continuous `plant`, which takes each command after the hardware's `delay`."""
        if not period:
            return cls(plant, delay[None], None, controller=controller, direct=direct, acting=delay)
        whole, fraction = split_delay(delay, period)
        poles, rest = plant.simple[:, None] * period, plant.defective
        full, late = (_exponential_mean(poles * part) * part * period * plant.inputs for part in (1.0, 1 - fraction))
        step, pushed = held_inputs(rest.A, rest.B, period, fraction)
        sampled = replace(
            plant,
            simple=np.expm1(poles[:, 0]),
            inputs=np.hstack([late, full - late]),
            defective=replace(rest, A=step - np.eye(len(step)), B=pushed),
            rounding=plant.rounding * period,
        )
        ages, acting = period * np.array([whole, whole + 1]), period * acting_age(whole, fraction)
        return cls(sampled, ages, None, period, controller=controller, direct=direct, acting=acting)

    @cached_property
    def poles_in_x(self) -> Array:
        return np.concatenate([self.modal.poles, self.controller.poles])

    @property
    def rounding(self) -> float:
        return (self.modal.rounding + ROUNDING * float(np.abs(self.controller.poles).max(initial=0))) / self.time_unit

    @property
    def resolution(self) -> float:
        """A root this close to a pole, in rad/s, is not told from it."""
        return RESOLUTION / self.period if self.period else 100 * self.rounding

    @cached_property
    def clearance(self) -> Array:
        """Found by trial, for the poles near the axis."""
        radius = np.full(len(self.poles), self.resolution)
        near = np.abs(self.poles.real) < 1e6 * self.resolution
        for _ in range(6 if self.period else 12):
            near[near] = ~(np.abs(self.paths(self.poles[near] + radius[near])).max(axis=(0, 2, 3)) < LARGEST)
            radius[near] *= 10
        return radius

    @cached_property
    def reach(self) -> float:
        omega = (2 * np.abs(self.poles).max(initial=0) + 1e6 * self.resolution) * np.geomspace(1, 1e4, 9)
        return float((omega * np.abs(self.paths(1j * omega)).sum(axis=(0, 2, 3))).max())

    @property
    def ripples(self) -> int:
        """A shift register has no poles near the circle to show them."""
        return len(self.controller.A)

    def paths(self, s: Array) -> Array:
        """One term, since the whole of L passes through the true delay."""
        return np.asarray(self.controller.swept(self.variable(s)) @ self.plant(s))[None]

    def plant(self, s: Array) -> Array:
        """P, as (point, output, command)."""
        return np.asarray(super().paths(s).sum(axis=0) + self.direct * np.exp(-np.outer(s, self.acting))[:, None])

    def envelope(self, s: Array, paths: Array, mu: Array) -> Array:
        """Unequal delays turn the columns of L against each other."""
        return np.asarray(np.abs(eigenvalues(np.abs(paths[0])) if np.ptp(self.delays[0]) else mu).max(axis=1))

    def opened(self, fastest: float) -> StateSpace:
        plant = super().opened(fastest)
        return series(replace(plant, D=plant.D + self.direct), self.controller)

    def residues(self, points: Array | None = None) -> Array:
        """With the controller taken at `points` in x, if they are given, and not at the poles themselves."""
        at = self.modal.simple if points is None else points
        with np.errstate(all="ignore"):
            return np.asarray(self.controller.swept(at) @ self.modal.residues)

    def pulls(self, points: Array | None = None) -> Array:
        """About how far the feedback moves each simple pole of the plant, in rad/s."""
        return np.asarray(np.nan_to_num(np.abs(self.residues(points)).sum(axis=(1, 2)), nan=np.inf) / self.time_unit)

    def determinant(self, s: Array) -> Array:
        """Near zero the rigid-body terms would drown the rest of L, so their states are kept as unknowns."""
        rigid, m = self.modal.defective, self.delays.shape[1]
        if not (n := len(rigid.A)):
            return super().determinant(s)
        x, late = self.variable(s), np.exp(-s[:, None, None] * self.delays)
        pushed = np.einsum("npi,kpi->kni", rigid.B.reshape(n, *self.delays.shape), late)
        controller = self.controller.swept(x)
        read, others = controller @ self.modal.C @ rigid.C, controller @ self._without_rigid.plant(s)
        pencil = np.block([[x[:, None, None] * np.eye(n) - rigid.A, -pushed], [-read, np.eye(m) - others]])
        return np.asarray(np.linalg.det(pencil) / (x[:, None] - self.modal.poles[-n:]).prod(axis=1))

    @cached_property
    def _without_rigid(self) -> "SeriesGain":
        nothing = StateSpace.static(np.zeros((len(self.modal.defective.C), 0)))
        return replace(self, modal=replace(self.modal, defective=nothing))

    @property
    def ignored_positions(self) -> int:
        """Of undamped rigid-body modes, how many positions the controller does not act on, as a derivative does not."""
        return self._zeros_within(self.resolution)

    @cached_property
    def rigid_blur(self) -> float:
        """How far from zero, in rad/s, rounding can put the roots of a rigid-body mode that the controller ignores."""
        blur = float(np.sqrt(self.rounding * np.abs(self.controller.poles).max(initial=0) / self.time_unit))
        return blur if self._zeros_within(blur) else 0.0

    def _zeros_within(self, radius: float) -> int:
        """On how many rigid-body positions the controller has a zero this close to s = 0."""
        rigid = self.modal.defective
        if not len(rigid.A):
            return 0
        _, values, rows = np.linalg.svd(rigid.A)
        positions = self.modal.C @ rigid.C @ rows[values < self.resolution * self.time_unit].T
        with np.errstate(all="ignore"):
            commands = self.controller.swept(np.array([0, 10 * radius * self.time_unit])) @ positions
        if not np.isfinite(commands).all():
            return 0
        at_rest, creeping = np.linalg.svd(commands, compute_uv=False)
        return int((at_rest < 0.1 * creeping).sum())


def _exponential_mean(x: Array) -> Array:
    """``(exp(x) − 1) / x``, which is 1 at 0."""
    return np.asarray(np.divide(np.expm1(x), x, out=np.ones_like(x), where=x != 0))
