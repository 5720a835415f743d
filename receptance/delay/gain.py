"""The loop gain L(s), from the command round the loop and back. The roots solve ``det(I − L) = 0``."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from receptance.linear import Array, StateSpace
from receptance.linear.system import exponential
from receptance.linear.touched import Modal

LARGEST = 1e9


@dataclass(frozen=True, eq=False)
class Integral:
    """A predictor's use of past commands: column i is ``∫₀^τᵢ C exp(A θ) Bᵢ exp(−s θ) dθ``."""

    A: Array
    B: Array
    C: Array
    loop_delay: Array

    @property
    def span(self) -> float:
        """The age of the oldest command used."""
        return float(self.loop_delay.max())

    def __call__(self, s: Array) -> Array:
        """The integral has no poles, but its closed form cancels near A's. There, take a mean on a circle."""
        near = np.abs(s[:, None] - self._poles).min(axis=1) * self.span < 0.01
        W = np.empty((len(s), len(self.C), len(self.C)), complex)
        W[~near] = self._closed_form(s[~near])
        if near.any():
            circle = s[near, None] + 0.2 / self.span * np.exp(2j * np.pi * (np.arange(10) + 0.3) / 10)
            W[near] = self._closed_form(circle.ravel()).reshape(-1, 10, *W.shape[1:]).mean(axis=1)
        return W

    @cached_property
    def quadrature(self) -> tuple[Array, Array, Array]:
        """Ages θ and weights, as (actuator, node), and ``exp(A θ) Bᵢ`` as (actuator, node, state)."""
        panels = 8 + int(2 * np.abs(self._poles).max() * self.span)
        nodes, weights = np.polynomial.legendre.leggauss(4)
        width = self.loop_delay / panels
        lengths = width[:, None] * np.append((nodes + 1) / 2, 1)
        steps = exponential(self.A * lengths[:, :, None, None])
        states = [steps[:, :4] @ self.B.T[:, None, :, None]]
        for _ in range(panels - 1):
            states.append(steps[:, 4:] @ states[-1])
        ages = np.outer(width, np.arange(panels)[:, None] + (nodes + 1) / 2)
        return ages, np.outer(width, np.tile(weights / 2, panels)), np.concatenate(states, axis=1)[..., 0]

    @cached_property
    def variation(self) -> Array:
        """V, such that the integral is at most ``V / |s|`` on the axis (by parts)."""
        _, weights, states = self.quadrature
        inside = np.einsum("ik,iko->oi", weights, np.abs(states @ (self.C @ self.A).T))
        return np.asarray(np.abs(self.C @ self.B) + np.abs(self.C @ self._end) + inside)

    def bound(self, s: Array) -> Array:
        """On the size of the integral, on the axis."""
        return np.asarray(self.variation / (np.abs(s) + 1e-30)[:, None, None])

    @cached_property
    def _poles(self) -> Array:
        return np.linalg.eigvals(self.A)

    @cached_property
    def _end(self) -> Array:
        return advanced(self.A, self.B, self.loop_delay)

    def _closed_form(self, s: Array) -> Array:
        m = len(self.C)
        ends = StateSpace(self.A, np.hstack([self.B, self._end]), self.C, np.zeros(())).transfer(s)
        return np.asarray(ends[:, :, :m] - ends[:, :, m:] * np.exp(-s[:, None, None] * self.loop_delay))


@dataclass(frozen=True, eq=False)
class Taps:
    """A sampled law's use of past commands: ``Σⱼ P[j] exp(−s j period)``."""

    P: Array
    period: float

    @property
    def span(self) -> float:
        """The age of the oldest command used."""
        return (len(self.P) - 1) * self.period

    def __call__(self, s: Array) -> Array:
        powers = np.repeat(np.exp(-s * self.period)[:, None], len(self.P), axis=1)
        powers[:, 0] = 1
        return np.tensordot(np.cumprod(powers, axis=1), self.P, 1)

    @cached_property
    def variation(self) -> Array:
        """V, such that the sum is at most ``V / |z − 1|`` on the unit circle (by parts)."""
        return np.asarray(np.abs(np.diff(self.P, axis=0, prepend=0, append=0)).sum(axis=0))

    def bound(self, x: Array) -> Array:
        """On the size of the sum, on the unit circle."""
        return np.asarray(np.minimum(self.variation / (np.abs(x) + 1e-30)[:, None, None], np.abs(self.P).sum(axis=0)))


