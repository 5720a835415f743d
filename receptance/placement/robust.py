"""Assignment of every pole, fixed or free in a region, with the least sensitive eigenvectors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from receptance.errors import InputError, MultiplicityError
from receptance.linear import Array, Matrix
from receptance.pacing import one_thread
from receptance.placement import arguments
from receptance.placement.accuracy import TOLERANCE, confirm, failure, match, show, typical
from receptance.placement.controllability import check_multiplicity, input_space, keepers, norms, uncontrollable_poles
from receptance.placement.eigenvectors import (
    Eigenvectors,
    Measure,
    condition_numbers,
    descend,
    effort,
    null_bases,
    sensitivity,
)
from receptance.placement.regions import Region, boxes, requests
from receptance.placement.sylvester import Cost, pairing_matrix


@dataclass(frozen=True, eq=False)
class RobustPlacement:
    """The result of `place_robust`.

    Attributes
    ----------
    gain : (m, n) ndarray
        K, for ``u = −K x``.
    poles : (n,) ndarray
        The poles in the order asked for, with the point chosen in each region. Real if they all are.
    eigenvectors : (n, n) ndarray
        X, with unit columns: ``(A − B K) X = X diag(poles)``.
    condition_numbers : (n,) ndarray
        ``cⱼ = ‖xⱼ‖‖yⱼ‖``, with yⱼ the rows of X⁻¹. A change Δ of ``A − B K`` moves pole j by up to ``cⱼ‖Δ‖``.
    error : float
        The largest relative distance of the recomputed eigenvalues of ``A − B K`` from `poles`.
    """

    gain: Array
    poles: Array
    eigenvectors: Array
    condition_numbers: Array
    error: float


@one_thread()
def place_robust(
    A: Matrix,
    B: Matrix,
    poles: ArrayLike | Sequence[complex | Region],
    *,
    weights: ArrayLike | None = None,
    seed: int = 0,
    tolerance: float = TOLERANCE,
) -> RobustPlacement:
    """Give ``A − B K`` the poles asked for, and make them as insensitive as the inputs allow.

    Parameters
    ----------
    A : (n, n) array_like
    B : (n, m) array_like
        Of any rank.
    poles : sequence of complex or Region
        n poles, closed under conjugation. Uncontrollable poles must be among them, or lie in one of the
        regions. A complex rectangle holds one pole: list its `Region.conjugate` too, or leave the list
        short, and the mirror image is inserted after each rectangle that lacks one.
    weights : (n,) array_like, optional
        Positive δⱼ in the cost ``Σ δⱼ cⱼ²``, in the order of the result's poles. Equal by default.
    seed : int, optional
        Seeds the starting points of the search.
    tolerance : float, optional
        The relative pole error above which the gain is refused.

    Returns
    -------
    RobustPlacement

    Raises
    ------
    ShapeError, ConjugacyError, InputError
        The arguments are malformed.
    UncontrollableError, MultiplicityError, DesignError
        No gain was found that places the poles.

    References
    ----------
    Sun, "On numerical methods for robust pole assignment in control system design (II)".
    """
    A, B = arguments.system(A, B)
    n = len(A)
    items = requests(poles, n)
    low, high, partner = boxes(items)
    arguments.check_tolerance(tolerance)
    delta = np.ones(n) if weights is None else arguments.real("weights", weights)
    if delta.shape != (n,) or delta.min() <= 0:
        raise InputError(f"weights must be {n} positive numbers, one for each pole.")
    unit = typical(np.r_[low, high], float(np.linalg.norm(A, 1)))

    # An uncontrollable pole is kept by a fixed pole if one fits, and else by the first region that holds it.
    stuck = uncontrollable_poles(A, B)[:, None]
    offered = np.clip(stuck.real, low.real, high.real) + 1j * np.clip(stuck.imag, low.imag, high.imag)
    rank = (low != high) * (1 + np.minimum(partner, np.arange(n)) / n)
    kept = keepers(stuck[:, 0], offered, unit, tolerance, handicap=rank)
    for j, offers in zip(kept, offered, strict=True):
        items[j] = offers[j]
    low, high, partner = boxes(items)
    U0, U1, R = input_space(B)
    fixed = np.delete(low, np.r_[kept, np.flatnonzero(low != high)])
    check_multiplicity(fixed, U0.shape[1], "use place_partial (--move), which allows a Jordan block")

    space = Freedom(A, U1, low, high, partner, kept, 10 * tolerance * unit)
    chosen, X = space.best(partial(sensitivity, weights=delta / delta.max()), seed)
    try:
        K = R @ np.linalg.solve(X.T, (U0.T @ (A @ X - X * chosen)).T).T.real
        achieved, c = np.linalg.eigvals(A - B @ K), condition_numbers(X)
    except np.linalg.LinAlgError:
        raise failure("the eigenvectors of these poles are not independent", chosen) from None
    error = confirm(match(achieved, chosen, unit), chosen, unit, tolerance)
    if c.max() > 1e14:
        raise failure("the eigenvectors of these poles are not independent", chosen)
    return RobustPlacement(K, chosen if chosen.imag.any() else chosen.real, X, c, error)


class Freedom:
    """The eigenvectors and poles that feedback can give, as smooth functions of real parameters.

    The parameters are the θ of `Eigenvectors`, then the position of each free coordinate of a pole, from 0
    to 1 across its region. The poles at `kept` are uncontrollable, and count as equal within `blur`.
    """

    def __init__(self, A: Array, U1: Array, low: Array, high: Array, partner: Array, kept: Array, blur: float) -> None:
        self.A1, self.I1, self.partner, self.kept, self.blur = U1.T @ A, U1.T, partner, kept, blur
        self.free, self.T = np.flatnonzero(low != high), pairing_matrix(partner)
        second = partner < np.arange(len(A))  # of a pair: it carries the imaginary part of the first
        corner, width = (np.where(second, z[partner].imag, z.real) for z in (low, high - low))
        self.corner = corner + 1e-7 * width  # so that rounding leaves a pole at the edge inside
        self.sides = np.diag(width * (1 - 2e-7))[width > 0]

    def poles(self, position: Array) -> Array:
        """The poles at a position in their regions."""
        return np.asarray((self.corner + position @ self.sides) @ self.T)

    def constraints(self, poles: Array) -> Array:
        """``U₁ᵀ(A − λI)`` for each pole."""
        return np.asarray(self.A1 - (poles if poles.imag.any() else poles.real)[:, None, None] * self.I1)

    def eigenvectors(self, position: Array) -> Eigenvectors:
        """The choice of eigenvectors. Each uncontrollable copy of a pole adds one dimension to its own."""
        poles, m = self.poles(position), len(self.T) - len(self.I1)
        bases = np.pad(null_bases(self.constraints(poles)), ((0, 0), (0, 0), (0, len(self.kept))))
        for j in self.kept:
            copies = np.count_nonzero(np.abs(poles[self.kept] - poles[j]) <= 1e-3 * self.blur)
            _, sizes, Vh = np.linalg.svd(self.constraints(poles[[j]])[0])
            if copies > 1 and sizes[-copies] > self.blur:
                raise MultiplicityError(
                    f"the uncontrollable pole {show(poles[j])} is defective, so no closed loop has a full "
                    "set of eigenvectors. Move the other poles with place_partial."
                )
            bases[j, :, : m + copies] = Vh[-m - copies :].conj().T
        return Eigenvectors(bases, self.partner)

    def point(self, vectors: Eigenvectors, theta: Array) -> tuple[Array, Array]:
        """X, and the inverses of ``[U₁ᵀ(A − λI); Sᴴ]`` for the free poles.

        A free pole's eigenvector solves ``U₁ᵀ(A − λI) x = 0`` and ``Sᴴx = w``, with its basis S held fixed.
        """
        r, w = len(self.I1), theta[: vectors.size]
        X, m = vectors.matrix(w), len(self.T) - r
        constraints = self.constraints(self.poles(theta[vectors.size :])[self.free])
        inverses = np.linalg.inv(np.concatenate([constraints, vectors.adjoints[self.free, :m]], axis=1))
        X[:, self.free] = (inverses[:, :, r:] @ vectors.coefficients(w)[self.free, :m])[:, :, 0].T
        return X, inverses

    def cost(self, vectors: Eigenvectors, measure: Measure) -> Cost:
        """`measure` as a function of the parameters."""
        r, m = len(self.I1), len(self.T) - len(self.I1)

        def cost(theta: Array) -> tuple[float, Array]:
            X, inverses = self.point(vectors, theta)
            value, gradient = measure(X)
            in_w = vectors.adjoints @ gradient.T[:, :, None]
            adjoint = inverses.conj().mT @ gradient.T[self.free, :, None]
            in_w[self.free, :m] = adjoint[:, r:]
            in_poles = np.sum((self.I1 @ X[:, self.free]).conj().T * adjoint[:, :r, 0], axis=1)
            in_position = self.sides @ (self.T[:, self.free].conj() @ in_poles).real
            return value, np.r_[vectors.pull_back(in_w), in_position]

        return cost if self.free.size else vectors.cost(measure)

    def best(self, measure: Measure, seed: int) -> tuple[Array, Array]:
        """The poles and unit eigenvectors of least `measure`, from seeded starts."""
        rng, (starts, progress), boxed = np.random.default_rng(seed), effort(len(self.T)), len(self.sides)
        found = []
        for _ in range(starts):
            position, X = rng.uniform(0.1, 0.9, boxed), rng.standard_normal(self.T.shape) @ self.T
            for _ in range(2 if boxed else 1):  # again, with the bases of where the poles have moved to
                vectors = self.eigenvectors(position)
                theta = np.r_[vectors.parameters(X), position]
                value, theta = descend(self.cost(vectors, measure), [theta], progress, boxed)
                position, X = theta[vectors.size :], self.point(vectors, theta)[0]
                X /= norms(X, 0)
            found.append((value, self.poles(position), X))
        return min(found, key=lambda trial: trial[0])[1:]
