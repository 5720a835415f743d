"""A design on the plant that it is judged on: verdict, margin and poles."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from controller.design import Design
from controller.families.placement.uncertainty import pole_intervals
from plant_sim.hardware.plant import Plant
from receptance.delay import Loop, Margin, Verdict, judge, nearest_roots, stable_delays
from receptance.feedback import Feedback
from receptance.linear import Array, StateSpace
from receptance.linear.sampling import to_loop_delay
from vibrig.formatting import Summary, describe_pole
from vibrig.referee.judged_plant import FittedPlant, JudgedPlant, StructuralPlant

SHOWN_MODES = 8
STABILITY = {True: "stable", False: "unstable", None: "undecided"}


@dataclass(frozen=True, eq=False)
class Assessment:
    """`design` on `plant`, sampled every `period`, or on its own fit if there is no plant.

    Unless it is `simulated`, that plant is only the model. `noise` is the relative noise on a served H.
    """

    design: Design
    plant: Plant | None
    period: float | None
    simulated: bool = True
    noise: float = 0.0

    @cached_property
    def judged(self) -> JudgedPlant:
        return StructuralPlant(self.design, self.plant, self.period) if self.plant else FittedPlant(self.design)

    @cached_property
    def loop(self) -> Loop:
        """With as small a plant as gives all its roots."""
        plant, law, kept = self._reduced or (self.judged.sensed, self._law, np.zeros(0))
        return Loop(plant, law, to_loop_delay(self.judged.delay, self.period), self.period, kept)

    @property
    def loop_delay(self) -> float:
        """The longest."""
        return float(self.loop.loop_delay.max())

    @cached_property
    def verdict(self) -> Verdict:
        verdict = judge(self.loop)
        if verdict.stable and not self.simulated and self.design.fit and self.design.fit.poor:
            return replace(verdict, stable=None, reason="Undecided: the design rests on a poor fit.")
        return verdict

    @cached_property
    def margin(self) -> Margin:
        """The count of roots misses one that stays on the axis at every delay, so the verdict has the last word."""
        margin = stable_delays(self.loop)
        listed = any(low <= self.loop_delay < high for low, high in margin.intervals)
        if listed and self.design.law.dynamics and not self.verdict.stable:
            return Margin([], margin.crossings, "The loop is not known to be stable at its own delay.")
        return margin

    @property
    def window(self) -> tuple[float, float] | None:
        """The interval of stable delay that this loop is in. Of an incomplete list, only one that a crossing ends."""
        margin, ends = self.margin, [crossing.delay for crossing in self.margin.crossings]
        for low, high in margin.intervals if self.verdict.stable else ():
            if low <= self.loop_delay <= high and (high in ends or not margin.undecided):
                return low, high
        return None

    @property
    def delay_margin(self) -> float | None:
        return self.window[1] - self.loop_delay if self.window else None

    @property
    def rates(self) -> Array:
        """Frequencies in rad/s at which the loop works: those of the targets, or else of the lowest modes."""
        if self.design.placement:
            return self.design.placement.problem.scale
        return np.abs(self.judged.poles[:3]) if len(self.judged.poles) else np.ones(1)

    @cached_property
    def achieved(self) -> Array:
        """The closed-loop pole that belongs to each target of a pole placement."""
        if not self.design.placement:
            return np.zeros(0, complex)
        problem, law = self.design.placement.problem, self.design.law
        if self.simulated or self.plant is None:
            return nearest_roots(self.loop, problem.targets)
        late = self.loop.loop_delay - law.loop_delay  # the measurements know the rig better than the model does
        measured = replace(problem, response=lambda s: problem.response(s) * np.exp(-np.outer(s, late))[:, None])
        return measured.achieved(law.gain)

    @property
    def pole_error(self) -> float | None:
        return self.design.placement.problem.error(self.achieved) if self.design.placement else None

    @cached_property
    def modes(self) -> list[Summary]:
        """The moved poles and the lowest other modes: before, as asked for, and after."""
        true, rows = self.judged.poles, list(self._moved_rows())
        moved = [row[0] for row in rows]
        count = min(max(max(moved, default=0) + 2, SHOWN_MODES), len(true))
        others = [i for i in range(count) if i + 1 not in moved][:SHOWN_MODES]
        after = true[others]
        if self.loop.neutral and not self.design.placement:
            after = after * np.nan
        elif others and not self._reduced:
            after = nearest_roots(self.loop, np.concatenate([self.achieved, after]))[len(self.achieved) :]
        rows += [(i + 1, true[i], None, pole) for i, pole in zip(others, after, strict=True)]
        return [
            {"mode": mode or None, "before": describe_pole(before), "target": target, "after": describe_pole(after)}
            for mode, before, target, after in sorted(rows, key=lambda row: row[0])
        ]

    def receptance(self) -> tuple[Array, Array, Array, str]:
        """Frequencies, the receptance from actuator 1 without and with control, and where it is taken."""
        judged, law, placement = self.judged, self._law.at_period(self.period), self.design.placement
        poles = judged.poles[: max(placement.request.mode.max() + 3 if placement else 0, 6)]
        sizes = np.abs(np.concatenate([poles, placement.problem.targets if placement else self.rates]))
        omega = np.geomspace(sizes[sizes > 0].min() / 4, sizes.max() * 1.3, 500)
        s = 1j * np.unique(np.append(omega, np.outer(poles.imag, 1 + 2e-3 * np.arange(-4.5, 5))))
        shown, name = judged.shown(len(poles))
        H, sensed = shown.transfer(s), judged.sensed.transfer(s)
        late, ahead = (np.exp(np.outer(s, delay))[:, None, :] for delay in (-self.loop.loop_delay, law.loop_delay))
        loop = law.gain @ law.coordinates(s, sensed * late * ahead)
        # An outside force reaches the law through the sensors alone, and at once.
        felt = law.gain @ (law.coordinates(s, sensed * ahead) - law.coordinates(s, 0 * sensed))[:, :, :1]
        closed = H[:, :, :1] + (H * late) @ np.linalg.solve(np.eye(len(law.gain)) - loop, felt)
        actuator = judged.actuators[0].dynamics.transfer(s)[:, 0, 0]
        return s.imag / (2 * np.pi), H[:, 0, 0] / actuator, closed[:, 0, 0] / actuator, name

    def _moved_rows(self) -> Iterator[tuple[int, complex, Summary | None, complex]]:
        """The mode's number, and its pole before, as asked for, and after."""
        if placement := self.design.placement:
            request, true = placement.request, self.judged.poles
            intervals = pole_intervals(self.design, placement, self.noise)
            for j in np.flatnonzero(request.targets.imag >= 0):
                mode, target = int(request.mode[j]), describe_pole(request.targets[j])
                if intervals:
                    target |= {"frequency_interval_hz": intervals[0][j], "damping_interval": intervals[1][j]}
                yield mode, true[mode - 1] if 0 < mode <= len(true) else request.poles[j], target, self.achieved[j]

    @cached_property
    def _reduced(self) -> tuple[StateSpace, Feedback, Array] | None:
        return self.design.reduced_loop(self.plant.structure, self.plant.actuators) if self.plant else None

    @property
    def _law(self) -> Feedback:
        """The law as it reads `judged.sensed`."""
        return self.design.law if self.design.setup.sensors else self.design.law.factored()[1]
