"""Keeps a file name for one command, from before its work until its end.

A claim is a small hidden file beside the name, which says what process holds it. Only one process can create it, on
any file system. It lapses when that process is gone, which another machine sees by the end of its touches.
"""

import json
import os
import platform
import time
import zlib
from contextlib import suppress
from pathlib import Path

import psutil

from controller.log.liveness import is_touched

LONGEST_NAME = 50
"""Characters of a name that go into the name of a hidden file, which must not pass 255 bytes."""
WRITE_SECONDS = 1.0
"""A claim that is still empty after this long has lost its process."""
START_TOLERANCE = 2.0
"""Seconds by which two readings of one process's start may differ."""


def claim_file(path: Path) -> Path:
    real = Path(os.path.realpath(path))
    name = real.name
    if len(name) > LONGEST_NAME:
        name = f"{name[:LONGEST_NAME]}{zlib.crc32(os.fsencode(name.casefold())):08x}"
    return real.parent / f".{name}.claim"


def take(claim: Path) -> bool:
    """Whether the `claim` was free, and is now this process's, which must keep `touching` it."""
    holder = json.dumps([platform.node(), os.getpid(), psutil.Process().create_time()])
    for _ in range(2):
        try:
            with open(claim, "x", encoding="ascii") as file:
                file.write(holder)
        except FileExistsError:
            if _is_held(claim):
                return False
            release(claim)
        else:
            return True
    return False


def release(claim: Path) -> None:
    """On Windows a file cannot be deleted at the moment when another process reads it."""
    for _ in range(10):
        with suppress(OSError):
            claim.unlink(missing_ok=True)
            return
        time.sleep(0.01)


def _is_held(claim: Path) -> bool:
    deadline = time.monotonic() + WRITE_SECONDS
    try:
        while not (holder := claim.read_bytes()) and time.monotonic() < deadline:
            time.sleep(0.01)
        machine, number, started = json.loads(holder)
        if machine != platform.node():
            return is_touched(claim)
        process = psutil.Process(number)
        return bool(abs(process.create_time() - started) < START_TOLERANCE and process.status() != psutil.STATUS_ZOMBIE)
    except (PermissionError, psutil.AccessDenied):  # another user's
        return True
    except (FileNotFoundError, ValueError, TypeError, psutil.NoSuchProcess):
        return False
