"""What a result says at a glance, worst first."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import h5py

from vibrig.results import reading
from vibrig.sweep.store import Outcomes
from vibrig.sweep.summary import probability

LEVELS = "bad", "doubt", "good", "plain"

ENDINGS = {
    "incomplete": ("Incomplete", "Its writer was killed, or stopped without closing the file."),
    "running": ("Incomplete: still running", "The file was still being written."),
    "diverged": ("Diverged", "The response grew without bound."),
    "aborted": ("Aborted", "The run passed a limit."),
    "interrupted": ("Incomplete: interrupted", "It was stopped by Ctrl-C or a signal."),
    "plant_lost": ("Incomplete: plant lost", "The plant stopped answering."),
    "disk_full": ("Incomplete: disk full", "The rest could not be written."),
    "failed": ("Incomplete: failed", "It ended with an error."),
}

CAVEATS = "trust the verdict no further", "beyond the margin", "the loop was not linear"
"""Words of those warnings that undermine a verdict of stability."""


class Finding(NamedTuple):
    level: str
    headline: str
    detail: str


def findings(result: h5py.File, status: str) -> list[Finding]:
    """Nothing counts as good beside something that is bad or in doubt."""
    found: list[Finding] = []
    if status != "complete":
        found.append(_ending(result, status))
    for source in (_stability, _run, _fits, _modes, _sweep):
        try:
            found += source(result)
        except reading.UNREADABLE as error:
            found.append(Finding("doubt", "Part of this result cannot be read", f"{error!r}"))
    if any(finding.level in ("bad", "doubt") for finding in found):
        found = [finding._replace(level="plain") if finding.level == "good" else finding for finding in found]
    if not found and "summary" in result.attrs:
        found = [Finding("plain", "Complete", "No loop was judged. The results follow.")]
    found = found or [Finding("doubt", "No verdict", "This file holds nothing to judge by.")]
    return sorted(dict.fromkeys(found), key=lambda finding: LEVELS.index(finding.level))


def _ending(result: h5py.File, status: str) -> Finding:
    headline, detail = ENDINGS.get(status, ("Not known to be complete", f"Its status is {status}."))
    if reason := reading.text(result.attrs.get("reason", "")):
        detail = f"{reason[0].upper()}{reason[1:].rstrip('.')}."
    with suppress(*reading.UNREADABLE):
        rows, rate = len(result["time"]), result.attrs["sample_rate"]
        detail += f" The log holds {rows:,} samples, or {rows / rate:.4g} s." if rows else " The log is empty."
        detail += f" The scenario asked for {reading.decoded(result, 'scenario')['run']['duration']:g} s."
    return Finding("bad", headline, detail)


def _stability(result: h5py.File) -> Iterator[Finding]:
    if "verdict" in result:
        word, reason = (reading.text(result["verdict"].attrs[key]) for key in ("stability", "reason"))
        reason = reason.removeprefix(f"{word.capitalize()}: ")
        reason = reason[:1].upper() + reason[1:]
        design = "The design" + ", before the sweep changes anything," * ("sweep" in result)
        if word == "stable":
            on_model = reading.design_summary(result).get("judged_on") == "model"
            yield Finding("good", f"{design} is stable" + " on the model" * on_model, reason)
            warnings = reading.design_summary(result).get("warnings", [])
            if caveats := [text for text in warnings if any(words in text for words in CAVEATS)]:
                yield Finding("doubt", "The verdict may not hold for this loop", " ".join(caveats))
        elif word == "unstable":
            yield Finding("bad", f"{design} is unstable", reason)
        else:
            yield Finding("doubt", "Stability is undecided", reason)
    elif "time" in result or "design/mix" in result:
        yield Finding("doubt", "No stability verdict", "The file holds none. A law of your own is not judged.")


def _run(result: h5py.File) -> Iterator[Finding]:
    summary = reading.decoded(result, "summary")
    on, off = summary.get("displacement"), summary.get("baseline")
    if on and off and on["rms"] and off["rms"] and on["rms"] > 1.05 * off["rms"]:
        detail = f"The RMS displacement is {on['rms'] / off['rms']:.3g} times that without control."
        yield Finding("doubt", "Control made the response larger", detail)
    if "timing/missed" in result:
        missed, total = reading.misses(result["timing/missed"])[0], len(result["timing/missed"])
        if missed > 0.001 * total:
            detail = f"{missed:,} of {total:,} commands ({missed / total:.2%}) came too late to act on time."
            yield Finding("doubt", "The loop did not hold its rate", detail)


def _fits(result: h5py.File) -> Iterator[Finding]:
    for name, which in [("fit", "fit"), ("closed_loop/fit", "closed-loop fit")]:
        if name in result:
            fit, (low, high) = result[name], result[name]["band"][:]
            detail = f"{len(fit['poles'])} modes from {low:.4g} to {high:.4g} Hz"
            detail += f", with a misfit of {fit.attrs['error']:.2%}."
            if fit.attrs["poor"]:
                yield Finding("doubt", f"The {which} is poor", detail)
            else:
                yield Finding("good", f"The {which} follows the measurement", detail)
    targets = reading.decoded(result, "summary").get("closed_loop", {}).get("targets", [])
    if lost := sum(row["measured"] is None for row in targets):
        detail = f"The closed-loop test shows no mode near {lost} of the {len(targets)} targets."
        yield Finding("doubt", "Not every target was measured", detail)


def _modes(result: h5py.File) -> Iterator[Finding]:
    if "modes" in result:
        summary = reading.decoded(result, "summary")
        detail = f"{summary['dofs']} DOFs and {summary['rigid_body_modes']} rigid-body modes. No loop was judged."
        if unstable := [text for text in summary["warnings"] if "unstable" in text]:
            yield Finding("bad", "The model is unstable", unstable[0])
        yield Finding("plain", f"The lowest {len(summary['modes'])} modes", detail)


def _sweep(result: h5py.File) -> Iterator[Finding]:
    """From the cases themselves, since a killed sweep's summary is that of its start."""
    if "sweep" not in result:
        return
    outcomes, summary = Outcomes.read(result), reading.decoded(result, "summary")
    status, detail = outcomes.status, summary["question"]
    if summary["probability_interval"] and (status != "pending").any():
        share, low, high = probability(status)
        detail += f" The probability of stability is {share:.1%} (95 % interval: {low:.1%} to {high:.1%})."
    for chosen, level, what in [
        (status == "unstable", "bad", "unstable"),
        (status == "undecided", "doubt", "undecided"),
        (status == "failed", "doubt", "failed"),
        (status == "pending", "doubt", "not run"),
        ((status == "stable") & (outcomes.message != ""), "doubt", "past a limit"),
        (status == "stable", "good", "stable"),
    ]:
        if count := int(chosen.sum()):
            yield Finding(level, f"{count:,} of {len(status):,} cases {what}", detail)
            detail = ""
