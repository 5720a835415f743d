"""The FRFs and the fit in one of vibrig's own result files."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from receptance.errors import InputError
from receptance.files import hdf5
from receptance.files.source import PathLike, Source, reading
from receptance.frf import FRF
from receptance.linear import Array, StateSpace

LATEST_VERSION = 1


@dataclass(frozen=True, eq=False)
class StoredFit:
    """The band and the poles, in 1/s, of a modal fit. Older files do not hold its `system`."""

    band_hz: tuple[float, float]
    poles: Array
    poor: bool
    system: StateSpace | None


def recognise(source: Source) -> bool:
    """Whether this is a result. One that is too new to be read is refused."""
    if not hdf5.recognise(source):
        return False
    with hdf5.opened(source) as file:
        if "format_version" not in file.attrs or str(file.attrs.get("format")) != "vibrig":
            return False
        version = file.attrs["format_version"]
    if not isinstance(version, np.integer) or version > LATEST_VERSION:
        raise InputError("it is from a later vibrig. Upgrade to read it.")
    return True


def read(source: Source, quantity: str | None) -> FRF:
    """The receptances of a result. They are already converted, so a `quantity` changes nothing."""
    with hdf5.opened(source) as file:
        if "measurement/frequency" not in file:
            raise InputError("it holds no FRFs. `vibrig measure` records them.")
        group = file["measurement"]
        variance, coherence = (_array(group, name) if name in group else None for name in ("variance", "coherence"))
        outputs, inputs = (tuple(json.loads(group.attrs.get(name, "[]")) or ()) for name in ("outputs", "inputs"))
        measured = str(group.attrs.get("quantity", "displacement"))
        notes = []
        if quantity not in (None, measured):
            notes.append(f"A result holds receptances, here from sensors of {measured}: the quantity given is unused.")
        frequency_hz, H = _array(group, "frequency"), _array(group, "H")
        orders = tuple(map(int, _array(group, "orders"))) if "orders" in group else ()
        return FRF(frequency_hz, H, variance, coherence, outputs, inputs, measured, tuple(notes), orders=orders)


def read_stored_fit(path: PathLike) -> StoredFit | None:
    """The fit that `vibrig fit` or `vibrig measure` stored, or None for any other file.

    Raises
    ------
    InputError
        If the file is missing, damaged or from a later vibrig.
    """
    with reading(path) as source:
        if not recognise(source):
            return None
        with hdf5.opened(source) as file:
            if "fit" not in file:
                return None
            fit = file["fit"]
            low, high = _array(fit, "band")
            system = StateSpace(*(_array(fit["system"], name) for name in "ABCD")) if "system" in fit else None
            return StoredFit((float(low), float(high)), _array(fit, "poles"), bool(fit.attrs.get("poor")), system)


def _array(group: Any, name: str) -> Array:
    return hdf5.dense_array(group[name])
