"""Levenberg-Marquardt steps on a controller's parameters, with penalties on the force and the sensitivity.

The merit is ``log J + Σ weight · excess²``. J is the output's mean square. An excess is the share by which the force's
mean square, or a singular value of the sensitivity at one frequency and stiffness, passes its bound. A controller is
written in continuous time, and is evaluated at the frequencies to which Tustin's rule maps the sampled loop's.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from receptance.linear import Array, StateSpace
from receptance.tuning.response import Responses, squares
from receptance.tuning.spread import Spread, determinants, singular_values

NEAR, MOST_NEAR = 0.3, 1500
"""A step's model has the points whose sensitivity is within this share of the way from its bound down to 1."""
FARTHEST = 1.3
"""No step raises the peak sensitivity above this multiple of its bound."""
SHARPEST = 1.2
"""Nor does it bring a root so near the axis that the phase turns by more than this from one frequency to the next."""
ENOUGH = 1e-6
"""Below this share of its mean square without control, an output is hardly worth lowering."""
SETTLED = 2e-4
"""The descent ends when five steps have lowered the merit by less than this."""


@dataclass(frozen=True, eq=False)
class Form:
    """A controller, which `build` makes of the `values`. Those stay between the two rows of `bounds`, and are about 1.

    `physical` gives the family's own parameters for them.
    """

    build: Callable[[Array], StateSpace]
    values: Array
    bounds: Array
    physical: Callable[[Array], Array] = np.asarray

    @cached_property
    def system(self) -> StateSpace:
        return self.build(self.values)

    def response(self, w: Array) -> Array:
        poles, right, left = self._modes
        residues = (self.system.C @ right).T[:, :, None] * (left @ self.system.B)[:, None, :]
        flat = 1 / (w[:, None] - poles) @ residues.reshape(len(poles), self.system.D.size)
        return np.asarray(flat.reshape(len(w), *self.system.D.shape) + self.system.D)

    def sides(self, w: Array) -> tuple[Array, Array]:
        """L and R, such that a change Δ of ``[[A, B], [C, D]]`` changes the response by ``L Δ R``."""
        (poles, right, left), (m, p) = self._modes, self.system.D.shape
        gains = 1 / (w[:, None] - poles)
        rows = np.tensordot((self.system.C @ right) * gains[:, None], left, 1)
        columns = np.tensordot((left @ self.system.B).T * gains[:, None], right.T, 1).mT
        ones = [np.broadcast_to(np.eye(size), (len(w), size, size)) for size in (m, p)]
        return np.concatenate([rows, ones[0]], axis=2), np.concatenate([columns, ones[1]], axis=1)

    @cached_property
    def slopes(self) -> scipy.sparse.csc_array:
        """Of the entries of ``[[A, B], [C, D]]``, by each value."""
        here, steps = _entries(self.system), 1e-7 * np.eye(len(self.values))
        return scipy.sparse.csc_array(np.array([_entries(self.build(self.values + d)) - here for d in steps]).T / 1e-7)

    @cached_property
    def _modes(self) -> tuple[Array, Array, Array]:
        poles, right = np.linalg.eig(self.system.A)
        return poles, right, np.linalg.inv(right)


def warped(omega: Array, period: float) -> Array:
    """Where a continuous controller responds as it does at `omega` when it is sampled by Tustin's rule."""
    return np.asarray(2j / period * np.tan(omega * period / 2))


def _entries(system: StateSpace) -> Array:
    return np.append(np.hstack([system.A, system.B]), np.hstack([system.C, system.D]))


@dataclass(frozen=True, eq=False)
class Merit:
    """The bounds are an RMS `force` and a `peak` sensitivity. `firmness` is a factor on the weights of both.

    The outputs of a `restraint` count beside those of the `task`.
    """

    task: Responses
    spread: Spread
    period: float
    force: float
    peak: float
    firmness: float = 1.0
    restraint: Responses | None = None

    @cached_property
    def responses(self) -> Responses:
        return self.task.joined(self.restraint) if self.restraint else self.task

    @property
    def weights(self) -> tuple[float, float]:
        """Of the force, and of each singular value."""
        return 5 * self.firmness**0.5, self.firmness

    @cached_property
    def scale(self) -> float:
        """The factor on ``log J``. It is above 1 where the force is too small to change J much."""
        return max(1.0, self.task.effort / (4 * self.force))

    @cached_property
    def floor(self) -> float:
        return float(ENOUGH * squares(self.task.moved).sum())

    @cached_property
    def points(self) -> tuple[Array, Array]:
        """Where the controller is evaluated, for the `responses` and for the `spread`."""
        return warped(self.responses.omega, self.period), warped(self.spread.omega, self.period)


