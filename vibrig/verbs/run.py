"""A closed-loop run from end to end: design, verdict, loop, baseline, log and figure."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from controller import laws
from controller.log.writer import Content, ResultFile, Streams, check_free
from controller.loop import Sink, check_transport, run_loop
from plant_sim.hardware.actuators import ActuatorsSection
from plant_sim.protocol import LinkError, Message
from receptance.errors import InputError
from receptance.linear import Array
from receptance.pacing import one_thread
from receptance.schema import dof_indices, located
from vibrig.referee import advice, outcome
from vibrig.referee.advice import RunError
from vibrig.results import writing
from vibrig.results.writing import Summary
from vibrig.scenario import DEFAULT, Scenario
from vibrig.session import Session, connected

SMALL = 600
"""Up to this many DOFs, all are recorded unless the scenario says otherwise."""

GROWTH_LIMIT = {True: 1e12, False: 1e5, None: 1e7}
"""By the verdict: a run stops when its state is this many times all that the disturbances put in."""


def run(
    scenario: str | Path = DEFAULT,
    output: str | Path | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    law: laws.UserLaw | None = None,
    force: bool = False,
    allow_unstable: bool = False,
    connect: str | None = None,
    keys: str | Path | None = None,
) -> Summary:
    """Do what `vibrig run` does, and return what it prints with `--json`.

    Parameters
    ----------
    scenario : path or name
        A scenario file, or the name of a shipped one.
    output : path, optional
        The result file. By default it is named after the scenario.
    overrides : mapping, optional
        Values in place of the scenario's, as in ``{"actuators.delay": 0.03}``.
    law : callable, optional
        ``law(t, y)`` gives the commands in N for the sample `y` taken at time `t`, in place of the
        scenario's design. `y` holds the sensors, or else ``[x; x']``. Such a law gets no verdict.
    force, allow_unstable : bool
        Overwrite an existing result; run a design that is not known to be stable.
    connect, keys : str, optional
        The address of a running plant, and the folder of keys if it needs them.

    Raises
    ------
    InputError, DesignError, RunError, LinkError
        For the command's exit status 2, 3, 3 and 4.
    """
    with located(str(scenario)), one_thread():
        loaded = Scenario.load(scenario, overrides)
        loaded.need("run.duration", *["design"] * (law is None))
        path = writing.output_path(output, loaded.name, force)
        with connected(loaded, address=connect, keys=None if keys is None else Path(keys)) as session:
            return close_loop(session, path, force, allow_unstable, law)


def loop_request(session: Session, stable: bool | None) -> Message:
    """The `start` message for the scenario's run, checked as far as can be before it starts."""
    plant, settings = session.plant, session.scenario.settings.run
    assert settings
    assert settings.duration
    if not 1 <= (samples := round(min(settings.duration * settings.sample_rate, 1e18))) < 2**53:
        raise InputError(f"run.duration: {settings.duration:g} s at {settings.sample_rate:g} Hz is {samples} samples.")
    if plant and session.simulated:
        plant.check_loads(1 / settings.sample_rate)
    size = plant.nominal.size if plant else session.description.get("dofs", 0)
    if settings.record:
        with located("run.record"):
            record = dof_indices(settings.record, size, plant.nominal.labels if plant else None)
    elif size <= SMALL or plant is None:
        record = list(range(min(size, SMALL)))
    else:  # where each actuator pushes hardest, and each sensor reads most
        rows = [plant.B.T] + ([] if plant.sensor_rows is None else [plant.sensor_rows[:SMALL]])
        record = sorted({int(dof) for matrix in rows for dof in np.ravel(abs(matrix).argmax(axis=1))})
    request = {"sample_rate": settings.sample_rate, "samples": samples, "clock": settings.clock, "record": record}
    return (
        request
        | {"growth_limit": GROWTH_LIMIT[stable]}
        | ({"block": settings.block_size} if settings.block_size else {})
    )


