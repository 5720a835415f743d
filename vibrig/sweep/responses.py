"""The measures of a simulated case's own run: the peak and RMS of its motion, its outputs and its forces."""

from collections.abc import Iterator
from typing import NamedTuple

from plant_sim.hardware.plant import Plant
from plant_sim.protocol import OUTPUT
from vibrig.formatting import SIZES, by_unit


class Response(NamedTuple):
    """A `figure` of `Sizes.against`, over some `columns` of the log of this name."""

    log: str
    columns: list[int]
    figure: str
    unit: str


def responses(plant: Plant) -> dict[str, Response]:
    """Those of the outputs and the actuators, by the measure's name. Channels of different units each get their own."""
    found = {}
    for name, channels in plant.outputs.items():
        for entry, columns, unit in _parts([channel.unit for channel in channels]):
            figures = dict.fromkeys(SIZES, unit)
            if channels.quantity != "stroke":  # which is what control costs, and no score
                figures |= {f"{size}_ratio": "1" for size in SIZES}
            for figure, its_unit in figures.items():
                found[f"outputs.{name}{entry}.{figure}"] = Response(OUTPUT + name, columns, figure, its_unit)
    for entry, columns, unit in _parts([actuator.force_unit for actuator in plant.actuators]):
        for size in SIZES:
            found[f"actuators{entry}.{size}_force" if entry else f"{size}_force"] = Response(
                "force", columns, size, unit
            )
    return found


def units(plant: Plant) -> dict[str, str]:
    """Of every measure of the response on this `plant`."""
    motion = {f"{size}_displacement": "m" for size in SIZES} if len(plant.body.dofs) else {}
    return motion | {name: response.unit for name, response in responses(plant).items()}


def _parts(units: list[str]) -> Iterator[tuple[str, list[int], str]]:
    """All the channels together if they share a unit, or else each with its number."""
    if len(by_unit(units)) == 1:
        yield "", list(range(len(units))), units[0]
    else:
        yield from ((f"[{i + 1}]", [i], unit) for i, unit in enumerate(units))
