"""The search over closed-loop eigenvectors, which the robust and descriptor methods share.

With U₁ the complement of B's range, feedback can make x an eigenvector for the pole λ exactly if
``U₁ᵀ(A − λE) x = 0``. So ``xⱼ = Sⱼ wⱼ`` for a basis Sⱼ of that null space, and the wⱼ are free.
Gradients follow the convention of `sylvester`.
"""

from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np
import scipy

from receptance.linear import Array
from receptance.placement.sylvester import Cost, pairing_matrix

Measure: TypeAlias = Callable[[Array], tuple[float, Array]]
"""A positive measure of the eigenvector matrix X, and its gradient in X."""


def null_bases(constraints: Array) -> Array:
    """An orthonormal basis of the null space of each wide matrix of full rank in a stack."""
    return np.linalg.qr(constraints.conj().mT, mode="complete").Q[:, :, constraints.shape[1] :]


def condition_numbers(X: Array) -> Array:
    """``cⱼ = ‖xⱼ‖‖yⱼ‖``, with yⱼ the rows of X⁻¹."""
    return np.asarray(np.linalg.norm(X, axis=0) * np.linalg.norm(np.linalg.inv(X), axis=1))


def sensitivity(X: Array, weights: Array | float = 1.0) -> tuple[float, Array]:
    """``Σ δⱼ cⱼ²`` and its gradient."""
    Y = np.linalg.inv(X)
    Yh = Y.conj().T
    right, left = (X * X.conj()).real.sum(axis=0), (Y.T * Yh).real.sum(axis=0)
    return float(right @ (weights * left)), 2 * (X * (weights * left) - (Yh * (weights * right)) @ Y @ Yh)


class Eigenvectors:
    """``X = [Sⱼ wⱼ]`` as a function of real parameters, with conjugate columns for conjugate poles."""

    def __init__(self, bases: Array, partner: Array) -> None:
        order = np.arange(len(partner))
        bases = np.where((partner < order)[:, None, None], bases[partner].conj(), bases)
        self.partner, self.T = partner, pairing_matrix(partner)
        if (partner == order).all():
            bases, self.T = bases.real.copy(), self.T.real.copy()
        self.bases, self.adjoints, self.Th = bases, bases.conj().mT.copy(), self.T.conj().T
        self.size = len(bases) * bases.shape[2]

    def coefficients(self, theta: Array) -> Array:
        """The wⱼ, as a stack of columns."""
        return np.asarray(theta.reshape(-1, len(self.T)) @ self.T).T[:, :, None]

    def matrix(self, theta: Array) -> Array:
        """X."""
        return np.asarray(self.bases @ self.coefficients(theta))[:, :, 0].T

    def pull_back(self, gradient: Array) -> Array:
        """The gradient in θ from a stack of gradients in the wⱼ."""
        return np.asarray((gradient[:, :, 0].T @ self.Th).real.ravel())

    def parameters(self, X: Array) -> Array:
        """The θ whose matrix is nearest to X."""
        W = (self.adjoints @ X.T[:, :, None])[:, :, 0]
        return np.asarray(np.linalg.solve(self.T.T, W).T.real.ravel())

    def cost(self, measure: Measure) -> Cost:
        """`measure` as a function of θ."""

        def cost(theta: Array) -> tuple[float, Array]:
            value, gradient = measure(self.matrix(theta))
            return value, self.pull_back(self.adjoints @ gradient.T[:, :, None])

        return cost


def effort(n: int) -> tuple[int, float]:
    """How many starts n poles get, and the relative progress at which each stops."""
    return int(np.clip(300 // n**2, 1, 12)), 1e-9 if n <= 10 else 1e-4


def descend(cost: Cost, starts: Iterable[Array], progress: float, boxed: int = 0) -> tuple[float, Array]:
    """The least log cost that a quasi-Newton search finds, and where. The last `boxed` stay in [0, 1]."""

    def logarithm(theta: Array) -> tuple[float, Array]:
        try:
            value, gradient = cost(theta)
        except np.linalg.LinAlgError:
            value = np.inf
        return (np.log(value), gradient / value) if 0 < value < np.inf else (1e3, np.zeros_like(theta))

    def search(theta: Array) -> tuple[float, Array]:
        bounds = [(None, None)] * (len(theta) - boxed) + [(0, 1)] * boxed if boxed else None
        options = {"ftol": progress / 10, "gtol": 1e-8, "maxiter": 1000}
        found = scipy.optimize.minimize(logarithm, theta, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return found.fun, found.x

    with np.errstate(all="ignore"):
        return min(map(search, starts), key=lambda found: found[0])
