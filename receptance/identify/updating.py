"""A model whose lowest modes are replaced by those that measurements of its response show.

The response can be asked for at any point, and the model says where to look. So a few points for each mode are enough,
and vector fitting (Gustavsen and Semlyen) starts from the model's poles. Unlike `fit_modes`, this takes free, undamped
and unstable structures too.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from receptance.linear import Array, StateSpace
from receptance.linear.system import real_form, summed
from receptance.linear.touched import Modal, least_elastic

Response = Callable[[Array], Array]

MOST_MODES = 40
GUARDS, MOST_SPARES = 4, 8
"""More poles that the fit may move: the model's next ones, and some for modes that the model lacks."""
LINES = 80
"""Spread over the band, beside the points near each mode."""
MISFIT = 0.01
"""Beyond this relative misfit, and three times the noise, there is no update."""
EXACT = 1e-6
"""With less misfit, no mode is missing."""
FAINT, CLEAR = 1e-5, 10
"""A mode has more than the first share of the response at its own frequency, and the second times the noise."""
RANK = 0.03
"""A residue has as many modes as it has singular values above this share of the largest."""


@dataclass(frozen=True, eq=False)
class Update:
    """The measured `modes`, which reach up to `top` in rad/s, and a factor on the model's rigid-body response.

    `poles` are theirs, in the upper half plane and real. If it is `exact`, it follows the whole band to rounding.
    """

    modes: StateSpace
    poles: Array
    top: float
    rigid_factor: float
    exact: bool

    def applied(self, model: Modal, direct: Array) -> StateSpace:
        """The `model`, which has the feedthrough `direct`, with these modes in place of as many of its own."""
        rigid = _part(model, _rigid(model), True)
        parts = [_beyond(model, len(self.modes.A), self.top), replace(rigid, C=self.rigid_factor * rigid.C), self.modes]
        return replace(summed(parts), D=direct + self.modes.D)


def update(
    model: Modal, direct: Array, response: Response, band: tuple[float, float], noise: float, stable: bool = False
) -> Update | None:
    """From the `response` within a `band` in rad/s, above zero. None if no model of about that order follows it.

    `noise` is the response's relative noise, and `stable` says that it is known to have no unstable pole.
    """
    known = np.append(model.simple, model.kept)
    known = known[(known.imag >= 0) & (np.abs(known) > _least_elastic(model))]
    known = known[np.argsort(np.abs(known))]
    count = min(int((np.abs(known) < band[1]).sum()), MOST_MODES)
    if not count:
        return None
    low, last, start = band[0], abs(known[count - 1]), known[: count + GUARDS]
    top = band[1] if count == len(known) else min(band[1], np.sqrt(last * abs(known[count])))
    upper = _part(model, np.abs(model.simple) > (1 + 1e-9) * abs(start[-1]), False)
    rigid = _part(model, _rigid(model), True)

    def fitting(s: Array, G: Array) -> _Fit:
        return _Fit(s, G, G - direct - upper.transfer(s), bool(len(rigid.A)))

    near = np.outer(np.abs(known[:count]), [0.02 + 0.93j, 0.02 + 1.06j]).ravel()
    s = np.append((1j + 1e-3) * np.geomspace(low, top, LINES), near[near.imag < top])
    fit = fitting(s, response(s))
    poles = fit.grown(start * (1 + 2e-3 * np.sin(np.arange(len(start)))), noise)  # repeated ones must start apart
    for _ in range(2 if noise else 1):  # on each resonance that was found, since the damping shows only there
        found = poles[(poles.imag > low) & (poles.imag < top), None]
        near = (found + np.maximum(np.abs(found.real), 1e-5 * found.imag) * np.array([1 - 1j, 1 + 1j])).ravel()
        if len(near := near[np.abs(near.real) < 0.5 * near.imag]):
            fit = fitting(np.append(fit.s, near), np.concatenate([fit.G, response(near)]))
            poles = fit.converged(poles)
    misfit, strengths = fit.solved(poles)[1:]
    if not misfit < MISFIT + 3 * noise:
        return None

    noise = max(misfit, noise)
    modal = (strengths.max(axis=1) > CLEAR * noise + FAINT) & (np.abs(poles) < top)
    poles, seen = poles[modal], strengths[modal] > CLEAR / 3 * noise + EXACT / 100
    poles.real[np.abs(poles.real) < 1e-9 * np.abs(poles)] = 0
    poles.real[(poles.real > 0) & (stable | (poles.real < 0.1 * noise * np.abs(poles)))] *= -1
    order = len(_modes(poles, fit.solved(poles)[0], seen).A)
    fit = replace(fit, Y=fit.G - direct - _beyond(model, order, top).transfer(fit.s))
    modes = _modes(poles, fit.solved(poles)[0], seen)
    left, modelled = ((x * fit.weights).ravel() for x in (fit.Y - modes.transfer(fit.s), rigid.transfer(fit.s)))
    factor = float(np.vdot(modelled, left).real / (np.vdot(modelled, modelled).real or 1))
    misfit = float(np.linalg.norm(left - factor * modelled) / np.sqrt(len(fit.s)))
    return Update(modes, poles[np.argsort(np.abs(poles))], top, factor, exact=misfit < EXACT and top == band[1])


