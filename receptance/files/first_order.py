"""Structures that come as first-order models."""

from itertools import product

import numpy as np
import scipy

from receptance.errors import InputError, ShapeError
from receptance.files.formats import find_variables
from receptance.files.matrices import load_matrix, real_matrix
from receptance.files.sample_time import check_continuous
from receptance.files.source import PathLike, reading
from receptance.files.variables import Variables, describe, home, last_name, members, naming
from receptance.linear import Array, Matrix

_SecondOrder = tuple[Matrix, Matrix, Matrix, Array, Array]


class NotSecondOrder(InputError):
    """A first-order model is not a structure with forces as inputs and a state of displacements and velocities."""


def read_system(path: PathLike, variable: str | None = None) -> dict[str, Matrix]:
    """Read a continuous model ``E z' = A z + B u``, ``y = C z + D u``.

    `variable` names A, or the struct or group that holds it, where the file has several.

    Returns
    -------
    dict
        By letter, those of A, B, C, D and E that the file has, sparse if they are stored so. Their shapes fit.

    Raises
    ------
    InputError
        If the file is damaged or ambiguous, the shapes do not fit, or the model is in discrete time.
    """
    with reading(path) as source:
        found = _continuous_matrices(find_variables(source), variable)
        states = found["A"].shape[0]
        if "C" in found and found["C"].shape == (states, 1):  # a vector is read as a column
            found["C"] = found["C"].T
        inputs, outputs = (found[letter].shape[axis] if letter in found else 0 for letter, axis in (("B", 1), ("C", 0)))
        _check_shape(found, "B", (states, inputs), "a row for each state")
        _check_shape(found, "C", (outputs, states), "a column for each state")
        if "D" in found and found["D"].shape == (1, 1) and found["D"][0, 0] == 0:
            found["D"] = np.zeros((outputs, inputs))
        _check_shape(found, "D", (outputs, inputs), "a row for each row of C and a column for each column of B")
        return found


def read_state_space(
    path: PathLike, variable: str | None = None, *, B: Matrix | None = None, C: Matrix | None = None
) -> _SecondOrder:
    """Read A and, where the file has them, B, C and E, and return their `second_order_form`.

    `variable` names A, or the struct or group that holds it, where the file has several. A `B` or `C` that
    is given takes the place of the file's. One that is missing has no columns, or no rows. A discrete-time
    model is refused.
    """
    with reading(path) as source:
        found = _continuous_matrices(find_variables(source), variable)
        if "D" in found and abs(found["D"]).max() > 0:
            raise NotSecondOrder("its feedthrough D is not zero. The outputs must be displacements or velocities.")
        B, C = found.get("B") if B is None else B, found.get("C") if C is None else C
        return second_order_form(found["A"], B, C, found.get("E"))


def _continuous_matrices(variables: Variables, variable: str | None) -> dict[str, Matrix]:
    """The matrices by letter, of which A and E are checked."""
    names = system_names(variables, variable)
    found = {
        letter: load_matrix(variables, name).values
        for letter, name in names.items()
        if letter == "A" or variables[name].rank >= 0
    }
    A, E = found["A"], found.get("E")
    for letter in "AE":
        _check_shape(found, letter, (A.shape[0],) * 2, "a row and a column for each state")
    check_continuous(variables, names["A"], A, E, second_order=_is_second_order(A, E))
    return found


def _check_shape(found: dict[str, Matrix], letter: str, shape: tuple[int, ...], rule: str) -> None:
    if letter in found and found[letter].shape != shape:
        sizes = ", ".join(f"{name} is {values.shape[0]} × {values.shape[1]}" for name, values in found.items())
        raise ShapeError(f"the matrices do not fit together: {sizes}. {letter} needs {rule}.")


def _is_second_order(A: Matrix, E: Matrix | None) -> bool:
    try:
        second_order_form(scipy.sparse.csr_array(A), None, None, E)
    except NotSecondOrder:
        return False
    return True


