"""A real first-order model of a structure, for exact time stepping and delay analysis."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, reduce

import numpy as np

from receptance import cache
from receptance.eigen.constraints import multipliers
from receptance.eigen.damping import Classical, sparse_part
from receptance.eigen.factor import dense
from receptance.eigen.first_order import FirstOrder, from_classical
from receptance.eigen.normal import FIRST_SHIFT
from receptance.eigen.pencil import typical_square
from receptance.eigen.solver import DEFAULT_COUNT
from receptance.eigen.spectrum import Modes
from receptance.eigen.stiffness import shifted_factors
from receptance.errors import InputError, ShapeError
from receptance.linear import Array, Matrix
from receptance.linear.system import StateSpace, block_diagonal, real_form, summed
from receptance.modes.find import find_modes
from receptance.modes.residual import Residual, leftover, projected, static_correction
from receptance.modes.tail import Tail
from receptance.structure import Structure, force_directions
from receptance.structure.channels import Reading

MOST_MODES = 150  # that a large model keeps, unless more are known already
MOST_ENTRIES = 5_000_000  # DOFs times modes
WHOLE_CLASSICAL, WHOLE_GENERAL = 1200, 800
"""Up to so many DOFs, by the kind of damping, a model keeps all its modes if those that it needs are too many."""
WITHIN_MODES = 1e-8
"""Outputs that the kept modes make up to this share see no other mode."""


@dataclass(frozen=True, eq=False)
class Realization:
    """``z' = A z + B f`` for the forces ``forces @ f``.

    Attributes
    ----------
    A, B : ndarray
        Real and dense. For a stiff model A is block diagonal, a block for each mode.
    cutoff_hz : float or None
        The frequency of the highest mode that is kept; residual modes stand for the rest. None if all are kept.
    """

    A: Array
    B: Array
    cutoff_hz: float | None
    _structure: Structure = field(repr=False)
    _form: FirstOrder = field(repr=False)
    _static: Array = field(repr=False)
    _residual: Residual | None = field(default=None, repr=False)

    def output(self, reading: Reading) -> StateSpace:
        """From the forces to these signals. Derivatives of f are dropped, as for a force that is held."""
        parts = []
        for order, rows in reading.items():
            C, D = rows @ self._form.right @ self._form.C, rows @ self._static
            if rest := self._residual:
                C = np.hstack([C @ self._form.A, rows @ rest.velocity] if order else [C, rows @ rest.displacement])
                order = max(order - 1, 0)
            for _ in range(order):
                C, D = C @ self.A, np.where(np.abs(C @ self.B) > 1e-13 * (np.abs(C) @ np.abs(self.B)), C @ self.B, 0)
            parts.append((C, D))
        return StateSpace(self.A, self.B, *(reduce(np.add, part) for part in zip(*parts, strict=True)))

    def tail(self, reading: Reading, actuators: Sequence[StateSpace], sensors: Sequence[StateSpace]) -> Tail | None:
        """A bound on what `output` leaves out, between these `actuators` and `sensors`. None if that is nothing."""
        if self.cutoff_hz is None or self._residual is None:
            return None
        structure, form, parts = self._structure, self._form, {order: dense(rows) for order, rows in reading.items()}
        if parts.keys() == {0, 1} and self._within_modes(parts[0], parts[1]):
            return None
        loads = np.hstack([part.T for part in parts.values()])
        static = static_correction(structure, form, loads, form.B @ (form.left.T @ loads))
        sensed = np.split(np.sqrt(np.abs(np.sum(loads * static, axis=0))), len(parts))
        pushed = np.sqrt(np.abs(self._residual.flexibility))
        couplings = {order: np.outer(roots, pushed) for order, roots in zip(parts, sensed, strict=True)}
        return Tail(self.cutoff_hz, self._residual.rates, _least_damping(structure), couplings, actuators, sensors)

    def _within_modes(self, x: Array, v: Array) -> bool:
        """Whether these rows of the displacement and the velocity are combinations of the kept modes' coordinates."""
        structure, form = self._structure, self._form
        C = self.output({0: x, 1: v}).C[:, : len(form.A)]
        Y, YA = (form.left @ (form.B.T @ part.T) for part in (C, C @ form.A))
        rate = 2 * np.pi * (self.cutoff_hz or 0)
        missed = np.hstack([x - (structure.M.T @ YA + structure.D.T @ Y).T, rate * (v - (structure.M.T @ Y).T)])
        return bool((np.abs(missed).max(axis=1) <= WITHIN_MODES * np.abs(np.hstack([x, rate * v])).max(axis=1)).all())

    def state(self, x0: Array, v0: Array) -> Array:
        """The state z for a displacement and a velocity. What the model's modes cannot hold is dropped."""
        if not np.shape(x0) == np.shape(v0) == (self._structure.size,):
            raise ShapeError(f"the displacement and the velocity need {self._structure.size} values each")
        z = projected(self._structure, self._form, np.asarray(x0, dtype=float), np.asarray(v0, dtype=float))
        return np.pad(z, (0, len(self.A) - len(z)))


