"""Every gain that gives p fed-back coordinates p chosen poles: the Sylvester parametrisation.

Let ``Q(s)`` be the p × m transfer from the inputs to the real coordinates q. For any directions γⱼ, put
``Z = [Q(μⱼ) γⱼ]``. The feedback ``u = Φ q`` with ``Φ = Γ Z⁻¹`` has ``Φ Q(μⱼ) γⱼ = γⱼ``, so each μⱼ is a
closed-loop pole. Only the samples ``Q(μⱼ)`` enter, so they may be measured and may include a delay.

The gradient G of a real cost with respect to a complex matrix X means ``d cost = Re tr(Gᴴ dX)``.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import scipy

from receptance.errors import ConjugacyError, DesignError, InputError, MultiplicityError, ShapeError
from receptance.linear import Array

Cost: TypeAlias = Callable[[Array], tuple[float, Array]]
"""A positive cost and its gradient, as a function of the real parameters."""

SAME = 1e-10
"""Poles this close, relative to their size, count as equal."""


def conjugate_partners(poles: Array) -> Array:
    """The index of each pole's conjugate. A real pole is its own partner."""
    partner = np.arange(len(poles))
    unpaired = [j for j, pole in enumerate(poles) if abs(pole.imag) > SAME * abs(pole)]
    while unpaired:
        j = unpaired.pop(0)
        gaps = np.abs(poles[unpaired] - poles[j].conjugate())
        if gaps.min(initial=np.inf) > SAME * abs(poles[j]):
            raise ConjugacyError(
                f"the pole {poles[j]:.6g} has no conjugate, so no real gain can place it. "
                f"List {poles[j].conjugate():.6g} as well."
            )
        k = unpaired.pop(int(gaps.argmin()))
        partner[j], partner[k] = k, j
    return partner


def pairing_matrix(partner: Array) -> Array:
    """T such that ``Θ T`` turns the real columns (a, b) of each pair into (a + ib, a − ib)."""
    T = np.eye(len(partner), dtype=complex)
    for j in np.flatnonzero(partner > np.arange(len(partner))):
        T[np.ix_([j, partner[j]], [j, partner[j]])] = [[1, 1], [1j, -1j]]
    return T


@dataclass(frozen=True, eq=False)
class Family:
    """The real gains that place `targets`, as a function of m·p real parameters θ.

    `targets` is closed under conjugation, in any order. ``Q[j]`` is the p × m transfer at ``targets[j]``.
    Noisy samples at a conjugate pair are averaged, and at a real target the imaginary part is dropped.
    """

    targets: Array
    Q: Array
    _T: Array = field(init=False, repr=False)

    def __post_init__(self) -> None:
        targets, Q = np.asarray(self.targets, dtype=complex), np.asarray(self.Q, dtype=complex)
        if Q.ndim != 3 or Q.shape[:2] != targets.shape * 2:
            raise ShapeError(f"Q must have shape (p, p, m) for p = {targets.size} targets, not {Q.shape}.")
        if not np.isfinite(Q).all():
            raise InputError("the transfer is not finite at a target. Move it off the open-loop pole.")
        partner = conjugate_partners(targets)
        Q = (Q + Q[partner].conj()) / 2
        for name, value in [("targets", targets), ("Q", Q), ("_T", pairing_matrix(partner))]:
            object.__setattr__(self, name, value)
        rows = np.abs(Q).max(axis=(0, 2), initial=np.finfo(float).tiny)  # the coordinates may have any units
        heads = self._eigenvectors()
        for target, sample in zip(targets[heads], Q[heads], strict=True):
            count = np.count_nonzero(np.abs(targets[heads] - target) <= SAME * abs(target))
            if count > 1 and count > (rank := np.linalg.matrix_rank(sample / rows[:, None], rtol=1e-12)):
                raise MultiplicityError(
                    f"the pole {target:.6g} is asked for {count} times, but only {rank} independent "
                    "input(s) reach the moved modes. Spread the repeated poles apart, or add an actuator."
                )

    @property
    def size(self) -> int:
        """The number of real parameters."""
        return int(self.Q.shape[0] * self.Q.shape[2])

    def directions(self, theta: Array) -> Array:
        """The complex m × p matrix Γ. Conjugate targets get conjugate columns."""
        return np.asarray(theta.reshape(-1, len(self.targets)) @ self._T)

    def parameters(self, Gamma: Array) -> Array:
        """The θ whose directions are nearest to `Gamma`: equal, if its columns pair up as the targets do."""
        return np.asarray(np.linalg.solve(self._T.T, np.transpose(Gamma)).T.real.ravel())

    def responses(self, theta: Array) -> Array:
        """The complex p × p matrix ``Z = [Qⱼ γⱼ]``."""
        return np.asarray(np.einsum("jpm,mj->pj", self.Q, self.directions(theta)))

    def gain(self, theta: Array) -> Array:
        """The real m × p gain ``Φ = Γ Z⁻¹``. A singular Z raises `numpy.linalg.LinAlgError`."""
        return np.asarray(np.linalg.solve(self.responses(theta).T, self.directions(theta).T).T.real)

    def pull_back(
        self, theta: Array, *, Phi: Array | None = None, Z: Array | None = None, Gamma: Array | None = None
    ) -> Array:
        """The gradient in θ of a cost whose partial gradients in Φ, Z and Γ are given."""
        p, _, m = self.Q.shape
        in_Z = np.zeros((p, p)) if Z is None else Z
        in_Gamma = np.zeros((m, p)) if Gamma is None else Gamma
        if Phi is not None:  # dΦ = (dΓ − Φ dZ) Z⁻¹
            inverse = np.linalg.inv(self.responses(theta))
            pulled = Phi @ inverse.conj().T
            in_Gamma = in_Gamma + pulled
            in_Z = in_Z - (self.directions(theta) @ inverse).real.T @ pulled
        in_Gamma = in_Gamma + self._through_responses(in_Z)
        return np.asarray((in_Gamma @ self._T.conj().T).real.ravel())

    def _through_responses(self, in_Z: Array) -> Array:
        """A gradient in Z as one in Γ."""
        return np.asarray(np.einsum("jpm,pj->mj", self.Q.conj(), in_Z))

    def _eigenvectors(self) -> Array:
        """The indices of the columns of Z that are eigenvectors."""
        return np.arange(len(self.targets))


