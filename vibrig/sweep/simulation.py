"""A case in the time domain: the scenario's run for the response, and a ring-down for growth or decay."""

from typing import Any

import numpy as np

from controller import laws
from plant_sim.protocol import Message, stops_hit
from receptance.linear import Array
from receptance.structure.labels import comparable_dofs
from vibrig.referee.assessment import Assessment
from vibrig.results.signals import Sizes
from vibrig.session import Session
from vibrig.sweep.responses import responses
from vibrig.sweep.ring_down import closed_loop, ring_down


def simulate(session: Session, assessment: Assessment) -> tuple[bool | None, dict[str, Any]]:
    """Whether the loop is stable, and the measures of the case."""
    measures, done = _forced(session, assessment)
    stable, rate, reason = ring_down(session, assessment)
    if done["status"] == "diverged" and stable is not False:
        stable, rate, reason = False, np.nan, ""
    words = [reason, *(f"The proof mass of actuator {i + 1} hit its end stop." for i, _ in stops_hit(done))]
    if done["status"] != "complete":
        words.append(f"The run ended early: {done['reason']}.")
    return stable, measures | {"decay_rate": rate, "message": " ".join(words).strip()}


def _forced(session: Session, assessment: Assessment) -> tuple[dict[str, Any], Message]:
    """The measures of the scenario's own run, and how that ended. For a ratio, it is repeated without control."""
    plant, (request, law) = session.plant, closed_loop(session, assessment)
    assert plant
    wanted, baseline = responses(plant), dict[str, Sizes]()
    sizes, done = _sizes(session, request, law)
    if any(response.figure.endswith("_ratio") for response in wanted.values()):
        nothing = laws.playback(np.broadcast_to(0.0, (done["samples"], plant.count)), law.mix)
        baseline = _sizes(session, request | {"samples": done["samples"], "limits": False}, nothing)[0]
    measures = {
        name: sizes[log].against(baseline.get(log), columns)[figure]
        for name, (log, columns, figure, _) in wanted.items()
    }
    if labels := [plant.body.dofs.name(dof) for dof in request["record"]]:
        pooled = sizes["displacement"].pooled(comparable_dofs(labels, len(labels)))
        measures |= {f"{size}_displacement": value for size, value in pooled.items()}
    return measures, done


def _sizes(session: Session, request: Message, law: laws.Law) -> tuple[dict[str, Sizes], Message]:
    sizes: dict[str, Sizes] = {}

    def take(logs: dict[str, Array]) -> None:
        for name, rows in logs.items():
            if rows.ndim == 2:
                sizes.setdefault(name, Sizes.empty(rows.shape[1])).take(rows)

    return sizes, session.run(request, law, take)
