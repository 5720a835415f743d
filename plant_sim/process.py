"""A plant in a process of its own, on a free loopback port, that cannot outlive its parent."""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

from plant_sim.hardware.plant import Plant, PlantSettings
from plant_sim.protocol import LinkError
from plant_sim.server import Server
from receptance.errors import InputError, VibrigError

START_SECONDS = 600.0
ONE_THREAD = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"], "1")
_CHILD = "import sys; sys.path[:] = sys.argv[1:]; from plant_sim.process import serve; serve()"


@contextmanager
def launched(settings: PlantSettings, noise: float) -> Iterator[Callable[[], str]]:
    """Start a plant, and yield a function that waits for its address."""
    # In a session of its own, Ctrl-C reaches only the controller, which then ends the run in order.
    command = [sys.executable, "-c", _CHILD, *sys.path]
    env = ONE_THREAD | dict(os.environ)
    with (
        ThreadPoolExecutor(1) as waiter,
        subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=env, start_new_session=True
        ) as child,
    ):

        def greet() -> bytes:
            assert child.stdin
            assert child.stdout
            with suppress(OSError):
                child.stdin.write(json.dumps([settings.model_dump_json(), noise]).encode() + b"\n")
                child.stdin.flush()
            return child.stdout.readline()

        def address() -> str:
            try:
                answer = json.loads(greeting.result(START_SECONDS))
            except (TimeoutError, ValueError):
                raise LinkError("the plant process did not start") from None
            if "error" in answer:
                raise InputError(answer["error"])
            return str(answer["address"])

        try:
            greeting = waiter.submit(greet)
            yield address
        finally:
            child.kill()


def serve() -> None:
    """The child's side: settings come on standard input, whose end is the end of the process."""
    if not (line := sys.stdin.buffer.readline()):
        return
    settings, noise = json.loads(line)
    threading.Thread(target=lambda: (os.read(0, 1), os._exit(0)), daemon=True).start()
    try:
        plant = Plant(PlantSettings.model_validate_json(settings), noise)
        with Server(plant, "tcp://127.0.0.1:*") as server:
            print(json.dumps({"address": server.address}), flush=True)
            server.serve(lambda outcome: None)
    except VibrigError as error:
        print(json.dumps({"error": str(error)}), flush=True)
    except KeyboardInterrupt:
        pass
