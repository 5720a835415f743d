"""The verb that assigns the poles of a first-order or descriptor system given as matrix files."""

from typing import Annotated, Any

import typer

from vibrig.cli import terminal
from vibrig.cli.options import Force, Json, Output

Texts = list[str] | None


def place(
    a: Annotated[str, typer.Argument(metavar="A", help="The state matrix, as FILE or FILE:VARIABLE.")],
    b: Annotated[str, typer.Argument(metavar="B", help="The input matrix, likewise.")],
    to: Annotated[
        Texts,
        typer.Option("--to", "--poles", metavar="POLES", help="The poles wanted, as in -1,-2+3j,-2-3j or -2+-3j."),
    ] = None,
    move: Annotated[
        Texts, typer.Option(metavar="POLES", help="Move only the eigenvalues near these, and keep the rest.")
    ] = None,
    region: Annotated[
        Texts,
        typer.Option(
            metavar="LO:HI[,LO:HI]", help="A real pole free on a segment, or a pair free in a rectangle. Repeatable."
        ),
    ] = None,
    e: Annotated[
        str | None,
        typer.Option("--descriptor", "-E", metavar="FILE", help="The E of E x' = A x + B u. A pole may be inf."),
    ] = None,
    gamma: Annotated[Texts, typer.Option(metavar="ROW", help="With --move: a row of Γ, once for each input.")] = None,
    objective: Annotated[
        str | None, typer.Option(metavar="NAME", help="With --descriptor: departure (default) or condition.")
    ] = None,
    tolerance: Annotated[float, typer.Option(help="The relative pole error that is refused.")] = 1e-5,
    seed: Annotated[int, typer.Option(min=0, help="Seeds the search.")] = 0,
    output: Output = None,
    as_json: Json = False,
    force: Force = False,
) -> None:
    """Find K for u = -K x that gives A - B K the poles wanted, from matrix files."""
    from receptance.schema import split_variable
    from vibrig.results import writing
    from vibrig.results.outputs import Outputs
    from vibrig.verbs.place import placed

    with Outputs(force, [split_variable(name)[0] for name in (a, b, e) if name]) as outputs:
        result = outputs.result(output, figure=False) if output else None
        summary, groups = placed(a, b, e, to or [], move or [], region or [], gamma or [], objective, seed, tolerance)
        if result:
            summary |= result.names()
            content = writing.content(writing.heading("place", None), *groups, writing.summarised(summary))
            writing.save(result.draft, force, content)
    terminal.emit(summary, as_json, _show)


def _show(summary: dict[str, Any]) -> None:
    say = terminal.console.print
    terminal.table(
        ["pole", "real", "imaginary"], ([number, *_cells(*pole)] for number, pole in enumerate(summary["poles"], 1))
    )
    keys = "pole_error", "spillover", "gain_norm", "departure", "condition"
    terminal.show_figures({key: summary[key] for key in keys if summary.get(key) is not None})
    for key, name in [("gain", "K"), ("derivative_gain", "Kd")]:
        if key in summary and len(summary[key][0]) <= 10:
            say(f"{name}:")
            for row in summary[key]:
                say("".join(f"{entry:>16.8g}" for entry in row))
        elif key in summary and "output" not in summary:
            say(f"{name} has {len(summary[key][0])} columns. Pass -o FILE or --json to get it.")


def _cells(real: float | None, imaginary: float) -> list[str]:
    if real is None:
        return ["inf", ""]
    return [f"{real:.8g}", f"{imaginary:.8g}" if abs(imaginary) > 1e-10 * abs(real) else ""]
