"""The loop's roots as its delay grows, and their figure."""

from pathlib import Path

import numpy as np

from controller.log.writer import Content
from receptance.delay import root_locus
from vibrig.plots import figures
from vibrig.plots.delay_figures import decay, locus
from vibrig.referee.assessment import Assessment
from vibrig.results import reading
from vibrig.results.writing import Summary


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


def save_figure(path: Path) -> None:
    with reading.open_result(path) as result:
        figures.save(path, result, [decay, locus], result.attrs["name"])
