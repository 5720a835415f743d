"""An assessment in words and figures: its summary, its warnings, and what would mend a refused design."""

from typing import Any

import numpy as np

from receptance.errors import DesignError, InputError
from vibrig.referee.assessment import Assessment
from vibrig.results.writing import plain


class RunError(DesignError):
    """The design was refused, or the run diverged or hit a limit. `summary` holds what is known."""

    def __init__(self, message: str, summary: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.summary = plain(summary or {})


def format_root(root: complex) -> str:
    return f"{root.real:+.5g}" + (f" ± {abs(root.imag):.5g}j" if root.imag else "") + " rad/s"


def format_delay(seconds: float) -> str:
    return "0" if not seconds else f"{seconds * 1e3:.4g} ms" if seconds < 1 else f"{seconds:.4g} s"


def summarise(assessment: Assessment) -> dict[str, Any]:
    """What `design`, `margin` and `run` all report."""
    check_numbering(assessment)
    design, verdict, margin, window = (assessment.design, assessment.verdict, assessment.margin, assessment.window)
    gains, delay = design.gains, float(assessment.loop.delay.max())
    kept = [
        [complex(*row[when]["pole"]) for when in ("before", "after")] for row in assessment.modes if not row["target"]
    ]
    return {
        "stable": verdict.stable,
        "reason": verdict.reason,
        "judged_on": "plant" if assessment.simulated else "model",
        "rightmost_root": [verdict.rightmost.real, verdict.rightmost.imag],
        "design_delay": float(design.law.delay.max()),
        "loop_delay": delay,
        "stable_delays": None if margin.undecided else margin.intervals,
        "delay_margin": window and window[1] - delay,
        "modes": assessment.modes,
        "pole_error": design.problem.error(assessment.achieved),
        "spillover": max((abs(after - before) / abs(before) for before, after in kept), default=0.0),
        "gain_norms": gains and {"F": np.linalg.norm(gains[0], 2), "G": np.linalg.norm(gains[1], 2)},
        "details": design.details,
        "notes": design.notes + _notes(assessment),
        "warnings": _warnings(assessment),
    }


def refusal(assessment: Assessment) -> str:
    """Why this loop should not be closed, and what would help."""
    verdict, design, delay = assessment.verdict, assessment.design, assessment.loop.delay.max()
    root = verdict.rightmost
    if verdict.stable is None:
        return f"the loop is not known to be stable. {verdict.reason}"
    if root.real <= 0 and verdict.sampled_rightmost is not None:
        where = format_root(verdict.sampled_rightmost)
        return f"the sampled loop is unstable, with a root at {where}. Raise run.sample_rate."
    text = f"the loop is unstable, with a root at {format_root(root)}."
    if np.abs(verdict.kept - root).min(initial=np.inf) <= 1e-9 * abs(root):
        return f"{text} That is the structure's own pole, left alone. Add it to design.move."
    if design.problem.targets.real.max() > 0:
        return f"{text} A target lies in the right half plane. Give it positive damping."
    mends, poles = [], assessment.subject.poles
    if len(poles):
        pole = poles[np.abs(poles - root).argmin()]
        if abs(pole - root) < 1e-2 * abs(root) and abs(pole.real) < 1e-5 * abs(pole):
            mends.append("give the model its real damping, since the least spillover tips an undamped mode")
    if abs(design.law.delay.max() - delay) > 0.02 * delay + (assessment.period or 0):
        mends.append("design for the true delay")
    if design.law.observer:
        mends += ["lower design.observer_speed", "add or move a sensor"]
    if delay and not design.law.predictor:
        mends.append("set design.predictor = true")
    if intervals := assessment.margin.intervals:
        low, high = min(intervals, key=lambda pair: np.abs(np.array(pair) - delay).min())
        mends.append(f"keep the loop delay between {format_delay(low)} and {format_delay(high)}")
    return f"{text} To mend it, {', or '.join([*mends, 'ask for less damping'])}."


def check_numbering(assessment: Assessment) -> None:
    """A fit counts only the modes that it finds. Refuse to move another mode than the one that was meant."""
    design, true = assessment.design, assessment.subject.poles
    if not (design.fit and assessment.simulated):
        return
    for j in design.numbered:
        mode, pole = design.request.mode[j], design.request.poles[j]
        gaps = np.abs(np.abs(true) - abs(pole))
        if mode <= len(true) and gaps[mode - 1] > gaps.min() + 0.01 * abs(pole):
            lost = next(i for i in range(mode) if abs(abs(design.modes[i]) - abs(true[i])) > 0.01 * abs(true[i]))
            hz = abs(true[lost]) / (2 * np.pi)
            cause = (
                "lies outside the fitted band. Widen measurement.band_hz"
                if not design.fit.band_hz[0] <= hz <= design.fit.band_hz[1]
                else "is not where the fit has it: the sensors cannot see it, the actuators cannot reach it, or "
                "noise hides it. `vibrig modes` shows better places"
            )
            raise InputError(
                f"design.move[{design.request.entry[j] + 1}]: the fit's mode {mode} is not the structure's. "
                f"Mode {lost + 1}, at {hz:.4g} Hz, {cause}, or name the mode by its `pole`."
            )


def _notes(assessment: Assessment) -> list[str]:
    notes, subject = [], assessment.subject
    if assessment.verdict.on_axis:
        notes.append("Untouched undamped or rigid-body modes stay on the axis, and do not count.")
    if assessment.plant is None:
        notes.append("The verdict is for the fitted model, whose modes count from the lowest in its band.")
    elif not assessment.simulated:
        notes.append("The verdict is for the model. The placed poles are those that the measurements show.")
    if assessment.plant and not subject.complete:
        notes.append("The model is large, so the verdict looks at its lower modes only.")
    if subject.left_out:
        notes.append(f"The verdict is for a steady, linear loop. It leaves out {', '.join(subject.left_out)}.")
    return notes


def _warnings(assessment: Assessment) -> list[str]:
    design, verdict, achieved = assessment.design, assessment.verdict, assessment.achieved
    warnings = list(design.fit.notes if design.fit else ()) + assessment.subject.warnings
    if (error := design.problem.error(achieved)) > 0.02:
        warnings.append(f"The placed poles miss their targets by up to {error:.1%}.")
    if assessment.plant and not assessment.simulated:
        s, H = np.array(list(design.survey.found)), np.array(list(design.survey.found.values()))
        if (gap := np.linalg.norm(H - assessment.plant.exact_receptance(s)) / np.linalg.norm(H)) > 0.05:
            warnings.append(f"The measured H differs from the model's by {gap:.0%}, so trust the verdict no further.")
    roots = np.concatenate([verdict.roots, verdict.kept[verdict.kept.real < 0]])
    roots = roots[np.abs(roots[:, None] - achieved).min(axis=1) > 1e-4 * np.abs(roots)]
    if verdict.stable and len(roots) and (root := roots[roots.real.argmax()]).real > achieved.real.max():
        named = [r["mode"] for r in assessment.modes if abs(complex(*r["after"]["pole"]) - root) < 1e-6 * abs(root)]
        what = f"The unassigned mode {named[0]}" if named else "An unassigned root"
        warnings.append(f"{what} at {format_root(root)} decays more slowly than the placed poles.")
    if assessment.margin.undecided:
        warnings.append(f"The delay margin is undecided. {assessment.margin.undecided}")
    low, high = np.array(assessment.subject.delay_range) + (assessment.period or 0) / 2
    if (window := assessment.window) and not window[0] <= low <= high <= window[1]:
        warnings.append(f"The loop delay ranges from {format_delay(low)} to {format_delay(high)}: beyond the margin.")
    return warnings