class Trial:
    """A `form` with its merit `value`. `price` estimates how the merit falls with the force's bound."""

    def __init__(self, merit: Merit, form: Form, price: float = 0.3) -> None:
        self.merit, self.form, self.price = merit, form, price
        self._K = form.response(merit.points[0])
        self._outputs, self._commands = merit.responses.closed(self._K)
        self.square, self.force = squares(self._outputs).sum() + merit.floor, np.sqrt(squares(self._commands).sum())
        self._differences = merit.spread.differences(form.response(merit.points[1]))
        self._excess = 1 - merit.peak * singular_values(self._differences)
        self._force_excess = (self.force / merit.force) ** 2 - 1
        penalties = max(self._force_excess, 0) ** 2, (np.maximum(self._excess, 0) ** 2).sum()
        self.value = float(merit.scale * np.log(self.square) + np.dot(merit.weights, penalties))

    @property
    def peak(self) -> float:
        return float(self.merit.peak / (1 - self._excess.max() + 1e-300))

    def descended(self, steps: int) -> "Trial":
        """After at most so many steps, none of which changes the number of unstable roots."""
        trial, damping, history = self, 1e-2, [self.value]
        while len(history) <= steps and damping < 1e6 and not (history[5:] and history[-6] - history[-1] < SETTLED):
            form, gain, price = trial.step(damping)
            if not abs(gain) > 1e-9:
                break
            other = Trial(trial.merit, form, max(price, trial.price / 4, 1e-6))
            agreement = (trial.value - other.value) / gain
            if gain > 0 and agreement > 0 and other._follows(trial):
                trial, damping = other, max(damping * max(1 / 3, 1 - (2 * agreement - 1) ** 3), 1e-7)
                history.append(trial.value)
            else:
                damping *= 4
        return trial

    def step(self, damping: float) -> tuple[Form, float, float]:
        """The form that the local model finds best, the fall in merit that it predicts, and the force's price there."""
        (slope, curvature, rows, excess, weights), form = self._model, self.form
        stiffened = curvature + damping * np.diag(curvature.diagonal() + 0.1)
        step, free = np.zeros(len(slope)), np.ones(len(slope), bool)
        for _ in range(4):  # a value that would leave its bounds is held at them
            pull, start = slope + stiffened @ (step * ~free), excess + rows @ (step * ~free)
            step[free] = _least(pull[free], stiffened[np.ix_(free, free)], rows[:, free], start, weights)
            within = np.clip(step, *(form.bounds - form.values))
            step, free, held = within, free & (within == step), within != step
            if not held.any():
                break
        after = np.maximum(excess + rows @ step, 0)
        gain = weights @ (np.maximum(excess, 0) ** 2 - after**2) - slope @ step - step @ curvature @ step / 2
        return replace(form, values=form.values + step), float(gain), float(2 * weights[0] * after[0])

    @cached_property
    def gradient(self) -> tuple[Array, Array, Array]:
        """Points w; G at each, such that a change δK of the response changes the merit by ``Re Σ tr(Gᴴ δK)``; and
        about how much the merit curves with the size of δK there."""
        (output, force, X, Y), (at, left, right, excess) = self._local, self._near
        rows, weights = (left[:, :, None] * right[:, None]).conj(), self.merit.weights[1] * (excess > 0)
        G = np.concatenate([output + self.price * force, 2 * (weights * excess)[:, None, None] * rows])
        bends = np.append(np.einsum("fii,fjj->f", X, Y).real, weights * (np.abs(rows) ** 2).sum(axis=(1, 2)))
        return np.append(self.merit.points[0], self.merit.points[1][at]), G, bends

    def _follows(self, last: "Trial") -> bool:
        """Whether it is as safely stable, by the argument principle."""
        spread = self.merit.spread
        ratio = self.determinants * last.determinants.conj()
        circled = np.add.reduceat(spread.turns(ratio), spread.starts)
        if (self.determinants[spread.starts].real * last.determinants[spread.starts].real <= 0).any():
            return False  # a real root has passed through zero
        astray = last.force > 1.2 * self.merit.force or last.peak > 1.1 * self.merit.peak  # then the bounds come first
        safe = np.abs(circled).max() < np.pi / 2 and (astray or not (self.sharp & ~last.sharp).any())
        return bool(safe and self.peak <= max(last.peak, FARTHEST * self.merit.peak))

    @cached_property
    def determinants(self) -> Array:
        return determinants(self._differences)

    @cached_property
    def sharp(self) -> Array:
        spread = self.merit.spread
        return np.asarray(np.abs(spread.turns(self.determinants)[: spread.known - 1]) > SHARPEST)

    @cached_property
    def _local(self) -> tuple[Array, Array, Array, Array]:
        """G of ``log J`` and of the force's excess; and X and Y of their curvature ``2 Σ tr(δKᴴ X δK Y)``."""
        responses, budget = self.merit.responses, self.merit.force**2
        S = np.linalg.inv(np.eye(self._K.shape[1]) - self._K @ responses.plant)
        effect, read = responses.effect @ S, responses.sensed + responses.plant @ self._commands
        on_output, on_force, seen = (
            effect.conj().mT * (self.merit.scale / self.square),
            S.conj().mT / budget,
            read.conj().mT,
        )
        X = on_output @ effect + self.price * on_force @ S
        return 2 * on_output @ self._outputs @ seen, 2 * on_force @ self._commands @ seen, X, read @ seen

    @cached_property
    def _near(self) -> tuple[Array, Array, Array, Array]:
        """For each singular value near its bound: its point; l and r of its change ``Re(lᵀ δK r)``; and its excess."""
        worst, least = self._excess[:, 0], -NEAR * (self.merit.peak - 1)
        points = np.flatnonzero(worst > least)
        points = points[np.argsort(-worst[points])[: max(MOST_NEAR, 2 * (worst > 0).sum())]]
        U, values, Vh = np.linalg.svd(self._differences[points])
        which, k = np.nonzero((excess := 1 - self.merit.peak * values) > least)
        right = np.einsum("fij,fj->fi", self.merit.spread.plant[points[which]], Vh[which, k].conj())
        return points[which], self.merit.peak * U[which, :, k].conj(), right, excess[which, k]

    @cached_property
    def _model(self) -> tuple[Array, Array, Array, Array, Array]:
        """The slope and curvature of ``log J``; and the excesses' slopes, values and weights, the force's first."""
        (output, force, X, Y), E = self._local, self.form.slopes
        L, R = self.form.sides(self.merit.points[0])
        slopes = [np.tensordot(L.mT @ G.conj(), R, ([0, 2], [0, 2])).real.ravel() @ E for G in (output, force)]
        left, right = ((M.conj().mT @ W @ M).reshape(len(M), -1) for M, W in ((L, X), (R.conj().mT, Y)))
        sums = left.real.T @ right.real + left.imag.T @ right.imag
        a, b = L.shape[2], R.shape[1]
        curvature = 2 * E.T @ (sums.reshape(a, a, b, b).transpose(0, 2, 1, 3).reshape(a * b, -1) @ E)

        at, row, column, excess = self._near
        L, R = self.form.sides(self.merit.points[1][at])
        used = np.unique(E.indices)
        rows = (np.einsum("fi,fia->fa", row, L)[:, used // b] * np.einsum("fbj,fj->fb", R, column)[:, used % b]).real
        weights = np.repeat(self.merit.weights, [1, len(at)])
        return (
            slopes[0],
            curvature,
            np.vstack([slopes[1], rows @ E[used]]),
            np.append(self._force_excess, excess),
            weights,
        )


def _least(slope: Array, curvature: Array, rows: Array, excess: Array, weights: Array) -> Array:
    """The x with the least ``slope·x + x·curvature·x / 2 + Σ weights·max(excess + rows x, 0)²``, by Newton's method."""
    x, now = np.zeros(len(slope)), excess
    for _ in range(20):
        on = now > 0
        weighted, pull = 2 * rows[on].T * weights[on], slope + curvature @ x
        move = -np.linalg.solve(curvature + weighted @ rows[on], pull + weighted @ now[on])
        change = rows @ move
        if ((now + change > 0) == on).all():
            return np.asarray(x + move)
        shares = 0.5 ** np.arange(8)
        costs = np.maximum(now + shares[:, None] * change, 0) ** 2 @ weights
        share = shares[(costs + shares * (pull @ move) + shares**2 * (move @ curvature @ move) / 2).argmin()]
        x, now = x + share * move, now + share * change
    return x