def close_loop(
    session: Session, path: Path, force: bool, allow_unstable: bool, law: laws.UserLaw | None = None
) -> Summary:
    """Run the session's scenario into the result file at `path`, and draw its figure."""
    request, description, setup = loop_request(session, None), session.description, session.setup
    period, streams = 1 / request["sample_rate"], _streams(session, request)
    check_free(
        path,
        force,
        8 * request["samples"] * (len(request["record"]) + sum(int(np.prod(s[1])) for s in streams.values())),
    )
    if request["clock"] not in description["clocks"]:
        raise InputError(f"run.clock: this plant runs only as {' or '.join(map(repr, description['clocks']))}.")
    if request["clock"] == "realtime":
        check_transport(session.link, setup.delay.min() + _actuators(session).added_range[0])
    content = writing.heading("run", session.scenario) | _response(session, request)
    if law is None:
        assessment = session.assess(session.design())
        summary = advice.summarise(assessment)
        if not (summary["stable"] or allow_unstable):
            raise RunError(f"{advice.refusal(assessment)} --allow-unstable runs it all the same.", summary)
        content |= writing.judged(assessment) | writing.compared(assessment)
        covered = not (summary["stable"] and assessment.subject.left_out)
        request["growth_limit"] = GROWTH_LIMIT[summary["stable"] if covered else None]
        running = laws.linear(assessment.design.law, period)
    else:
        summary, running = {"notes": [], "warnings": []}, laws.custom(law, period, len(setup.delay))

    with ResultFile(path, force, content | writing.summarised(summary), streams, period) as result:
        sink = _reporting(session, "Closed loop", request["samples"], result.append)
        done = run_loop(session.link, description, request, running, sink)
        status, cutoff = str(done.get("status")), done.get("cutoff_hz")
        if status not in ("complete", "diverged", "aborted"):
            result.add({"status": "plant_lost", "reason": str(done.get("reason"))})
            raise LinkError(f"the plant ended the run: {done.get('reason')}. {path} holds the log up to then.")
        baseline = "repeat" in description["features"] and "displacement" in streams
        streams = {"displacement": ("baseline/displacement", *streams["displacement"][1:])} if baseline else {}
        result.add({"cutoff_hz": cutoff}, streams)
        if baseline and done.get("samples"):
            _baseline(session, request | {"samples": done["samples"]}, running.mix, result.append)
            result.add({})
        summary = _concluded(summary, session, request, done, path)
        result.add({"status": status, "reason": done.get("reason") or None} | writing.summarised(summary))
    session.progress("Drawing", 0)
    from vibrig.plots.figures import save_run_figure  # Matplotlib takes a while to load

    save_run_figure(path)
    if status != "complete":
        ended = "diverged" if status == "diverged" else "was aborted"
        raise RunError(f"the run {ended}: {done.get('reason')}. {path} keeps its log.", summary)
    return dict(writing.plain(summary))


def _actuators(session: Session) -> ActuatorsSection:
    assert session.scenario.settings.actuators
    return session.scenario.settings.actuators


def _streams(session: Session, request: Message) -> Streams:
    setup, logs = session.setup, session.description["logs"]
    forces, dofs = (len(setup.delay),), (len(request["record"]),)
    optional: Streams = {
        "displacement": ("response/displacement", dofs, "m"),
        "velocity": ("response/velocity", dofs, "m/s"),
        "force": ("force", forces, "N"),
        "latency": ("timing/latency", (), "s"),
        "missed": ("timing/missed", (), "1"),
    }
    streams = {name: stream for name, stream in optional.items() if name in logs and 0 not in stream[1]}
    if setup.quantity != "state":
        streams["sensors"] = "sensors", (setup.outputs,), writing.SENSOR_UNITS[setup.quantity]
    return streams | {"command": ("command", forces, "N"), "time": ("time", (), "s")}


def _response(session: Session, request: Message) -> Content:
    labels, record = session.plant and session.plant.nominal.labels, request["record"]
    names = [labels[dof] if labels else str(dof + 1) for dof in record]
    return {
        "sample_rate": request["sample_rate"],
        "response": {"dofs": (np.array(record) + 1, "1"), "labels": json.dumps(names)},
        "timing": {"clock": request["clock"], "deadline": session.setup.delay.min()},
    }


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


def _baseline(session: Session, request: Message, mix: Array | None, sink: Sink) -> None:
    """The same disturbance again, with the feedback off and no limits, as fast as the plant allows."""
    request = {key: request[key] for key in ("sample_rate", "samples", "record", "clock")} | {"limits": False}
    if "lockstep" in session.description["clocks"]:
        request["clock"] = "lockstep"
    nothing = laws.playback(np.broadcast_to(0.0, (request["samples"], len(session.setup.delay))), mix)
    run_loop(
        session.link,
        session.description,
        request,
        nothing,
        _reporting(session, "Without control", request["samples"], sink),
    )


def _concluded(summary: Summary, session: Session, request: Message, done: Message, path: Path) -> Summary:
    """`summary` with what the log shows."""
    found, notes = outcome.logged(path), list(summary["notes"])
    if cutoff := done.get("cutoff_hz"):
        notes.append(f"The plant ran on its modes below {cutoff:.4g} Hz, plus a static correction for the rest.")
    found |= {"status": done["status"], "clock": request["clock"], "loop_seconds": done["seconds"]}
    found |= {"notes": notes, "warnings": summary["warnings"] + outcome.warnings(found, _actuators(session))}
    found["warnings"] += session.plant.warnings(cutoff) if session.plant and session.simulated else []
    return summary | found | {"output": str(path), "figure": str(writing.figure_path(path))}
