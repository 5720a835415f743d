"""One printed value beside its recomputation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from receptance.linear import Array


@dataclass(frozen=True)
class Row:
    """They agree if they differ by at most `tolerance`. If that is None, `printed` is an upper bound."""

    example: str
    quantity: str
    printed: Any
    computed: Any
    tolerance: Any
    note: str = ""

    def __post_init__(self) -> None:
        for name in ("printed", "computed"):
            object.__setattr__(self, name, np.atleast_1d(np.asarray(getattr(self, name), dtype=float)))

    @property
    def agrees(self) -> bool:
        if self.tolerance is None:
            return bool((self.computed <= self.printed).all())
        return bool((np.abs(self.computed - self.printed) <= self.tolerance).all())


def parts(poles: Any) -> Array:
    """The upper and the real poles from right to left, as a row of real parts and a row of imaginary ones."""
    poles = np.asarray(poles, dtype=complex)
    poles = poles[poles.imag >= -1e-9]
    poles = poles[np.lexsort((poles.imag, -poles.real.round(6)))]
    return np.asarray(np.round([poles.real, poles.imag], 10) + 0.0)
