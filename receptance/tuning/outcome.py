"""What a tuning gives: a controller within its bounds, or else the nearest bounds that can be met."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

from receptance.errors import DesignError
from receptance.linear import Array, StateSpace
from receptance.linear.system import series
from receptance.tuning.problem import Bounds


@dataclass(frozen=True, eq=False)
class Tuning:
    """A sampled `controller` and what it has `reached`. `again` tunes one like it for other bounds.

    It is that of a family's `values`, with this factor on its `gain`.
    """

    controller: StateSpace
    reached: Bounds
    again: Callable[[Bounds], "Tuning"]
    values: Array
    gain: float = 1.0

    def reading(self, rows: Array) -> "Tuning":
        """On the sensors, if the controller reads these combinations of them."""
        whole = series(StateSpace.static(rows), self.controller)
        return replace(self, controller=whole, again=lambda bounds: self.again(bounds).reading(rows))


class UnmetBoundsError(DesignError):
    """`nearest` is what the best controller that was found does meet."""

    def __init__(self, asked: Bounds, nearest: Bounds | None) -> None:
        super().__init__("no controller of this family was found that meets the bounds.")
        self.asked, self.nearest = asked, nearest


def nearest(tune: Callable[[Bounds], Tuning], bounds: Bounds, ample: float) -> Tuning | None:
    """Where the `bounds` were missed: starts with an `ample` force, eases the peak if need be, and lowers the force."""
    peak, tuning = bounds.peak, None
    for _ in range(4):
        try:
            tuning = tune(Bounds(max(ample, bounds.force), peak))
            break
        except UnmetBoundsError as error:
            met = error.nearest if error.nearest and error.nearest.peak < 1e4 else Bounds(ample, 3 * peak)
            ample, peak = (2 * met.force, peak) if met.force > ample else (ample, 1.05 * max(met.peak, peak))
    for share in (0.5, 0.8, 0.95):
        with suppress(UnmetBoundsError):
            while tuning and tuning.reached.force > bounds.force:
                tuning = tuning.again(Bounds(max(share * tuning.reached.force, bounds.force), peak))
    return tuning
