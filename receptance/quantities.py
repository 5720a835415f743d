"""What a sensor can measure, with its units."""

from typing import Literal, NamedTuple

from receptance.errors import InputError

QuantityName = Literal["displacement", "velocity", "acceleration"]


class Quantity(NamedTuple):
    """Derivative `order` of the displacement, its `unit`, and the name of its `frf` from a force."""

    order: int
    unit: str
    frf: str


QUANTITIES = {
    "displacement": Quantity(0, "m", "receptance"),
    "velocity": Quantity(1, "m/s", "mobility"),
    "acceleration": Quantity(2, "m/s^2", "accelerance"),
}
BY_ORDER = tuple(QUANTITIES)

ChannelQuantity = Literal["displacement", "velocity", "acceleration", "strain", "drift", "stroke"]
"""What a sensor or an output can be. The last three are made of displacements."""


def channel_order(quantity: str) -> int:
    """As `derivative_order`, for any channel."""
    return QUANTITIES[quantity].order if quantity in QUANTITIES else 0


def channel_unit(quantity: str, rotation: bool = False) -> str:
    """The SI unit."""
    unit = "m/m" if quantity == "strain" else QUANTITIES[BY_ORDER[channel_order(quantity)]].unit
    return unit.replace("m", "rad") if rotation and quantity in QUANTITIES else unit


def derivative_order(quantity: str) -> int:
    """How often displacement is differentiated to give `quantity`."""
    if quantity not in BY_ORDER:
        raise InputError(f"unknown quantity {quantity!r}. It must be one of {', '.join(QUANTITIES)}.")
    return QUANTITIES[quantity].order
