"""What a page shows, and in which order. A new table or panel is one line here."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from vibrig.plots import delay, frf, poles, run
from vibrig.plots.style import Panel
from vibrig.report import sweeps, tables
from vibrig.report.markup import Html
from vibrig.reproduce import responses
from vibrig.results import layout, signals
from vibrig.results.groups import Group
from vibrig.results.reading import UNREADABLE, Result
from vibrig.sweep import figures as sweep_figures

Table = Callable[[Result], Html | None]


@dataclass(frozen=True)
class Plot:
    """A panel, for the results that have the group that it `needs`, or pass that test. `height` is in inches."""

    panel: Panel
    needs: type[Group] | Callable[[Result], bool]
    height: float = 3.5

    def suits(self, result: Result) -> bool:
        return self.needs in result if isinstance(self.needs, type) else self.needs(result)


def _timed(result: Result) -> bool:
    return signals.has_rows(result.log.latency)


def _has_margin(result: Result) -> bool:
    return layout.Verdict in result and signals.has_rows(result[layout.Verdict].stable_delays)


SECTIONS: dict[str, list[Table | Plot]] = {
    "Warnings and notes": [tables.remarks],
    "Results": [
        tables.printed,
        tables.papers,
        Plot(responses.given, layout.PaperResponses),
        Plot(responses.perturbed, layout.PaperResponses),
    ],
    "Sweep": [sweeps.outcomes],
    "Modes": [tables.placed_modes, tables.measured_targets, tables.listed_modes],
    "Response": [
        tables.response,
        Plot(run.response, lambda result: signals.has_rows(run.sensed(result))),
        Plot(run.force, lambda result: signals.has_rows(run.pushed(result))),
    ],
    "Frequency response and poles": [
        Plot(run.receptance, layout.Receptance),
        Plot(frf.magnitude, layout.Fit),
        Plot(frf.phase, layout.Fit),
        Plot(frf.coherence, frf.has_coherence),
        Plot(frf.stabilisation, layout.Fit),
        Plot(poles.pole_map, layout.Verdict),
        Plot(poles.open_poles, lambda result: layout.Modes in result or layout.Fit in result),
    ],
    "Delay margin": [
        tables.delay_margin,
        Plot(delay.decay, layout.Locus),
        Plot(delay.locus, layout.Locus),
        Plot(delay.stable_delays, _has_margin, 1.6),
    ],
    "Robustness": [tables.robustness, Plot(delay.sensitivity, layout.Sensitivity)],
    "Timing": [
        tables.timing,
        Plot(delay.latency_distribution, _timed),
        Plot(delay.latency_record, _timed),
        tables.misses,
    ],
}


def arranged(results: list[Result]) -> dict[str, list[Table | Plot]]:
    """`SECTIONS`, with the panels that the sweeps among `results` choose. Like ones share a row."""
    offers: dict[str, tuple[Panel, list[Result]]] = {}
    for result in (result for result in results if layout.Sweep in result):
        with suppress(*UNREADABLE):  # then its table says so
            for panel in sweep_figures.panels(result):
                offers.setdefault(repr(panel), (panel, []))[1].append(result)
    plots = [Plot(panel, owners.__contains__) for panel, owners in offers.values()]
    return SECTIONS | {"Sweep": [*SECTIONS["Sweep"], *plots]}
