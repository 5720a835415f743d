"""The scenario's keys that take the loop beyond a steady, linear one."""

from typing import Any, Literal

from plant_sim.hardware.settings import PlantSettings

NONLINEAR: dict[str, Literal["delay", "chance", "size"]] = {
    "actuators.jitter": "delay",
    "actuators.drop_probability": "chance",
    "actuators.added_delay": "delay",
    "actuators.saturation": "size",
    "actuators.proof_mass.stroke": "size",
    "sensors.resolution": "size",
    "plant.element": "size",
}
"""What each acts through. The verdict takes in the mean of a "delay", and nothing of the others."""


def acting_through(*kinds: str) -> list[str]:
    return [key for key, kind in NONLINEAR.items() if kind in kinds]


def in_use(settings: PlantSettings) -> list[str]:
    """Those of the keys that are set, to something other than zero."""
    return [key for key in NONLINEAR if _is_set(settings, key.split("."))]


def _is_set(node: Any, path: list[str]) -> bool:
    if isinstance(node, list):
        return any(_is_set(entry, path) for entry in node)
    return _is_set(getattr(node, path[0]), path[1:]) if path and node else bool(node)
