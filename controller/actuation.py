"""What a real rig says of its actuators, and what a modal test shows, in place of what the scenario assumes."""

from dataclasses import dataclass, replace

import numpy as np

from controller.measurements import Measurements
from receptance.linear import Array
from receptance.structure.channels import Channels


@dataclass(frozen=True, eq=False)
class Actuation:
    """The `actuators` that a verdict assumes, the `delay` of each, and in words the `source` of that."""

    actuators: Channels
    delay: Array
    source: str = ""

    @classmethod
    def of(cls, measurements: Measurements) -> "Actuation":
        """A test outranks the rig's word, and that the scenario's. A test counts where it clearly differs."""
        setup = measurements.setup
        found = cls(setup.actuators, setup.delay)
        if measurements.connection and (stated := setup.stated_delay(measurements.description)) is not None:
            found = cls(setup.actuators, stated, "The rig states")
        if not ((test := measurements.test_so_far) and test.force_measured):
            return found
        if (other := test.other_delay(found.delay)).any():
            found = cls(found.actuators, np.where(other, test.estimate.delay, found.delay), "The modal test shows")
        return replace(found, actuators=test.actuators(setup.actuators))
