"""What the families that tune themselves share: their keys, their problem, and the account of what they reached."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from controller.design import Design
from controller.measurements import Measurements
from controller.rig_model import RigModel
from controller.settings import DesignSection
from controller.setup import Setup
from receptance.errors import DesignError, InputError
from receptance.feedback import Feedback
from receptance.findings import Finding
from receptance.linear import StateSpace
from receptance.linear.sampling import to_loop_delay
from receptance.schema import Name, Positive, suggest
from receptance.tuning.duty import Duty
from receptance.tuning.lqg import Bound
from receptance.tuning.measured import with_measured
from receptance.tuning.outcome import Tuning, UnmetBoundsError, nearest
from receptance.tuning.problem import ASSUMED_NOISE, Bounds, Problem, mean_squares

FIT_ERROR = 0.01
"""A controller that is tuned on a fit keeps this share of the bounds in reserve."""
UNMEASURED = 0.1
"""Modes that were not measured are worth a word if they carry more than this share of the output's mean square."""
LEAST_PEAK = 1.001
"""What is offered in place of a peak sensitivity of 1 or less, which no feedback has."""
CREST = 3.0
"""A random command often reaches so many times its RMS."""

Tune = Callable[[Problem, Bounds, Callable[[float], None]], Tuning]


class TuningSection(DesignSection):
    """A family is tuned unless the first of its `OWN` keys is given. The others go with that one."""

    OWN: ClassVar[tuple[str, ...]] = ()
    minimise: Name | None = None
    force_rms: Positive | None = None
    stiffness_range: Annotated[list[Positive], Field(min_length=2, max_length=2)] = Field(default=[0.9, 1.1])
    peak_sensitivity: Positive = 2.0
    model: Literal["nominal", "identified"] = "nominal"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.stiffness_range[0] <= 1 <= self.stiffness_range[1]:
            raise ValueError(f"stiffness_range must reach from 1 or less to 1 or more, not {self.stiffness_range}.")
        if self.tunes and (given := [key for key in self.OWN if getattr(self, key) is not None]):
            raise ValueError(f"{given[0]} goes with {self.OWN[0]}. Give that too, or leave both to the tuning.")
        if self.tunes and (missing := [key for key in ("minimise", "force_rms") if getattr(self, key) is None]):
            instead = f" Or give {self.OWN[0]}, and nothing is tuned." if self.OWN else ""
            raise ValueError(f"the key {missing[0]} is missing. A tuning needs minimise and force_rms.{instead}")
        return self

    @property
    def tunes(self) -> bool:
        return not self.OWN or getattr(self, self.OWN[0]) is None

    @property
    def identified(self) -> bool:
        return self.model == "identified"

    @property
    def follows_delay(self) -> bool:
        return self.tunes

    @property
    def top_mode(self) -> int:
        """A tuning may use any mode."""
        return 9


