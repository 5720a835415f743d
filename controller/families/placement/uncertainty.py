"""Carries the measurement's uncertainty to the placed poles, by Monte Carlo."""

from dataclasses import replace

import numpy as np
import scipy

from controller.design import Design, Placement
from controller.rig_model import sensed
from receptance.assignment.problem import Receptance
from receptance.linear import Array

DRAWS = 32


def pole_intervals(design: Design, placement: Placement, noise: float) -> tuple[Array, Array] | None:
    """The 95 % intervals of each placed pole's frequency in Hz and damping ratio, each as (pole, 2).

    The gain is held, and the structure is drawn from what the measurement leaves possible: from the fit's
    uncertainty, or from the relative `noise` on a served H. An exact measurement gives None.
    """
    if design.fit is None and not noise:
        return None
    rng, targets = np.random.default_rng([design.setup.seed, 101]), placement.problem.targets

    def noisy(s: Array) -> Array:
        H = placement.survey(s)
        return np.asarray(H * (1 + noise * rng.standard_normal((*H.shape, 2)) @ [1, 1j] / np.sqrt(2)))

    def placed(receptance: Receptance) -> Array:
        return replace(placement.problem, response=sensed(receptance, design.setup)).achieved(design.law.gain)

    poles = np.array([placed(design.fit.draw(rng).receptance if design.fit else noisy) for _ in range(DRAWS)])
    intervals = []
    for values in (np.abs([targets, *poles]) / (2 * np.pi), -np.cos(np.angle([targets, *poles]))):
        spread = scipy.special.stdtrit(DRAWS, 0.975) * np.sqrt(np.mean((values[1:] - values[0]) ** 2, axis=0))
        intervals.append(values[0][:, None] + np.outer(spread, [-1, 1]))
    return intervals[0], intervals[1]
