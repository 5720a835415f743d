"""The referee. Unlike the controller it knows the simulated plant, and judges the design on that."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from controller.families.placement.design import Design
from controller.families.placement.uncertainty import pole_intervals
from plant_sim.hardware.plant import Plant
from receptance.delay import Loop, Margin, Verdict, judge, nearest_roots, stable_delays
from receptance.feedback import Feedback
from receptance.linear import Array
from vibrig.referee.judged_plant import Fitted, Structural, Subject

SHOWN_MODES = 8


def describe_pole(pole: complex) -> dict[str, Any]:
    """A pole as JSON has it."""
    size = abs(pole)
    ratio = -pole.real / size + 0.0 if size else 0.0
    return {"frequency_hz": size / (2 * np.pi), "damping_ratio": ratio, "pole": [pole.real, pole.imag]}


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
    def subject(self) -> Subject:
        return Structural(self.design, self.plant, self.period) if self.plant else Fitted(self.design)

    @cached_property
    def loop(self) -> Loop:
        subject, law = self.subject, self.design.law
        delay = subject.delay + (self.period or 0) / 2
        if subject.exact:
            problem = replace(self.design.problem, law=law, lag=subject.lag)
            return Loop(*problem.reduced(), delay, self.period, problem.kept)
        return Loop(subject.sensed, self._law, delay, self.period)

    @cached_property
    def verdict(self) -> Verdict:
        verdict = judge(self.loop)
        if verdict.stable and not self.simulated and self.design.fit and self.design.fit.poor:
            return replace(verdict, stable=None, reason="Undecided: the design rests on a poor fit.")
        return verdict

    @cached_property
    def margin(self) -> Margin:
        return stable_delays(self.loop)

    @property
    def window(self) -> tuple[float, float] | None:
        """The interval of stable delay that this loop is in."""
        inside = (pair for pair in self.margin.intervals if pair[0] <= self.loop.delay.max() <= pair[1])
        return next(inside, None) if self.verdict.stable and not self.margin.undecided else None

    @cached_property
    def achieved(self) -> Array:
        """The closed-loop pole that belongs to each target."""
        problem, law = self.design.problem, self.design.law
        if self.simulated or self.plant is None:
            return nearest_roots(self.loop, problem.targets)
        late = self.loop.delay - law.delay  # the measurements know the rig better than the model does
        return replace(problem, response=lambda s: problem.response(s) * np.exp(-np.outer(s, late))[:, None]).achieved(
            law.gain
        )

    @cached_property
    def modes(self) -> list[dict[str, Any]]:
        """The moved poles and the lowest other modes: before, as asked for, and after."""
        request, true, rows = self.design.request, self.subject.poles, []
        intervals = pole_intervals(self.design, self.noise)
        for j in np.flatnonzero(request.targets.imag >= 0):
            mode, target = int(request.mode[j]), describe_pole(request.targets[j])
            if intervals:
                target |= {"frequency_interval_hz": intervals[0][j], "damping_interval": intervals[1][j]}
            rows.append((mode, true[mode - 1] if 0 < mode <= len(true) else request.poles[j], target, self.achieved[j]))
        count = min(max(request.mode.max() + 2, SHOWN_MODES), len(true))
        others = [i for i in range(count) if i + 1 not in request.mode][:SHOWN_MODES]
        after = true[others]
        if others and not self.subject.exact:
            after = nearest_roots(self.loop, np.concatenate([self.achieved, after]))[len(self.achieved) :]
        rows += [(i + 1, true[i], {}, pole) for i, pole in zip(others, after, strict=True)]
        return [
            {
                "mode": mode or None,
                "before": describe_pole(before),
                "target": target or None,
                "after": describe_pole(after),
            }
            for mode, before, target, after in sorted(rows, key=lambda row: row[0])
        ]

    def receptance(self) -> tuple[Array, Array, Array, str]:
        """Frequencies, the receptance from actuator 1 without and with control, and where it is taken."""
        subject, law, m = self.subject, self._law, len(self.loop.delay)
        poles = subject.poles[: max(self.design.request.mode.max() + 3, 6)]
        sizes = np.abs(np.concatenate([poles, self.design.problem.targets]))
        omega = np.geomspace(sizes[sizes > 0].min() / 4, sizes.max() * 1.3, 500)
        s = 1j * np.unique(np.append(omega, np.outer(poles.imag, 1 + 2e-3 * np.arange(-4.5, 5))))
        shown, name = subject.shown(len(poles))
        H, sensed = shown.transfer(s), subject.sensed.transfer(s)
        late, ahead = (np.exp(np.outer(s, delay))[:, None, :] for delay in (-self.loop.delay, law.delay))
        loop = law.gain @ law.coordinates(s, sensed * late * ahead)
        # An outside force reaches the law through the sensors alone, and at once.
        felt = law.gain @ (law.coordinates(s, sensed * ahead) - law.coordinates(s, 0 * sensed))[:, :, :1]
        closed = H[:, :, :1] + (H * late) @ np.linalg.solve(np.eye(m) - loop, felt)
        unlag = 1 if subject.lag is None else 1 + s / subject.lag[0]
        return s.imag / (2 * np.pi), H[:, 0, 0] * unlag, closed[:, 0, 0] * unlag, name

    @property
    def _law(self) -> Feedback:
        """The law as it reads `subject.sensed`."""
        law = self.design.law
        return law if law.observer else replace(law, mix=np.eye(len(law.mix)))
