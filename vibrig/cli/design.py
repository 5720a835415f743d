"""The verbs that design and judge, without closing the loop."""

from pathlib import Path

from vibrig.cli import terminal
from vibrig.cli.options import Connect, Force, Json, Keys, Output, Sets, Source, loaded


def design(
    source: Source,
    connect: Connect = None,
    keys: Keys = None,
    output: Output = None,
    sets: Sets = None,
    as_json: Json = False,
    force: Force = False,
) -> None:
    """Measure, design and judge the feedback."""
    _judge("design", source, connect, keys, output, sets, as_json, force)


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


def _judge(
    verb: str,
    source: str,
    address: str | None,
    keys: Path | None,
    output: Path | None,
    sets: list[str] | None,
    as_json: bool,
    force: bool,
) -> None:
    from controller.result import ResultFile
    from receptance.errors import DesignError
    from vibrig import advice, contents
    from vibrig.session import connected

    with loaded(source, sets, "design") as scenario:
        path = contents.output_path(output, f"{scenario.name}-{verb}", force, figure=verb == "margin")
        with terminal.progress() as progress:
            with connected(scenario, progress, address, keys) as session:
                assessment = session.assess(session.design())
            summary = advice.summarise(assessment) | {"output": str(path)}
            content = contents.heading(verb, scenario) | contents.judged(assessment)
            if verb == "margin":
                from vibrig import margin

                progress("Tracing the roots", 0)
                content |= margin.traced(assessment)
                summary |= margin.crossings(assessment) | {"figure": str(contents.figure_path(path))}
            with ResultFile(path, force, content | contents.summarised(summary)):
                pass
            if verb == "margin":
                margin.save_figure(path)
        terminal.emit(summary, as_json, terminal.show_design)
        if not summary["stable"]:
            raise DesignError(advice.refusal(assessment))
