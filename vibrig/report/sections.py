"""What a page shows, and in which order. A new table or panel is one line here."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import h5py

from vibrig.plots import delay_figures, figures, frf_figures
from vibrig.report import sweeps, tables
from vibrig.report.markup import Html
from vibrig.reproduce import responses
from vibrig.results import reading
from vibrig.sweep import figures as sweep_figures

Table = Callable[[h5py.File], Html | None]


@dataclass(frozen=True)
class Plot:
    """A panel, for results with data in any of the datasets that it `needs`. `height` is in inches.

    `needs` may be a test of the result instead.
    """

    panel: figures.Panel
    needs: str | Callable[[h5py.File], bool]
    height: float = 3.5

    def suits(self, result: h5py.File) -> bool:
        if callable(self.needs):
            return self.needs(result)
        return any(reading.has_rows(result, name) for name in self.needs.split())


SECTIONS: dict[str, list[Table | Plot]] = {
    "Warnings and notes": [tables.remarks],
    "Results": [
        tables.printed,
        tables.papers,
        Plot(responses.given, "problem_5_5/time"),
        Plot(responses.perturbed, "problem_5_5/time"),
    ],
    "Sweep": [sweeps.outcomes],
    "Modes": [tables.placed_modes, tables.measured_targets, tables.listed_modes],
    "Response": [
        tables.response,
        Plot(figures.response, "response/displacement sensors experiment/sensors"),
        Plot(figures.force, "force command experiment/force"),
    ],
    "Frequency response and poles": [
        Plot(figures.receptance, "receptance/frequency"),
        Plot(frf_figures.magnitude, "fit/H"),
        Plot(frf_figures.phase, "fit/H"),
        Plot(frf_figures.coherence, "measurement/coherence"),
        Plot(frf_figures.stabilisation, "fit/H"),
        Plot(figures.pole_map, "verdict/loop_delay"),
        Plot(figures.open_poles, "modes/poles fit/poles"),
    ],
    "Delay margin": [
        tables.delay_margin,
        Plot(delay_figures.decay, "margin/roots"),
        Plot(delay_figures.locus, "margin/roots"),
        Plot(delay_figures.stable_delays, "verdict/stable_delays", 1.6),
    ],
    "Timing": [
        tables.timing,
        Plot(delay_figures.latency_distribution, "timing/latency"),
        Plot(delay_figures.latency_record, "timing/latency"),
        tables.misses,
    ],
}


def layout(results: list[h5py.File]) -> dict[str, list[Table | Plot]]:
    """`SECTIONS`, with the panels that the sweeps among `results` choose. Like ones share a row."""
    offers: dict[str, tuple[figures.Panel, list[h5py.File]]] = {}
    for result in (result for result in results if "sweep" in result):
        with suppress(*reading.UNREADABLE):  # then its table says so
            for panel in sweep_figures.panels(result):
                offers.setdefault(repr(panel), (panel, []))[1].append(result)
    plots = [Plot(panel, owners.__contains__) for panel, owners in offers.values()]
    return SECTIONS | {"Sweep": [*SECTIONS["Sweep"], *plots]}
