"""Direct velocity feedback: each actuator is a damper to the sky."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np

from controller.design import Design
from controller.families.collocation import collocated
from controller.families.tuning import Tuner, TuningSection
from controller.measurements import Measurements
from controller.setup import Setup
from receptance.errors import InputError
from receptance.linear import Array, StateSpace
from receptance.linear.system import series, side_by_side
from receptance.schema import NonNegative, Positive, each, located
from receptance.tuning.descent import Form
from receptance.tuning.outcome import Tuning
from receptance.tuning.problem import Bounds, Problem
from receptance.tuning.response import least_rate
from receptance.tuning.search import grown


class VelocitySection(TuningSection):
    """`gain` is the command for a unit of velocity. `corner_hz` is that of the filter which gives the velocity."""

    OWN = "gain", "corner_hz"
    method: Literal["velocity"]
    gain: NonNegative | list[NonNegative] | None = None
    corner_hz: Positive | list[Positive] | None = None


def design(settings: VelocitySection, setup: Setup, measurements: Measurements) -> Design:
    tuner = Tuner(settings, setup, measurements)
    rows, orders = collocated(tuner, (1, 2, 0), "a sensor of motion")
    if settings.gain is None:
        return tuner.tuned(partial(_tuned, rows, orders), _keys)
    if not settings.corner_hz and (orders != 1).any():
        raise InputError(
            "design.corner_hz is missing. It is the corner of the filter that integrates or differentiates."
        )
    with located("design"):
        gains, hz = (each(values, len(rows), "actuator") for values in (settings.gain, settings.corner_hz or 0))
    return tuner.given(series(StateSpace.static(rows), _law(orders, gains, 2 * np.pi * hz)))


def _law(orders: Array, gains: Array, corners: Array) -> StateSpace:
    """With a second-order Butterworth filter at each corner: a high-pass for an acceleration, and else a low-pass."""
    blocks = []
    for order, gain, rate in zip(orders, gains, corners, strict=True):
        A, B = rate * np.array([[0, 1], [-1, -np.sqrt(2)]]), np.array([[0], [rate]])
        C = -gain * np.array([[[0, rate], [1, 0], [0, 1 / rate]][order]]) if rate else None
        blocks.append(StateSpace.static(np.array([[-gain]])) if C is None else StateSpace(A, B, C, np.zeros((1, 1))))
    return side_by_side(blocks)


def _tuned(rows: Array, orders: Array, problem: Problem, bounds: Bounds, progress: Callable[[float], None]) -> Tuning:
    narrow, least, top = problem.reading(rows), least_rate(problem.duty), 4 / problem.duty.period
    unit, count = problem.unit(bounds) / narrow.levels * least ** (orders - 1.0), len(rows)
    limits = np.repeat([[0, np.log(least / 20)], [np.inf, np.log(10 * top)]], count, axis=1)

    def physical(values: Array) -> Array:
        """The gains, and the corners in rad/s."""
        return np.array([unit * values[:count], np.exp(values[count:])])

    def start(share: float) -> Form:
        corners = np.where(orders == 2, least * 20 ** (1.5 * share - 1), least * (top / least) ** share)
        return Form(lambda values: _law(orders, *physical(values)), np.r_[0 * unit, np.log(corners)], limits, physical)

    return grown(narrow, bounds, [start(share) for share in (0.1, 0.3, 0.5, 0.7, 1.0)], lambda _: [], progress).reading(
        rows
    )


def _keys(tuning: Tuning) -> dict[str, Any]:
    gains, corners = tuning.values
    return {"gain": (tuning.gain * gains).tolist(), "corner_hz": (corners / (2 * np.pi)).tolist()}
