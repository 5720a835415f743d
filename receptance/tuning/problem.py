"""What a tuning must meet, and the check that a controller does."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from receptance.delay import judge
from receptance.delay.loop import sensed_modes
from receptance.delay.sensitivity import Sensitivity
from receptance.errors import InputError
from receptance.linear import Array, StateSpace
from receptance.tuning.coincidence import coincidences
from receptance.tuning.duty import Duty
from receptance.tuning.response import Responses, least_rate, squares
from receptance.tuning.spread import Response, Spread, controller_poles, interpolated

SEARCH_STEP, CHECK_STEP = 0.05, 0.005
"""From one factor on the stiffness to the next, in a search and in a check."""
MOST_FACTORS, MOST_WORK = 161, 10_000
"""A check has at most so many factors, and fewer where they times the plant's states would pass the second."""
ZOOMS = 4
FINE = 3.0
"""A check's frequencies are so many times closer than a search's."""
RESERVE = 0.002
"""A controller keeps this share of each bound in reserve, for what lies between the points of a check."""
UNDAMPED = 1e-7
ASSUMED_NOISE = 0.01
"""A sensor with no stated noise is taken to have this share of its signal without control."""


@dataclass(frozen=True)
class Bounds:
    """On the root of the commands' summed mean squares, and on the peak sensitivity."""

    force: float
    peak: float

    def less(self, share: float) -> "Bounds":
        return Bounds(self.force * (1 - share), 1 + (self.peak - 1) * (1 - 2 * share))

    def allow(self, reached: "Bounds") -> bool:
        return reached.force <= self.force and reached.peak <= self.peak


