"""What a sweep asked and what it found, in figures and words."""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np
import scipy

from controller.families.file import FileSection
from plant_sim.hardware.doubts import model_findings
from receptance.findings import Finding, reported
from receptance.linear import Array
from vibrig.formatting import Summary, format_delay
from vibrig.referee import nonlinear
from vibrig.referee.findings import NOTHING_MOVED
from vibrig.sweep import keys
from vibrig.sweep.plan import Plan
from vibrig.sweep.store import STATUSES, Outcomes

CONFIDENCE = 0.95


def probability(status: Array) -> tuple[Array, Array, Array]:
    """The share of stable cases along the last axis, and its interval. Pending cases are left out."""
    stable, unstable = (status == "stable").sum(axis=-1), (status == "unstable").sum(axis=-1)
    return bounds(stable, unstable, (status != "pending").sum(axis=-1))


def bounds(stable: Array, unstable: Array, total: Array) -> tuple[Array, Array, Array]:
    """The share and its Clopper-Pearson interval, which holds whatever the other cases truly are.

    Those count as not stable for the share and the lower end, and as stable for the upper end.
    """

    def least(hits: Array) -> Array:
        return np.where(hits > 0, scipy.special.betaincinv(hits, total - hits + 1, (1 - CONFIDENCE) / 2), 0)

    with np.errstate(invalid="ignore"):
        return stable / total, least(stable), 1 - least(unstable)


def stable_ranges(values: list[Any], status: Array) -> list[list[Any]]:
    """The first and last value of each stretch of the grid's first axis in which every case is stable."""
    steps = list(zip(values, (status.reshape(len(values), -1) == "stable").all(axis=1), strict=True))
    steps = steps if isinstance(values[0], str) else sorted(steps)
    stretches = ([value for value, _ in stretch] for stable, stretch in groupby(steps, lambda step: step[1]) if stable)
    return [[stretch[0], stretch[-1]] for stretch in stretches]


def summarise(plan: Plan, outcomes: Outcomes) -> Summary:
    """What `--json` prints, less the files."""
    status, decay = outcomes.status, outcomes.measures["decay_rate"]
    share, low, high = map(float, probability(status))
    worst = None if np.isnan(decay).all() else int(np.nanargmin(decay))
    failures = Counter(outcomes.message[status == "failed"]).most_common(5)
    return {
        "status": "interrupted" if "pending" in status else "complete",
        "method": plan.section.method,
        "design": "frozen" if plan.frozen else "redone",
        "design_follows_delay": _follows(plan),
        "question": _question(plan, outcomes),
        "grid": dict(zip(plan.axes, plan.shape, strict=False)),
        "together": _together(plan, status),
        "random": list(plan.section.random),
        "samples": plan.samples,
        "cases": plan.count,
        "counts": {name: int((status == name).sum()) for name in STATUSES},
        "probability_stable": share,
        "probability_interval": [low, high] if plan.samples > 1 or plan.section.random else None,
        "confidence": CONFIDENCE,
        "ranges": {
            name: dict(zip(("min", "median", "max"), _spread(column), strict=True))
            for name, column in outcomes.measures.items()
            if name != "frequency" and not np.isnan(column).all()
        },
        "units": outcomes.units,
        "worst": None
        if worst is None
        else {"index": worst, "decay_rate": decay[worst], "overrides": plan.overrides(worst)},
        "failures": [{"message": message, "count": count} for message, count in failures],
    } | reported(
        [
            *(Finding(code, "note", text) for code, text in _notes(plan)),
            *_cautions(plan, outcomes),
            *model_findings(plan.base.plant()),
        ]
    )


def _together(plan: Plan, status: Array) -> Summary | None:
    if not plan.section.joined:
        return None
    name, columns = next(iter(plan.axes.items()))
    return {
        "axis": name,
        "unit": plan.label.unit if plan.label else keys.unit(name, plan.plant),
        "values": columns[name],
        "keys": list(plan.section.joined),
        "stable_ranges": stable_ranges(columns[name], status),
    }


def _spread(column: Array) -> tuple[float, float, float]:
    known = column[~np.isnan(column)]
    return known.min(), float(np.median(known)), known.max()


