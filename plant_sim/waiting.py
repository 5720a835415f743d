"""Waits that end on time, although the operating system's sleeps end late."""

import os
import select
import sys
import time
from collections.abc import Callable
from functools import partial

if sys.platform == "win32":
    SELECT_OVERSHOOT = 0.032
    """There a time-out is counted in ticks of 15.6 ms, and may end up to a tick after the next whole one."""
    _give_way = partial(time.sleep, 0)
else:
    SELECT_OVERSHOOT = 1e-4
    _give_way = os.sched_yield

WAKING = 3e-3
"""A core that has gone idle now and then takes this long to wake. A loop with a shorter `deadline` stays awake."""
NAP, NAP_OVERSHOOT = 5e-4, 1.5e-3
"""`time.sleep` has a finer timer than `select` on Windows, but no message ends it, so it is kept short."""
LOOKOUT_SECONDS, LOOKOUT_PENALTY = 1.5e-3, 10
"""A lookout gives up after this long, and then stays off for so many times what it has lost."""


class Lookout:
    """Call it before a blocking receive. It stays awake until a message has `come`, since waking an idle core takes
    as long as a message's journey. That does not pay on a busy machine or with a slow peer, so then it lets go.
    """

    def __init__(self, come: Callable[[], object]) -> None:
        self._come, self._off_until = come, 0.0

    def __call__(self) -> None:
        began = time.perf_counter()
        while began > self._off_until and not self._come():
            _give_way()
            if (lost := time.perf_counter() - began) > LOOKOUT_SECONDS:
                self._off_until = began + LOOKOUT_PENALTY * lost


def wait(descriptor: int, seconds: float, deadline: float) -> None:
    """Let some of `seconds` pass, and return soon after the socket `descriptor` stirs. Call it until they are over.

    It sleeps only while there is time to oversleep, and then just gives way to other threads. A plain spin would keep
    ZeroMQ's own thread, which the system often wakes on the same core, from carrying the messages.
    """
    if deadline < WAKING:
        seconds -= WAKING
    if seconds > SELECT_OVERSHOOT:
        select.select([descriptor], [], [], seconds - SELECT_OVERSHOOT)
    elif seconds > NAP + NAP_OVERSHOOT:
        time.sleep(NAP)
    else:
        _give_way()
