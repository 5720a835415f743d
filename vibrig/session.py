"""Brings the plant and the controller together, and takes them through a measurement and a design."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

from controller import experiment
from controller.families.placement import identified
from controller.families.placement.design import Design, design
from controller.setup import Setup, served
from plant_sim.client import Client, Link
from plant_sim.hardware.plant import Plant
from plant_sim.process import launched
from plant_sim.protocol import Message
from plant_sim.rig import LocalLink
from receptance.assignment.problem import Receptance
from receptance.feedback import Feedback
from receptance.files import read_frf
from receptance.frf import FRF
from receptance.identify import ModalModel, fit_modes
from receptance.schema import located, split_variable
from vibrig.referee.assessment import Assessment
from vibrig.scenario import Scenario

Progress = Callable[[str, float], None]
"""Hears the name of the phase, and the share of it that is done."""


def silent(phase: str, done: float) -> None:
    """Progress that nobody watches."""


@dataclass(frozen=True, eq=False)
class Session:
    """A controller's `link` to a plant, which only a design from a file can do without.

    `plant` is the referee's copy if `simulated`, and else the model, if the scenario has one.
    """

    scenario: Scenario
    connection: Link | None
    plant: Plant | None
    simulated: bool = True
    progress: Progress = silent

    @classmethod
    def local(cls, scenario: Scenario) -> "Session":
        """Both sides in this process."""
        plant = scenario.plant()
        return cls(scenario, LocalLink(plant), plant)

    @property
    def link(self) -> Link:
        if self.connection is None:
            self.scenario.need("structure")
        assert self.connection
        return self.connection

    @cached_property
    def setup(self) -> Setup:
        return self.scenario.setup(self.plant)

    @cached_property
    def description(self) -> Message:
        return self.setup.greet(self.link)

    def shake(self, feedback: Feedback | None = None) -> experiment.Experiment:
        """A modal test, with the loop open or closed."""
        progress = partial(self.progress, "Shaking with the loop closed" if feedback else "Shaking")
        settings = self.scenario.settings.measurement
        return experiment.shake(self.link, self.description, self.setup, settings, self._band, progress, feedback)

    @cached_property
    def test(self) -> experiment.Experiment:
        """The open-loop modal test."""
        return self.shake()

    @cached_property
    def frf(self) -> FRF:
        """The FRFs from the scenario's source."""
        settings = self.scenario.settings.measurement
        if settings.source == "experiment":
            return self.test.estimate.frf
        if settings.file is None:
            return identified.swept(self._served, self.setup, self._band)
        with located("measurement.file"):
            path, variable = split_variable(settings.file)
            return identified.matched(read_frf(path, quantity=settings.quantity, variable=variable), self.setup)

    def fit(self, frf: FRF) -> ModalModel:
        """The modes in `frf`, with its warnings and the fit's together."""
        settings = self.scenario.settings.measurement
        self.progress("Fitting modes", 0)
        with located("measurement.band_hz"):
            model = fit_modes(frf, settings.band_hz if settings.source == "file" else None)
        return replace(model, notes=tuple(dict.fromkeys(frf.notes + model.notes)))

    def design(self) -> Design:
        """Measure and design."""
        self.scenario.need("design")
        settings = self.scenario.settings.design
        assert settings
        if self.scenario.settings.measurement.source == "synthetic" and settings.model == "nominal":
            self.progress("Measuring and designing", 0)
            return design(settings, self.setup, self._served)
        fit = self.fit(self.frf)
        self.progress("Designing", 0)
        return identified.design_from_fit(settings, self.setup, self.frf, fit)

    def assess(self, design: Design) -> Assessment:
        """Judge on the simulated plant, or else on the model that the design used."""
        self.progress("Judging stability", 0)
        settings = self.scenario.settings
        fitted = not self.simulated and settings.design is not None and settings.design.model == "identified"
        noise = settings.measurement.noise
        return Assessment(design, None if fitted else self.plant, self.scenario.period, self.simulated, noise)

    @property
    def _served(self) -> Receptance:
        return served(self.link, self.description, self.setup)

    @property
    def _band(self) -> tuple[float, float]:
        settings = self.scenario.settings
        top = max(move.mode or 3 for move in settings.design.move) if settings.design else 3
        return experiment.band(settings.measurement, self.setup, top)


@contextmanager
def connected(
    scenario: Scenario, progress: Progress = silent, address: str | None = None, keys: Path | None = None
) -> Iterator[Session]:
    """A session with the plant at `address`, or else with one in a new process."""
    modelled = scenario.settings.structure is not None
    if address is not None:
        model = scenario.plant(nominal=True) if modelled else None
        with Client(address, keys) as link:
            yield Session(scenario, link, model, False, progress)
    elif not modelled and scenario.settings.measurement.source == "file":
        yield Session(scenario, None, None, False, progress)
    else:
        scenario.need("structure")
        progress("Starting the plant", 0)
        with launched(scenario.hardware(), scenario.settings.measurement.noise) as started:
            plant = scenario.plant()
            with Client(started()) as link:
                yield Session(scenario, link, plant, True, progress)
