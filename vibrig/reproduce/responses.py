"""Figures 1 and 2 of Bai, Datta and Wang: the free response of Problem 5.5."""

import numpy as np
import scipy
from matplotlib.axes import Axes

from receptance.linear import Array
from vibrig.plots.style import OFF, ON, label
from vibrig.reproduce.robust import GAMMA, examples
from vibrig.results import layout
from vibrig.results.reading import Result

CHANGES = -0.1, -0.05, 0.0, 0.05, 0.1


def simulated() -> layout.PaperResponses:
    """``‖[x; x']‖`` from 0.01 in every entry: open, with the printed Γ, and robust with K changed."""
    example, time = examples()["5.5"], np.linspace(0, 30, 601)
    robust = example.solved(1, 1)

    def size(A: Array) -> Array:
        return np.asarray(np.linalg.norm(0.01 * scipy.linalg.expm(A * time[:, None, None]).sum(axis=2), axis=1))

    return layout.PaperResponses(
        time=time,
        open_loop=size(example.dynamics()),
        closed_loop=size(example.dynamics(example.solved(1, 1, GAMMA))),
        stiffness_change=np.array(CHANGES),
        perturbed=np.column_stack([size(example.dynamics(robust, 1 + change)) for change in CHANGES]),
    )


def given(axes: Axes, result: Result) -> None:
    group = result[layout.PaperResponses]
    axes.semilogy(group.time, group.open_loop, color=OFF, label="open loop")
    axes.semilogy(group.time, group.closed_loop, color=ON, label="closed loop")
    label(axes, "Figure 1: the gains from the printed Γ", "time (s)", "norm of the state")


def perturbed(axes: Axes, result: Result) -> None:
    group = result[layout.PaperResponses]
    axes.semilogy(group.time, group.open_loop, color=OFF, label="open loop")
    for change, curve in zip(group.stiffness_change, group.perturbed.T, strict=True):
        axes.semilogy(group.time, curve, linewidth=1, label=f"K {change:+.0%}" if change else "K as designed")
    label(axes, "Figure 2: the robust gains (α = β = 1), with K changed", "time (s)", "norm of the state")
