"""A structure, the labels of its DOFs, and the channels on it."""

from receptance.structure.model import Structure, force_directions

__all__ = ["Structure", "force_directions"]
