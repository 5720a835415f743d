"""A bound on the response of the modes that a reduced model takes as static.

A mode of frequency ω adds ``(cᵀφ)(φᵀb) g(ω)`` between an actuator b and a sensor c, where g is the response of a unit
oscillator less its static part. The sums ``Σ (cᵀφ)² / ω²`` and ``Σ (φᵀb)² / ω²`` over the left-out modes are residual
flexibilities, which one static solution gives. By Cauchy and Schwarz, all those modes together add at most the root of
the product of the two, times the largest ``ω² |g(ω)|``.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from receptance.eigen.damping import Classical
from receptance.linear import Array, StateSpace
from receptance.linear.sampling import acting_age, split_delay

DECADES, PER_DECADE = 8, 20
"""Of frequency above the cut-off, over which the worst mode is sought."""


@dataclass(frozen=True, eq=False)
class Tail:
    """The modes above `cutoff_hz`, which have at least this `damping`; or of which nothing is known, if that is None.

    `couplings` has, for each derivative of the displacement that the sensors read, the root of the product of the
    residual flexibilities, as (sensor, actuator). `actuators` are the dynamics from each command to its force.
    With `static`, a continuous model lacks even the static response of these modes.
    """

    cutoff_hz: float
    damping: Classical | None
    couplings: dict[int, Array]
    actuators: Sequence[StateSpace]
    static: bool = False

    @cached_property
    def rates(self) -> Array:
        """The frequencies that are tried, in rad/s."""
        return np.asarray(2 * np.pi * self.cutoff_hz * np.logspace(0, DECADES, DECADES * PER_DECADE))

    @property
    def mend(self) -> str:
        """What stands in the way of a useful bound."""
        if self.damping is None:
            return "A bound needs symmetric M and K, and a damping matrix that includes a multiple of K."
        if not self.damping.stiffness:
            return "A bound needs damping that grows with frequency: damping_ratio, or the second term of rayleigh."
        if not all(len(actuator.A) for actuator in self.actuators):
            return "Actuators without a bandwidth strike all of them at every sample."
        return "The controller has much gain at high frequencies."

    def bound(self, s: Array, delay: Array | None, period: float | None) -> Array:
        """On what they add to the plant at `s`, as (point, sensor, actuator). A `delay` of None stands for any."""
        total = np.zeros((len(s), *next(iter(self.couplings.values())).shape))
        for order, coupling in self.couplings.items():
            for i, actuator in enumerate(self.actuators):
                if self.damping is None:
                    worst = np.full(len(s), np.inf)
                elif period:
                    worst = self._sampled(s, order, actuator, None if delay is None else delay[i], period)
                else:
                    worst = self._continuous(s, order) * np.abs(actuator.swept(s)[:, 0, 0])
                total[:, :, i] += np.outer(np.nan_to_num(worst, nan=1e100, posinf=1e100), coupling[:, i])
        return total

    def _dynamic(self, s: Array, rates: Array, order: int) -> Array:
        """``ω² g(ω)`` for the modes of these `rates`, in continuous time."""
        assert self.damping
        inertia = s * (s + self.damping.of(rates**2))
        return np.asarray((s**order * rates**2 if order or self.static else -inertia) / (inertia + rates**2))

    @np.errstate(all="ignore")
    def _continuous(self, s: Array, order: int) -> Array:
        """The worst mode is among `rates`, or is the one in resonance."""
        rates = np.column_stack([np.tile(self.rates, (len(s), 1)), np.maximum(s.imag, self.rates[0])])
        return np.asarray(np.abs(self._dynamic(s[:, None], rates, order)).max(axis=1))

    @np.errstate(all="ignore")
    def _sampled(self, s: Array, order: int, actuator: StateSpace, delay: float | None, period: float) -> Array:
        """A held command is a sum of steps. So this is ``|1 − 1/z|`` times the sum of a step's sampled response."""
        poles, residues = self._step_response(order, actuator)
        wait = 0.0  # from a step to the first sample that feels it
        if delay is not None:
            wait = max(float(acting_age(*split_delay(np.array(delay), period))) * period - delay, 0.0)
        ringing = np.maximum(-np.expm1((poles.real - s.real.min()) * period), 0)
        first = 0.0
        if delay is not None and wait < 1e-9 * period:  # at the very switch, the terms cancel but for a feedthrough
            first, wait = np.abs(residues.sum(axis=0)), period
        sums = first + (np.abs(residues) * np.exp(poles.real * wait) / ringing).sum(axis=0)
        return np.asarray(np.abs(np.expm1(-s * period)) * sums.max())

    def _step_response(self, order: int, actuator: StateSpace) -> tuple[Array, Array]:
        """The poles and residues of ``ω² g(ω)`` under a step of the command, as (term, mode)."""
        assert self.damping
        half = self.damping.of(self.rates**2) / 2
        apart = np.abs(half / self.rates - 1) > 0.1  # near critical damping, two huge residues would cancel
        rates, half = self.rates[apart], half[apart]
        fast = -half - np.sqrt(half**2 - rates**2 + 0j)
        own = np.array([fast, rates**2 / fast])
        residues = rates**2 * own ** (order - 1) / (own - own[::-1]) * actuator.swept(own.ravel()).reshape(own.shape)
        lags, V = np.linalg.eig(actuator.A)
        weights = (actuator.C @ V)[0] * np.linalg.solve(V, actuator.B)[:, 0] / lags
        slow = np.repeat(lags[:, None], len(rates), axis=1)
        return np.vstack([own, slow]), np.vstack([residues, weights[:, None] * self._dynamic(slow, rates, order)])
