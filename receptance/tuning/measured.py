"""A duty whose loop is the measured one.

A test through the actuators shows neither where the loads act, nor an output that no sensor reads. So each measured
mode takes those two from the shape of its counterpart in the model.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from receptance.delay.loop import sensed_modes
from receptance.linear import Array, StateSpace
from receptance.linear.system import summed
from receptance.linear.touched import Modal
from receptance.tuning.duty import Duty, Unseen

ALIKE, REPEATED, MOST_SCALE = 0.6, 1e-3, 5.0
"""Counterparts have shapes that correlate so well, and sizes within the last factor. Closer modes mix their shapes."""


def with_measured(duty: Duty, measured: StateSpace, band: tuple[float, float] | None) -> tuple[Duty, Duty]:
    """The duty; and the same with only the model's modes that have no measured counterpart.

    `measured` runs from the forces to the sensors' quantities. Outside its `band` in rad/s, if it has one, its poles
    only stand in for what is unknown.
    """
    (p, m), orders, motion = measured.D.shape, duty.orders, duty.motion
    found, model = _as_displacements(measured, orders[:p]), _as_displacements(motion, orders)
    sizes = np.abs(found.simple)
    real = (found.simple.imag > 0) & ((sizes >= band[0]) & (sizes <= band[1]) if band else True)
    c, b = np.pad(found.shapes, ((0, len(orders) - p), (0, 0))), np.pad(found.inputs, ((0, 0), (0, len(duty.shapes))))
    replaced = np.zeros(len(model.simple), bool)
    for i, j in _counterparts(found, model, np.flatnonzero(real)):
        alike = np.abs(model.simple - model.simple[j]) <= REPEATED * abs(model.simple[j])
        on_shapes = np.linalg.lstsq(model.shapes[:p, alike], c[:p, i], rcond=1e-3)[0]
        on_inputs = np.linalg.lstsq(model.inputs[alike, :m].T, b[i, :m], rcond=1e-3)[0]
        if 1 / MOST_SCALE < np.linalg.norm(on_shapes) * np.linalg.norm(on_inputs) < MOST_SCALE:
            c[p:, i], b[i, m:] = model.shapes[p:, alike] @ on_shapes, on_inputs @ model.inputs[alike, m:]
            replaced[j] = True

    rest = _system(_part(model, ~replaced), orders)
    rest = replace(rest, D=rest.D + motion.D - _system(model, orders).D)
    defective = found.defective
    padded = replace(
        defective,
        B=np.pad(defective.B, ((0, 0), (0, len(duty.shapes)))),
        C=np.pad(defective.C, ((0, len(c) - p), (0, 0))),
    )
    own = _system(replace(found, shapes=c, inputs=b, defective=padded), orders)
    loads, outputs = np.arange(len(b.T)) >= m, (np.arange(len(c)) >= p)[:, None]
    driven = replace(rest, B=rest.B * ~loads, C=rest.C * outputs, D=0 * rest.D)
    whole = summed([own, replace(rest, B=rest.B * loads), driven])
    whole.D[:p, :m] = measured.D
    unseen = _unseen(found, real, orders[:p], band[1]) if band and real.any() else None
    stiffened = partial(_stiffened, found, orders[:p], measured.D)
    return replace(duty, motion=whole, stiffened=stiffened, unseen=unseen), replace(duty, motion=rest)


def _as_displacements(system: StateSpace, orders: Array) -> Modal:
    """Its poles on and above the real axis, with shapes that are the rows' displacements."""
    modal = sensed_modes(system)
    shapes = modal.C @ modal.shapes / np.where(modal.simple, modal.simple, 1) ** orders[:, None]
    defective = replace(modal.defective, C=modal.C @ modal.defective.C)
    return _part(replace(modal, shapes=shapes, defective=defective), modal.simple.imag >= 0)


def _part(modal: Modal, chosen: Array) -> Modal:
    return replace(modal, simple=modal.simple[chosen], inputs=modal.inputs[chosen], shapes=modal.shapes[:, chosen])


def _system(modal: Modal, orders: Array) -> StateSpace:
    """Back from `_as_displacements`. D is what the modes pass straight to an accelerometer."""
    poles = modal.simple
    real = replace(modal, shapes=modal.shapes * np.where(poles, poles, 1) ** orders[:, None]).real
    direct = (modal.shapes * poles * (1 + (poles.imag > 0))) @ modal.inputs
    return replace(real, D=direct.real * (orders == 2)[:, None])


def _counterparts(found: Modal, model: Modal, chosen: Array) -> list[tuple[int, int]]:
    """Pairs of a `chosen` measured mode and a model's, by frequency and by shape at the sensors and actuators."""
    (p, _), (_, m) = found.shapes.shape, found.inputs.shape
    ours, theirs = (
        np.einsum("pi,im->ipm", each.shapes[:p], each.inputs[:, :m]).reshape(len(each.simple), p * m)
        for each in (_part(found, chosen), model)
    )
    scale = np.abs(ours).max(axis=0, initial=0).reshape(p, m)  # the channels may have any units
    scale = (scale.max(axis=1, keepdims=True) * scale.max(axis=0)).ravel() + 1e-300
    ours, theirs = (each / scale / (np.linalg.norm(each / scale, axis=1)[:, None] + 1e-300) for each in (ours, theirs))
    likeness = np.abs(ours.conj() @ theirs.T) ** 2
    twins = np.abs(model.simple[:, None] - model.simple) <= REPEATED * np.abs(model.simple)
    likeness = np.where(twins.sum(axis=0) > 1, 1, likeness)
    distance = np.abs(np.log(found.simple[chosen, None] / (model.simple + 1e-300))) ** 2
    pairs = zip(*scipy.optimize.linear_sum_assignment(np.minimum(distance, 1) + 0.3 * (1 - likeness)), strict=True)
    return [(chosen[i], j) for i, j in pairs if likeness[i, j] > ALIKE and distance[i, j] < 1 and model.simple[j].imag]


def _stiffened(modal: Modal, orders: Array, direct: Array, factor: float) -> StateSpace:
    """Each mode keeps its mass and its decay, as a lightly damped structure's does."""
    root, poles = np.sqrt(factor), modal.simple
    shapes = modal.shapes / np.where(poles.imag > 0, root, 1)
    changed = _system(replace(modal, simple=poles.real + 1j * root * poles.imag, shapes=shapes), orders)
    left_over = (direct - _system(modal, orders).D) * factor ** (orders[:, None] / 2 - 1)
    return replace(changed, D=changed.D + left_over)


def _unseen(modal: Modal, real: Array, orders: Array, top: float) -> Unseen:
    modes = _part(modal, real)
    peaks = np.abs(modes.simple**2 / modes.simple.real)[:, None, None]
    return Unseen(top, (np.abs(modes.shapes.T[:, :, None] * modes.inputs[:, None]) * peaks).max(axis=0), orders)
