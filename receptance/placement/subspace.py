"""Which eigenvalues approximate values stand for, and their invariant subspace, for dense or sparse A."""

import contextlib
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
import scipy

from receptance.errors import ConjugacyError, DesignError, InputError
from receptance.linear import Array, Matrix
from receptance.placement.accuracy import show

Operator: TypeAlias = Callable[[Array], Array]


def select(eigenvalues: Array, move: Array, size: float) -> Array:
    """The index of the eigenvalue that each value of `move` clearly stands for. `size` is A's norm."""
    distances = np.abs(move[:, None] - eigenvalues)
    chosen = scipy.optimize.linear_sum_assignment(distances**2)[1]
    others = np.delete(eigenvalues, chosen)
    for value, pole, nearest in zip(move, eigenvalues[chosen], distances.min(axis=1), strict=True):
        off, scale = abs(value - pole), max(abs(value), abs(pole))
        rival = others[np.abs(others - value).argmin()] if others.size else np.inf
        gap = abs(rival - value)
        zero = (value == 0 and off <= 0.1 * gap) or (scale <= 1e-7 * size and off <= 1e-3 * gap)
        if not zero and off > (0.5 if off <= 0.1 * gap else 0.1) * scale:
            raise InputError(
                f"move: A has no eigenvalue {'left ' if off > nearest else ''}near {show(value)}. "
                f"The nearest is {show(pole)}."
            )
        if abs(rival - pole) <= 1e-7 * abs(pole) + 1e-12 * size:
            raise InputError(
                f"move: the eigenvalue {show(pole)} is repeated, and its copies can only be chosen together. "
                "List the same value once for each copy, and list it in `to` for each copy that is to stay."
            )
        if gap < 2 * off:
            raise InputError(
                f"move: {show(value)} may mean {show(pole, 10)} or {show(rival, 10)}. Give more digits, or list both."
            )
        if others.size and not zero and off > 2 * nearest + 1e-4 * scale:
            raise _listed_twice(value)
    return np.asarray(chosen)


def _listed_twice(value: complex) -> InputError:
    return InputError(
        f"move: {show(value)} stands for the same eigenvalue as another entry. List a simple eigenvalue "
        "once, and the copies of a repeated one with the same value."
    )


def _unpaired(pole: complex) -> ConjugacyError:
    return ConjugacyError(
        f"move: no real gain moves {show(pole)} without its conjugate. List {show(pole.conjugate())} too."
    )


def dense_subspace(A: Array, move: Array) -> tuple[Array, Array]:
    """The eigenvalues that `move` stands for, and a real orthonormal basis of their invariant subspace."""
    T, U = scipy.linalg.schur(A)
    eigenvalues = T.diagonal().astype(complex)
    for j in (pairs := np.flatnonzero(T.diagonal(-1))):
        eigenvalues[j : j + 2] += np.sqrt(complex(T[j, j + 1] * T[j + 1, j])) * np.array([1, -1])
    chosen = select(eigenvalues, move, float(np.linalg.norm(A, 1)))
    wanted = np.isin(np.arange(len(A)), chosen)
    for j in pairs[wanted[pairs] != wanted[pairs + 1]]:
        raise _unpaired(eigenvalues[j if wanted[j] else j + 1])
    _, U, *_, failed = scipy.linalg.lapack.dtrsen(wanted, T, U, job="N")
    if failed:
        raise DesignError("the eigenvalues to move cannot be told from their neighbours. Move those too.")
    return eigenvalues[chosen], U[:, : len(move)]


def sparse_subspace(A: Matrix, move: Array, unit: float) -> tuple[Array, Array]:
    """As `dense_subspace`, with one sparse factorisation for each distinct value or conjugate pair."""
    size, moved, bases = scipy.sparse.linalg.norm(A, 1), np.empty_like(move), []
    for members, (eigenvalues, basis, converged) in nearby(A, move, unit):
        moved[members] = eigenvalues[select(eigenvalues, move[members], size)]
        if not converged:
            raise InputError(f"move: no eigenvalue of A is clearly nearest to {show(move[members[0]])}.")
        bases.append(basis)
    V, p = np.hstack(bases), len(move)
    if np.linalg.svdvals(V)[-1] < 1e-9:
        raise _listed_twice(move[np.sort(np.abs(moved[:, None] - moved))[:, 1].argmin()])
    U, sizes, _ = np.linalg.svd(np.hstack([V.real, V.imag]), full_matrices=False)
    if sizes[p:].max(initial=0) > 1e-6:
        raise _unpaired(moved[np.abs(moved[:, None] - moved.conj()).min(axis=1).argmax()])
    return moved, U[:, :p]


