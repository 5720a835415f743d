"""The scenario's keys that take the loop beyond a steady, linear one."""

from typing import Literal

from plant_sim.hardware.plant import PlantSettings

NONLINEAR: dict[str, Literal["delay", "chance", "size"]] = {
    "actuators.jitter": "delay",
    "actuators.drop_probability": "chance",
    "actuators.added_delay": "delay",
    "actuators.saturation": "size",
    "sensors.resolution": "size",
}
"""What each acts through. The verdict takes in the mean of a "delay", and nothing of the others."""


def acting_through(*kinds: str) -> list[str]:
    return [key for key, kind in NONLINEAR.items() if kind in kinds]


def in_use(settings: PlantSettings) -> list[str]:
    """Those of the keys that are set, to something other than zero."""
    values = {key: getattr(getattr(settings, key.split(".")[0]), key.split(".")[1], None) for key in NONLINEAR}
    return [key for key, value in values.items() if (any(value) if isinstance(value, list) else value)]
