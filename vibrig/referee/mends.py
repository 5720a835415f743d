"""Advice that has been tried: each change is designed, judged, and named only if it works."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from controller.families.placement.repair import FEW, LARGE_PLANT
from controller.families.placement.targets import partial_moves
from receptance.delay import judge
from receptance.errors import VibrigError
from receptance.findings import Finding
from receptance.linear import Array
from receptance.placement.sylvester import Family, gain_cost, minimise
from vibrig.formatting import format_delay
from vibrig.referee.assessment import Assessment

ENOUGH = 2
"""The trials end when so many have worked."""
WASTEFUL = 3.0
"""A gain this many times the least one is worth a word."""
SHARES = (0.5, 0.25, 0.1)
"""Of each mode's way to its target, the parts that are tried in turn."""
TOKEN_DAMPING = 0.005

Trial = tuple[str, dict[str, Any]]
"""The advice in words, and as values of the scenario."""


def mends(assessment: Assessment) -> list[str]:
    """What makes this loop stable."""
    found: list[str] = []
    large = len(assessment.loop.plant.A) > LARGE_PLANT
    for trials in islice(_trials(assessment), FEW if large else None):
        for advice, values in trials[-1:] if large else trials:
            if (other := assessment.retry(values)) and other.verdict.stable:
                found.append(advice)
                break
        if len(found) == (1 if large else ENOUGH):
            return found
    loop, delay = assessment.loop, assessment.loop_delay
    if not assessment.design.placement and assessment.verdict.stable is False and not assessment.measured:
        for share in SHARES:
            if judge(replace(loop, feedback=replace(loop.feedback, gain=share * loop.feedback.gain))).stable:
                found.append(f"scale the controller's output by {share:g}")
                break
    if shorter := [(low, high) for low, high in assessment.margin.intervals if high < delay]:
        low, high = max(shorter, key=lambda window: window[1] - window[0])
        if judge(loop.at((low + high) / 2)).stable:
            window = f"between {format_delay(low)} and {format_delay(high)}"
            found.append(f"keep this controller, with a loop delay {window}")
    return found


def _trials(assessment: Assessment) -> Iterator[list[Trial]]:
    """The most direct first. Of each list, only the first that works is named."""
    design, poles, period = assessment.design, assessment.judged.poles, assessment.period
    law, true = design.law, assessment.loop.loop_delay
    if design.placement and np.abs(law.loop_delay - true).max() > 0.02 * true.max():
        misstated = not assessment.simulated and (assessment.judged.delay != design.setup.delay).any()
        key, values = ("actuators.delay", assessment.judged.delay) if misstated else ("design.delay", true)
        yield [(f"design for the true delay ({key} = {_listed(values)})", {"design.delay": true.tolist()})]
    if len(poles) and (np.abs(poles.real) < 1e-5 * np.abs(poles)).any():
        damped = {"structure.damping_ratio": TOKEN_DAMPING, "structure.rayleigh": None, "structure.damping": None}
        yield [(f"give the model its real damping (damping_ratio = {TOKEN_DAMPING:g} is enough)", damped)]
    if design.placement:
        if len(law.gain) > 1 and design.details.get("objective") != "gain":
            yield [('set design.objective = "gain"', {"design.objective": "gain"})]
        if true.any() and not law.predictor:
            yield [("set design.predictor = true", {"design.predictor": True})]
        if law.observer:
            yield [("leave design.observer_speed to vibrig", {"design.observer_speed": None})]
        yield [_nearer(assessment, share) for share in SHARES]
    if period and not law.period:
        yield [(f"raise run.sample_rate to {k / period:g}", {"run.sample_rate": k / period}) for k in (2, 5)]
    if not all(len(block.A) for block in design.setup.actuators.blocks):
        hz = float(f"{5 * assessment.rates.max() / (2 * np.pi):.2g}")
        yield [(f"filter the commands (actuators.bandwidth_hz = {hz:g})", {"actuators.bandwidth_hz": hz})]


def _nearer(assessment: Assessment, share: float) -> Trial:
    """Each pole goes only this share of its way."""
    assert assessment.design.placement
    moves = partial_moves(assessment.design.placement.request, share)
    tables = (", ".join(f"{key} = {json.dumps(value)}" for key, value in move.items()) for move in moves)
    listed = ", ".join(f"{{{table}}}" for table in tables)
    return f"ask for {share:.0%} of the change (design.move = [{listed}])", {"design.move": moves}


def _listed(values: Array) -> str:
    return f"{values[0]:.6g}" if np.ptp(values) == 0 else f"[{', '.join(f'{value:.6g}' for value in values)}]"


def thrift(assessment: Assessment) -> Iterator[Finding]:
    """Whether the least gain would place the same poles with much less force, and be stable."""
    design = assessment.design
    if not (design.placement and assessment.sensitivity and len(design.law.gain) > 1) or "objective" in design.details:
        return
    problem, size = design.placement.problem, np.linalg.norm(design.law.gain)
    with suppress(VibrigError):  # a quick look, since the full search also weighs stability
        family = Family(problem.targets, problem.coordinates(problem.targets))
        least = family.gain(minimise(family, gain_cost(family, np.eye(len(problem.A))), starts=1))
        if WASTEFUL * np.linalg.norm(least) > size:
            return
    other = assessment.retry({"design.objective": "gain"})
    if other and other.sensitivity and (ratio := size / np.linalg.norm(other.design.law.gain)) > WASTEFUL:
        text = f'design.objective = "gain" places the same poles with much less force: its gain is {ratio:.3g} times '
        text += f"smaller, and its peak sensitivity {other.sensitivity.peak:.3g}."
        yield Finding("needless_force", "caution", text)
