"""The panels of a run: its records over time, and its receptance."""

from typing import Any

import h5py
import numpy as np
from matplotlib.axes import Axes

from receptance.linear import Array
from receptance.structure.labels import comparable_dofs, is_rotation
from vibrig.formatting import text
from vibrig.plots.poles import pole_map
from vibrig.plots.style import OFF, ON, SERIES, Panel, label
from vibrig.results import layout, signals
from vibrig.results.reading import Result


def panels(result: Result) -> list[Panel]:
    """Those that this result has the data for."""
    suits = {response: sensed(result) is not None, receptance: layout.Receptance in result, force: True}
    return [panel for panel, shown in (suits | {pole_map: layout.Verdict in result}).items() if shown]


def sensed(result: Result) -> h5py.Dataset | None:
    """The true displacement if it was logged, or else what the sensors of the run or the test read."""
    records = result.log.displacement, result.log.sensors
    test = result[layout.Experiment].sensors if layout.Experiment in result else None
    return next((record for record in records if record is not None), test)


def pushed(result: Result) -> h5py.Dataset | None:
    """The force of the run or the test."""
    return result[layout.Experiment].force if layout.Experiment in result else signals.applied_force(result)


def motion(result: Result, peaks: Array) -> tuple[int, str, str]:
    """Of the `sensed` channels with these `peaks`, the one to show: its column, a title, and its axis label."""
    if result.log.displacement is None:
        return int(peaks.argmax()), f"Sensor {peaks.argmax() + 1}", f"reading ({signals.units(sensed(result))})"
    names = result[layout.Response].labels
    column = int((peaks * comparable_dofs(names, len(names))).argmax())
    quantity = "rotation (rad)" if is_rotation(names[column]) else "displacement (m)"
    return column, text(f"Response at DOF {names[column]}"), quantity


def trace(axes: Axes, result: Result, dataset: h5py.Dataset, column: int | None, **style: Any) -> None:
    """One channel over time."""
    rows, values = signals.envelope(dataset, column)
    rate = result[layout.Experiment].sample_rate if layout.Experiment in result else result.sample_rate
    axes.plot(rows / rate, values, linewidth=0.9, **style)


def response(axes: Axes, result: Result) -> None:
    """The displacement that is largest with or without control, or else the loudest sensor."""
    curves = [(sensed(result), ON, "" if result.log.displacement is None else "with control")]
    if signals.has_rows(result.log.baseline):
        curves.insert(0, (result.log.baseline, OFF, "without control"))
    peaks = np.max([signals.peaks(record) for record, _, _ in curves], axis=0)
    column, title, quantity = motion(result, np.nan_to_num(peaks))
    for record, colour, name in curves:
        trace(axes, result, record, column, color=colour, label=name)
    label(axes, title, "time (s)", quantity)


def force(axes: Axes, result: Result) -> None:
    """The actuators that push hardest."""
    record, title = pushed(result), "Commanded force" if result.log.force is None else "Control force"
    order = np.argsort(-signals.peaks(record), kind="stable")
    for column, colour in zip(sorted(order[: len(SERIES)]), SERIES, strict=False):
        trace(axes, result, record, column, color=colour, alpha=0.85, label=f"actuator {column + 1}")
    some = f", the largest {len(SERIES)} of {len(order)}" if len(order) > len(SERIES) else ""
    title = "Shaker force" if layout.Experiment in result else title
    label(axes, title + some, "time (s)", f"force ({signals.units(record)})")


def receptance(axes: Axes, result: Result) -> None:
    curves, stable = (
        result[layout.Receptance],
        layout.Verdict in result and result[layout.Verdict].stability == "stable",
    )
    closed = "with control" if stable else "with control, if it were stable"
    for H, colour, name in [(curves.open_loop, OFF, "without control"), (curves.closed_loop, ON, closed)]:
        axes.loglog(curves.frequency, np.abs(H), color=colour, label=name)
    unit = signals.units(result.log.command)
    label(axes, f"Receptance from {curves.input} to {curves.output}", "frequency (Hz)", f"magnitude (m/{unit})")
