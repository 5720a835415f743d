"""An assessment in words and figures: its summary, and what would mend a refused design."""

from dataclasses import replace

import numpy as np

from receptance.delay import judge
from receptance.errors import DesignError, InputError
from receptance.findings import reported
from vibrig.formatting import Summary, format_root, plain
from vibrig.referee.assessment import Assessment
from vibrig.referee.findings import design_findings
from vibrig.referee.mends import mends, thrift


class RunError(DesignError):
    """The design was refused, or the run diverged or hit a limit. `summary` holds what is known."""

    def __init__(self, message: str, summary: Summary | None = None) -> None:
        super().__init__(message)
        self.summary = plain(summary or {})


def summarise(assessment: Assessment) -> Summary:
    """What `design`, `margin` and `run` all report."""
    check_numbering(assessment)
    design, verdict, margin, gains = assessment.design, assessment.verdict, assessment.margin, assessment.design.gains
    kept = [
        [complex(*row[key]["pole"]) for key in ("before", "after")] for row in assessment.modes if not row["target"]
    ]
    spillover = max((abs(after - before) / abs(before) for before, after in kept), default=0.0)
    disk = assessment.disk_margin
    return {
        "stable": verdict.stable,
        "reason": verdict.reason,
        "judged_on": "plant" if assessment.simulated else "model",
        "rightmost_root": [verdict.rightmost.real, verdict.rightmost.imag],
        "design_delay": float(design.law.loop_delay.max()),
        "loop_delay": assessment.loop_delay,
        "stable_delays": None if margin.undecided else margin.intervals,
        "delay_margin": assessment.delay_margin,
        "peak_sensitivity": assessment.sensitivity and assessment.sensitivity.peak,
        "disk_margin": disk and disk.size,
        "disk_gain_margin": disk and disk.gains,
        "disk_phase_margin_degrees": disk and disk.phase_degrees,
        "modes": assessment.modes,
        "pole_error": assessment.pole_error,
        "spillover": spillover if design.placement else None,
        "gain_norms": gains and {"F": np.linalg.norm(gains[0], 2), "G": np.linalg.norm(gains[1], 2)},
        "details": design.details,
    } | reported([*design_findings(assessment), *thrift(assessment)])


def refusal(assessment: Assessment) -> str:
    """Why this loop should not be closed, and what would help."""
    verdict, placement, loop = assessment.verdict, assessment.design.placement, assessment.loop
    root = verdict.rightmost
    if verdict.stable is None:
        text = f"the loop is not known to be stable. {verdict.reason}"
    elif not root.real > 0:
        text = f"the loop is unstable: {verdict.reason.partition(': ')[2]}"
    else:
        text = f"the loop is unstable, with a root at {format_root(root)}."
        if np.abs(verdict.kept - root).min(initial=np.inf) <= 1e-9 * abs(root):
            if placement:
                return f"{text} That is the structure's own pole, left alone. Add it to design.move."
            return f"{text} That is a pole of the structure or the controller, which the loop does not move."
        if placement and placement.problem.targets.real.max() > 0:
            return f"{text} A target lies in the right half plane. Give it positive damping."
        if not placement and judge(replace(loop, feedback=replace(loop.feedback, gain=-loop.feedback.gain))).stable:
            return f"{text} It is stable with the controller's sign reversed: vibrig does not negate the commands."
    found = mends(assessment)
    return (
        f"{text} To mend it, {', or '.join(found)}. {'Each' if found[1:] else 'That'} was tried, and is stable."
        if found
        else text
    )


def check_numbering(assessment: Assessment) -> None:
    """A fit counts only the modes that it finds. Refuse to move another mode than the one that was meant."""
    design, true = assessment.design, assessment.judged.poles
    if not ((placement := design.placement) and design.fit and assessment.simulated):
        return
    for j in placement.numbered:
        mode, pole = placement.request.mode[j], placement.request.poles[j]
        gaps = np.abs(np.abs(true) - abs(pole))
        if mode <= len(true) and gaps[mode - 1] > gaps.min() + 0.01 * abs(pole):
            lost = next(i for i in range(mode) if abs(abs(placement.modes[i]) - abs(true[i])) > 0.01 * abs(true[i]))
            hz = abs(true[lost]) / (2 * np.pi)
            cause = (
                "lies outside the fitted band. Widen measurement.band_hz"
                if not design.fit.band_hz[0] <= hz <= design.fit.band_hz[1]
                else "is not where the fit has it: the sensors cannot see it, the actuators cannot reach it, or "
                "noise hides it. `vibrig modes` shows better places"
            )
            raise InputError(
                f"design.move[{placement.request.entry[j] + 1}]: the fit's mode {mode} is not the structure's. "
                f"Mode {lost + 1}, at {hz:.4g} Hz, {cause}, or name the mode by its `pole`."
            )
