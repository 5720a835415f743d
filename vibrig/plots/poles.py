"""The panels of the complex plane."""

import numpy as np
from matplotlib.axes import Axes

from receptance.linear import Array
from vibrig.plots.style import ALARM, GOOD, INK, OFF, ON, label
from vibrig.results import layout
from vibrig.results.reading import Result


def pole_map(axes: Axes, result: Result) -> None:
    verdict, targets = result[layout.Verdict], requested(result)
    before, after, moved = _listed(result)
    scope = targets if len(targets) else after if len(after) else verdict.roots[:8]
    top = 4 * np.abs([*before[moved], *scope]).max(initial=0)
    shown = moved | (np.abs(before) < top)
    roots = verdict.roots
    others = roots[np.abs(roots[:, None] - after).min(axis=1, initial=np.inf) > 1e-6 * np.abs(roots)]
    others = others[(others.real > 0) | ((others.real > 2.5 * scope.real.min(initial=0)) & (others.imag < top))]
    for start, end in zip(before[moved], after[moved], strict=True):
        axes.plot([start.real, end.real], np.abs([start.imag, end.imag]) / (2 * np.pi), ":", color=OFF, linewidth=1)
    every = np.concatenate([after, others, verdict.kept_poles])
    plot_poles(axes, before[shown], "open loop", "x", INK)
    plot_poles(axes, targets, "target", "s", GOOD, 11)
    plot_poles(axes, after[shown], "closed loop", "o", ON)
    plot_poles(axes, others, "other roots", ".", INK)
    plot_poles(axes, every[every.real > 1e-7 * np.abs(every)], "unstable", "*", ALARM, 11)
    label_plane(axes, "Poles")


def _listed(result: Result) -> tuple[Array, Array, Array]:
    """The poles before and after, and which of them the controller is meant to move."""
    if not (modes := result.design_summary.get("modes")) and layout.Targets in result:  # as in a sweep
        placed = result[layout.Targets]
        return np.asarray(placed.open_loop_poles), placed.achieved_poles, np.ones(len(placed.achieved_poles), bool)
    modes = [mode for mode in modes or () if None not in mode["after"]["pole"]]
    before, after = (np.array([complex(*mode[key]["pole"]) for mode in modes], complex) for key in ("before", "after"))
    moved = np.array([mode["target"] is not None for mode in modes], bool)
    return before, after, moved if moved.any() else ~moved


def requested(result: Result) -> Array:
    """The targets, if the design has any."""
    return result[layout.Targets].requested_poles if layout.Targets in result else np.zeros(0, complex)


def plot_poles(axes: Axes, poles: Array, name: str, marker: str, colour: str, size: float = 6) -> None:
    if len(poles):
        hz = np.abs(poles.imag) / (2 * np.pi)
        axes.plot(poles.real, hz, marker, color=colour, markersize=size, fillstyle="none", label=name)


def label_plane(axes: Axes, title: str) -> None:
    """Name the upper half of the complex plane."""
    axes.axvline(0, color="black", linewidth=0.8)
    label(axes, title, "real part (1/s)", "damped frequency (Hz)")


def open_poles(axes: Axes, result: Result) -> None:
    """The poles of a model or of a fit."""
    modelled = layout.Modes in result
    plot_poles(axes, result[layout.Modes].poles if modelled else result[layout.Fit].poles, "open loop", "x", INK)
    if result.closed_loop:
        plot_poles(axes, requested(result), "target", "s", GOOD, 11)
        plot_poles(axes, result.closed_loop[layout.Fit].poles, "closed loop", "o", ON)
    label_plane(axes, "Poles of the model" if modelled else "Poles of the fit")
