"""A linear controller from a file with named matrices."""

import numpy as np

from receptance.eigen.factor import dense
from receptance.errors import InputError
from receptance.feedback.given import GivenController
from receptance.files.first_order import system_names
from receptance.files.formats import find_variables
from receptance.files.matrices import load_matrix
from receptance.files.sample_time import PERIOD_NAMES
from receptance.files.source import PathLike, reading
from receptance.files.variables import Variables, describe, last_name, members
from receptance.linear import Array

DELAY_NAMES = "InputDelay", "OutputDelay", "InternalDelay", "IODelay", "ioDelay"
UNIT_NAMES = "sensor_units", "actuator_units"
MOST_ENTRIES = 100_000_000


def read_given_controller(path: PathLike, variable: str | None = None) -> GivenController:
    """Read A, B, C, D and `period`, and `actuator_delay` if it is there. A plain gain needs only D.

    `variable` names A, or the struct or group that holds it, where the file has several.
    """
    with reading(path) as source:
        variables = find_variables(source)
        names = _matrix_names(variables, variable)
        stem = (first := next(iter(names.values()))).removesuffix(last_name(first))

        matrices = {letter: _load(variables, name) for letter, name in names.items()}
        if (E := matrices.pop("E", np.zeros(0))).size and not np.array_equal(E, np.eye(len(E))):
            raise InputError("it has a descriptor matrix E. Give E⁻¹A and E⁻¹B as A and B, and leave E out.")
        for name in (stem + name for name in DELAY_NAMES if stem + name in variables):
            if _load(variables, name).any():
                raise InputError(f"{name} is not zero. Put the delay into the matrices, or into actuators.delay.")
        endings = dict.fromkeys(["", last_name(first)[1:]])
        stated = [stem + name + end for name in PERIOD_NAMES for end in endings if stem + name + end in variables]
        has_states = "A" in matrices and matrices["A"].size > 0
        period = _period(variables, stated) if stated or has_states else 0.0
        delay = _load(variables, stem + "actuator_delay").ravel() if stem + "actuator_delay" in variables else None
        texts = [each.text for unit in UNIT_NAMES for name, each in variables.items() if name.startswith(stem + unit)]
        return GivenController(
            matrices, period, delay, tuple(unit.strip() for text in texts if text for unit in text())
        )


def _load(variables: Variables, name: str) -> Array:
    if variables[name].rank < 0:  # as the states of a plain gain
        return np.zeros(0)
    values = load_matrix(variables, name).values
    if values.shape[0] * values.shape[1] > MOST_ENTRIES:
        raise InputError(f"{name} has more than {MOST_ENTRIES:,} entries. Reduce the controller.")
    return dense(values)


def _period(variables: Variables, names: list[str]) -> float | None:
    """The one period that these variables state. None stands for python-control's ``dt=True``."""
    periods = np.unique([value for name in names for value in _load(variables, name).ravel()])
    if len(periods) != 1:
        raise InputError(
            "it must have one number as `period`, `Ts` or `dt`: the sample period in s, or 0 for continuous time. "
            "From a result file, `vibrig export` writes all that is needed."
        )
    is_boolean = np.asarray(variables[names[0]].load()).dtype == bool
    return None if is_boolean and periods[0] else float(periods[0])


def _matrix_names(variables: Variables, variable: str | None) -> dict[str, str]:
    """By letter, those of the one controller that can be meant."""
    named = members(variables, variable)
    initials = {last_name(name)[:1].upper() if len(named) == 1 else last_name(name).upper() for name in named}
    starts = [name for name in named if last_name(name)[:1] in ("A", "a")]
    systems = [name for name in starts if {"B", "C"} <= system_names(variables, name).keys()]
    if len(named) > 1 and any(last_name(name).upper() != "A" for name in systems):
        raise InputError(f"it holds {describe(named)}. Name the controller's A, as in FILE:{systems[-1]}.")
    if not initials & {"A", "D"}:
        held = "no names" if "" in named else describe(named)
        raise InputError(
            f"a controller needs the variables A, B, C, D and period, but this holds {held}. "
            "In MATLAB: [A, B, C, D, period] = ssdata(K), and save those."
        )
    known = {"B", "C", "D", "E", *map(str.upper, (*PERIOD_NAMES, *DELAY_NAMES, "actuator_delay"))}
    unknown = [name for name in named if named[name].rank >= 0 and last_name(name).upper() not in known]
    if "A" not in initials and len(named) > 1 and unknown:
        raise InputError(f"it has {unknown[0]} but no A. Name the matrices A, B, C and D, or a plain gain as FILE:D.")
    return system_names(variables, variable, "A" if "A" in initials else "D")
