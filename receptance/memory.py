"""How much memory is left, so that work that cannot fit is refused before it starts."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Protocol
from weakref import WeakSet

import psutil

from receptance.errors import InputError

GIB = 2**30
CONTROL_GROUPS = Path("/sys/fs/cgroup")
"""Where Linux states a container's limit, which the machine's own figures do not show."""


class NoRoomError(InputError):
    """The work does not fit in memory."""


class Spare(Protocol):
    """Holds much memory for something that it can compute again."""

    def release(self) -> None: ...


spare = WeakSet[Spare]()


def available_bytes() -> int:
    """What this process can still take: free memory and swap, within the limits of its container and its own."""
    free = psutil.virtual_memory().available
    with suppress(RuntimeError):  # on Windows, where the performance counters are turned off
        free += psutil.swap_memory().free
    return max(0, min([free, *_left_by_limits()]))


def need(size: float, work: str, mend: str) -> None:
    """Refuse `work` if it takes more bytes than are available, even after the `spare` ones are released."""
    if size <= available_bytes():
        return
    for holder in list(spare):
        holder.release()
    if size > (available := available_bytes()):
        raise NoRoomError(
            f"{work} needs about {size / GIB:.3g} GiB of memory, but {available / GIB:.3g} are free. {mend}"
        )


def _left_by_limits() -> Iterator[int]:
    process = psutil.Process()
    for limit in (CONTROL_GROUPS / "memory.max", CONTROL_GROUPS / "memory" / "memory.limit_in_bytes"):
        with suppress(OSError, ValueError):  # no such file, or "max"
            yield int(limit.read_text(encoding="ascii")) - process.memory_info().rss
    if hasattr(process, "rlimit") and (most := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        yield most - process.memory_info().vms
