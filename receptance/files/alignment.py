"""Bringing the matrices of one model to the same DOFs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from receptance.errors import ShapeError
from receptance.files.entries import LabelledMatrix
from receptance.files.source import listing
from receptance.linear import Array, Matrix
from receptance.structure.labels import split_label

_PENALTY = 0.999e36  # Abaqus puts 1e36 on the diagonal of a constrained DOF


def align(matrices: Sequence[LabelledMatrix]) -> tuple[list[Matrix], tuple[str, ...] | None]:
    """Give the matrices of one model the same DOFs, in the same order.

    A DOF that a labelled matrix leaves out gets zeros, as do the last DOFs of a list of entries that
    declares no size. Where DOFs have labels, those that Abaqus constrains with 1e36 are removed. Without
    labels they stay, so that the user's numbering holds. Of a matrix that is not square, such as B, only
    the rows are aligned.

    Returns
    -------
    matrices : list
        In the order given, each dense or sparse as it was.
    labels : tuple of str, or None
        The label of each DOF, if any file names them.

    Raises
    ------
    ShapeError
        If the matrices are not of one model.
    """
    labels = _all_labels(matrices)
    sizes = [matrix.values.shape[0] for matrix in matrices]
    declared = [size for size, matrix in zip(sizes, matrices, strict=True) if matrix.sized]
    n = len(labels) if labels else max(declared or sizes, default=0)
    index = {label: k for k, label in enumerate(labels or ())}
    places = [np.array([index[label] for label in m.labels]) if m.labels else None for m in matrices]
    free = np.ones(n, bool)
    for matrix, place in zip(matrices, places, strict=True):
        if place is not None and _is_square(matrix):
            free[place[matrix.values.diagonal() >= _PENALTY]] = False
    if n and not free.any():
        raise ShapeError(f"every DOF is constrained: {_sizes(matrices)}.")
    renumbered = np.where(free, np.cumsum(free) - 1, -1)
    aligned = []
    for matrix, size, place in zip(matrices, sizes, places, strict=True):
        if place is None and matrix.sized and size == free.sum():
            aligned.append(matrix.values)
            continue
        if place is None and size != n:
            _check_padding(matrix, n, matrices)
        aligned.append(_moved(matrix, renumbered[:size] if place is None else renumbered[place], free.sum()))
    return aligned, labels and tuple(label for label, kept in zip(labels, free, strict=True) if kept)


def align_rows(matrix: LabelledMatrix, size: int, labels: tuple[str, ...] | None) -> Matrix:
    """The rows of a B or an influence vector, placed on the `size` DOFs of a model with these `labels`."""
    values, rows = matrix.values, matrix.values.shape[0]
    if matrix.labels and labels:
        index = {label: k for k, label in enumerate(labels)}
        place = np.array([index.get(label, -1) for label in matrix.labels])
        if lost := [matrix.labels[k] for k in np.unique(values.nonzero()[0]) if place[k] < 0]:
            raise ShapeError(
                f"{matrix.source} has entries at {listing(lost, 6)}, which the structure lacks or holds "
                "fixed. Remove them."
            )
    elif rows == size or (rows < size and not matrix.sized):
        place = np.arange(rows)
    else:
        raise ShapeError(
            f"expected {size} values for each actuator, sensor or load, one for each DOF, but the matrix is "
            f"{rows} × {values.shape[1]}."
        )
    return _moved(replace(matrix, loads=True), place, size)


def _is_square(matrix: LabelledMatrix) -> bool:
    return not matrix.loads and matrix.values.shape[0] == matrix.values.shape[1]


def _sizes(matrices: Sequence[LabelledMatrix]) -> str:
    return "; ".join(
        f"{matrix.source or f'matrix {k}'} is {' × '.join(map(str, matrix.values.shape))}"
        for k, matrix in enumerate(matrices, 1)
    )


def _all_labels(matrices: Sequence[LabelledMatrix]) -> tuple[str, ...] | None:
    """The DOFs of the model: those of its fullest matrix, or of all that come from that one's file."""
    labelled = [matrix for matrix in matrices if matrix.labels]
    if not labelled:
        return None
    fullest = max(labelled, key=lambda matrix: len(matrix.labels or ()))
    labels = fullest.labels or ()
    for matrix in labelled:
        if extra := sorted(set(matrix.labels or ()) - set(labels)):
            file = fullest.source.rpartition(":")[0]
            same_file = len(file) > 1 and matrix.source.rpartition(":")[0] == file
            same_nodes = {_node(label) for label in extra} <= {_node(label) for label in labels}
            if not (same_file or same_nodes):
                raise ShapeError(
                    f"the matrices are not of one model: {_sizes([fullest, matrix])}, and only the second "
                    f"has the DOFs {listing(extra, 6)}."
                )
            labels = tuple(sorted([*labels, *extra], key=lambda label: split_label(label) or (0, 0)))
    return labels


def _node(label: str) -> int | str:
    return (split_label(label) or (label,))[0]


def _check_padding(matrix: LabelledMatrix, n: int, matrices: Sequence[LabelledMatrix]) -> None:
    """A few dampers may stop anywhere. A matrix that fills its rows and then stops is another model's."""
    size = matrix.values.shape[0]
    message = f"the matrices differ in size: {_sizes(matrices)}."
    if matrix.sized or size > n:
        raise ShapeError(message)
    filled = np.unique(matrix.values.nonzero()[0])
    longest_gap = np.diff(filled, prepend=-1).max(initial=1) - 1
    if _is_square(matrix) and len(filled) > max(6, size / 3) and n - size > max(3, longest_gap):
        raise ShapeError(
            f"{message} If {matrix.source} is complete and its last DOFs are empty, end it with `{n} {n} 0`."
        )


def _moved(matrix: LabelledMatrix, place: Array, n: int) -> Matrix:
    """The matrix with its DOF k at `place[k]` of `n`, or dropped where that is negative."""
    kept = np.flatnonzero(place >= 0)
    P = scipy.sparse.csr_array((np.ones(len(kept)), (place[kept], kept)), shape=(n, len(place)))
    return P @ matrix.values @ P.T if _is_square(matrix) else P @ matrix.values
