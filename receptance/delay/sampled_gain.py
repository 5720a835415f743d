"""The exact loop gain of a sampled controller, whatever its form.

The controller is never diagonalised, since its matrices may be a companion form or a long shift register.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from receptance.delay.gain import LARGEST, LoopGain, eigenvalues
from receptance.linear import Array, StateSpace
from receptance.linear.sampling import acting_age, held_inputs, split_delay
from receptance.linear.touched import Modal

RESOLUTION = 1e-10
"""Growth or decay of less than this in one sample is not told from none."""


@dataclass(frozen=True, eq=False, kw_only=True)
class SampledGain(LoopGain):
    """``L = controller(x) · P(x)`` for ``x = z − 1``. P is the held, delayed and sampled plant.

    `modal` holds P's dynamics, and `direct` its feedthrough from the command that is `acting` seconds old.
    """

    controller: StateSpace = field(repr=False)
    direct: Array
    acting: Array

    @classmethod
    def of(cls, plant: Modal, direct: Array, controller: StateSpace, delay: Array, period: float) -> "SampledGain":
        """For a continuous `plant`, which takes each command after the hardware's `delay`."""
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

    @cached_property
    def clearance(self) -> Array:
        """Found by trial, for the poles near the unit circle."""
        radius = np.full(len(self.poles), RESOLUTION / self.period)
        near = np.abs(self.poles.real) * self.period < 1e-4
        for _ in range(6):
            near[near] = ~(np.abs(self.paths(self.poles[near] + radius[near])).max(axis=(0, 2, 3)) < LARGEST)
            radius[near] *= 10
        return radius

    @property
    def ripples(self) -> int:
        """A shift register has no poles near the circle to show them."""
        return len(self.controller.A)

    def paths(self, s: Array) -> Array:
        """One term, since the whole of L passes through the true delay."""
        plant = super().paths(s).sum(axis=0) + self.direct * np.exp(-np.outer(s, self.acting))[:, None]
        return np.asarray(self.controller.swept(self.variable(s)) @ plant)[None]

    def envelope(self, s: Array, paths: Array, mu: Array) -> Array:
        """Unequal delays turn the columns of L against each other."""
        return np.asarray(np.abs(eigenvalues(np.abs(paths[0])) if np.ptp(self.delays[0]) else mu).max(axis=1))

    def pulls(self, points: Array) -> Array:
        """About how far the feedback moves each simple pole of the plant in z, with the controller at `points` in x."""
        with np.errstate(all="ignore"):
            residues = self.controller.swept(points) @ self.modal.residues
        return np.asarray(np.nan_to_num(np.abs(residues).sum(axis=(1, 2)), nan=np.inf))


def _exponential_mean(x: Array) -> Array:
    """``(exp(x) − 1) / x``, which is 1 at 0."""
    return np.asarray(np.divide(np.expm1(x), x, out=np.ones_like(x), where=x != 0))
