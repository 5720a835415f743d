"""The factors on the stiffness at which two sharp resonances of a sampled loop fall on one frequency.

A mode above half the sample rate folds back, and sweeps across the others and its own mirror image as the stiffness
changes. If both are lightly damped, they meet over so short a range that a grid of factors steps over it.
"""

from itertools import pairwise

import numpy as np

from receptance.linear import Array, StateSpace
from receptance.tuning.duty import Duty
from receptance.tuning.spread import Response, controller_poles

FAINT, MOST = 0.03, 10
"""A resonance with less loop gain than this is passed over. So many meetings are listed, the strongest first."""
AROUND = np.sinh(np.linspace(-2.7, 2.7, 13)) * 0.7
"""Where a meeting is looked at, in units of the two resonances' widths."""


def coincidences(duty: Duty, factors: Array, controller: StateSpace, response: Response) -> Array:
    """Factors round the meetings that lie between two of these `factors`, under a `controller` with this `response`."""
    own, rate, found = controller_poles(controller, duty.period), 2 * np.pi / duty.period, []
    own = own[(own.imag >= 0) & (np.abs(own.real) < 0.01 * rate)]
    for low, high in pairwise(factors.tolist()):
        (poles, gains), later = _resonances(duty, low, response), duty.modes(high).simple
        if not len(poles):
            continue
        moved = later[np.abs(later[:, None] - poles * np.sqrt(high / low)).argmin(axis=0)]
        before, after, gains = np.append(poles, own), np.append(moved, own), np.append(gains, np.full(len(own), np.inf))
        widths = np.abs(np.add.outer(before.real, before.real))
        for sign in (1, -1):
            start, end = (np.add.outer(each.imag, sign * each.imag) for each in (before, after))
            met = np.triu((start // rate != end // rate) & (np.abs(end - start) > widths / 10))
            for i, j in zip(*np.nonzero(met), strict=True):
                gap = max(start[i, j], end[i, j]) // rate * rate - start[i, j]
                shares = (gap + widths[i, j] * AROUND) / (end[i, j] - start[i, j])
                found.append((min(gains[i], gains[j]), low * (high / low) ** shares))
    found.sort(key=lambda each: -each[0])
    return np.clip(np.ravel([near for _, near in found[:MOST]]), factors[0], factors[-1])


def _resonances(duty: Duty, factor: float, response: Response) -> tuple[Array, Array]:
    """The plant's poles that have some loop gain, and about how much."""
    modal = duty.modes(factor)
    poles, residues = modal.simple[modal.simple.imag > 0], modal.residues[modal.simple.imag > 0]
    steps = poles * duty.period
    turned = np.angle(np.exp(1j * steps.imag))
    K = response(np.abs(turned) / duty.period)
    loop = np.where(turned[:, None, None] < 0, K.conj(), K) @ residues
    gains = np.linalg.norm(loop, axis=(1, 2)) / (np.abs(poles.real) + 1e-300) * np.minimum(2 / np.abs(steps), 1)
    return poles[gains > FAINT], gains[gains > FAINT]
