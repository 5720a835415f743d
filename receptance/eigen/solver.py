"""Chooses the way to a pencil's modes, and keeps what it has found."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from receptance.eigen.constraints import multipliers, with_multipliers
from receptance.eigen.damping import Classical, as_rayleigh, sparse_part
from receptance.eigen.factor import is_symmetric
from receptance.eigen.first_order import FirstOrder, from_general, from_normal_modes
from receptance.eigen.lanczos import Lanczos
from receptance.eigen.normal import NormalModes, dense_normal_modes
from receptance.eigen.pencil import Pencil, check_residuals
from receptance.eigen.spectrum import Modes, classical_spectrum, general_spectrum, with_stand_ins_last, with_true_decay
from receptance.eigen.subspace import lowest_modes
from receptance.errors import InputError

DEFAULT_COUNT = 10
MOST_ENTRIES = 50_000_000  # of one array of shapes
MOST_DENSE = 3000  # DOFs of a sparse model that is solved densely when many of its modes are wanted
MOST_OVERDAMPED = 200  # modes that the search for oscillating ones passes over


class Solver:
    """The modes of `pencil`, which has `rigid_body` rigid-body modes if that is stated.

    Whoever knows better may set `classical`, and `origin`: a solver with the same undamped modes, and the factors
    from its M and K to these; and `stand_ins`, the poles that are no modes.
    `asked` is the most modes that were asked for so far.
    """

    def __init__(self, pencil: Pencil, rigid_body: int | None) -> None:
        self._pencil, self._rigid_body = pencil, rigid_body
        self._modes: Modes | None = None
        self.origin: tuple[Solver, float, float] | None = None
        self.stand_ins = np.zeros(0, complex)
        self.asked = 0

    @cached_property
    def classical(self) -> Classical | None:
        """The damping, if it is known to leave the undamped shapes alone."""
        return as_rayleigh(self._pencil.M, self._pencil.D, self._pencil.K)

    def normal_modes(self, count: int) -> NormalModes | None:
        """All the undamped modes, or at least `count` of a large model; None unless they are real."""
        if self.origin:
            origin, mass, stiffness = self.origin
            modes = origin.normal_modes(count)
            return modes and modes.scaled(mass, stiffness)
        return self._undamped.lowest(count) if isinstance(self._undamped, Lanczos) else self._undamped

    def modes(self, count: int = DEFAULT_COUNT) -> Modes:
        """All the modes of a dense model, or at least `count` oscillating ones of a sparse one."""
        known = self._modes
        if known is None or not (known.complete or count <= max(self.asked, len(known.poles))):
            known = self._all_modes() if isinstance(self._pencil.M, np.ndarray) else self._low_modes(count)
            known = with_stand_ins_last(known, self.stand_ins) if len(self.stand_ins) else known
            self._modes, self.asked = known, count
        return known

    @cached_property
    def first_order(self) -> FirstOrder:
        """The first-order form of a dense model with any damping."""
        normal = self.normal_modes(0)
        return from_normal_modes(self._pencil, normal) if normal else from_general(self._pencil, self._rigid_body)

    @cached_property
    def _undamped(self) -> Lanczos | NormalModes | None:
        M, K = self._pencil.M, self._pencil.K
        if not (is_symmetric(M) and is_symmetric(K)):
            return None
        if len(multipliers(M, K)) > len(multipliers(M, K, sparse_part(self._pencil.D))):
            return None  # the undamped modes obey a constraint that the damping lifts
        if isinstance(M, np.ndarray):
            return dense_normal_modes(M, K, self._rigid_body)
        return Lanczos(M, K, self._rigid_body) if M.diagonal().min() >= 0 else None

    def _all_modes(self) -> Modes:
        normal = self.normal_modes(0)
        if normal and self.classical:
            return _checked(self._pencil, classical_spectrum(normal, self.classical), classical=True)
        return _checked(self._pencil, general_spectrum(self.first_order), classical=False)

    def _low_modes(self, count: int) -> Modes:
        pencil, n, damping = self._pencil, self._pencil.size, self.classical
        if n <= MOST_DENSE and count > n // (4 if damping else 20):
            whole = Solver(Pencil(*(A @ np.eye(n) for A in (pencil.M, pencil.D, pencil.K))), self._rigid_body)
            whole.classical = damping
            return whole.modes()
        cost = 1 if damping else 5  # of a mode, against a classically damped one
        most = min(n // 4, MOST_ENTRIES // n) // cost
        if count > max(most, DEFAULT_COUNT):
            raise InputError(f"{count} modes of a model with {n:,} DOFs are too many. Ask for at most {most}")
        # Damping in proportion to mass overdamps the lowest modes, so the search may have to widen.
        width, most, found = count if damping else count + 4, min(most, count + MOST_OVERDAMPED // cost), -1
        while True:
            normal = self.normal_modes(width)
            if normal and damping:
                modes = classical_spectrum(normal, damping)
                top = normal.squares.max()
                hopeless = damping.of(top) - damping.mass >= 2 * top**0.5
            else:
                modes = lowest_modes(pencil, count, width, normal, self._rigid_body)
                hopeless, found = len(modes.all_poles) == found, len(modes.all_poles)
            if len(modes.poles) >= count or hopeless or width >= most or (normal and normal.complete):
                return _checked(pencil, modes, bool(normal and damping))
            width = min(2 * width + 4, most)


def _checked(pencil: Pencil, modes: Modes, classical: bool) -> Modes:
    """The modes with their constraint forces, once their residuals have proved small."""
    M, D, K = pencil.M, sparse_part(pencil.D), pencil.K
    if not classical and len(multipliers(M, K, D)):
        modes = replace(
            modes,
            shapes=with_multipliers(M, D, K, modes.poles, modes.shapes),
            left=with_multipliers(M.T, D.T, K.T, modes.poles, modes.left),
            real_shapes=with_multipliers(M, D, K, modes.real_poles, modes.real_shapes),
            real_left=with_multipliers(M.T, D.T, K.T, modes.real_poles, modes.real_left),
        )
    poles = np.append(modes.poles, modes.real_poles)
    check_residuals(pencil, poles, np.hstack([modes.shapes, modes.real_shapes]))
    if classical:
        return modes
    check_residuals(pencil, poles, np.hstack([modes.left, modes.real_left]), transposed=True)
    return with_true_decay(pencil, modes)
