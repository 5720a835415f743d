"""The parts of a page that are words and figures. Each gives None if the result has nothing for it."""

import json
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np
from matplotlib.ticker import EngFormatter

from vibrig.cli.terminal import hz_and_percent
from vibrig.plots.delay_figures import deadline
from vibrig.report.markup import Html, facts, joined, table, tag
from vibrig.results import reading

LISTED = 200
POLE = ["Hz", "ζ %"]
KEY = "ζ is the damping ratio, and ± a 95 % interval."


def quantity(value: float | None, unit: str) -> str:
    if value is None or not np.isfinite(value):
        return "not finite"
    rounded = float(f"{value:.4g}")
    plain = not 1e-9 < abs(value) < (1e12 if unit == "N" else 1)
    return f"{rounded:g} {unit}" if plain else EngFormatter(unit)(rounded)


def _cells(pole: dict[str, Any] | None) -> list[Html]:
    """Frequency and damping. Where there is little room, an interval goes below its value."""
    parts = (cell.partition(" ") for cell in hz_and_percent(pole))
    return [joined([value, gap, tag("small", interval) if interval else None]) for value, gap, interval in parts]


def remarks(result: h5py.File) -> Html | None:
    summary = reading.decoded(result, "summary")
    said = [
        tag("p", tag("b", f"{word}: "), text, kind=kind)
        for key, word, kind in [("warnings", "Warning", "warning"), ("notes", "Note", "aside")]
        for text in dict.fromkeys([*summary.get(key, []), *reading.design_summary(result).get(key, [])])
    ]
    return joined(said) or None


def placed_modes(result: h5py.File) -> Html | None:
    if not (design := reading.design_summary(result)):
        return None
    keys = "before", "target", "after"
    rows = ([row["mode"] or "real", *(cell for key in keys for cell in _cells(row[key]))] for row in design["modes"])
    errors = [("largest miss of a target", "pole_error"), ("largest shift of another mode", "spillover")]
    found = [(name, "not finite" if design[key] is None else f"{100 * design[key]:.2g} %") for name, key in errors]
    found += [(key, _brief(value)) for key, value in _flattened(design.get("details") or {}, "")]
    if norms := design["gain_norms"]:
        found += [("norm of F", f"{norms['F']:.4g} N·s/m"), ("norm of G", f"{norms['G']:.4g} N/m")]
    return joined(
        [
            table(["mode", *POLE * 3], rows, [("", 1), *((key, 2) for key in keys)]),
            tag("p", KEY, kind="aside"),
            facts(found),
        ]
    )


def listed_modes(result: h5py.File) -> Html | None:
    """The modes of a model, or of a fit."""
    summary = reading.decoded(result, "summary")
    if "modes" in result:
        keys = "best_actuator_dofs", "best_sensor_dofs"
        rows = ([m["mode"], *_cells(m), *(", ".join(map(str, m[key])) for key in keys)] for m in summary["modes"])
        real = [f"{pole:.5g}" for pole in summary["real_poles"]]
        listed = ", ".join(real[:10] + ["…"] * (len(real) > 10))
        groups = [("", 3), ("best DOFs for", 2)]
        return joined(
            [
                table(["mode", *POLE, "actuators", "sensors"], rows, groups),
                facts([("real poles (1/s)", listed or None)]),
            ]
        )
    if "fit_error" not in summary:
        return None
    rows = ([mode["mode"], *_cells(mode)] for mode in summary["modes"])
    return joined([table(["mode", *POLE], rows, [("", 1), ("fitted", 2)]), tag("p", KEY, kind="aside")])


def measured_targets(result: h5py.File) -> Html | None:
    if "closed_loop" not in result:
        return None
    rows = (
        [row["mode"] or "real", *_cells(row["target"])]
        + (_cells(row["measured"]) if row["measured"] else ["not found", ""])
        for row in reading.decoded(result, "summary")["closed_loop"]["targets"]
    )
    return table(["mode", *POLE * 2], rows, [("", 1), ("target", 2), ("measured, loop closed", 2)])


def response(result: h5py.File) -> Html | None:
    """From the log itself, since a run that did not finish has no summary of it."""
    if not reading.has_rows(result, "time"):
        return None
    rows = []
    if "response/displacement" in result:
        slides = reading.translations(result)
        kind, unit, columns = ("displacement", "m", slides) if slides.any() else ("rotation", "rad", None)
        on = reading.peak_and_rms(result["response/displacement"], columns)
        whole = len(result.get("baseline/displacement", ())) == len(result["time"])
        off = reading.peak_and_rms(result["baseline/displacement"], columns) if whole else None
        for key, name in [("peak", "peak"), ("rms", "RMS")]:
            change = f"{on[key] / off[key] - 1:+.0%}" if off and on[key] < 100 * off[key] else ""
            rows.append([f"{name} {kind}", off and quantity(off[key], unit), quantity(on[key], unit), change])
    force = reading.peak_and_rms(result["force" if "force" in result else "command"])
    rows.append(["peak force", "", quantity(force["peak"], "N"), ""])
    return table(["all recorded DOFs", "without", "with", "change"], rows, [("", 1), ("control", 2), ("", 1)])


