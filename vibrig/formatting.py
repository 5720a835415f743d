"""Values as people and JSON read them. This module needs only the standard library."""

import math
from typing import Any

Summary = dict[str, Any]
"""What a verb prints with `--json`. docs/commands.md lists the keys."""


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


def format_root(root: complex) -> str:
    return f"{root.real:+.5g}" + (f" ± {abs(root.imag):.5g}j" if root.imag else "") + " rad/s"


def format_delay(seconds: float) -> str:
    return "0" if not seconds else f"{seconds * 1e3:.4g} ms" if seconds < 1 else f"{seconds:.4g} s"


def hz_and_percent(pole: dict[str, Any] | None) -> list[str]:
    """Two cells: frequency and damping, each with its 95 % interval if it has one."""
    if not pole or pole["frequency_hz"] is None:
        return ["", ""]
    cells = [f"{pole['frequency_hz']:.5g}", f"{round(100 * pole['damping_ratio'], 3) + 0:.2f}"]
    for i, (key, scale) in enumerate([("frequency_interval_hz", 1), ("damping_interval", 100)]):
        if key in pole:
            low, high = pole[key]
            cells[i] += " ± ?" if low is None or high is None else f" ± {scale * (high - low) / 2:.2g}"
    return cells


def text(value: object) -> str:
    """An attribute or a name as text that can be shown, whatever it holds."""
    words = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return "".join(c if c.isprintable() else " " if c.isspace() else "\N{REPLACEMENT CHARACTER}" for c in words)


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
    return f"1/{before / after:.3g}" if 0 < after < before / 100 else f"{after / before - 1:+.0%}"
