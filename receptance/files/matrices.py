"""Matrices from files."""

import numpy as np
import scipy

from receptance.errors import InputError
from receptance.files.text import PathLike
from receptance.linear import Matrix


def read_matrix(path: PathLike, variable: str | None = None) -> Matrix:
    """A real matrix from a MATLAB or Matrix Market file."""
    try:
        with open(path, "rb") as file:
            market = file.read(14) == b"%%MatrixMarket"
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    if market:
        found = {"": scipy.io.mmread(path)}
    else:
        found = {name: value for name, value in scipy.io.loadmat(path).items() if name[0] != "_"}
    if variable is None and len(found) == 1:
        (variable,) = found
    if variable not in found:
        raise InputError(f"{path}: name one of its variables: {', '.join(found)}.")
    values = found[variable]
    if scipy.sparse.issparse(values):
        return scipy.sparse.csr_array(values, dtype=float)
    return np.asarray(values, dtype=float)
