"""How close a stable loop is to the edge: its peak sensitivity and its disk margin, at the actuators."""

from dataclasses import dataclass

import numpy as np
import scipy

from receptance.delay.gain import eigenvalues, solved
from receptance.delay.loop import Loop
from receptance.delay.peaks import peak, resolving
from receptance.linear import Array


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """``‖S‖₂`` at each frequency `omega` in rad/s, for ``S = (I − K P)⁻¹``, with K the whole controller."""

    omega: Array
    size: Array

    @classmethod
    def of(cls, loop: Loop) -> "Sensitivity":
        contour, omega = resolving(loop)
        omega = np.union1d(omega, np.geomspace(omega[1] / 3, omega[-1], 300))  # for a smooth curve
        return cls(*peak(loop, lambda s: _norms(_sensitivity(loop, s)), contour, omega))

    @property
    def peak(self) -> float:
        """It is at least 1, which a continuous loop reaches only at infinite frequency."""
        return max(float(self.size.max()), 1.0)

    @property
    def peak_hz(self) -> float:
        return float(self.omega[self.size.argmax()] / (2 * np.pi))


@dataclass(frozen=True)
class DiskMargin:
    """The loop survives any factor ``(1 + δ/2) / (1 − δ/2)`` with ``|δ| < size``, on each actuator independently.

    This is the balanced multi-loop margin of Seiler, Packard and Gahinet, "An Introduction to Disk Margins":
    ``1 / max μ(S − I/2)``. μ is taken at its bound by diagonal scaling, which is exact for up to three actuators.
    """

    size: float

    @classmethod
    def of(cls, loop: Loop) -> "DiskMargin":
        half = np.eye(len(loop.loop_delay)) / 2
        sizes = peak(loop, lambda s: _largest_mu(_sensitivity(loop, s) - half), *resolving(loop))[1]
        return cls(1 / max(float(sizes.max()), 0.5))

    @property
    def gains(self) -> tuple[float, float]:
        """The least and the largest factor on the gain."""
        low = max((2 - self.size) / (2 + self.size), 0.0)
        return low, 1 / low if low else np.inf

    @property
    def phase_degrees(self) -> float:
        return float(np.degrees(2 * np.arctan(self.size / 2)))


def _sensitivity(loop: Loop, s: Array) -> Array:
    paths = loop.gain.paths(s)
    within = np.eye(paths.shape[2]) - paths[1:].sum(axis=0)
    return solved(within - paths[0], within)


def _norms(M: Array) -> Array:
    return np.asarray(np.sqrt(np.abs(eigenvalues(M.conj().mT @ M)).max(axis=1)))


def _largest_mu(M: Array) -> Array:
    """``min ‖D M D⁻¹‖₂`` over diagonal D where that is largest, and a close bound on it elsewhere."""
    m = M.shape[1]
    if m == 1 or not np.isfinite(M).all():
        return _norms(M)
    for _ in range(1 if m == 2 else 8):  # Osborne's balancing, which is the best scaling of two channels
        for i in range(m):
            row, column = (np.delete(np.abs(part) ** 2, i, axis=1).sum(axis=1) for part in (M[:, i], M[:, :, i]))
            floor = 1e-20 * (row + column) + 1e-300
            factor = ((column + floor) / (row + floor))[:, None] ** 0.25
            M[:, i] *= factor
            M[:, :, i] /= factor
    sizes, best = _norms(M), 0.0
    for k in np.argsort(-sizes) if m > 2 else ():
        if sizes[k] <= 1.002 * best:
            break
        sizes[k] = _best_scaled(M[k])
        best = max(best, sizes[k])
    return sizes


def _best_scaled(M: Array) -> float:
    """The norm is convex in the logarithms of the scales."""

    def cost(logarithms: Array) -> tuple[float, Array]:
        U, values, Vh = np.linalg.svd(M * np.exp(np.clip(logarithms[:, None] - logarithms, -50, 50)))
        return np.log(values[0]), np.abs(U[:, 0]) ** 2 - np.abs(Vh[0]) ** 2

    found = scipy.optimize.minimize(cost, np.zeros(len(M)), jac=True, method="L-BFGS-B", options={"ftol": 1e-5})
    return float(np.exp(found.fun))
