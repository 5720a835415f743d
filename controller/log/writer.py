"""The result file, written by a thread or a process of its own. `vibrig.results.layout` says what goes into it."""

import errno
import os
import shutil
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from controller.log.content import Content, Dataset, Stream, Streams, stored_text
from controller.log.growing_file import GrowingFile
from controller.log.liveness import busy, claimed, is_live
from controller.log.process import Remote
from controller.log.sharing import patiently, shield
from plant_sim.protocol import ProtocolError
from receptance.errors import InputError, VibrigError
from receptance.linear import Array

__all__ = ["Content", "Dataset", "ResultFile", "StorageError", "Stream", "check_free", "is_live"]

FORMAT_VERSION = 1
COMMIT_SECONDS, COMMIT_BYTES = 0.25, 2 * 2**20
"""Rows go to the writer only this often, or when they are this large, since each delivery holds up the loop."""


class StorageError(VibrigError, OSError):
    """The result could not be written."""


def check_free(path: Path, force: bool, size: int = 0) -> None:
    """Refuse a path that may not be written, or has no room for `size` bytes."""
    if not path.parent.is_dir():
        raise InputError(f"the folder {path.parent} does not exist. Create it, or choose another with -o.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is no ordinary file. Give -o the name of a file.")
    if is_live(path):
        raise busy(path)
    _check_absent(path, force)
    if size > (free := shutil.disk_usage(path.parent).free):
        raise InputError(
            f"the log would take {size / 1e9:.3g} GB, and the disk has {free / 1e9:.3g} GB free. "
            "Shorten run.duration, lower run.sample_rate, or list fewer DOFs in run.record."
        )


def _check_absent(path: Path, force: bool) -> None:
    if path.exists() and not force:
        raise InputError(f"{path} exists. Pass --force to overwrite it, or choose another name with -o.")


class ResultFile:
    """A result that appears whole with its first `content`, and says "incomplete" until it is closed.

    Leaving it by an exception closes it with a status that says why. A signal never lands inside HDF5,
    since only the writer's thread goes there. Beside a real-time loop, write it `apart`, in another process:
    a batch of rows can keep the interpreter's lock for milliseconds.
    """

    def __init__(
        self,
        path: Path,
        force: bool,
        content: Content,
        streams: Streams | None = None,
        period: float = 0,
        apart: bool = False,
    ) -> None:
        self.path = path
        self._thread = ThreadPoolExecutor(1)
        self._gathered: list[dict[str, Array]] = []
        self._delivered, self._bytes = time.monotonic(), 0
        self._room = threading.Semaphore(64)
        self._failure: Exception | None = None
        self._writer = Remote(_Writer(path, period)) if apart else _Writer(path, period)
        try:
            self._wait(_Writer.create, force, content, streams or {})
        except BaseException:
            self.__exit__(InputError, None, None)
            raise

    def __enter__(self) -> "ResultFile":
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: object) -> None:
        status = "complete" if kind is None else "failed"
        if kind and issubclass(kind, KeyboardInterrupt | ConnectionError):
            status = "interrupted" if issubclass(kind, KeyboardInterrupt) else "plant_lost"
        self._deliver()
        reason = stored_text(str(error)) if error and status == "failed" else ""
        self._thread.submit(self._perform, _Writer.close, status, reason)
        if isinstance(self._writer, Remote):
            self._thread.submit(self._writer.close)
        self._thread.shutdown()
        if kind is None:
            self._raise()

    def add(self, content: Content, streams: Streams | None = None) -> None:
        """Write what rows are waiting and then `content`. From now on rows go to these `streams`."""
        self._deliver()
        self._wait(_Writer.add, content, streams or {})

    def append(self, rows: dict[str, Array]) -> None:
        """Queue rows for the streams. This waits only if the disk is far behind."""
        self._raise()
        self._gathered.append(rows)
        self._bytes += sum(values.nbytes for values in rows.values())
        if self._bytes > COMMIT_BYTES or time.monotonic() >= self._delivered + COMMIT_SECONDS:
            self._deliver()

    def _deliver(self) -> None:
        if self._gathered:
            self._room.acquire()
            batches, self._gathered, self._bytes, self._delivered = self._gathered, [], 0, time.monotonic()
            job = self._thread.submit(self._perform, _Writer.append, batches)
            job.add_done_callback(lambda _: self._room.release())

    def _wait(self, step: Callable[..., None], *arguments: Any) -> None:
        self._thread.submit(self._perform, step, *arguments).result()
        self._raise()

    def _perform(self, step: Callable[..., None], *arguments: Any) -> None:
        try:
            self._failure = self._writer(step, *arguments)
        except ChildProcessError:
            self._failure = StorageError(f"cannot write {self.path}: the process that writes it has died.")

    def _raise(self) -> None:
        if self._failure:
            raise self._failure


