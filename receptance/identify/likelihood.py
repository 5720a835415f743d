"""The modal model's likelihood, and its maximum by variable projection.

    H(s) = Σⱼ [φⱼ lⱼᵀ / (s − λⱼ) + conjugate] + residual terms

s is in units of the top of the band. Every residual term is made of fixed modes outside the band, and the
first of those above it also cancels the sum's 1/s tail. So H falls as 1/s², as a structure's does, and the
very model that was fitted has a proper realisation for displacement, velocity and acceleration alike.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from receptance.identify.rational import inverse
from receptance.linear import Array

_DIRECTION = -0.05 + 1j * np.sqrt(1 - 0.05**2)
_EVEN, _ODD = -0.5j / _DIRECTION.imag, 0.5  # residues of a fixed mode that fall as 1/s², and as 1/s
# The residues of each term at the fixed poles: below the band, above it, and far above it.
TERMS = np.array([[0, _EVEN, 0], [0, 0, _EVEN], [0, -_ODD, _ODD], [_EVEN, 0, 0], [_ODD, -_ODD, 0]])
FAR, MASS_LINE, SKEW = [1, 2], 3, 4
_OVERDAMPED = 0.8


@dataclass(frozen=True, eq=False)
class Data:
    """H and its weights, √2 over the standard deviation, as (output, input, line).

    If `skewed`, the term SKEW is a plain 1/s: the timing error of a sampled accelerometer's direct path.
    """

    s: Array
    H: Array
    weights: Array
    skewed: bool

    @cached_property
    def fixed_poles(self) -> Array:
        return np.asarray(np.array([1e-3 * self.s[0].imag, 2, 5]) * _DIRECTION)

    @cached_property
    def terms(self) -> Array:
        poles = self.fixed_poles[:, None]
        terms = TERMS @ (1 / (self.s - poles)) + TERMS.conj() @ (1 / (self.s - poles.conj()))
        if self.skewed:
            terms[SKEW] = 1 / self.s
        return np.asarray(terms)

    @cached_property
    def tail(self) -> Array:
        """A function that is small in the band, and 1/s far above it."""
        pole = self.fixed_poles[1]
        return np.asarray(_ODD / (self.s - pole) + _ODD / (self.s - pole.conj()))

    def holds(self, poles: Array) -> Array:
        """Which poles are oscillating modes in the band."""
        size = np.abs(poles)
        return np.asarray((size >= self.s[0].imag) & (size <= self.s[-1].imag) & (-poles.real < _OVERDAMPED * size))


@dataclass(frozen=True, eq=False)
class Fit:
    """Poles, participations (mode, input) and a mask (output, input, term); the rest follows linearly."""

    data: Data
    poles: Array
    participation: Array
    terms: Array

    @property
    def cost(self) -> float:
        """χ²."""
        return float(np.sum(np.abs(self.residual) ** 2))

    @property
    def scatter(self) -> float:
        """χ² for each degree of freedom."""
        outputs, inputs, _ = self.data.H.shape
        unknowns = 2 * len(self.poles) * (outputs + inputs) + self.terms.sum()
        return float(self.cost / max(2 * self.data.H.size - unknowns, 1))

    @property
    def residual(self) -> Array:
        """Weighted, as (output, input, line)."""
        return self._solution[0]

    @property
    def shapes(self) -> Array:
        n = len(self.poles)
        return np.asarray(self._solution[1][:, :n] + 1j * self._solution[1][:, n : 2 * n])

    @property
    def term_sizes(self) -> Array:
        """As (output, input, term)."""
        return self._solution[1][:, 2 * len(self.poles) :].reshape(self.terms.shape)

    @property
    def linear_covariance(self) -> Array:
        """Of each output's Re φ, Im φ and terms, for given poles and participations."""
        return self._solution[2]

    @property
    def far_gain(self) -> float:
        """A bound on the accelerance far above the band, summed over the channels."""
        modes = np.abs(self.shapes * self.poles) @ np.abs(self.participation)
        return float(np.sum(modes + np.abs(self.term_sizes @ TERMS) @ np.abs(self.data.fixed_poles)))

    def without(self, modes: Array | int) -> "Fit":
        return replace(self, poles=np.delete(self.poles, modes), participation=np.delete(self.participation, modes, 0))

    def jacobian(self, output: int) -> tuple[Array, Array]:
        """One output's weighted Jacobian with the linear unknowns following, and how they follow.

        The rows are the real parts, then the imaginary parts, of a (mode, 1 + input) array: λ, then l.
        """
        (n, m), shape = self.participation.shape, self.shapes[output]
        a, b = (x[:, 0] for x in self._fractions)
        J, inputs = np.zeros((2, n, m + 1, m, len(self.data.s)), complex), np.arange(m)
        residue, tail = (shape[:, None] * self.participation)[..., None], self.data.tail
        for rows, direct, mirror in [
            (np.s_[:, 0], residue * ((a + tail) ** 2)[:, None], residue.conj() * ((b + tail) ** 2)[:, None]),
            (np.s_[:, inputs + 1, inputs], (shape[:, None] * a)[:, None], (shape.conj()[:, None] * b)[:, None]),
        ]:
            J[0][rows] = (direct + mirror) * self.data.weights[output]
            J[1][rows] = 1j * (direct - mirror) * self.data.weights[output]
        J, A = J.reshape(2 * n * (m + 1), m * len(self.data.s)).view(float), self._design(output)
        following = -self.linear_covariance[output] @ (A @ J.T)
        J += following.T @ A
        return J, following

    @cached_property
    def normal_equations(self) -> tuple[Array, Array, Array]:
        """Their matrix and right side, and how each output's linear unknowns follow a step."""
        size = 2 * (self.poles.size + self.participation.size)
        hessian, gradient, following = np.zeros((size, size)), np.zeros(size), []
        for output, residual in enumerate(self.residual):
            J, follows = self.jacobian(output)
            hessian += J @ J.T
            gradient += J @ residual.ravel().view(float)
            following.append(follows)
        return hessian, gradient, np.array(following)

    @property
    def free(self) -> Array:
        """Which rows of the Jacobian are unknowns. A mode's largest participation only sets its scale."""
        size = np.abs(self.participation)
        scale = np.arange(size.shape[1]) == size.argmax(axis=1)[:, None]
        return np.tile(np.pad(~scale, ((0, 0), (1, 0)), constant_values=True).ravel(), 2)

    @cached_property
    def covariance(self) -> Array:
        """Of the unknowns in the Jacobian's rows, if the weights are right."""
        free, covariance = np.ix_(self.free, self.free), np.zeros_like(self.normal_equations[0])
        covariance[free] = inverse(self.normal_equations[0][free])
        return covariance

    @cached_property
    def marginal_covariance(self) -> Array:
        """`linear_covariance`, with the poles and participations unknown too."""
        following = self.normal_equations[2]
        return np.asarray(self.linear_covariance + following @ self.covariance @ following.mT)

    def refined(self, steps: int = 30, tolerance: float = 0.05) -> "Fit":
        """Levenberg-Marquardt, until a step gains less than `tolerance` times the scatter."""
        fit, damping = self, 1e-7
        for _ in range(steps if len(self.poles) else 0):
            (hessian, gradient, _), free = fit.normal_equations, fit.free
            decay = np.arange(len(fit.poles)) * (fit.participation.shape[1] + 1)
            free[decay] = (gradient[decay] < 0) | (fit.poles.real < 1.001 * fit.rightmost(fit.poles))
            hessian, step = hessian[np.ix_(free, free)], np.zeros(len(free))
            while damping < 1e3:
                step[free] = inverse(hessian + damping * np.diag(hessian.diagonal())) @ gradient[free]
                if (trial := fit.moved(step)).cost < fit.cost:
                    break
                damping *= 30
            else:
                break
            gain, fit, damping = fit.cost - trial.cost, trial, max(damping / 10, 1e-12)
            if gain < tolerance * max(fit.scatter, 1):
                break
        return fit

    def rightmost(self, poles: Array) -> Array:
        """Modes are stable. Those far from the band, whose damping is unseen, are damped like the rest."""
        size, s = np.abs(poles), self.data.s.imag
        seen = np.min((-self.poles.real / np.abs(self.poles))[self.data.holds(self.poles)], initial=0.02)
        return np.asarray(-size * np.where((size > 1.05 * s[-1]) | (size < 0.95 * s[0]), max(seen / 2, 1e-7), 1e-7))

    def moved(self, step: Array) -> "Fit":
        real, imaginary = step.reshape(2, len(self.poles), -1)
        moved = np.column_stack([self.poles, self.participation]) + real + 1j * imaginary
        moved = np.where(moved[:, :1].imag < 0, moved.conj(), moved)
        poles = np.minimum(moved[:, 0].real, self.rightmost(moved[:, 0])) + 1j * moved[:, 0].imag
        participation = moved[:, 1:] / np.abs(moved[:, 1:]).max(axis=1, keepdims=True)
        return replace(self, poles=poles * np.minimum(1, 3 / np.abs(poles)), participation=participation)

    @cached_property
    def _fractions(self) -> tuple[Array, Array]:
        poles, s, tail = self.poles[:, None, None], self.data.s, self.data.tail
        return 1 / (s - poles) - tail, 1 / (s - poles.conj()) - tail

    @cached_property
    def _basis(self) -> Array:
        (a, b), (_, m, terms) = self._fractions, self.terms.shape
        direct, mirror = self.participation[..., None] * a, self.participation.conj()[..., None] * b
        residuals = (np.eye(m)[:, None, :, None] * self.data.terms[:, None]).reshape(m * terms, m, -1)
        return np.concatenate([direct + mirror, 1j * (direct - mirror), residuals])

    def _design(self, output: int) -> Array:
        A = (self._basis * self.data.weights[output]).reshape(len(self._basis), -1).view(float)
        A[2 * len(self.poles) :][~self.terms[output].ravel()] = 0
        return np.asarray(A)

    @cached_property
    def _solution(self) -> tuple[Array, Array, Array]:
        residuals, solutions, covariances = [], [], []
        for output, H in enumerate(self.data.H):
            A, y = self._design(output), (H * self.data.weights[output]).ravel().view(float)
            covariance = inverse(A @ A.T)
            x = covariance @ (A @ y)
            x += covariance @ (A @ (y - x @ A))  # iterative refinement
            residuals.append((y - x @ A).view(complex).reshape(H.shape))
            solutions.append(x)
            covariances.append(covariance)
        return np.array(residuals), np.array(solutions), np.array(covariances)
