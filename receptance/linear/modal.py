"""A matrix split into its modes, as far as rounding allows.

There is one method, `Eigenbasis`: take the eigenvectors, and replace those that are too nearly parallel by a basis
of the subspace that they span. Its three uses differ in which poles they keep together: `diagonalise` for a
structure's modes, `decouple` for stepping and observing, and `touched.decompose` for a loop's roots.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from receptance.linear.system import Array, block_diagonal, evened

EPS = float(np.finfo(float).eps)
REPEATED = 1e-8
"""Poles closer than this, relative to their size, are one repeated pole."""
LEAST_OVERLAP = 1e-3
"""A mode whose unit left and right vectors overlap less than this loses too many digits on its own."""
STILL = 1e-6
"""Rounding leaves a rigid body's poles below this share of the largest."""
RESIDUAL = 1e-12
"""Of a unit eigenvector, relative to the matrix: the most that rounding explains."""


@dataclass(frozen=True, eq=False)
class Eigenbasis:
    """The `poles` of the real matrix A, with unit `left` and `right` eigenvectors in columns."""

    A: Array
    poles: Array
    left: Array
    right: Array

    @classmethod
    def of(cls, A: Array, shift: float = 0.0) -> "Eigenbasis":
        poles, left, right = scipy.linalg.eig(A + shift * np.eye(len(A)), left=True, check_finite=False)
        return cls(A, poles - shift, left, right.astype(complex))

    @classmethod
    def checked(cls, A: Array) -> "Eigenbasis":
        """Shifted only if the vectors else miss their equations, as balancing can make them beside a rigid body."""
        basis = cls.of(A)
        residual = np.abs(A @ basis.right - basis.right * basis.poles).max(initial=0)
        return cls.of(A, balancing_shift(A)) if residual > RESIDUAL * np.abs(A).max(initial=0) else basis

    @property
    def overlap(self) -> Array:
        """Of each pole's two vectors. Its size is the reciprocal of the pole's condition number."""
        return np.asarray((self.left.conj() * self.right).sum(axis=0))

    def spanning(self, groups: list[Array]) -> Array:
        """`right`, with an orthonormal basis of each group's invariant subspace in the place of its vectors.

        The basis is real unless the whole group lies on one side of the real axis.
        """
        V, schur = self.right.copy(), None
        for members in groups:
            poles, (Z, spread, _) = self.poles[members], np.linalg.svd(V[:, members], full_matrices=False)
            if spread[-1] < 1e-2:  # the vectors do not span the subspace
                schur = schur or scipy.linalg.rsf2csf(*scipy.linalg.schur(self.A))
                nearness = np.abs(np.diag(schur[0])[:, None] - poles).min(axis=1)
                chosen = np.isin(np.arange(len(V)), np.argsort(nearness)[: len(members)])
                Z = scipy.linalg.lapack.ztrsen(chosen, *schur, job="N")[1][:, : len(members)]
            if poles.imag.min() <= 0 <= poles.imag.max() and Z.imag.any():
                Z = np.linalg.svd(np.hstack([Z.real, Z.imag]), full_matrices=False)[0][:, : len(members)]
            V[:, members] = Z
        return V


@dataclass(frozen=True, eq=False)
class Decoupled:
    """``z' = A z`` as ``w' = blockdiag(diag(poles), core) w``, with ``w = left z`` and ``z = Re(right w)``.

    `poles` holds one of each conjugate pair. `core` is real, and holds what cannot be diagonalised safely:
    rigid-body modes, and critically damped ones. It is usually empty, and has a block of the given `sizes` for each.
    """

    poles: Array
    core: Array
    left: Array
    right: Array
    sizes: list[int]


def decouple(A: Array, least_overlap: float = LEAST_OVERLAP) -> Decoupled:
    """Diagonalise `A` where that is well conditioned."""
    A, scale = evened(A)
    basis = Eigenbasis.checked(A)
    poles, core, V = basis.poles, np.zeros((0, 0)), basis.right
    reach = 1e-4 * np.abs(poles) + 1e-12 * np.abs(poles).max(initial=0)
    bad = (np.abs(poles[:, None] - poles[np.abs(basis.overlap) < least_overlap]) <= reach[:, None]).any(axis=1)
    still = np.abs(poles) <= STILL * np.abs(poles).max(initial=0)
    if groups := [np.flatnonzero(group) for group in (bad & still, bad & ~still) if group.any()]:
        spanned = basis.spanning(groups).real
        forms = [scipy.linalg.schur(spanned[:, group].T @ A @ spanned[:, group]) for group in groups]
        turned = [spanned[:, group] @ turn for group, (_, turn) in zip(groups, forms, strict=True)]
        poles, core, V = poles[~bad], block_diagonal([form for form, _ in forms]), np.hstack([V[:, ~bad], *turned])
    if (inverse := _safe_inverse(V, least_overlap**-2)) is None:
        poles, core, groups = poles[:0], A, [np.arange(len(A))]
        V = inverse = np.eye(len(A))
    side = np.concatenate([np.sign(poles.imag), np.zeros(len(core))])
    left, right = inverse / scale + 0j, scale[:, None] * V * (1 + side) + 0j
    return Decoupled(poles[poles.imag >= 0], core, left[side >= 0], right[:, side >= 0], list(map(len, groups)))


