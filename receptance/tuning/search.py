"""Grows a controller part by part, while each lowers the output by enough to be worth its states."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from receptance.linear import Array, StateSpace
from receptance.linear.sampling import bilinear
from receptance.linear.system import series
from receptance.tuning.descent import Form, Merit, Trial
from receptance.tuning.problem import RESERVE, Bounds, Problem, UnmetBoundsError, mean_squares
from receptance.tuning.spread import Spread

WORTHWHILE = 0.004
"""A further part must lower the output's mean square by this share."""
PATIENCE = 2
"""The search ends after so many parts in a row that do not."""
TRIED, FIRST_STEPS, STEPS = 4, 12, 80
"""So many forms take the first steps, and the best of them takes the others."""
FIRM = 30.0
"""The factor on the penalties, at the end."""
ROUNDS = 15

Extend: TypeAlias = Callable[[Trial], Sequence[Form]]
"""The ways to add one part to a controller. Each responds as that does."""


@dataclass(frozen=True, eq=False)
class Tuning:
    """A sampled `controller` and what it has `reached`. `again` tunes one like it for other bounds.

    It is that of a family's `values`, with this factor on its `gain`.
    """

    controller: StateSpace
    reached: Bounds
    again: Callable[[Bounds], "Tuning"]
    values: Array
    gain: float = 1.0

    def reading(self, rows: Array) -> "Tuning":
        """On the sensors, if the controller reads these combinations of them."""
        whole = series(StateSpace.static(rows), self.controller)
        return replace(self, controller=whole, again=lambda bounds: self.again(bounds).reading(rows))


def grown(
    problem: Problem, bounds: Bounds, starts: Sequence[Form], extend: Extend, progress: Callable[[float], None]
) -> Tuning:
    """From the best of the `starts`, which have no gain."""
    if problem.growth is not None:
        starts = [_stabilising(problem, bounds, starts, extend)]
    best = trial = _best([Trial(_merit(problem, bounds), form) for form in starts])
    parts = idle = 0
    while idle < PATIENCE and (forms := extend(trial)):
        progress(1 - 0.8**parts)
        trial = _extended(trial, forms)
        if (merit := _wider(problem, trial, 1.03)) is not trial.merit:
            trial, best = (Trial(merit, each.form, each.price).descended(FIRST_STEPS) for each in (trial, best))
        parts, idle = parts + 1, idle + 1
        if best.value - trial.value > WORTHWHILE * idle:
            best, idle = trial, 0
    return _secured(problem, bounds, best)


def _merit(problem: Problem, bounds: Bounds) -> Merit:
    aim = bounds.less(RESERVE)
    return Merit(problem.responses, problem.spread, problem.duty.period, aim.force, aim.peak)


def _extended(trial: Trial, forms: Sequence[Form]) -> Trial:
    trials = [Trial(trial.merit, form, trial.price) for form in forms]
    return _best(sorted(trials, key=lambda each: -each.step(1e-2)[1])[:TRIED])


def _stabilising(problem: Problem, bounds: Bounds, forms: Sequence[Form], extend: Extend) -> Form:
    """Tunes on a structure that is made stable by added damping, and takes that away as fast as the loop allows."""
    assert problem.growth is not None
    decay, eased, stuck = problem.growth, problem.damped(problem.growth), True
    for _ in range(ROUNDS):
        merit = _merit(eased, bounds)
        trial = _best([Trial(merit, form) for form in forms])
        if stuck and (more := extend(trial)):
            trial = _extended(trial, more)
        forms, controller = [trial.form], bilinear(trial.form.system, merit.period)
        for share in (0, 0.3, 0.6, 0.8, 0.95):
            if (other := problem.damped(share * decay)).stable(controller):
                if not share:
                    return trial.form
                decay, eased = share * decay, other
                break
        stuck = share > 0.6
    raise UnmetBoundsError(bounds, None)


def _best(trials: list[Trial]) -> Trial:
    return min((trial.descended(FIRST_STEPS) for trial in trials), key=lambda trial: trial.value).descended(STEPS)


def _wider(problem: Problem, trial: Trial, slack: float) -> Merit:
    """Its merit, with the factors added at which the sensitivity is more than `slack` times what that has seen."""
    merit = trial.merit
    factors, peaks = problem.worst(bilinear(trial.form.system, merit.period))
    missed = np.setdiff1d(factors[peaks > slack * max(trial.peak, merit.peak)][:4], merit.spread.factors)
    return (
        replace(merit, spread=Spread.of(problem.duty, np.union1d(merit.spread.factors, missed)))
        if len(missed)
        else merit
    )


def _secured(problem: Problem, bounds: Bounds, trial: Trial) -> Tuning:
    """With firmer penalties, and with aims that make up for what a check shows to be beyond the `bounds`."""
    aim, period = bounds.less(RESERVE), problem.duty.period
    merit = replace(trial.merit, force=aim.force, peak=aim.peak, firmness=FIRM)
    for steps in (STEPS, *[FIRST_STEPS] * 4):
        trial = Trial(merit, trial.form, trial.price).descended(steps)
        controller = bilinear(trial.form.system, period)
        reached = Bounds(mean_squares(problem.duty, controller)[1] ** 0.5, problem.worst(controller)[1][0])
        if bounds.less(0.6 * RESERVE).allow(reached):
            break
        if (merit := _wider(problem, trial, 1.003)) is trial.merit:
            merit = replace(merit, peak=merit.peak * np.clip(aim.peak / reached.peak, 0.98, 1))
        merit = replace(merit, force=merit.force * np.clip(aim.force / (reached.force + 1e-300), 0.95, 1))

    def again(other: Bounds) -> Tuning:
        soft = replace(merit, force=other.force, peak=other.peak, firmness=1.0)
        return _secured(problem, other, Trial(soft, trial.form, trial.price).descended(STEPS))

    nearest = None
    for gain in (1, 0.997, 0.99, 0.97, 0.9, 0.7, 0.4, 0.1):
        lower = replace(controller, C=gain * controller.C, D=gain * controller.D)
        if bounds.less(RESERVE / 2).allow(reached := problem.reached(lower)):
            return Tuning(lower, reached, again, trial.form.physical(trial.form.values), gain)
        nearest = nearest or reached
    raise UnmetBoundsError(bounds, nearest)
