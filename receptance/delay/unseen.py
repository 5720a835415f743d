"""The undamped and rigid-body modes that an observer follows, and so keeps from the command."""

import numpy as np
import scipy
from numpy.linalg import norm

from receptance.linear import Array, StateSpace
from receptance.linear.modal import STILL
from receptance.linear.touched import Modal, least_elastic, reachable, restricted

UNSEEN = 1e-9
"""An observer that follows a mode lets less than this share of its motion through to the command."""
IDLE = 1e-10
"""So does one whose pull on a rigid body is below this share of the slowest mode's stiffness. The sensors may read
nothing but rounding of it."""


def unseen_poles(plant: Modal, law: StateSpace) -> Array:
    """The undamped poles of `plant` whose free motion the stable `law` does not pass on, in both half planes.

    The law's first inputs are the plant's outputs. Under the motion ``w' = J w`` its state settles at ``X w``.
    """
    flat = np.abs(plant.simple.real) <= 10 * plant.rounding
    rigid = least_elastic(plant.poles)
    undamped = np.flatnonzero((flat | (np.abs(plant.simple) < rigid)) & (plant.simple.imag >= 0))
    poles = plant.simple[undamped]
    same = np.abs(poles[:, None] - poles) <= 10 * plant.rounding
    groups = [undamped[row] for k, row in enumerate(same) if row.argmax() == k]
    blocks = [StateSpace(np.diag(plant.simple[g]), plant.inputs[g], plant.shapes[:, g], np.zeros(())) for g in groups]
    sizes = np.abs(plant.poles)
    slowest = sizes[sizes > max(rigid, STILL * sizes.max(initial=0))].min(initial=np.inf)
    found = [np.zeros(0, complex)]
    for block in [*blocks, _lasting(plant.defective, slowest)]:
        if not len(J := block.A):
            continue
        y = plant.C @ block.C + 0j
        X = scipy.linalg.solve_sylvester(law.A + 0j, -J + 0j, -law.B[:, : len(y)] @ y)
        noise = UNSEEN * (np.abs(law.C).max(axis=1, keepdims=True) * np.abs(X).max() + 1e-300)
        if slowest < np.inf and np.abs(J.diagonal()).max() < STILL * sizes.max():
            noise += IDLE * slowest**2 / (max(norm(J), slowest) * norm(block.B, axis=0)[:, None] + 1e-300)
        unseen = reachable(J.conj().T + 0j, (law.C @ X / noise).conj().T, 10 * plant.rounding)[1]
        lost = np.linalg.eigvals(restricted(J, unseen))
        lost = np.where(np.abs(lost) ** 2 <= 100 * plant.rounding * (norm(J) + plant.rounding) + rigid**2, 0, lost)
        found.append(np.append(lost, lost.conj()) if np.diag(J).imag.any() else lost)
    every = np.concatenate(found)
    return np.asarray(1j * every.imag[np.abs(every.real) <= 10 * plant.rounding])


def _lasting(defective: StateSpace, slowest: float) -> StateSpace:
    """Without its blocks that plainly decay, as a critically damped servo does."""
    count, labels = scipy.sparse.csgraph.connected_components(defective.A != 0, directed=False)
    decays = [defective.A.diagonal()[labels == k].mean() < -1e-3 * slowest for k in range(count)]
    kept = ~np.array(decays, dtype=bool)[labels]
    return StateSpace(defective.A[np.ix_(kept, kept)], defective.B[kept], defective.C[:, kept], defective.D)
