"""The arguments and flags that verbs share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from vibrig.scenario import Scenario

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


@contextmanager
def loaded(source: str, sets: list[str] | None, *needs: str) -> Iterator["Scenario"]:
    """The scenario, which has the sections that the verb `needs`. Errors raised inside name its file."""
    from receptance.schema import located
    from vibrig.scenario import Scenario, parse_overrides

    with located(source):
        scenario = Scenario.load(source, parse_overrides(sets or []))
        scenario.need(*needs)
        yield scenario
