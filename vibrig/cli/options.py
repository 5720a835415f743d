"""The arguments and flags that verbs share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vibrig.cli import terminal

if TYPE_CHECKING:
    from vibrig.verbs.invocation import Invocation

Source = Annotated[str, typer.Argument(metavar="SCENARIO", help="A scenario file, or the name of a shipped one.")]
Output = Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help="Where the result goes.")]
Sets = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in actuators.delay=0.03.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Force = Annotated[bool, typer.Option("--force", help="Overwrite an existing file.")]
AllowUnstable = Annotated[bool, typer.Option("--allow-unstable", help="Run a design that is not known to be stable.")]
Keys = Annotated[Path | None, typer.Option("--keys", metavar="FOLDER", help="The keys from `vibrig keygen`.")]

Connect = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use a plant that is already serving.")]

ADDRESS = "tcp://127.0.0.1:5555"


def invocation(
    source: str,
    output: Path | None,
    sets: list[str] | None,
    force: bool,
    connect: str | None = None,
    keys: Path | None = None,
) -> "Invocation":
    from vibrig.scenario import parse_overrides
    from vibrig.verbs.invocation import Invocation

    return Invocation(source, output, parse_overrides(sets or []), force, connect, keys, terminal.progress)
