"""Opening files and decoding text."""

import os
from pathlib import Path
from typing import TypeAlias

from receptance.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


def read_text(path: PathLike) -> str:
    """The text of a file."""
    if not Path(path).is_file():
        raise InputError(f"{path}: no such file.")
    return Path(path).read_text(encoding="utf-8-sig")
