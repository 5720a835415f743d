"""The loop round a whole structure, which keeps as many of its modes as matter and bounds the rest."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from receptance.delay.left_out import tail_gain
from receptance.delay.loop import Loop
from receptance.eigen.solver import DEFAULT_COUNT
from receptance.feedback import Feedback
from receptance.linear import Array, StateSpace
from receptance.linear.system import series, side_by_side
from receptance.modes import find_modes
from receptance.modes.realization import Realization, realize
from receptance.modes.tail import Tail
from receptance.structure import Structure
from receptance.structure.channels import IDEAL, Channels, Reading

NEGLIGIBLE = 1e-3
"""More modes are computed while those left out may have more loop gain than this. Poles err by about as much."""
GROWTH = 4
"""Each round reaches this many times higher in frequency."""


@dataclass(frozen=True, eq=False)
class Reduction:
    """The `model` of the modes up to `highest_hz`.

    From the forces, `motion` runs to the sensors' quantities, and `sensed` on through their dynamics.
    """

    highest_hz: float
    model: Realization
    motion: StateSpace
    sensed: StateSpace
    tail: Tail | None


@dataclass(frozen=True, eq=False)
class Instrumented:
    """A `structure` with actuators that push along `forces`, and `sensors` or else ideal ones that give a `reading`."""

    structure: Structure
    forces: Array
    actuators: tuple[StateSpace, ...]
    reading: Reading
    sensors: Channels | None = None
    _reductions: dict[float, Reduction] = field(default_factory=dict, init=False, repr=False)

    def reduced(self, highest_hz: float) -> Reduction:
        if highest_hz not in self._reductions:
            model = realize(self.structure, self.forces, highest_hz)
            motion = model.output(self.reading)
            tail = model.tail(
                self.reading, self.actuators, self.sensors.blocks if self.sensors else [IDEAL] * len(motion.C)
            )
            sensed = self.sensors.filtered(motion) if self.sensors else motion
            self._reductions[highest_hz] = Reduction(highest_hz, model, motion, sensed, tail)
        return self._reductions[highest_hz]

    def least(self, period: float | None) -> Reduction:
        """With the modes that any loop keeps: those below half the sample rate, or else the lowest."""
        if period:
            return self.reduced(0.5 / period)
        lowest = np.sort(np.abs(find_modes(self.structure).all_poles))[:DEFAULT_COUNT]
        return self.reduced(float(lowest.max(initial=0) / np.pi) or 1.0)

    def loop(self, law: Feedback, loop_delay: Array, period: float | None) -> tuple[Loop, Reduction]:
        """With more and more modes, until the rest are negligible or no more can be had."""
        reduction, before = self.least(period), None
        while True:
            loop = Loop(driven(reduction.sensed, self.actuators), law, loop_delay, period, tail=reduction.tail)
            if not (tail := reduction.tail) or loop.neutral or tail.cutoff_hz == before:
                return loop, reduction
            if (gain := tail_gain(loop, any_delay=True)) < NEGLIGIBLE:
                return loop, reduction
            hopeless = gain > NEGLIGIBLE * GROWTH**5  # of a bound, short of the most modes that there is room for
            highest_hz = np.inf if hopeless else GROWTH * max(reduction.highest_hz, tail.cutoff_hz)
            reduction, before = self.reduced(highest_hz), tail.cutoff_hz


@lru_cache(maxsize=4)
def driven(sensed: StateSpace, actuators: tuple[StateSpace, ...]) -> StateSpace:
    """From the delayed commands to the sensors. The same parts give the same object, whose modal form is then known."""
    return series(side_by_side(actuators), sensed) if any(len(a.A) or a.D != 1 for a in actuators) else sensed
