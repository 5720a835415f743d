"""Vector fitting (Gustavsen and Semlyen) of a real system at any complex points, from poles that are nearly right.

`rational` serves lines on the axis and an unknown order. Here poles may be real, undamped or unstable.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from receptance.linear import Array, StateSpace
from receptance.linear.system import real_form, summed

MOST_SPARES = 8
"""Poles that may be added to those given."""
EXACT = 1e-6
"""With less misfit, no mode is missing."""
RANK = 0.03
"""A residue has as many modes as it has singular values above this share of the largest."""


@dataclass(frozen=True, eq=False)
class PoleFit:
    """Of Y, which is the response G less a known part, by poles, a constant, and perhaps `rigid`-body terms.

    The channels are compared above `foot` in rad/s, where no such term drowns the modes.
    """

    s: Array
    G: Array
    Y: Array
    rigid: bool
    foot: float

    @cached_property
    def weights(self) -> Array:
        """A factor for each point times one for each channel, so that all count by their relative error."""
        typical = np.quantile(np.abs(self.G[self.s.imag > 0.99 * self.foot]), 0.8, axis=0)
        channels = 1 / (typical + 1e-12 * typical.max())
        sizes = np.linalg.norm(self.G * channels, axis=(1, 2), keepdims=True)
        return np.asarray(channels / np.maximum(sizes, 1e-5))  # below that may be rounding

    def grown(self, poles: Array, noise: float) -> Array:
        """`converged`, with more poles for as long as they explain much more."""
        poles, (low, top) = self.converged(poles), np.quantile(self.s.imag, [0, 1])
        misfit = self.solved(poles)[1]
        for k in range(MOST_SPARES // 2):
            if misfit < 1.2 * noise + EXACT / 100:
                break
            shares = np.array([0.15, 0.4, 0.8] if self.rigid and not k else [0.4, 0.8])  # it may hang on a soft mount
            spares = low * (top / low) ** shares * 1.3**k * (1j - 0.05)
            more = self.converged(np.append(poles, spares))
            if not (less := self.solved(more)[1]) < 0.7 * misfit:
                break
            poles, misfit = more, less
        return poles

    def converged(self, poles: Array) -> Array:
        """Fit σ·Y with σ rational on the same poles, and move the poles to σ's zeros; until they rest."""
        weights = self.weights
        data, scale = (self.Y * weights).reshape(len(self.s), -1), weights[:, :1, 0] / weights[0, 0, 0]
        for _ in range(12):
            A, basis = _pole_basis(poles, self.s)
            Q = np.linalg.qr(_stacked(self._completed(basis) * scale)).Q
            rows = _stacked(np.concatenate([-basis * data.T[:, :, None], data.T[:, :, None]], axis=2))
            rows = np.vstack(np.linalg.qr(rows - Q @ (Q.T @ rows), mode="r"))
            sizes = np.linalg.norm(basis * np.abs(data).max(axis=1)[:, None], axis=0)
            sigma = _least_squares(rows[:, :-1], rows[:, -1:], sizes)
            zeros = np.linalg.eigvals(A.A - A.B @ sigma.T) + 0j
            before, poles = poles, zeros[zeros.imag >= 0]
            if np.median(np.abs(poles[:, None] - before).min(axis=1) / np.abs(poles)) < 1e-9:
                break
        return poles

    def solved(self, poles: Array) -> tuple[Array, float, Array]:
        """The coefficients as (function, output, input), the relative misfit, and the poles' strengths.

        Those are each pole's share in each output, near its own frequency.
        """
        weights, basis = self.weights, self._completed(_pole_basis(poles, self.s)[1])
        scale = weights[:, :1, 0] / weights[0, 0, 0]
        A = _stacked(basis * scale)
        x = _least_squares(A, _stacked(self.Y.reshape(len(self.s), -1) * scale), np.linalg.norm(A, axis=0))
        x = x.reshape(-1, *self.Y.shape[1:])
        misfit = np.linalg.norm((np.tensordot(basis, x, 1) - self.Y) * weights) / np.sqrt(len(self.s))
        terms = _residues(poles, x)[:, None] / (self.s - poles[:, None])[:, :, None, None]
        distances = np.abs(np.log(np.abs(self.s / poles[:, None])))
        nearby = distances < distances.min(axis=1, keepdims=True) + 0.1
        own = np.linalg.norm(self.G, axis=2) + 1e-5 * np.quantile(np.linalg.norm(self.G, axis=2), 0.8, axis=0) + 1e-300
        return x, float(misfit), (np.linalg.norm(terms, axis=3) / own * nearby[:, :, None]).max(axis=1)

    def _completed(self, basis: Array) -> Array:
        return np.column_stack([basis, *([1 / self.s, self.s**-2] if self.rigid else []), self.s**0])


def _pole_basis(poles: Array, s: Array) -> tuple[StateSpace, Array]:
    """A real system with these poles and one input, and its states at `s`: the poles', then the pairs' second ones."""
    pairs = np.flatnonzero(poles.imag > 0)
    second = len(poles) + np.arange(len(pairs))
    A = np.diag(np.append(poles.real, poles.real[pairs]))
    A[pairs, second], A[second, pairs] = -poles.imag[pairs], poles.imag[pairs]
    up, down = 1 / (s[:, None] - poles), 1 / (s[:, None] - poles.conj())
    states = np.hstack([(up + down) / 2, (up - down)[:, pairs] / 2j])
    return StateSpace(A, (np.arange(len(A)) < len(poles))[:, None] * 1.0, A[:0], np.zeros(())), states


def _residues(poles: Array, coefficients: Array) -> Array:
    """R of ``Re(R w)`` for ``w' = pole·w + u``."""
    residues, pairs = coefficients[: len(poles)] + 0j, poles.imag > 0
    residues[pairs] -= 1j * coefficients[len(poles) : len(poles) + pairs.sum()]
    return np.asarray(residues)


def modal_system(poles: Array, coefficients: Array, seen: Array) -> StateSpace:
    """`seen` says which outputs show each pole. What the others have of it is noise."""
    blocks = [StateSpace.static(coefficients[-1])]
    for pole, residue in zip(poles, _residues(poles, coefficients) * seen[:, :, None], strict=True):
        rows, columns = (np.abs(coefficients).max(axis=axes) + 1e-300 for axes in ((0, 2), (0, 1)))
        scaled = residue / rows[:, None] / (columns / columns.max())
        U, values, Vh = np.linalg.svd(scaled if pole.imag else scaled.real)
        for k in np.flatnonzero(values > RANK * values[0]):
            B, C = Vh[[k]] * columns / columns.max(), U[:, [k]] * rows[:, None] * values[k]
            balance = np.sqrt(np.linalg.norm(C) / np.linalg.norm(B))
            blocks.append(real_form(np.array([[pole]]), B * balance, C / balance, bool(pole.imag)))
    return summed(blocks)


def _stacked(A: Array) -> Array:
    return np.concatenate([A.real, A.imag], axis=-2)


def _least_squares(A: Array, B: Array, sizes: Array) -> Array:
    """With the columns of A measured against their `sizes`. What the data leave open is zero."""
    return np.asarray(scipy.linalg.lstsq(A / sizes, B, cond=1e-12)[0] / sizes[:, None])
