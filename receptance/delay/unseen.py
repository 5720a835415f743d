"""The undamped and rigid-body modes that an observer follows, and so keeps from the command."""

import numpy as np
import scipy
from numpy.linalg import norm

from receptance.linear import Array, StateSpace
from receptance.linear.touched import Modal, least_elastic, reachable, restricted

UNSEEN = 1e-9
"""An observer that follows a mode lets less than this share of its motion through to the command."""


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
    blocks = [(np.diag(plant.simple[group]), plant.shapes[:, group]) for group in groups]
    found = [np.zeros(0, complex)]
    for J, shapes in [*blocks, (plant.defective.A, plant.defective.C)]:
        if not len(J):
            continue
        y = plant.C @ shapes + 0j
        X = scipy.linalg.solve_sylvester(law.A + 0j, -J + 0j, -law.B[:, : len(y)] @ y)
        noise = UNSEEN * (np.abs(law.C).max(axis=1, keepdims=True) * np.abs(X).max() + 1e-300)
        unseen = reachable(J.conj().T + 0j, (law.C @ X / noise).conj().T, 10 * plant.rounding)[1]
        lost = np.linalg.eigvals(restricted(J, unseen))
        lost = np.where(np.abs(lost) ** 2 <= 100 * plant.rounding * (norm(J) + plant.rounding) + rigid**2, 0, lost)
        found.append(np.append(lost, lost.conj()) if np.diag(J).imag.any() else lost)
    every = np.concatenate(found)
    return np.asarray(1j * every.imag[np.abs(every.real) <= 10 * plant.rounding])
