"""A start for the search, where the structure is unstable, undamped or free."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from receptance.linear.sampling import bilinear
from receptance.tuning.descent import Form, Merit, Trial, warped
from receptance.tuning.moves import Extend, best_of, extended
from receptance.tuning.outcome import UnmetBoundsError
from receptance.tuning.problem import Bounds, Problem
from receptance.tuning.response import Responses, squares

ROUNDS = 15
RESTRAINT = 2e-4
"""The share of the merit that keeps the roots from the axis, at the start."""


def stabilising(problem: Problem, bounds: Bounds, forms: Sequence[Form], extend: Extend) -> Form:
    """Tunes on a structure that is made stable by added damping, and takes that away as fast as the loop allows."""
    assert problem.growth is not None
    decay, eased, stuck = problem.growth, problem.damped(problem.growth), True
    for _ in range(ROUNDS):
        merit = Merit(
            _shaken(eased, problem.unit(bounds)),
            eased.spread,
            problem.duty.period,
            2 * problem.unit(bounds),
            max(bounds.peak, 3),
        )
        trial = best_of([Trial(merit, form) for form in forms])
        if stuck and (more := extend(trial)):
            trial = extended(trial, more)
        if not decay:
            return trial.form
        forms, controller = [trial.form], bilinear(trial.form.system, merit.period)
        for share in (0, 0.3, 0.6, 0.8, 0.95):
            if (other := problem.damped(share * decay)).stable(controller):
                decay, eased = share * decay, other
                break
        stuck = share > 0.6
    raise UnmetBoundsError(bounds, None)


def restrained(problem: Problem, bounds: Bounds, trial: Trial) -> Merit:
    """Its merit with a trace of `_shaken`, or a root that the loads do not stir could drift to the axis."""
    faint, m = _shaken(problem, 1e-3 * min(problem.unit(bounds), bounds.force)), problem.duty.commands
    faint = replace(faint, sensed=faint.sensed[:, :, :m], moved=faint.moved[:, :, :m])
    outputs = faint.closed(trial.form.response(warped(faint.omega, problem.duty.period)))[0]
    scale = np.sqrt(RESTRAINT * trial.square / squares(outputs).sum())
    return replace(trial.merit, restraint=replace(faint, effect=scale * faint.effect, moved=scale * faint.moved))


def _shaken(problem: Problem, force: float) -> Responses:
    """The sensors' response to white noise of this RMS at the actuators. It is large if any root is near the axis."""
    lines = Responses.of(replace(problem.duty, sources=()))
    shaking = force * np.sqrt(np.gradient(lines.omega) / lines.omega[-1])[:, None, None]
    scored = lines.plant / np.sqrt(squares(lines.plant * shaking) + 1e-300)[:, None]
    sensed = np.concatenate([lines.plant * shaking, lines.sensed], axis=2)
    return Responses(
        lines.omega, lines.plant, scored, sensed, np.concatenate([scored * shaking, 0 * lines.sensed], axis=2)
    )
