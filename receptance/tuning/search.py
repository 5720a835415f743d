"""Grows a controller part by part, while each lowers the output by enough to be worth its states."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from receptance.linear.sampling import bilinear
from receptance.tuning.descent import Form, Merit, Trial
from receptance.tuning.moves import FIRST_STEPS, Extend, best_of, extended, tightened, wider
from receptance.tuning.outcome import Tuning, UnmetBoundsError
from receptance.tuning.problem import RESERVE, Bounds, Problem, mean_squares
from receptance.tuning.securing import FIRM, secured
from receptance.tuning.stabilising import restrained, stabilising

WORTHWHILE = 0.004
"""A further part must lower the output's mean square by this share."""
PATIENCE = 2
"""The search ends after so many parts in a row that do not."""


def grown(
    problem: Problem, bounds: Bounds, starts: Sequence[Form], extend: Extend, progress: Callable[[float], None]
) -> Tuning:
    """From the best of the `starts`, which have no gain."""
    aim = bounds.less(RESERVE)
    merit = Merit(problem.responses, problem.spread, problem.duty.period, aim.force, aim.peak)
    if problem.growth is not None:
        starts = [stabilising(problem, bounds, starts, extend)]
        merit = restrained(problem, bounds, Trial(merit, starts[0]))
    trial = best_of([tightened(Trial(merit, form), extend) for form in starts])
    kept, parts, idle = [trial], 0, 0
    while idle < PATIENCE and (forms := extend(trial)):
        progress(1 - 0.8**parts)
        trial, best, parts, idle = extended(trial, forms), kept[-1], parts + 1, idle + 1
        if not problem.stable(controller := bilinear(trial.form.system, problem.duty.period)):
            trial = best
            continue
        merit = wider(problem, trial, problem.worst(controller), 1.03)
        if trial.peak > 1.03 * merit.peak and merit.firmness < FIRM:
            merit = replace(merit, firmness=6 * merit.firmness)
        if merit is not trial.merit:
            trial, best = (Trial(merit, each.form, each.price).descended(2 * FIRST_STEPS) for each in (trial, best))
            kept[-1] = best
        if best.value - trial.value > WORTHWHILE * idle:
            kept, idle = [*kept, trial], 0
    found, errors = [], []
    for trial in reversed(kept):  # a simpler one may be better than one that has to give up gain
        try:
            found.append(secured(problem, bounds, trial))
        except UnmetBoundsError as error:
            errors.append(error)
        if (found and found[-1].gain >= 0.99) or len(errors) == 3:
            break
    if not found:
        raise errors[0]
    return min(found, key=lambda tuning: mean_squares(problem.duty, tuning.controller)[0][problem.output])