def realize(structure: Structure, forces: Matrix, highest_hz: float) -> Realization:
    """A first-order model from the amplitudes of the n × k `forces` to the motion.

    Up to 600 DOFs it is exact. A larger structure keeps its modes up to `highest_hz`, and residual modes for
    the others. If those modes are too many, it keeps all of a moderate model and the lowest of a huge one. Massless
    DOFs respond through D.
    """
    forces = force_directions(structure, forces)
    if not highest_hz > 0:
        raise InputError(f"highest_hz must be positive, not {highest_hz}")
    small, damping = isinstance(structure.M, np.ndarray), structure.solver.classical
    count = 0 if small else _mode_count(structure, 2 * np.pi * highest_hz)
    if count == structure.size:
        return realize(densified(structure), forces, highest_hz)
    normal = structure.solver.normal_modes(count) if damping else None
    if normal and damping:
        exact = form = from_classical(normal, damping)
        top = None if normal.complete else np.sqrt(normal.squares.max())
    elif small:
        exact, top = structure.solver.first_order, None
        form = _decoupled(structure, exact, 2 * np.pi * highest_hz)
    else:
        modes = find_modes(structure, count)
        exact = form = _modal_form(modes)
        top = None if modes.complete else np.abs(modes.all_poles).max()
    B = form.B @ (form.left.T @ forces)
    if top:
        rest = Residual.of(structure, form, forces, B, top)
        A, B = block_diagonal([form.A, rest.A]), np.vstack([B, rest.B])
        return Realization(A, B, float(top / (2 * np.pi)), structure, form, np.zeros_like(forces), rest)
    if not small:
        static = static_correction(structure, form, forces, B)
    else:
        static = exact.right @ (exact.static @ (exact.left.T @ forces))
        if len(tied := multipliers(structure.M, structure.K, structure.D)):
            load = leftover(structure, form, forces, B) - structure.K @ static
            static[tied] += np.linalg.lstsq(structure.K[:, tied], load)[0]
    return Realization(form.A, B, None, structure, form, static)