@dataclass(frozen=True, eq=False)
class LoopGain:
    """``L(s) = Σₖ Gₖ(x) diag(exp(−s delays[k])) + memory(s)``, where `modal` is [G₀ G₁ …].

    x is s in continuous time (`period` 0), and ``z − 1 = exp(s period) − 1`` in a sampled loop.
    """

    modal: Modal
    delays: Array
    memory: Integral | Taps | None
    period: float = 0.0

    @cached_property
    def span(self) -> float:
        """The longest delay in the loop."""
        return max(float(self.delays.max()), self.memory.span if self.memory else 0.0)

    @property
    def time_unit(self) -> float:
        """Near zero, x is s times this."""
        return self.period or 1.0

    @property
    def poles_in_x(self) -> Array:
        """The touched open-loop poles."""
        return self.modal.poles

    @cached_property
    def poles(self) -> Array:
        """The same in rad/s."""
        return rates(self.poles_in_x, self.period) if self.period else self.poles_in_x

    @cached_property
    def clearance(self) -> Array:
        """In rad/s. Closer to a pole than this, L passes `LARGEST` and its smaller eigenvalues drown in rounding."""
        simple, first, second = self._strengths
        block = np.full(len(self.modal.defective.A), first / LARGEST + np.sqrt(second / LARGEST))
        return np.asarray(np.append(simple / LARGEST, block) / self.time_unit)

    @property
    def reach(self) -> float:
        """Far from the poles, L on the axis is at most about ``reach / |x|``."""
        simple, first, second = self._strengths
        return float(simple.sum() + first + np.sqrt(second) + (self.memory.variation.sum() if self.memory else 0))

    @property
    def ripples(self) -> int:
        """How often ``|L|`` may rise and fall with frequency where no pole is near."""
        return 0

    @cached_property
    def _strengths(self) -> tuple[Array, float, float]:
        """The sizes of the simple poles' residues, and of the defective block's terms in 1/x and 1/x²."""
        modal, rest = self.modal, self.modal.defective
        shifted = rest.A - np.diag(np.diag(rest.A))
        first, second = (float(np.abs(modal.C @ rest.C @ B).sum()) for B in (rest.B, shifted @ rest.B))
        return np.abs(modal.residues).sum(axis=(1, 2)), first, second

    @property
    def rounding(self) -> float:
        """The error of a well-conditioned root, in rad/s."""
        return self.modal.rounding / self.time_unit

    def residues(self) -> Array:
        """Of L at the simple poles of `modal`, without the delays."""
        return self.modal.residues

    def opened(self, fastest: float) -> StateSpace:
        """L without its delays and memory, in real matrices. Where many poles lie beyond `fastest`, they are static."""
        modal, static = self.modal, np.zeros((len(self.modal.C), self.delays.size))
        if (fast := np.abs(modal.simple) > fastest).sum() > 20:
            static = -np.tensordot(1 / modal.simple[fast], modal.residues[fast], 1).real
            modal = replace(
                modal, simple=modal.simple[~fast], inputs=modal.inputs[~fast], shapes=modal.shapes[:, ~fast]
            )
        return StateSpace(modal.real.A, modal.real.B, modal.C @ modal.real.C, static)

    def variable(self, s: Array) -> Array:
        """x."""
        return np.expm1(s * self.period) if self.period else s

    def paths(self, s: Array) -> Array:
        """The terms of L as (term, point, command, command): through the true delay first, and the memory last."""
        G = self.modal.transfer(self.variable(s)) * np.exp(-s[:, None, None] * self.delays.ravel())
        G = G.reshape(*G.shape[:2], *self.delays.shape).transpose(2, 0, 1, 3)
        return np.concatenate([G, self.memory(s)[None]]) if self.memory else G

    def determinant(self, s: Array) -> Array:
        """``det(I − L)``."""
        return np.asarray(np.linalg.det(np.eye(self.delays.shape[1]) - self.paths(s).sum(axis=0)))

    def envelope(self, s: Array, paths: Array, mu: Array) -> Array:
        """A bound on L's spectral radius that holds for any phases of the delays, and so varies slowly.

        `mu` are L's eigenvalues, which are needed only where L has a single delay.
        """
        if len(paths) == 1 and self.delays[0].min() == self.delays[0].max():
            return np.asarray(np.abs(mu).max(axis=1))
        bound = np.abs(paths[:-1] if self.memory else paths).sum(axis=0)
        if self.memory:
            growth = np.exp(np.maximum(-s.real, 0) * self.memory.span)
            bound += self.memory.bound(self.variable(s)) * growth[:, None, None]
        return np.asarray(np.abs(eigenvalues(bound)).max(axis=1))

    def batches(self, points: Array) -> list[Array]:
        """`points` in pieces whose evaluation fits in memory."""
        taps = len(self.memory.P) if isinstance(self.memory, Taps) else 0
        size = 1 + 10**6 // (1 + len(self.poles) + taps)
        return [points[start : start + size] for start in range(0, max(len(points), 1), size)]


def opened_at_plant(paths: Array) -> Array:
    """The loop gain with the controller's own paths closed: ``K P``, for the whole controller K."""
    if len(paths) == 1:
        return np.asarray(paths[0])
    return solved(np.eye(paths.shape[2]) - paths[1:].sum(axis=0), paths[0])


def solved(A: Array, B: Array) -> Array:
    """``A⁻¹ B`` for stacks of matrices. Order 1 is far quicker as a division."""
    return np.asarray(B / A if A.shape[1] == 1 else np.linalg.solve(A, B))


def eigenvalues(L: Array) -> Array:
    """Of a stack of complex or non-negative matrices. Orders 1 and 2 are far quicker in closed form."""
    if L.shape[1] == 1:
        return L[:, 0]
    if L.shape[1] > 2:
        return np.linalg.eigvals(L) if np.isfinite(L).all() else np.full(L.shape[:2], np.nan)
    a, b, c, d = L[:, 0, 0], L[:, 0, 1], L[:, 1, 0], L[:, 1, 1]
    mean, half = (a + d) / 2, np.sqrt(((a - d) / 2) ** 2 + b * c)
    return np.array([mean + half, mean - half]).T


def advanced(A: Array, B: Array, times: Array) -> Array:
    """Column i is ``exp(A tᵢ) Bᵢ``."""
    return np.asarray((exponential(A * times[:, None, None]) @ B.T[:, :, None])[:, :, 0].T)


def rates(x: Array, period: float) -> Array:
    """``log(1 + x) / period``, finite even where ``1 + x`` is zero."""
    return np.asarray((np.log(np.abs(1 + x) + 1e-300) + 1j * np.angle(1 + x)) / period)
