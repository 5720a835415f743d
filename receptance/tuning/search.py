"""Grows a controller part by part, while each lowers the output by enough to be worth its states."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from receptance.linear import Array, StateSpace
from receptance.linear.sampling import bilinear
from receptance.tuning.descent import Form, Merit, Trial, warped
from receptance.tuning.outcome import Tuning, UnmetBoundsError
from receptance.tuning.problem import RESERVE, Bounds, Problem, mean_squares
from receptance.tuning.response import Responses, squares
from receptance.tuning.spread import Spread

WORTHWHILE = 0.004
"""A further part must lower the output's mean square by this share."""
PATIENCE = 2
"""The search ends after so many parts in a row that do not."""
TRIED, FIRST_STEPS, STEPS = 3, 12, 80
"""So many forms take the first steps, and the best of them takes the others."""
FIRM = 30.0
"""The factor on the penalties, at the end."""
ROUNDS = 15
RESTRAINT = 2e-4
"""The share of the merit that keeps the roots of an unstable structure from the axis, at the start."""

Extend: TypeAlias = Callable[[Trial], Sequence[Form]]
"""The ways to add one part to a controller. Each responds as that does."""


def grown(
    problem: Problem, bounds: Bounds, starts: Sequence[Form], extend: Extend, progress: Callable[[float], None]
) -> Tuning:
    """From the best of the `starts`, which have no gain."""
    aim = bounds.less(RESERVE)
    merit = Merit(problem.responses, problem.spread, problem.duty.period, aim.force, aim.peak)
    if problem.growth is not None:
        starts = [_stabilising(problem, bounds, starts, extend)]
        merit = _restrained(problem, Trial(merit, starts[0]))
    trial = _best([_tightened(Trial(merit, form), extend) for form in starts])
    kept, parts, idle = [trial], 0, 0
    while idle < PATIENCE and (forms := extend(trial)):
        progress(1 - 0.8**parts)
        trial, best, parts, idle = _extended(trial, forms), kept[-1], parts + 1, idle + 1
        if not problem.stable(controller := bilinear(trial.form.system, problem.duty.period)):
            trial = best
            continue
        merit = _wider(problem, trial, problem.worst(controller), 1.03)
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
            found.append(_secured(problem, bounds, trial))
        except UnmetBoundsError as error:
            errors.append(error)
        if (found and found[-1].gain >= 0.99) or len(errors) == 3:
            break
    if not found:
        raise errors[0]
    return min(found, key=lambda tuning: mean_squares(problem.duty, tuning.controller)[0][problem.output])


def _tightened(trial: Trial, extend: Extend = lambda _: []) -> Trial:
    """Brings one that is far beyond its bounds to them in stages, since a descent stalls on a large penalty."""
    merit = trial.merit
    for _ in range(2 * ROUNDS):
        force, peak = max(merit.force, trial.force / 1.4), max(merit.peak, trial.peak / 1.2)
        if (force, peak) == (merit.force, merit.peak):
            break
        trial = Trial(replace(merit, force=force, peak=peak, firmness=6.0), trial.form).descended(2 * FIRST_STEPS)
        if (trial.force > 1.2 * force or trial.peak > 1.1 * peak) and (forms := extend(trial)):
            trial = _extended(trial, forms)
        if trial.force > 1.35 * force or trial.peak > 1.18 * peak:
            break
    return Trial(merit, trial.form, min(trial.price, 10))


def _restrained(problem: Problem, trial: Trial) -> Merit:
    """Its merit with a trace of `_shaken`, or a root that the loads do not stir could drift to the axis."""
    faint = _shaken(problem, 1e-3 * min(problem.unit(Bounds(trial.merit.force, 2)), trial.merit.force))
    faint = replace(
        faint, sensed=faint.sensed[:, :, : problem.duty.commands], moved=faint.moved[:, :, : problem.duty.commands]
    )
    scale = np.sqrt(
        RESTRAINT
        * trial.square
        / squares(faint.closed(trial.form.response(warped(faint.omega, problem.duty.period)))[0]).sum()
    )
    return replace(trial.merit, restraint=replace(faint, effect=scale * faint.effect, moved=scale * faint.moved))


