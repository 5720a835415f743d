"""Assignment of every pole of ``E x' = A x + B u`` by proportional and derivative feedback.

Write each pole as α/β with ``|α|² + |β|² = 1``. Up to a factor on the left, the closed-loop pencil is
``(diag(α) X⁻¹, diag(β) X⁻¹)``, and no measure of robustness depends on that factor. So the constraints of the
Schur form are met by construction, and the search runs over the eigenvectors X alone.
"""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
import scipy
from numpy.typing import ArrayLike

from receptance.errors import DesignError, InputError, ShapeError, UncontrollableError
from receptance.linear import Array, Matrix
from receptance.pacing import one_thread
from receptance.placement import arguments
from receptance.placement.accuracy import TOLERANCE, confirm, failure, match, typical
from receptance.placement.controllability import check_multiplicity, input_space, keepers, norms, ratio, split
from receptance.placement.eigenvectors import (
    Eigenvectors,
    Measure,
    condition_numbers,
    descend,
    effort,
    null_bases,
    sensitivity,
)
from receptance.placement.sylvester import conjugate_partners


@dataclass(frozen=True, eq=False)
class DescriptorPlacement:
    """The result of `place_descriptor`.

    Attributes
    ----------
    gain, derivative_gain : (m, n) ndarray
        K and Kd, for ``u = −K x − Kd x'``.
    poles : (n,) ndarray
        The poles, in the order asked for. Real if they all are.
    departure : float
        The departure from normality, ``‖[Nα Nβ]‖_F²``, of the controllable part of the closed loop.
    condition : float
        The 2-norm of that part's eigenvalue condition numbers, in the chordal metric.
    error : float
        The largest relative distance of the recomputed eigenvalues of ``(A − B K, E + B Kd)`` from `poles`.
    """

    gain: Array
    derivative_gain: Array
    poles: Array
    departure: float
    condition: float
    error: float


@one_thread()
def place_descriptor(
    E: Matrix,
    A: Matrix,
    B: Matrix,
    poles: ArrayLike,
    *,
    objective: Literal["departure", "condition"] = "departure",
    seed: int = 0,
    tolerance: float = TOLERANCE,
) -> DescriptorPlacement:
    """Give the pencil ``(A − B K, E + B Kd)`` the poles asked for, as robustly as the inputs allow.

    Parameters
    ----------
    E, A : (n, n) array_like
        E may be singular.
    B : (n, m) array_like
        Of any rank.
    poles : (n,) array_like
        Closed under conjugation; an infinite pole is ``inf``. Uncontrollable poles must be among them.
    objective : {"departure", "condition"}, optional
        What to minimise: the departure from normality with the poles in the order given, or the condition
        numbers themselves. Where the least departure is too sensitive to place the poles, the least
        condition is returned.
    seed : int, optional
        Seeds the starting points of the search.
    tolerance : float, optional
        The relative pole error above which the gains are refused.

    Returns
    -------
    DescriptorPlacement

    Raises
    ------
    ShapeError, ConjugacyError, InputError
        The arguments are malformed.
    UncontrollableError, MultiplicityError, DesignError
        No gains were found that place the poles.

    References
    ----------
    Li and Chu, "A Schur-Newton algorithm for robust pole assignment of descriptor systems".
    """
    (A, B), E = arguments.system(A, B), arguments.real("E", E)
    targets, n = arguments.paired(arguments.pole_list("poles", poles, infinite=True)), len(A)
    arguments.check_tolerance(tolerance)
    if E.shape != A.shape:
        raise ShapeError(f"E must have A's shape, {A.shape}, but has shape {E.shape}.")
    if len(targets) != n:
        raise ShapeError(f"the pencil has {n} poles, but {len(targets)} are given. Write infinite ones as inf.")
    if objective not in ("departure", "condition"):
        raise InputError(f'objective must be "departure" or "condition", not {objective!r}.')

    unit = typical(targets)
    pencil, Bc, Z, stuck = _controllable_part(E, A, B, unit)
    kept = keepers(stuck, np.tile(targets, (len(stuck), 1)), unit, tolerance)
    moved = np.delete(targets, kept)
    if not moved.size:
        raise UncontrollableError("no input can move any pole. Check B.")
    U0, U1, R = input_space(Bc)
    check_multiplicity(moved, U0.shape[1])

    (alpha, beta), (Ac, Ec) = _homogeneous(moved), np.hsplit(pencil, 2)
    bases = null_bases(U1.T @ (beta[:, None, None] * Ac * unit - alpha[:, None, None] * Ec))
    vectors = Eigenvectors(bases, conjugate_partners(moved))

    def design(measure: Measure) -> DescriptorPlacement:
        X = _search(vectors, measure, alpha, beta, seed)
        try:
            rows = _closed_rows(pencil, U0, U1, np.vstack([X * beta, -X * alpha / unit]))
            dA, dE = np.hsplit(R @ rows, 2)
            K, Kd = -unit * dA @ Z.T, dE @ Z.T
            measures = departure(X, alpha, beta)[0] - len(X), float(np.linalg.norm(condition_numbers(X)))
            achieved = _eigenvalues(E + B @ Kd, A - B @ K, unit)
        except np.linalg.LinAlgError:
            raise failure("the eigenvectors of these poles are not independent", moved) from None
        error = confirm(match(achieved, targets, unit), targets, unit, tolerance, targets[kept])
        return DescriptorPlacement(K, Kd, targets if targets.imag.any() else targets.real, *measures, error)

    if objective == "departure":
        with contextlib.suppress(DesignError):
            return design(partial(departure, alpha=alpha, beta=beta))
    return design(sensitivity)


