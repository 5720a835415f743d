"""A bound on the error of a reduced model, in which residual modes stand for those that are left out.

A mode of frequency ω adds ``(cᵀφ)(φᵀb) g(ω)`` between an actuator b and a sensor c, where g is the response of a unit
oscillator. The sums ``Σ (cᵀφ)² / ω²`` and ``Σ (φᵀb)² / ω²`` over the left-out modes are residual flexibilities, which
one static solution gives. By Cauchy and Schwarz, all those modes together add at most the root of the product of the
two, times the largest ``ω² |g(ω)|``. The same holds for the residual modes, and the error is at most the sum of both.

Both sets have the same static response. So g may be taken less its quasi-static part, where that makes it smaller.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from receptance.eigen.damping import Classical
from receptance.linear import Array, StateSpace
from receptance.linear.sampling import acting_age, split_delay
from receptance.linear.system import series

DECADES, PER_DECADE = 8, 20
"""Of frequency above the cut-off, over which the worst mode is sought."""
NEIGHBOURS = (0.85, 1.0, 1.15)
"""A residual mode is bounded at these multiples of its frequency, since one near critical damping is passed over."""
APART = 0.05
"""Poles of the hardware that are closer than this share are moved apart, or two huge residues would have to cancel."""


@dataclass(frozen=True, eq=False)
class Tail:
    """The modes above `cutoff_hz`, which have at least this `damping`; or of which nothing is known, if that is None.

    `residual_rates` are the frequencies, in rad/s, of the modes that stand for them.
    `couplings` has, for each derivative of the displacement that the sensors read, the root of the product of the
    residual flexibilities, as (sensor, actuator). `actuators` and `sensors` are the dynamics of each.
    """

    cutoff_hz: float
    residual_rates: Array
    damping: Classical | None
    couplings: dict[int, Array]
    actuators: Sequence[StateSpace]
    sensors: Sequence[StateSpace]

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
        if not any(all(len(block.A) for block in blocks) for blocks in (self.actuators, self.sensors)):
            return "Actuators without a bandwidth strike all of them at every sample."
        return "The controller has much gain at high frequencies."

    def bound(self, s: Array, delay: Array | None, period: float | None) -> Array:
        """On what they add to the plant at `s`, as (point, sensor, actuator). A `delay` of None stands for any."""
        total = np.zeros((len(s), *next(iter(self.couplings.values())).shape))
        for order, coupling in self.couplings.items():
            for i, rows, path in self._paths:
                worst, own = np.full(len(s), np.inf), None if delay is None else delay[i]
                for term in self._terms(order, path):
                    sizes = [
                        term.sampled(s, rates, own, period) if period else term.continuous(s, rates)
                        for rates in (self.rates, np.outer(self.residual_rates, NEIGHBOURS).ravel())
                    ]
                    worst = np.fmin(worst, sum(sizes))
                total[:, :, i] += np.outer(np.nan_to_num(worst, nan=1e100, posinf=1e100), coupling[:, i] * rows)
        return total

    def _terms(self, order: int, path: StateSpace) -> list["_Term"]:
        """Each gives a bound. A displacement's static part is always best left out."""
        if self.damping is None:
            return []
        return [_Term(order, whole, path, self.damping) for whole in ((False, True) if order else (False,))]

    @cached_property
    def _paths(self) -> list[tuple[int, Array, StateSpace]]:
        """Each actuator, the sensors that share some dynamics, and both in series: with one signal they commute."""
        return [
            (i, np.array([other is sensor for other in self.sensors]), _with_simple_poles(series(actuator, sensor)))
            for i, actuator in enumerate(self.actuators)
            for sensor in dict.fromkeys(self.sensors)
        ]


@dataclass(frozen=True, eq=False)
class _Term:
    """``ω² g(ω)`` in this `order` of derivative and through the hardware's `path`: `whole`, or less its static part.

    Its bounds are for the worst of the modes with the given `rates`.
    """

    order: int
    whole: bool
    path: StateSpace
    damping: Classical

    @np.errstate(all="ignore")
    def continuous(self, s: Array, rates: Array) -> Array:
        """A mode between those may be in resonance."""
        rates = np.column_stack([np.tile(rates, (len(s), 1)), np.clip(s.imag, rates.min(), rates.max())])
        return np.asarray(np.abs(self._dynamic(s[:, None], rates)).max(axis=1) * np.abs(self.path.swept(s)[:, 0, 0]))

    @np.errstate(all="ignore")
    def sampled(self, s: Array, rates: Array, delay: float | None, period: float) -> Array:
        """A held command is a sum of steps. So this is ``|1 − 1/z|`` times the sum of a step's sampled response."""
        poles, residues = self._step_response(rates)
        wait = 0.0  # from a step to the first sample that feels it
        if delay is not None:
            wait = max(float(acting_age(*split_delay(np.array(delay), period))) * period - delay, 0.0)
        ringing = np.maximum(-np.expm1((poles.real - s.real.min()) * period), 0)
        first = 0.0
        if delay is not None and wait < 1e-9 * period:  # at the very switch, the terms cancel but for a feedthrough
            first, wait = np.abs(residues.sum(axis=0)), period
        sums = first + (np.abs(residues) * np.exp(poles.real * wait) / ringing).sum(axis=0)
        return np.asarray(np.abs(np.expm1(-s * period)) * sums.max())

    def _dynamic(self, s: Array, rates: Array) -> Array:
        inertia = s * (s + self.damping.of(rates**2))
        return np.asarray(s**self.order * (rates**2 if self.whole else -inertia) / (inertia + rates**2))

    def _step_response(self, rates: Array) -> tuple[Array, Array]:
        """The poles and residues under a step of the command, as (term, mode)."""
        order, path, half = self.order, self.path, self.damping.of(rates**2) / 2
        apart = np.abs(half / rates - 1) > 0.1  # near critical damping, two huge residues would cancel
        rates, half = rates[apart], half[apart]
        fast = -half - np.sqrt(half**2 - rates**2 + 0j)
        own = np.array([fast, rates**2 / fast])
        residues = rates**2 * own ** (order - 1) / (own - own[::-1]) * path.swept(own.ravel()).reshape(own.shape)
        lags, V = np.linalg.eig(path.A)
        weights = (path.C @ V)[0] * np.linalg.solve(V, path.B)[:, 0] / lags
        slow = np.repeat(lags[:, None], len(rates), axis=1)
        lagging = weights[:, None] * self._dynamic(slow, rates)
        return np.vstack([own, slow]), np.vstack([residues, lagging])


def _with_simple_poles(path: StateSpace) -> StateSpace:
    if len(path.A) < 2:
        return path
    T, U = scipy.linalg.schur(path.A, output="complex")
    poles = T.diagonal()
    earlier_twins = np.tril(np.abs(poles[:, None] - poles) < APART * np.abs(poles), -1).sum(axis=1)
    change = U * (2 * APART * earlier_twins * poles) @ U.conj().T
    return replace(path, A=path.A + change.real) if earlier_twins.any() else path
