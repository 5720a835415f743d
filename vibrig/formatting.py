"""Values as people and JSON read them. This module needs only the standard library."""

import math
import re
from collections.abc import Collection, Iterable, Iterator
from typing import Any, NamedTuple

Summary = dict[str, Any]
"""What a verb prints with `--json`. docs/commands.md lists the keys."""
FEW_CASES = 30
"""Up to so many cases of a sweep are listed one by one."""
SIZES = {"peak": "peak", "rms": "RMS"}
"""The two sizes of a record: each one's key, and its word."""
LEAST_SHARE = 1e-5
"""A relative error below this is rounding, or as good as that, and its digits mean nothing."""
FIGURE_WORDS = {
    "pole_error": "largest miss of a target",
    "spillover": "largest shift of another mode",
    "gain_norm": "norm of the gains",
    "departure": "departure from normality",
    "condition": "condition number of the poles",
    "alpha": "weight α",
    "beta": "weight β",
    "cost": "cost reached",
    "sensitivity": "sensitivity of the poles",
    "states": "controller states",
    "minimise": "output minimised",
    "rms_ratio": "predicted RMS, as a ratio to no control",
    "corner_hz": "filter corner (Hz)",
    "frequency_hz": "frequency (Hz)",
    "force_weight": "weight on the commands",
    "sensor_noise": "assumed sensor noise",
    "process_noise": "assumed noise on the commands",
}
"""The figures of a design, by their keys in JSON. Any other key is read as the words in it."""
_TOLD_IN_A_NOTE = "rms", "least_rms", "force_rms", "stiffness_range", "range_peak_sensitivity"
"""A tuning's note gives these in a sentence, with their units."""
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_FORCE = re.compile(r"[mkM]?N([ ·*.-]?m+)?|lbf|kips?|kgf")


def plain(value: Any) -> Any:
    """`value` in the types that JSON has. What is not finite becomes null."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def describe_pole(pole: complex) -> Summary:
    """A pole as JSON has it."""
    size = abs(pole)
    ratio = -pole.real / size + 0.0 if size else 0.0
    return {"frequency_hz": size / math.tau, "damping_ratio": ratio, "pole": [pole.real, pole.imag]}


def format_number(value: float, digits: int = 4) -> str:
    """To so many significant `digits`: written out from 0.0001 up to a billion, and else with a power of ten."""
    if not math.isfinite(value):
        return "not finite"
    rounded = float(f"{value:.{digits}g}") + 0.0
    if not rounded or 1e-4 <= abs(rounded) < 1e9:
        return f"{rounded:,.12g}" if abs(rounded) >= 1e4 else f"{rounded:.12g}"
    front, power = f"{rounded:.{digits - 1}e}".split("e")
    return f"{float(front):.12g}·{power_of_ten(int(power))}"


def power_of_ten(power: int) -> str:
    return "10" + str(power).translate(_RAISED)


def format_share(share: float | None) -> str:
    """A relative error in percent."""
    if share is None or not math.isfinite(share):
        return "unknown"
    return f"under {100 * LEAST_SHARE:g} %" if share < LEAST_SHARE else f"{format_number(100 * share, 2)} %"


def described_figures(figures: Summary) -> list[tuple[str, str]]:
    """The name and the value of each of a design's `figures`, in words."""
    found = []
    for key, value in figures.items():
        name = FIGURE_WORDS.get(key, key.replace("_", " "))
        if key in ("pole_error", "spillover"):
            found.append((name, format_share(value)))
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            for number, entry in enumerate(value, 1):
                found += [(f"{name} {number}: {part}", said) for part, said in described_figures(entry)]
        elif key not in _TOLD_IN_A_NOTE and not (key == "rms_ratio" and value is None):
            found.append((name, _figure(value)))
    return found


def _figure(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(_figure, value))
    if isinstance(value, float):
        return format_number(value)
    return "unbounded" if value is None else text(value).replace("_", " ")


def format_root(root: complex) -> str:
    return f"{root.real:+.5g}" + (f" ± {abs(root.imag):.5g}j" if root.imag else "") + " rad/s"


