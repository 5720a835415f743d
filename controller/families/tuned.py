"""The controller with the least response for its force, of no fixed form."""

from typing import Literal

from controller.design import Design
from controller.families.tuning import Tuner, TuningSection
from controller.measurements import Measurements
from controller.setup import Setup
from receptance.tuning.sections import tuned


class TunedSection(TuningSection):
    method: Literal["tuned"]


def design(settings: TunedSection, setup: Setup, measurements: Measurements) -> Design:
    return Tuner(settings, setup, measurements).tuned(
        lambda problem, bounds, progress: tuned(problem, bounds, setup.seed, progress)
    )
