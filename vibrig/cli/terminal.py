"""What the verbs print. Results go to standard output, and progress to standard error."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

console = Console(
    markup=False, highlight=False, emoji=False, soft_wrap=True, width=None if sys.stdout.isatty() else 140
)


@contextmanager
def progress() -> Iterator[Callable[[str, float], None]]:
    """A bar for the current phase. Where there is no terminal, each phase gets a line instead."""
    errors, current = Console(stderr=True), ""
    columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(
        *columns, console=errors, transient=True, refresh_per_second=4, disable=not errors.is_terminal
    ) as bar:
        task = bar.add_task("", total=1)

        def show(phase: str, done: float) -> None:
            nonlocal current
            if phase != current:
                current = phase
                bar.reset(task, description=phase)
                if not errors.is_terminal:
                    print(f"{phase} ...", file=sys.stderr)
            bar.update(task, completed=done)

        yield show


def emit(summary: dict[str, Any], as_json: bool, show: Callable[[dict[str, Any]], None]) -> None:
    """Print `summary` as JSON, or `show` it and then its notes, warnings and files."""
    from vibrig.results.writing import plain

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


def hz_and_percent(pole: dict[str, Any] | None) -> list[str]:
    """Two cells: frequency and damping, each with its 95 % interval if it has one."""
    if not pole:
        return ["", ""]
    cells = [f"{pole['frequency_hz']:.5g}", f"{round(100 * pole['damping_ratio'], 3) + 0:.2f}"]
    for i, (key, scale) in enumerate([("frequency_interval_hz", 1), ("damping_interval", 100)]):
        if key in pole:
            low, high = pole[key]
            cells[i] += " ± ?" if low is None or high is None else f" ± {scale * (high - low) / 2:.2g}"
    return cells


def show_design(summary: dict[str, Any]) -> None:
    from vibrig.referee.advice import format_delay

    headings = ["mode", *(f"{when}\n{unit}" for when in ("before", "target", "after") for unit in ("Hz", "damping %"))]
    keys = "before", "target", "after"
    table(
        headings,
        ([r["mode"] or "real", *(c for key in keys for c in hz_and_percent(r[key]))] for r in summary["modes"]),
    )
    console.print(
        f"Poles placed to {summary['pole_error']:.1e}; the other modes moved by {summary['spillover']:.1e} (relative)."
    )
    if "objective" in (details := summary.get("details", {})):
        shown = {key: f"{value:.6g}" if isinstance(value, float) else value for key, value in details.items()}
        console.print("; ".join(f"{key} = {value or 'unbounded'}" for key, value in shown.items()))
    console.print(summary["reason"], style="green" if summary["stable"] else "red")
    if (intervals := summary["stable_delays"]) is not None:
        spans = [
            f"from {format_delay(low)} " + (f"to {format_delay(high)}" if high else "up") for low, high in intervals
        ]
        margin = f" The margin is {format_delay(summary['delay_margin'])}." if summary["delay_margin"] else ""
        delay = format_delay(summary["loop_delay"])
        console.print(f"The loop delay is {delay}. Stable delays: {'; '.join(spans) or 'none'}.{margin}")


def show_run(summary: dict[str, Any]) -> None:
    if "modes" in summary:
        show_design(summary)
    if "samples" not in summary:
        return
    off, on = summary["baseline"], summary["displacement"]
    rows = [["peak force (N)", "", f"{summary['force']['peak'] or 0:.4g}", ""]]
    for key, name in [("rms", "RMS"), ("peak", "peak")] if on else []:
        before, after = off and off[key], on[key] or 0
        change = f"{after / before - 1:+.0%}" if before and after < 100 * before else ""
        rows.insert(0, [f"{name} displacement (m)", "" if before is None else f"{before:.4g}", f"{after:.4g}", change])
    table(["", "without control", "with control", "change"], rows)
    line = f"{summary['samples']} samples in {summary['loop_seconds']:.3g} s ({summary['clock']})."
    if summary["clock"] == "realtime" and (latency := summary["latency"]):
        median, most = 1e3 * latency["median"], 1e3 * latency["max"]
        line += f" Latency: median {median:.3g} ms, most {most:.3g} ms. Missed: {summary['missed_deadlines']}."
    console.print(line)
