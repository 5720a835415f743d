"""What a user should know of a result. Programs go by the code and the level, never by the wording."""

from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

Level = Literal["note", "caution", "warning", "error"]
"""A note informs, and a caution asks for a look. A warning puts the result in doubt, and an error condemns it."""


class Finding(NamedTuple):
    """docs/commands.md lists the codes."""

    code: str
    level: Level
    text: str


def reported(findings: Iterable[Finding]) -> dict[str, Any]:
    """The keys of a summary: `findings`, and their texts as `notes` and `warnings`."""
    findings = list(dict.fromkeys(findings))
    return {
        "notes": [finding.text for finding in findings if finding.level == "note"],
        "warnings": [finding.text for finding in findings if finding.level != "note"],
        "findings": [finding._asdict() for finding in findings],
    }
