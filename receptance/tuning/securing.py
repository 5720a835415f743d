"""The end of a search: from a trial that is near its bounds to a controller that is checked to be within them."""

from dataclasses import replace

import numpy as np

from receptance.linear import StateSpace
from receptance.linear.sampling import bilinear
from receptance.tuning.descent import Trial
from receptance.tuning.moves import FIRST_STEPS, STEPS, tightened, wider
from receptance.tuning.outcome import Tuning, UnmetBoundsError
from receptance.tuning.problem import RESERVE, Bounds, Problem, mean_squares

FIRM = 30.0
"""The factor on the penalties."""


def secured(problem: Problem, bounds: Bounds, trial: Trial) -> Tuning:
    """With firmer penalties, and with aims that make up for what a check shows to be beyond the `bounds`."""
    aim, period = bounds.less(RESERVE), problem.duty.period
    merit = replace(trial.merit, force=aim.force, peak=aim.peak, firmness=FIRM * trial.merit.firmness)
    for steps in (STEPS, *[FIRST_STEPS] * 6):
        trial = Trial(merit, trial.form, trial.price).descended(steps)
        controller = bilinear(trial.form.system, period)
        worst = problem.very_worst(controller)
        reached = Bounds(mean_squares(problem.duty, controller)[1] ** 0.5, worst[1][0])
        if bounds.less(0.6 * RESERVE).allow(reached) or reached.force > 1.5 * bounds.force:
            break
        merit = wider(problem, trial, worst, 1.003)
        if Trial(merit, trial.form).peak < merit.peak * np.sqrt(reached.peak / merit.peak):  # still unseen
            merit = replace(merit, peak=merit.peak * np.clip(aim.peak / reached.peak, 0.98, 1))
        merit = replace(merit, force=merit.force * np.clip(aim.force / (reached.force + 1e-300), 0.95, 1))

    def again(other: Bounds) -> Tuning:
        soft = replace(merit, force=other.force, peak=other.peak, firmness=merit.firmness / FIRM)
        return secured(problem, other, tightened(Trial(soft, trial.form, trial.price)).descended(STEPS))

    nearest = None
    for gain in (1, 0.997, 0.99, 0.97, 0.9, 0.7, 0.4, 0.2, 0.1, 0.03, 0.01, 1e-3, 1e-4):
        lower = controller if gain == 1 else replace(controller, C=gain * controller.C, D=gain * controller.D)
        if nearest and not bounds.allow(_glance(problem, lower)):
            continue
        if bounds.less(RESERVE / 2).allow(reached := problem.reached(lower)):
            return Tuning(lower, reached, again, trial.form.physical(trial.form.values), gain)
        nearest = nearest or reached
    raise UnmetBoundsError(bounds, nearest)


def _glance(problem: Problem, controller: StateSpace) -> Bounds:
    """At most what it reaches, for far less work."""
    return Bounds(mean_squares(problem.duty, controller)[1] ** 0.5, problem.worst(controller)[1][0])
