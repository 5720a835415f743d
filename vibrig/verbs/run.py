"""A closed-loop run from end to end: design, verdict, loop, baseline, log and figure."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from controller import laws
from controller.actuation import Actuation
from controller.log.writer import ResultFile, Stream, check_free
from controller.loop import Sink, check_transport
from controller.safety import Guard
from plant_sim.hardware.doubts import load_findings, model_findings
from plant_sim.protocol import OUTPUT, LinkError, Message
from receptance.errors import InputError
from receptance.findings import Finding, reported
from receptance.linear import Array
from receptance.pacing import one_thread
from receptance.python_control import given_controller
from receptance.schema import located
from receptance.structure.channels import Channels
from vibrig.formatting import Summary, plain
from vibrig.referee import advice
from vibrig.referee.advice import RunError
from vibrig.referee.findings import delay_findings, run_findings
from vibrig.referee.slips import slips
from vibrig.results import layout, signals, writing
from vibrig.results.groups import Group
from vibrig.results.outputs import Destination
from vibrig.results.reading import open_result
from vibrig.scenario import DEFAULT
from vibrig.session import GROWTH_LIMIT, Session, loop_request
from vibrig.verbs.invocation import Invocation

AT_ONCE = 0.01
"""A run that ends within this share of its samples does not replace an old result."""

UNJUDGED = Finding("no_verdict", "note", "A law that is a function gets no verdict. A linear system would get one.")


@one_thread()
def run(
    scenario: str | Path = DEFAULT,
    output: str | Path | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    law: Any = None,
    force: bool = False,
    allow_unstable: bool = False,
    connect: str | None = None,
    keys: str | Path | None = None,
) -> dict[str, Any]:
    """Do what `vibrig run` does, and return what it prints with `--json`.

    Parameters
    ----------
    scenario : path or name
        A scenario file, or the name of a shipped one.
    output : path, optional
        The result file. By default it is named after the scenario.
    overrides : mapping, optional
        Values in place of the scenario's, as in ``{"actuators.delay": 0.03}``.
    law : linear system or callable, optional
        In place of the scenario's design. It runs from y, the sensors or else ``[x; x']``, to the commands,
        which are not negated. A `control.StateSpace`, continuous or sampled, is judged like any design. A function
        ``law(t, y)`` is called for the sample taken at each time `t`, and gets no verdict.
    force, allow_unstable : bool
        Overwrite an existing result; run a design that is not known to be stable.
    connect, keys : str, optional
        The address of a running plant, and the folder of keys if it needs them.

    Raises
    ------
    InputError, DesignError, RunError, LinkError
        For the command's exit status 2, 3, 3 and 4.
    """
    return run_scenario(Invocation(scenario, output, overrides, force, connect, keys), allow_unstable, law)


def run_scenario(call: Invocation, allow_unstable: bool, law: Any) -> Summary:
    needs = "design" if law is None else "run", "run.duration"
    with call.loaded(*needs, twin=True) as scenario, call.outputs(scenario) as outputs:
        result = outputs.result(call.output, scenario.name)
        with call.connected(scenario) as session:
            try:
                return close_loop(session, result.draft, call.force, allow_unstable, law, result.path)
            finally:
                outputs.protect(*call.also_read)  # the law may have opened more since


def close_loop(
    session: Session, path: Path, force: bool, allow_unstable: bool, law: Any = None, final: Path | None = None
) -> Summary:
    """Run the session's scenario into the result file at `path`, and draw its figure.

    If `path` is only a draft, the summary gives the `final` name, unless the run ended at once.
    """
    request, setup = loop_request(session), session.setup
    period, streams = 1 / request["sample_rate"], _streams(session, request)
    _check_feasible(session, request, streams, path, force)
    cautions = list(Guard(setup, session.measurements.description, request).findings())  # or it refuses a limit
    groups = [writing.heading("run", session.scenario), *_described(session, request)]
    with located("law"):
        linear = None if law is None else given_controller(law)
    if law is None or linear:
        assessment = session.assess(session.design(linear))
        summary = advice.summarise(assessment)
        if not (summary["stable"] or allow_unstable):
            raise RunError(f"{advice.refusal(assessment)} --allow-unstable runs it all the same.", summary)
        groups += [*writing.judged(assessment), writing.compared(assessment)]
        groups += writing.loaded(assessment, request["record"])
        covered = not (summary["stable"] and assessment.judged.left_out)
        request["growth_limit"] = GROWTH_LIMIT[summary["stable"] if covered else None]
        request |= assessment.judged.modes_needed
        running = laws.linear(assessment.design.law, period, setup.limits.saturation)
    else:
        misstated = () if session.simulated else delay_findings(Actuation.of(session.measurements), setup)
        doubts = model_findings(session.plant) if session.plant else []
        summary = reported([*slips(session.scenario, session.plant), *misstated, *doubts, UNJUDGED])
        running = laws.custom(law, period, len(setup.actuators))
    groups.append(writing.channels(setup, _logged_outputs(session)))

    content = writing.content(*groups, writing.summarised(summary), setup=setup)
    with ResultFile(path, force, content, streams, period, apart=request["clock"] == "realtime") as result:
        done = session.run(request, running, _reporting(session, "Closed loop", request["samples"], result.append))
        status, reason = str(done.get("status")), done.get("reason")
        if status not in ("complete", "diverged", "aborted"):
            result.add(writing.content(layout.Heading(status="plant_lost", reason=str(reason))))
            raise LinkError(f"the plant ended the run: {reason}. {path} holds the log up to then.")
        repeats = "repeat" in session.measurements.description["features"]
        repeats = repeats and (session.simulated or status == "complete")  # a rig is not shaken again after a fault
        baseline = _output_streams(session, baseline=True) if repeats else {}
        if repeats and "displacement" in streams:
            baseline["displacement"] = layout.Log.stream("baseline", (len(request["record"]),), {})
        result.add(writing.content(layout.Heading(cutoff_hz=done.get("cutoff_hz"))), baseline)
        if baseline and done.get("samples"):
            cautions += _baseline(session, request | {"samples": done["samples"]}, running.mix, result.append)
            result.add({})
        summary = _concluded(summary, session, request, done, path, cautions)
        at_once = status != "complete" and summary["samples"] <= max(1, AT_ONCE * request["samples"])
        summary |= Destination(final or path, path).names(not at_once)
        result.add(writing.content(layout.Heading(status=status, reason=reason or None), writing.summarised(summary)))
    session.progress("Drawing", 0)
    from vibrig.plots import run, style  # Matplotlib takes a while to load

    style.save(path, run.panels)
    if status != "complete":
        ended = "diverged" if status == "diverged" else "was aborted"
        raise RunError(f"the run {ended}: {reason}. {summary['output']} keeps its log.", summary)
    return dict(plain(summary))


def _check_feasible(session: Session, request: Message, streams: dict[str, Stream], path: Path, force: bool) -> None:
    """Refuse a run that the disk, the plant or the wire cannot carry."""
    clocks = session.measurements.description["clocks"]
    columns = len(request["record"]) + sum(int(np.prod(stream.shape)) for stream in streams.values())
    check_free(path, force, 8 * request["samples"] * columns)
    if request["clock"] not in clocks:
        raise InputError(f"run.clock: this plant runs only as {' or '.join(map(repr, clocks))}.")
    if request["clock"] == "realtime":
        added = session.plant.actuation.added_range[0] if session.plant else 0.0
        check_transport(session.measurements.link, session.setup.delay.min() + added)


def _streams(session: Session, request: Message) -> dict[str, Stream]:
    setup, logs = session.setup, session.measurements.description["logs"]
    forces, dofs = (len(setup.actuators),), (len(request["record"]),)
    optional = {"displacement": dofs, "velocity": dofs, "force": forces, "latency": (), "missed": ()}
    shapes = {name: shape for name, shape in optional.items() if name in logs and 0 not in shape}
    if setup.sensors:
        shapes["sensors"] = (len(setup.sensors),)
    shapes |= {"command": forces, "time": ()}
    streams = {name: layout.Log.stream(name, shape, writing.units(setup)) for name, shape in shapes.items()}
    return streams | _output_streams(session, baseline=False)


def _logged_outputs(session: Session) -> dict[str, Channels]:
    outputs, logs = session.plant.outputs if session.plant else {}, session.measurements.description["logs"]
    return {name: channels for name, channels in outputs.items() if OUTPUT + name in logs}


def _output_streams(session: Session, baseline: bool) -> dict[str, Stream]:
    outputs = _logged_outputs(session).items()
    return {OUTPUT + name: layout.output_stream(name, len(each), each.unit, baseline) for name, each in outputs}


def _described(session: Session, request: Message) -> list[Group]:
    record = request["record"]
    names = [session.plant.body.dofs.name(dof) if session.plant else str(dof + 1) for dof in record]
    return [
        layout.Heading(sample_rate=request["sample_rate"]),
        layout.Response(dofs=np.array(record) + 1, labels=names),
        layout.Timing(clock=request["clock"], deadline=session.setup.delay.min()),
    ]


def _reporting(session: Session, phase: str, total: int, sink: Sink) -> Sink:
    done = 0

    def report(rows: dict[str, Array]) -> None:
        nonlocal done
        sink(rows)
        if "command" in rows:
            done += len(rows["command"])
            session.progress(phase, done / total)

    session.progress(phase, 0)
    return report


def _baseline(session: Session, request: Message, mix: Array | None, sink: Sink) -> list[Finding]:
    """The same disturbance again with the feedback off, as fast as the plant allows. Only the guard can end it."""
    request = {key: value for key, value in request.items() if key not in ("block", "growth_limit")} | {"limits": False}
    if "lockstep" in session.measurements.description["clocks"]:
        request["clock"] = "lockstep"
    nothing = laws.playback(np.broadcast_to(0.0, (request["samples"], len(session.setup.actuators))), mix)
    done = session.run(request, nothing, _reporting(session, "Without control", request["samples"], sink))
    if session.simulated or done.get("status") == "complete":
        return []
    text = f"The run without control was stopped, so there is nothing to compare with: {done.get('reason')}."
    return [Finding("baseline_stopped", "caution", text)]


def _concluded(
    summary: Summary, session: Session, request: Message, done: Message, path: Path, cautions: list[Finding]
) -> Summary:
    """`summary` with what the log shows, and the `cautions`."""
    with open_result(path) as result:
        log = result.log
        logged: Summary = signals.response_figures(result) | {
            "samples": len(log.time),
            "missed_deadlines": None if log.missed is None else signals.misses(log.missed)[0],
            "latency": None if log.latency is None else signals.latency_summary(log.latency),
        }
    findings = [Finding(**found) for found in summary["findings"]]
    if unlogged := [each.name for each in session.scenario.settings.output or () if each.name not in logged["outputs"]]:
        text = f"The plant does not log the outputs {', '.join(map(repr, unlogged))}, so they are not scored."
        findings.append(Finding("outputs_not_logged", "caution", text))
    if cutoff := done.get("cutoff_hz"):
        text = f"The plant ran on its modes below {cutoff:.4g} Hz, plus residual modes for the rest."
        findings.append(Finding("plant_cutoff", "note", text))
    findings += run_findings(logged, session.setup.limits.saturation, done)
    findings += load_findings(session.plant, cutoff) if session.plant and session.simulated else ()
    logged |= {"status": done["status"], "clock": request["clock"], "loop_seconds": done["seconds"]}
    logged |= {"force_unit": session.setup.actuators.force_unit}
    return summary | logged | reported(findings + cautions)
