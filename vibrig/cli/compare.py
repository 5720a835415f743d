"""The verb that sets the families of controllers side by side."""

from typing import Annotated

import typer

from vibrig.cli import terminal
from vibrig.cli.options import Force, Json, Output, Sets, Source, invocation
from vibrig.formatting import Summary


def compare(
    source: Source,
    minimise: Annotated[
        str | None, typer.Option(metavar="OUTPUT", help="Default: design.minimise, or else the first output.")
    ] = None,
    force_rms: Annotated[
        float | None, typer.Option(metavar="RMS", help="Default: design.force_rms, or else what the design takes.")
    ] = None,
    output: Output = None,
    sets: Sets = None,
    as_json: Json = False,
    force: Force = False,
) -> None:
    """Tune every family of controllers that suits the hardware to the same force, and compare them."""
    from vibrig.verbs.compare import compare_families

    call = invocation(source, output, sets, force)
    terminal.perform(lambda: compare_families(call, minimise, force_rms), as_json, _show)


def _show(summary: Summary) -> None:
    from vibrig.comparison.table import remarks, table

    terminal.table(*table(summary))
    for line in remarks(summary):
        terminal.console.print(line)