def departure(X: Array, alpha: Array, beta: Array) -> tuple[float, Array]:
    """n plus the departure from normality, and its gradient in X.

    With Y = X⁻¹ and P = [αY βY], row j of the best triangular form has the length
    ``dist(Pⱼ, later rows) / dist(Yⱼ, later rows)``. Two QR factorisations give these distances.
    """
    Yh = np.linalg.inv(X).conj().T
    a, b = alpha.conj(), beta.conj()
    factors = [np.linalg.qr(M[:, ::-1]) for M in (np.vstack([Yh * a, Yh * b]), Yh)]
    lengths = np.abs(factors[0].R.diagonal() / factors[1].R.diagonal()) ** 2
    in_P, in_Y = (2 * np.linalg.solve(R, (Q * lengths).conj().T).conj().T[:, ::-1] for Q, R in factors)
    in_Yh = in_P[: len(X)] * alpha + in_P[len(X) :] * beta - in_Y
    return float(lengths.sum()), -Yh @ in_Yh.conj().T @ Yh


def schur_start(vectors: Eigenvectors, alpha: Array, beta: Array) -> Array:
    """Choose one Schur vector after another, each adding the least to the strictly triangular part."""
    n = len(alpha)
    X = np.zeros((n, n), complex)
    for j, S in enumerate(vectors.bases):
        if X[:, j].any():
            continue
        lifted = np.vstack([X * beta, X * alpha]), np.vstack([S * beta[j], S * alpha[j]])
        x, v = (new - old @ np.linalg.lstsq(old, new)[0] for old, new in [(X, S), lifted])
        shrink = np.linalg.pinv(v)  # the least ‖v w‖ / ‖x w‖ is a generalised singular value
        column = S @ shrink @ np.linalg.svd(x @ shrink).Vh[0].conj()
        if vectors.partner[j] == j:
            column = (column * np.exp(-1j * np.angle(column[np.abs(column).argmax()]))).real
        X[:, j], X[:, vectors.partner[j]] = column, column.conj()
    return np.asarray(X / norms(X, 0))


def _search(vectors: Eigenvectors, measure: Measure, alpha: Array, beta: Array, seed: int) -> Array:
    """The unit eigenvectors of least `measure`, refined from the Schur start and from random ones."""
    starts, progress = effort(len(alpha))
    random = np.random.default_rng(seed).standard_normal((starts, vectors.size))
    first = vectors.parameters(schur_start(vectors, alpha, beta))
    X = vectors.matrix(descend(vectors.cost(measure), [first, *random], progress)[1])
    return np.asarray(X / norms(X, 0))


def _closed_rows(pencil: Array, U0: Array, U1: Array, kernel: Array) -> Array:
    """The change of ``U₀ᵀ[A E]`` that gives `pencil` = [A E] this `kernel`, and keeps it well conditioned.

    The new rows are orthogonal to the rows that feedback cannot change, and of their size. Among such rows
    they are the nearest to the old ones.
    """
    fixed, old = U1.T @ pencil, U0.T @ pencil
    kernel = kernel / norms(kernel, 0)
    spanned = np.vstack([(kernel.real + kernel.imag).T, fixed])  # a pair gives Re + Im and Re − Im
    new = null_bases(spanned[None])[0].T
    U, sizes, Vh = np.linalg.svd(old @ new.T)
    limits = np.linalg.svdvals(fixed) if len(fixed) else np.ones(1)
    return np.asarray(U * np.clip(sizes, np.median(limits), limits[0]) @ Vh @ new - old)


def _homogeneous(poles: Array) -> tuple[Array, Array]:
    """Unit pairs (α, β)."""
    pairs = np.array([np.where(np.isinf(poles), 1, poles), np.isfinite(poles)])
    alpha, beta = (pairs if pairs.imag.any() else pairs.real) / norms(pairs, 0)
    return alpha, beta


def _equilibrate(E: Array, A: Array) -> tuple[Array, Array]:
    """Row and column divisors that bring a pencil's entries to one size."""
    size = np.hypot(E, A)
    rows, columns = np.ones((len(A), 1)), np.ones((1, len(A)))
    for _ in range(10):
        rows = norms(size / columns, 1)
        columns = norms(size / rows, 0)
    return rows, columns


def _eigenvalues(E: Array, A: Array, unit: float) -> Array:
    """The poles of a pencil, by the QZ algorithm, which does no scaling of its own."""
    rows, columns = _equilibrate(E, A / unit)
    alpha, beta = scipy.linalg.eigvals(A / unit / rows / columns, E / rows / columns, homogeneous_eigvals=True)
    return ratio(unit * alpha, beta)


def _controllable_part(E: Array, A: Array, B: Array, unit: float) -> tuple[Array, Array, Array, Array]:
    """``[A/unit E]`` and B on the controllable subspace, its orthonormal basis, and the other poles."""
    rows, columns = _equilibrate(E, A / unit)
    E, A, B = E / rows, A / unit / rows, B / rows
    inputs = input_space(B)[0]
    Z, stuck = split(A / columns, inputs, E / columns)
    stuck[np.isfinite(stuck)] *= unit
    if not stuck.size:
        return np.hstack([A, E]), B, Z, stuck
    Q = np.linalg.svd(np.hstack([A / columns @ Z, E / columns @ Z, inputs])).U[:, : Z.shape[1]]
    Z = np.linalg.qr(Z / columns.T).Q
    return Q.T @ np.hstack([A @ Z, E @ Z]), Q.T @ B, Z, stuck
