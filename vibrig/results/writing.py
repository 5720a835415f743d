"""Fills the groups of `layout` from what a verb has found, and writes them."""

import json
import platform
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from controller.design import Design
from controller.experiment import Experiment, StoppedTest
from controller.log.writer import Content, ResultFile
from controller.setup import Setup
from receptance.frf import FRF
from receptance.identify import ModalModel
from receptance.identify.twin import twin_system
from receptance.linear import Array
from receptance.structure.channels import Channel, Channels
from vibrig.formatting import Summary, plain
from vibrig.referee.assessment import STABILITY, Assessment
from vibrig.referee.load_response import load_curves
from vibrig.results import layout
from vibrig.results.groups import Group
from vibrig.scenario import Scenario


def units(setup: Setup | None) -> dict[str, str]:
    """Those of the rig's channels. A measured file is read in SI units."""
    sensor = setup.sensors.unit if setup and setup.sensors else "m"
    command, force = (setup.actuators.unit, setup.actuators.force_unit) if setup else ("N", "N")
    return {"command": command, "force": force, "sensor": sensor}


def content(*groups: Group, setup: Setup | None = None) -> dict[str, Any]:
    """These groups as the writer takes them. Where two have a member, the later one counts."""
    found: dict[str, Any] = {}
    for group in groups:
        holder = found if group.PATH == "." else found.setdefault(group.PATH, {})
        holder.update(group.content(units(setup)))
    return found


def save(path: Path, force: bool, whole: Content) -> None:
    """Write a result that has no growing records."""
    with ResultFile(path, force, whole):
        pass


def heading(verb: str, scenario: Scenario | None) -> layout.Heading:
    """What made a file."""
    packages = {name: version(name) for name in ("vibrig", "numpy", "scipy", "h5py", "pyzmq", "simpy")}
    return layout.Heading(
        verb=verb,
        name=scenario.name if scenario else None,
        created=datetime.now(UTC).isoformat(timespec="seconds"),
        scenario=scenario.settings.as_json(exclude_none=True) if scenario else None,
        versions=json.dumps({"python": platform.python_version()} | packages),
    )


def channels(setup: Setup, outputs: dict[str, Channels]) -> layout.Channels:
    def described(channel: Channel) -> dict[str, str]:
        about = {"name": channel.name, "quantity": channel.quantity, "unit": channel.unit}
        return about | ({"force_unit": channel.force_unit} if channel.force_unit else {})

    return layout.Channels(
        actuators=list(map(described, setup.actuators)),
        sensors=list(map(described, setup.sensors or ())),
        outputs={name: list(map(described, members)) for name, members in outputs.items()},
    )


def summarised(summary: Summary) -> layout.Heading:
    return layout.Heading(summary=json.dumps(plain(summary)))


def judged(assessment: Assessment) -> list[Group]:
    """The measurement, the design and the verdict."""
    design, verdict, margin = assessment.design, assessment.verdict, assessment.margin
    groups: list[Group] = [
        _design(design, assessment.period),
        channels(design.setup, {}),
        layout.Verdict(
            stability=STABILITY[verdict.stable],
            reason=verdict.reason,
            roots=verdict.roots,
            kept_poles=verdict.kept,
            loop_delay=assessment.loop.loop_delay,
            stable_delays=None if margin.undecided else np.reshape(margin.intervals, (-1, 2)),
        ),
    ]
    if sensitivity := assessment.sensitivity:
        groups.append(layout.Sensitivity(frequency=sensitivity.omega / (2 * np.pi), magnitude=sensitivity.size))
    if design.frf and design.fit:
        groups += fitted(design.frf, design.fit)
    elif design.placement:
        s, H = design.placement.survey.samples
        groups.append(layout.Measurement(s=s, H=H))
    if design.placement:
        poles, targets = design.placement.problem.poles, design.placement.problem.targets
        groups.append(
            layout.Targets(open_loop_poles=poles, requested_poles=targets, achieved_poles=assessment.achieved)
        )
    return groups


