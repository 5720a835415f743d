"""The verbs that run the rig: both processes, or either alone."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from vibrig.cli import terminal
from vibrig.cli.options import ADDRESS, AllowUnstable, Force, Json, Keys, Output, Sets, Source, loaded


def run(
    source: Source = "building",
    output: Output = None,
    sets: Sets = None,
    as_json: Json = False,
    force: Force = False,
    allow_unstable: AllowUnstable = False,
) -> None:
    """Start both processes; measure, design, run the loop, log and plot."""
    _close_loop(source, output, sets, as_json, force, allow_unstable, None, None)


def control(
    source: Source = "building",
    connect: Annotated[str, typer.Option(metavar="ADDRESS", help="Where the plant is.")] = ADDRESS,
    keys: Keys = None,
    output: Output = None,
    sets: Sets = None,
    as_json: Json = False,
    force: Force = False,
    allow_unstable: AllowUnstable = False,
) -> None:
    """Run the controller alone, against a plant that is already serving."""
    _close_loop(source, output, sets, as_json, force, allow_unstable, connect, keys)


def plant(
    source: Source = "building",
    bind: Annotated[str, typer.Option(metavar="ADDRESS", help="Where to serve. Port * picks a free one.")] = ADDRESS,
    keys: Keys = None,
    sets: Sets = None,
) -> None:
    """Serve the simulated plant until Ctrl-C."""
    from plant_sim.protocol import Message
    from plant_sim.server import Server

    def ended(outcome: Message) -> None:
        reason = f" ({outcome['reason']})" if outcome["reason"] else ""
        zero = " The force is zero." if outcome["status"] == "watchdog" else ""
        print(f"Run ended after {outcome['samples']} samples: {outcome['status']}{reason}.{zero}", flush=True)

    with loaded(source, sets, "structure") as scenario:
        hardware = scenario.plant()
        if scenario.period:
            hardware.check_loads(scenario.period)
    with suppress(KeyboardInterrupt), Server(hardware, bind, keys) as server:
        print(f"Serving {scenario.name} at {server.address}", flush=True)
        server.serve(ended)


def _close_loop(
    source: str,
    output: Path | None,
    sets: list[str] | None,
    as_json: bool,
    force: bool,
    allow_unstable: bool,
    address: str | None,
    keys: Path | None,
) -> None:
    from vibrig.referee.advice import RunError
    from vibrig.results.writing import output_path
    from vibrig.session import connected
    from vibrig.verbs.run import close_loop

    with loaded(source, sets, "design", "run.duration") as scenario:
        path = output_path(output, scenario.name, force)
        try:
            with terminal.progress() as progress, connected(scenario, progress, address, keys) as session:
                summary = close_loop(session, path, force, allow_unstable)
        except RunError as error:
            terminal.emit(error.summary, as_json, terminal.show_run)
            raise
    terminal.emit(summary, as_json, terminal.show_run)
