"""Residual modes: a few oscillators that stand for all the modes that a reduced model leaves out.

Their shapes span the static response R of the left-out modes to the forces, so H(0) is exact. As a mere feedthrough, R
would have no velocity and no acceleration. On a solid mesh it is most of the motion under a point force.
"""

from dataclasses import dataclass

import numpy as np

from receptance import cache
from receptance.eigen.first_order import FirstOrder
from receptance.eigen.precise import precise_product
from receptance.linear import Array
from receptance.structure import Structure

ALIKE = 1e-12
"""Static responses that differ by less than this share of their energy give one shape, and one of rounding."""
HIGHEST = 1e4
"""A shape with next to no mass gets this many times the cut-off as its frequency, and does not ring."""


@dataclass(frozen=True, eq=False)
class Residual:
    """``w' = A w + B f``, which adds ``displacement @ w`` and ``velocity @ w`` to the motion of the kept modes.

    `rates` are its natural frequencies in rad/s, and `flexibility` is its static response along each force.
    """

    rates: Array
    flexibility: Array
    A: Array
    B: Array
    displacement: Array
    velocity: Array

    @classmethod
    def of(cls, structure: Structure, form: FirstOrder, forces: Array, B: Array, cutoff: float) -> "Residual":
        """For the modes in `form`, whose input matrix is B, and which end at `cutoff` in rad/s."""
        R = static_correction(structure, form, forces, B)
        V = _ritz_vectors(R.T @ (structure.M @ R), R.T @ leftover(structure, form, forces, B))
        shapes = R @ V  # of unit stiffness, so that a shape's mass is 1/ω², and its damping 2ζ/ω
        mass, lag = (np.sum(shapes * (A @ shapes), axis=0) for A in (structure.M, structure.D))
        least = (HIGHEST * cutoff) ** -2
        rates, lag = np.clip(mass, least, cutoff**-2) ** -0.5, np.maximum(lag, np.sqrt(least) * (mass < least))
        # The states are each shape's amplitude p, and then p' / ω.
        A = np.block([[np.diag(0 * rates), np.diag(rates)], [np.diag(-rates), np.diag(-lag * rates**2)]])
        # Unless the damping is classical, truncation leaves the kept modes a velocity in step with the force, and a
        # shape's velocity has a part in them. Both are made good, so that feedback on those modes sees no other.
        X, moving = form.right @ form.C, shapes * rates
        kept = projected(structure, form, 0 * moving, moving)
        displacement, velocity = np.hstack([shapes, -X @ kept]), np.hstack([X @ (B @ V), moving - X @ (form.A @ kept)])
        inputs = np.vstack([0 * V, rates[:, None] * np.linalg.inv(V)])
        return cls(rates, np.sum(forces * R, axis=0), A, inputs, displacement, velocity)


def _ritz_vectors(M: Array, K: Array) -> Array:
    """An invertible V that makes both matrices diagonal, and K the identity, as far as they are positive definite."""
    sizes = np.sqrt(np.abs(K.diagonal()))
    sizes[sizes == 0] = 1
    energies, U = np.linalg.eigh((K + K.T) / 2 / sizes / sizes[:, None])
    T = U / sizes[:, None] / np.sqrt(np.maximum(np.abs(energies), ALIKE))
    return np.asarray(T @ np.linalg.eigh(T.T @ (M + M.T) @ T)[1])


def projected(structure: Structure, form: FirstOrder, x: Array, v: Array) -> Array:
    """z = A Yᵀ M x + Yᵀ (D x + M v), the spectral projection of the motion."""
    momentum, rest = structure.M @ x, structure.D @ x + structure.M @ v
    return np.asarray(form.A @ (form.B @ (form.left.T @ momentum)) + form.B @ (form.left.T @ rest))


def leftover(structure: Structure, form: FirstOrder, forces: Array, B: Array) -> Array:
    """The load that the states x = X z do not carry, forces − (M X A + D X) B, as in inertia relief."""
    acceleration, velocity = (form.right @ (form.C @ z) for z in (form.A @ B, B))
    return np.asarray(forces - structure.M @ acceleration - structure.D @ velocity)


def static_correction(structure: Structure, form: FirstOrder, forces: Array, B: Array) -> Array:
    """H(0)·forces less the states' share, which exists even where H(0) does not.

    It is the static response to the leftover load that has no part in the states.
    """

    def solve() -> cache.Entry:
        load, velocity = leftover(structure, form, forces, B), form.right @ (form.C @ B)
        R = np.zeros_like(forces)
        for _ in range(10):
            before, R = R, R + structure.solver.static(load - precise_product(structure.K, R))
            R -= form.right @ (form.C @ projected(structure, form, R, velocity))
            if np.all(np.abs(R - before) <= 1e-10 * np.abs(R).max(axis=0)):
                break
        return {"static": R}

    return cache.remembered(structure.solver.key("static", len(form.A), forces), solve)["static"]
