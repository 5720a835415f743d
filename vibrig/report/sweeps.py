"""The table of a sweep."""

import numpy as np

from vibrig.formatting import format_stretches, format_unit, measure_words, shown_measures, text
from vibrig.report.markup import Html, facts, joined, table
from vibrig.results import layout
from vibrig.results.reading import Result
from vibrig.sweep.store import Outcomes
from vibrig.sweep.summary import stable_ranges

LONGEST_VALUE = 200


def outcomes(result: Result) -> Html | None:
    """The spread of each measure over the finished cases, and the case that decays most slowly."""
    if layout.Sweep not in result:
        return None
    cases, rows = Outcomes.read(result), []
    measures, sweep = cases.measures, result[layout.Sweep]
    for name in shown_measures(measures):
        if len(known := measures[name][~np.isnan(measures[name])]):
            spread = known.min(), np.median(known), known.max()
            unit = "relative" if cases.units[name] == "1" else format_unit(cases.units[name])
            cells = ("unbounded" if np.isinf(value) else f"{value:.4g}" for value in spread)
            rows.append([f"{measure_words(name, cases.units[name])} ({unit})", *cells])
    found = [("judged by", result.summary["method"])]
    if sweep.together_keys:
        axis, unit = sweep.grid[sweep.grid_keys[0]]
        steps = [text(value) if isinstance(value, bytes) else value for value in axis.tolist()]
        stable = format_stretches(stable_ranges(steps, cases.status), unit)
        found.append(("varied together", ", ".join(sweep.together_keys)))
        found.append((f"steps of {sweep.grid_keys[0]} at which every case is stable", stable))
    if not np.isnan(measures["decay_rate"]).all():
        worst = int(np.nanargmin(measures["decay_rate"]))
        values = ((key, column.values[worst]) for key, column in result[layout.Cases].values.items())
        said = (
            f"{key} = {text(value)[:LONGEST_VALUE] if isinstance(value, bytes) else f'{value:.10g}'}"
            for key, value in values
        )
        found.append((f"slowest decay: case {worst}", ", ".join(said)))
    return joined([table(["", "least", "median", "most"], rows) if rows else None, facts(found)])
