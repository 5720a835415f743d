"""The verbs that design and judge, without closing the loop."""

from pathlib import Path
from typing import Annotated

import typer

from vibrig.cli import terminal
from vibrig.cli.options import Connect, Force, Json, Keys, Output, Sets, Source, loaded


def design(
    source: Source,
    export: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Also write a stable controller, as .mat or .npz.")
    ] = None,
    connect: Connect = None,
    keys: Keys = None,
    output: Output = None,
    sets: Sets = None,
    as_json: Json = False,
    force: Force = False,
) -> None:
    """Measure, design and judge the feedback."""
    _judge("design", source, connect, keys, output, sets, as_json, force, export)


def margin(
    source: Source,
    connect: Connect = None,
    keys: Keys = None,
    output: Output = None,
    sets: Sets = None,
    as_json: Json = False,
    force: Force = False,
) -> None:
    """Find the delays that the design survives, and plot its roots over delay."""
    _judge("margin", source, connect, keys, output, sets, as_json, force)


def export(
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="From design, margin or run.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A name that ends in .mat or .npz.")],
    as_json: Json = False,
    force: Force = False,
    allow_unstable: Annotated[
        bool, typer.Option("--allow-unstable", help="Export a design that is not known to be stable.")
    ] = False,
) -> None:
    """Write the controller in a result file for MATLAB or NumPy."""
    from receptance.errors import DesignError
    from vibrig.verbs.export import read_controller

    controller = read_controller(result)
    if controller.stability != "stable" and not allow_unstable:
        raise DesignError(f"the design is {controller.stability}. --allow-unstable exports it all the same.")
    controller.save(file, force=force)
    terminal.emit({"exports": [str(file)]}, as_json, lambda _: None)


def _judge(
    verb: str,
    source: str,
    address: str | None,
    keys: Path | None,
    output: Path | None,
    sets: list[str] | None,
    as_json: bool,
    force: bool,
    exports: list[Path] | None = None,
) -> None:
    from controller.log.writer import ResultFile
    from receptance.errors import DesignError
    from vibrig.referee import advice
    from vibrig.results import writing
    from vibrig.session import connected
    from vibrig.verbs.export import check_export, read_controller

    with loaded(source, sets, "design") as scenario:
        path = writing.output_path(output, f"{scenario.name}-{verb}", force, figure=verb == "margin")
        for file in exports or ():
            check_export(file, force)
        with terminal.progress() as progress:
            with connected(scenario, progress, address, keys) as session:
                assessment = session.assess(session.design())
            summary = advice.summarise(assessment) | {"output": str(path)}
            content = writing.heading(verb, scenario) | writing.judged(assessment)
            if verb == "margin":
                from vibrig.verbs import margin

                progress("Tracing the roots", 0)
                content |= margin.traced(assessment)
                summary |= margin.crossings(assessment) | {"figure": str(writing.figure_path(path))}
            with ResultFile(path, force, content | writing.summarised(summary)):
                pass
            if verb == "margin":
                margin.save_figure(path)
            for file in dict.fromkeys(exports if exports and summary["stable"] else ()):
                read_controller(path).save(file, force=force)
                summary.setdefault("exports", []).append(str(file))
        terminal.emit(summary, as_json, terminal.show_design)
        if not summary["stable"]:
            raise DesignError(advice.refusal(assessment) + " Nothing was exported." * bool(exports))
