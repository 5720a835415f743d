"""What the name of a variable or a channel says."""

import re

DOF = re.compile(r"(?i)(?<![\d.])(\d+)[:_ ]?([+-]?)(R?[XYZ])(plus|minus|[+-]|(?![a-z]))")
"""A node and a direction, as in "101Z", "101:-Z", "101Z+" or "101Zminus"."""


def words(name: str) -> str:
    """`name` in lower case, with blanks between its words: "h mag 1" for "H_mag1"."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])(?<!dB)(?<!kH)(?![BH])|_|(?<=[A-Za-z])(?=\d)", " ", name).lower()


def signed_label(text: str) -> tuple[str, int] | None:
    """The label of the DOF that `text` names, and −1 if it points backwards."""
    if not (match := DOF.fullmatch(text)):
        return None
    node, before, direction, after = match.groups()
    return f"{int(node)}{direction.upper()}", -1 if (before or after).lower() in ("-", "minus") else 1


def named_dofs(name: str) -> list[tuple[str, int]]:
    """The signed labels in a name such as "FRF_2Zplus_1Zplus", in their order."""
    return [label for match in DOF.finditer(name) if (label := signed_label(match[0]))]