def counterparts(modelled: Array, measured: Array) -> Array:
    """For each modelled pole, the index of the measured one that stands for it, or −1.

    Squared distances keep the modes in their order, even if all have shifted by more than their spacing.
    """
    with np.errstate(all="ignore"):
        distances = np.fmin(np.abs(np.log(modelled[:, None] / measured + 0j)) ** 2, 1)
    rows, columns = scipy.optimize.linear_sum_assignment(distances)
    found = np.full(len(modelled), -1)
    found[rows] = np.where(distances[rows, columns] < 1, columns, -1)
    return found


@dataclass(frozen=True, eq=False)
class _Fit:
    """Of Y, which is the response G less a known part, by poles, a constant, and perhaps `rigid`-body terms."""

    s: Array
    G: Array
    Y: Array
    rigid: bool

    @property
    def weights(self) -> Array:
        """A factor for each point times one for each channel, so that all count by their relative error."""
        typical = np.quantile(np.abs(self.G), 0.8, axis=0)
        channels = 1 / (typical + 1e-12 * typical.max())
        sizes = np.linalg.norm(self.G * channels, axis=(1, 2), keepdims=True)
        return np.asarray(channels / np.maximum(sizes, 1e-5 * np.quantile(sizes, 0.8)))  # below that may be rounding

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


def _modes(poles: Array, coefficients: Array, seen: Array) -> StateSpace:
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


def _beyond(model: Modal, order: int, top: float) -> StateSpace:
    """The model's modes that are left when measured ones with `order` states, up to `top`, take the lowest places."""
    elastic = np.flatnonzero(~_rigid(model))
    sizes = np.sort(np.abs(model.simple[elastic]))
    least = max(sizes[order] if order < len(sizes) else np.inf, top / 2)
    return _part(model, np.abs(model.simple) >= least * (1 - 1e-9), False)


def _rigid(model: Modal) -> Array:
    return np.asarray(np.abs(model.simple) <= _least_elastic(model))


def _least_elastic(model: Modal) -> float:
    return max(100 * model.rounding, least_elastic(np.append(model.poles, model.kept)))


def _part(model: Modal, chosen: Array, defective: bool) -> StateSpace:
    """The chosen simple poles, perhaps with the defective rest, from the inputs to the outputs."""
    rest = model.defective
    if not defective:
        rest = StateSpace(rest.A[:0, :0], rest.B[:0], rest.C[:, :0], rest.D)
    part = replace(
        model, simple=model.simple[chosen], inputs=model.inputs[chosen], shapes=model.shapes[:, chosen], defective=rest
    ).real
    return replace(part, C=model.C @ part.C)


def _stacked(A: Array) -> Array:
    return np.concatenate([A.real, A.imag], axis=-2)


def _least_squares(A: Array, B: Array, sizes: Array) -> Array:
    """With the columns of A measured against their `sizes`. What the data leave open is zero."""
    return np.asarray(scipy.linalg.lstsq(A / sizes, B, cond=1e-12)[0] / sizes[:, None])