def nearby(
    A: Matrix, values: Array, unit: float, feedback: tuple[Array, Array] | None = None
) -> Iterator[tuple[Array, tuple[Array, Array, bool]]]:
    """For each group of nearly equal `values`: its indices, and `_iterate` on A, or A − B K, around it."""
    n = A.shape[0]
    B, K = feedback or (np.zeros((n, 0)), np.zeros((0, n)))
    close = np.abs(values[:, None] - values) <= 1e-4 * np.maximum(np.abs(values), unit / 100)
    count, groups = scipy.sparse.csgraph.connected_components(close)
    done: dict[tuple[complex, int], tuple[Array, Array, bool]] = {}
    for members in (np.flatnonzero(groups == group) for group in range(count)):
        centre, wanted = values[members].mean(), len(members)
        if mirror := done.get((centre.conjugate(), wanted)):
            yield members, (mirror[0].conj(), mirror[1].conj(), mirror[2])
            continue
        for offset in (1.3e-5, 1.3e-2, 0.3):  # off the eigenvalue, and further if it is defective
            shift = centre + offset * max(abs(centre), unit)
            with contextlib.suppress(RuntimeError):  # SuperLU's word for a singular matrix
                done[centre, wanted] = _iterate(A, B, K, shift, centre, wanted)
                if done[centre, wanted][2]:
                    break
        if (centre, wanted) not in done:
            raise DesignError(f"A is too nearly defective at {show(centre)}. Pass it as a dense array.")
        yield members, done[centre, wanted]


def _inverse(A: Matrix, B: Array, K: Array, shift: complex) -> Operator:
    """``(A − B K − shift I)⁻¹``, by sparse LU and the Woodbury identity."""
    shifted = (A - complex(shift) * scipy.sparse.eye_array(len(B))).tocsc()
    solve: Operator = scipy.sparse.linalg.splu(shifted).solve
    if not B.size:
        return solve
    HB = solve(B.astype(complex))

    def woodbury(V: Array) -> Array:
        W = solve(V)
        return np.asarray(W + HB @ np.linalg.lstsq(np.eye(len(K)) - K @ HB, K @ W, rcond=0)[0])

    def refined(V: Array) -> Array:
        W = woodbury(V)
        return np.asarray(W + woodbury(V - shifted @ W + B @ (K @ W)))

    return refined


def _iterate(A: Matrix, B: Array, K: Array, shift: complex, centre: complex, wanted: int) -> tuple[Array, Array, bool]:
    """The `wanted` eigenvalues nearest `centre` then rough neighbours, the former's basis, and success.

    This is inverse iteration on a block, which unlike Arnoldi's method finds every copy of an eigenvalue.
    """
    n, inverse = len(B), _inverse(A, B, K, shift)
    size = scipy.sparse.linalg.norm(A, 1) + np.linalg.norm(B) * np.linalg.norm(K)
    W = np.random.default_rng(0).standard_normal((n, min(n, wanted + 5))).astype(complex)
    residual = np.inf
    for step in range(150):
        V = scipy.linalg.qr(W, mode="economic")[0]
        W = inverse(V)
        T, U = scipy.linalg.schur(V.conj().T @ W, output="complex")
        eigenvalues = shift + 1 / np.where(T.diagonal() == 0, 1e-100, T.diagonal())
        order = np.abs(eigenvalues - centre).argsort()
        U = scipy.linalg.lapack.ztrsen(np.isin(np.arange(len(T)), order[:wanted]), T, U, job="N")[1]
        basis, W = V @ U[:, :wanted], W @ U
        image = A @ basis - B @ (K @ basis)
        H = basis.conj().T @ image
        before, residual = residual, float(np.linalg.norm(image - basis @ H))
        if step >= 4 and 0.8 * before <= residual <= 1e-11 * size:
            break
        if residual < 1e-6 * size:  # the same step as a correction, which a Jordan chain needs for accuracy
            W[:, :wanted] = basis - inverse(image - basis @ H)
    return np.r_[np.linalg.eigvals(H), eigenvalues[order[wanted:]]], basis, bool(residual <= 1e-11 * size)