def _extended(trial: Trial, forms: Sequence[Form]) -> Trial:
    trials = [Trial(trial.merit, form, trial.price) for form in forms]
    return _best(sorted(trials, key=lambda each: -each.step(1e-2)[1])[:TRIED])


def _stabilising(problem: Problem, bounds: Bounds, forms: Sequence[Form], extend: Extend) -> Form:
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
        trial = _best([Trial(merit, form) for form in forms])
        if stuck and (more := extend(trial)):
            trial = _extended(trial, more)
        if not decay:
            return trial.form
        forms, controller = [trial.form], bilinear(trial.form.system, merit.period)
        for share in (0, 0.3, 0.6, 0.8, 0.95):
            if (other := problem.damped(share * decay)).stable(controller):
                decay, eased = share * decay, other
                break
        stuck = share > 0.6
    raise UnmetBoundsError(bounds, None)


def _shaken(problem: Problem, force: float) -> Responses:
    """The sensors' response to white noise of this RMS at the actuators. It is large if any root is near the axis."""
    lines = Responses.of(replace(problem.duty, sources=()))
    shaking = force * np.sqrt(np.gradient(lines.omega) / lines.omega[-1])[:, None, None]
    scored = lines.plant / np.sqrt(squares(lines.plant * shaking) + 1e-300)[:, None]
    sensed = np.concatenate([lines.plant * shaking, lines.sensed], axis=2)
    return Responses(
        lines.omega, lines.plant, scored, sensed, np.concatenate([scored * shaking, 0 * lines.sensed], axis=2)
    )


def _best(trials: list[Trial]) -> Trial:
    return min((trial.descended(FIRST_STEPS) for trial in trials), key=lambda trial: trial.value).descended(STEPS)


def _wider(problem: Problem, trial: Trial, worst: tuple[Array, Array], slack: float) -> Merit:
    """Its merit on frequencies that suit it, and on the factors whose `worst` peaks are `slack` times what it sees."""
    merit, (factors, peaks) = trial.merit, worst
    factors = np.union1d(merit.spread.factors, factors[peaks > slack * max(trial.peak, merit.peak)][:3])
    spread = Spread.of(problem.duty, factors, 1.0, lambda omega: trial.form.response(warped(omega, merit.period)))
    return merit if np.array_equal(spread.omega, merit.spread.omega) else replace(merit, spread=spread)


def _glance(problem: Problem, controller: StateSpace) -> Bounds:
    """At most what it reaches, for far less work."""
    return Bounds(mean_squares(problem.duty, controller)[1] ** 0.5, problem.worst(controller)[1][0])


def _secured(problem: Problem, bounds: Bounds, trial: Trial) -> Tuning:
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
        merit = _wider(problem, trial, worst, 1.003)
        if Trial(merit, trial.form).peak < merit.peak * np.sqrt(reached.peak / merit.peak):  # still unseen
            merit = replace(merit, peak=merit.peak * np.clip(aim.peak / reached.peak, 0.98, 1))
        merit = replace(merit, force=merit.force * np.clip(aim.force / (reached.force + 1e-300), 0.95, 1))

    def again(other: Bounds) -> Tuning:
        soft = replace(merit, force=other.force, peak=other.peak, firmness=merit.firmness / FIRM)
        return _secured(problem, other, _tightened(Trial(soft, trial.form, trial.price)).descended(STEPS))

    nearest = None
    for gain in (1, 0.997, 0.99, 0.97, 0.9, 0.7, 0.4, 0.2, 0.1, 0.03, 0.01, 1e-3, 1e-4):
        lower = controller if gain == 1 else replace(controller, C=gain * controller.C, D=gain * controller.D)
        if nearest and not bounds.allow(_glance(problem, lower)):
            continue
        if bounds.less(RESERVE / 2).allow(reached := problem.reached(lower)):
            return Tuning(lower, reached, again, trial.form.physical(trial.form.values), gain)
        nearest = nearest or reached
    raise UnmetBoundsError(bounds, nearest)
