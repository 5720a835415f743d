"""Opens a result file of any release, and gives its groups as the classes of `layout`."""

import json
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Any, Self, TypeVar

import h5py
import numpy as np

from controller.log.sharing import open_to_read
from controller.log.writer import FORMAT_VERSION
from receptance.errors import InputError
from receptance.findings import Finding, Level
from vibrig.formatting import Summary, text
from vibrig.results import layout
from vibrig.results.groups import Group

UNREADABLE = OSError, LookupError, ValueError, TypeError, AttributeError, ArithmeticError, RuntimeError
"""What reading raises when a result is damaged, lacks a part, or grows at that moment."""
UNCODED: dict[str, tuple[str, Level]] = {
    "trust the verdict no further": ("model_mismatch", "warning"),
    "beyond the margin": ("delay_beyond_margin", "warning"),
    "the loop was not linear": ("saturated", "warning"),
    "moves more with control than without": ("worse", "warning"),
    "cannot hold the rate": ("rate_not_held", "warning"),
    "The model is unstable": ("unstable_model", "error"),
}
"""A summary without `findings` has its warnings in these words. They are those of stored files, and never change."""
G = TypeVar("G", bound=Group)


class Result:
    """``result[layout.Verdict]`` reads that group, and ``layout.Verdict in result`` says whether it is there."""

    def __init__(self, node: h5py.Group, opened: ExitStack | None = None) -> None:
        self.node, self._opened = node, opened or ExitStack()
        self._groups: dict[type[Group], Any] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._opened:
            self.node.close()

    def __contains__(self, kind: type[Group]) -> bool:
        return kind.PATH in self.node and kind.MARK in self.node[kind.PATH]

    def __getitem__(self, kind: type[G]) -> G:
        if kind not in self._groups:
            self._groups[kind] = kind.read(self.node[kind.PATH])
        return self._groups[kind]  # type: ignore[no-any-return]

    @property
    def heading(self) -> layout.Heading:
        return self[layout.Heading]

    @property
    def log(self) -> layout.Log:
        return self[layout.Log]

    def output(self, name: str, baseline: bool = False) -> h5py.Dataset | None:
        """The record of a named output, with the feedback on or off."""
        return self.node.get(layout.output_path(name, baseline))

    @property
    def outputs(self) -> dict[str, list[dict[str, str]]]:
        """The channels of each named output that was logged."""
        return self[layout.Channels].outputs if layout.Channels in self else {}

    def channels(self, role: str, record: h5py.Dataset, key: str = "unit") -> tuple[list[str], list[str]]:
        """The names and units of the "actuators" or "sensors" in `record`, whose own units serve without /channels."""
        count = record.shape[-1]
        if layout.Channels in self and len(listed := getattr(self[layout.Channels], role)) == count:
            return [channel["name"] for channel in listed], [channel[key] for channel in listed]
        stated = text(record.attrs["units"])
        units = stated.split(", ")
        return [str(i + 1) for i in range(count)], units if len(units) == count else [stated] * count

    @property
    def sample_rate(self) -> float:
        return float(self.node.attrs["sample_rate"])

    @cached_property
    def closed_loop(self) -> "Result | None":
        """The second test of `measure --closed-loop`, unless it was stopped."""
        fitted = f"{layout.CLOSED_LOOP}/{layout.Fit.PATH}" in self.node
        return Result(self.node[layout.CLOSED_LOOP]) if fitted else None

    @cached_property
    def summary(self) -> Summary:
        return dict(json.loads(self.heading.summary or "{}"))

    @property
    def design_summary(self) -> Summary:
        """What the referee said of the design, if there is one."""
        summaries = self.summary, self.summary.get("design")
        return next((summary for summary in summaries if isinstance(summary, dict) and "loop_delay" in summary), {})

    @property
    def findings(self) -> list[Finding]:
        return list(dict.fromkeys(_findings(self.summary) + _findings(self.design_summary)))


def open_result(path: Path) -> Result:
    """A result file, for reading. It may still be growing.

    HDF5 gets the file already open, and so takes no lock. A network folder may have none to give, and on Windows
    it would deny the writer.
    """
    if not path.is_file():
        raise InputError(f"{path} " + ("is no ordinary file." if path.exists() else "does not exist."))
    with ExitStack() as opened:
        try:
            stream = opened.enter_context(open_to_read(path))
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}.") from None
        try:
            file = opened.enter_context(h5py.File(stream, "r"))
            kind, number = file.attrs.get("format"), file.attrs.get("format_version")
        except UNREADABLE as error:
            raise InputError(f"{path} is no HDF5 file, or is damaged: {error}") from None
        if not isinstance(kind, str) or kind != "vibrig":
            raise InputError(f"{path} is no vibrig result.")
        if not isinstance(number, np.integer) or number > FORMAT_VERSION:
            raise InputError(f"{path} is from a later vibrig. Upgrade to read it.")
        return Result(file, opened.pop_all())


def _findings(summary: Summary) -> list[Finding]:
    if "findings" in summary:
        return [Finding(found["code"], found["level"], found["text"]) for found in summary["findings"]]
    findings = [Finding("uncoded", "note", note) for note in summary.get("notes", ())]
    for warning in summary.get("warnings", ()):
        code, level = next((rule for words, rule in UNCODED.items() if words in warning), ("uncoded", "caution"))
        findings.append(Finding(code, level, warning))
    return findings
