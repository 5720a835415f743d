"""A real target that is asked for twice, as at critical damping.

One effective input cannot give it two eigenvectors, but can give it a Jordan block: ``det(I − gain·Q(s))`` and
its derivative both vanish there. A method places two poles a little apart, and `merged` draws them together.
"""

from dataclasses import replace

import numpy as np
import scipy

from receptance.linear import Array
from receptance.problem import Problem

APART = 0.0731
"""Wide enough for noisy measurements to tell the two apart, and unlikely to land on another target."""


def spread(problem: Problem) -> Problem:
    """The problem with its double targets a little apart."""
    targets = problem.targets.copy()
    for pair in problem.doubles:
        targets[pair] += APART * problem.scale[pair] * [1, -1]
    return replace(problem, targets=targets) if problem.doubles else problem


def merged(problem: Problem, gain: Array) -> Array:
    """From a gain for ``spread(problem)`` to one for `problem`, by Newton steps of least norm."""
    if not problem.doubles:
        return gain
    others = np.delete(problem.targets, np.ravel(problem.doubles))
    free = np.eye(len(problem.targets))
    if len(others):  # a change of gain that their eigenvectors do not feel leaves the other poles in place
        Q = problem.coordinates(others)
        Z = np.einsum("jpm,mj->jp", Q, null_directions(gain, others, Q))
        Z /= np.linalg.norm(Z, axis=1, keepdims=True)
        free = scipy.linalg.svd(np.vstack([Z.real, Z.imag]))[2][len(others) :]
    changes = np.einsum("ik,jp->ijkp", np.eye(len(gain)), free).reshape(-1, *gain.shape)
    expansions = [problem.expansion(pair[0])[1] for pair in problem.doubles]

    def residual(gain: Array) -> Array:
        return np.concatenate([expansion(gain)[:2] for expansion in expansions])

    for _ in range(40):  # the determinant is linear along each of these changes, which have rank one
        now, size = residual(gain), np.linalg.norm(gain)
        slopes = np.array([residual(gain + size * change) - now for change in changes]).T
        step = np.linalg.lstsq(slopes, -now)[0]
        gain = gain + size * np.tensordot(step, changes, 1)
        if np.abs(step).max() < 1e-14:
            break
    return gain


def null_directions(gain: Array, targets: Array, Q: Array) -> Array:
    """The Γ of a gain that places `targets`: the null vectors of each ``I − gain·Qⱼ``."""
    vectors = np.linalg.svd(np.eye(len(gain)) - gain @ Q).Vh.conj()
    repeats = np.tril(targets[:, None] == targets, -1).sum(axis=1)
    return np.asarray(vectors[np.arange(len(Q)), -1 - repeats % len(gain)].T)
