"""A model whose lowest modes are replaced by those that measurements of its response show.

The response can be asked for at any point, and the model says where to look. So a few points for each mode are enough,
and vector fitting (Gustavsen and Semlyen) starts from the model's poles. Unlike `fit_modes`, this takes free, undamped
and unstable structures too.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from receptance.identify.pole_fit import EXACT, PoleFit, modal_system
from receptance.linear import Array, StateSpace
from receptance.linear.system import summed
from receptance.linear.touched import Modal, least_elastic

Response = Callable[[Array], Array]

MOST_MODES = 40
GUARDS = 4
"""So many of the model's next poles may move too, to stand in for all above."""
LINES = 80
"""Spread over the band, beside the points near each mode."""
MISFIT = 0.01
"""Beyond this relative misfit, and three times the noise, there is no update."""
FAINT, CLEAR = 1e-5, 10
"""A mode has more than the first share of the response at its own frequency, and the second times the noise."""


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

    def fitting(s: Array, G: Array) -> PoleFit:
        return PoleFit(s, G, G - direct - upper.transfer(s), bool(len(rigid.A)), min(abs(known[0]), top) / 5)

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
    order = len(modal_system(poles, fit.solved(poles)[0], seen).A)
    fit = replace(fit, Y=fit.G - direct - _beyond(model, order, top).transfer(fit.s))
    modes = modal_system(poles, fit.solved(poles)[0], seen)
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
