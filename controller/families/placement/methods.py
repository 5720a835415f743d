"""The methods that solve a pole placement, and the objectives that they can serve."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from controller.families.placement.settings import PlacementSection, parse_pole
from receptance.assignment.hybrid import hybrid_gain
from receptance.assignment.objectives import Goal, optimise
from receptance.assignment.problem import Problem
from receptance.assignment.ranges import Range, freedoms
from receptance.findings import Finding
from receptance.linear import Array
from receptance.placement.sylvester import conjugate_partners

VALUES = {"robust": "cost", "sensitivity": "sensitivity"}


@dataclass(frozen=True, eq=False)
class Outcome:
    """A `gain` for `problem`, whose targets are the chosen ones, and what the user should know of it."""

    problem: Problem
    gain: Array
    findings: list[Finding] = field(default_factory=list)
    details: dict[str, float | str] = field(default_factory=dict)


Method = Callable[[Problem, PlacementSection, tuple[Range, ...], int], Outcome]
"""From the problem, the settings, the targets' ranges and a seed."""


def hybrid(problem: Problem, settings: PlacementSection, ranges: tuple[Range, ...], seed: int) -> Outcome:
    if settings.objective or freedoms(ranges):
        return _search(Goal("gain"), problem, settings, ranges, seed)
    gain, stepwise = hybrid_gain(problem, seed)
    note = "The paper's stepwise path is singular or nearly so here, so all actuators were solved for at once."
    return Outcome(problem, gain, [] if stepwise else [Finding("joint_solution", "note", note)])


def robust(problem: Problem, settings: PlacementSection, ranges: tuple[Range, ...], seed: int) -> Outcome:
    goal = Goal("robust", settings.alpha, 1.0 if settings.beta is None else settings.beta)
    return _search(goal, problem, settings, ranges, seed)


def parametric(problem: Problem, settings: PlacementSection, ranges: tuple[Range, ...], seed: int) -> Outcome:
    return _search(Goal("parametric"), problem, settings, ranges, seed)


def _search(own: Goal, problem: Problem, settings: PlacementSection, ranges: tuple[Range, ...], seed: int) -> Outcome:
    """Optimise the scenario's objective, or else the method's `own`."""
    goal = Goal(settings.objective) if settings.objective else own
    found = optimise(problem, goal, ranges, _gamma(settings, problem.targets), seed)
    details: dict[str, float | str] = {"objective": goal.name}
    if goal.name == "robust":
        details |= {"alpha": "balanced" if goal.alpha is None else goal.alpha, "beta": goal.beta}
    if goal.name in VALUES:
        details[VALUES[goal.name]] = found.value
    notes = {}
    if found.bound:
        notes["limited"] = "The best gain by this measure is unstable or nearly so, so stability limited the search."
    if found.short:
        notes["little_reserve"] = (
            "The design has little stability in reserve: a root decays slowly, or soon will with more delay."
        )
    if settings.objective and not freedoms(ranges) and (len(found.gain) == 1 or settings.gamma):
        notes["idle_objective"] = (
            "Only one gain fits this request, so the objective has no effect. Give a target a range."
        )
    if settings.objective and (settings.alpha, settings.beta) != (None, None):
        notes["idle_weights"] = "design.objective takes the place of the robust cost, so alpha and beta have no effect."
    return Outcome(found.problem, found.gain, [Finding(code, "note", text) for code, text in notes.items()], details)


def _gamma(settings: PlacementSection, targets: Array) -> Array | None:
    """Γ, in which the column of a conjugate target may be implied."""
    if settings.gamma is None:
        return None
    given, upper = (np.array([[parse_pole(entry) for entry in row] for row in settings.gamma]), targets.imag >= 0)
    if given.shape[1] != upper.sum():
        return given
    Gamma = np.zeros((len(given), len(targets)), dtype=complex)
    Gamma[:, conjugate_partners(targets)[upper]] = given.conj()
    Gamma[:, upper] = given
    return Gamma
