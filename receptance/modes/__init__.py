"""The modes of a structure, and first-order models made from them."""

from receptance.eigen.spectrum import Modes
from receptance.modes.find import find_modes

__all__ = ["Modes", "find_modes"]