@dataclass(frozen=True, eq=False)
class Tuner:
    """What a family knows of the rig: the model, unless the scenario asks for measurements."""

    settings: TuningSection
    setup: Setup
    measurements: Measurements

    @cached_property
    def rig(self) -> RigModel | None:
        """The measured model, if there is one."""
        setup, measurements = self.setup, self.measurements
        twin = not setup.structure or bool(setup.sensors and setup.dofs is not None and setup.dofs.measured)
        if not (self.settings.identified or twin or measurements.settings.source != "synthetic"):
            return None
        fit, mix = measurements.fit(measurements.frf), None if setup.sensors else np.eye(setup.readings)
        return RigModel(measurements, mix, measurements.frf, fit, self.settings.identified or twin)

    @cached_property
    def problem(self) -> Problem:
        duty, name = self._duties[0], self.settings.minimise
        if name not in duty.outputs:
            choices = suggest(str(name), duty.outputs) if duty.outputs else "Describe it in an [[output]]."
            raise InputError(f"design.minimise: there is no output {name!r}. {choices}")
        if not duty.sources:
            raise InputError("design.minimise: the scenario has no load to be tuned for. Add a [[disturbance]].")
        return Problem(duty, name, (self.settings.stiffness_range[0], self.settings.stiffness_range[1]))

    @cached_property
    def _duties(self) -> tuple[Duty, Duty | None]:
        """The second has the modes that the measurements lack."""
        if not (rig := self.rig):
            return self.setup.duty(None, None), None
        assert rig.fit
        low, high = 2 * np.pi * np.array(rig.fit.band_hz)
        return with_measured(self.setup.duty(rig.frf, rig.fit), rig.motion, (low, high) if rig.identified else None)

    def given(self, system: StateSpace, period: float = 0.0) -> Design:
        """The design whose law is a `system` that the user's own parameters give."""
        text = (
            f"design.{self.settings.OWN[0]} is given, so nothing is tuned, and the bounds of a tuning are not checked."
        )
        bounded = self.settings.model_fields_set & {"force_rms", "stiffness_range", "peak_sensitivity"}
        law = Feedback.from_system(system, period, to_loop_delay(self.setup.delay, self.setup.period))
        return self._design(law, {}, [Finding("not_tuned", "note", text)] if bounded else [])

    def tuned(self, tune: Tune, keys: Callable[[Tuning], dict[str, Any]] = lambda _: {}) -> Design:
        """The design that `tune` finds. `keys` gives the family's own keys for it."""
        settings, problem = self.settings, self.problem
        assert settings.force_rms
        peak = settings.peak_sensitivity if settings.peak_sensitivity > 1 else LEAST_PEAK
        bounds = Bounds(settings.force_rms, peak).less(reserve := FIT_ERROR if self.rig else 0)
        progress = partial(self.measurements.progress, f"Tuning ({settings.method})")
        progress(0)
        try:
            tuning: Tuning | None = tune(problem, bounds, progress)
        except UnmetBoundsError:
            tuning = nearest(lambda other: tune(problem, other, progress), bounds, 10 * problem.unit(bounds))
        if not (tuning and Bounds(settings.force_rms, settings.peak_sensitivity).allow(tuning.reached)):
            raise self._refusal(tuning.reached if tuning else None)

        def concluded(found: Tuning) -> Design:
            details = self._details(found) | keys(found)
            design = self._design(problem.duty.law(found.controller), details, list(self._findings(found, details)))
            return replace(design, retuned=lambda force: concluded(found.again(Bounds(force, peak).less(reserve))))

        return concluded(tuning)

    def _design(self, law: Feedback, details: dict[str, Any], findings: list[Finding]) -> Design:
        details = {"method": self.settings.method, "states": len(law.system.A)} | details
        frf, fit = (self.rig.frf, self.rig.fit) if self.rig else (None, None)
        return Design(
            law, self.setup, details, tuple(findings), None, frf, fit, self.rig if self.setup.sensors else None
        )

    def _refusal(self, met: Bounds | None) -> DesignError:
        settings = self.settings
        low, high = settings.stiffness_range
        text = f'design: no "{settings.method}" controller was found that'
        if not met:
            mend = (
                "If the model has no damping, give it some. Else narrow design.stiffness_range, or shorten the delay."
            )
            return DesignError(f"{text} is stable from {low:g} to {high:g} times the stiffness. {mend}")
        assert settings.force_rms
        force = settings.force_rms if met.force <= settings.force_rms else 1.03 * met.force
        peak = settings.peak_sensitivity if met.peak <= settings.peak_sensitivity else 1.03 * met.peak
        return DesignError(
            f"{text} meets force_rms = {settings.force_rms:g} and peak_sensitivity = {settings.peak_sensitivity:g}. "
            f"The nearest that can be met are force_rms = {force:.3g} and peak_sensitivity = {peak:.3g}."
        )

    def _details(self, tuning: Tuning) -> dict[str, Any]:
        """An output's RMS is pooled over its channels, as a run's is."""
        problem = self.problem
        squares, force = mean_squares(problem.duty, tuning.controller)
        count, square = len(problem.duty.outputs[problem.output]), squares[problem.output]
        free = np.inf if problem.unbounded else mean_squares(problem.duty, None)[0][problem.output]
        return {
            "minimise": problem.output,
            "rms": (square / count) ** 0.5,
            "rms_ratio": None if problem.unbounded else (square / free) ** 0.5,
            "least_rms": (self._bound.at(force**0.5) / count) ** 0.5,
            "force_rms": force**0.5,
            "stiffness_range": list(problem.stiffness),
            "range_peak_sensitivity": tuning.reached.peak,
        }

    @cached_property
    def _bound(self) -> Bound:
        return Bound(self.problem)

    def _findings(self, tuning: Tuning, details: dict[str, Any]) -> Iterator[Finding]:
        problem, (low, high), actuators = self.problem, self.problem.stiffness, self.setup.actuators
        size = (
            f"{details['rms_ratio']:.3g} of that without control" if details["rms_ratio"] else f"{details['rms']:.3g}"
        )
        text = f"With an RMS command of {details['force_rms']:.4g} {actuators.unit}, the RMS of {problem.output!r} is "
        text += f"{size}. With that force, no linear controller gives less than "
        text += f"{details['least_rms'] / details['rms']:.1%} of this. "
        text += (
            f"From {low:g} to {high:g} times the stiffness, the peak sensitivity is at most {tuning.reached.peak:.4g}."
        )
        yield Finding("tuned", "note", f"{text} That is on the {'measured ' if self.rig else ''}model.")
        if not self._bound.causal:
            text = "The controller is tuned to these very loads, and may do much less for another record or frequency. "
            yield Finding("tuned_to_loads", "note", f"{text}The least above is for commands that know their future.")
        if not problem.duty.noise.any(axis=1).all():
            text = f"A sensor with no stated noise was tuned for as if that were {ASSUMED_NOISE:.0%} of its signal."
            yield Finding("noise_assumed", "note", text)
        if len({actuator.unit for actuator in actuators}) > 1:
            text = (
                f"force_rms and peak_sensitivity add up commands in different units ({actuators.unit}) as they stand."
            )
            yield Finding("budget_units", "caution", text)
        if CREST * details["force_rms"] > np.linalg.norm(self.setup.limits.ceiling):
            text = "The commands will probably reach actuators.saturation or run.force_limit, which the tuning ignores."
            yield Finding("budget_saturates", "caution", f"{text} Lower design.force_rms.")
        if np.abs(tuning.controller.poles).max(initial=0) > 1:
            text = "The controller is unstable of itself, so it runs away if the loop opens or saturates."
            yield Finding("unstable_controller", "warning", text)
        if rest := self._duties[1]:
            unmeasured, whole = (mean_squares(duty, None)[0][problem.output] for duty in (rest, problem.duty))
            if unmeasured > UNMEASURED * whole:
                text = (
                    f"Much of {problem.output!r} comes from modes of the model that the measurements do not show, so "
                )
                yield Finding("modes_unmeasured", "warning", f"{text}the predicted RMS and force may be far off.")
