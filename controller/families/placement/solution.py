"""From a basis to a checked law that places the poles on the loop as it runs."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from controller.design import Design, Placement
from controller.families.placement.basis import Basis, check_band, reference_decay
from controller.families.placement.methods import Method
from controller.families.placement.settings import PlacementSection
from controller.measurements import Measurements
from controller.rig_model import RigModel
from receptance.assignment.problem import Problem, Survey
from receptance.assignment.sampled import SampledProblem
from receptance.errors import DesignError
from receptance.feedback import Feedback
from receptance.feedback.modal_observer import estimation_decay
from receptance.findings import Finding
from receptance.frf import FRF
from receptance.identify import ModalModel
from receptance.schema import located

NOTICEABLE = 1e-3
"""The continuous design's gain stays, unless it misses a pole of the sampled loop by more than this share."""
SLOW_OBSERVER = 0.5
"""An observer that reaches less than this share of its speed is worth a word."""
CORRECTED = Finding(
    "gain_corrected",
    "note",
    f"The continuous design misses by more than {NOTICEABLE:.1%} on the sampled loop, so the gain was corrected.",
)


@dataclass(frozen=True, eq=False)
class Solver:
    """What all the attempts at one design share. `survey` samples the served H, or the `fit` of the `frf`."""

    method: Method
    measurements: Measurements
    survey: Survey
    frf: FRF | None
    fit: ModalModel | None

    def solved(
        self, settings: PlacementSection, basis: Basis, rig: RigModel | None = None, correct: bool = True
    ) -> Design:
        """The `rig` of an earlier attempt saves measuring it again. Unless told to `correct` it, the gain stays."""
        setup = self.measurements.setup
        posed = basis.problem(settings, setup, self.survey)
        with located("design.move"):
            found = self.method(posed, settings, basis.request.ranges, setup.seed)
            problem, law = found.problem, found.problem.checked(found.gain)
        request, findings = replace(basis.request, targets=problem.targets), list(found.findings)
        if self.fit:
            check_band(request, self.fit)  # a range has become a target
        rig = rig or RigModel(self.measurements, law.mix, self.frf, self.fit, settings.identified)
        if setup.period and law.loop_delay.min() >= setup.period / 2:  # a shorter one cannot be run
            problem, law, notes = _on_sampled_loop(problem, law, rig, setup.period, correct)
            findings += notes
        if law.observer:
            promised = settings.observer_speed * reference_decay(request.targets)
            if (decay := estimation_decay(law.observer, law.mix, setup.period)) < SLOW_OBSERVER * promised:
                text = f"The observer's error decays at {decay:.3g}/s, where observer_speed asks for {promised:.3g}/s, "
                text += "so a disturbance may die out more slowly than the placed poles say."
                findings.append(Finding("slow_observer", "caution", text))
        details = {"method": settings.method, **found.details, "gain_norm": float(np.linalg.norm(law.gain @ law.mix))}
        placement = Placement(problem, request, basis.modes, self.survey, basis.numbered)
        return Design(law, setup, details, tuple(findings), placement, self.frf, self.fit, rig)


def _on_sampled_loop(
    problem: Problem, law: Feedback, rig: RigModel, period: float, correct: bool
) -> tuple[Problem, Feedback, list[Finding]]:
    """The sampled problem, and the law with its gain corrected if it has to be and can be."""
    model = rig.loop(law, law.loop_delay, period).plant if law.observer else problem.reduced()[0]
    sampled = SampledProblem.of(problem, period, model, matched=bool(law.observer and rig.aliasing))
    with suppress(DesignError, np.linalg.LinAlgError):
        if correct and sampled.error(sampled.achieved(law.gain)) > NOTICEABLE:
            return sampled, sampled.checked(sampled.corrected(law.gain)), [CORRECTED]
    return sampled, law, []
