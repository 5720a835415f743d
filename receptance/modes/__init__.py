"""The modes of a structure, and first-order models made from them."""

from receptance.modes.find import Coordinates, Modes, authority, find_modes, moved_coordinates, share

__all__ = ["Coordinates", "Modes", "authority", "find_modes", "moved_coordinates", "share"]
