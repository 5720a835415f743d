"""The table of a sweep."""

import numpy as np

from vibrig.formatting import text
from vibrig.report.markup import Html, facts, joined, table
from vibrig.results import layout
from vibrig.results.layout import MEASURES
from vibrig.results.reading import Result
from vibrig.sweep.store import Outcomes


def outcomes(result: Result) -> Html | None:
    """The spread of each measure over the finished cases, and the case that decays most slowly."""
    if layout.Sweep not in result:
        return None
    measures, rows = Outcomes.read(result).measures, []
    for name, column in measures.items():
        if len(known := column[~np.isnan(column)]):
            spread = known.min(), np.median(known), known.max()
            unit = "relative" if MEASURES[name] == "1" else MEASURES[name]
            cells = ("unbounded" if np.isinf(value) else f"{value:.4g}" for value in spread)
            rows.append([f"{name.replace('_', ' ')} ({unit})", *cells])
    found = [("judged by", result.summary["method"])]
    if not np.isnan(measures["decay_rate"]).all():
        worst = int(np.nanargmin(measures["decay_rate"]))
        values = ((key, column.values[worst]) for key, column in result[layout.Cases].values.items())
        said = (f"{key} = {text(value) if isinstance(value, bytes) else f'{value:.10g}'}" for key, value in values)
        found.append((f"slowest decay: case {worst}", ", ".join(said)))
    return joined([table(["", "least", "median", "most"], rows) if rows else None, facts(found)])
