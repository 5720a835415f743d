"""The panels about time in the loop: the delay that it survives, and the latency that it had."""

from typing import Any

import h5py
import numpy as np
from matplotlib.axes import Axes

from vibrig.plots import figures
from vibrig.plots.figures import ALARM, GOOD, INK, ON, label
from vibrig.results import reading

BEYOND = 20
"""Shading reaches this many times past the axis, which a comparison may widen."""


def stable_delays(axes: Axes, result: h5py.File) -> None:
    """Where the loop stands among the stable intervals, up to the next change."""
    edges, delay = result["verdict/stable_delays"][:].ravel(), result["verdict/loop_delay"][:].max()
    reach = 1.3 * next((edge for edge in edges if delay < edge < np.inf), 1.2 * delay) or 1.0
    hatching: dict[str, Any] = {"facecolor": "#fbe3e1", "edgecolor": "#eba9a5", "hatch": "//", "linewidth": 0}
    axes.axvspan(0, BEYOND * reach, label="unstable", **hatching)
    _shade(axes, result, BEYOND * reach)
    axes.set(xlim=(0, reach), yticks=[])
    axes.spines["left"].set_visible(False)
    label(axes, "Stable delays", "total loop delay (s)", "")


def _shade(axes: Axes, result: h5py.File, reach: float) -> None:
    for number, (low, high) in enumerate(result["verdict"].get("stable_delays", [])):
        if low < reach:
            axes.axvspan(low, min(high, reach), color="#d3ecd9", linewidth=0, label=None if number else "stable")
    delay = result["verdict/loop_delay"][:].max()
    axes.axvline(delay, color="black", linestyle="--", linewidth=1.5, clip_on=False, label="this loop")


def decay(axes: Axes, result: h5py.File) -> None:
    delays, roots = result["margin/delay"][:], result["margin/roots"][:]
    axes.plot(delays, -np.fmax.reduce(roots.real, axis=1), color=ON)
    _shade(axes, result, BEYOND * delays[-1])
    axes.axhline(0, color="black", linewidth=0.8)
    axes.set_xlim(delays[0], delays[-1])
    label(axes, "Slowest root that the feedback shapes", "total loop delay (s)", "decay rate (1/s)")


def locus(axes: Axes, result: h5py.File) -> None:
    roots, targets = result["margin/roots"][:], result["design/requested_poles"][:]
    delays = np.broadcast_to(result["margin/delay"][:][:, None], roots.shape)
    shown = roots.real > min(2 * targets.real.min(), -0.2 * np.abs(targets).max())
    dots = axes.scatter(roots.real[shown], np.abs(roots.imag[shown]) / (2 * np.pi), c=delays[shown], s=9)
    axes.figure.colorbar(dots, ax=axes, label="total loop delay (s)")
    figures.plot_poles(axes, targets, "target", "s", GOOD, 11)
    figures.label_plane(axes, "Root locus over delay")


def deadline(result: h5py.File) -> float | None:
    """The latency that a command may have. Lockstep waits for any."""
    timing = result["timing"].attrs
    return float(timing["deadline"]) if timing["clock"] == "realtime" else None


def latency_distribution(axes: Axes, result: h5py.File) -> None:
    """On logarithmic axes, since the tail is what matters."""
    edges, counts = reading.latency_histogram(result["timing/latency"])
    total, used = len(result["timing/latency"]), np.flatnonzero(counts)
    slower = 100 * (total - np.cumsum(counts) + counts) / total
    if len(used):
        bins = slice(used[0], used[-1] + 1)
        axes.stairs(slower[bins], 1e3 * edges[used[0] : used[-1] + 2], fill=True, color=ON, alpha=0.6)
    if limit := deadline(result):
        axes.axvline(1e3 * limit, color=INK, linestyle="--", linewidth=1, label="deadline")
    axes.set(xscale="log", ylim=(50 / total, 150), yscale="log")
    label(axes, "Latency distribution", "latency (ms)", "commands at least this slow (%)")


def latency_record(axes: Axes, result: h5py.File) -> None:
    """Each miss gets a mark. Misses too close to tell apart share one."""
    figures.trace(axes, result["timing/latency"], None, color=ON)
    if limit := deadline(result):
        axes.axhline(limit, color=INK, linestyle="--", linewidth=1, label="deadline")
    if "timing/missed" in result:
        rows, missed = reading.envelope(result["timing/missed"])
        if len(times := rows[missed > 0] / result.attrs["sample_rate"]):
            top = axes.get_xaxis_transform()
            axes.plot(times, np.full(len(times), 0.97), "|", color=ALARM, transform=top, label="missed")
    axes.set_ylim(0, 1.06 * axes.get_ylim()[1])
    label(axes, "Latency over the run", "time (s)", "latency (s)")
