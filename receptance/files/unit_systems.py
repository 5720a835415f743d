"""Consistent systems of units, as finite-element models use them."""

from typing import NamedTuple

from receptance.errors import InputError
from receptance.files.units import FORCES, LENGTHS

_MASSES = {"kg": 1.0, "g": 1e-3, "t": 1e3, "tonne": 1e3, "lbm": 0.45359237}
_MASSES |= {"slug": FORCES["lbf"] / LENGTHS["ft"], "slinch": FORCES["lbf"] / LENGTHS["in"]}
_TIMES = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "us": 1e-6}
_AMBIGUOUS = {
    "lb": "lbf for the force or lbm for the mass",
    "lbs": "lbf for the force or lbm for the mass",
    "ton": "t for 1000 kg, or name the force, such as kN or kip",
    "tons": "t for 1000 kg, or name the force, such as kN or kip",
    "mn": "mN or MN, in that case",
    "mg": "mg or Mg, in that case",
}
_MASSES_BY_CASE = {"mg": 1e-6, "Mg": 1e3}
_FORCES_BY_CASE = {"mN": 1e-3, "MN": 1e6}


class UnitSystem(NamedTuple):
    """The sizes of the units in m, kg and s."""

    length: float
    mass: float
    time: float


def unit_system(text: str) -> UnitSystem:
    """The meaning of ``"SI"``, or of a length, a mass or a force, and a time in any order, as in ``"mm-t-s"``.

    Raises
    ------
    InputError
        If the system is unknown or ambiguous.
    """
    if text.strip().upper() == "SI":
        return UnitSystem(1.0, 1.0, 1.0)
    units = [_spelling(unit.strip(), text) for unit in text.split("-")]
    lengths, masses, forces, times = (
        [sizes[unit] for unit in units if unit in sizes]
        for sizes in (LENGTHS, _MASSES | _MASSES_BY_CASE, FORCES | _FORCES_BY_CASE, _TIMES)
    )
    if len(units) != 3 or not len(lengths) == len(masses + forces) == len(times) == 1:
        raise InputError(
            f"{text!r} is no known unit system. Join a length, a mass or a force, and a time, as in "
            '"mm-t-s", "m-kN-s" or "in-lbf-s"; or give "SI".'
        )
    mass = masses[0] if masses else forces[0] * times[0] ** 2 / lengths[0]
    return UnitSystem(lengths[0], mass, times[0])


def _spelling(unit: str, system: str) -> str:
    """`unit` as the tables have it. Case matters only where it tells milli from mega."""
    if unit in _MASSES_BY_CASE or unit in _FORCES_BY_CASE:
        return unit
    if mend := _AMBIGUOUS.get(unit.lower()):
        raise InputError(f"in the unit system {system!r}, {unit!r} is ambiguous. Write {mend}.")
    return unit.casefold().replace("μ", "u")
