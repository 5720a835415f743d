"""Stand-ins for what is slow to start or to draw: a plant's process, a sweep's workers, a figure."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from matplotlib.figure import Figure

from plant_sim import waiting
from plant_sim.hardware.plant import Plant
from plant_sim.hardware.settings import PlantSettings
from plant_sim.server import Server
from vibrig import session
from vibrig.plots import style
from vibrig.report import drawing
from vibrig.sweep import workers
from vibrig.sweep.case import run_case


class ThreadedPlant(Server):
    """A plant on loopback that a thread serves, which spares a test the start of a process. For lockstep only."""

    def __init__(self, plant, private=False):
        super().__init__(plant, "tcp://127.0.0.1:*", private=private)
        self._socket.rcvtimeo, self._closing, self._thread = 10, False, ThreadPoolExecutor(1)
        self._serving = self._thread.submit(self.serve, lambda outcome: None)

    def _receive(self):
        if self._closing:
            raise EOFError
        super()._receive()

    def __exit__(self, *_):
        self._closing = True
        self._thread.shutdown()
        super().__exit__()
        with suppress(EOFError):
            self._serving.result()


@contextmanager
def launched_in_a_thread(settings, noise):
    with ExitStack() as stack:

        def address():
            plant = Plant(PlantSettings.model_validate(json.loads(settings.as_json())), noise)
            return stack.enter_context(ThreadedPlant(plant, private=True)).address

        yield address


@contextmanager
def cases_in_turn(job, cases, _):
    yield ([run_case(job, case)] for case in cases)


class UnrenderedFigure(Figure):
    def savefig(self, path, **_):
        Path(path).write_text("The panels were drawn, but not rendered.")


SHORTCUTS = [
    (session, "launched", session.launched, launched_in_a_thread),
    (workers, "local", workers.local, cases_in_turn),
    (style, "Figure", Figure, UnrenderedFigure),
    (drawing, "Figure", Figure, lambda figsize, layout: Figure(figsize)),
    (waiting, "LOOKOUT_SECONDS", waiting.LOOKOUT_SECONDS, 0.0),  # staying awake only holds up a peer in a thread
]
"""A module, a name in it, the real thing and its stand-in."""
