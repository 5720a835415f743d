"""Brings the plant and the controller together, and takes them through a design or a run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from controller.design import Design, design
from controller.setup import Setup, served
from plant_sim.client import Client, Link
from plant_sim.plant import Plant
from plant_sim.process import launched
from plant_sim.protocol import Message
from plant_sim.rig import LocalLink
from vibrig.assessment import Assessment
from vibrig.scenario import Scenario

Progress = Callable[[str, float], None]
"""Hears the name of the phase, and the share of it that is done."""


def silent(phase: str, done: float) -> None:
    """Progress that nobody watches."""


@dataclass(frozen=True, eq=False)
class Session:
    """A controller's `link` to a plant. `plant` is the referee's copy if `simulated`, and else the model."""

    scenario: Scenario
    link: Link
    plant: Plant
    simulated: bool = True
    progress: Progress = silent

    @classmethod
    def local(cls, scenario: Scenario) -> "Session":
        """Both sides in this process."""
        plant = scenario.plant()
        return cls(scenario, LocalLink(plant), plant)

    @cached_property
    def setup(self) -> Setup:
        return self.scenario.setup(self.plant)

    @cached_property
    def description(self) -> Message:
        return self.setup.greet(self.link)

    def design(self) -> Design:
        """Measure and design."""
        self.scenario.need("design")
        assert self.scenario.settings.design
        self.progress("Measuring and designing", 0)
        return design(
            self.scenario.settings.design, self.setup, served(self.link, self.description, self.setup)
        )

    def assess(self, design: Design) -> Assessment:
        self.progress("Judging stability", 0)
        return Assessment(design, self.plant, self.scenario.period, self.simulated)


@contextmanager
def connected(
    scenario: Scenario, progress: Progress = silent, address: str | None = None, keys: Path | None = None
) -> Iterator[Session]:
    """A session with the plant at `address`, or else with one in a new process."""
    if address is not None:
        model = scenario.plant(nominal=True)
        with Client(address, keys) as link:
            yield Session(scenario, link, model, False, progress)
        return
    progress("Starting the plant", 0)
    scenario.need("structure")
    with launched(scenario.hardware(), scenario.settings.measurement.noise) as started:
        plant = scenario.plant()
        with Client(started()) as link:
            yield Session(scenario, link, plant, True, progress)
