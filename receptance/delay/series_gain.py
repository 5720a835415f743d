"""The exact loop gain of any controller, continuous or sampled, in series with the plant.

The controller is never diagonalised, since its matrices may be a companion form or a long shift register.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from receptance.delay.gain import LARGEST, LoopGain, Taps
from receptance.feedback.law import SampledFeedback
from receptance.linear import Array, StateSpace
from receptance.linear.delayed import DelayedPlant
from receptance.linear.system import series
from receptance.linear.touched import ROUNDING

RESOLUTION = 1e-10
"""Growth or decay of less than this in one sample is not told from none."""
NOISY = 1e-3
"""Of the slowest other pole's size. So far out, a double pole that cancels to 1e-10 leaves 1e-4 of L."""


@dataclass(frozen=True, eq=False, kw_only=True)
class SeriesGain(LoopGain):
    """``L = controller(x) · [plant(s); recalled commands] + memory(s)``.

    `recalled` has the ages in s of the commands that an observer takes in, as (age, actuator). `ignored` rigid-body
    poles are cancelled by that observer, though only to rounding.
    """

    plant: DelayedPlant
    controller: StateSpace = field(repr=False)
    recalled: Array
    ignored: int = 0

    @classmethod
    def of(cls, plant: DelayedPlant, law: StateSpace | SampledFeedback, ignored: int = 0) -> "SeriesGain":
        """With a continuous or a sampled `law`, as the `plant` is."""
        period, recalled, taps = plant.period, plant.ages[:0], None
        if isinstance(law, SampledFeedback):
            taps = Taps(law.P, period) if law.P.any() else None
            law, ages = law.recalling
            recalled = ages * period
        return cls(
            plant.modal, plant.ages, taps, period, plant=plant, controller=law, recalled=recalled, ignored=ignored
        )

    @cached_property
    def span(self) -> float:
        return max(super().span, float(self.recalled.max(initial=0)))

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
        for _ in range((6 if self.period else 12) if near.any() else 0):
            near[near] = ~(np.abs(self.paths(self.poles[near] + radius[near])).max(axis=(0, 2, 3)) < LARGEST)
            radius[near] *= 10
        return np.where(np.abs(self.poles) < self.noisy, np.maximum(radius, self.noisy), radius)

    @cached_property
    def noisy(self) -> float:
        """Within this many rad/s of zero, what rounding leaves of the `ignored` poles may spoil L."""
        if not self.ignored:
            return 0.0
        sizes = np.abs(self.poles[np.r_[: len(self.modal.simple), len(self.modal.poles) : len(self.poles)]])
        return NOISY * float(sizes[sizes > self.resolution].min())

    @cached_property
    def reach(self) -> float:
        omega = (2 * np.abs(self.poles).max(initial=0) + 1e6 * self.resolution) * np.geomspace(1, 1e4, 9)
        return float((omega * np.abs(self.paths(1j * omega)).sum(axis=(0, 2, 3))).max())

    @property
    def ripples(self) -> int:
        """A shift register has no poles near the circle to show them. An observer is none."""
        return 0 if len(self.recalled) else len(self.controller.A)

    def paths(self, s: Array) -> Array:
        reading, own = self.controller_paths(s)
        return np.array([reading @ self.plant(s), *own])

    def controller_paths(self, s: Array) -> tuple[Array, list[Array]]:
        """From the plant's outputs to the command, and the terms of L that stay within the controller."""
        K, outputs, own = self.controller.swept(self.variable(s)), len(self.modal.C), []
        if len(self.recalled):
            recalled = K[:, :, outputs:].reshape(*K.shape[:2], *self.recalled.shape)
            own.append((recalled * np.exp(-s[:, None, None, None] * self.recalled)).sum(axis=2))
        if self.memory:
            own.append(self.memory(s))
        return K[:, :, :outputs], own

    def opened(self, fastest: float) -> StateSpace:
        plant = super().opened(fastest)
        return series(replace(plant, D=plant.D + self.plant.direct), self.controller)

    def residues(self) -> Array:
        with np.errstate(all="ignore"):
            reading = self.controller.swept(self.modal.simple)[:, :, : len(self.modal.C)]
            return np.asarray(reading @ self.modal.residues)

    def pulls(self) -> Array:
        """About how far the feedback moves each simple pole of the plant, in rad/s."""
        return np.asarray(np.nan_to_num(np.abs(self.residues()).sum(axis=(1, 2)), nan=np.inf) / self.time_unit)

    def determinant(self, s: Array) -> Array:
        """Near zero the rigid-body terms would drown the rest of L, so their states are kept as unknowns."""
        rigid, m = self.modal.defective, self.delays.shape[1]
        if not (n := len(rigid.A)):
            return super().determinant(s)
        x, late = self.variable(s), np.exp(-s[:, None, None] * self.delays)
        pushed = np.einsum("npi,kpi->kni", rigid.B.reshape(n, *self.delays.shape), late)
        reading, own = self.controller_paths(s)
        read, others = reading @ self.modal.C @ rigid.C, sum(own, reading @ self._without_rigid(s))
        pencil = np.block([[x[:, None, None] * np.eye(n) - rigid.A, -pushed], [-read, np.eye(m) - others]])
        return np.asarray(np.linalg.det(pencil) / (x[:, None] - self.modal.poles[-n:]).prod(axis=1))

    @cached_property
    def _without_rigid(self) -> DelayedPlant:
        nothing = StateSpace.static(np.zeros((len(self.modal.defective.C), 0)))
        return replace(self.plant, modal=replace(self.modal, defective=nothing))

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
        if not len(rigid.A) or len(self.recalled):
            return 0
        _, values, rows = np.linalg.svd(rigid.A)
        positions = self.modal.C @ rigid.C @ rows[values < self.resolution * self.time_unit].T
        with np.errstate(all="ignore"):
            commands = self.controller.swept(np.array([0, 10 * radius * self.time_unit])) @ positions
        if not np.isfinite(commands).all():
            return 0
        at_rest, creeping = np.linalg.svd(commands, compute_uv=False)
        return int((at_rest < 0.1 * creeping).sum())
