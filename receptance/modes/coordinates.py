"""Real coordinates for the modes that a design moves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from receptance.eigen.pencil import dof_weights
from receptance.eigen.spectrum import Modes
from receptance.errors import InputError, UncontrollableError
from receptance.linear import Array, Matrix
from receptance.linear.modal import REPEATED
from receptance.linear.system import real_form
from receptance.structure import Structure, force_directions

NODE = 1e-9  # an actuator with less than this share of a mode's best authority sits on its node
FAINT = 1e-6  # sensors that read a shape of a repeated mode this weakly, beside its others, do not see it


@dataclass(frozen=True, eq=False)
class MovedModes:
    """``q = mix @ state`` obeys ``q' = A q + B f`` for the actuators' forces f, and no other mode has a part in q.

    Attributes
    ----------
    A : ndarray
        p × p, with a block for each pole in the order given: λ, or [[σ, −ω], [ω, σ]] for the real and
        imaginary part of a complex coordinate. Only the members of a Jordan chain are coupled.
    kept : ndarray
        The known poles that are not moved: upper half plane, real, and rigid-body zeros.
    """

    A: Array
    B: Array
    mix: Array
    kept: Array


@dataclass(frozen=True, eq=False)
class Coordinates(MovedModes):
    """Those of a structure: the state is ``[x; x']``, and `mix` is ``[A YᵀM + YᵀD, YᵀM]``.

    Y is n × p, and each eigenvector in it has unit modal mass.
    """

    Y: Array


def moved_coordinates(
    structure: Structure, modes: Modes, poles: Sequence[complex] | Array, B: Matrix, sensors: Matrix | None = None
) -> Coordinates:
    """The coordinates of the open-loop `poles` that the actuators B are to move.

    A complex pole implies its conjugate, and 0 stands for a rigid-body pole. A repeated pole may be listed up
    to its multiplicity; listed less often, it stands for the part that B controls best,
    of what the rows of `sensors` see.

    Raises
    ------
    UncontrollableError
        If B cannot move a pole as often as it is listed.
    """
    B, known = force_directions(structure, B), modes.all_poles
    chosen = _indices(known, np.asarray(poles, dtype=complex).ravel())
    J = np.zeros((len(chosen),) * 2, dtype=complex)
    Y = np.zeros((structure.size, len(chosen)), dtype=complex)
    waiting = np.ones(len(chosen), dtype=bool)
    while waiting.any():
        pole = known[chosen[np.argmax(waiting)]]
        same = np.abs(known - pole) <= REPEATED * abs(pole)
        places = np.flatnonzero(same[chosen] & waiting)
        J[np.ix_(places, places)], Y[:, places] = _part(structure, modes, same, chosen[places], B, sensors)
        waiting[places] = False
    # Each real part is followed by its imaginary part, if it has one.
    order = [i + part * len(J) for i, pole in enumerate(known[chosen]) for part in range(2 if pole.imag else 1)]
    real = real_form(J, Y.T, J[:0])
    A, Y = real.A[np.ix_(order, order)], real.B[order].T
    momentum = (structure.M.T @ Y).T
    mix = np.hstack([A @ momentum + (structure.D.T @ Y).T, momentum])
    return Coordinates(A, Y.T @ B, mix, np.delete(known, chosen), Y)


def reach(vectors: Array) -> Array:
    """How far each DOF moves at most in the space that the vectors span, from 0 to 1."""
    U, values, _ = np.linalg.svd(vectors / np.linalg.norm(vectors, axis=0), full_matrices=False)
    sizes = np.linalg.norm(U[:, values > 1e-10], axis=1)
    return np.asarray(sizes / sizes.max())


def _indices(known: Array, poles: Array) -> Array:
    """A different index into `known` for each pole."""
    chosen: list[int] = []
    for pole in poles.real + 1j * np.abs(poles.imag):
        distance = np.abs(known - pole)
        matches = np.flatnonzero(distance <= 1e-6 * abs(pole))
        if not len(matches):
            raise InputError(f"{pole:.6g} is not among the known poles of the structure")
        matches = matches[distance[matches] <= distance.min() + REPEATED * abs(pole)]
        left = [i for i in matches[np.argsort(distance[matches], kind="stable")] if i not in chosen]
        if not left:
            times = "once" if len(matches) == 1 else f"{len(matches)} times"
            raise InputError(f"the pole {pole:.6g} is listed too often: the structure has it {times}")
        chosen.append(left[0])
    return np.array(chosen, dtype=int)


def _part(
    structure: Structure, modes: Modes, same: Array, chosen: Array, B: Array, sensors: Matrix | None
) -> tuple[Array, Array]:
    """J and Y of ``q' = J q + Yᵀf`` for as many coordinates of one pole as were chosen."""
    known, count = modes.all_poles, len(chosen)
    pole = known[chosen[0]] if known[chosen[0]].imag else known[chosen[0]].real
    rate = abs(pole) or np.abs(known[known != 0]).min(initial=np.inf if known.any() else 1)
    simple = np.flatnonzero(same[: len(modes.defective)] & ~modes.defective)
    chains = [chain for chain in modes.chains if abs(chain.pole - pole) <= REPEATED * abs(pole)]
    vectors = modes.left[:, simple] if pole.imag else modes.real_left[:, simple - len(modes.poles)]
    if sensors is not None and pole.imag and count < len(simple):
        _, seen, rows = np.linalg.svd(sensors @ modes.shapes[:, simple], full_matrices=False)
        vectors = vectors @ rows[: max(count, (seen > FAINT * seen[0]).sum())].T
    Y = np.hstack([vectors, *(chain.Y for chain in chains)])
    blocks = [chain.J - pole * np.eye(len(chain.J)) for chain in chains]
    N = scipy.linalg.block_diag(np.zeros((vectors.shape[1],) * 2), *blocks) / rate
    weights = dof_weights(structure, np.array([rate]))
    directions = B / (np.abs(B / weights).sum(axis=0) + 1e-300)

    def shares(y: Array) -> Array:
        return np.asarray(y.T @ directions / np.abs(weights * y).max(axis=0)[:, None])

    def movable(y: Array) -> bool:
        return bool(np.sum(np.linalg.svd(shares(y), compute_uv=False) > NODE) == y.shape[1])

    distinct = count == 1 or np.abs(known[chosen] - pole).max() > 1e-12 * rate
    if not chains and count == len(simple) and distinct and movable(Y):  # each pole keeps its own vector
        Y = Y[:, np.searchsorted(simple, chosen)]
        Y = np.column_stack([y[:, None] @ _unit_mass(structure, y[:, None], weights / rate) for y in Y.T])
        return np.diag(known[chosen]), Y * [_upright(y) for y in Y.T]
    rows, heads = np.zeros((0, len(N))), Y[:, :0]
    while len(rows) < count:  # whole Jordan chains first, and of those the one that B controls best
        for length in range(min(count - len(rows), len(N) if N.any() else 1), 0, -1):
            tails = _tails(N, length)
            ends = Y @ (tails @ np.linalg.matrix_power(N, length - 1)).T
            if not len(tails):
                continue
            unit = _unit_mass(structure, ends, weights / rate)
            felt = (np.abs(shares(ends @ unit)) > NODE).any(axis=0)
            control = (ends @ unit).T @ (B * felt) @ scipy.linalg.null_space(heads.T @ (B * felt), 0)
            best = unit @ np.linalg.svd(control).U[:, 0].conj()
            trial = np.column_stack([heads, ends @ best])
            if movable(trial):
                break
        else:
            raise _uncontrollable(structure, modes, chosen[0], Y @ _tails(N, 1).T, heads, B)
        first = _upright(trial[:, -1]) * best @ tails
        chain_rows = [first @ np.linalg.matrix_power(N, k) for k in range(length)]
        rows, heads = np.vstack([rows, *chain_rows]), trial
    if N.any():
        coupling = rows @ N @ np.linalg.pinv(rows)
        return pole * np.eye(count) + rate * coupling * (np.abs(coupling) > 1e-15), Y @ rows.T
    return np.diag(known[chosen]), Y @ rows.T


def _tails(N: Array, length: int) -> Array:
    """Rows t with t·N^length = 0 whose last links, the eigenvectors t·N^(length − 1), are orthonormal."""
    size = np.linalg.norm(N, 2) or 1.0
    U, values, _ = np.linalg.svd(np.linalg.matrix_power(N / size, length))
    null = U[:, values < 1e-6].conj().T
    U, values, _ = np.linalg.svd(null @ np.linalg.matrix_power(N / size, length - 1), full_matrices=False)
    return np.asarray((U[:, values > 1e-6] / values[values > 1e-6]).conj().T @ null / size ** (length - 1))


def _unit_mass(structure: Structure, Y: Array, weights: Array) -> Array:
    """The matrix that makes the columns of Y orthonormal in M; or in `weights`, if they move no mass."""
    first = np.linalg.inv(np.linalg.qr(weights * Y, mode="r"))
    gram = (Y @ first).conj().T @ (structure.M @ (Y @ first))
    masses, V = np.linalg.eigh((gram + gram.conj().T) / 2)
    return np.asarray(first @ V / np.sqrt(masses) if masses[0] > 1e-18 else first)


def _upright(y: Array) -> complex:
    """The phase that makes the largest entry of y positive."""
    largest = y[np.argmax(np.abs(y) > 0.9 * np.abs(y).max())]
    return abs(largest) / largest  # type: ignore[no-any-return]


def _uncontrollable(
    structure: Structure, modes: Modes, index: int, vectors: Array, movable: Array, B: Array
) -> UncontrollableError:
    pole, rank = complex(modes.all_poles[index]), movable.shape[1]
    what = f"mode {index + 1}" if pole.imag else f"the pole {pole.real:.6g}" if pole else "the rigid-body motion"
    if rank:
        vectors = vectors @ np.linalg.svd(B.T @ vectors).Vh[min(rank, vectors.shape[1] - 1) :].conj().T
        cause = (
            f"{what} is repeated, and the actuators can move only {rank} of its shapes. Move fewer, or add an actuator:"
        )
    else:
        cause = f"no actuator can move {what} (all sit on its nodes)."
    best = int(np.argmax(reach(vectors) > 1 - 1e-9))
    if " " in (structure.labels[best] if structure.labels else ""):  # a coordinate that is no DOF, as "mode 3"
        return UncontrollableError(f"{cause} `vibrig modes` shows better places", pole)
    return UncontrollableError(f"{cause} {structure.name(best)} has the most authority", pole)
