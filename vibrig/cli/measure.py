"""The verbs of a modal test: measuring, and fitting modes."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from vibrig.cli import terminal
from vibrig.cli.options import AllowUnstable, Connect, Force, Json, Keys, Output, Sets, Source, loaded

Export = Annotated[list[Path] | None, typer.Option(metavar="FILE", help="Also write the FRFs, as .uff or .csv.")]


class Quantity(StrEnum):
    """Each FRF goes by two names."""

    displacement = "displacement"
    velocity = "velocity"
    acceleration = "acceleration"
    receptance = "receptance"
    mobility = "mobility"
    accelerance = "accelerance"


def measure(
    source: Source,
    closed_loop: Annotated[
        bool, typer.Option("--closed-loop", help="Then design, and repeat the test with the feedback on.")
    ] = False,
    export: Export = None,
    connect: Connect = None,
    keys: Keys = None,
    output: Output = None,
    sets: Sets = None,
    as_json: Json = False,
    force: Force = False,
    allow_unstable: AllowUnstable = False,
) -> None:
    """Run a modal test on the plant: shake, estimate the FRFs, and fit modes."""
    from vibrig.results import writing
    from vibrig.session import connected
    from vibrig.verbs import measure

    with loaded(source, sets, *["design", "run"] * closed_loop) as scenario:
        path = writing.output_path(output, f"{scenario.name}-measure", force)
        _check_exports(export, force)
        with terminal.progress() as progress, connected(scenario, progress, connect, keys) as session:
            summary, content = measure.measure(session, closed_loop, allow_unstable)
        _save(path, force, writing.heading("measure", scenario) | content, summary, session.test.estimate.frf, export)
    terminal.emit(summary, as_json, _show)


def fit(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="UFF, .mat (FILE:VARIABLE), columns, or a result.")],
    band: Annotated[
        tuple[float, float] | None, typer.Option(metavar="LO HI", help="In Hz. Default: all lines.")
    ] = None,
    quantity: Annotated[
        Quantity | None, typer.Option(help="What was measured, in place of what the file says.")
    ] = None,
    export: Export = None,
    output: Output = None,
    as_json: Json = False,
    force: Force = False,
) -> None:
    """Find the modes in measured FRFs."""
    from receptance.identify import fit_modes
    from receptance.schema import located, split_variable
    from vibrig.results import writing
    from vibrig.verbs import measure

    name, variable = split_variable(str(file))
    file = Path(name)
    path = writing.output_path(output, f"{file.stem}-fit", force)
    _check_exports(export, force)
    frf = measure.load_frf(file, quantity and list(Quantity)[list(Quantity).index(quantity) % 3].value, variable)
    with located(str(file)), terminal.progress() as progress:
        progress("Fitting modes", 0)
        model = fit_modes(frf, band)
    summary = measure.fit_summary(model) | {"quantity": frf.quantity}
    summary["warnings"] = list(dict.fromkeys([*frf.notes, *model.notes]))
    content = writing.heading("fit", None) | {"name": file.name} | writing.fitted(frf, model)
    _save(path, force, content, summary, frf, export)
    terminal.emit(summary, as_json, _show)


def _check_exports(export: list[Path] | None, force: bool) -> None:
    from controller.log.writer import check_free
    from receptance.errors import InputError

    for path in export or ():
        if path.suffix.lower() not in (".uff", ".unv", ".csv"):
            raise InputError(f"--export {path}: end the name in .uff or .csv, to choose the format.")
        check_free(path, force)


def _save(
    path: Path, force: bool, content: dict[str, Any], summary: dict[str, Any], frf: Any, export: list[Path] | None
) -> None:
    from controller.log.writer import ResultFile
    from receptance.files import write_frf
    from vibrig.plots import frf_figures
    from vibrig.results import writing

    summary |= {"output": str(path), "figure": str(writing.figure_path(path)), "exports": list(map(str, export or ()))}
    with ResultFile(path, force, content | writing.summarised(summary)):
        pass
    for target in export or ():
        write_frf(target, frf)
    frf_figures.save_figure(path)


def _show(summary: dict[str, Any]) -> None:
    say = terminal.console.print
    terminal.table(["mode", "Hz", "damping %"], ([m["mode"], *terminal.hz_and_percent(m)] for m in summary["modes"]))
    low, high = summary["band_hz"]
    quality = "POOR fit" if summary["poor"] else "Fit"
    say(f"{quality} from {low:.4g} to {high:.4g} Hz, misfit {summary['fit_error']:.2%}; ± gives 95 % intervals.")
    if "delay" in summary:
        delays = ", ".join(f"{1e3 * delay:.4g}" for delay in summary["delay"])
        say(f"The test took {summary['test_seconds']:.4g} s of plant time at {summary['level']:.3g} N.")
        say(f"Median coherence: {summary['coherence']:.4f}. Actuator delays: {delays} ms, which are kept out of H.")
    if "closed_loop" in summary:
        headings = ["mode", *(f"{when}\n{unit}" for when in ("asked for", "measured") for unit in ("Hz", "damping %"))]
        rows = (
            [row["mode"] or "real", *terminal.hz_and_percent(row["target"])]
            + (terminal.hz_and_percent(row["measured"]) if row["measured"] else ["not found", ""])
            for row in summary["closed_loop"]["targets"]
        )
        say("\nWith the loop closed:")
        terminal.table(headings, rows)