def format_delay(seconds: float) -> str:
    if not seconds:
        return "0"
    return f"{format_number(seconds * 1e3)} ms" if seconds < 1 else f"{format_number(seconds)} s"


def hz_and_percent(pole: dict[str, Any] | None) -> list[str]:
    """Two cells: frequency and damping, each with its 95 % interval if it has one.

    An interval is never shown as less than one in the last digit of its value.
    """
    if not pole or pole["frequency_hz"] is None:
        return ["", ""]
    hz = pole["frequency_hz"]
    cells = [format_number(hz, 5), f"{round(100 * pole['damping_ratio'], 2) + 0:.2f}"]
    last_digits = 10.0 ** (math.floor(math.log10(hz or 1)) - 4), 0.01
    for i, (key, scale) in enumerate([("frequency_interval_hz", 1), ("damping_interval", 100)]):
        if key in pole and None in pole[key]:
            cells[i] += " ± ?"
        elif key in pole:
            low, high = pole[key]
            cells[i] += f" ± {format_number(max(scale * (high - low) / 2, last_digits[i]), 2)}"
    return cells


def text(value: object) -> str:
    """An attribute or a name as text that can be shown, whatever it holds."""
    words = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return "".join(c if c.isprintable() else " " if c.isspace() else "\N{REPLACEMENT CHARACTER}" for c in words)


def encodable(words: str) -> str:
    """With a mark for each byte of a file name that is not UTF-8."""
    return re.sub("[\ud800-\udfff]", "\N{REPLACEMENT CHARACTER}", words)


def format_disk(summary: Summary) -> str:
    """The disk margin in a design's summary, as a sentence."""
    low, high = summary["disk_gain_margin"]
    gains = f"from {low:.3g} to {high:.3g}" if high else f"from {low:.3g} up"
    phase = f"±{summary['disk_phase_margin_degrees']:.3g}° of phase"
    return f"The disk margin is {summary['disk_margin']:.3g}: each actuator may have a gain {gains}, or {phase}."


def nearest_window(summary: Summary) -> list[Any] | None:
    """Of the stable delays in a design's summary, the interval that the loop is in, or is closest to."""
    delay, intervals = summary["loop_delay"], summary["stable_delays"] or []
    return min(intervals, key=lambda ends: max(ends[0] - delay, delay - (ends[1] or delay), 0), default=None)


def format_change(before: float | None, after: float) -> str:
    """In percent, or as a fraction where that would round to −100 %. Nothing if the response has run away."""
    if not before or not after < 100 * before:
        return ""
    if 0 < after < before / 100:
        return f"1/{before / after:.3g}"
    percent = round(100 * (after / before - 1))
    return f"{percent:+}%" if percent else "0%"


def format_unit(unit: str) -> str:
    return text(unit).replace("^2", "²").replace("^3", "³")


def with_unit(name: str, unit: str) -> str:
    """As on an axis, or above a column. A pure number has no unit to show."""
    return name if unit in ("1", "") else f"{name} ({format_unit(unit)})"


def quantity_word(quantity: str, unit: str) -> str:
    """What an output is called on an axis. Those of a bare state-space model are in "SI", and could be anything."""
    return "value" if unit == "SI" else quantity


def format_ratio_unit(above: str, below: str) -> str:
    """One unit over another."""
    below = f"({below})" if set(below) & set("/·* ") else below
    return format_unit(f"({above})/{below}" if above == "m/m" else f"{above}/{below}")


def by_unit(units: Iterable[str]) -> dict[str, list[int]]:
    """The channels that have each unit. Only those may be pooled, or share an axis."""
    found: dict[str, list[int]] = {}
    for column, unit in enumerate(units):
        found.setdefault(unit, []).append(column)
    return found


def effort(unit: str) -> str:
    """What an actuator delivers in this unit. The volts on a piezo patch are no force."""
    return "force" if _FORCE.fullmatch(unit) else "drive"