def _follows(plan: Plan) -> bool:
    """Whether each case's design is told its true delay."""
    assert plan.base.settings.design
    return not plan.frozen and plan.base.settings.design.follows_delay and not plan.swept(r"design\.delay")


def _question(plan: Plan, outcomes: Outcomes) -> str:
    delays = outcomes.measures["design_delay"]
    delay = "" if np.isnan(delays).all() else f" for a loop delay of {format_delay(np.nanmax(delays))}"
    if isinstance(plan.base.settings.design, FileSection) and not plan.swept(r"design\.method"):
        return "The controller is the one given, and knows nothing of what is swept."
    if plan.frozen:
        return f"The design is frozen: it is made once{delay}, and knows nothing of what is swept."
    filed = plan.base.settings.measurement.source == "file"
    source = "the measurement file" if filed else "measurements of that case's plant"
    text = f"The design is redone in each case, from {source},"
    if _follows(plan):
        return f"{text} and for its true delay."
    return f"{text} and{' for design.delay' if plan.swept('design.delay') else delay} whatever the true delay."


def _notes(plan: Plan) -> Iterator[tuple[str, str]]:
    """Each with its code."""
    settings, period = plan.base.settings, plan.base.period
    if _follows(plan) and plan.swept(r"actuators\.delay"):
        text = "This shows which delays can be designed for. To see which delays one design survives, "
        yield "design_follows_delay", text + "freeze it or set design.delay."
    if period and plan.swept(r"design\.delay"):
        text = f"design.delay is a total loop delay: it is right at actuators.delay + {format_delay(period / 2)}, "
        yield "loop_delay", text + "which is half a sample."
    if not plan.frozen and plan.swept("structure"):
        yield "model_swept", "A [structure] key changes the model with the plant. For model error, sweep [plant]."
    given = [key for key in nonlinear.NONLINEAR if plan.swept(key) or key in nonlinear.in_use(settings)]
    if plan.section.method == "analysis":
        if given:
            yield "not_linear", f"The analysis is of a steady, linear loop. It leaves out {', '.join(given)}."
        if loads := [key for key in plan.unseen if keys.bare(key) not in given]:
            yield "not_analysed", f"The analysis does not see {', '.join(loads)}. A simulation would."
        return
    if silenced := [key for key in given if key in nonlinear.acting_through("size")]:
        text = f"Stability is judged for small motions, without {', '.join(silenced)}. "
        yield "small_motions", text + "The peaks and the RMS include them, and a run that diverges counts as unstable."
    drawn = any(load.kind == "noise" or getattr(load, "peak_acceleration", None) for load in settings.disturbance)
    if drawn and plan.axes and plan.samples == 1 and not plan.swept("seed"):
        yield "own_disturbance", "Each case draws its own disturbance. --grid seed=0 gives them all the same one."


def _cautions(plan: Plan, outcomes: Outcomes) -> Iterator[Finding]:
    status = outcomes.status
    for chosen, code, what in [
        (status == "failed", "cases_failed", "failed"),
        (status == "undecided", "cases_undecided", "are undecided"),
        ((status == "stable") & (outcomes.message != ""), "cases_past_limit", "are stable, but passed a limit"),
    ]:
        if len(found := np.flatnonzero(chosen)):
            text = f"{len(found)} of the cases {what}. Case {found[0]}: {outcomes.message[found[0]]}"
            yield Finding(code, "caution", text)
    peaks = [column for name, column in outcomes.measures.items() if name.endswith((".peak", "peak_displacement"))]
    if peaks and not np.any(peaks):
        yield NOTHING_MOVED
    if not np.isin(status, ["failed", "pending"]).any():
        table = np.reshape(list(outcomes.measures.values()), (-1, *plan.shape))
        for axis, key in enumerate(plan.axes, 1):
            first = np.broadcast_to(table.take([0], axis), table.shape)
            if table.shape[axis] > 1 and np.array_equal(table, first, equal_nan=True):
                yield Finding("idle_key", "caution", f"{key} changed nothing. Check that this scenario uses it.")
