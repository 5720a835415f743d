"""How many digits a matrix carries, and which of its modes are zero to within them."""

import numpy as np
import scipy

from receptance.linear import Array, Matrix

EXACT = 1e-13  # what assembly in double precision leaves of an entry's relative accuracy


def precision(A: Matrix) -> float:
    """The relative rounding of A's entries. Short numbers that look typed, not cut off, count as exact."""
    values = A.data if scipy.sparse.issparse(A) else A[A != 0]
    values = np.unique(np.abs(np.append(values[:: len(values) // 2000 + 1], A.diagonal())))
    values = values[(values > 1e-30) & (values < 1e30)]
    if len(values) < 2:
        return EXACT
    shifted = (values / 10 ** np.floor(np.log10(values)))[:, None] * 10.0 ** np.arange(14)
    digits = 1 + np.sum(np.abs(shifted - np.round(shifted)) > 2e-15 * shifted, axis=1)
    most, typical = digits.max(), np.median(digits)
    if typical > 8 and np.all(values == values.astype(np.float32)):
        return 1.2e-7
    if most < (4 if len(values) > 20 else 6) or typical < most - 1 or _is_spring_network(A):
        return EXACT
    return max(EXACT, 5 * 10.0 ** -int(most))


def _has_spring_signs(A: Matrix) -> bool:
    """Whether no entry off the diagonal is positive, as in an axial or torsional model."""
    return bool(np.allclose(abs(A).sum(axis=1) + A.sum(axis=1), 2 * A.diagonal(), rtol=EXACT, atol=0))


def _is_spring_network(A: Matrix) -> bool:
    """Whether the rows balance exactly but for a few grounded springs, which rounding would not allow."""
    sums = A.sum(axis=1)
    grounded = sums[np.abs(sums) > EXACT * abs(A).sum(axis=1)]
    return bool(np.all(grounded > 0) and len(grounded) <= max(2, len(sums) / 10) and _has_spring_signs(A))


def rigid_modes(energies: Array, gross: Array, K: Matrix, given: int | None = None) -> Array:
    """Which modes are rigid, from their strain energies xᵀKx and the gross energies |x|ᵀ|K||x|.

    Rounding K by δ moves the first by up to δ times the second, whatever the units. The first mode of a
    long slender structure is that small too, so above machine precision it also takes a gap to the next mode.
    """
    order = np.argsort(np.abs(energies))
    rigid = np.zeros(len(order), dtype=bool)
    if given is not None:
        rigid[order[:given]] = True
        return rigid
    sizes, ratios = np.abs(energies[order]), np.abs(energies[order]) / gross[order]
    rigid[order] = (ratios <= 1e-15) | np.all(ratios <= 1e-14)
    for k in np.flatnonzero(sizes[1:] >= 10 * sizes[:-1]) + 1:
        gap, worst = sizes[k] / max(sizes[k - 1], 1e-30 * sizes[k], 1e-300), ratios[:k].max()
        negative = energies[order[:k]].min() < 0
        # A reduced or converted model inherits a rounding that its own entries do not show.
        if negative and k in (3, 6) and gap >= (1e3 if worst < 1e-4 else 1e7):
            rigid[order[:k]] = True
        elif worst < 1e-3 and worst <= precision(K):  # the more it looks like a free body, the less gap it needs
            if negative or k == 6:
                needed = 10.0
            elif k == 3 or rigid[order[:k]].any():
                needed = 30.0
            else:
                needed = 1e3 if k > 1 or _has_spring_signs(K) else 1e5
            rigid[order[:k]] |= gap >= needed
    return rigid


def product(X: Array, Y: Array, tolerance: float = 1e-12) -> Array:
    """X Y, with exact zeros where the terms cancel to within rounding."""
    result = X @ Y
    return np.where(np.abs(result) > tolerance * (np.abs(X) @ np.abs(Y)), result, 0.0)
