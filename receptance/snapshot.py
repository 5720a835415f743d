"""The input files as the readers see them: on the disk, or in a snapshot that no later edit can change."""

import hashlib
import io
import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import NamedTuple, TypeAlias

from receptance.errors import InputError
from receptance.memory import need

PathLike: TypeAlias = str | os.PathLike[str]


class Copy(NamedTuple):
    """A file's bytes, their SHA-256, and the time of its last change."""

    data: bytes
    digest: str
    modified: float


@dataclass(eq=False)
class Snapshot:
    """Each file as it was when it was first asked for, or None if it was not there.

    `paths` says where the scenario's file names led. A `sealed` snapshot never looks at the disk, so it serves on
    another machine.
    """

    files: dict[str, Copy | None] = field(default_factory=dict)
    paths: dict[str, str] = field(default_factory=dict)
    sealed: bool = False

    @contextmanager
    def in_use(self) -> Iterator["Snapshot"]:
        """Within the block, this thread's readers see the snapshot in place of the disk."""
        token = _IN_USE.set(self)
        try:
            yield self
        finally:
            _IN_USE.reset(token)

    def copy(self, path: PathLike) -> Copy | None:
        name = full_path(path)
        if name not in self.files and not self.sealed:
            self.files[name] = _copied(name) if os.path.isfile(name) else None
        return self.files.get(name)

    def packed(self) -> list[bytes]:
        """An index, and then each file's bytes."""
        copies = {name: copy for name, copy in self.files.items() if copy}
        index = [[name, copy.digest, copy.modified] for name, copy in copies.items()]
        return [json.dumps([self.paths, index]).encode(), *(copy.data for copy in copies.values())]

    @classmethod
    def unpacked(cls, parts: Sequence[bytes]) -> "Snapshot":
        paths, index = json.loads(parts[0])
        files: dict[str, Copy | None] = {
            os.path.abspath(name): Copy(data, digest, modified)
            for (name, digest, modified), data in zip(index, parts[1:], strict=True)
        }
        return cls(files, paths, sealed=True)


_IN_USE = ContextVar[Snapshot | None]("snapshot", default=None)


def current() -> Snapshot | None:
    return _IN_USE.get()


def resolve(folder: PathLike, name: str) -> str:
    """The full path of a file that a scenario in `folder` names."""
    if (snapshot := current()) and snapshot.sealed and name in snapshot.paths:
        return snapshot.paths[name]
    return full_path(os.path.join(folder, os.path.expanduser(name)))


def full_path(path: PathLike) -> str:
    """With its links kept, but for those before a "..", which leads on from where a link points."""
    parts = PurePath(path).parts
    climbs = [i + 1 for i, part in enumerate(parts) if part == ".."]
    if not climbs:
        return os.path.abspath(path)
    return os.path.join(os.path.realpath(PurePath(*parts[: climbs[-1]])), *parts[climbs[-1] :])


def is_file(path: PathLike) -> bool:
    return snapshot.copy(path) is not None if (snapshot := current()) else os.path.isfile(path)


def open_file(path: PathLike) -> io.BufferedIOBase:
    return io.BytesIO(copy.data) if (copy := _held(path)) else open(path, "rb")


def size(path: PathLike) -> int:
    return len(copy.data) if (copy := _held(path)) else os.stat(path).st_size


def modified(path: PathLike) -> float:
    return copy.modified if (copy := _held(path)) else os.stat(path).st_mtime


def stamp(path: PathLike) -> str:
    """It changes when the file does."""
    return f"{copy.digest} {copy.modified}" if (copy := _held(path)) else _stamp_on_disk(path)


def _held(path: PathLike) -> Copy | None:
    return snapshot.copy(path) if (snapshot := current()) else None


def _stamp_on_disk(path: PathLike) -> str:
    status = os.stat(path)
    return f"{status.st_size} {status.st_mtime_ns}"


def _copied(name: str) -> Copy:
    before, status = _stamp_on_disk(name), os.stat(name)
    need(status.st_size, f"a copy of {name}", "Save what the scenario uses of it in a file of its own.")
    with open(name, "rb") as file:
        data = file.read()
    if _stamp_on_disk(name) != before:
        raise InputError(f"{name} changed while it was read. Start again when it is complete.")
    return Copy(data, hashlib.sha256(data).hexdigest(), status.st_mtime)