def system_names(variables: Variables, variable: str | None, first: str = "A") -> dict[str, str]:
    """By letter, the names of the matrix `first` and of those that go with it, as ``sys.Bred`` with ``sys.Ared``."""
    named = members(variables, variable)
    starts = [name for name in named if last_name(name).upper() == first or len(named) == 1]
    starts = starts or [name for name in named if _companions(variables, name, first).keys() & {"B", "C"}]
    if len(starts) != 1:
        raise InputError(f"it should hold one set of A, B and C, but holds {describe(named)}. Name A as FILE:VARIABLE.")
    return _companions(variables, starts[0], first) | {first: starts[0]}


def _companions(variables: Variables, start: str, first: str) -> dict[str, str]:
    own = last_name(start)
    letters = {first: "ABCDE", first.lower(): "abcde"}.get(own[:1], "")
    names = {letter.upper(): home(start) + letter + own[1:] for letter in letters}
    return {letter: name for letter, name in names.items() if name in variables}


def second_order_form(A: Matrix, B: Matrix | None, C: Matrix | None, E: Matrix | None = None) -> _SecondOrder:
    """Recover ``M x'' + D x' + K x = B u`` from ``E z' = A z + B u``, ``y = C z``.

    The state must consist of x and x': as two blocks in either order, or interleaved. Half of the
    equations then say ``W x' = W x'`` for some W, usually the identity, and the others are the structure.

    Returns
    -------
    M, D, K : n × n
        Sparse if A is. Without E, M is the identity.
    B : ndarray, n × m
    C : ndarray, p × 2n
        ``y = C [x; x']``, whatever the order of the given state.

    Raises
    ------
    NotSecondOrder
        If the model is not in this form, as after a balanced reduction, or its inputs are not forces.
    """
    sparse = scipy.sparse.issparse(A)
    A = _checked(A, "A")
    size = A.shape[0]
    B = scipy.sparse.csr_array((size, 0)) if B is None else _checked(B, "B")
    C = scipy.sparse.csr_array((0, size)) if C is None else _checked(C, "C")
    E = scipy.sparse.eye_array(size, format="csr") if E is None else _checked(E, "E")
    if not (A.shape == E.shape == (size, size) and B.shape[0] == C.shape[1] == size):
        raise ShapeError(f"A {A.shape}, B {B.shape}, C {C.shape} and E {E.shape} do not fit together.")
    states = np.arange(size)
    splits = [(states[: size // 2], states[size // 2 :]), (states[::2], states[1::2])]
    splits += [split[::-1] for split in splits]
    for (x, v), (identity, motion) in product(splits if size % 2 == 0 else [], repeat=2):
        W = E[identity][:, x]
        scale = abs(W).sum(axis=1)
        rest = [A[identity][:, v] - W, A[identity][:, x], E[identity][:, v]]
        if not scale.all() or (sum(abs(block).sum(axis=1) for block in rest) > 1e-12 * scale).any():
            continue
        if B.nnz and abs(B[identity]).max() > 1e-12 * abs(B).max():
            raise NotSecondOrder("B drives the displacements directly, so the inputs are not forces.")
        M, D, K = E[motion][:, v], E[motion][:, x] - A[motion][:, v], -A[motion][:, x]
        sign = -1 if M.trace() < 0 else 1
        M, D, K = (sign * (block if sparse else block.toarray()) for block in (M, D, K))
        return M, D, K, sign * B[motion].toarray(), C[:, np.concatenate([x, v])].toarray()
    raise NotSecondOrder(
        f"the model ({size} states) is not in second-order form: A should be [[0, I], [−K, −D]], for a "
        "state of displacements and velocities. Give M, D and K, or design on A and B with `place`."
    )


def _checked(values: Matrix, name: str) -> Matrix:
    with naming(name):
        return scipy.sparse.csr_array(real_matrix(values if scipy.sparse.issparse(values) else np.asarray(values)))
