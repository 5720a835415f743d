"""Assignment of a few eigenvalues of a large system, with the others left in place."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from receptance.errors import ConjugacyError, DesignError, InputError, ShapeError
from receptance.linear import Array, Matrix
from receptance.pacing import one_thread
from receptance.placement import arguments
from receptance.placement.accuracy import TOLERANCE, confirm, deviation, failure, match, show, typical
from receptance.placement.controllability import (
    balance,
    check_multiplicity,
    keepers,
    norms,
    split,
    uncontrollable_poles,
)
from receptance.placement.eigenvectors import sensitivity
from receptance.placement.jordan import JordanFamily
from receptance.placement.subspace import dense_subspace, nearby, sparse_subspace
from receptance.placement.sylvester import SAME, Cost, Family, minimise

CAUTIONS = (0.02, 0.3, 3.0)
"""The weight of sensitivity against gain, raised until the poles hold. The least gain is often fragile."""


@dataclass(frozen=True, eq=False)
class PartialPlacement:
    """The result of `place_partial`.

    Attributes
    ----------
    gain : (m, n) ndarray
        K, for ``u = −K x``.
    moved : (p,) ndarray
        The eigenvalues of A that `move` stood for.
    poles : (p,) ndarray
        The recomputed eigenvalues of ``A − B K``, in the order of `to`.
    error : float
        The largest relative distance of `poles` from `to`. Rounding splits the copies of a pole in a Jordan block,
        so this may then exceed the tolerance, which their mean meets.
    spillover : float or None
        The largest relative shift of the other eigenvalues. None for a sparse A, where they are not computed.
    controllable : bool
        The existence test: whether the inputs can send the moved eigenvalues anywhere. If not, this request
        was solvable because it keeps those that they cannot reach.
    unique : bool or None
        The uniqueness test: whether no other gain gives this spectrum, which takes a single input that
        reaches every mode. None for a sparse A with one input, since that depends on all its modes.
    """

    gain: Array
    moved: Array
    poles: Array
    error: float
    spillover: float | None
    controllable: bool
    unique: bool | None


@one_thread()
def place_partial(
    A: Matrix,
    B: Matrix,
    move: ArrayLike,
    to: ArrayLike,
    *,
    gamma: ArrayLike | None = None,
    seed: int = 0,
    tolerance: float = TOLERANCE,
) -> PartialPlacement:
    """Move some eigenvalues of A, so that ``A − B K`` keeps the others and their eigenvectors.

    Parameters
    ----------
    A : (n, n) array_like or sparse array
        A sparse A is never made dense.
    B : (n, m) array_like or sparse array
        Of any rank.
    move : (p,) array_like
        Approximations of the eigenvalues to move, with their conjugates, and with each copy of a repeated
        one. A value that is far from every eigenvalue, or between two, is refused.
    to : (p,) array_like
        Their replacements, closed under conjugation. The order does not matter. A pole that is repeated more
        often than the inputs can give it eigenvectors gets Jordan blocks, unless `gamma` is given.
    gamma : (m, p) array_like, optional
        The directions ``γⱼ = K xⱼ`` for the new eigenvectors, in the order of `to`; conjugate poles take
        conjugate columns. By default they are chosen for a small ``‖K‖₂``.
    seed : int, optional
        Seeds that choice.
    tolerance : float, optional
        The relative pole error above which the gain is refused.

    Returns
    -------
    PartialPlacement

    Raises
    ------
    ShapeError, ConjugacyError, InputError
        The arguments are malformed, or `move` does not single out eigenvalues.
    UncontrollableError, MultiplicityError, DesignError
        No gain was found that places the poles.

    References
    ----------
    Datta and Sarkissian, "Partial eigenvalue assignment in linear systems: existence, uniqueness and
    numerical solution".
    """
    A, B = arguments.system(A, B, keep_sparse=True)
    move, to = arguments.pole_list("move", move), arguments.paired(arguments.pole_list("to", to))
    to = to[np.isclose(to[:, None], to, rtol=SAME, atol=0).argmax(axis=1)]  # copies become exactly equal
    arguments.check_tolerance(tolerance)
    (n, m), p, sparse = B.shape, len(to), scipy.sparse.issparse(A)
    if len(move) != p or p > n:
        raise ShapeError(f"move and to must have one length, at most {n}, but have {len(move)} and {p}.")
    Gamma = None if gamma is None else arguments.numbers("gamma", gamma)
    if Gamma is not None and Gamma.shape != (m, p):
        raise ShapeError(f"gamma must have shape {(m, p)}, inputs by moved poles, not {Gamma.shape}.")

    # In balanced coordinates x / d, the moved modes q = Yᵀx obey q' = Λ q + YᵀB u whatever the others do.
    d = balance(A)[:, None]
    Ab, Bb = scipy.sparse.diags_array(1 / d[:, 0]) @ A @ scipy.sparse.diags_array(d[:, 0]), B / d
    unit = typical(to, typical(move, float(abs(Ab).max())))
    moved, Y = sparse_subspace(Ab.T, move, unit) if sparse else dense_subspace(Ab.T, move)
    Z, stuck = split((Y.T @ Ab) @ Y, Y.T @ Bb / norms(Bb, 0))
    free = np.delete(np.arange(p), keepers(stuck, np.tile(to, (len(stuck), 1)), unit, tolerance))
    Y = Y @ Z
    Lambda, YB, mix = (Y.T @ Ab) @ Y, Y.T @ Bb, (Y / d).T
    inputs = _acting_inputs(YB, norms(Bb, 0))
    unique = False if m > 1 or stuck.size else None if sparse else not uncontrollable_poles(A, B).size

    def checked(Phi: Array) -> PartialPlacement:
        K = Phi @ mix
        if sparse:
            poles, spillover = _sparse_poles(Ab, Bb, K * d.T, to, unit), None
        else:
            poles, spillover = _dense_poles(Ab, Bb @ K * d.T, moved, to, unit, tolerance)
        error = confirm(poles, to, unit, tolerance, to)
        return PartialPlacement(K, moved, poles, error, spillover, not stuck.size, unique)

    if not free.size:
        return checked(np.zeros((m, 0)))
    if Gamma is not None:
        check_multiplicity(to[free], inputs.shape[1], "leave gamma out")
        return checked(_given_gain(Lambda, YB, to[free], Gamma[:, free], unit))
    results = []
    copies = np.unique(to[free], return_counts=True)[1].max()
    for chains in range(min(copies, inputs.shape[1]), 0, -1):  # short chains are less sensitive, but may not exist
        for caution in CAUTIONS if inputs.shape[1] > 1 else CAUTIONS[:1]:
            try:
                Phi = _small_gain(Lambda, YB @ inputs, to[free], chains, mix, unit, caution, seed)
                results.append(checked(inputs @ Phi))
            except DesignError as error:
                refusal = error
            if results and results[-1].error <= tolerance / 10:
                break
        if results:
            return min(results, key=lambda result: result.error)
    raise refusal


def _acting_inputs(B: Array, sizes: Array) -> Array:
    """An orthonormal basis of the inputs that B, whose columns had these `sizes`, does not cancel."""
    _, reach, Vh = np.linalg.svd(B / sizes, full_matrices=False)
    acting = (Vh[reach > 1e-12] * sizes).T
    return np.eye(len(acting)) if acting.shape[1] == len(acting) else np.linalg.qr(acting).Q


def _coincident(Lambda: Array, to: Array, unit: float) -> Array:
    """The targets that are eigenvalues of Λ, where the Sylvester equation is singular."""
    margins = np.linalg.svdvals(to[:, None, None] * np.eye(len(to)) - Lambda)[:, -1]
    return np.asarray(to[margins < 1e-8 * np.maximum(np.abs(to), unit)])


def _given_gain(Lambda: Array, B: Array, to: Array, Gamma: Array, unit: float) -> Array:
    """The paper's algorithm for a given Γ."""
    for pole in _coincident(Lambda, to, unit):
        raise InputError(f"gamma cannot describe the target {show(pole)}, which is already an eigenvalue.")
    family, Gamma = JordanFamily.from_system(Lambda, B, to, len(to)), Gamma / norms(Gamma, 0)
    theta = family.parameters(Gamma)
    if not np.allclose(family.directions(theta), Gamma, rtol=0, atol=1e-8):
        raise ConjugacyError("gamma needs real columns for real poles, and conjugate ones for conjugate poles.")
    Z = family.responses(theta)
    if np.linalg.cond(Z / norms(Z, 0)) > 1e14:
        raise DesignError("this gamma gives dependent eigenvectors. Choose another, or leave it out.")
    return -family.gain(theta)


