"""From a second-order model to a first-order one, with its massless DOFs taken out exactly."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from receptance.eigen.constraints import free_motions
from receptance.eigen.damping import Classical
from receptance.eigen.factor import Factors, eliminate, equilibrate, null_space, precise_product
from receptance.eigen.normal import NormalModes, mass_tolerance, without_dust
from receptance.eigen.pencil import Pencil, ill_conditioned, typical_square
from receptance.eigen.rounding import EXACT, product, rigid_modes
from receptance.linear import Array, Matrix


@dataclass(frozen=True, eq=False)
class FirstOrder:
    """``z' = A z + Yᵀf`` and ``x = X z`` plus a static part, with X = right·C and Y = left·Bᵀ.

    A has `zeros` poles at zero, which belong to `rigid` rigid-body modes.
    """

    A: Array
    B: Array
    C: Array
    right: Array
    left: Array
    rigid: int = 0
    zeros: int = 0


def _rates(modes: NormalModes) -> Array:
    return np.where(modes.squares, np.sqrt(np.abs(modes.squares)), modes.rate)


def from_classical(modes: NormalModes, damping: Classical) -> FirstOrder:
    """The states [ω η, η'] of each mode, whose squares add up to twice the energy."""
    r, lags = len(modes.squares), modes.massless.shape[1] if damping.stiffness else 0
    rates = _rates(modes)
    A, B, C = (
        np.zeros((2 * r + lags,) * 2),
        np.zeros((2 * r + lags, r + lags)),
        np.zeros((r + lags, 2 * r + lags)),
    )
    i = np.arange(r)
    A[2 * i, 2 * i + 1], A[2 * i + 1, 2 * i] = rates, -np.sign(modes.squares) * rates
    A[2 * i + 1, 2 * i + 1] = -damping.of(modes.squares)
    B[2 * i + 1, i], C[i, 2 * i] = 1, 1 / rates
    basis = modes.shapes
    if lags:  # a massless motion obeys b η' + η = nᵀf
        i, basis = np.arange(r, r + lags), np.hstack([basis, modes.massless])
        A[r + i, r + i], B[r + i, i], C[i, r + i] = -1 / damping.stiffness, 1 / damping.stiffness, 1
    return FirstOrder(A, B, C, basis, basis)


def from_normal_modes(pencil: Pencil, modes: NormalModes) -> FirstOrder:
    """Any D, in the coordinates of the undamped modes."""
    T, rigid = np.hstack([modes.shapes, modes.massless]), np.arange(modes.rigid)
    M, K = np.eye(len(modes.squares)), np.diag(np.append(modes.squares, np.ones(modes.massless.shape[1])))
    D, zeros = _damping(pencil.D, T, T, len(M), rigid, rigid, modes.noise)
    return FirstOrder(*_state_space(M, D, K, _rates(modes)), T, T, len(rigid), zeros)


def from_general(pencil: Pencil, given: int | None, Q: Array | None = None) -> FirstOrder:
    """Any matrices, projected on the columns of Q if there is one.

    With x = T η and the equations multiplied by Sᵀ, the massless and the rigid-body motions become
    coordinates of their own, so that their zeros in the matrices are exact.
    """
    bases = (
        [Q, Q] if Q is not None else [free_motions(pencil.M.T, pencil.K.T), free_motions(pencil.M, pencil.K)]
    )
    S, T = (np.eye(pencil.size) if basis is None else basis for basis in bases)
    if S.shape != T.shape or not S.size:
        raise ill_conditioned("its constraints contradict each other or leave no motion")
    M = without_dust(S.T @ (pencil.M @ T), S.T @ (pencil.K @ T))
    (columns, right), (rows, left) = (null_space(A, mass_tolerance(M)) for A in (M, M.T))
    if (r := len(rows)) != len(columns):
        raise ill_conditioned("the rank of the mass matrix is unclear")
    S, T = np.hstack([S[:, rows], S @ left]), np.hstack([T[:, columns], T @ right])
    gross = np.abs(S).T @ (abs(pencil.K) @ np.abs(T))
    down, across = equilibrate(gross)
    S, T, gross = S * down, T * across, down[:, None] * gross * across
    K = S.T @ (pencil.K @ T)
    U, _, Vt = np.linalg.svd(K)
    net = np.abs(np.sum(U * (K @ Vt.T), axis=0))
    bound = np.sum(np.abs(U) * (gross @ np.abs(Vt.T)), axis=0) + 1e-10
    zero = rigid_modes(net, bound, pencil.K, given)
    (S, rigid_rows), (T, rigid_columns) = _including(S, U[:, zero], r), _including(T, Vt[zero].T, r)
    M, K = S[:, :r].T @ (pencil.M @ T[:, :r]), S.T @ precise_product(pencil.K, T).astype(float)
    K[r:, r:] *= np.abs(K[r:, r:]) > 1e-15 * gross[r:, r:]
    K[rigid_rows] = K[:, rigid_columns] = 0
    noise = float(np.max(net / bound, where=zero, initial=0))
    D, zeros = _damping(pencil.D, S, T, r, rigid_rows, rigid_columns, noise)
    rates = np.full(r, np.sqrt(typical_square(pencil.M, pencil.K)))
    return _balanced(FirstOrder(*_state_space(M, D, K, rates), T, S, len(rigid_rows), zeros))


def _including(T: Array, vectors: Array, r: int) -> tuple[Array, Array]:
    """T with some columns exchanged for T·vectors, and their indices. Those from r on stay massless."""
    if not vectors.size:
        return T, np.zeros(0, dtype=int)
    _, values, Vt = np.linalg.svd(vectors[:r])
    massive, vectors = int(np.sum(values > 1e-10)), vectors @ Vt.T
    parts = (0, vectors[:r, :massive]), (r, vectors[r:, massive:])
    places = np.concatenate(
        [start + eliminate(part.T, part.shape[1])[0] for start, part in parts if part.size]
    )
    result = T.copy()
    result[:, places] = T @ vectors
    return result, places


def _damping(
    D: Matrix, S: Array, T: Array, r: int, rows: Array, columns: Array, noise: float
) -> tuple[Array, int]:
    """SᵀD T without rounding on the massless and rigid coordinates, and the number of poles at zero."""
    reduced = S.T @ (D @ T)
    if len(reduced) == r and not len(rows):
        return reduced, 0
    gross = np.abs(S).T @ (abs(D) @ np.abs(T))
    dust = np.abs(reduced) <= EXACT * gross
    dust[np.ix_(np.setdiff1d(np.arange(r), rows), np.setdiff1d(np.arange(r), columns))] = False
    reduced[dust] = 0
    if not len(rows):
        return reduced, 0
    # A rigid-body mode that no damper resists has a second pole at zero.
    block = np.ix_(rows, columns)
    U, values, Vt = np.linalg.svd(reduced[block])
    free = values <= max(1e-14, 30 * noise) * gross[block].max() + 1e-15 * np.abs(reduced[rows]).max()
    reduced[block] = U[:, ~free] * values[~free] @ Vt[~free]
    return reduced, len(rows) + int(free.sum())


def _state_space(M: Array, D: Array, K: Array, rates: Array) -> tuple[Array, Array, Array]:
    """A, B and C for the mass matrix diag(M, 0), from ``E z' = A z + B f`` with z = [rates·η₁, η₁', η₀]."""
    r, k = len(M), len(K)
    E, A, B, C = np.eye(r + k), np.zeros((r + k, r + k)), np.eye(r + k, k, -r), np.zeros((k, r + k))
    E[r : 2 * r, r : 2 * r], E[r:, 2 * r :] = M, D[:, r:]
    A[:r, r : 2 * r] = np.diag(rates)
    A[r:] = -np.hstack([K[:, :r] / rates, D[:, :r], K[:, r:]])
    C[:r, :r], C[r:, 2 * r :] = np.diag(1 / rates), np.eye(k - r)
    if k == r and np.array_equal(M, np.eye(r)):
        return A, B, C
    down, across = equilibrate(np.abs(A) + (np.median(rates) if r else 1) * np.abs(E))
    E, A, B = down[:, None] * E * across, down[:, None] * A * across, down[:, None] * B
    V, W = _finite_subspaces(E, A, 2 * r)
    if V.shape != W.shape:
        raise ill_conditioned("the number of finite poles is unclear")
    A, B = np.hsplit(Factors(W.T @ E @ V).solve(W.T @ np.hstack([A @ V, B])), [V.shape[1]])
    # The scaling only served the rank decisions, so go back to states in units of energy.
    sizes = np.linalg.norm((across[:, None] * V)[E.any(axis=0)], axis=0)
    return sizes[:, None] * A / sizes, sizes[:, None] * B, C * across @ V / sizes


def _finite_subspaces(E: Array, A: Array, start: int) -> tuple[Array, Array]:
    """The right and left subspaces of the finite poles. E is regular up to row and column `start`."""
    n = len(E)
    if start == n:
        return np.eye(n), np.eye(n)
    (columns, right), (rows, left) = null_space(E[start:, start:]), null_space(E[start:, start:].T)
    R = np.vstack([-np.linalg.solve(E[:start, :start], product(E[:start, start:], right)), right])
    L = np.pad(left, ((start, 0), (0, 0)))
    V, W = (np.eye(n)[:, np.append(np.arange(start), start + kept)] for kept in (columns, rows))
    if not R.size and not L.size:
        return V, W
    statics = product(product(L.T, A), R)
    if R.shape == L.shape and not null_space(statics, 1e-11)[1].size:  # static condensation
        factors = Factors(statics)
        return V - R @ factors.solve(L.T @ A @ V), W - L @ factors.solve(R.T @ A.T @ W, transposed=True)
    return _constrained(E, A), _constrained(E.T, A.T)


def _constrained(E: Array, A: Array) -> Array:
    """The states that ``E z' = A z`` allows, when meeting one constraint uncovers the next."""
    V, tolerance = np.eye(len(E)), 1e-12 * np.abs(E).max()
    while len(E):
        U, values, _ = np.linalg.svd(E)
        if (rank := int(np.sum(values > tolerance))) == len(E):
            break
        N = np.linalg.svd(U[:, rank:].T @ A).Vh[len(E) - rank :].T
        E, A, V = U[:, :rank].T @ E @ N, U[:, :rank].T @ A @ N, V @ N
    return V


def balancing_shift(A: Array) -> Array:
    """A multiple of I that keeps LAPACK's balancing from blowing up a column that holds only rounding."""
    rates = np.sqrt(np.abs(A * A.T).max(axis=1))
    return np.asarray(np.sort(rates)[len(A) // 4] * np.eye(len(A)))


def _balanced(form: FirstOrder) -> FirstOrder:
    """The same model with its states scaled so that A's rows and columns are of like size."""
    if not len(form.A):
        return form
    scale = scipy.linalg.matrix_balance(form.A + balancing_shift(form.A), permute=False, separate=True)[1][0]
    A = form.A * scale / scale[:, None]
    return replace(form, A=A, B=form.B / scale[:, None], C=form.C * scale)
