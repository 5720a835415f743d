"""What a search does with its trials."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from receptance.linear import Array
from receptance.tuning.descent import Form, Merit, Trial, warped
from receptance.tuning.problem import Problem
from receptance.tuning.spread import Spread

TRIED, FIRST_STEPS, STEPS = 3, 12, 80
"""So many forms take the first steps, and the best of them takes the others."""
STAGES = 30

Extend: TypeAlias = Callable[[Trial], Sequence[Form]]
"""The ways to add one part to a controller. Each responds as that does."""


def best_of(trials: list[Trial]) -> Trial:
    return min((trial.descended(FIRST_STEPS) for trial in trials), key=lambda trial: trial.value).descended(STEPS)


def extended(trial: Trial, forms: Sequence[Form]) -> Trial:
    """The best that comes of the most promising `forms`."""
    trials = [Trial(trial.merit, form, trial.price) for form in forms]
    return best_of(sorted(trials, key=lambda each: -each.step(1e-2)[1])[:TRIED])


def tightened(trial: Trial, extend: Extend = lambda _: []) -> Trial:
    """Brings one that is far beyond its bounds to them in stages, since a descent stalls on a large penalty."""
    merit = trial.merit
    for _ in range(STAGES):
        force, peak = max(merit.force, trial.force / 1.4), max(merit.peak, trial.peak / 1.2)
        if (force, peak) == (merit.force, merit.peak):
            break
        trial = Trial(replace(merit, force=force, peak=peak, firmness=6.0), trial.form).descended(2 * FIRST_STEPS)
        if (trial.force > 1.2 * force or trial.peak > 1.1 * peak) and (forms := extend(trial)):
            trial = extended(trial, forms)
        if trial.force > 1.35 * force or trial.peak > 1.18 * peak:
            break
    return Trial(merit, trial.form, min(trial.price, 10))


def wider(problem: Problem, trial: Trial, worst: tuple[Array, Array], slack: float) -> Merit:
    """Its merit on frequencies that suit it, and on the factors whose `worst` peaks are `slack` times what it sees."""
    merit, (factors, peaks) = trial.merit, worst
    factors = np.union1d(merit.spread.factors, factors[peaks > slack * max(trial.peak, merit.peak)][:3])
    spread = Spread.of(problem.duty, factors, 1.0, lambda omega: trial.form.response(warped(omega, merit.period)))
    return merit if np.array_equal(spread.omega, merit.spread.omega) else replace(merit, spread=spread)
