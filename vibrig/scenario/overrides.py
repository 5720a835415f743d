"""Values in place of a scenario's own, by keys such as ``design.move[2].mode``."""

import copy
import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from receptance.errors import InputError
from receptance.schema import located


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """From "section.key=value", where the value is TOML, or else a string. No value removes the key."""
    overrides: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"--set {assignment}: write it as section.key=value.")
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[key] = float(text) if re.fullmatch(r"[-+]?(\.\d+|\d+\.)", text) else text or None
    return overrides


def overridden(table: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    table = copy.deepcopy(table)
    for key, value in overrides.items():
        with located(key):
            plain = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
            _assign(table, key_parts(key) or [key], plain)
    return table


def key_parts(key: str) -> list[str]:
    return re.findall(r"[^.\[\]]+", key)


def _assign(node: Any, path: list[str], value: Any) -> None:
    """``move[2].mode`` is in the second entry of a list, and ``move.mode`` in all. None removes a key."""
    if isinstance(node, list) and not path[0].isdecimal():
        for entry in node:
            _assign(entry, path, value)
        return
    if not isinstance(node, list | dict):
        raise InputError(f"a single value has no key {path[0]!r}.")
    at: Any = int(path[0]) - 1 if isinstance(node, list) else path[0]
    if isinstance(node, list) and not 0 <= at < len(node):
        raise InputError(f"entry {path[0]} is out of range. Choose from 1 to {len(node)}.")
    if len(path) > 1:
        if isinstance(node, list) or at in node or value is not None:
            _assign(node[int(at)] if isinstance(node, list) else node.setdefault(at, {}), path[1:], value)
    elif value is not None:
        node[at] = copy.deepcopy(value)
    elif isinstance(node, list) or at in node:
        del node[at]
