"""A modal observer: the moved modes estimated from a few sensors and the commands already sent."""

import numpy as np

from receptance.errors import DesignError
from receptance.feedback.parts import Observer
from receptance.linear import Array, StateSpace
from receptance.linear.modal import decouple
from receptance.linear.system import exponential, real_form, summed
from receptance.structure.channels import Channels

MOST_MODES = 40
UNSEEN = 1e-7
"""A mode that the sensors read this weakly, beside the one that they read best, is on their nodes."""
BLIND = 1e-4
"""A kind of sensor is taken to read the moved modes at least this strongly, beside the mode that it reads best."""


class UnobservableError(DesignError):
    """The sensors cannot see the mode whose pole is `pole`."""

    def __init__(self, message: str, pole: complex = 0j) -> None:
        super().__init__(message)
        self.pole = pole


def modal_observer(
    system: StateSpace, wanted: Array, sensors: Channels, poles: Array, decay: float, highest: float
) -> tuple[Observer, Array]:
    """An observer of `system`, and the matrix that takes its state to ``wanted @ z``.

    The outputs of `system` are the `sensors`. The modes that are wanted have the given
    `poles`, and their error decays at about the rate `decay` (1/s). The observer also follows the other
    modes below `highest` (rad/s), since they would else be taken for the wanted ones, and keeps the static
    response of the rest.
    """
    parts = decouple(system.A, 1e-6)  # the low modes of a stiff model must come apart, at a few digits' cost
    B, read, W = parts.left @ system.B, system.C @ parts.right, wanted @ parts.right
    size, count = np.abs(parts.poles), len(parts.poles)
    slowest = size[parts.poles.imag > 0.01 * decay].min(initial=decay)  # the time scale of a rigid-body mode too
    size = np.maximum(size, slowest)
    moved = (np.abs(parts.poles[:, None] - poles) <= 1e-3 * size[:, None]).any(axis=1)
    weights = _weights(sensors, np.abs(read[:, :count]) * np.linalg.norm(B[:count], axis=1), size, moved)
    C, order = weights[:, None] * read, sensors.orders.max()
    cores = np.split(np.arange(len(parts.core)), np.cumsum(parts.sizes))[:-1]
    groups = [(parts.core[np.ix_(at, at)] + 0j, count + at) for at in cores]
    for first in np.unique((np.abs(parts.poles[:, None] - parts.poles) <= 1e-7 * size).argmax(axis=1)):
        twins = np.flatnonzero(np.abs(parts.poles - parts.poles[first]) <= 1e-7 * size[first])
        groups.append((np.diag(parts.poles[twins]), twins))
    groups.sort(key=lambda group: abs(group[0][0, 0]))
    speeds = [max(abs(A[0, 0]), slowest) for A, _ in groups]
    filters = 0 if sensors.ideal else len(sensors.dynamics.A)
    strength, best = _strengths(C, parts.right, [at for _, at in groups], np.power(speeds, 1.0 - order), filters)

    blocks: list[StateSpace] = []
    D, noise = system.D.copy(), []
    for (A, at), speed, unit in zip(groups, speeds, strength, strict=True):
        pole = complex(A[0, 0]) if at[0] < count else 0j
        needed = np.linalg.norm(W[:, at]) > 1e-6 * np.linalg.norm(np.abs(wanted) @ np.abs(parts.right[:, at]))
        own = np.linalg.eigvals(A)
        speed = max(speed, np.abs(own).max())
        needed = needed and np.abs(poles[:, None] - own).min() <= 1e-3 * speed
        if pole and not needed and (abs(pole) > highest or len(blocks) >= MOST_MODES):
            D -= (read[:, at] @ np.linalg.solve(A, B[at])).real
            continue
        # Coordinates in which the sensors read every visible direction with unit gain.
        shifted = (A - pole * np.eye(len(A))) / speed
        seen = np.vstack([C[:, at] @ np.linalg.matrix_power(shifted, k) for k in range(len(A))])
        _, values, rows = np.linalg.svd(seen if pole.imag else seen.real, full_matrices=False)
        visible = values * unit > UNSEEN * best
        T, back = values[visible, None] * rows[visible], rows[visible].conj().T / values[visible]
        if needed and np.linalg.norm(W[:, at] - W[:, at] @ back @ T) > 1e-3 * np.linalg.norm(W[:, at]):
            raise UnobservableError(f"the sensors cannot see the mode at {abs(pole) / (2 * np.pi):.4g} Hz", pole)
        rate = decay if needed else min(decay, 0.1 * speed) * np.minimum(10 * values[visible] * unit / best, 1)
        block = T @ A @ back, T @ B[at], np.vstack([read[:, at], W[:, at] * needed]) @ back
        blocks.append(real_form(*block, oscillating=bool(pole.imag)))
        variance = np.ones(len(T)) * rate**2
        noise.append(np.tile(2 * variance, 2) if pole.imag else variance)

    whole = summed(blocks)
    model = StateSpace(whole.A, whole.B, whole.C[: len(C)], D)
    return Observer(model, np.diag(np.concatenate(noise)), np.diag(weights**-2.0)), whole.C[len(C) :]


def _strengths(C: Array, right: Array, groups: list[Array], factors: Array, filters: int) -> tuple[Array, float]:
    """For each group of modes, what makes its columns of C comparable with the others'; and the best that is so read.

    The last states are those of the sensors' `filters`. They have units of their own, and their poles are plainly seen.
    """
    motion, whole, read = (
        np.array([np.linalg.norm(M[:, at]) for at in groups]) for M in (right[: len(right) - filters], right, C)
    )
    moving = motion > 1e-9 * whole
    strengths = factors / np.where(moving, motion, np.inf)
    best = float((read * strengths).max())
    return np.where(moving, strengths, best / np.where(read, read, 1)), best


def _weights(sensors: Channels, residues: Array, rates: Array, moved: Array) -> Array:
    """Factors under which each kind of sensor reads the `moved` modes as strongly as the first kind, in any units.

    `residues` are their sizes as (sensor, pole), for poles of these `rates`. A kind that hardly sees the moved modes is
    weighed by the others.
    """
    reference, levels = rates[moved].min(initial=rates.max(initial=1)), []
    for rows in sensors.kinds:
        sizes = residues[rows].max(axis=0) * (rates / reference) ** (1.0 - sensors.orders[rows][0])
        levels.append(max(sizes[moved].max(initial=0), BLIND * sizes.max(initial=0)) or 1.0)
    return sensors.evening(levels)


def estimation_decay(observer: Observer, mix: Array, period: float | None) -> float:
    """In 1/s, of the slowest among the observer's poles that belong to the coordinates ``mix @ ξ``."""
    A, C = observer.model.A, observer.model.C
    if period:
        step = exponential(A * period)
        values, V = np.linalg.eig(step - step @ observer.sampled_gain(period) @ C)
        decays = -np.log(np.abs(values) + 1e-300) / period
    else:
        values, V = np.linalg.eig(A - observer.gain @ C)
        decays = -values.real
    wanted = np.abs(mix).max(axis=0) > 1e-6 * np.abs(mix).max()
    participation = np.abs(V * np.linalg.pinv(V).T)
    shares = participation[wanted].sum(axis=0) / participation.sum(axis=0)
    return float(decays[np.argsort(-shares)[: len(mix)]].min())
