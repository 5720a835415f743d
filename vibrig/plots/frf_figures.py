"""The panels for measured FRFs and their fit."""

import json
from pathlib import Path

import h5py
import numpy as np
from matplotlib.axes import Axes

from receptance.linear import Array
from vibrig.plots import figures
from vibrig.plots.figures import ALARM, GOOD, INK, OFF, ON, SERIES, Panel, label
from vibrig.results import reading

UNITS = {
    "displacement": (0, "receptance (m/N)"),
    "velocity": (1, "mobility (m/s/N)"),
    "acceleration": (2, "accelerance (m/s²/N)"),
}


def _curves(group: h5py.Group) -> tuple[Array, Array, Array, str]:
    """Frequencies, and the measured and the fitted functions in the measured quantity, within the band."""
    hz, (low, high) = group["measurement/frequency"][:], group["fit/band"][:]
    order, text = UNITS[group["measurement"].attrs["quantity"]]
    inside = (hz >= low) & (hz <= high)
    factor = (2j * np.pi * hz[inside, None, None]) ** order
    return hz[inside], group["measurement/H"][:][inside] * factor, group["fit/H"][:][inside] * factor, text


def _strongest(result: h5py.File) -> tuple[int, int, str]:
    """The function whose antiresonances are shallowest, and its name."""
    H = _curves(result)[1]
    output, source = np.unravel_index(np.nanmedian(np.abs(H), axis=0).argmax(), H.shape[1:])
    outputs, inputs = (json.loads(result["measurement"].attrs[key]) for key in ("outputs", "inputs"))
    start, end = inputs[source] if inputs else source + 1, outputs[output] if outputs else output + 1
    return int(output), int(source), f"input {start} to output {end}"


def _draw(axes: Axes, result: h5py.File, phase: bool) -> None:
    output, source, name = _strongest(result)
    closed = "closed_loop" in result
    groups = [(result, INK, "open loop"), (result["closed_loop"], ON, "closed loop")] if closed else [(result, ON, "")]
    for group, colour, which in groups:
        hz, measured, fitted, text = _curves(group)
        measured, fitted = (
            np.angle(H[:, output, source], deg=True) if phase else np.abs(H[:, output, source])
            for H in (measured, fitted)
        )
        axes.plot(
            hz,
            measured,
            ".",
            color=colour if closed else OFF,
            markersize=2.5,
            alpha=0.7,
            label=f"{which} measured".strip(),
        )
        axes.plot(hz, fitted, color=colour, linewidth=1, label=f"{which} fit".strip())
    axes.set_yscale("linear" if phase else "log")
    label(
        axes,
        f"{'Phase' if phase else 'Magnitude'}, from {name}",
        "frequency (Hz)",
        "phase (degrees)" if phase else text,
        not phase,
    )


def magnitude(axes: Axes, result: h5py.File) -> None:
    _draw(axes, result, False)


def phase(axes: Axes, result: h5py.File) -> None:
    _draw(axes, result, True)


def coherence(axes: Axes, result: h5py.File) -> None:
    group = result["measurement"]
    values, names = group["coherence"][:], json.loads(group.attrs["outputs"])
    worst = np.argsort(np.nan_to_num(values).mean(axis=0))[: len(SERIES)]
    for column, colour in zip(sorted(worst), SERIES, strict=False):
        name = names[column] if names else column + 1
        axes.plot(
            group["frequency"][:],
            values[:, column],
            color=colour,
            linewidth=0.8,
            label=reading.text(f"output {name}")[:32],
        )
    axes.set_xlim(*result["fit/band"][:])
    some = f", the worst {len(worst)} of {values.shape[1]} outputs" * (len(worst) < values.shape[1])
    label(axes, "Coherence" + some, "frequency (Hz)", "coherence (1)")


def stabilisation(axes: Axes, result: h5py.File) -> None:
    chart, (hz, measured, _, _) = result["fit/stabilisation"], _curves(result)
    frequency, order, stable = (np.abs(chart["pole"][:]) / (2 * np.pi), chart["order"][:], chart["stable"][:] > 0)
    level = np.log(np.nansum(np.abs(measured) ** 2, axis=(1, 2)) + 1e-300)
    level = np.maximum(level, level.max() - 25)
    axes.plot(
        hz,
        (level - level.min()) / (np.ptp(level) or 1) * order.max(initial=1),
        color=OFF,
        linewidth=0.8,
        label="summed power",
    )
    axes.plot(frequency[~stable], order[~stable], ".", color=ALARM, markersize=2.5, label="new pole")
    axes.plot(frequency[stable], order[stable], "+", color=ON, markersize=5, label="stable pole")
    for number, pole in enumerate(result["fit/poles"][:]):
        axes.axvline(abs(pole) / (2 * np.pi), color=GOOD, linewidth=0.8, label=None if number else "chosen mode")
    axes.set_xlim(*result["fit/band"][:])
    label(
        axes,
        "Stabilisation chart" + " (poor fit)" * bool(result["fit"].attrs["poor"]),
        "frequency (Hz)",
        "model order (1)",
    )


def panels(result: h5py.File) -> list[Panel]:
    """Those that this result has the data for."""
    if "fit" not in result:
        return []
    return [magnitude, stabilisation, phase] + [coherence] * ("measurement/coherence" in result)


def save_figure(path: Path) -> None:
    with reading.open_result(path) as result:
        figures.save(path, result, panels(result), result.attrs["name"])
