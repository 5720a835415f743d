"""The verb that recomputes the papers' examples."""

from typing import Annotated, Any

import typer

from vibrig.cli import terminal
from vibrig.cli.options import Force, Json, Output


def reproduce(
    paper: Annotated[
        str | None, typer.Argument(help="hybrid, robust, parametric, regions or descriptor. Default: all five.")
    ] = None,
    output: Output = None,
    as_json: Json = False,
    force: Force = False,
) -> None:
    """Recompute the examples of the five papers, beside the values that they print."""
    from dataclasses import asdict

    from controller.log.writer import ResultFile
    from receptance.errors import InputError
    from receptance.schema import suggest
    from vibrig.reproduce import PAPERS, responses
    from vibrig.results import writing

    if paper is not None and paper not in PAPERS:
        raise InputError(f"no paper is called {paper!r}. {suggest(paper, PAPERS)}")
    names = [paper] if paper else list(PAPERS)
    drawn = "robust" in names
    path = writing.output_path(output, "reproduce", force, drawn) if output or drawn else None
    summary: dict[str, Any] = {"papers": {}}
    with terminal.progress() as progress:
        for name in names:
            progress(f"Reproducing {name}", 0)
            title, rows, misprints = PAPERS[name]
            listed = [asdict(row) | {"agrees": row.agrees} for row in rows()]
            summary["papers"][name] = {"title": title, "rows": listed, "misprints": misprints}
        if path:
            summary |= {"output": str(path), "figure": str(writing.figure_path(path)) if drawn else None}
            content = writing.heading("reproduce", None) | writing.summarised(summary)
            with ResultFile(path, force, content | (responses.simulated() if drawn else {})):
                pass
            if drawn:
                responses.save_figure(path)
    terminal.emit(summary, as_json, _show)


def _show(summary: dict[str, Any]) -> None:
    for name, paper in summary["papers"].items():
        terminal.console.print(f"\n{name}: {paper['title']}", style="bold")
        notes = list(dict.fromkeys(row["note"] for row in paper["rows"] if row["note"]))
        terminal.table(
            ["example", "quantity", "printed", "computed", "agrees", "note"],
            (
                [
                    row["example"],
                    row["quantity"],
                    _text(row["printed"]),
                    _text(row["computed"]),
                    "yes" if row["agrees"] else "no",
                    notes.index(row["note"]) + 1 if row["note"] else "",
                ]
                for row in paper["rows"]
            ),
        )
        for number, note in enumerate(notes, 1):
            terminal.console.print(f"{number}. {note}")
        for misprint in paper["misprints"]:
            terminal.console.print(f"Misprint: {misprint}")


def _text(values: list[Any]) -> str:
    if isinstance(values[0], list):
        return "\n".join(map(_text, values))
    numbers = [f"{value:.0f}" if 1e5 <= abs(value) < 1e7 else f"{value:.6g}" for value in values]
    return "\n".join("  ".join(numbers[first : first + 3]) for first in range(0, len(numbers), 3))