def _small_gain(
    Lambda: Array, B: Array, to: Array, chains: int, mix: Array, unit: float, caution: float, seed: int
) -> Array:
    """The gain on q of least `cautious_cost`, with at most this many Jordan `chains` for each pole."""
    first = np.zeros(B.T.shape)
    if _coincident(Lambda, to, unit).size:  # a first feedback takes the eigenvalues off the targets
        first = np.random.default_rng(seed).standard_normal(first.shape) * unit / np.linalg.norm(B)
    family = JordanFamily.from_system(Lambda - B @ first, B, to, chains)
    return np.asarray(first - family.gain(minimise(family, cautious_cost(family, mix, first, caution), seed=seed)))


def cautious_cost(family: Family, mix: Array, first: Array, caution: float) -> Cost:
    """``‖(Φ − first)·mix‖² · (Σ cⱼ²)^caution``, with a smooth stand-in for the 2-norm: Schatten's 8-norm."""
    root = np.linalg.qr(mix.T).R.T

    def cost(theta: Array) -> tuple[float, Array]:
        U, sizes, Vh = np.linalg.svd((family.gain(theta) - first) @ root, full_matrices=False)
        if not sizes[0]:
            return 0.0, np.zeros_like(theta)
        norm = sizes[0] * np.linalg.norm(sizes / sizes[0], 8)
        condition, in_Z = sensitivity(family.responses(theta))
        in_Phi = 2 * U * (sizes / norm) ** 7 @ Vh @ root.T / norm
        value = norm**2 * condition**caution
        return value, value * family.pull_back(theta, Phi=in_Phi, Z=caution * in_Z / condition)

    return cost


