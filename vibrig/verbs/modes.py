"""A model's modes, with the places that suit actuators and sensors."""

import numpy as np

from controller.log.writer import Content
from receptance.linear import Matrix
from receptance.modes import Modes, authority, find_modes, share
from vibrig.referee.assessment import describe_pole
from vibrig.referee.judged_plant import translations
from vibrig.results.writing import Summary
from vibrig.scenario import Scenario


def modal_table(scenario: Scenario, count: int, undamped: bool = False) -> tuple[Summary, Content]:
    """The lowest `count` modes, as a summary and as a result file's content."""
    settings = scenario.settings
    assert settings.structure
    structure = settings.structure.build().scaled(damping=float(not undamped))
    modes, labels = find_modes(structure, count), structure.labels
    # A rotation cannot be compared with a deflection, and few actuators apply a moment.
    slides = translations(labels, structure.size)
    placed: dict[str, Matrix] = {}
    if settings.actuators:
        plant = scenario.plant(nominal=True)
        placed["actuator"] = plant.B.T
        if plant.sensor_rows is not None:
            placed["sensor"] = plant.sensor_rows
    rows = []
    for index, pole in enumerate(modes.poles[:count]):
        row = {"mode": index + 1} | describe_pole(pole)
        for role, values in zip(("actuator", "sensor"), authority(modes, index), strict=True):
            ranked = values * slides if (values * slides).max() > 1e-6 else values
            best = np.argsort(-ranked.round(9), kind="stable")[:3].tolist()
            row[f"best_{role}_dofs"] = [labels[dof] if labels else dof + 1 for dof in best]
            if role in placed:
                reached = share(modes, index, placed[role], sensing=role == "sensor")
                row[f"{role}_authority"] = min(reached / ranked.max(), 1.0)
        rows.append(row)
    unstable = 2 * np.count_nonzero(modes.poles.real > 0) + np.count_nonzero(modes.real_poles > 0)
    summary = {
        "dofs": structure.size,
        "modes": rows,
        "rigid_body_modes": modes.rigid_body,
        "real_poles": modes.real_poles,
        "notes": _notes(modes, undamped),
        "warnings": [f"The model is unstable: {unstable} poles lie in the right half plane."] * bool(unstable),
    }
    return summary, {"modes": {"poles": (modes.poles[:count], "1/s"), "shapes": (modes.shapes[:, :count], "1")}}


def _notes(modes: Modes, undamped: bool) -> list[str]:
    lowest = np.abs(modes.poles).min(initial=np.inf)
    if not undamped and (np.abs(modes.real_poles[modes.real_poles < 0]) < lowest).any():
        return ["Overdamped modes are real poles, and take no number. --undamped lists every natural frequency."]
    return []
