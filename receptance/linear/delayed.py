"""The exact response of a plant to delayed commands, which are held and sampled if there is a period."""

from dataclasses import dataclass, replace

import numpy as np

from receptance.linear.sampling import acting_age, held_inputs, split_delay
from receptance.linear.system import Array
from receptance.linear.touched import Modal


@dataclass(frozen=True, eq=False)
class DelayedPlant:
    """``P(s) = Σₖ Gₖ(x) diag(exp(−s ages[k])) + direct · diag(exp(−s acting))``, where `modal` is [G₀ G₁ …].

    x is s in continuous time (`period` 0), and ``z − 1 = exp(s period) − 1`` otherwise.
    """

    modal: Modal
    ages: Array
    direct: Array
    acting: Array
    period: float

    @classmethod
    def of(cls, plant: Modal, direct: Array, delay: Array, period: float) -> "DelayedPlant":
        """For a continuous `plant` with the feedthrough `direct`, and the hardware's `delay`."""
        if not period:
            return cls(plant, delay[None], direct, delay, 0.0)
        whole, fraction = split_delay(delay, period)
        poles, rest = plant.simple[:, None] * period, plant.defective
        full, late = (_exponential_mean(poles * part) * part * period * plant.inputs for part in (1.0, 1 - fraction))
        step, pushed = (
            held_inputs(rest.A, rest.B, period, fraction) if len(rest.A) else (rest.A, np.tile(rest.B, (1, 2)))
        )
        sampled = replace(
            plant,
            simple=np.expm1(poles[:, 0]),
            inputs=np.hstack([late, full - late]),
            defective=replace(rest, A=step - np.eye(len(step)), B=pushed),
            rounding=plant.rounding * period,
        )
        return cls(sampled, period * np.array([whole, whole + 1]), direct, period * acting_age(whole, fraction), period)

    def __call__(self, s: Array) -> Array:
        """P, as (point, output, command)."""
        G = self.modal.transfer(np.expm1(s * self.period) if self.period else s)
        G = G.reshape(*G.shape[:2], *self.ages.shape) * np.exp(-s[:, None, None, None] * self.ages)
        return np.asarray(G.sum(axis=2) + self.direct * np.exp(-s[:, None, None] * self.acting))


def held(s: Array, delay: Array, period: float | None) -> Array:
    """The share of the commands ``exp(s k period)`` that reaches the actuators as ``exp(s t)``, as (point, command)."""
    return np.asarray(_exponential_mean(-s * (period or 0))[:, None] * np.exp(-np.outer(s, delay)))


def _exponential_mean(x: Array) -> Array:
    """``(exp(x) − 1) / x``, which is 1 at 0."""
    return np.asarray(np.divide(np.expm1(x), x, out=np.ones_like(x), where=x != 0))
