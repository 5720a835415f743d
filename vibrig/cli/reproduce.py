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
    from vibrig.verbs.reproduce import reproduce_papers

    terminal.perform(lambda: reproduce_papers(paper, output, force, terminal.progress), as_json, _show)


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
