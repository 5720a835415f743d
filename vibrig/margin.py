"""The loop's roots as its delay grows, and their figure."""

from pathlib import Path

import h5py
import numpy as np
from matplotlib.axes import Axes

from controller.result import Content
from receptance.delay import root_locus
from vibrig import figures, records
from vibrig.assessment import Assessment
from vibrig.contents import Summary


def crossings(assessment: Assessment) -> Summary:
    """Where roots cross the axis, up to the end of the last stable interval."""
    last = max((high for _, high in assessment.margin.intervals), default=0.0)
    found = [crossing for crossing in assessment.margin.crossings if crossing.delay <= last * (1 + 1e-9)]
    keys = "delay", "frequency_rad_s", "direction"
    return {"crossings": [{key: getattr(crossing, key) for key in keys} for crossing in found]}


def traced(assessment: Assessment) -> Content:
    """The rightmost roots on a grid of delays that reaches past the margin."""
    delay, problem = assessment.loop.delay, assessment.design.problem
    edges = [edge for pair in assessment.margin.intervals[:3] for edge in pair if edge < np.inf]
    reach = 1.4 * max([*edges, delay.max()]) or 2 * np.pi / problem.scale.min()
    delays = np.unique([*np.linspace(np.ptp(delay), reach, 120), *edges, delay.max()])
    delays = delays[delays >= np.ptp(delay)]
    return {"margin": {"delay": (delays, "s"), "roots": (root_locus(assessment.loop, delays), "1/s")}}


def decay(axes: Axes, result: h5py.File) -> None:
    delays, roots = result["margin/delay"][:], result["margin/roots"][:]
    axes.plot(delays, -np.fmax.reduce(roots.real, axis=1), color=figures.ON)
    for number, (low, high) in enumerate(result["verdict"].get("stable_delays", [])):
        axes.axvspan(
            low, min(high, delays[-1]), color="#188038", alpha=0.1, label=None if number else "stable"
        )
    axes.axvline(
        result["verdict/loop_delay"][:].max(), color="black", linestyle="--", linewidth=1, label="this loop"
    )
    axes.axhline(0, color="black", linewidth=0.8)
    axes.set_xlim(delays[0], delays[-1])
    figures.label(axes, "Slowest root that the feedback shapes", "total loop delay (s)", "decay rate (1/s)")


def locus(axes: Axes, result: h5py.File) -> None:
    roots, targets = result["margin/roots"][:], result["design/requested_poles"][:]
    delays = np.broadcast_to(result["margin/delay"][:][:, None], roots.shape)
    shown = roots.real > min(2 * targets.real.min(), -0.2 * np.abs(targets).max())
    dots = axes.scatter(roots.real[shown], np.abs(roots.imag[shown]) / (2 * np.pi), c=delays[shown], s=9)
    axes.figure.colorbar(dots, ax=axes, label="total loop delay (s)")
    axes.plot(
        targets.real,
        np.abs(targets.imag) / (2 * np.pi),
        "s",
        color=figures.ALARM,
        fillstyle="none",
        label="target",
    )
    axes.axvline(0, color="black", linewidth=0.8)
    figures.label(axes, "Root locus over delay", "real part (1/s)", "damped frequency (Hz)")


def save_figure(path: Path) -> None:
    with records.open_result(path) as result:
        figures.save(path, result, [decay, locus], result.attrs["name"])
