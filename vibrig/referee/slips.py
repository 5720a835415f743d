"""Values that are allowed, but look like a slip of unit."""

from collections.abc import Iterator

from plant_sim.hardware.plant import Plant
from receptance.findings import Finding
from vibrig.scenario import Scenario


def slips(scenario: Scenario, plant: Plant | None) -> Iterator[Finding]:
    """`plant` is the scenario's, if it has a structure."""
    structure = scenario.settings.structure
    if structure and (ratio := structure.damping_ratio or 0) >= 1:
        text = f"structure.damping_ratio = {ratio:g} means {ratio:.0%}. Write {ratio:g} % as {ratio / 100:g}."
        yield Finding("unit_slip", "caution", text)
