"""A sweep from end to end: plan, cases, result file and figure."""

import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from controller.log.writer import Content
from controller.measurements import Progress
from receptance.errors import VibrigError
from receptance.pacing import one_thread
from vibrig.formatting import Summary, plain
from vibrig.referee import advice
from vibrig.referee.assessment import Assessment
from vibrig.results import layout, writing
from vibrig.results.groups import Group
from vibrig.results.paths import figure_path
from vibrig.scenario import Scenario
from vibrig.scenario.sweep import SweepSection
from vibrig.session import Session, loop_request, silent
from vibrig.sweep import case, cluster, store, summary, workers
from vibrig.sweep.plan import Plan, delay_chart

CHEAP_DOFS = 100
"""Up to this size, the default chart redoes the design."""


def with_flags(scenario: Scenario, flags: Mapping[str, Any]) -> Scenario:
    """The scenario with these keys of [sweep]. The entries of a table join the ones that it has."""
    table = dict(scenario.table.get("sweep", {}))
    for name, value in flags.items():
        if value is not None:
            table[name] = table.get(name, {}) | value if isinstance(value, dict) else value
    return scenario.changed({"sweep": table})


def run_sweep(
    scenario: Scenario,
    output: Path | None = None,
    *,
    force: bool = False,
    resume: bool = False,
    processes: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Summary:
    """Run or resume the scenario's sweep, draw it, and return what `vibrig sweep --json` prints."""
    base = scenario.changed({"sweep": None})

    @cache
    def nominal() -> Assessment:
        progress("Designing", 0)
        with one_thread():  # as the workers do
            session = Session.local(base)
            return session.assess(session.design())

    section = scenario.settings.sweep or SweepSection()
    if not (section.grid or section.together or section.random or section.samples):
        cheap = base.settings.measurement.source == "synthetic" and base.plant().structure.size <= CHEAP_DOFS
        both = section.design == "redone" or (not section.design and cheap and section.method == "analysis")
        both = both and nominal().design.placement is not None  # only that is designed for a delay
        scenario = with_flags(scenario, {"grid": delay_chart(nominal(), both)})
    plan = Plan(base, scenario.settings.sweep or section)
    path, earlier = store.choose_path(output, plan, force, resume)
    outcomes = earlier or store.Outcomes.pending(plan)
    todo = np.flatnonzero(outcomes.status == "pending")
    facts = {"resumed": plan.count - len(todo), "output": str(path), "figure": str(figure_path(path))}

    rig = Session.local(base)
    if section.method == "simulation" and not plan.swept(r"run\b"):
        loop_request(rig)
    fixed: list[Group] = [writing.heading("sweep", scenario)]
    began = time.perf_counter()

    def content(found: Summary) -> Content:
        return writing.content(*fixed, *store.tables(plan, outcomes), writing.summarised(found), setup=rig.setup)

    def merge() -> Summary:
        found: Summary = summary.summarise(plan, outcomes) | facts | {"seconds": time.perf_counter() - began}
        writing.save(path, True, {**content(found), **writing.content(layout.Heading(status=found["status"]))})
        return found

    job, cases = case.describe(plan), ((int(index), plan.overrides(int(index))) for index in todo)
    with ExitStack() as stack:
        if scheduler:
            batches = cluster.batches(stack.enter_context(cluster.connected(scheduler)), job, cases)
        else:
            count = min(processes or workers.cores(), len(todo))
            batches = stack.enter_context(workers.local(job, cases, count))
        if plan.frozen:
            advice.check_numbering(nominal())
            fixed += writing.judged(nominal())
        start, done, opened = content(summary.summarise(plan, outcomes) | facts), plan.count - len(todo), False
        phase = f"Resuming {path} after {done} of {plan.count} cases" if earlier else f"Running {plan.count} cases"
        try:
            with store.journal(path, force or bool(earlier), start) as append:
                opened = True
                figure_path(path).unlink(missing_ok=True)  # it would show another sweep
                for batch in batches:
                    append(batch)
                    outcomes.enter(batch)
                    progress(phase, (done := done + len(batch)) / plan.count)
        except (KeyboardInterrupt, ConnectionError):
            stack.close()
            if opened:
                with suppress(VibrigError):  # the journal serves as well
                    merge()
                progress(f"{path} holds {done} of {plan.count} cases. The same command resumes", 1)
            raise
    found = merge()
    progress("Drawing", 0)
    from vibrig.sweep.figures import save_figure  # Matplotlib takes a while to load

    save_figure(path, scenario.name, found)
    return dict(plain(found))
