"""Structures, their modes and receptances, and feedback that moves some modes and keeps the rest.

What `__all__` lists is the public interface. Indices count from 0, and arrays hold SI units and rad/s.
"""

from receptance.assignment import Assignment, place_hybrid
from receptance.builtin import cantilever_beam, chain, shear_building
from receptance.errors import (
    ConjugacyError,
    DesignError,
    InputError,
    MultiplicityError,
    ShapeError,
    UncontrollableError,
    VibrigError,
)
from receptance.files import read_matrix, read_signal
from receptance.modes import find_modes
from receptance.structure import Structure

__all__ = [
    "Assignment",
    "ConjugacyError",
    "DesignError",
    "InputError",
    "MultiplicityError",
    "ShapeError",
    "Structure",
    "UncontrollableError",
    "VibrigError",
    "cantilever_beam",
    "chain",
    "find_modes",
    "place_hybrid",
    "read_matrix",
    "read_signal",
    "shear_building",
]
