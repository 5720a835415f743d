"""The verbs that run the rig: both processes, or either alone."""

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vibrig.cli import terminal
from vibrig.cli.options import ADDRESS, AllowUnstable, Force, Json, Keys, Output, Sets, Source, invocation

if TYPE_CHECKING:
    from vibrig.verbs.invocation import Invocation

Law = Annotated[
    str | None, typer.Option(metavar="FILE.py:FUNCTION", help="Your own law(t, y), in place of the design.")
]


def run(
    source: Source = "building",
    output: Output = None,
    sets: Sets = None,
    as_json: Json = False,
    force: Force = False,
    allow_unstable: AllowUnstable = False,
    law: Law = None,
) -> None:
    """Start both processes; measure, design, run the loop, log and plot."""
    _close_loop(invocation(source, output, sets, force), law, allow_unstable, as_json)


def control(
    source: Source = "building",
    connect: Annotated[str, typer.Option(metavar="ADDRESS", help="Where the plant is.")] = ADDRESS,
    keys: Keys = None,
    output: Output = None,
    sets: Sets = None,
    as_json: Json = False,
    force: Force = False,
    allow_unstable: AllowUnstable = False,
    law: Law = None,
) -> None:
    """Run the controller alone, against a plant that is already serving."""
    _close_loop(invocation(source, output, sets, force, connect, keys), law, allow_unstable, as_json)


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
        print(
            f"Run ended after {outcome['samples']} samples: {outcome['status']}{reason}. The force is zero.", flush=True
        )

    with invocation(source, None, sets, False).loaded("structure", twin=True) as scenario:
        hardware = scenario.plant()
        if scenario.period:
            hardware.check_loads(scenario.period)
    with suppress(KeyboardInterrupt), Server(hardware, bind, keys) as server:
        print(f"Serving {scenario.name} at {server.address}", flush=True)
        server.serve(ended)


def _close_loop(call: "Invocation", law: str | None, allow_unstable: bool, as_json: bool) -> None:
    from vibrig.verbs.own_law import FilesRead, load_law
    from vibrig.verbs.run import run_scenario

    def work() -> dict[str, Any]:
        if law is None:
            return run_scenario(call, allow_unstable, None)
        read = FilesRead()
        loaded = load_law(law, read)
        return run_scenario(replace(call, also_read=read.paths), allow_unstable, loaded)

    terminal.perform(work, as_json, terminal.show_run)
