"""Rectangles in which a pole is free, and how a list of poles and rectangles pairs up."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from receptance.errors import ConjugacyError, InputError, ShapeError
from receptance.linear import Array
from receptance.placement import arguments
from receptance.placement.sylvester import conjugate_partners


@dataclass(frozen=True)
class Region:
    """A closed rectangle of the complex plane, in which `place_robust` chooses one pole.

    Parameters
    ----------
    real : (float, float)
        Finite bounds on the real part, the lower first.
    imag : (float, float), optional
        Bounds on the imaginary part. Left out, the region is a segment of the real axis.
    """

    real: tuple[float, float]
    imag: tuple[float, float] = (0.0, 0.0)

    def __post_init__(self) -> None:
        for name in ("real", "imag"):
            bounds = arguments.real(f"Region's {name}", getattr(self, name))
            if bounds.shape != (2,) or bounds[0] > bounds[1]:
                raise InputError(f"Region's {name} must be (low, high), not {getattr(self, name)}.")
            object.__setattr__(self, name, tuple(bounds.tolist()))

    def conjugate(self) -> "Region":
        """The mirror image in the real axis."""
        return Region(self.real, (0 - self.imag[1], 0 - self.imag[0]))


def requests(poles: Any, n: int) -> list[Any]:
    """n poles and regions, with any mirror images that the count implies."""
    listed = np.asarray(poles, dtype=object).ravel().tolist()
    if not any(isinstance(item, Region) for item in listed):
        listed = arguments.pole_list("poles", poles).tolist()
    items = listed if len(listed) >= n else _with_mirrors(listed)
    if len(items) != n:
        implied = f" ({len(items)} with the rectangles' mirror images)" if items != listed else ""
        raise ShapeError(f"A has {n} poles, but {len(listed)} are given{implied}.")
    return list(items)


def boxes(items: list[Any]) -> tuple[Array, Array, Array]:
    """The lower left and upper right corner of each request, and its conjugate partner."""
    n = len(items)
    low, high, partner = np.zeros(n, complex), np.zeros(n, complex), np.arange(n)
    regions = [j for j, item in enumerate(items) if isinstance(item, Region)]
    if (fixed := np.delete(partner, regions)).size:
        low[fixed] = high[fixed] = arguments.paired(arguments.pole_list("poles", [items[j] for j in fixed]))
        partner[fixed] = fixed[conjugate_partners(low[fixed])]
    while regions:
        region = items[j := regions.pop(0)]
        bottom, top = region.imag
        mirrors = [k for k in regions if items[k] == region.conjugate() and region.imag != (0, 0)]
        if mirrors:
            regions.remove(k := mirrors[0])
            partner[j], partner[k] = k, j
            low[k], high[k] = complex(region.real[0], -top), complex(region.real[1], -bottom)
        elif bottom <= 0 <= top:
            bottom = top = 0
        else:
            raise ConjugacyError(
                f"{region} has no mirror image, so no real gain can place it. A rectangle holds one pole of "
                f"a pair: put {region.conjugate()} in the place of the other."
            )
        low[j], high[j] = complex(region.real[0], bottom), complex(region.real[1], top)
    return low, high, partner


def _with_mirrors(listed: list[Any]) -> list[Any]:
    """The list with a mirror image after each rectangle that lacks one."""
    items = []
    for j, item in enumerate(listed):
        items.append(item)
        if isinstance(item, Region) and item.imag != (0, 0):
            mirror = item.conjugate()
            if mirror == item or listed[: j + 1].count(item) > listed.count(mirror):
                items.append(mirror)
    return items
