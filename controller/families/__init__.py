"""The kinds of controller that `design.method` can name. A new one is a file here and a line in `FAMILIES`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from pydantic import ValidationError, ValidationInfo

from controller.design import Design
from controller.families import file, lqg, ppf, tuned, velocity
from controller.families.placement import design as placement
from controller.families.placement import methods
from controller.families.placement.settings import PlacementSection
from controller.measurements import Measurements
from controller.settings import DesignSection
from controller.setup import Setup


@dataclass(frozen=True)
class Family:
    """The class of its [design] section, and the function that takes one of those."""

    settings: type[DesignSection]
    design: Callable[[Any, Setup, Measurements], Design]


FAMILIES = {
    "hybrid": Family(PlacementSection, partial(placement.design, methods.hybrid)),
    "robust": Family(PlacementSection, partial(placement.design, methods.robust)),
    "parametric": Family(PlacementSection, partial(placement.design, methods.parametric)),
    "file": Family(file.FileSection, file.design),
    "tuned": Family(tuned.TunedSection, tuned.design),
    "velocity": Family(velocity.VelocitySection, velocity.design),
    "ppf": Family(ppf.PpfSection, ppf.design),
    "lqg": Family(lqg.LqgSection, lqg.design),
}
DEFAULT_METHOD = "hybrid"


def design_section(table: Any, info: ValidationInfo) -> Any:
    """The [design] `table` as its family's settings.

    Keys that only other families know are passed over, so that one scenario can try several methods. That takes a
    stated method, since a forgotten one must not quietly give the default.
    """
    if not isinstance(table, dict):
        return table
    if (method := table.get("method", DEFAULT_METHOD)) not in list(FAMILIES):
        choices = {"expected": ", ".join(map(repr, FAMILIES))}
        error: Any = {"type": "literal_error", "loc": ("method",), "input": method, "ctx": choices}
        raise ValidationError.from_exception_data("design", [error])
    settings = FAMILIES[method].settings
    owners = {key: name for name, family in FAMILIES.items() for key in family.settings.model_fields}
    foreign = [key for key in table if key in owners and key not in settings.model_fields]
    if foreign and "method" not in table:
        raise ValueError(f'{foreign[0]} belongs to method = "{owners[foreign[0]]}". Set that, or remove the key.')
    return settings.model_validate({k: v for k, v in table.items() if k not in foreign}, context=info.context)
