"""A model's modes, with the places that suit actuators and sensors."""

from collections.abc import Iterator

import numpy as np

from receptance.findings import Finding, reported
from receptance.linear import Matrix
from receptance.modes import Modes, find_modes
from receptance.modes.find import authority, share
from receptance.structure.labels import comparable_dofs
from vibrig.formatting import Summary, describe_pole
from vibrig.referee.slips import slips
from vibrig.results import layout, writing
from vibrig.results.paths import output_path
from vibrig.scenario import Scenario
from vibrig.verbs.invocation import Invocation


def list_modes(call: Invocation, count: int, undamped: bool) -> Summary:
    """Do what `vibrig modes` does. It writes a result only if it is given a path."""
    with call.loaded("structure") as scenario:
        path = output_path(call.output, "", call.force, figure=False) if call.output else None
        summary, modes = modal_table(scenario, count, undamped)
        if path:
            summary["output"] = str(path)
            groups = writing.heading("modes", scenario), modes, writing.summarised(summary)
            writing.save(path, call.force, writing.content(*groups))
    return summary


def modal_table(scenario: Scenario, count: int, undamped: bool = False) -> tuple[Summary, layout.Modes]:
    """The lowest `count` modes, as a summary and as a result file's group."""
    settings = scenario.settings
    assert settings.structure
    structure = settings.structure.build().scaled(damping=float(not undamped))
    modes, labels = find_modes(structure, count), structure.labels
    # A rotation cannot be compared with a deflection, and few actuators apply a moment.
    slides = comparable_dofs(labels, structure.size)
    placed: dict[str, Matrix] = {}
    if settings.actuators:
        plant = scenario.plant(nominal=True)
        placed["actuator"] = plant.B.T
        if plant.sensors:
            placed["sensor"] = plant.sensors.places
    rows = []
    for index, pole in enumerate(modes.poles[:count]):
        row: Summary = {"mode": index + 1} | describe_pole(pole)
        for role, values in zip(("actuator", "sensor"), authority(modes, index), strict=True):
            ranked = values * slides if (values * slides).max() > 1e-6 else values
            best = np.argsort(-ranked.round(9), kind="stable")[:3].tolist()
            row[f"best_{role}_dofs"] = [labels[dof] if labels else dof + 1 for dof in best]
            if role in placed:
                reached = share(modes, index, placed[role], sensing=role == "sensor")
                row[f"{role}_authority"] = min(reached / ranked.max(), 1.0)
        rows.append(row)
    summary = {
        "dofs": structure.size,
        "modes": rows,
        "rigid_body_modes": modes.rigid_body,
        "real_poles": modes.real_poles,
    }
    stored = layout.Modes(poles=modes.poles[:count], shapes=modes.shapes[:, :count])
    return summary | reported([*slips(scenario), *_findings(modes, undamped)]), stored


def _findings(modes: Modes, undamped: bool) -> Iterator[Finding]:
    lowest = np.abs(modes.poles).min(initial=np.inf)
    if not undamped and (np.abs(modes.real_poles[modes.real_poles < 0]) < lowest).any():
        text = "Overdamped modes are real poles, and take no number. --undamped lists every natural frequency."
        yield Finding("overdamped", "note", text)
    if unstable := 2 * np.count_nonzero(modes.poles.real > 0) + np.count_nonzero(modes.real_poles > 0):
        yield Finding(
            "unstable_model", "error", f"The model is unstable: {unstable} poles lie in the right half plane."
        )
