"""Figures 1 and 2 of Bai, Datta and Wang: the free response of Problem 5.5."""

from pathlib import Path

import h5py
import numpy as np
import scipy
from matplotlib.axes import Axes

from controller.log.writer import Content
from receptance.linear import Array
from vibrig.plots import figures
from vibrig.reproduce.robust import GAMMA, examples
from vibrig.results import reading

CHANGES = -0.1, -0.05, 0.0, 0.05, 0.1


def simulated() -> Content:
    """``‖[x; x']‖`` from 0.01 in every entry: open, with the printed Γ, and robust with K changed."""
    example, time = examples()["5.5"], np.linspace(0, 30, 601)
    robust = example.solved(1, 1)

    def size(A: Array) -> Array:
        return np.asarray(np.linalg.norm(0.01 * scipy.linalg.expm(A * time[:, None, None]).sum(axis=2), axis=1))

    return {
        "problem_5_5": {
            "time": (time, "s"),
            "open_loop": (size(example.dynamics()), "SI"),
            "closed_loop": (size(example.dynamics(example.solved(1, 1, GAMMA))), "SI"),
            "stiffness_change": (np.array(CHANGES), "1"),
            "perturbed": (np.column_stack([size(example.dynamics(robust, 1 + c)) for c in CHANGES]), "SI"),
        }
    }


def given(axes: Axes, result: h5py.File) -> None:
    group = {name: values[:] for name, values in result["problem_5_5"].items()}
    axes.semilogy(group["time"], group["open_loop"], color=figures.OFF, label="open loop")
    axes.semilogy(group["time"], group["closed_loop"], color=figures.ON, label="closed loop")
    figures.label(axes, "Figure 1: the gains from the printed Γ", "time (s)", "norm of the state")


def perturbed(axes: Axes, result: h5py.File) -> None:
    group = {name: values[:] for name, values in result["problem_5_5"].items()}
    axes.semilogy(group["time"], group["open_loop"], color=figures.OFF, label="open loop")
    for change, curve in zip(group["stiffness_change"], group["perturbed"].T, strict=True):
        axes.semilogy(group["time"], curve, linewidth=1, label=f"K {change:+.0%}" if change else "K as designed")
    figures.label(axes, "Figure 2: the robust gains (α = β = 1), with K changed", "time (s)", "norm of the state")


def save_figure(path: Path) -> None:
    with reading.open_result(path) as result:
        figures.save(path, result, [given, perturbed], "Bai, Datta and Wang, Problem 5.5")
