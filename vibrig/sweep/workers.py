"""Cases in processes on this machine, which cannot outlive their parent.

A worker reads the job and then one case at a time from standard input, whose end is the end of the process.
"""

import json
import os
import queue
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from plant_sim.protocol import LinkError
from vibrig.sweep.case import Case, Outcome, failed, run_case

TICK_SECONDS = 0.25

Batches = Iterator[list[Outcome]]
"""The outcomes as they come, in any order. A batch comes every tick, even if it is empty."""

_CHILD = "import sys; sys.path[:] = sys.argv[1:]; from vibrig.sweep.workers import serve; serve()"
# The last digits of a matrix product depend on the number of threads.
_ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def local(job: str, cases: Iterator[Case], workers: int) -> Iterator[Batches]:
    """Run `cases` on this many workers, which end with the block."""
    pool = _Pool(job, cases, workers)
    try:
        yield pool.batches()
    finally:
        pool.close()


class _Pool:
    """A thread feeds each worker, and replaces it if it dies."""

    def __init__(self, job: str, cases: Iterator[Case], workers: int) -> None:
        self._job, self._cases, self._lock = job, cases, threading.Lock()
        self._children: list[subprocess.Popen[bytes]] = []
        self._outcomes: queue.SimpleQueue[Outcome] = queue.SimpleQueue()
        self._threads = [threading.Thread(target=self._feed, daemon=True) for _ in range(workers)]
        self._closed = False
        self._failure: Exception | None = None

    def batches(self) -> Batches:
        for thread in self._threads:
            thread.start()
        while True:
            running = [thread for thread in self._threads if thread.is_alive()]
            if running:
                running[0].join(TICK_SECONDS)
            yield [self._outcomes.get() for _ in range(self._outcomes.qsize())]
            if self._failure:
                raise self._failure
            if not running:
                return

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for child in self._children:
            child.kill()
        for thread in self._threads:
            if thread.is_alive():
                thread.join()
        for child in self._children:
            _reap(child)

    def _feed(self) -> None:
        try:
            child = None
            while case := self._next():
                for _ in range(2):  # a worker may die through no fault of the case
                    child = child or self._start()
                    if answer := _ask(child, json.dumps(case)):
                        self._outcomes.put(json.loads(answer))
                        break
                    status, child = _reap(child), None
                else:
                    reason = f"its worker died twice, with status {status}. It may have run out of memory."
                    self._outcomes.put(failed(case[0], reason))
        except Exception as error:  # noqa: BLE001 (raised again in the caller's thread)
            self._failure = error

    def _next(self) -> Case | None:
        with self._lock:
            return next(self._cases, None)

    def _start(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._closed:
                raise LinkError("the sweep is over")
            # In a session of its own, Ctrl-C reaches only the parent, which then ends the sweep in order.
            child = subprocess.Popen(
                [sys.executable, "-c", _CHILD, *sys.path],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | _ONE_THREAD,
                start_new_session=True,
            )
            self._children.append(child)
        if not _ask(child, self._job):
            raise LinkError("a worker process did not start. Try fewer --workers.")
        return child


def _ask(child: subprocess.Popen[bytes], line: str) -> bytes:
    """The answer, or nothing if the worker has died."""
    assert child.stdin
    assert child.stdout
    with suppress(OSError):
        child.stdin.write(line.encode() + b"\n")
        child.stdin.flush()
    answer = child.stdout.readline()
    return answer if answer.endswith(b"\n") else b""


def _reap(child: subprocess.Popen[bytes]) -> int:
    with suppress(OSError), child:  # closes its pipes
        pass
    return child.wait()


def serve() -> None:
    """The child's side."""
    lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        for line in sys.stdin.buffer:
            lines.put(line)
        os._exit(0)

    def answer(value: object) -> None:
        try:
            print(json.dumps(value), file=answers, flush=True)
        except OSError:
            os._exit(0)

    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # what a library prints must not pass for an answer
    threading.Thread(target=listen, daemon=True).start()
    job = lines.get().decode()
    answer("ready")
    while True:
        answer(run_case(job, json.loads(lines.get())))