def _sparse_poles(A: Matrix, B: Array, K: Array, to: Array, unit: float) -> Array:
    """The eigenvalues of ``A − B K`` nearest to the targets, by inverse iteration."""
    poles = np.empty_like(to)
    for members, (eigenvalues, _, converged) in nearby(A, to, unit, (B, K)):
        if not converged:
            raise failure(f"the best gain found leaves no clear pole at {show(to[members[0]])}", to)
        poles[members] = match(eigenvalues[: len(members)], to[members], unit)
    return poles


def _dense_poles(A: Array, BK: Array, moved: Array, to: Array, unit: float, tolerance: float) -> tuple[Array, float]:
    """The eigenvalues of ``A − B K`` for the targets, and the shift of the others, which must be small.

    A kept eigenvalue may shift by as much as rounding already blurs it in the open loop.
    """
    before, left, right = scipy.linalg.eig(A, left=True)
    kept = np.delete(np.arange(len(A)), scipy.optimize.linear_sum_assignment(abs(moved[:, None] - before))[1])
    after = match(np.linalg.eigvals(A - BK), np.r_[to, before[kept]], unit)
    cosines = np.maximum(np.abs(np.sum(left.conj() * right, axis=0))[kept], 1e-12)
    blur = 1e-14 * np.linalg.norm(A, 1) / cosines
    shifts = np.abs(deviation(after[len(to) :], before[kept], unit))
    for j in np.flatnonzero((shifts > tolerance) & (np.abs(after[len(to) :] - before[kept]) > blur)):
        what = f"the best gain found shifts the kept pole {show(before[kept[j]])} by a relative {shifts[j]:.1e}"
        raise failure(what, to)
    return after[: len(to)], float(shifts.max(initial=0))
