"""Pole assignment for first-order and descriptor systems, with the sign ``u = −K x``."""

from receptance.placement.descriptor import DescriptorPlacement, place_descriptor
from receptance.placement.partial import PartialPlacement, place_partial
from receptance.placement.regions import Region
from receptance.placement.robust import RobustPlacement, place_robust

__all__ = [
    "DescriptorPlacement",
    "PartialPlacement",
    "Region",
    "RobustPlacement",
    "place_descriptor",
    "place_partial",
    "place_robust",
]
