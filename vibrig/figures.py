"""The panels of the figures. Each draws from an open result file, so any result can be drawn again."""

import json
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vibrig import records
from vibrig.contents import figure_path

OFF, ON, ALARM = "#9aa0a6", "#0b63b6", "#c5221f"

Panel = Callable[[Axes, h5py.File], None]


def label(axes: Axes, title: str, x: str, y: str, legend: bool = True) -> None:
    """The house style. The title may hold a user's text, so it is not read as mathematics."""
    axes.set_title(title, loc="left", fontsize=11, parse_math=False)
    axes.set(xlabel=x, ylabel=y)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    if legend and axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=8, framealpha=0.85, edgecolor="none")


def response(axes: Axes, result: h5py.File) -> None:
    """The displacement that is largest without control, or else the loudest sensor."""
    rate = result.attrs["sample_rate"]
    if "response/displacement" not in result:
        column = records.loudest(result["sensors"])
        rows, values = records.envelope(result["sensors"], column)
        axes.plot(rows / rate, values, color=ON, linewidth=0.9)
        return label(
            axes, f"Sensor {column + 1}", "time (s)", f"reading ({result['sensors'].attrs['units']})"
        )
    names = json.loads(result["response"].attrs["labels"])
    slides = np.array(["R" not in name for name in names])
    curves = [
        ("baseline/displacement", OFF, "without control"),
        ("response/displacement", ON, "with control"),
    ]
    curves = [curve for curve in curves if curve[0] in result]
    column = records.loudest(result[curves[0][0]], slides)
    for name, colour, text in curves:
        rows, values = records.envelope(result[name], column)
        axes.plot(rows / rate, values, color=colour, linewidth=0.9, label=text)
    quantity = "displacement (m)" if slides[column] else "rotation (rad)"
    label(axes, f"Response at DOF {names[column]}", "time (s)", quantity)


def force(axes: Axes, result: h5py.File) -> None:
    dataset = result.get("force", result["command"])
    for column in range(min(dataset.shape[1], 10)):
        rows, values = records.envelope(dataset, column)
        axes.plot(rows / result.attrs["sample_rate"], values, linewidth=0.8, label=f"actuator {column + 1}")
    label(axes, "Control force", "time (s)", "force (N)")


def receptance(axes: Axes, result: h5py.File) -> None:
    group = result["receptance"]
    for name, colour, text in [("open_loop", OFF, "without control"), ("closed_loop", ON, "with control")]:
        axes.loglog(group["frequency"][:], np.abs(group[name][:]), color=colour, label=text)
    axes.xaxis.set_major_formatter("{x:g}")
    title = f"Receptance from {group.attrs['input']} to {group.attrs['output']}"
    label(axes, title, "frequency (Hz)", "magnitude (m/N)")


def pole_map(axes: Axes, result: h5py.File) -> None:
    modes = json.loads(result.attrs["summary"])["modes"]
    before, after = (np.array([complex(*mode[key]["pole"]) for mode in modes]) for key in ("before", "after"))
    moved = np.array([mode["target"] is not None for mode in modes])
    targets, roots = result["design/requested_poles"][:], result["verdict/roots"][:]
    top = 4 * np.abs([*before[moved], *targets]).max()
    shown = moved | (np.abs(before) < top)
    others = roots[np.abs(roots[:, None] - after).min(axis=1) > 1e-6 * np.abs(roots)]
    others = others[(others.real > 0) | ((others.real > 2.5 * targets.real.min()) & (others.imag < top))]
    for start, end in zip(before[moved], after[moved], strict=True):
        axes.plot(
            [start.real, end.real], np.abs([start.imag, end.imag]) / (2 * np.pi), ":", color=OFF, linewidth=1
        )
    for poles, text, style in [
        (before[shown], "without control", {"marker": "x", "color": "#5f6368"}),
        (targets, "target", {"marker": "s", "color": "#188038", "markerfacecolor": "none", "markersize": 11}),
        (after[shown], "with control", {"marker": "o", "color": ON, "markerfacecolor": "none"}),
        (others, "other roots", {"marker": ".", "color": ALARM}),
    ]:
        if len(poles):
            axes.plot(poles.real, np.abs(poles.imag) / (2 * np.pi), linestyle="none", label=text, **style)  # type: ignore[arg-type]
    axes.axvline(0, color="black", linewidth=0.8)
    label(axes, "Poles", "real part (1/s)", "damped frequency (Hz)")


def save(path: Path, result: h5py.File, panels: list[Panel], title: str) -> None:
    """Draw `panels`, two abreast, into the figure that belongs to the result at `path`."""
    rows = (len(panels) + 1) // 2
    figure = Figure(figsize=(12, 0.4 + 3.6 * rows), layout="constrained")
    figure.suptitle(title, parse_math=False)
    for number, panel in enumerate(panels, 1):
        panel(figure.add_subplot(rows, min(len(panels), 2), number), result)
    figure.savefig(figure_path(path), dpi=110)


def save_run_figure(path: Path) -> None:
    with records.open_result(path) as result:
        optional = {response: "response/displacement" in result or "sensors" in result}
        optional |= {receptance: "receptance" in result, pole_map: "verdict" in result}
        panels: list[Panel] = [
            panel for panel in (response, receptance, force, pole_map) if optional.get(panel, True)
        ]
        status = result.attrs["status"]
        save(path, result, panels, result.attrs["name"] + f" ({status})" * (status != "complete"))
