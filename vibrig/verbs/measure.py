"""A modal test, with the loop open or closed."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from controller.experiment import StoppedTest
from controller.log.content import stored_text
from receptance.errors import VibrigError
from receptance.findings import Finding, reported
from receptance.pacing import one_thread
from vibrig.formatting import Summary
from vibrig.referee import advice
from vibrig.referee.findings import measurement_findings
from vibrig.referee.slips import slips
from vibrig.results import layout, writing
from vibrig.scenario import DEFAULT
from vibrig.session import Session
from vibrig.verbs.fit import claim_frf_exports, fit_summary, save_fit
from vibrig.verbs.invocation import Invocation


@one_thread()
def measure(
    scenario: str | Path = DEFAULT,
    output: str | Path | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    closed_loop: bool = False,
    force: bool = False,
    allow_unstable: bool = False,
    connect: str | None = None,
    keys: str | Path | None = None,
) -> dict[str, Any]:
    """Do what `vibrig measure` does, and return what it prints with `--json`. The result file holds the FRFs.

    Parameters
    ----------
    scenario, output, overrides, force, allow_unstable, connect, keys
        As for `run`.
    closed_loop : bool
        Then design, and repeat the test with the feedback on.

    Raises
    ------
    InputError, DesignError, RunError, LinkError
        For the command's exit status 2, 3, 3 and 4.
    """
    return modal_test(Invocation(scenario, output, overrides, force, connect, keys), closed_loop, allow_unstable)


def modal_test(call: Invocation, closed_loop: bool, allow_unstable: bool, exports: Sequence[Path] = ()) -> Summary:
    """Shake and fit. For a `closed_loop` test, then design, and do both again with the feedback on."""
    needs = ["design", "run"] if closed_loop else []
    with call.loaded(*needs, twin=True) as scenario, call.outputs(scenario) as outputs:
        result = outputs.result(call.output, f"{scenario.name}-measure")
        claim_frf_exports(outputs, exports)
        with call.connected(scenario) as session, _keeping_the_log(session, result.draft, call.force) as content:
            measurements, setup = session.measurements, session.setup
            test, frf = measurements.test, measurements.test.estimate.frf
            signals = writing.channels(setup, {}), writing.measured(frf), writing.shaken(test, test.estimate.delay)
            content |= writing.content(*signals, setup=setup)
            fit = measurements.fit(frf)
            content |= writing.content(*writing.fitted(frf, fit), setup=setup)
            summary = fit_summary(fit, fit.notes) | {
                "delay": test.estimate.delay,
                "test_seconds": test.plan.duration,
                "level": np.abs(test.plan.signal).max(),
                "force_unit": setup.actuators.unit,
                "coherence": np.nan if frf.coherence is None else np.median(frf.coherence),
            }
            findings = [*slips(scenario), *measurement_findings(fit.notes)]
            summary |= reported(findings)
            if closed_loop:
                assessment = session.assess(session.design())
                judged = advice.summarise(assessment)
                if not (judged["stable"] or allow_unstable):
                    refusal = advice.refusal(assessment)
                    raise advice.RunError(f"{refusal} --allow-unstable tests it all the same.", summary)
                again = measurements.shake(assessment.design.law)
                refit = measurements.fit(again.estimate.frf)
                closed = fit_summary(refit, refit.notes)
                closed["targets"] = _paired([row for row in judged["modes"] if row["target"]], closed["modes"])
                findings += measurement_findings(refit.notes, "With the loop closed: ")
                findings += [Finding(**found) for found in judged["findings"] if found["level"] != "note"]
                summary |= {"design": judged, "closed_loop": closed} | reported(findings)
                content |= writing.content(*writing.judged(assessment), setup=setup) | content
                content[layout.CLOSED_LOOP] = writing.content(*writing.tested(again, refit), setup=setup)
        content |= writing.content(writing.heading("measure", scenario))
        return save_fit(outputs, result, content, summary, frf, exports)


@contextmanager
def _keeping_the_log(session: Session, path: Path, force: bool) -> Iterator[dict[str, Any]]:
    """Yields the result's content, to be filled. If the work fails on a rig, what it holds by then is saved."""
    content: dict[str, Any] = {}
    try:
        yield content
    except BaseException as error:
        stopped = isinstance(error, StoppedTest)
        if session.simulated or not (content or stopped):
            raise
        status = "interrupted" if isinstance(error, KeyboardInterrupt | SystemExit) else "failed"
        ending = layout.Heading(status=status, reason=stored_text(str(error)) or None)
        kept = f"{path} keeps the open-loop test." if content else f"{path} keeps its log."
        if isinstance(error, StoppedTest):
            unknown = np.full(len(session.setup.actuators), np.nan)
            signals = writing.content(writing.shaken(error, unknown), setup=session.setup)
            content |= {layout.CLOSED_LOOP: signals} if content else signals
            ending = layout.Heading(status=error.status, reason=error.reason)
        writing.save(path, force, writing.content(writing.heading("measure", session.scenario), ending) | content)
        if stopped:
            raise advice.RunError(f"{error} {kept}") from None
        if isinstance(error, VibrigError):
            error.args = (f"{error} {kept}",)
        raise


def _paired(asked: list[Summary], measured: list[Summary]) -> list[Summary]:
    """Each target beside the fitted mode that is nearest to it, if one is near."""
    targets, poles = (
        np.array([complex(*row["pole"]) for row in rows]) for rows in ([r["target"] for r in asked], measured)
    )
    gaps = np.abs(targets[:, None] - poles)
    pairs = zip(*scipy.optimize.linear_sum_assignment(gaps), strict=True)
    nearest = {i: measured[j] for i, j in pairs if gaps[i, j] < 0.3 * abs(targets[i])}
    return [{"mode": row["mode"], "target": row["target"], "measured": nearest.get(i)} for i, row in enumerate(asked)]
