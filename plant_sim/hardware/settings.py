"""The scenario's sections that the plant process owns."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from plant_sim.hardware.actuators import ActuatorsSection
from plant_sim.hardware.body import Body
from plant_sim.hardware.elements import Element
from plant_sim.hardware.loads import Disturbance
from plant_sim.hardware.sensors import OutputSection, ReadingSection, SensorsSection
from plant_sim.hardware.structure import StructureSection
from receptance.errors import InputError
from receptance.schema import NonNegative, Positive, Section, groups, located


class PlantSection(Section):
    """How the true plant differs from the model."""

    mass_scale: Positive = 1.0
    damping_scale: NonNegative = 1.0
    stiffness_scale: Positive = 1.0
    frequency_scale: Positive | list[Positive] | None = None
    structure: StructureSection | None = None
    element: list[Element] | None = None

    def changed(self, body: Body) -> Body:
        """`body` with these factors."""
        each = self.frequency_scale if isinstance(self.frequency_scale, list) else []
        common = self.frequency_scale if isinstance(self.frequency_scale, float) else 1.0
        with located("plant"):
            return body.changed(self.mass_scale, self.damping_scale * common, self.stiffness_scale * common**2, each)


class ConditionsSection(Section):
    """The plant's part of [run]: how it starts, and when it aborts."""

    initial_displacement: list[float] | None = None
    initial_velocity: list[float] | None = None
    displacement_limit: Positive | None = None
    force_limit: Positive | None = None
    watchdog: Positive | None = None


class PlantSettings(Section):
    """All of them."""

    seed: Annotated[int, Field(ge=0)] = 0
    structure: StructureSection | None = None
    actuators: ActuatorsSection | Annotated[list[ActuatorsSection], Field(min_length=1)] | None = None
    sensors: SensorsSection | Annotated[list[SensorsSection], Field(min_length=1)] = Field(
        default_factory=SensorsSection
    )
    plant: PlantSection = Field(default_factory=PlantSection)
    run: ConditionsSection | None = None
    disturbance: list[Disturbance] = Field(default_factory=list)
    output: list[OutputSection] | None = None

    @model_validator(mode="after")
    def _outputs_differ(self) -> Self:
        names = [output.name for output in self.output or ()]
        for i, name in enumerate(names):
            if name in names[:i]:
                raise ValueError(f"output[{i + 1}].name: two outputs have the name {name!r}. Give each its own.")
        return self

    @property
    def actuator_groups(self) -> dict[str, ActuatorsSection]:
        return groups("actuators", self.actuators)

    @property
    def sensor_groups(self) -> dict[str, SensorsSection]:
        return groups("sensors", self.sensors)

    def model(self) -> Body:
        """The bare nominal structure."""
        if self.structure is None:
            raise InputError("the [structure] section is missing.")
        return self.structure.build(self._by_outputs, self._gauged)

    def truth(self) -> Body:
        """The bare structure as it really is."""
        own = self.plant.structure
        return self.plant.changed(own.build(self._by_outputs, self._gauged, "plant.structure") if own else self.model())

    @property
    def reading_groups(self) -> dict[str, ReadingSection]:
        return {**self.sensor_groups, **groups("output", self.output)}

    @property
    def _gauged(self) -> bool:
        return any(section.spans for section in self.reading_groups.values())

    @property
    def _by_outputs(self) -> bool:
        masses = [group.proof_mass for group in self.actuator_groups.values() if group.proof_mass]
        named = [section.outputs for section in self.reading_groups.values()] + [mass.outputs for mass in masses]
        return any(named) or any(element.output for element in self.plant.element or ())
