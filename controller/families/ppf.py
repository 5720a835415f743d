"""Positive position feedback, after Goh and Caughey: the displacement drives resonant filters, which push with it."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from controller.design import Design
from controller.families.collocation import collocated
from controller.families.tuning import Tuner, TuningSection
from controller.measurements import Measurements
from controller.setup import Setup
from receptance.linear import Array, StateSpace
from receptance.linear.system import series, summed
from receptance.schema import NonNegative, Positive, Section, each, located
from receptance.tuning.descent import Form, Trial
from receptance.tuning.outcome import Tuning
from receptance.tuning.problem import Bounds, Problem
from receptance.tuning.response import least_rate
from receptance.tuning.search import grown
from receptance.tuning.sections import DAMPING

MOST_FILTERS, MODES = 5, 5
"""A tuning tries each further filter at so many of the modes that move the output most."""


class Filter(Section):
    """``gain · ω² / (s² + 2 ζ ω s + ω²)`` on each actuator."""

    frequency_hz: Positive
    damping_ratio: Positive
    gain: NonNegative | list[NonNegative]


class PpfSection(TuningSection):
    OWN = ("filter",)
    method: Literal["ppf"]
    filter: Annotated[list[Filter], Field(min_length=1)] | None = None


def design(settings: PpfSection, setup: Setup, measurements: Measurements) -> Design:
    tuner = Tuner(settings, setup, measurements)
    rows = collocated(tuner, (0,), "a sensor of displacement or strain")[0]
    if settings.filter is None:
        return tuner.tuned(partial(_tuned, rows), _keys)
    with located("design.filter.gain"):
        filters = [
            [2 * np.pi * f.frequency_hz, f.damping_ratio, *each(f.gain, len(rows), "actuator")] for f in settings.filter
        ]
    return tuner.given(series(StateSpace.static(rows), _law(np.array(filters))))


def _law(filters: Array) -> StateSpace:
    """Each row of `filters` is a rate in rad/s, a damping ratio, and a gain for each actuator."""
    unit = np.eye(filters.shape[1] - 2)
    parts = [StateSpace.static(0 * unit)]
    for rate, ratio, *gains in filters:
        A, B = np.kron(unit, [[0, rate], [-rate, -2 * ratio * rate]]), np.kron(unit, [[0], [rate]])
        parts.append(StateSpace(A, B, np.kron(np.diag(gains), [[1, 0]]), 0 * unit))
    return summed(parts)


def _tuned(rows: Array, problem: Problem, bounds: Bounds, progress: Callable[[float], None]) -> Tuning:
    narrow, zeros = problem.reading(rows), np.zeros(len(rows))
    rates = least_rate(problem.duty) / 3, 4 / problem.duty.period
    limits = np.column_stack([np.log(rates), np.log(DAMPING), [zeros, zeros + np.inf]])

    def physical(values: Array) -> Array:
        filters = values.reshape(-1, 2 + len(rows))
        return np.hstack([np.exp(filters[:, :2]), filters[:, 2:] * problem.unit(bounds) / narrow.levels])

    def added(values: Array) -> list[Form]:
        near = [
            (np.abs(pole) * above, ratio)
            for pole in problem.main_poles[:MODES]
            for above, ratio in ((1.1, 0.15), (1.4, 0.5))
        ]
        within = np.tile(limits, len(values) // len(limits.T) + 1)
        longer = (np.clip(np.r_[values, np.log(pair), zeros], *within) for pair in near or [(rates[0] * 3, 0.5)])
        return [Form(lambda values: _law(physical(values)), each, within, physical) for each in longer]

    def extend(trial: Trial) -> list[Form]:
        return added(trial.form.values) if len(trial.form.values) < MOST_FILTERS * len(limits.T) else []

    return grown(narrow, bounds, added(zeros[:0]), extend, progress).reading(rows)


def _keys(tuning: Tuning) -> dict[str, Any]:
    filters = [
        {"frequency_hz": rate / (2 * np.pi), "damping_ratio": ratio, "gain": [tuning.gain * gain for gain in gains]}
        for rate, ratio, *gains in tuning.values.tolist()
    ]
    return {"filter": filters}