def delay_margin(result: h5py.File) -> Html | None:
    if not (design := reading.design_summary(result)):
        return None
    intervals, margin = design["stable_delays"], design["delay_margin"]
    spans = [
        f"{quantity(low, 's')} " + (f"to {quantity(high, 's')}" if high else "and up") for low, high in intervals or []
    ]
    unbounded = design["stable"] and any(high is None and low <= design["loop_delay"] for low, high in intervals or [])
    missing = "unbounded" if unbounded else "none" if design["stable"] is False else "undecided"
    return facts(
        [
            ("loop delay", quantity(design["loop_delay"], "s")),
            ("designed for", quantity(design["design_delay"], "s")),
            ("margin", missing if margin is None else quantity(margin, "s")),
            ("stable delays", "undecided" if intervals is None else "; ".join(spans) or "none"),
        ]
    )


def timing(result: h5py.File) -> Html | None:
    if not reading.has_rows(result, "time"):
        return None
    rate, limit = result.attrs["sample_rate"], deadline(result)
    found: list[tuple[str, object]] = [
        ("clock", "real time" if limit is not None else "lockstep, which has no deadlines"),
        ("samples", f"{len(result['time']):,} at {rate:g} Hz"),
        ("deadline", limit and quantity(limit, "s")),
    ]
    if "timing/latency" in result and reading.latency_histogram(result["timing/latency"])[1].any():
        latency = reading.latency_summary(result["timing/latency"])
        names = {"median": "median latency", "p99": "99 %", "p999": "99.9 %", "max": "slowest"}
        found += [(name, quantity(float(f"{latency[key]:.3g}"), "s")) for key, name in names.items()]
    if limit is not None:
        logged = "timing/missed" in result
        found.append(("missed", f"{reading.misses(result['timing/missed'])[0]:,}" if logged else "not logged"))
    return facts(found)


def misses(result: h5py.File) -> Html | None:
    """Each stretch of commands that came too late."""
    if "timing/missed" not in result:
        return None
    (total, stretches), rows = reading.misses(result["timing/missed"], LISTED), []
    for first, length in stretches:
        latency = result["timing/latency"][first] if "timing/latency" in result else None
        late = "" if latency is None else "never came" if np.isnan(latency) else quantity(latency, "s")
        rows.append([f"{first / result.attrs['sample_rate']:.10g}", first, length, late])
    rest = total - sum(length for _, length in stretches)
    more = tag("p", f"And {rest:,} later misses, which /timing/missed holds.", kind="aside") if rest else None
    return joined([table(["miss at (s)", "sample", "in a row", "first latency"], rows), more]) if rows else None


def printed(result: h5py.File) -> Html | None:
    """The summary of a verb that has no tables of its own."""
    summary = reading.decoded(result, "summary")
    if summary.keys() & {"loop_delay", "fit_error", "rigid_body_modes", "papers"} or {"time", "sweep"} & result.keys():
        return None
    lists, rest = [], {}
    for key, value in summary.items():
        if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
            rows = [dict(_flattened(item, "")) for item in value[:LISTED]]
            names = list(dict.fromkeys(name for row in rows for name in row))
            lists.append(tag("p", key + f" (the first {LISTED})" * (len(value) > LISTED), kind="file"))
            lists.append(table(names, ([_brief(row.get(name)) for name in names] for row in rows)))
        elif key not in ("notes", "warnings", "output", "figure"):
            rest[key] = value
    named = facts((key.replace("_", " "), _brief(value)) for key, value in _flattened(rest, ""))
    return joined([named, *lists]) if rest or lists else None


def papers(result: h5py.File) -> Html | None:
    """The tables of `vibrig reproduce`."""
    parts, columns = [], ["example", "quantity", "printed", "computed", "agrees", "note"]
    for paper in reading.decoded(result, "summary").get("papers", {}).values():
        parts.append(tag("p", paper["title"], kind="file"))
        parts.append(table(columns, ([_brief(row[name]) for name in columns] for row in paper["rows"])))
        parts += [tag("p", f"Misprint: {misprint}") for misprint in paper["misprints"]]
    return joined(parts) if parts else None


def _brief(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join([*map(_brief, value[:6]), *'…' * (len(value) > 6)])}]"
    return f"{value:.6g}" if isinstance(value, float) else "–" if value is None else str(value)


def settings(result: h5py.File) -> dict[str, str]:
    """The scenario and what made the file, under the keys that `--set` takes."""
    found = {key: reading.text(result.attrs[key]) for key in ("verb", "name", "created") if key in result.attrs}
    for name, prefix in [("scenario", ""), ("versions", "version of ")]:
        try:
            for key, value in _flattened(reading.decoded(result, name), prefix):
                found[key] = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        except reading.UNREADABLE:
            found[name] = reading.text(result.attrs[name])
    return found


def _flattened(section: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in section.items():
        if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
            yield from _flattened({f"{key}[{n}]": item for n, item in enumerate(value, 1)}, prefix)
        elif isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
