"""The referee. Unlike the controller it knows the simulated plant, and judges the design on that."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from controller.design import Design
from plant_sim.plant import Plant, selector
from receptance.delay import Loop, Margin, Verdict, judge, nearest_roots, stable_delays
from receptance.linear import Array, StateSpace
from receptance.modes import find_modes

SHOWN_MODES = 8


def describe_pole(pole: complex) -> dict[str, Any]:
    """A pole as JSON has it."""
    size = abs(pole)
    ratio = -pole.real / size + 0.0 if size else 0.0
    return {"frequency_hz": size / (2 * np.pi), "damping_ratio": ratio, "pole": [pole.real, pole.imag]}


def format_root(root: complex) -> str:
    return f"{root.real:+.5g}" + (f" ± {abs(root.imag):.5g}j" if root.imag else "")


def format_delay(seconds: float) -> str:
    return "0" if not seconds else f"{seconds * 1e3:.4g} ms" if seconds < 1 else f"{seconds:.4g} s"


@dataclass(frozen=True, eq=False)
class Assessment:
    """`design` on `plant`, sampled every `period`. Unless it is `simulated`, that plant is only the model."""

    design: Design
    plant: Plant
    period: float | None
    simulated: bool = True

    @cached_property
    def loop(self) -> Loop:
        plant, law, actuators = self.plant, self.design.law, self.plant.actuators
        delay = plant.delay + actuators.added(np.zeros(1)) + actuators.jitter / 2 + (self.period or 0) / 2
        if law.observer is None and plant.structure is plant.nominal:
            problem = replace(self.design.problem, law=law, lag=plant.lag)
            return Loop(*problem.reduced(), delay, self.period, problem.kept)
        return Loop(
            self._sensed, law if law.observer else replace(law, mix=np.eye(len(law.mix))), delay, self.period
        )

    @cached_property
    def verdict(self) -> Verdict:
        return judge(self.loop)

    @cached_property
    def margin(self) -> Margin:
        return stable_delays(self.loop)

    @cached_property
    def achieved(self) -> Array:
        """The closed-loop pole that belongs to each target."""
        if not self.simulated:  # the measurements know the rig better than the model does
            return self.design.problem.achieved(self.design.law.gain)
        return nearest_roots(self.loop, self.design.problem.targets)

    @cached_property
    def modes(self) -> list[dict[str, Any]]:
        """The moved poles and the lowest other modes: before, as asked for, and after."""
        request, model = self.design.request, self.design.modes
        count = max(request.mode.max() + 2, SHOWN_MODES)
        true = find_modes(self.plant.structure, len(model)).poles
        rows = [
            (mode, true[mode - 1] if 0 < mode <= len(true) else pole, target, after)
            for mode, pole, target, after in zip(
                request.mode, request.poles, request.targets, self.achieved, strict=True
            )
            if target.imag >= 0
        ]
        others = [i for i in range(min(count, len(true))) if i + 1 not in request.mode][:SHOWN_MODES]
        after = true[others]
        if others and self._shaped:
            after = nearest_roots(self.loop, np.concatenate([self.achieved, after]))[len(self.achieved) :]
        rows += [(i + 1, true[i], None, pole) for i, pole in zip(others, after, strict=True)]
        return [
            {"mode": int(mode) or None, "before": describe_pole(before), "after": describe_pole(after)}
            | {"target": None if target is None else describe_pole(target)}
            for mode, before, target, after in sorted(rows, key=lambda row: row[0])
        ]

    def summary(self) -> dict[str, Any]:
        """What `design`, `margin` and `run` all report."""
        verdict, gains, delay = self.verdict, self.design.gains, float(self.loop.delay.max())
        kept = [
            (complex(*r["before"]["pole"]), complex(*r["after"]["pole"]))
            for r in self.modes
            if not r["target"]
        ]
        window = self._window
        return {
            "stable": verdict.stable,
            "reason": verdict.reason,
            "judged_on": "plant" if self.simulated else "model",
            "rightmost_root": [verdict.rightmost.real, verdict.rightmost.imag],
            "design_delay": float(self.design.law.delay.max()),
            "loop_delay": delay,
            "stable_delays": None
            if self.margin.undecided
            else [list(pair) for pair in self.margin.intervals],
            "delay_margin": window and window[1] - delay,
            "modes": self.modes,
            "pole_error": self.design.problem.error(self.achieved),
            "spillover": max((abs(after - before) / abs(before) for before, after in kept), default=0.0),
            "gain_norms": gains and {"F": np.linalg.norm(gains[0], 2), "G": np.linalg.norm(gains[1], 2)},
            "notes": self.design.notes + self._notes(),
            "warnings": self._warnings(),
        }

    def refusal(self) -> str:
        """Why this loop should not be closed, and what would help."""
        verdict, root = self.verdict, self.verdict.rightmost
        if verdict.stable is None:
            return f"the loop is not known to be stable. {verdict.reason}"
        if root.real <= 0 and verdict.sampled_rightmost is not None:
            where = format_root(verdict.sampled_rightmost)
            return f"the sampled loop is unstable, with a root at {where} rad/s. Raise run.sample_rate."
        text = f"the loop is unstable, with a root at {format_root(root)} rad/s."
        if np.abs(verdict.kept - root).min(initial=np.inf) <= 1e-9 * abs(root):
            return f"{text} That is the structure's own pole, left alone. Add it to design.move."
        if self.design.problem.targets.real.max() > 0:
            return f"{text} A target lies in the right half plane. Give it positive damping."
        mends = (
            [] if self.design.law.predictor or not self.loop.delay.any() else ["set design.predictor = true"]
        )
        if intervals := self.margin.intervals:
            low, high = min(intervals, key=lambda pair: np.abs(np.array(pair) - self.loop.delay.max()).min())
            mends.append(f"keep the loop delay between {format_delay(low)} and {format_delay(high)}")
        if self.design.law.observer:
            mends.append("lower design.observer_speed, add or move a sensor")
        return f"{text} To mend it, {', or '.join([*mends, 'ask for less damping'])}."

    def receptance(self) -> tuple[Array, Array, Array, int]:
        """Frequencies, the receptance from actuator 1 without and with control, and the DOF that it is of."""
        plant, law, problem = self.plant, self.design.law, self.design.problem
        modes = find_modes(plant.structure, len(self.design.modes))
        poles = modes.poles[: max(self.design.request.mode.max() + 3, 6)]
        sizes = np.abs(np.concatenate([poles, problem.targets]))
        omega = np.geomspace(sizes[sizes > 0].min() / 4, sizes.max() * 1.3, 500)
        omega = np.unique(np.append(omega, np.outer(poles.imag, 1 + 2e-3 * np.arange(-4.5, 5))))
        shapes = np.abs(modes.shapes[:, : len(poles)]) + 1e-300
        slides = [not label.lstrip("0123456789").startswith("R") for label in plant.structure.labels or ()]
        dof = int((np.prod(shapes / shapes.max(axis=0), axis=1) * (slides if any(slides) else 1)).argmax())
        model = plant.realization(self._highest_hz)
        s, m = 1j * omega, plant.count
        response = plant.observed(model, selector([dof], plant.structure.size), "displacement")
        H, sensed = response.transfer(s)[:, :, :m], self._sensed.transfer(s)
        law = law if law.observer else replace(law, mix=np.eye(len(law.mix)))
        late = np.exp(-np.outer(s, self.loop.delay))[:, None, :]
        ahead = np.exp(np.outer(s, law.delay))[:, None, :]
        loop = law.gain @ law.coordinates(s, sensed * late * ahead)
        felt = law.gain @ (law.coordinates(s, sensed * ahead) - law.coordinates(s, 0 * sensed))[:, :, :1]
        closed = H[:, :, :1] + (H * late) @ np.linalg.solve(np.eye(m) - loop, felt)
        unlag = 1 if plant.lag is None else 1 + s / plant.lag[0]
        return omega / (2 * np.pi), H[:, 0, 0] * unlag, closed[:, 0, 0] * unlag, dof

    @property
    def _highest_hz(self) -> float:
        problem = self.design.problem
        return 0.5 / self.period if self.period else 5 * float(np.abs([problem.poles, problem.targets]).max())

    @cached_property
    def _sensed(self) -> StateSpace:
        """From the delayed commands to the sensors, or to the moved coordinates if the state is measured."""
        plant, m = self.plant, self.plant.count
        rows = self.design.law.mix if plant.sensor_rows is None else plant.sensor_rows
        system = plant.observed(plant.realization(self._highest_hz), rows, plant.quantity)
        return replace(system, B=system.B[:, :m], D=system.D[:, :m])

    @property
    def _shaped(self) -> bool:
        """Whether the feedback can touch the other modes at all."""
        return self.design.law.observer is not None or self.plant.structure is not self.plant.nominal

    @property
    def _window(self) -> tuple[float, float] | None:
        """The interval of stable delay that this loop is in."""
        inside = (pair for pair in self.margin.intervals if pair[0] <= self.loop.delay.max() <= pair[1])
        return next(inside, None) if self.verdict.stable and not self.margin.undecided else None

    def _notes(self) -> list[str]:
        notes, verdict, actuators = [], self.verdict, self.plant.actuators
        if verdict.on_axis:
            notes.append("Untouched undamped or rigid-body modes stay on the axis, and do not count.")
        if not find_modes(self.plant.structure, len(self.design.modes)).complete:
            notes.append("The model is large, so the verdict looks at its lowest modes only.")
        if not self.simulated:
            notes.append(
                "The verdict is for the model. The placed poles are those that the measurements show."
            )
        keys = [
            key
            for key in ("jitter", "drop_probability", "added_delay", "saturation")
            if getattr(actuators, key)
        ]
        if keys := [f"actuators.{key}" for key in keys] + ["sensors.resolution"] * bool(
            self.plant.resolution.any()
        ):
            notes.append(f"The verdict is for a steady, linear loop. It leaves out {', '.join(keys)}.")
        return notes

    def _warnings(self) -> list[str]:
        warnings, verdict, achieved = [], self.verdict, self.achieved
        if (error := self.design.problem.error(achieved)) > 0.02:
            warnings.append(f"The placed poles miss their targets by up to {error:.1%}.")
        roots = np.concatenate([verdict.roots, verdict.kept[verdict.kept.real < 0]])
        roots = roots[np.abs(roots[:, None] - achieved).min(axis=1) > 1e-4 * np.abs(roots)]
        if verdict.stable and len(roots) and (root := roots[roots.real.argmax()]).real > achieved.real.max():
            mode = next(
                (
                    r["mode"]
                    for r in self.modes
                    if abs(complex(*r["after"]["pole"]) - root) < 1e-6 * abs(root)
                ),
                0,
            )
            what = f"The unassigned mode {mode}" if mode else "An unassigned root"
            warnings.append(f"{what} at {format_root(root)} rad/s decays more slowly than the placed poles.")
        if self.margin.undecided:
            warnings.append(f"The delay margin is undecided. {self.margin.undecided}")
        low, high = (
            self.plant.delay.max() + (self.period or 0) / 2 + np.array(self.plant.actuators.added_range)
        )
        if (window := self._window) and not window[0] <= low <= high <= window[1]:
            warnings.append(
                f"The loop delay ranges from {format_delay(low)} to {format_delay(high)}: beyond the margin."
            )
        return warnings
