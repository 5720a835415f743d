"""Structures, their modes and receptances, and feedback that moves some modes and keeps the rest.

What `__all__` lists is the public interface. Indices count from 0, and arrays hold SI units and rad/s.
"""

from receptance.assignment.place import place_hybrid, place_robust_modes
from receptance.builtin import cantilever_beam, chain, shear_building
from receptance.delay.check import check_stability
from receptance.errors import (
    ConjugacyError,
    DesignError,
    InputError,
    MultiplicityError,
    ShapeError,
    UncontrollableError,
    VibrigError,
)
from receptance.files import read_frf, read_matrix, read_signal, write_frf
from receptance.frf import FRF
from receptance.identify import fit_modes
from receptance.modes import find_modes
from receptance.placement import Region, place_descriptor, place_partial, place_robust
from receptance.python_control import frf_from_control, frf_to_control, structure_from_control, structure_to_control
from receptance.structure import Structure

__all__ = [
    "FRF",
    "ConjugacyError",
    "DesignError",
    "InputError",
    "MultiplicityError",
    "Region",
    "ShapeError",
    "Structure",
    "UncontrollableError",
    "VibrigError",
    "cantilever_beam",
    "chain",
    "check_stability",
    "find_modes",
    "fit_modes",
    "frf_from_control",
    "frf_to_control",
    "place_descriptor",
    "place_hybrid",
    "place_partial",
    "place_robust",
    "place_robust_modes",
    "read_frf",
    "read_matrix",
    "read_signal",
    "shear_building",
    "structure_from_control",
    "structure_to_control",
    "write_frf",
]
