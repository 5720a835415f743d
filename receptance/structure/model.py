"""A linear structure and its receptance."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral, Real

import numpy as np
import scipy
from numpy.typing import ArrayLike

from receptance.eigen.constraints import held_dofs
from receptance.eigen.damping import Classical, ModalDamping
from receptance.eigen.factor import dense
from receptance.eigen.pencil import Pencil, undetermined_dofs
from receptance.eigen.solver import Solver
from receptance.errors import InputError, ShapeError
from receptance.linear import Array, Matrix

DENSE_SIZE = 600  # up to here the matrices are dense, and every mode is computed
EXACT_MODES = 20  # of a larger model, this many modes get exactly the damping ratio asked for


@dataclass(frozen=True, eq=False)
class Structure(Pencil):
    """``M x'' + D x' + K x = f``. Build one with `from_matrices`.

    Attributes
    ----------
    M, D, K : ndarray or sparse array
        Dense up to 600 DOFs, and sparse (CSC) above. There, a D made from a damping ratio is an operator
        that offers ``@``, ``.T`` and multiplication by a number.
    labels : tuple of str, or None
        A name for each DOF.
    rigid_body : int or None
        The number of rigid-body modes, if it was stated.
    """

    labels: tuple[str, ...] | None = None
    rigid_body: int | None = None

    @classmethod
    def from_matrices(
        cls,
        M: Matrix,
        K: Matrix,
        D: Matrix | None = None,
        *,
        damping_ratio: float | None = None,
        rayleigh: Sequence[float] | None = None,
        labels: Sequence[str] | None = None,
        rigid_body: int | None = None,
    ) -> Structure:
        """Check the matrices and build a structure. Give at most one kind of damping.

        Parameters
        ----------
        M, K, D : array_like or sparse array
            Real square matrices. They may be singular or non-symmetric. A DOF whose own stiffness is a
            penalty of 1e30 or more is held at zero, and loses its mass and damping.
        damping_ratio : float
            Classical damping, the same fraction of critical in each mode. Above 600 DOFs that holds for
            the lowest 20 modes, and from there the ratio grows in proportion to frequency.
        rayleigh : (float, float)
            a and b of ``D = a M + b K``.
        labels : sequence of str
            A name for each DOF.
        rigid_body : int
            The number of rigid-body modes. Only needed where the rounding of K hides it.

        Raises
        ------
        InputError
            If a matrix is malformed, or some motion meets no mass, damping or stiffness.
        """
        kinds = {"a damping matrix": D, "damping_ratio": damping_ratio, "rayleigh": rayleigh}
        if len(given := [name for name, value in kinds.items() if value is not None]) > 1:
            raise InputError(f"the damping is given as {' and as '.join(given)}. Keep one")
        M = _matrix("mass", M, None)
        n = M.shape[0]
        K = _matrix("stiffness", K, n)
        if rigid_body is not None and not (isinstance(rigid_body, Integral) and 0 <= rigid_body <= n):
            raise InputError(f"rigid_body must be a whole number from 0 to {n}, not {rigid_body!r}")
        a, b = _rayleigh(rayleigh)
        D = _stored(a * M + b * K) if D is None else _matrix("damping", D, n)
        held = held_dofs(K)
        M, D = _without(held, M), _without(held, D)
        structure = cls(M, D, K, _labels(labels, n), rigid_body)
        _check_regular(structure)
        if "a damping matrix" not in given:
            structure.solver.classical = Classical(a, b)
        if damping_ratio is not None and _number("damping_ratio", damping_ratio):
            return _with_ratio(structure, float(damping_ratio))
        return structure

    def scaled(self, mass: float = 1, damping: float = 1, stiffness: float = 1) -> Structure:
        """This structure with each matrix multiplied by a factor. Its undamped modes are not solved again."""
        m, k = (
            _number("the mass scale", mass, positive=True),
            _number("the stiffness scale", stiffness, positive=True),
        )
        d = _number("the damping scale", damping)
        if m == d == k == 1:
            return self
        result = replace(self, M=m * self.M, D=d * self.D, K=k * self.K)
        classical = self.solver.classical if d else Classical()
        result.solver.origin, result.solver.classical = (self.solver, m, k), classical and classical.scaled(m, d, k)
        return result

    def receptance(self, s: ArrayLike, B: Matrix) -> Array:
        """``(s²M + sD + K)⁻¹ B`` at each point of `s`, as (point, n, m).

        B is real, n × m. Each distinct point costs one factorisation, which its conjugate shares; but on a large mesh,
        one factorisation serves all the points among the lower modes.

        Raises
        ------
        InputError
            If a point is a pole, to within rounding.
        """
        points = np.asarray(s, dtype=complex).ravel()
        if not np.isfinite(points).all():
            raise InputError("the points s must be finite")
        return self.solver.receptance(points, force_directions(self, B))

    def name(self, dof: int) -> str:
        """How a message refers to the DOF with this index: by its label, or by its number from 1."""
        return f"DOF {self.labels[dof] if self.labels else dof + 1}"

    @cached_property
    def solver(self) -> Solver:
        """Internal: it finds and keeps the modes. Use `find_modes`."""
        return Solver(Pencil(self.M, self.D, self.K), self.rigid_body)


def _with_ratio(structure: Structure, ratio: float) -> Structure:
    modes = structure.solver.normal_modes(EXACT_MODES)
    if modes is None:
        result = replace(structure, D=_general_modal_damping(structure, ratio))
        result.solver.classical = None
        return result
    U, rates = structure.M @ modes.shapes, np.sqrt(np.abs(modes.squares))
    if isinstance(structure.M, np.ndarray):
        slope, D = 0.0, _stored(U * (2 * ratio * rates) @ U.T)
    else:
        slope = 0.0 if modes.complete else 2 * ratio / modes.squares.max() ** 0.5
        weights = 2 * ratio * rates - slope * modes.squares
        proportional = _without(held_dofs(structure.K), _stored(slope * structure.K))
        D = ModalDamping(proportional, U, weights, modes.shapes)
    result = replace(structure, D=D)
    result.solver.origin, result.solver.classical = (structure.solver, 1.0, 1.0), Classical(0.0, slope, ratio)
    return result


def _without(held: Array, A: Matrix) -> Matrix:
    """With zeros in the rows and columns of the `held` DOFs."""
    if not held.any():
        return A
    free = scipy.sparse.diags_array(1.0 - held)
    return _stored(free @ A @ free)


def _check_regular(structure: Structure) -> None:
    if not structure.M.diagonal().all():
        for axis in (0, 1):
            idle = np.flatnonzero(sum(abs(A).sum(axis=axis) for A in (structure.M, structure.D, structure.K)) == 0)
            if len(idle):
                verb, them = ("has", "it") if len(idle) == 1 else ("have", "them")
                raise InputError(
                    f"{_names(structure, idle)} {verb} no mass, damping or stiffness. Remove {them} from the matrices"
                )
    if not structure.solver.stiffness.is_regular() and len(loose := undetermined_dofs(structure)):
        raise InputError(
            f"a motion of {_names(structure, loose)} meets no mass, damping or stiffness, so the equations "
            "are singular at every frequency. Give it a mass or tie it to the structure"
        )


def _names(structure: Structure, dofs: Array) -> str:
    more = f" and {len(dofs) - 4} more" if len(dofs) > 4 else ""
    return ", ".join(structure.name(dof) for dof in dofs[:4]) + more


def _general_modal_damping(structure: Structure, ratio: float) -> Array:
    """D = 2ζ M √(M⁻¹K), from the right and left vectors of the undamped poles."""
    M = structure.M
    if not isinstance(M, np.ndarray):
        raise InputError(
            f"above {DENSE_SIZE} DOFs, damping_ratio needs symmetric mass and stiffness matrices. "
            "Give rayleigh or a damping matrix"
        )
    modes = structure.solver.modes()
    if modes.poles.real.any() or modes.defective.any():
        raise InputError(
            "damping_ratio needs modes that neither grow nor decay without damping, but these matrices "
            "flutter. Give rayleigh or a damping matrix"
        )
    # A residue x yᵀ is φψᵀ/2λ for ψᵀMφ = 1, and each mode adds 2ζ|λ|·Mφψᵀ M. Real poles come as ±λ.
    modal = (modes.shapes * (4 * modes.poles * np.abs(modes.poles)) @ modes.left.T).real
    modal += modes.real_shapes * (2 * modes.real_poles * np.abs(modes.real_poles)) @ modes.real_left.T
    return np.asarray(_stored(ratio * M @ modal @ M))


def force_directions(structure: Structure, B: Matrix, name: str = "B") -> Array:
    """B as a checked, dense n × m array. A vector is one column."""
    B, n = _real(name, B.toarray() if scipy.sparse.issparse(B) else B), structure.size
    B = B[:, None] if B.ndim == 1 else B
    if B.ndim != 2 or len(B) != n or not B.size:
        raise ShapeError(f"{name} must have {n} rows, one row for each DOF, but its shape is {B.shape}.")
    if not np.isfinite(B).all():
        raise InputError(f"{name} must be real and finite.")
    return np.asarray(B)


def _real(name: str, A: Matrix) -> Matrix:
    try:
        A = A if scipy.sparse.issparse(A) else np.asarray(A)
        if not np.iscomplexobj(A) or not abs(A.imag).max():
            return A.real.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a table of numbers with rows of equal length") from None
    raise InputError(f"{name} has complex entries. Give its real part, and any losses as viscous damping")


def _matrix(name: str, A: Matrix, size: int | None) -> Matrix:
    name = f"the {name} matrix"
    if scipy.sparse.issparse(A) and A.ndim == 2:
        A = A.tocsc(copy=not _is_sealed(A)) if A.dtype == float else _real(name, A.tocsc())
    else:
        A = _real(name, A)
    A = A.reshape(1, 1) if A.ndim == 0 else A
    if A.ndim != 2 or A.shape[0] != A.shape[1] or not A.shape[0]:
        raise ShapeError(f"{name} must be square and not empty, but its shape is {A.shape}")
    if size not in (None, n := A.shape[0]):
        raise ShapeError(f"{name} is {n} × {n}, but the mass matrix is {size} × {size}")
    if not np.isfinite(A.data if scipy.sparse.issparse(A) else A).all():
        A = scipy.sparse.coo_array(A)
        i = np.argmin(np.isfinite(A.data))
        raise InputError(f"{name} has {A.data[i]} in row {A.row[i] + 1}, column {A.col[i] + 1}. Entries must be finite")
    return _stored(A)


def sealed(A: Matrix) -> Matrix:
    """A large sparse matrix of floats as a structure stores it, and read-only, so that the structure needs no copy."""
    if not scipy.sparse.issparse(A) or A.shape[0] <= DENSE_SIZE or A.dtype != float:
        return A
    A = _stored(A.tocsc(copy=True))
    A.data.flags.writeable = False
    return A


def _is_sealed(A: Matrix) -> bool:
    is_csc = isinstance(A, scipy.sparse.csc_array)
    return bool(is_csc and not A.data.flags.writeable and A.has_canonical_format and A.data.all())


def _stored(A: Matrix) -> Matrix:
    if A.shape[0] <= DENSE_SIZE:
        A = np.ascontiguousarray(dense(A))
        A.flags.writeable = False  # the modes are cached
        return A
    if _is_sealed(A):
        return A
    if isinstance(A, np.ndarray):  # SciPy's own conversion is several times slower
        rows = np.arange(n := len(A), dtype=np.int32)
        A = scipy.sparse.csc_array((A.flatten("F"), np.tile(rows, n), n * np.arange(n + 1)), shape=A.shape)
    A = scipy.sparse.csc_array(A)
    A.sum_duplicates()
    A.eliminate_zeros()
    if A.nnz < 2**31:  # halves the indices' memory, and gives equal matrices the same bytes
        A.indices, A.indptr = A.indices.astype(np.int32, copy=False), A.indptr.astype(np.int32, copy=False)
    return A


def _number(name: str, value: object, positive: bool = False) -> float:
    if not isinstance(value, Real) or not 0 <= float(value) < np.inf or (positive and not value):
        raise InputError(f"{name} must be a {'positive' if positive else 'non-negative'} number, not {value!r}")
    return float(value)


def _rayleigh(pair: Sequence[float] | None) -> tuple[float, float]:
    values = _real("rayleigh", (0, 0) if pair is None else pair)
    if values.shape != (2,) or not np.isfinite(values).all():
        raise InputError(f"rayleigh must be two finite numbers, a and b of a·M + b·K, not {pair!r}")
    return float(values[0]), float(values[1])


def _labels(labels: Sequence[str] | None, size: int) -> tuple[str, ...] | None:
    if labels is None:
        return None
    names = tuple(map(str, labels))
    if len(names) != size:
        raise ShapeError(f"there are {len(names)} labels for {size} DOFs")
    if len(set(names)) < size:
        raise InputError(f"the label {Counter(names).most_common(1)[0][0]!r} names more than one DOF")
    return names
