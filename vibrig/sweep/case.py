"""One case, as every kind of worker runs it. What goes in and comes out is plain JSON."""

import json
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from controller.design import Design
from receptance.errors import InputError, VibrigError
from vibrig.referee import advice
from vibrig.referee.assessment import STABILITY, Assessment
from vibrig.scenario import Scenario
from vibrig.session import Session
from vibrig.sweep import responses
from vibrig.sweep.plan import Plan
from vibrig.sweep.simulation import simulate

Case = tuple[int, dict[str, Any]]
"""An index, and the overrides."""

Outcome = dict[str, Any]
"""The `index`, the `status`, and whichever of the message and the measures are known."""


@dataclass(frozen=True, eq=False)
class _Job:
    base: Scenario
    frozen: bool
    method: str
    margin: bool


def describe(plan: Plan) -> str:
    """The job: all that a worker needs besides its cases."""
    base, section = plan.base, plan.section
    return json.dumps(
        [base.name, str(base.folder), base.table, plan.fingerprint, plan.frozen, section.method, section.margin]
    )


def failed(index: int, message: str) -> Outcome:
    return {"index": index, "status": "failed", "message": message}


def run_case(job: str, case: Case) -> Outcome:
    """Whatever goes wrong is the outcome of this case alone."""
    index, overrides = case
    try:
        return {"index": index} | _run(_job(job), overrides)
    except Exception as error:  # noqa: BLE001
        return failed(index, str(error) if isinstance(error, VibrigError) else repr(error))


@lru_cache(maxsize=1)
def _job(text: str) -> _Job:
    name, folder, table, _, *choices = json.loads(text)
    return _Job(Scenario(name, Path(folder), table), *choices)


@lru_cache(maxsize=1)
def _frozen_design(job: _Job) -> Design:
    return Session.local(job.base).design()


def _run(job: _Job, overrides: dict[str, Any]) -> Outcome:
    frozen = _frozen_design(job) if job.frozen else None
    session = Session.local(job.base.changed(overrides))
    assessment = session.assess(frozen or session.design())
    if frozen:
        frozen.setup.greet(session.measurements.link)  # this case's rig must have the channels that the design expects
    elif assessment.design.fit:
        advice.check_numbering(assessment)
    if job.method == "simulation":
        _check_units(job, session)
        stable, outcome = simulate(session, assessment)
    else:
        stable, outcome = _analyse(assessment)
    with suppress(InputError):  # a neutral loop has no roots to offer
        outcome["pole_error"] = assessment.pole_error
    if job.margin and stable:
        outcome["delay_margin"] = assessment.delay_margin
    return outcome | {"status": STABILITY[stable], "design_delay": float(assessment.design.law.loop_delay.max())}


def _check_units(job: _Job, session: Session) -> None:
    """A measure has one unit in all cases: that of the scenario as written."""
    assert session.plant
    own = responses.units(session.plant)
    for name, unit in _units(job).items():
        if own.get(name, unit) != unit:
            raise InputError(f"its {name} is in {own[name]}, but the scenario as written has it in {unit}.")


@lru_cache(maxsize=1)
def _units(job: _Job) -> dict[str, str]:
    return responses.units(job.base.plant())


def _analyse(assessment: Assessment) -> tuple[bool | None, Outcome]:
    verdict = assessment.verdict
    root = verdict.rightmost
    outcome: Outcome = {"decay_rate": -root.real, "frequency": root.imag / (2 * np.pi)}
    return verdict.stable, outcome | ({"message": verdict.reason} if verdict.stable is None else {})
