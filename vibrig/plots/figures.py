"""The panels of the figures. Each draws from an open result file, so any result can be drawn again."""

import json
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import matplotlib.style
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from receptance.linear import Array
from vibrig.results import reading
from vibrig.results.writing import figure_path

OFF, ON, ALARM, GOOD, INK = "#9aa0a6", "#0b63b6", "#c5221f", "#188038", "#3c4043"
SERIES = [ON, "#e8710a", "#12a4af", "#9334e6", "#b8a000", INK]

PREFIXES = {-4: "p", -3: "n", -2: "µ", -1: "m", 0: "", 1: "k", 2: "M", 3: "G"}
SCALABLE = re.compile(r"(.*\()(m|N|s|rad|m/s|m/s²)\)")

Panel = Callable[[Axes, h5py.File], None]


@contextmanager
def house_style(**settings: Any) -> Iterator[None]:
    """Draw within this. No text is read as mathematics, since any may be a user's."""
    style = {"text.parse_math": False, "axes.edgecolor": OFF, "xtick.color": INK, "ytick.color": INK}
    with matplotlib.style.context(["default", style, settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def label(axes: Axes, title: str, x: str, y: str, legend: bool = True) -> None:
    """Name a panel and its axes, in SI units. The legend goes above the data, so that it hides none."""
    names, lines = axes.get_legend_handles_labels()[1] * legend, 0
    if names:
        widths = sorted((len(name) + 6 for name in names), reverse=True)
        abreast = max(int(np.searchsorted(np.cumsum(widths), 72)), 1)
        lines = -(-len(names) // abreast)
        spacing = {"handlelength": 1.3, "handletextpad": 0.5, "columnspacing": 1.2, "borderpad": 0}
        axes.legend(loc="lower left", bbox_to_anchor=(-0.01, 1), ncols=abreast, fontsize=9, frameon=False, **spacing)
    title = title if len(title) < 60 else title[:58] + "…"
    axes.set_title(reading.text(title), loc="left", fontsize=11, pad=8 + 14 * lines)
    axes.set(xlabel=x, ylabel=y, axisbelow=True)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def mark(axis: Axis) -> None:
    """Once the limits are set: write the ticks plainly, with an SI prefix in the label if that helps."""
    low, high = sorted(axis.get_view_interval())
    match = SCALABLE.fullmatch(axis.get_label_text())
    if isinstance(axis.get_major_formatter(), ticker.LogFormatter):
        steps = (1.0,) if high > 100 * low else (1.0, 2.0, 5.0) if high > 5 * low else tuple(range(1, 10))
        axis.set_major_locator(ticker.LogLocator(subs=steps))
        axis.set_major_formatter(lambda value, _: _power_of_ten(value))
        axis.set_minor_formatter(ticker.NullFormatter())
    elif match and not isinstance(axis.get_major_locator(), ticker.FixedLocator):
        power = int(np.log10(max(-low, high) / 1.2) // 3)
        power = 0 if power not in PREFIXES or (power > 0 and match[2] != "N") else power
        axis.set_major_formatter(lambda value, _: f"{value / 1e3**power:.6g}".replace("-", "−"))
        axis.label.set_text(f"{match[1]}{PREFIXES[power]}{match[2]})")


def _power_of_ten(value: float) -> str:
    if 1e-3 <= abs(value) < 1e5:
        return f"{value:g}"
    digit, power = f"{value:.0e}".split("e")
    raised = str(int(power)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return f"{digit}·" * (digit != "1") + f"10{raised}"


def finish(figure: Figure) -> None:
    for axes in figure.axes:
        mark(axes.xaxis)
        mark(axes.yaxis)


def motion(result: h5py.File, peaks: Array) -> tuple[int, str, str]:
    """Of the channels with these `peaks`, the one to show: its column, a title, and its axis label."""
    if "response/displacement" not in result:
        sensors = result["sensors" if "sensors" in result else "experiment/sensors"]
        units = reading.text(sensors.attrs["units"]).replace("^2", "²")
        return int(peaks.argmax()), f"Sensor {peaks.argmax() + 1}", f"reading ({units})"
    names = json.loads(result["response"].attrs["labels"])
    slides = reading.translations(result)
    column = int((peaks * slides if slides.any() else peaks).argmax())
    quantity = "displacement (m)" if slides[column] else "rotation (rad)"
    return column, reading.text(f"Response at DOF {names[column]}"), quantity


def trace(axes: Axes, dataset: h5py.Dataset, column: int | None, **style: Any) -> None:
    """One channel over time."""
    rows, values = reading.envelope(dataset, column)
    holder = dataset.parent if "sample_rate" in dataset.parent.attrs else dataset.file
    axes.plot(rows / holder.attrs["sample_rate"], values, linewidth=0.9, **style)


def response(axes: Axes, result: h5py.File) -> None:
    """The displacement that is largest with or without control, or else the loudest sensor."""
    curves = [("baseline/displacement", OFF, "without control"), ("response/displacement", ON, "with control")]
    if "response/displacement" not in result:
        curves = [("sensors" if "sensors" in result else "experiment/sensors", ON, "")]
    curves = [curve for curve in curves if reading.has_rows(result, curve[0])] or curves[-1:]
    peaks = np.max([reading.peaks(result[name]) for name, _, _ in curves], axis=0)
    column, title, quantity = motion(result, np.nan_to_num(peaks))
    for name, colour, text in curves:
        trace(axes, result[name], column, color=colour, label=text)
    label(axes, title, "time (s)", quantity)


def force(axes: Axes, result: h5py.File) -> None:
    """The actuators that push hardest."""
    titles = {"force": "Control force", "command": "Commanded force", "experiment/force": "Shaker force"}
    name = next((name for name in titles if name in result), "force")
    order = np.argsort(-reading.peaks(result[name]), kind="stable")
    for column, colour in zip(sorted(order[: len(SERIES)]), SERIES, strict=False):
        trace(axes, result[name], column, color=colour, alpha=0.85, label=f"actuator {column + 1}")
    some = f", the largest {len(SERIES)} of {len(order)}" * (len(order) > len(SERIES))
    label(axes, titles[name] + some, "time (s)", "force (N)")


def receptance(axes: Axes, result: h5py.File) -> None:
    group = result["receptance"]
    stable = "verdict" in result and result["verdict"].attrs["stability"] == "stable"
    closed = "with control" + ", if it were stable" * (not stable)
    for name, colour, text in [("open_loop", OFF, "without control"), ("closed_loop", ON, closed)]:
        axes.loglog(group["frequency"][:], np.abs(group[name][:]), color=colour, label=text)
    title = f"Receptance from {group.attrs['input']} to {group.attrs['output']}"
    label(axes, title, "frequency (Hz)", "magnitude (m/N)")


def pole_map(axes: Axes, result: h5py.File) -> None:
    targets, roots = result["design/requested_poles"][:], result["verdict/roots"][:]
    if modes := reading.design_summary(result).get("modes"):
        before, after = (np.array([complex(*mode[key]["pole"]) for mode in modes]) for key in ("before", "after"))
        moved = np.array([mode["target"] is not None for mode in modes])
    else:
        before, after = result["design/open_loop_poles"][:], result["design/achieved_poles"][:]
        moved = np.ones(len(before), dtype=bool)
    top = 4 * np.abs([*before[moved], *targets]).max()
    shown = moved | (np.abs(before) < top)
    others = roots[np.abs(roots[:, None] - after).min(axis=1) > 1e-6 * np.abs(roots)]
    others = others[(others.real > 0) | ((others.real > 2.5 * targets.real.min()) & (others.imag < top))]
    for start, end in zip(before[moved], after[moved], strict=True):
        axes.plot([start.real, end.real], np.abs([start.imag, end.imag]) / (2 * np.pi), ":", color=OFF, linewidth=1)
    every = np.concatenate([after, others, result["verdict/kept_poles"][:]])
    plot_poles(axes, before[shown], "open loop", "x", INK)
    plot_poles(axes, targets, "target", "s", GOOD, 11)
    plot_poles(axes, after[shown], "closed loop", "o", ON)
    plot_poles(axes, others, "other roots", ".", INK)
    plot_poles(axes, every[every.real > 1e-7 * np.abs(every)], "unstable", "*", ALARM, 11)
    label_plane(axes, "Poles")


def plot_poles(axes: Axes, poles: Array, text: str, marker: str, colour: str, size: float = 6) -> None:
    if len(poles):
        hz = np.abs(poles.imag) / (2 * np.pi)
        axes.plot(poles.real, hz, marker, color=colour, markersize=size, fillstyle="none", label=text)


def label_plane(axes: Axes, title: str) -> None:
    """Name the upper half of the complex plane."""
    axes.axvline(0, color="black", linewidth=0.8)
    label(axes, title, "real part (1/s)", "damped frequency (Hz)")


def open_poles(axes: Axes, result: h5py.File) -> None:
    """The poles of a model or of a fit."""
    plot_poles(axes, result["modes/poles" if "modes" in result else "fit/poles"][:], "open loop", "x", INK)
    if "closed_loop/fit" in result:
        plot_poles(axes, result["design/requested_poles"][:], "target", "s", GOOD, 11)
        plot_poles(axes, result["closed_loop/fit/poles"][:], "closed loop", "o", ON)
    label_plane(axes, "Poles of the model" if "modes" in result else "Poles of the fit")


def save(path: Path, result: h5py.File, panels: list[Panel], title: str) -> None:
    """Draw `panels`, two abreast, into the figure that belongs to the result at `path`."""
    rows = (len(panels) + 1) // 2
    with house_style():
        figure = Figure(figsize=(12, 0.4 + 3.8 * rows), layout="constrained")
        figure.suptitle("\n".join(map(reading.text, title.splitlines())))
        for number, panel in enumerate(panels, 1):
            panel(figure.add_subplot(rows, min(len(panels), 2), number), result)
        finish(figure)
        figure.savefig(figure_path(path), dpi=110)


def save_run_figure(path: Path) -> None:
    with reading.open_result(path) as result:
        optional = {response: "response/displacement" in result or "sensors" in result}
        optional |= {receptance: "receptance" in result, pole_map: "verdict" in result}
        panels: list[Panel] = [panel for panel in (response, receptance, force, pole_map) if optional.get(panel, True)]
        status = result.attrs["status"]
        save(path, result, panels, result.attrs["name"] + f" ({status})" * (status != "complete"))
