"""Partial pole assignment for a structure whose full state is measured: the library's front door."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from receptance.assignment.hybrid import hybrid_gain
from receptance.assignment.objectives import Goal, optimise
from receptance.assignment.problem import Problem, Receptance, Survey, full_state, pose
from receptance.errors import InputError, ShapeError
from receptance.linear import Array
from receptance.linear.sampling import checked_delays
from receptance.modes import Modes, find_modes
from receptance.modes.coordinates import moved_coordinates
from receptance.pacing import one_thread
from receptance.placement.arguments import numbers
from receptance.placement.sylvester import conjugate_partners
from receptance.structure import Structure, force_directions


@dataclass(frozen=True, eq=False)
class Assignment:
    """The feedback ``u = Fᵀ x' + Gᵀ x``, with F and G of shape n × m.

    `poles` are the closed-loop poles that the receptance shows, in the order asked for, and `error` is their
    largest relative distance from the targets. Placed is not stable: see `check_stability`.
    """

    F: Array
    G: Array
    poles: Array
    error: float


@dataclass(frozen=True, eq=False)
class RobustAssignment(Assignment):
    """An `Assignment` that is stable on the model, with its `cost` and the m × p directions `gamma`."""

    cost: float
    gamma: Array


def place_hybrid(
    structure: Structure,
    B: ArrayLike,
    move: ArrayLike,
    to: ArrayLike,
    *,
    delay: ArrayLike = 0.0,
    receptance: Receptance | None = None,
) -> Assignment:
    """Move a few poles of ``M x'' + D x' + K x = B u(t − delay)``, and keep all the others.

    This is the method of Bai, Chen and Yang, "A Multi-Step Hybrid Method for Multi-Input Partial Quadratic
    Eigenvalue Assignment with Time Delay". Where its path is singular, all inputs are solved for at once.

    Parameters
    ----------
    structure : Structure
        The model. Only its moved modes are used, unless `receptance` is left out.
    B : (n, m) array_like
        The force on each DOF for a unit command.
    move, to : (p,) array_like
        Open-loop poles, to within 5 %, and their targets, in rad/s. Each set lists both poles of a pair.
    delay : float or (m,) array_like
        In seconds. Add half a period for a sampled loop.
    receptance : callable, optional
        From an array of complex points s to ``H(s) B`` of the real structure, with shape (point, n, m).

    Raises
    ------
    InputError
        For mismatched shapes, or a set that is not closed under conjugation.
    DesignError
        For a mode that B cannot move, a target repeated too often, or a gain that misses its poles.
    """
    problem = _checked_problem(structure, B, move, to, delay, receptance)
    return Assignment(*_fields(problem, hybrid_gain(problem)[0]))


@one_thread()
def place_robust_modes(
    structure: Structure,
    B: ArrayLike,
    move: ArrayLike,
    to: ArrayLike,
    *,
    delay: ArrayLike = 0.0,
    receptance: Receptance | None = None,
    alpha: float | None = None,
    beta: float = 1.0,
    gamma: ArrayLike | None = None,
    seed: int = 0,
) -> RobustAssignment:
    """Move a few poles as `place_hybrid` does, and spend the freedom on insensitive poles and small gains.

    This minimises cost (29) of Bai, Datta and Wang, "Robust and Minimum Norm Partial Quadratic Eigenvalue
    Assignment in Vibrating Systems: A New Optimization Approach", among the gains that are stable
    at `delay`::

        α/2 (‖Y‖² + ‖W‖² + β ‖I − Y W‖²) + (1 − α)/2 (‖F‖² + ‖G‖²)

    Y and W are the right and left eigenvectors of the placed poles in ``[x; x']``, at their best scale.

    Parameters
    ----------
    structure, B, move, to, delay, receptance
        As for `place_hybrid`.
    alpha : float, optional
        From 0, the least gains, to 1, the least sensitivity. Values between depend on the units of the gains.
        By default no unit matters: x' is measured against the targets' mean frequency, and twice the gain
        must buy 3 % of the first term. `cost` is then that term, at α = 1.
    beta : float
        The weight of the kept poles' sensitivity. Not negative.
    gamma : (m, p) array_like, optional
        The command in each new mode, in the order of `to`; conjugate poles take conjugate columns. If it is
        given, there is no search.
    seed : int
        Seeds the starting points of the search.

    Raises
    ------
    InputError
        As for `place_hybrid`, and for weights out of range.
    DesignError
        As for `place_hybrid`, and if no stable gain is found.
    """
    if not (0 <= (alpha or 0) <= 1 and 0 <= beta < np.inf):
        raise InputError(f"alpha must lie in [0, 1], and beta must not be negative; got {alpha} and {beta}.")
    Gamma = None if gamma is None else numbers("gamma", gamma)
    problem = _checked_problem(structure, B, move, to, delay, receptance)
    found = optimise(problem, Goal("robust", alpha, beta), gamma=Gamma, seed=seed)
    return RobustAssignment(*_fields(problem, found.gain), found.value, found.gamma)


def _fields(problem: Problem, gain: Array) -> tuple[Array, Array, Array, float]:
    G, F = np.split((problem.checked(gain).gain @ problem.law.mix).T, 2)
    poles = problem.achieved(gain)
    return F, G, poles, problem.error(poles)


def _checked_problem(
    structure: Structure, B: ArrayLike, move: ArrayLike, to: ArrayLike, delay: ArrayLike, receptance: Receptance | None
) -> Problem:
    """The problem for the arguments of `place_hybrid`."""
    inputs = force_directions(structure, B)
    n, m = inputs.shape
    near, targets = (np.atleast_1d(np.asarray(move, dtype=complex)), np.atleast_1d(np.asarray(to, dtype=complex)))
    if near.ndim != 1 or near.shape != targets.shape or not len(near):
        raise ShapeError(f"move and to must be lists of one length, not of shapes {near.shape} and {targets.shape}.")
    if not np.isfinite([near, targets]).all():
        raise InputError("move and to must be finite.")
    conjugate_partners(targets)
    modes, real = known_poles(structure, 1, np.abs(near).max())
    known = np.concatenate([modes.poles, modes.poles.conj(), real])
    free, poles = list(known), np.empty_like(near)
    for j, pole in enumerate(near):
        gaps = np.abs(np.array(free) - pole)
        if gaps.min(initial=np.inf) > 0.05 * abs(pole):
            nearest = known[np.abs(known - pole).argmin()]
            raise InputError(
                f"move[{j}] = {pole:.6g} is no pole, or is listed too often. The nearest is {nearest:.6g}."
            )
        poles[j] = free.pop(int(gaps.argmin()))
    conjugate_partners(poles)
    moved = moved_coordinates(structure, modes, poles[poles.imag >= 0], inputs)

    def modelled(s: Array) -> Array:
        acting = inputs.any(axis=0)
        return np.asarray(structure.receptance(s, inputs[:, acting]) @ np.eye(m)[acting])

    def measured(s: Array) -> Array:
        H = modelled(s) if receptance is None else np.asarray(receptance(s))
        if H.shape != (len(s), n, m):
            raise ShapeError(f"the receptance must return shape {(len(s), n, m)}, not {H.shape}.")
        if not np.isfinite(H).all():
            raise InputError("the receptance returned values that are not finite.")
        return H

    return pose(poles, targets, moved, full_state(Survey(measured)), checked_delays(delay, m))


def known_poles(structure: Structure, count: int, reach: float) -> tuple[Modes, Array]:
    """At least `count` modes and all up to `reach` rad/s, and the real poles with the rigid-body zeros."""
    count += 2
    while not (modes := find_modes(structure, count)).complete:
        if np.abs(np.concatenate([modes.poles, modes.real_poles])).max(initial=0) >= reach:
            break
        if (count := 3 * count) > 400:
            raise InputError(f"no pole as far out as {reach:g} rad/s is among the model's lowest modes.")
    return modes, np.concatenate([np.zeros(2 * modes.rigid_body), modes.real_poles])
