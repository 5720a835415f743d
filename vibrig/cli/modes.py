"""The verb that lists a structure's modes."""

from typing import Annotated, Any

import typer

from vibrig.cli import terminal
from vibrig.cli.options import Force, Json, Output, Sets, Source, invocation
from vibrig.formatting import hz_and_percent


def modes(
    source: Source,
    count: Annotated[int, typer.Option("--count", "-n", min=1, help="How many modes to list.")] = 10,
    undamped: Annotated[bool, typer.Option("--undamped", help="Leave the damping matrix out.")] = False,
    output: Output = None,
    sets: Sets = None,
    as_json: Json = False,
    force: Force = False,
) -> None:
    """List the model's lowest modes, and where actuators and sensors have most authority over each."""
    from vibrig.verbs.modes import list_modes

    terminal.emit(list_modes(invocation(source, output, sets, force), count, undamped), as_json, _show)


def _show(summary: dict[str, Any]) -> None:
    say, modes = terminal.console.print, summary["modes"]
    size = f"{summary['dofs']} DOFs" if summary["dofs"] else "A state-space model with no DOFs"
    say(f"{size}, {summary['rigid_body_modes']} rigid-body modes.")
    if modes:
        shares = [key for key in ("actuator_authority", "sensor_authority") if key in modes[0]]
        pushed, read = ("DOFs", "DOFs") if summary["dofs"] else ("inputs", "outputs")
        headings = ["mode", "Hz", "damping %", f"best actuator\n{pushed}", f"best sensor\n{read}"]
        rows = (
            [mode["mode"], *hz_and_percent(mode)]
            + [", ".join(map(str, mode[key])) for key in ("best_actuator_dofs", "best_sensor_dofs")]
            + [f"{mode[key]:.0%}" for key in shares]
            for mode in modes
        )
        terminal.table(headings + [f"your {key.partition('_')[0]}s\nagainst best" for key in shares], rows)
    else:
        say("The model has no oscillating modes.")
    if real := summary["real_poles"]:
        shown = [f"{pole:.5g}" for pole in real[:10]] + ["..."] * (len(real) > 10)
        say(f"{len(real)} real poles (1/s): {', '.join(shown)}")
