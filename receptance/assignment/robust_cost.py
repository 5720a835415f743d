"""The cost (29) of Bai, Datta and Wang, "Robust and Minimum Norm Partial Quadratic Eigenvalue Assignment in
Vibrating Systems: A New Optimization Approach", and the condition numbers of the placed poles.

The new eigenvectors are ``Y = [Vⱼ γⱼ]``, where Vⱼ is the measured response of the state at target j, delay
included. Their left vectors are the rows of ``W = (C Y)⁻¹ C``, where C takes the state to the moved modes.
Only inner products enter, so the state is compressed once, and a step costs the same for any structure.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from receptance.assignment.problem import Problem
from receptance.linear import Array
from receptance.placement.sylvester import Cost, Family, conjugate_partners, gain_cost


@dataclass(frozen=True, eq=False)
class Motion:
    """`V` is the compressed Vⱼ and `CV` is C Vⱼ, both as (target, row, actuator).

    The state has `size` entries. ``roots[j] @ roots[j].T`` is C Cᵀ in the units of target j.
    """

    V: Array
    CV: Array
    roots: Array
    size: int

    @classmethod
    def measured(cls, problem: Problem, rates: Array | float = 1.0) -> "Motion":
        """At the targets. A full state is taken as ``[rate·x; x']``, with a rate for each or for all."""
        V, C = problem.states(problem.targets), problem.law.mix
        V = (V + V[conjugate_partners(problem.targets)].conj()) / 2
        units = np.ones(V.shape[:2])
        if not problem.law.observer:
            units[:, : C.shape[1] // 2] = np.reshape(rates, (-1, 1))
        compressed = np.linalg.qr(np.hstack(list(V * units[:, :, None])), mode="r")
        roots = np.array([mix_root(C / unit) for unit in units])
        return cls(np.array(np.hsplit(compressed, len(V))), C @ V, roots, C.shape[1])

    def following(self, CV: Array) -> "Motion":
        """An estimate at nearby targets: the moved modes' part follows `CV`, and the rest stays."""
        shapes = np.hstack(list(self.V)) @ np.linalg.pinv(np.hstack(list(self.CV)))
        return replace(self, V=self.V + shapes @ (CV - self.CV), CV=CV)


def mix_root(mix: Array) -> Array:
    """A p × p matrix that gives a gain the same norm as `mix` does."""
    return np.asarray(np.linalg.qr(mix.T).R.T)


def sensitivity_cost(family: Family, motion: Motion) -> Cost:
    """``Σ cⱼ²`` for the condition numbers ``cⱼ = ‖yⱼ‖‖wⱼ‖``."""

    def measure(Y: Array, W: Array) -> tuple[float, Array, Array]:
        right, left = np.linalg.norm(Y, axis=0) ** 2, np.linalg.norm(W, axis=1) ** 2
        return float(right @ left), 2 * Y * left, 2 * W * right[:, None]

    return _of_vectors(family, motion, measure)


def robust_cost(family: Family, motion: Motion, alpha: float, beta: float) -> Cost:
    """Cost (29), less its `robust_constant`, at the best length of each γⱼ.

    That length changes only ``(‖yⱼ‖² + ‖wⱼ‖²) / 2``, whose least value is cⱼ. Since ``W Y = I``,
    ``‖I − Y W‖² = ‖Y W‖² + size − 2p``.
    """

    def measure(Y: Array, W: Array) -> tuple[float, Array, Array]:
        right, left, P = np.linalg.norm(Y, axis=0), np.linalg.norm(W, axis=1), Y @ W
        in_Y = Y * (left / right) + beta * P @ W.conj().T
        in_W = W * (right / left)[:, None] + beta * Y.conj().T @ P
        return float(right @ left + beta / 2 * np.vdot(P, P).real), in_Y, in_W

    terms = [(alpha, _of_vectors(family, motion, measure)), ((1 - alpha) / 2, gain_cost(family, motion.roots[0]))]

    def cost(theta: Array) -> tuple[float, Array]:
        found = [(weight, *term(theta)) for weight, term in terms if weight]
        return sum(w * value for w, value, _ in found), np.sum([w * slope for w, _, slope in found], axis=0)

    return cost


def robust_constant(motion: Motion, alpha: float, beta: float) -> float:
    """The part of cost (29) that no gain changes."""
    return alpha * beta / 2 * (motion.size - 2 * len(motion.V))


def _of_vectors(family: Family, motion: Motion, measure: Callable[[Array, Array], tuple[float, Array, Array]]) -> Cost:
    """A `measure` of Y and W, which gives its gradients in both, as a function of θ."""
    samples, p = np.concatenate([motion.CV, motion.V], axis=1), len(motion.V)
    adjoint = samples.conj()

    def cost(theta: Array) -> tuple[float, Array]:
        columns = np.einsum("jrm,mj->rj", samples, family.directions(theta))
        inverse = np.linalg.inv(columns[:p])
        W = np.einsum("jp,jpk->jk", inverse, motion.roots)
        value, in_Y, in_W = measure(columns[p:], W)
        in_inverse, back = np.einsum("jk,jpk->jp", in_W, motion.roots), inverse.conj().T
        in_columns = np.concatenate([-back @ in_inverse @ back, in_Y])
        return value, family.pull_back(theta, Gamma=np.einsum("jrm,rj->mj", adjoint, in_columns))

    return cost
