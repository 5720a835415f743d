"""What the engineer knows of the rig before measuring, and the measurements of H over the wire."""

from dataclasses import dataclass

from plant_sim.client import Link
from plant_sim.protocol import LinkError, Message
from receptance.assignment.problem import Receptance
from receptance.errors import InputError
from receptance.linear import Array, Matrix
from receptance.structure import Structure

ORDER = {"displacement": 0, "velocity": 1, "acceleration": 2}


@dataclass(frozen=True, eq=False)
class Setup:
    """The nominal model, if there is one, and the data sheets of the actuators and sensors.

    `quantity` is "state" where the full state is measured. `outputs` counts the sensors, or then the DOFs.
    """

    structure: Structure | None
    B: Array | None
    sensor_rows: Matrix | None
    quantity: str
    outputs: int
    delay: Array
    lag: Array | None
    period: float | None
    seed: int
    sensor_names: tuple[str, ...]
    actuator_names: tuple[str, ...]
    ceiling: float
    """The least force at which an actuator saturates or the rig aborts."""

    def greet(self, link: Link) -> Message:
        """The plant's description of itself, provided that it is free and is the rig described here."""
        description = {"features": [], "logs": [], "clocks": ["realtime"]} | link.describe()
        if description.get("busy"):
            raise LinkError("another controller is running on this plant. Try again when its run is over.")
        expected = {"actuators": len(self.delay), "outputs": self.outputs, "quantity": self.quantity}
        for name, value in expected.items():
            if description.get(name) != value:
                raise InputError(
                    f"the plant has {name} = {description.get(name)!r}, but the scenario implies {value!r}. "
                    "Give both sides the same [actuators] and [sensors]."
                )
        return description


def served(link: Link, description: Message, setup: Setup) -> Receptance:
    """H from the plant, with fresh noise at every point."""
    if "receptance" not in description["features"]:
        raise InputError('measurement.source: this plant does not serve H(s). Use "experiment" or "file".')
    drawn = 0

    def receptance(s: Array) -> Array:
        nonlocal drawn
        drawn += len(s)
        return link.receptance(s, (setup.outputs, len(setup.delay)), drawn - len(s))

    return receptance
