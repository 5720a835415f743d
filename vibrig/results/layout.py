"""The layout of a result file: a class for each group. docs/results.md says what the members mean.

Whatever a released file holds must stay readable, so a member may be added, with a default, and never changed.
"""

from dataclasses import fields
from typing import Any

from controller.log.writer import Dataset, Stream
from receptance.linear import Array
from vibrig.results.groups import Group, dataset, json_text, subgroup

Series = Any
"""A long record: an array when it is written, and an open `h5py.Dataset` when it is read."""
CLOSED_LOOP = "closed_loop"
"""The group that holds `Measurement`, `Fit` and `Experiment` again, with the feedback on."""


class Heading(Group):
    """The root's attributes. The writer adds `format` and `format_version`. The last three hold JSON."""

    status: str | None = None
    reason: str | None = None
    verb: str | None = None
    name: str | None = None
    created: str | None = None
    sample_rate: float | None = None
    cutoff_hz: float | None = None
    scenario: str | None = None
    versions: str | None = None
    summary: str | None = None


class Log(Group):
    """The records that grow during a run, by their names on the wire; and a sweep's journal."""

    time: Series = dataset("s", default=None, lazy=True)
    displacement: Series = dataset("m", default=None, lazy=True, path="response/displacement")
    velocity: Series = dataset("m/s", default=None, lazy=True, path="response/velocity")
    baseline: Series = dataset("m", default=None, lazy=True, path="baseline/displacement")
    sensors: Series = dataset("{sensor}", default=None, lazy=True)
    command: Series = dataset("{command}", default=None, lazy=True)
    force: Series = dataset("{force}", default=None, lazy=True)
    latency: Series = dataset("s", default=None, lazy=True, path="timing/latency")
    missed: Series = dataset("1", default=None, lazy=True, path="timing/missed")
    journal: Series = dataset("1", default=None, lazy=True)

    @classmethod
    def stream(cls, name: str, shape: tuple[int, ...], units: dict[str, str]) -> Stream:
        about = next(member.metadata for member in fields(cls) if member.name == name)
        return Stream(about["path"] or name, shape, about["units"].format_map(units))


def output_stream(name: str, channels: int, units: str, baseline: bool) -> Stream:
    """The record of a named output, with the feedback on or off."""
    return Stream(output_path(name, baseline), (channels,), units)


def output_path(name: str, baseline: bool) -> str:
    return f"baseline/outputs/{name}" if baseline else f"outputs/{name}"


class Channels(Group):
    """Each channel's name, quantity and unit, in the order of the columns; an actuator also has a force_unit."""

    PATH = "channels"
    actuators: list[dict[str, str]] = json_text()
    sensors: list[dict[str, str]] = json_text()
    outputs: dict[str, list[dict[str, str]]] = json_text()


class Response(Group):
    PATH = "response"
    dofs: Array | None = dataset("1", default=None)
    labels: list[str] = json_text()


class Timing(Group):
    PATH = "timing"
    clock: str
    deadline: float | None = None


class Measurement(Group):
    """Only FRFs from a test or a file have more than `s` and `H`."""

    PATH = "measurement"
    s: Array = dataset("1/s")
    H: Array = dataset("m/{force}")
    frequency: Array | None = dataset("Hz", default=None)
    variance: Array | None = dataset("m^2/{force}^2", default=None)
    coherence: Array | None = dataset("1", default=None)
    quantity: str | None = None
    orders: Array | None = dataset("1", default=None)
    outputs: list[str] | None = json_text(default=None)
    inputs: list[str] | None = json_text(default=None)


class Stabilisation(Group):
    order: Array = dataset("1")
    pole: Array = dataset("1/s")
    stable: Array = dataset("1")


class System(Group):
    """A linear system, sampled with `period` or else continuous."""

    A: Array = dataset("SI")
    B: Array = dataset("SI")
    C: Array = dataset("SI")
    D: Array = dataset("SI")
    period: float | None = None


class Fit(Group):
    PATH = "fit"
    poles: Array = dataset("1/s")
    shapes: Array = dataset("1")
    shape_deviation: Array = dataset("1")
    participation: Array = dataset("m/({force} s)")
    frequency_interval: Array = dataset("Hz")
    damping_interval: Array = dataset("1")
    H: Array = dataset("m/{force}")
    band: Array = dataset("Hz")
    error: float
    poor: int
    stabilisation: Stabilisation = subgroup(Stabilisation)
    system: System | None = subgroup(System, default=None)


class Experiment(Group):
    PATH = "experiment"
    time: Series = dataset("s", lazy=True)
    command: Series = dataset("{command}", lazy=True)
    force: Series = dataset("{force}", lazy=True)
    sensors: Series = dataset("{sensor}", lazy=True)
    delay: Array = dataset("s")
    excitation: str
    window: str
    averages: int
    sample_rate: float