@dataclass(frozen=True, eq=False)
class Problem:
    """The least mean square of the `output`, with bounds that hold over this range of `stiffness`."""

    duty: Duty
    output: str
    stiffness: tuple[float, float]

    def reading(self, rows: Array) -> "Problem":
        """For a controller that reads these combinations of the sensors, which all have some noise."""
        return replace(self, duty=replace(self.duty, noise=np.diag(self.noise)).reading(rows))

    def damped(self, decay: float) -> "Problem":
        return replace(self, duty=self.duty.damped(decay)) if decay else self

    @cached_property
    def growth(self) -> float | None:
        """The added decay that gives every mode some damping; or None if all that the loop touches have some."""
        poles = np.concatenate([self.duty.modes(factor).poles for factor in (1.0, *self.stiffness)])
        sizes = np.maximum(np.abs(poles), least_rate(self.duty))
        lasting = poles.real > -UNDAMPED * sizes
        return float((poles.real + 0.05 * sizes)[lasting].max()) if lasting.any() else None

    @property
    def unbounded(self) -> bool:
        """Whether a mode that the loads or the loop reach is unstable or undamped without control."""
        poles = self.duty.whole.poles
        return bool((poles.real > -UNDAMPED * np.abs(poles))[np.abs(poles) > 1e-3 * least_rate(self.duty)].any())

    @cached_property
    def main_poles(self) -> Array:
        """Of the modes that carry more than a trace of the output without control, the one with most first."""
        poles = sensed_modes(self.duty.motion).poles
        poles = poles[(poles.imag > 0) & (np.abs(poles) < np.pi / self.duty.period)]
        if not len(poles):
            return np.zeros(0, complex)
        nearest = np.abs(1j * self.responses.omega[:, None] - poles).argmin(axis=1)
        shares = np.bincount(nearest, squares(self.responses.moved.swapaxes(0, 1)), len(poles))
        return np.asarray(poles[np.argsort(-shares)[: (shares > 1e-4 * shares.sum()).sum()]])

    @property
    def noise(self) -> Array:
        """The RMS on each sensor that a design assumes."""
        stated = np.linalg.norm(self.duty.noise, axis=1)
        return np.asarray(np.where(stated > 0, stated, ASSUMED_NOISE * self.levels))

    @cached_property
    def responses(self) -> Responses:
        found = Responses.of(self.duty).scoring(self.duty.outputs[self.output])
        if not found.moved.any():
            raise InputError(f"the loads do not move the output {self.output!r}, so there is nothing to lessen.")
        if not found.effect.any():
            raise InputError(f"the actuators do not move the output {self.output!r}.")
        return found

    def unit(self, bounds: Bounds) -> float:
        """A size for the commands: the budget, unless that is far more than they can use, or may be too little."""
        effort = self.responses.effort
        return min(bounds.force, 3 * effort) if self.growth is None else self.damped(self.growth).responses.effort

    @cached_property
    def levels(self) -> Array:
        """The RMS of each sensor without control. One that the loads do not reach gets that of a like effort."""
        responses = self.responses
        pushed = responses.effort * np.median(np.linalg.norm(responses.plant, axis=2), axis=0)
        return np.asarray(np.maximum(np.sqrt(squares(responses.sensed)), 1e-3 * pushed + 1e-100))

    @cached_property
    def spread(self) -> Spread:
        """For a search."""
        return Spread.of(self.duty, self._factors(SEARCH_STEP))

    @cached_property
    def _checked(self) -> Spread:
        plant = self.duty.plant(1.0)
        most = np.clip(MOST_WORK // (len(plant.A) + plant.D.size), 11, MOST_FACTORS)
        step = max(CHECK_STEP, np.ptp(np.log(self.stiffness)) / most)
        # A controller may be as sharp as a mode, but only where the model has that.
        sharpest = np.clip(self.duty.least_damping, 1e-5, step)
        near = np.exp(np.outer([-1, 1], np.geomspace(sharpest / 2, 2 * step, int(2 * np.log2(4 * step / sharpest)))))
        return Spread.of(self.duty, np.union1d(self._factors(step), near.clip(*self.stiffness)), FINE / 2)

    def _factors(self, step: float) -> Array:
        return np.union1d(np.geomspace(*self.stiffness, int(np.ptp(np.log(self.stiffness)) / step + 1.99)), 1.0)

    def peaks(self, response: Response) -> Array:
        """The peak sensitivity at each factor of a check, under a controller with this `response` over frequency."""
        return self._checked.peaks(response(self._checked.omega))

    def worst(self, controller: StateSpace) -> tuple[Array, Array]:
        """The factors at which a sampled `controller`'s peak sensitivity has maxima, and those, the highest first."""
        peaks = self.peaks(interpolated(controller, self.duty, FINE))
        return self._checked.factors[maxima(peaks)], peaks[maxima(peaks)]

    def very_worst(self, controller: StateSpace) -> tuple[Array, Array]:
        """As `worst`, with more frequencies where it needs them, and more factors where a peak could hide."""
        if controller not in self._examined:
            response, known = interpolated(controller, self.duty, FINE), self._checked.factors
            spread = Spread.of(self.duty, known, FINE / 2, response)
            peaks, more = spread.peaks(response(spread.omega)), coincidences(self.duty, known, controller, response)
            for _ in range(ZOOMS):
                if not len(new := np.union1d(more, _beside_maxima(known, peaks))):
                    break
                near, kept, more = Spread.of(self.duty, new, FINE, response), ~np.isin(known, new), new[:0]
                known, peaks = np.append(known[kept], new), np.append(peaks[kept], near.peaks(response(near.omega)))
                known, peaks = np.sort(known), peaks[np.argsort(known)]
            self._examined[controller] = known[maxima(peaks)], peaks[maxima(peaks)]
        return self._examined[controller]

    @cached_property
    def _examined(self) -> dict[StateSpace, tuple[Array, Array]]:
        return {}

    def stable(self, controller: StateSpace) -> bool:
        """By the roots, at the ends of the range and in the middle."""
        factors = dict.fromkeys([1.0, *self.stiffness])
        return all(judge(loop).stable for factor in factors for loop in self.duty.loops(controller, factor))

    def reached(self, controller: StateSpace) -> Bounds:
        """The force, and the peak sensitivity over the range; which is infinite unless the loop is stable there."""
        force = mean_squares(self.duty, controller)[1] ** 0.5
        if not self.stable(controller):
            return Bounds(force, np.inf)
        factors, peaks = self.very_worst(controller)
        loops = [loop for k in {*factors[:3].tolist(), *self.stiffness} for loop in self.duty.loops(controller, k)]
        exact = (Sensitivity.of(loop).peak if judge(loop).stable else np.inf for loop in loops)
        return Bounds(force, max(float(peaks[0]), *exact))


def _beside_maxima(factors: Array, peaks: Array) -> Array:
    """Factors round those maxima that bend so sharply that they may hide the highest peak."""
    least, tops = 1 / peaks, maxima(peaks)
    bends = np.pad(np.abs(np.diff(least, 2)), 1, "edge") if len(peaks) > 2 else 0 * peaks
    dips = (least - 3 * bends)[tops]
    tops = tops[np.argsort(dips)[: min((dips < (1 - RESERVE) * least.min()).sum(), 6)]]
    places = np.add.outer(tops, [-0.67, -0.33, 0.33, 0.67]).ravel()
    return np.asarray(np.interp(places, np.arange(len(factors)), factors))


def maxima(values: Array) -> Array:
    """Their places, the highest first."""
    tops = np.flatnonzero((values >= np.append(values[1:], 0)) & (values > np.append(0, values[:-1])))
    return np.asarray(tops[np.argsort(-values[tops])])


def mean_squares(duty: Duty, controller: StateSpace | None, fineness: float = FINE) -> tuple[dict[str, float], float]:
    """Those of each output and of the commands, summed over the channels, under a sampled `controller` or none."""
    responses = Responses.of(duty, fineness, controller_poles(controller, duty.period) if controller else None)
    outputs, commands = responses.moved, np.zeros((1, 1, 1))
    if controller:
        outputs, commands = responses.closed(controller.swept(np.exp(1j * responses.omega * duty.period)))
    rows = squares(outputs)
    return {name: float(rows[at].sum()) for name, at in duty.outputs.items()}, float(squares(commands).sum())
