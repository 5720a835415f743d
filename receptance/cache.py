"""Arrays that took long to compute, kept on disk under a digest of all that they came from.

An entry carries a digest of its key and its content. One that is damaged, renamed or of another `VERSION` counts as
absent, and so does one that cannot be written: the cache only ever saves time.
"""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np
import scipy
from numpy.typing import ArrayLike

VARIABLE = "VIBRIG_CACHE"
VERSION = 1
"""Raise it whenever an entry's meaning or accuracy changes."""
MOST_BYTES = 4 * 2**30
"""Beyond this, the entries that were used longest ago are deleted."""
SUFFIX = ".vibrig-cache"

Entry = dict[str, np.ndarray]

_awaited: list[Callable[[], str]] = []


def digest(*parts: object) -> str:
    """Of arrays, sparse matrices, and values that their `repr` tells apart."""
    hashed = hashlib.sha256(str(VERSION).encode())
    for part in parts:
        if scipy.sparse.issparse(part):
            A = scipy.sparse.csc_array(part)
            hashed.update(digest(A.shape, A.indptr, A.indices, A.data).encode())
        elif isinstance(part, np.ndarray):
            hashed.update(repr((part.dtype.str, part.shape)).encode())
            hashed.update(np.ascontiguousarray(part).data)
        else:
            hashed.update(f"<{part!r}>".encode())
    return hashed.hexdigest()


def folder() -> Path:
    """That of `VIBRIG_CACHE`, or the user's usual one. If it is "off" or read-only, one that ends with this process."""
    if (named := os.environ.get(VARIABLE)) != "off":
        with suppress(OSError, RuntimeError):  # the latter if the user has no home
            path = Path(named) if named else _users_caches() / "vibrig"
            path.mkdir(parents=True, exist_ok=True)
            if os.access(path, os.W_OK):
                return path.absolute()
    return Path(_passing_folder().name)


@contextmanager
def shared(finished: Callable[[], str]) -> Iterator[None]:
    """For work that another process does too. `finished` waits until that one is done, and gives its folder.

    It is called at the first entry that is missing, or else at the end.
    """
    _awaited.append(finished)
    yield
    _join()


def load(key: str) -> Entry | None:
    if (entry := _read(key)) is None and _awaited:
        _join()
        return _read(key)
    return entry


def save(key: str, **arrays: ArrayLike) -> None:
    entry = {name: np.asarray(values) for name, values in arrays.items()}
    with suppress(OSError):
        path = folder() / f"{key}{SUFFIX}"
        unfinished = path.with_suffix(f".{os.getpid()}{SUFFIX}")
        try:
            with unfinished.open("wb") as file:
                np.savez(file, seal=_seal(key, entry), **entry)  # type: ignore[arg-type]
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)
        _prune(path)


def remembered(key: str | None, compute: Callable[[], Entry]) -> Entry:
    """The entry under `key`, which is computed if there is none. Without a key, nothing is kept."""
    if key is None:
        return compute()
    if (entry := load(key)) is None:
        save(key, **(entry := compute()))
    return entry


def _join() -> None:
    if _awaited:
        os.environ[VARIABLE] = _awaited.pop()()


def _read(key: str) -> Entry | None:
    with suppress(Exception):  # a damaged archive fails in many ways
        path = folder() / f"{key}{SUFFIX}"
        with path.open("rb") as file, np.load(file) as archive:
            entry = dict(archive)
        if entry.pop("seal") == _seal(key, entry):
            with suppress(OSError):
                path.touch()
            return entry
    return None


def _seal(key: str, entry: Entry) -> str:
    return digest(key, *(part for name in sorted(entry) for part in (name, entry[name])))


def _prune(newest: Path) -> None:
    others = {path: path.stat() for path in newest.parent.glob(f"*{SUFFIX}") if path != newest}
    total = newest.stat().st_size
    for path in sorted(others, key=lambda path: -others[path].st_mtime):
        total += others[path].st_size
        if total > MOST_BYTES:
            path.unlink()


def _users_caches() -> Path:
    if named := os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"):
        return Path(named)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")


@cache
def _passing_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="vibrig-", ignore_cleanup_errors=True)
