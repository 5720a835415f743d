"""Tells a result that is being written from one whose writer was killed, on any file system.

The writer keeps a hidden marker beside the result, locks it, and touches it twice a second. A lock that is held
proves life. A free lock proves death only on the writer's own machine, since a network folder may have no locks or
keep them to each machine. Elsewhere the marker is watched for a touch, which needs no common clock.

The result itself cannot carry that lock. Readers lock it too, and on NFS they would have to open it for writing to
test for a lock that lets them in.
"""

import io
import os
import socket
import sys
import threading
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from controller.log.sharing import POLL_SECONDS, patiently
from receptance.errors import InputError

if sys.platform != "win32":
    import fcntl

TOUCH_SECONDS = 0.5
SILENCE_SECONDS = 3.0
"""A marker that is not touched for this long is dead. Some file systems keep times only to 2 s."""

_ours: set[Path] = set()
"""Where locks belong to the process, it would lose its own by testing them."""
_silent: set[tuple[Path, int]] = set()
"""Markers that were watched in vain, with the time that they had."""


def is_live(path: Path) -> bool:
    """Whether a process is still writing this result."""
    marker = _marker(path)
    if marker in _ours:
        return True
    try:
        with open(marker, "rb") as file:
            if _lock(file, exclusive=False) and file.read() == _machine():
                return False
    except BlockingIOError:
        return True
    except OSError as error:
        if sys.platform == "win32" and isinstance(error, PermissionError):
            return os.path.lexists(marker)
    return is_touched(marker)


def busy(path: Path) -> InputError:
    return InputError(f"{path} is being written by another run. Choose another name with -o.")


@contextmanager
def claimed(path: Path) -> Iterator[None]:
    """Within this block `path` is live. It is refused if it is so already."""
    marker = _marker(path)
    if is_live(path):
        raise busy(path)
    try:
        file = patiently(lambda: _create(marker))
    except FileExistsError:
        raise busy(path) from None
    with file, touching([marker]):
        try:
            _ours.add(marker)
            with suppress(OSError):  # without the name, the touches alone show life
                if _lock(file, exclusive=True):
                    file.write(_machine())
            yield
        finally:
            _ours.discard(marker)
            if sys.platform != "win32":
                with suppress(OSError):
                    marker.unlink()


def _marker(path: Path) -> Path:
    real = Path(os.path.realpath(path))
    name = real.name.encode(errors="replace")[:240].decode(errors="ignore")  # a name may have 255 bytes
    return real.parent / f".{name}.lock"


def _machine() -> bytes:
    return f"{socket.gethostname()} {sys.platform}".encode(errors="replace")  # WSL has the name of its Windows


def _create(marker: Path) -> io.FileIO:
    """On Windows, a temporary file goes when its process does, and until then nobody else can open it."""
    marker.unlink(missing_ok=True)
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_TEMPORARY", 0)
    return io.FileIO(os.open(marker, flags, 0o666), "w")


def _lock(file: io.IOBase, exclusive: bool) -> bool:
    """Whether this file system locks. If the writer has the lock, a shared one raises `BlockingIOError`."""
    try:
        if sys.platform != "win32":
            fcntl.flock(file, fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        raise
    except OSError:
        return False
    return True


@contextmanager
def touching(markers: Collection[Path]) -> Iterator[None]:
    """Within this block other machines see life in the `markers`, of which there may come more."""
    ended = threading.Event()

    def touch() -> None:
        while not ended.wait(TOUCH_SECONDS):
            for marker in list(markers):
                with suppress(OSError):
                    os.utime(marker)

    threading.Thread(target=touch, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def is_touched(marker: Path) -> bool:
    """Watch it for as long as it takes to tell."""
    first, end = _touched_at(marker), time.monotonic() + SILENCE_SECONDS
    if first is None or (marker, first) in _silent:
        return False
    while time.monotonic() < end:
        time.sleep(POLL_SECONDS)
        if (last := _touched_at(marker)) != first:
            return last is not None
    _silent.add((marker, first))
    return False


def _touched_at(marker: Path) -> int | None:
    with suppress(OSError):
        marker.open("rb").close()  # NFS then asks the server for the time, and not its cache
    with suppress(OSError):
        return marker.stat().st_mtime_ns
    return None
