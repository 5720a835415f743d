"""Checks on what the caller passes in."""

from typing import Any

import numpy as np
import scipy

from receptance.errors import InputError, ShapeError
from receptance.linear import Array, Matrix
from receptance.placement.sylvester import conjugate_partners


def numbers(name: str, value: Any, *, infinite: bool = False) -> Array:
    """`value` as a dense array of floats, or of complex numbers if it has any."""
    try:
        array = np.asarray(value.toarray() if scipy.sparse.issparse(value) else value)
        array = array.astype(float if array.dtype.kind in "biuf" else complex)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers, with rows of equal length.") from error
    if np.isnan(array).any() or not (infinite or np.isfinite(array).all()):
        raise InputError(f"{name} has an entry that is not a finite number.")
    return array


def real(name: str, value: Any) -> Array:
    """`value` as a dense array of finite floats."""
    array = numbers(name, value)
    if np.iscomplexobj(array) and array.imag.any():
        raise InputError(f"{name} has complex entries. Give the model in real coordinates.")
    return array.real


def system(A: Any, B: Any, *, keep_sparse: bool = False) -> tuple[Matrix, Array]:
    """A square A, and a dense B with as many rows. A vector B is one input."""
    if keep_sparse and scipy.sparse.issparse(A):
        A = scipy.sparse.csr_array(A, copy=True)
        A.data = real("A", A.data)
    else:
        A = real("A", A)
    if A.ndim != 2 or A.shape[0] != A.shape[1] or not A.shape[0]:
        raise ShapeError(f"A must be a square matrix, but has shape {A.shape}.")
    B, n = real("B", B), A.shape[0]
    if B.ndim not in (1, 2) or len(B) != n or not B.size:
        raise ShapeError(f"B must have {n} rows, as A does, and a column per input, but has shape {B.shape}.")
    return A, B.reshape(n, -1)


def pole_list(name: str, value: Any, *, infinite: bool = False) -> Array:
    """A complex vector. Infinity has no sign."""
    poles = numbers(name, value, infinite=infinite).astype(complex)
    if not poles.size or poles.size != max(poles.shape, default=1):
        raise ShapeError(f"{name} must be a list of one or more poles, but has shape {poles.shape}.")
    return np.where(np.isinf(poles), np.inf, poles).ravel()


def paired(poles: Array) -> Array:
    """`poles` with exact conjugates and exactly real poles, where rounding has blurred them."""
    total = poles + poles[conjugate_partners(poles)].conj()
    return np.asarray(total.real / 2 + 0.5j * total.imag)


def check_tolerance(tolerance: float) -> None:
    """Refuse a tolerance that would switch the final check off."""
    if not 0 < tolerance < 1:
        raise InputError(f"tolerance is a relative pole error between 0 and 1, not {tolerance}.")
