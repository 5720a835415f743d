"""The rules that turn a design's assessment and a run's figures into findings. Each is stated here alone."""

from collections.abc import Iterator

import numpy as np

from controller.design import Placement
from plant_sim.hardware.actuators import ActuatorsSection
from receptance.findings import Finding
from receptance.linear.sampling import to_loop_delay
from vibrig.formatting import Summary, format_delay, format_root
from vibrig.referee.assessment import Assessment

POLE_ERROR = 0.02
"""The relative miss of a target that is worth a word."""
MODEL_ERROR = 0.05
"""The relative gap between a rig's H and its model's, beyond which the model no longer speaks for the rig."""
WORSE = 1.01
"""Control has made it worse if the RMS displacement is more than this many times that without control."""
MISSED_SHARE = 0.001
"""With more of its commands late than this, a machine does not hold the rate."""
NOTHING_MOVED = Finding(
    "nothing_moved", "caution", "Nothing moved. Add a [[disturbance]], or run.initial_displacement."
)


def design_findings(assessment: Assessment) -> Iterator[Finding]:
    design, judged = assessment.design, assessment.judged
    yield from design.findings
    yield from _scope(assessment)
    yield from measurement_findings(design.fit.notes if design.fit else ())
    yield from judged.findings()
    if design.placement:
        yield from _placement(assessment, design.placement)
    if undecided := assessment.margin.undecided:
        what = "The other stable delays are" if assessment.window else "The delay margin is"
        yield Finding("margin_undecided", "caution", f"{what} undecided. {undecided}")
    low, high = to_loop_delay(np.array(judged.delay_range), assessment.period)
    if (window := assessment.window) and not window[0] <= low <= high <= window[1]:
        text = f"The loop delay ranges from {format_delay(low)} to {format_delay(high)}: beyond the margin."
        yield Finding("delay_beyond_margin", "warning", text)


def measurement_findings(notes: tuple[str, ...], prefix: str = "") -> list[Finding]:
    """What a reader, an estimate or a fit had to say."""
    return [Finding("measurement", "caution", prefix + note) for note in notes]


def run_findings(logged: Summary, actuators: ActuatorsSection) -> Iterator[Finding]:
    samples, on, off = logged["samples"], logged["displacement"], logged["baseline"]
    if missed := logged["missed_deadlines"]:
        text = f"{missed} of {samples} commands ({missed / samples:.2%}) missed their moment."
        if missed > MISSED_SHARE * samples:
            mend = "Lower run.sample_rate, lengthen actuators.delay, or close other programs."
            yield Finding("rate_not_held", "warning", f"This machine cannot hold the rate: {text} {mend}")
        else:
            yield Finding("missed", "caution", text)
    if on and not on["peak"]:
        yield NOTHING_MOVED
    elif on and off and on["rms"] > WORSE * off["rms"]:
        yield Finding("worse", "warning", "The structure moves more with control than without.")
    if actuators.saturation and logged["force"]["peak"] >= 0.999 * np.min(actuators.saturation):
        yield Finding("saturated", "warning", "The actuators reached their saturation, so the loop was not linear.")


def _scope(assessment: Assessment) -> Iterator[Finding]:
    """What the verdict is for."""
    notes, judged = {}, assessment.judged
    if assessment.verdict.on_axis:
        notes["modes_on_axis"] = "Untouched undamped or rigid-body modes stay on the axis, and do not count."
    if assessment.plant is None:
        notes["judged_on_fit"] = "The verdict is for the fitted model, whose modes count from the lowest in its band."
    elif not assessment.simulated:
        placed = "The placed poles are those that the measurements show."
        other = 'The rig was not measured: design.model = "identified" judges on a modal test.'
        notes["judged_on_model"] = f"The verdict is for the model. {placed if assessment.design.placement else other}"
    if assessment.plant and assessment.design.placement and not judged.complete:
        notes["lower_modes_only"] = "The model is large, so the verdict looks at its lower modes only."
    if judged.left_out:
        notes["not_linear"] = f"The verdict is for a steady, linear loop. It leaves out {', '.join(judged.left_out)}."
    return (Finding(code, "note", text) for code, text in notes.items())


def _placement(assessment: Assessment, placement: Placement) -> Iterator[Finding]:
    verdict, achieved = assessment.verdict, assessment.achieved
    if (error := placement.problem.error(achieved)) > POLE_ERROR:
        yield Finding("targets_missed", "caution", f"The placed poles miss their targets by up to {error:.1%}.")
    if assessment.plant and not assessment.simulated:
        s, H = placement.survey.samples
        if (gap := np.linalg.norm(H - assessment.plant.exact_receptance(s)) / np.linalg.norm(H)) > MODEL_ERROR:
            text = f"The measured H differs from the model's by {gap:.0%}, so trust the verdict no further."
            yield Finding("model_mismatch", "warning", text)
    roots = np.concatenate([verdict.roots, verdict.kept[verdict.kept.real < 0]])
    roots = roots[np.abs(roots[:, None] - achieved).min(axis=1) > 1e-4 * np.abs(roots)]
    if verdict.stable and len(roots) and (root := roots[roots.real.argmax()]).real > achieved.real.max():
        named = [r["mode"] for r in assessment.modes if abs(complex(*r["after"]["pole"]) - root) < 1e-6 * abs(root)]
        what = f"The unassigned mode {named[0]}" if named else "An unassigned root"
        yield Finding(
            "slow_root", "caution", f"{what} at {format_root(root)} decays more slowly than the placed poles."
        )