class Observer(System):
    L: Array = dataset("SI")
    process_noise: Array = dataset("SI")
    sensor_noise: Array = dataset("SI")


class Predictor(Group):
    A: Array = dataset("1/s")
    B: Array = dataset("SI")


class Design(Group):
    """The law is either `gain` and `mix`, with what follows them, or else `controller`. `delay` is a loop delay."""

    PATH, MARK = "design", "delay"
    period: float | None = None
    quantity: str
    sensors: list[str] = json_text()
    actuators: list[str] = json_text()
    delay: Array = dataset("s")
    F: Array | None = dataset("{command} s/m", default=None)
    G: Array | None = dataset("{command}/m", default=None)
    gain: Array | None = dataset("{command}", default=None)
    mix: Array | None = dataset("SI", default=None)
    observer: Observer | None = subgroup(Observer, default=None)
    predictor: Predictor | None = subgroup(Predictor, default=None)
    controller: System | None = subgroup(System, default=None)
    saturation: Array | None = dataset("{command}", default=None)


class Targets(Group):
    """Of a pole placement."""

    PATH, MARK = "design", "requested_poles"
    open_loop_poles: Array | None = dataset("1/s", default=None)
    requested_poles: Array = dataset("1/s")
    achieved_poles: Array = dataset("1/s")


class MatrixGains(Group):
    """Of `vibrig place`."""

    PATH, MARK = "design", "K"
    K: Array = dataset("SI")
    Kd: Array | None = dataset("SI", default=None)
    eigenvectors: Array | None = dataset("1", default=None)


class Verdict(Group):
    PATH = "verdict"
    stability: str
    reason: str
    roots: Array = dataset("1/s")
    kept_poles: Array = dataset("1/s")
    loop_delay: Array = dataset("s")
    stable_delays: Array | None = dataset("s", default=None)


class Receptance(Group):
    PATH = "receptance"
    frequency: Array = dataset("Hz")
    open_loop: Array = dataset("m/{force}")
    closed_loop: Array = dataset("m/{force}")
    output: str
    input: str


class LoadResponse(Group):
    """Each of the `curves` is a column. It names its load, load_unit, output, quantity and unit."""

    PATH = "load_response"
    frequency: Array = dataset("Hz")
    open_loop: Array = dataset("unit/load_unit of each curve")
    closed_loop: Array = dataset("unit/load_unit of each curve")
    curves: list[dict[str, str]] = json_text()


class Sensitivity(Group):
    PATH = "sensitivity"
    frequency: Array = dataset("Hz")
    magnitude: Array = dataset("1")


class Locus(Group):
    PATH = "margin"
    delay: Array = dataset("s")
    roots: Array = dataset("1/s")


class Modes(Group):
    PATH = "modes"
    poles: Array = dataset("1/s")
    shapes: Series = dataset("1", lazy=True)


class PaperResponses(Group):
    PATH = "problem_5_5"
    time: Array = dataset("s")
    open_loop: Array = dataset("SI")
    closed_loop: Array = dataset("SI")
    stiffness_change: Array = dataset("1")
    perturbed: Array = dataset("SI")


class Comparison(Group):
    """Each of the `curves` has a row for each force: that force, and the RMS of the minimised output."""

    PATH = "comparison"
    curves: dict[str, Dataset] = subgroup()


class Sweep(Group):
    PATH = "sweep"
    fingerprint: str
    code: str | None = None
    inputs: list[list[str]] | None = json_text(default=None)
    grid_keys: list[str] = json_text()
    random_keys: list[str] = json_text()
    together_keys: list[str] | None = json_text(default=None)
    shape: Array
    grid: dict[str, Dataset] = subgroup()


class Cases(Group):
    """A row for each case of a sweep. The measures, from `decay_rate` on, are NaN where a case lacks them.

    `scores` has the measures whose names come from the scenario: those of its outputs and of single actuators.
    """

    PATH = "cases"
    values: dict[str, Dataset] = subgroup()
    seed: Array = dataset("1")
    status: Array = dataset("1")
    message: Array = dataset("1")
    decay_rate: Array = dataset("1/s")
    pole_error: Array = dataset("1")
    design_delay: Array = dataset("s")
    frequency: Array | None = dataset("Hz", default=None)
    delay_margin: Array | None = dataset("s", default=None)
    peak_displacement: Array | None = dataset("m", default=None)
    rms_displacement: Array | None = dataset("m", default=None)
    peak_force: Array | None = dataset("{force}", default=None)
    rms_force: Array | None = dataset("{force}", default=None)
    scores: dict[str, Dataset] | None = subgroup(default=None)


MEASURES: dict[str, str] = {member.name: member.metadata["units"] for member in fields(Cases)[4:-1]}