def channel_name(kind: str, index: int, name: str) -> str:
    """By its number, and by its name unless that is a bare number too."""
    return f"{kind} {index + 1}" + ("" if name.isdecimal() else f" ({text(name):.32})")


def measure_words(name: str, unit: str) -> str:
    """A sweep's measure, such as ``outputs.deck.rms_ratio``, in words."""
    owner, _, figure = name.removeprefix("outputs.").rpartition(".")
    words = figure.replace("_", " ").replace("rms", "RMS").replace("force", effort(unit))
    return f"{text(owner)}: {words}" if owner else words


def format_measure(name: str, value: float) -> str:
    """The value of a sweep's measure. Nothing if the case lacks it."""
    if not math.isfinite(value):
        return "unbounded" if math.isinf(value) else ""
    return format_share(value) if name == "pole_error" else format_number(value)


def shown_measures(names: Collection[str]) -> list[str]:
    """Of a sweep's measures, those to show. Named outputs take the place of the pooled displacement."""
    scored = any(name.startswith("outputs.") for name in names)
    return [name for name in names if not (scored and name in ("peak_displacement", "rms_displacement"))]


def format_stretches(stretches: list[list[Any]], unit: str) -> str:
    """Ranges of a swept value, each as its two ends."""
    ends = (dict.fromkeys(f"{end:.6g}" if isinstance(end, float) else text(end) for end in pair) for pair in stretches)
    listed = ", ".join(" to ".join(pair) for pair in ends)
    return f"{listed} {format_unit(unit)}" if listed and unit != "1" else listed or "none"


class Score(NamedTuple):
    """A row of a run's table: a size without and with control, and how the two compare."""

    name: str
    unit: str
    before: float | None
    after: float | None
    comparison: str = ""


def run_scores(figures: Summary, motion: str = "displacement", unit: str = "m") -> tuple[str, list[Score]]:
    """The heading of the comparison, and the rows: the outputs, or else the pooled `motion`; then the actuators."""
    rows = [row for name, output in figures["outputs"].items() for row in _output_scores(name, output)]
    if not rows and (on := figures["displacement"]):
        for key, size in SIZES.items():
            before = figures["baseline"] and figures["baseline"][key]
            rows.append(Score(f"{size} {motion}", unit, before, on[key], format_change(before, on[key] or 0)))
    return "ratio" if figures["outputs"] else "change", [*rows, *_actuator_scores(figures["actuators"])]


def _output_scores(name: str, output: Summary) -> Iterator[Score]:
    """A stroke is what control costs, so it gets no ratio."""
    for part in output.get("channels", [output]):
        which = name if part is output else f"{name} at {part['name']}"
        for key, size in SIZES.items():
            ratio = part[f"{key}_ratio"]
            comparison = "a cost" if output["quantity"] == "stroke" else "" if ratio is None else f"{ratio:.3g}"
            yield Score(f"{size} {which}", part["unit"], part[f"baseline_{key}"], part[key], comparison)


def _actuator_scores(actuators: list[Summary]) -> Iterator[Score]:
    """What they delivered, pooled by unit; and their commands, where those have another unit."""
    delivered = {i: each["force"] or each["command"] for i, each in enumerate(actuators)}
    commands = {
        i: each["command"] for i, each in enumerate(actuators) if each["command"]["unit"] != delivered[i]["unit"]
    }
    for word, sizes in [("", delivered), ("command", commands)]:
        for unit in dict.fromkeys(size["unit"] for size in sizes.values()):
            alike = {i: size for i, size in sizes.items() if size["unit"] == unit}
            names = ", ".join(channel_name("actuator", i, actuators[i]["name"]) for i in alike)
            name = (word or effort(unit)) + (f" of {names}" if len(alike) < len(actuators) else "")
            peaks, levels = ([size[key] for size in alike.values()] for key in SIZES)
            yield Score(f"peak {name}", unit, None, None if None in peaks else max(peaks))
            yield Score(f"RMS {name}", unit, None, None if None in levels else math.hypot(*levels) / len(levels) ** 0.5)
