"""What is known of a swept key from its spelling: what it names, what it overlaps, and its unit."""

import re
from typing import Any

from plant_sim.hardware.plant import Plant
from receptance.schema import groups
from vibrig.scenario.overrides import key_parts

UNITS = {
    r"delay|jitter|duration|seconds|time|period": "s",
    r"_hz|sample_rate": "Hz",
    r"_rpm": "rpm",
    r"\.rms|\.force|\.weight": "N",
    r"mass_per_length": "kg/m",
    r"length|width|thickness|displacement|displacement_limit|stroke|gap|spans?": "m",
    r"initial_velocity": "m/s",
    r"peak_acceleration": "m/s^2",
    r"\.impulse": "N s",
    r"\.mass": "kg",
    r"unbalance": "kg m",
    r"bending_stiffness": "N m^2",
    r"\.stiffness": "N/m",
    r"\.damping": "N s/m",
    r"density": "kg/m^3",
    r"modulus": "Pa",
    r"_degrees": "deg",
    r"\.to|\.pole": "1/s",
    r"amplitude": "SI",
}
"""By how a key ends, where the rest of the scenario has no say."""


def bare(key: str) -> str:
    """Without the numbers of entries: ``actuators[2].delay`` is an ``actuators.delay``."""
    return ".".join(name for name, _ in _steps(key))


def overlap(one: str, other: str) -> bool:
    """Whether one key holds the other. A list with no entry named stands for all its entries."""
    return all(
        name == other_name and all(a == b for a, b in zip(entries, other_entries, strict=False))
        for (name, entries), (other_name, other_entries) in zip(_steps(one), _steps(other), strict=False)
    )


def unit(key: str, plant: Plant) -> str:
    """On this `plant`. A key that reaches channels of several units has them all."""
    name, settings = bare(key), plant.settings

    def reached(section: str, given: Any) -> list[Any]:
        return [group for at, group in groups(section, given).items() if overlap(at, key)]

    units: list[str | list[str]] = []
    if name in ("actuators.saturation", "measurement.level"):
        actuators = reached("actuators", settings.actuators) or settings.actuator_groups.values()
        units = [group.unit or ("V" if group.patches else "N") for group in actuators]
    elif name == "run.force_limit":
        units = [actuator.force_unit for actuator in plant.actuators]
    elif name in ("sensors.noise", "sensors.resolution"):
        units = [group.unit or "SI" for group in reached("sensors", settings.sensors)]
    elif name == "plant.element.stiffness":
        elements = reached("plant.element", settings.plant.element)
        units = ["N/m^3" if element.kind == "cubic_spring" else "N/m" for element in elements]
    elif match := re.fullmatch(r"(plant\.)?structure\.(mass|damping|stiffness)", name):
        structure = settings.plant.structure if match[1] else settings.structure
        units = [structure.units] if structure and structure.units else []
    stated = dict.fromkeys(one for each in units for one in (each if isinstance(each, list) else [each]))
    return ", ".join(stated) or next((unit for end, unit in UNITS.items() if re.search(rf"({end})$", name)), "1")


def _steps(key: str) -> list[tuple[str, list[int]]]:
    """Each name in the key, with the numbers that follow it."""
    steps: list[tuple[str, list[int]]] = []
    for part in key_parts(key):
        if part.isdecimal() and steps:
            steps[-1][1].append(int(part))
        else:
            steps.append((part, []))
    return steps
