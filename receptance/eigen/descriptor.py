"""Taking the equations without a derivative out of a first-order system."""

import numpy as np

from receptance.eigen.factor import Factors, equilibrate, null_space
from receptance.eigen.pencil import ill_conditioned
from receptance.eigen.rounding import product
from receptance.linear import Array


def state_space(M: Array, D: Array, K: Array, rates: Array) -> tuple[Array, Array, Array, Array]:
    """A, B, C and the feedthrough from force to η, for the mass matrix diag(M, 0).

    They come from ``E z' = A z + B f`` with z = [rates·η₁, η₁', η₀].
    """
    r, k = len(M), len(K)
    E, A, B, C = np.eye(r + k), np.zeros((r + k, r + k)), np.eye(r + k, k, -r), np.zeros((k, r + k))
    E[r : 2 * r, r : 2 * r], E[r:, 2 * r :] = M, D[:, r:]
    if k > r > 0:  # a massless motion whose lag no mode can notice follows its force at once
        fastest = max(rates.max(), np.sqrt(np.abs(np.linalg.solve(M, K[:r, :r])).diagonal().max()))
        root = np.sqrt(np.abs(K.diagonal()[r:]))
        brief = np.abs(D[r:, r:]) * fastest < 1e-10 * np.outer(root, root)
        instant = 2 * r + np.flatnonzero(brief.all(axis=0) & brief.all(axis=1))
        E[instant, 2 * r :] = E[2 * r :, instant] = 0
    A[:r, r : 2 * r] = np.diag(rates)
    A[r:] = -np.hstack([K[:, :r] / rates, D[:, :r], K[:, r:]])
    C[:r, :r], C[r:, 2 * r :] = np.diag(1 / rates), np.eye(k - r)
    if k == r and np.array_equal(M, np.eye(r)):
        return A, B, C, np.zeros((k, k))
    down, across = equilibrate(np.abs(A) + (np.median(rates) if r else 1) * np.abs(E))
    E, A, B = down[:, None] * E * across, down[:, None] * A * across, down[:, None] * B
    V, W, R, L = _subspaces(E, A, 2 * r)
    if V.shape != W.shape:
        raise ill_conditioned("the number of finite poles is unclear")
    static = -C * across @ R @ _solve(L.T @ A @ R, L.T @ B)
    A, B = np.hsplit(_solve(W.T @ E @ V, W.T @ np.hstack([A @ V, B])), [V.shape[1]])
    # The scaling only served the rank decisions, so go back to states in units of energy.
    sizes = np.linalg.norm((across[:, None] * V)[E.any(axis=0)], axis=0)
    return sizes[:, None] * A / sizes, sizes[:, None] * B, C * across @ V / sizes, static


def _solve(A: Array, B: Array) -> Array:
    try:
        return Factors(A).solve(B) if A.size else B
    except np.linalg.LinAlgError:
        raise ill_conditioned("the equations do not fix the motion of the massless DOFs") from None


def _subspaces(E: Array, A: Array, start: int) -> tuple[Array, Array, Array, Array]:
    """The right and left subspaces of the finite poles, then of the infinite. E is regular before `start`."""
    n = len(E)
    if start == n:
        return np.eye(n), np.eye(n), np.eye(n, 0), np.eye(n, 0)
    (columns, right), (rows, left) = null_space(E[start:, start:]), null_space(E[start:, start:].T)
    R = np.vstack([-np.linalg.solve(E[:start, :start], product(E[:start, start:], right)), right])
    L = np.pad(left, ((start, 0), (0, 0)))
    V, W = (np.eye(n)[:, np.append(np.arange(start), start + kept)] for kept in (columns, rows))
    # Momenta in place of velocities keep a fast lag out of the other states' equations.
    V[:start, start:] = -np.linalg.solve(E[:start, :start], E[:start, start + columns])
    if not R.size and not L.size:
        return V, W, R, L
    statics = product(product(L.T, A), R)
    if R.shape == L.shape and not null_space(statics, 1e-11)[1].size:  # static condensation
        return V - R @ _solve(statics, L.T @ A @ V), W - L @ _solve(statics.T, R.T @ A.T @ W), R, L
    V, W = _constrained(E, A), _constrained(E.T, A.T)
    R, L = (np.linalg.svd(X).Vh[len(X) :].T for X in (W.T @ E, V.T @ E.T))
    return V, W, R, L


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
