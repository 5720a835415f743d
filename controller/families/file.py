"""A user's own linear controller: from a file, or as a system in Python."""

from typing import Literal

from controller.design import Design
from controller.measurements import Measurements
from controller.settings import DesignSection
from controller.setup import Setup
from receptance.feedback import Feedback
from receptance.feedback.given import GivenController
from receptance.files.controller import read_given_controller
from receptance.findings import Finding
from receptance.linear.sampling import checked_delays, to_loop_delay
from receptance.schema import FileName, located, split_variable


class FileSection(DesignSection):
    """`model` says what a real rig's verdict rests on."""

    method: Literal["file"]
    file: FileName
    model: Literal["nominal", "identified"] = "nominal"

    @property
    def identified(self) -> bool:
        return self.model == "identified"


def design(settings: FileSection, setup: Setup, measurements: Measurements) -> Design:
    with located("design.file"):
        given = read_given_controller(*split_variable(settings.file))
    return adopted(given, "design.file", setup, measurements, settings.identified)


def adopted(given: GivenController, key: str, setup: Setup, measurements: Measurements, identified: bool) -> Design:
    """The design whose law is `given`, and which errors call `key`. The measurements serve its verdict."""
    with located(key):
        system = given.system(setup.readings, len(setup.actuators), full_state=not setup.sensors)
        period = given.period_in(setup.period)
        with located("actuator_delay"):
            delay = setup.delay if given.delay is None else checked_delays(given.delay, len(setup.actuators))
        law = Feedback.from_system(system, period, to_loop_delay(delay, setup.period or period))
        law.at_period(setup.period)  # refuses another sample rate
    findings = []
    if len(system.A) and setup.period and not period:
        text = f"The controller is continuous. It is sampled at {1 / setup.period:g} Hz by Tustin's rule"
        findings.append(Finding("discretised", "note", f"{text}, and judged, run and exported in that form."))
    units = tuple(channel.unit for channel in (*(setup.sensors or ()), *setup.actuators))
    if len(given.units) == len(units) and given.units != units:
        text = f"The controller was made for channels in {', '.join(given.units)}, but these are in {', '.join(units)}."
        findings.append(Finding("other_units", "warning", f"{text} Its gains are used as they stand."))
    frf = measurements.frf if identified or not setup.structure or measurements.settings.source != "synthetic" else None
    details: dict[str, float | str] = {"method": "file", "states": len(system.A)}
    return Design(law, setup, details, tuple(findings), frf=frf, fit=measurements.fit(frf) if frf else None)