def minimise(family: Family, cost: Cost, *, seed: int = 0, starts: int = 8, initial: Iterable[Array] = ()) -> Array:
    """The θ of least `cost` found from each `initial` θ and from `starts` random ones.

    The search runs on the logarithm of the cost, so its tolerances do not depend on units. A cost may be
    infinite, or raise `numpy.linalg.LinAlgError`, where θ is not allowed.
    """

    def logarithm(theta: Array) -> tuple[float, Array]:
        try:
            value, gradient = cost(theta)
        except np.linalg.LinAlgError:
            return np.inf, np.zeros_like(theta)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return np.inf, np.zeros_like(theta)
        value = max(value, float(np.finfo(float).tiny))
        return np.log(value), gradient / value

    draws = np.random.default_rng(seed).standard_normal((starts, 4, family.size))
    method = "BFGS" if family.size <= 100 else "L-BFGS-B"
    with np.errstate(all="ignore"):
        points = [*initial, *(min(few, key=lambda theta: logarithm(theta)[0]) for few in draws)]
        found = [
            scipy.optimize.minimize(logarithm, theta, jac=True, method=method, options={"maxiter": 500}).x
            for theta in points
        ]
        best = min([*found, *points], key=lambda theta: logarithm(theta)[0])
        if logarithm(best)[0] == np.inf:
            raise DesignError(
                "no choice of directions places these poles. Check that the actuators reach every moved "
                "mode, and spread repeated poles apart."
            )
    return np.asarray(best)


def gain_cost(family: Family, mix: Array) -> Cost:
    """``‖Φ·mix‖_F²`` for a real p × N `mix`, at a price that does not depend on N."""
    root = np.linalg.qr(mix.T).R.T

    def cost(theta: Array) -> tuple[float, Array]:
        gain = family.gain(theta) @ root
        return float(np.sum(gain**2)), family.pull_back(theta, Phi=2 * gain @ root.T)

    return cost


def smallest_gain(family: Family, mix: Array, seed: int = 0) -> Array:
    """The Φ of least ``‖Φ·mix‖_F`` that a seeded search finds. The caller checks the poles that it gives."""
    return family.gain(minimise(family, gain_cost(family, mix), seed=seed))