def compared(assessment: Assessment) -> layout.Receptance:
    """One receptance, without and with control."""
    frequency, before, after, name = assessment.receptance()
    return layout.Receptance(frequency=frequency, open_loop=before, closed_loop=after, output=name, input="actuator 1")


def loaded(assessment: Assessment, recorded: list[int]) -> list[Group]:
    """The response to the scenario's loads, if it has any: of its outputs, or else of the `recorded` DOFs."""
    frequency, curves = load_curves(assessment, recorded)
    if not curves:
        return []
    about, before, after = zip(*curves, strict=True)
    return [
        layout.LoadResponse(
            frequency=frequency, open_loop=np.transpose(before), closed_loop=np.transpose(after), curves=list(about)
        )
    ]


def measured(frf: FRF) -> layout.Measurement:
    return layout.Measurement(
        s=2j * np.pi * frf.frequency_hz,
        H=frf.H,
        frequency=frf.frequency_hz,
        variance=frf.variance,
        coherence=frf.coherence,
        quantity=frf.quantity,
        orders=np.array(frf.orders) if frf.orders else None,
        outputs=list(frf.outputs),
        inputs=list(frf.inputs),
    )


def fitted(frf: FRF, fit: ModalModel) -> list[Group]:
    """Measured FRFs, and the modes fitted to them."""
    s, chart = 2j * np.pi * frf.frequency_hz, fit.stabilisation
    return [
        measured(frf),
        layout.Fit(
            poles=fit.poles,
            shapes=fit.shapes,
            shape_deviation=fit.shape_deviation,
            participation=fit.participation,
            frequency_interval=fit.frequency_interval_hz,
            damping_interval=fit.damping_interval,
            H=fit.receptance(s),
            band=np.array(fit.band_hz),
            error=fit.error,
            poor=int(fit.poor),
            stabilisation=layout.Stabilisation(order=chart.order, pole=chart.pole, stable=chart.stable.astype("u1")),
            system=layout.System(**twin_system(fit).matrices),
        ),
    ]


def tested(test: Experiment, fit: ModalModel) -> list[Group]:
    """A modal test's signals, FRFs and fit."""
    return [*fitted(test.estimate.frf, fit), shaken(test, test.estimate.delay)]


def shaken(test: Experiment | StoppedTest, delay: Array) -> layout.Experiment:
    """A modal test's signals."""
    plan = test.plan
    return layout.Experiment(
        time=np.arange(len(test.command)) / plan.sample_rate,
        command=test.command,
        force=test.force,
        sensors=test.response,
        delay=delay,
        excitation=plan.excitation,
        window=plan.window,
        averages=plan.averages,
        sample_rate=plan.sample_rate,
    )


def _design(design: Design, period: float | None) -> layout.Design:
    law, setup, (F, G) = design.law, design.setup, design.gains or (None, None)
    labels = setup.structure.labels if setup.structure else None
    parts: dict[str, Any] = {"gain": law.gain, "mix": law.mix}
    if law.dynamics:  # without gain and mix, so that no reader takes those for the whole law
        parts = {"controller": layout.System(**law.system.matrices, period=law.period)}
    if observer := law.observer:
        noises: dict[str, Any] = {"process_noise": observer.process_noise, "sensor_noise": observer.sensor_noise}
        parts["observer"] = layout.Observer(**observer.model.matrices, L=observer.gain, **noises)
    if law.predictor:
        parts["predictor"] = layout.Predictor(A=law.predictor.A, B=law.predictor.B)
    return layout.Design(
        period=period,
        quantity=setup.quantity,
        sensors=list(setup.sensors.names if setup.sensors else labels or ()),
        actuators=list(setup.actuators.names),
        delay=law.loop_delay,
        F=F,
        G=G,
        saturation=np.full(
            len(setup.actuators), np.inf if setup.limits.saturation is None else setup.limits.saturation
        ),
        **parts,
    )
