"""What the verbs print. Results go to standard output, and progress to standard error."""

import json
import sys
from collections.abc import Callable, Iterable
from contextlib import nullcontext, redirect_stdout

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from vibrig.formatting import (
    Summary,
    described_figures,
    format_delay,
    format_disk,
    format_number,
    hz_and_percent,
    nearest_window,
    plain,
    run_scores,
    with_unit,
)

console = Console(
    markup=False, highlight=False, emoji=False, soft_wrap=True, width=None if sys.stdout.isatty() else 140
)


_bar = Progress(
    TextColumn("{task.description}"),
    BarColumn(),
    TaskProgressColumn(),
    TimeElapsedColumn(),
    console=(_errors := Console(stderr=True)),
    transient=True,
    refresh_per_second=4,
    disable=not _errors.is_terminal,
)
_task = _bar.add_task("", total=1)


def progress(phase: str, done: float) -> None:
    """A bar for the current phase, within `perform`. Where there is no terminal, each phase gets a line instead."""
    if phase != _bar.tasks[0].description:
        _bar.reset(_task, description=phase)
        if _bar.disable:
            print(f"{phase} ...", file=sys.stderr)
    _bar.update(_task, completed=done)


def perform(work: Callable[[], Summary], as_json: bool, show: Callable[[Summary], None]) -> Summary:
    """Do a verb's `work`, and print its summary: that of a refused design or a failed run too."""
    from receptance.errors import DesignError
    from receptance.progress import heard_by

    bar = _bar if _bar.console.is_terminal else nullcontext()
    try:
        with redirect_stdout(sys.stderr), bar, heard_by(progress):  # what a law prints must not spoil the JSON
            summary = work()
    except DesignError as error:
        if known := getattr(error, "summary", None):
            emit(known, as_json, show)
        raise
    emit(summary, as_json, show)
    return summary


def emit(summary: Summary, as_json: bool, show: Callable[[Summary], None]) -> None:
    """Print `summary` as JSON, or `show` it and then its notes, warnings and files."""
    summary = plain(summary)
    if as_json:
        print(json.dumps(summary))
        return
    show(summary)
    for note in summary.get("notes", ()):
        console.print(f"Note: {note}")
    for warning in summary.get("warnings", ()):
        console.print(f"Warning: {warning}", style="yellow")
    if files := [summary[key] for key in ("output", "figure") if summary.get(key)] + summary.get("exports", []):
        console.print(f"Wrote {', '.join(files)}")


def table(headings: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    drawn = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in headings:
        drawn.add_column(heading, justify="right", overflow="fold")
    for row in rows:
        drawn.add_row(*map(str, row))
    console.print(drawn, soft_wrap=False)


def pole_table(rows: list[Summary], titles: dict[str, str]) -> None:
    """For each row's mode, the poles under these keys."""
    headings = [f"{title}\n{unit}" for title in titles.values() for unit in ("Hz", "damping %")]
    cells = ([row["mode"] or "real", *(cell for key in titles for cell in _cells(row, key))] for row in rows)
    table(["mode", *headings], cells)


def _cells(row: Summary, key: str) -> list[str]:
    return ["not found", ""] if key == "measured" and not row[key] else hz_and_percent(row[key])


def _figure(value: float | None, otherwise: str) -> str:
    return otherwise if value is None else format_number(value)


def show_figures(figures: Summary) -> None:
    """Some figures of a design on one line, each with its name in words."""
    console.print(" ".join(f"{name[0].upper()}{name[1:]}: {value}." for name, value in described_figures(figures)))


def show_design(summary: Summary) -> None:
    placed = any(row["target"] for row in summary["modes"])
    pole_table(summary["modes"], {key: key for key in ("before", "target", "after") if placed or key != "target"})
    if placed:
        show_figures({key: summary[key] for key in ("pole_error", "spillover")})
    if "objective" in (details := summary.get("details", {})):
        show_figures(details)
    console.print(summary["reason"], style="green" if summary["stable"] else "red")
    line = f"The loop delay is {format_delay(summary['loop_delay'])}."
    if window := nearest_window(summary):
        low, high = window
        which = "It is stable" if summary["stable"] else "The nearest stable delays are"
        line += f" {which} from {format_delay(low)} " + (f"to {format_delay(high)}." if high else "up.")
    elif summary["stable_delays"] is not None:
        line += " No delay is stable."
    if summary["delay_margin"]:
        line += f" The margin is {format_delay(summary['delay_margin'])}."
    console.print(line)
    if summary["peak_sensitivity"]:
        console.print(f"The peak sensitivity is {summary['peak_sensitivity']:.3g}. {format_disk(summary)}")


def show_run(summary: Summary) -> None:
    if "modes" in summary:
        show_design(summary)
    if "samples" not in summary:
        return
    comparison, scores = run_scores(summary)
    rows = (
        [with_unit(name, unit), _figure(before, ""), _figure(after, "not finite"), compared]
        for name, unit, before, after, compared in scores
    )
    table(["", "without control", "with control", comparison], rows)
    line = f"{summary['samples']} samples in {summary['loop_seconds']:.3g} s ({summary['clock']})."
    if summary["clock"] == "realtime" and (latency := summary["latency"]):
        median, most = 1e3 * latency["median"], 1e3 * latency["max"]
        line += f" Latency: median {median:.3g} ms, most {most:.3g} ms. Missed: {summary['missed_deadlines']}."
    console.print(line)
