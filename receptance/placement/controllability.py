"""Which poles no feedback can move, and whether a request leaves them where they are."""

import numpy as np
import scipy

from receptance.errors import DesignError, MultiplicityError, UncontrollableError
from receptance.linear import Array, Matrix
from receptance.placement.accuracy import deviation, misses, show

UNREACHED = 1e-10
"""A unit left eigenvector with a smaller component along the unit inputs is out of their reach."""


def norms(M: Array, axis: int) -> Array:
    """Column or row norms to divide by: 1 in place of 0."""
    sizes = np.linalg.norm(M, axis=axis, keepdims=True)
    return np.where(sizes > 0, sizes, 1.0)


def balance(A: Matrix) -> Array:
    """Powers of two d that even out the rows and columns of ``diag(d)⁻¹ A diag(d)``, dense or sparse."""
    squares, d2 = A * A, np.ones(A.shape[0])
    for _ in range(20):
        rows, columns = squares @ d2 / d2, squares.T @ (1 / d2) * d2
        d2 *= np.divide(rows, columns, out=np.ones_like(d2), where=(rows > 0) & (columns > 0)) ** 0.25
    return np.asarray(2 ** np.round(np.log2(d2) / 2))


def input_space(B: Array) -> tuple[Array, Array, Array]:
    """Orthonormal bases U₀ of B's range and U₁ of its complement, and the least R with ``B R = U₀``."""
    U, sizes, _ = np.linalg.svd(B / norms(B, 0))
    rank = np.count_nonzero(sizes > 1e-12)
    return U[:, :rank], U[:, rank:], np.linalg.pinv(U[:, :rank].T @ B, rtol=0)


def ratio(alpha: Array, beta: Array) -> Array:
    """The poles α/β of a pencil."""
    return np.asarray(np.divide(alpha, beta, out=np.full(len(alpha), np.inf, complex), where=beta != 0))


def split(A: Array, B: Array, E: Array | None = None) -> tuple[Array, Array]:
    """An orthonormal basis of the controllable subspace, and the other poles, of a well-scaled system.

    This is the eigenvector test ``yᴴB = 0``, after a random feedback. That leaves the uncontrollable poles
    in place and separates the others, so that repeated and defective poles need no special care.
    """
    n, size = len(A), np.linalg.norm(A, 1) or 1.0
    stir = B @ np.random.default_rng(0).standard_normal((2, B.shape[1], n)) / np.sqrt(B.size or 1)
    A, E = A / size + stir[0], None if E is None else E + stir[1]
    pairs, Y = scipy.linalg.eig(A, E, left=True, right=False, homogeneous_eigvals=True)
    if np.linalg.norm(pairs, axis=0).min() < 1e-13:
        raise DesignError("det(sE − A) is zero for every s, whatever the feedback. Remove redundant equations.")
    stuck = np.linalg.norm((Y / norms(Y, 0)).conj().T @ B, axis=1) < UNREACHED
    if not stuck.any():
        return np.eye(n), np.empty(0, complex)
    a, b = pairs / norms(pairs, 0)

    def reached(alpha: Array, beta: Array) -> Array:
        return np.asarray(~stuck[np.abs(np.outer(alpha, b) - np.outer(beta, a)).argmin(axis=1)])

    Z = scipy.linalg.ordqz(A, np.eye(n) if E is None else E, sort=reached)[-1]
    return Z[:, : n - stuck.sum()], ratio(size * a[stuck], b[stuck])


def uncontrollable_poles(A: Array, B: Array) -> Array:
    """The poles of A that B cannot move."""
    d = balance(A)[:, None]
    return split(A / d * d.T, B / d / norms(B / d, 0))[1]


def keepers(stuck: Array, offered: Array, unit: float, tolerance: float, handicap: Array | int = 0) -> Array:
    """Which request keeps each `stuck` pole. ``offered[i, j]`` is request j's nearest point to pole i."""
    errors = np.abs(deviation(stuck[:, None], offered, unit))
    rows, chosen = scipy.optimize.linear_sum_assignment(np.sqrt(errors) + handicap * np.sqrt(tolerance))
    errors = misses(stuck, offered[rows, chosen], unit, offered[rows, chosen])
    if errors.max(initial=0) > tolerance:
        pole = complex(stuck[errors.argmax()])
        pole = complex(np.inf) if abs(pole) > 1e12 * unit else pole
        raise UncontrollableError(
            f"no input can move the pole {show(pole, 10)}. Keep it among the new poles, or add an actuator "
            "that reaches its mode.",
            pole,
        )
    return np.asarray(chosen)


def check_multiplicity(poles: Array, inputs: int, mend: str = "add an actuator") -> None:
    """Refuse a pole that needs more eigenvectors than the inputs can give it."""
    for pole, count in zip(*np.unique(poles, return_counts=True), strict=True):
        if count > inputs:
            raise MultiplicityError(
                f"the pole {show(pole)} is asked for {count} times, but there are only {inputs} independent "
                f"input(s). Spread the repeated poles apart, or {mend}."
            )
