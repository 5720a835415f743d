"""Mends a design that spill-over makes unstable, with what the user left free, and on the controller's own model."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache, partial
from itertools import islice

import numpy as np

from controller.design import Design
from controller.families.placement.basis import Basis, on_model, on_update
from controller.families.placement.lingering import lingering
from controller.families.placement.settings import PlacementSection
from controller.families.placement.solution import CORRECTED, Solver
from controller.rig_model import SAME
from receptance.assignment.problem import full_state
from receptance.delay import Loop, judge
from receptance.delay.sensitivity import Sensitivity
from receptance.errors import VibrigError
from receptance.findings import Finding

SPEEDS = (0.5, 0.2, 0.05, 3.0)
"""The factors on `observer_speed` that are tried."""
GOOD_PEAK, USELESS_PEAK = 2.0, 1e4
"""A design with a peak sensitivity above the second is no repair. The search ends at one below the first."""
ENOUGH = 3
"""Or else after so many stable designs, with the best of them."""
LARGE_PLANT, FEW = 300, 5
"""A plant with more states than this gets only so few attempts, since each takes seconds."""

Attempt = tuple[list[str], PlacementSection, Callable[[], Basis]]
"""What is changed in words, the settings, and the basis."""


def repaired(design: Design, solver: Solver, settings: PlacementSection, basis: Basis) -> Design:
    """`design` itself, unless it needs mending and can be mended."""
    if not (design.law.observer or _sees_other_modes(design)) or not _spills_over(design):
        return _with_modes_moved(design, solver, settings, basis)
    attempts = _attempts(design, settings, basis)
    stable: list[tuple[float, list[str], Design]] = []
    for changes, changed, make in islice(attempts, FEW if len(_loop(design).plant.A) > LARGE_PLANT else None):
        with suppress(VibrigError, np.linalg.LinAlgError):
            other = solver.solved(changed, make(), design.rig)
            if judge(loop := _loop(other)).stable and (peak := Sensitivity.of(loop).peak) < USELESS_PEAK:
                stable.append((peak + USELESS_PEAK * _lingers(other), changes, other))
        if stable and (len(stable) == ENOUGH or stable[-1][0] < GOOD_PEAK):
            break
    if not stable and CORRECTED in design.findings:
        uncorrected = solver.solved(settings, basis, design.rig, correct=False)
        if judge(_loop(uncorrected)).stable:
            stable.append((0.0, ["the continuous design's gain, without the correction for sampling"], uncorrected))
    if not stable:
        return design
    _, changes, best = min(stable, key=lambda found: found[0])
    text = f"Spill-over made the first design unstable. This one has {', and '.join(changes)}."
    return replace(best, findings=(Finding("repaired", "note", text), *best.findings))


def _with_modes_moved(design: Design, solver: Solver, settings: PlacementSection, basis: Basis) -> Design:
    """A correction can bring an observer's root to the target and leave the mode. A better observer may move it."""
    if not (CORRECTED in design.findings and _lingers(design) and judge(_loop(design)).stable):
        return design
    for changes, changed, make in islice(_attempts(design, settings, basis), 1):
        with suppress(VibrigError, np.linalg.LinAlgError):
            other = solver.solved(changed, make(), design.rig)
            if changed == settings and judge(_loop(other)).stable and not _lingers(other):
                text = f"The first design left a moved mode nearly undamped. This one has {changes[0]}."
                return replace(other, findings=(Finding("repaired", "note", text), *other.findings))
    return design


def _lingers(design: Design) -> bool:
    assert design.placement
    return bool(design.law.observer and len(lingering(_loop(design), design.placement.problem)))


@lru_cache(maxsize=2)
def _loop(design: Design) -> Loop:
    """At the delay that it is designed for."""
    assert design.rig
    return design.rig.loop(design.law, design.law.loop_delay, design.setup.period)


def _sees_other_modes(design: Design) -> bool:
    """Whether a gain on the full state may, where its several actuators leave some freedom to mend that.

    A coordinate of one real mode answers to the actuators in the same proportions at every point. Seeing that in the
    samples at hand saves measuring the other modes.
    """
    assert design.rig and design.placement  # noqa: PT018
    s, H = design.placement.survey.samples
    if len(design.law.gain) == 1 or len(s) == 1:
        return len(design.law.gain) > 1
    values = np.linalg.svdvals((design.law.mix @ full_state(lambda _: H)(s)).swapaxes(0, 1))
    noise = design.rig.measurements.settings.noise
    return bool((values[:, 1] > (SAME + 3 * noise) * values[:, 0]).any())


def _spills_over(design: Design) -> bool:
    """Whether the whole loop is unstable, although the moved modes alone would not be."""
    assert design.rig and design.placement  # noqa: PT018
    if not (design.law.observer or design.rig.update) or not _grows(_loop(design)):
        return False
    problem = replace(design.placement.problem, law=design.law)
    if problem.targets.real.max() >= 0 or (problem.kept.real > 1e-9 * np.abs(problem.kept)).any():
        return False
    return bool(design.law.observer or judge(Loop(*problem.reduced(), design.law.loop_delay)).stable)


def _grows(loop: Loop) -> bool:
    """Or probably does, where a large model's left-out modes keep the verdict open."""
    verdict = judge(loop)
    if verdict.stable is None and loop.tail and verdict.rightmost is not None:
        return verdict.rightmost.real > 0
    return verdict.stable is False


def _attempts(design: Design, settings: PlacementSection, basis: Basis) -> Iterator[Attempt]:
    """The least change first."""
    rig, speed = design.rig, settings.observer_speed
    assert rig
    bases: list[tuple[list[str], Callable[[], Basis]]] = [([], lambda: basis)]
    if design.law.observer and not settings.identified:
        if rig.update:
            bases.insert(0, (["an observer of the measured modes"], cache(partial(on_update, basis, rig.system))))
        elif (wide := on_model(settings, design.setup, wide=True, as_seen=True)).observed_hz > basis.observed_hz:
            bases.insert(0, (["an observer that follows more modes"], lambda: wide))
    gains: list[tuple[list[str], dict[str, object]]] = [([], {})]
    if len(design.law.gain) > 1 and not (settings.objective or settings.gamma or settings.method != "hybrid"):
        gains.append((['the least gain (objective = "gain")'], {"objective": "gain"}))
    speeds: list[tuple[list[str], dict[str, object]]] = [([], {})]
    if design.law.observer and "observer_speed" not in settings.model_fields_set:
        speeds += [([f"observer_speed = {speed * k:g}"], {"observer_speed": speed * k}) for k in SPEEDS]
    for slower, speed_key in speeds:
        for smaller, gain_key in gains:
            for observed, make in bases:
                if changes := [*observed, *slower, *smaller]:
                    yield changes, settings.model_copy(update=speed_key | gain_key), make
