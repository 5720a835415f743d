"""Damping that leaves the undamped mode shapes alone."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from receptance.linear import Array, Matrix


@dataclass(frozen=True)
class Classical:
    """A mode of frequency ω obeys ``η'' + (mass + max(stiffness·ω², 2·ratio·ω)) η' + ω² η = φᵀf``."""

    mass: float = 0.0
    stiffness: float = 0.0
    ratio: float = 0.0

    def of(self, squares: Array) -> Array:
        """The coefficient of η' for each ω²."""
        viscous, modal = self.stiffness * squares, 2 * self.ratio * np.sqrt(np.abs(squares))
        return np.asarray(self.mass + (np.maximum(viscous, modal) if self.ratio else viscous))

    def scaled(self, mass: float, damping: float, stiffness: float) -> "Classical":
        """The same D times `damping`, on a structure whose M and K are scaled."""
        ratio = self.ratio * damping / (mass * stiffness) ** 0.5
        return Classical(self.mass * damping / mass, self.stiffness * damping / stiffness, ratio)


def as_rayleigh(M: Matrix, D: Matrix, K: Matrix) -> Classical | None:
    """a and b if D = a M + b K entry by entry, to within rounding."""
    if not D.diagonal().any():
        return None if abs(D).max() else Classical()
    sample = np.arange(0, D.shape[0], D.shape[0] // 50 + 1)
    if scipy.sparse.issparse(D):
        rows, columns = K[:, sample].nonzero()
        places = np.append(rows, sample), np.append(sample[columns], sample)
        entries = np.column_stack([A[places] for A in (M, K, D)])
    else:
        entries = np.column_stack([A[sample].ravel() for A in (M, K, D)])
    entries = entries[entries[:, 2] != 0]
    basis = entries[:, :2] / entries[:, 2:]
    sizes = np.abs(basis).max(axis=0, initial=1e-300)
    fit = np.linalg.lstsq(basis / sizes, np.ones(len(basis)))[0]
    if np.abs(basis / sizes @ fit - 1).max(initial=0) > 1e-9:
        return None
    used = np.abs(fit) > 1e-13
    fit = used * (fit + np.linalg.lstsq(basis / sizes * used, 1 - basis / sizes @ (fit * used))[0])
    a, b = map(float, fit / sizes)
    inertial, elastic = a * M, b * K
    excess = abs(D - inertial - elastic) - 1e-14 * (abs(inertial) + abs(elastic))
    return Classical(a, b) if excess.max() <= 0 else None


@dataclass(frozen=True, eq=False)
class ModalDamping:
    """``sparse + U diag(weights) Uᵀ``, where U = M·shapes: a large damping matrix that is never formed.

    It offers ``@`` from both sides, multiplication by a number, ``.T``, ``.shape`` and ``.diagonal()``; and `abs`, as
    a bound. `shapes` is None once they are no longer the structure's modes.
    """

    sparse: Matrix
    U: Array
    weights: Array
    shapes: Array | None
    __array_ufunc__ = None  # makes NumPy defer to __rmatmul__

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.U), len(self.U)

    @property
    def T(self) -> "ModalDamping":
        return self

    def diagonal(self) -> Array:
        return np.asarray(self.sparse.diagonal() + np.einsum("ij,j,ij->i", self.U, self.weights, self.U))

    def plus_correction(self, base: Array, X: Array) -> Array:
        """`base` plus the low-rank part times X."""
        return np.asarray(base + real_product(self.U, (self.weights * real_product(self.U.T, X).T).T))

    def __matmul__(self, X: Matrix) -> Array:
        X = X.toarray() if scipy.sparse.issparse(X) else np.asarray(X)
        return self.plus_correction(self.sparse @ X, X)

    def __rmatmul__(self, X: Matrix) -> Array:
        return np.asarray((self @ X.T).T)

    def __mul__(self, factor: float) -> "ModalDamping":
        return replace(self, sparse=factor * self.sparse, weights=factor * self.weights)

    __rmul__ = __mul__

    def __abs__(self) -> "ModalDamping":
        return ModalDamping(abs(self.sparse), np.abs(self.U), np.abs(self.weights), None)


def sparse_part(D: Matrix) -> Matrix:
    """D without its low-rank part."""
    return D.sparse if isinstance(D, ModalDamping) else D


def real_product(A: Array, X: Array) -> Array:
    """A X for a large real A, without the complex copy of A that NumPy would make."""
    return np.asarray(A @ X.real + 1j * (A @ X.imag) if np.iscomplexobj(X) else A @ X)