def _safe_inverse(V: Array, most: float) -> Array | None:
    """None unless the condition number is below `most`. A cheap bound usually spares the singular values."""
    try:
        inverse = np.linalg.inv(V)
    except np.linalg.LinAlgError:
        return None
    with np.errstate(all="ignore"):
        bound = np.linalg.norm(V) * np.linalg.norm(inverse)
    return inverse if bound < most or np.linalg.cond(V) < most else None


def diagonalise(A: Array, zeros: int) -> tuple[Array, Array, Array, list[Array]]:
    """Poles, V and W = V⁻¹ such that W A V is diagonal but for the listed groups of defective poles.

    A has `zeros` poles at zero, which form the first group. Low poles keep their digits beside far higher ones.
    """
    if not len(A):
        return np.zeros(0, dtype=complex), A, A, []
    basis = Eigenbasis.of(A, balancing_shift(A))
    groups = _defective_groups(basis.poles, np.abs(basis.overlap), zeros)
    poles, V, label = basis.poles.copy(), basis.spanning(groups), np.arange(len(A))
    for group in groups:
        centre = poles[group].mean()
        poles[group], label[group] = centre if V[:, group].imag.any() else centre.real, group[0]
    # Rounding can split a repeated real pole into a complex pair.
    for i in np.flatnonzero((poles.imag > 0) & (poles.imag < 1e-3 * REPEATED * np.abs(poles))):
        V[:, i], V[:, i + 1], poles[i : i + 2] = V[:, i].real, V[:, i].imag.copy(), poles[i].real
    real = poles.imag == 0
    # QR errs by eps·‖A‖, which is much for a low mode. First-order perturbation theory wins that back.
    W = np.linalg.inv(V)
    sizes = np.abs(poles)
    for _ in range(3 if sizes.max() > 1e3 * np.sort(sizes)[min(zeros, len(A) - 1)] else 0):
        E = W @ (A @ V.real + 1j * (A @ V.imag))
        poles = np.where(np.bincount(label)[label] > 1, poles, E.diagonal())
        distance = poles - poles[:, None]
        apart = (label != label[:, None]) & (np.abs(distance) > 10 * np.abs(E) + REPEATED * sizes)
        step = np.divide(E, distance, where=apart, out=np.zeros_like(E))
        V += V @ step
        V[:, real] = V[:, real].real
        W = np.linalg.inv(V)
        if np.abs(step).max() < 1e-9:
            break
    poles[real] = poles[real].real
    if zeros:
        poles[groups[0]] = 0

    def coupled(group: Array) -> bool:
        nilpotent = W[group] @ A @ V[:, group] - poles[group[0]] * np.eye(len(group))
        return bool(np.abs(nilpotent).max() >= REPEATED * abs(poles[group[0]]))

    return poles, V, W, [group for group in groups if coupled(group)]


def _defective_groups(poles: Array, cosines: Array, zeros: int) -> list[Array]:
    """The rigid-body zeros, then each set of poles that lie within their rounding of each other."""
    order = np.argsort(np.abs(poles))
    groups, rest = [order[:zeros]] if zeros else [], order[zeros:]
    while len(rest) and cosines[worst := rest[np.argmin(cosines[rest])]] < 1e-5:
        size, distance = abs(poles[worst]), np.abs(poles[rest] - poles[worst])
        error = 1e3 * EPS * size / np.maximum(cosines[rest], 1e-300)
        radius = distance[distance <= np.minimum(error, 1e-3 * size)].max()
        near = distance <= radius + REPEATED * size
        if near.sum() > 1:
            groups.append(rest[near])
        rest = rest[~near]
    return groups


def balancing_shift(A: Array) -> float:
    """A shift of the diagonal that keeps LAPACK's balancing from blowing up a column that holds only rounding."""
    return float(np.sort(np.sqrt(np.abs(A * A.T).max(axis=1)))[len(A) // 4])
