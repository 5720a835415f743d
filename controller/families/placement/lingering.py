"""Finds a moved mode that has stayed where it was, while one of the observer's roots took its place at the target."""

import numpy as np

from receptance.assignment.problem import Problem
from receptance.delay import Loop, judge
from receptance.delay.sampled import folded, unclaimed
from receptance.identify.updating import counterparts
from receptance.linear import Array

LEAST_SHARE = 0.25
"""A root beside a moved mode lingers if it has less than this share of the decay that the move should add."""


def lingering(loop: Loop, problem: Problem) -> Array:
    """Such roots of a loop with an observer, slowest first."""
    poles = loop.modal.simple[loop.modal.simple.imag > 0]
    damped = (problem.poles.imag > 0) & (problem.targets.real < problem.poles.real)
    moved = counterparts(problem.poles[problem.poles.imag > 0], poles)
    others = np.delete(poles, moved[moved >= 0])
    others = folded(others, loop.period) if loop.period else others
    roots = judge(loop).roots
    roots = roots[unclaimed(roots, others.real + 1j * np.abs(others.imag), np.inf)]
    own = moved[damped[problem.poles.imag > 0]]
    before, after = poles[own[own >= 0]], problem.targets[damped][own >= 0]
    added = before.real - after.real
    beside = np.abs(roots.imag[:, None] - before.imag) < added
    return np.asarray(roots[(beside & (roots.real[:, None] > before.real - LEAST_SHARE * added)).any(axis=1)])
