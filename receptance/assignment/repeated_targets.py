"""Targets that one sample of Q cannot describe: a double real one, or one on a defective open-loop pole.

One effective input cannot give a critically damped pair two eigenvectors, but can give it a Jordan block: the
characteristic function and its derivative both vanish there. A method places these targets a little aside,
and `merged` draws them to where they belong.
"""

from dataclasses import replace

import numpy as np
import scipy

from receptance.assignment.problem import Problem
from receptance.linear import Array

APART = 0.0731
"""Wide enough for noisy measurements to tell the two apart, and unlikely to land on another target."""


def spread(problem: Problem) -> Problem:
    """The problem with its repeated targets a little apart."""
    targets = problem.targets.copy()
    for cluster in problem.repeated:
        k = np.arange(len(cluster))
        targets[cluster] -= APART * problem.scale[cluster] * (-1) ** k * (1 + k // 2)
    return replace(problem, targets=targets)


def merged(problem: Problem, gain: Array) -> Array:
    """From a gain for ``spread(problem)`` to one for `problem`, by Newton steps of least norm."""
    others = np.delete(problem.targets, np.concatenate(problem.repeated))
    free = np.eye(len(problem.targets))
    if len(others):  # a change of gain that their eigenvectors do not feel leaves the other poles in place
        Q = problem.coordinates(others)
        Z = np.einsum("jpm,mj->jp", Q, null_directions(gain, others, Q))
        Z /= np.linalg.norm(Z, axis=1, keepdims=True)
        free = scipy.linalg.svd(np.vstack([Z.real, Z.imag]))[2][len(others) :]
    changes = np.einsum("ik,jp->ijkp", np.eye(len(gain)), free).reshape(-1, *gain.shape)
    expansions = [problem.expansion(cluster)[1] for cluster in problem.repeated]

    def residual(gain: Array) -> Array:
        return np.concatenate([expansion(gain)[:-1] for expansion in expansions]).view(float)

    for _ in range(40):  # the determinant is linear along each of these changes, which have rank one
        now, size = residual(gain), np.linalg.norm(gain)
        slopes = np.array([residual(gain + size * change) - now for change in changes]).T
        step = np.linalg.lstsq(slopes, -now, rcond=1e-11)[0]
        gain = gain + size * np.tensordot(step, changes, 1)
        if np.abs(step).max() < 1e-13:
            break
    return gain


def null_directions(gain: Array, targets: Array, Q: Array) -> Array:
    """The Γ of a gain that places `targets`: the null vectors of each ``I − gain·Qⱼ``."""
    vectors = np.linalg.svd(np.eye(len(gain)) - gain @ Q).Vh.conj()
    repeats = np.tril(targets[:, None] == targets, -1).sum(axis=1)
    return np.asarray(vectors[np.arange(len(Q)), -1 - repeats % len(gain)].T)
