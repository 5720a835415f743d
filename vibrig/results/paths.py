"""Where a result and its figure go."""

import os
from collections.abc import Sequence
from itertools import count
from pathlib import Path

from controller.log.writer import check_free


def output_path(given: str | Path | None, stem: str, force: bool, figure: bool = True) -> Path:
    """The path for a result, checked before any work."""
    path = default_path(stem, [".h5", ".png"] if figure else [".h5"], force) if given is None else Path(given)
    check_free(path, force)
    if figure:
        check_free(figure_path(path), force)
    return path


def default_path(stem: str, suffixes: Sequence[str], force: bool) -> Path:
    """`stem` with the first of the `suffixes`. It gets a number if the name is taken with any of them."""
    stems = (stem if number == 1 else f"{stem}-{number}" for number in count(1))
    free = next(name for name in stems if force or not any(os.path.lexists(name + suffix) for suffix in suffixes))
    return Path(free + suffixes[0])


def figure_path(result: Path) -> Path:
    return result.with_suffix(".png") if result.suffix != ".png" else result.with_suffix(".png.png")