class _Writer:
    """The side of a `ResultFile` that goes into HDF5. It opens nothing before `create`, so it can be pickled."""

    def __init__(self, path: Path, period: float) -> None:
        self.path, self._period = path, period
        self._failure: Exception | None = None
        self._waiting: dict[str, list[Array]] = {}
        self._held = ExitStack()
        self._named = False

    def __call__(self, step: Callable[..., None], *arguments: Any) -> Exception | None:
        """Take a step, which is one of the methods below, and return the first failure. After one, only close."""
        try:
            if not self._failure or step is _Writer.close:
                step(self, *arguments)
        except Exception as error:  # noqa: BLE001 (raised again in the caller's thread)
            self._failure = self._failure or error
        if isinstance(failure := self._failure, OSError) and not isinstance(failure, VibrigError):
            kept = " It keeps what was written before." if self._named else ""
            return StorageError(f"cannot write {self.path}: {failure.strerror or failure}.{kept}")
        return failure

    def create(self, force: bool, content: Content, streams: Streams) -> None:
        """Write a draft, and give it the result's name."""
        draft = self.path.with_name(f".{self.path.name[:50]}.{os.getpid()}.tmp")
        try:
            file = open(draft, "w+b", buffering=0)  # noqa: SIM115
        except OSError as error:
            raise StorageError(f"cannot write {self.path}: {error.strerror}. Choose another place with -o.") from None
        try:
            with file:  # on Windows an open file keeps its name
                check_free(self.path, force)
                self._held.enter_context(claimed(self.path))
                self._disk = GrowingFile(file)
                heading: Content = {"format": "vibrig", "format_version": FORMAT_VERSION, "status": "incomplete"}
                self.add({**heading, **content}, streams)
            _check_absent(self.path, force)
            patiently(lambda: os.replace(draft, self.path))
        finally:
            draft.unlink(missing_ok=True)
        self._disk.file = self._held.enter_context(patiently(lambda: open(self.path, "r+b", buffering=0)))  # noqa: SIM115
        shield(self._disk.file)
        self._named = True

    def add(self, content: Content, streams: Streams) -> None:
        unfinished = content.get("status", self._disk.status) == "incomplete"
        self._disk.add(content, streams, {"status": "disk_full"} if unfinished else None)
        self._shapes = {name: shape for name, (_, shape, _) in streams.items() if name != "time"}
        self._waiting = {name: [] for name in self._shapes}

    def append(self, batches: list[dict[str, Array]]) -> None:
        """Write the samples that every stream has reached."""
        for rows in batches:
            for name in rows.keys() & self._waiting.keys():
                if rows[name].shape[1:] != self._shapes[name]:
                    raise ProtocolError(f"the plant's {name!r} must have rows of shape {self._shapes[name]}")
                self._waiting[name].append(rows[name])
        if count := min((sum(map(len, blocks)) for blocks in self._waiting.values()), default=0):
            rows = {name: np.concatenate(blocks) for name, blocks in self._waiting.items()}
            self._waiting = {name: [block[count:].copy()] for name, block in rows.items()}
            self._disk.append(rows | {"time": (self._disk.rows + np.arange(count)) * self._period}, count)

    def close(self, status: str, reason: str) -> None:
        with self._held:
            if self._named and self._disk.status == "incomplete":
                self._conclude("failed" if self._failure and status == "complete" else status, reason)

    def _conclude(self, status: str, reason: str) -> None:
        try:
            if not _is_full(self._failure):
                self._disk.add({"status": status, "reason": reason or None}, {})
        except OSError as error:
            self._failure = self._failure or error
        if _is_full(self._failure):
            self._disk.fall_back()


def _is_full(failure: Exception | None) -> bool:
    return isinstance(failure, OSError) and failure.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
