"""What the engineer knows of the rig before measuring."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from plant_sim.client import Link
from plant_sim.protocol import LinkError, Message, ProtocolError
from receptance.errors import InputError
from receptance.frf import FRF
from receptance.identify import ModalModel
from receptance.linear import Array
from receptance.linear.sampling import checked_delays
from receptance.structure import Structure
from receptance.structure.channels import Channels
from receptance.structure.places import Places
from receptance.tuning.duty import Duty


@dataclass(frozen=True, eq=False)
class Limits:
    """Each actuator's `saturation`, and the `force` and `displacement` beyond which a run is aborted.

    `force` is given as each actuator's command that makes it. They are `left_to_plant` if that is the scenario's own
    simulation, which applies them to its true motion.
    """

    saturation: Array | None
    force: Array
    displacement: float
    left_to_plant: bool

    @property
    def ceiling(self) -> Array:
        """The least command at which each actuator saturates or the run is aborted."""
        return self.force if self.saturation is None else np.minimum(self.force, self.saturation)


@dataclass(frozen=True, eq=False)
class Setup:
    """The nominal model, if there is one, and the data sheets of the actuators and sensors.

    Without `sensors` the full state is measured. `dofs` gives the model's DOFs from its coordinates. `duty` gives
    the model with the loads and outputs; a rig that has no model must bring measured FRFs and their fit.
    """

    structure: Structure | None
    dofs: Places | None
    actuators: Channels
    sensors: Channels | None
    delay: Array
    period: float | None
    seed: int
    limits: Limits
    duty: Callable[[FRF | None, ModalModel | None], Duty]

    @property
    def quantity(self) -> str:
        """What is measured, in the word of the wire."""
        return self.sensors.quantity if self.sensors else "state"

    @property
    def outputs(self) -> int:
        """The number of sensors, or for the full state of DOFs."""
        return self.structure.size if self.structure and not self.sensors else len(self.sensors or ())

    @property
    def readings(self) -> int:
        """The number of values in one sample."""
        return self.outputs if self.sensors else 2 * self.outputs

    @property
    def output_names(self) -> tuple[str, ...]:
        return self.sensors.labels if self.sensors else tuple(map(str, range(1, self.outputs + 1)))

    @property
    def nyquist_hz(self) -> float:
        return 0.5 / self.period if self.period else float("inf")

    def stated_delay(self, description: Message) -> Array | None:
        """Each actuator's delay in the plant's own words, if it gives them."""
        if (stated := description.get("delay")) is None:
            return None
        try:
            return checked_delays(stated, len(self.delay))
        except (ValueError, TypeError):
            raise ProtocolError(f"description: 'delay' must be in s, one for each actuator: {stated!r:.60}") from None

    def greet(self, link: Link) -> Message:
        """The plant's description of itself, provided that it is free and is the rig described here."""
        description = {"features": [], "logs": [], "clocks": ["realtime"]} | link.describe()
        if description.get("busy"):
            raise LinkError("another controller is running on this plant. Try again when its run is over.")
        expected: Message = {"actuators": len(self.delay), "outputs": self.outputs, "quantity": self.quantity}
        if self.sensors and self.quantity == "mixed":
            expected["quantities"] = [sensor.quantity for sensor in self.sensors]
        units = {"units": self.sensors and self.sensors.scales, "command_units": self.actuators.scales}
        expected |= {name: value for name, value in units.items() if description.get(name)}
        for name, value in expected.items():
            if description.get(name) != value:
                raise InputError(
                    f"the plant has {name} = {description.get(name)!r}, but the scenario implies {value!r}. "
                    "Give both sides the same [actuators] and [sensors]."
                )
        return description