def _mode_count(structure: Structure, rate: float) -> int:
    """How many modes of a large model reach just past `rate`."""
    share = 8 if not structure.solver.normal_modes(1) else 1 if structure.solver.classical else 4  # as they cost more
    most = min(MOST_MODES, MOST_ENTRIES // structure.size) // share
    if most <= DEFAULT_COUNT and not affords_all_modes(structure):
        return max(DEFAULT_COUNT, structure.solver.asked)
    below = structure.solver.count_below(min(rate, 1e50) ** 2, most)
    if (below is None or below >= most) and affords_all_modes(structure):
        return structure.size
    return max(DEFAULT_COUNT, structure.solver.asked, most if below is None else min(most, below + 1))


def affords_all_modes(structure: Structure) -> bool:
    """Whether `realize` keeps all the modes if it is asked for enough of them."""
    if not WHOLE_GENERAL < structure.size <= WHOLE_CLASSICAL:
        return structure.size <= WHOLE_GENERAL
    return bool(structure.solver.classical and structure.solver.normal_modes(1))


@lru_cache(maxsize=2)
def densified(structure: Structure) -> Structure:
    """A large structure with dense matrices, so that all its modes are computed."""
    M, D, K = (A @ np.eye(structure.size) for A in (structure.M, structure.D, structure.K))
    whole = replace(structure, M=M, D=D, K=K)
    whole.solver.classical = structure.solver.classical
    return whole


def _least_damping(structure: Structure) -> Classical | None:
    """The damping of the high modes; or, if D is not classical, a multiple of K that it is proved to exceed."""
    if not structure.solver.normal_modes(1):
        return None
    if structure.solver.classical:
        return structure.solver.classical
    D, K = sparse_part(structure.D), structure.K  # a low-rank part only adds damping
    D = (D + D.T) / 2
    stiff = K.diagonal() > 0
    # A fifth leaves room for a part of D that goes with the mass, and for shapes that the dampers bend.
    slope = 0.2 * float((D.diagonal()[stiff] / K.diagonal()[stiff]).min())
    if slope <= 0:
        return None

    def prove() -> cache.Entry:
        excess = shifted_factors(structure.M, D - slope * K, slope * FIRST_SHIFT * typical_square(structure.M, K), 0.0)
        return {"proved": np.array(excess[0].negative_pivots() == 0)}

    return Classical(0.0, slope) if cache.remembered(structure.solver.key("slope", slope), prove)["proved"] else None


def _decoupled(structure: Structure, form: FirstOrder, rate: float) -> FirstOrder:
    """Poles far faster than `rate` would cost the others digits in a matrix exponential: decouple them."""
    if len(multipliers(structure.M, structure.K, structure.D)):  # only the modes carry the constraint forces
        return _modal_form(find_modes(structure))
    if np.abs(form.A).max(initial=0) < 1e3 * rate and not form.rigid:
        return form
    modal = _modal_form(find_modes(structure))
    # Nearly parallel mode shapes make a poor basis, and give residues that cancel.
    condition = _conditions(structure, form, modal).max(initial=0)
    return modal if condition < 1e6 else form


def _conditions(structure: Structure, form: FirstOrder, modal: FirstOrder) -> Array:
    """For each modal state, the lengths of its right and left vector in `form`, multiplied."""
    V, W = (projected(structure, a, X := b.right @ b.C, X @ b.A) for a, b in ((form, modal), (modal, form)))
    return np.asarray(np.linalg.norm(V, axis=0) * np.linalg.norm(W, axis=1))


def _modal_form(modes: Modes) -> FirstOrder:
    """A real block for each pole or Jordan chain."""
    poles = np.append(modes.poles, modes.real_poles)
    X, Y = [*modes.shapes.T, *modes.real_shapes.T], [*modes.left.T, *modes.real_left.T]
    parts = [
        (poles[i].imag, poles[i].reshape(1, 1), X[i][:, None], Y[i][:, None]) for i in np.flatnonzero(~modes.defective)
    ]
    parts += [(chain.pole.imag, chain.J, chain.X, chain.Y) for chain in modes.chains]
    nothing = modes.shapes.real[:, :0]
    blocks = [StateSpace(np.zeros((0, 0)), nothing.T, nothing, np.zeros(()))]
    for oscillating, J, x, y in parts:
        balance = np.sqrt(np.linalg.norm(y) / np.linalg.norm(x))
        blocks.append(real_form(J, y.T / balance, (2 if oscillating else 1) * x * balance, bool(oscillating)))
    whole = summed(blocks)
    unit = np.eye(len(whole.A))
    return FirstOrder(whole.A, unit, unit, 0 * unit, whole.C, whole.B.T)
