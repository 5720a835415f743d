import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests run in parallel, on small matrices
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each process that a test starts compiles the source again

import gc
import io
import json
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, chdir, contextmanager, redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import h5py
import numpy as np
import pytest
import zmq
from hypothesis import settings
from matplotlib.figure import Figure
from scipy.linalg import expm

from plant_sim import waiting
from plant_sim.hardware.plant import Plant
from plant_sim.hardware.settings import PlantSettings
from plant_sim.server import Server
from receptance.delay.crossings import Margin
from vibrig import session
from vibrig.cli import main
from vibrig.plots import style
from vibrig.referee.advice import RunError
from vibrig.referee.assessment import Assessment
from vibrig.report import drawing
from vibrig.scenario import Scenario
from vibrig.sweep import workers
from vibrig.sweep.case import run_case
from vibrig.verbs.run import close_loop

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # or every full collection goes through all the modules and tests


@pytest.fixture(scope="session")
def shared_data():
    """The public models and records, which live beside the project and not in it."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public test data are not in ../shared/data")
    return folder


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    os.environ["VIBRIG_CACHE"] = str(tmp_path_factory.mktemp("cache"))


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


@pytest.fixture(scope="session", autouse=True)
def _shortcuts():
    """In the tests' own process, a verb starts no plant's or worker's process, and lays out no figure."""
    with pytest.MonkeyPatch.context() as patch:
        for module, name, _, stand_in in SHORTCUTS:
            patch.setattr(module, name, stand_in)
        yield


@pytest.fixture
def no_shortcuts(monkeypatch):
    for module, name, real, _ in SHORTCUTS:
        monkeypatch.setattr(module, name, real)


@pytest.fixture
def served():
    """Serves a scenario's plant until the test ends, and returns its address."""
    with ExitStack() as stack:
        yield lambda *scenario: stack.enter_context(ThreadedPlant(Scenario.load(*scenario).plant())).address


@pytest.fixture
def cli(tmp_path):
    """Runs `vibrig` in an empty folder."""
    yield (command := Command(tmp_path))
    for process in command.started:
        process.kill()
        process.communicate(timeout=30)


class Command:
    """A call runs a command in this process. With `apart` it gets a process of its own, as a user's does."""

    def __init__(self, folder):
        self.folder, self.started = folder, []
        self.options = {"cwd": folder, "text": True, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        self.options["env"] = os.environ | {"PYTHONPATH": str(Path(__file__).resolve().parents[1])}

    def start(self, *arguments, **options):
        """A process in the background, which ends with the test."""
        command = [sys.executable, "-m", "vibrig", *map(str, arguments)]
        self.started.append(subprocess.Popen(command, **self.options | options))
        return self.started[-1]

    def __call__(self, *arguments, status=0, apart=False, **options):
        """`status` is the exit status that is expected, or a tuple of them."""
        code, out, err = (self._apart if apart else self._here)(*arguments, **options)
        assert "Traceback" not in err, err
        assert code in np.atleast_1d(status), out + err
        return subprocess.CompletedProcess(arguments, code, out, err)

    def _apart(self, *arguments, **options):
        process = self.start(*arguments, **options)
        out, err = process.communicate(timeout=240)
        return process.returncode, out, err

    def _here(self, *arguments):
        """Call `main`, without what it does to a whole process."""
        with (
            chdir(self.folder),
            mock.patch.multiple(sys, argv=["vibrig", *map(str, arguments)], path=[*sys.path]),
            mock.patch.dict(os.environ),
            mock.patch("vibrig.cli.Stopper", return_value=mock.Mock(signal=0)),
            mock.patch("gc.freeze"),
            mock.patch("plant_sim.child.start_early"),
            redirect_stdout(io.StringIO()) as out,
            redirect_stderr(io.StringIO()) as err,
            pytest.raises(SystemExit) as ended,
        ):
            main()
        return ended.value.code, out.getvalue(), err.getvalue()

    def json(self, *arguments, **options):
        return json.loads(self(*arguments, "--json", **options).stdout)

    def plant(self, *arguments):
        """A plant's process that is serving, and its address."""
        process = self.start("plant", *arguments, "--bind", "tcp://127.0.0.1:*")
        return process, process.stdout.readline().split()[-1]


@pytest.fixture
def local_run(tmp_path):
    """Runs a scenario with both sides in this process, and returns its datasets and summary.

    The frequency responses have only a few points, unless the test asks for the `curves`.
    """
    points = Assessment.points

    def run(scenario, overrides=None, curves=False, **options):
        loaded = Scenario("test", tmp_path, scenario) if isinstance(scenario, dict) else Scenario.load(scenario)
        path, found = tmp_path / "local.h5", {}
        chosen = points if curves else lambda *arguments: points(*arguments)[::25]
        with mock.patch.object(style, "save"), mock.patch.object(Assessment, "points", chosen):
            try:
                summary = close_loop(
                    session.Session.local(loaded.changed(overrides or {})), path, True, True, **options
                )
            except RunError as error:
                summary = error.summary | {"error": str(error)}
        with h5py.File(path) as result:
            result.visititems(lambda name, item: found.update({name: item[()]} if hasattr(item, "shape") else {}))
        return found | {"summary": summary}

    return run


@pytest.fixture
def verdict_only(monkeypatch):
    """Leaves out the searches for the delay margin and for a thriftier design, for tests that look at neither."""
    monkeypatch.setattr("vibrig.referee.assessment.stable_delays", lambda loop: Margin([], [], "It was left out."))
    monkeypatch.setattr("vibrig.referee.advice.thrift", lambda assessment: ())


@pytest.fixture
def hasty(monkeypatch):
    """Shortens a tuning, for tests that are not about how good its result is."""
    shorter = {"search.WORTHWHILE": 0.1, "search.PATIENCE": 1, "moves.TRIED": 1, "moves.STEPS": 20}
    for name, value in (shorter | {"lqg_search.TRIALS": 25, "problem.CHECK_STEP": 0.02}).items():
        monkeypatch.setattr(f"receptance.tuning.{name}", value)


@pytest.fixture
def mock_rig():
    """Starts a `MockRig` with the given options, which ends with the test."""
    rigs = []

    def start(**options):
        rigs.append(MockRig(**options))
        return rigs[-1]

    yield start
    for rig in rigs:
        rig.close()


@dataclass
class MockRig:
    """A rig on loopback that shares no code with the product, and applies no limit of its own.

    By default it is the scenario `three_mass`. It serves any number of runs at `address`, in lockstep whatever the
    clock's name. `received` holds every message, `motion` each run's true x, and `violations` what broke the protocol.
    """

    M: Any = ((1, 0, 0), (0, 1, 0), (0, 0, 1))
    D: Any = ((2.5, -0.5, 0), (-0.5, 2.5, -2), (0, -2, 2))
    K: Any = ((10, -5, 0), (-5, 25, -20), (0, -20, 20))
    B: Any = ((1, 0), (0, 0), (0, 1))
    delay: Any = 0.1  # the true one in s, or one for each actuator; it need not be whole samples
    stated_delay: Any = "true"  # or a number, a list, or None to state none
    quantity: str = "state"
    sensors: Any = None  # a matrix with a row for each; by default one at every DOF
    features: tuple = ("receptance",)
    logs: tuple = ("force",)  # of displacement, velocity, force and mean_force
    clocks: tuple = ("lockstep",)
    initial: Any = 0.01  # displacement
    load: Any = None  # from the time to the force on each DOF
    noise: float = 0.0  # RMS on each sample
    block: int = 1  # the most samples in a message
    ahead: int = 0
    tamper: Any = None  # from each message about to be sent to the one that is: a dict, raw bytes, or None for none

    def __post_init__(self):
        self.M, self.D, self.K, self.B = (np.array(x, float, ndmin=2) for x in (self.M, self.D, self.K, self.B))
        self.C = np.eye(len(self.M)) if self.sensors is None else np.array(self.sensors, float)
        self.delay = np.broadcast_to(self.delay, self.B.shape[1])
        self.received, self.motion, self.violations = [], [], []
        self._context, self._closing = zmq.Context(), threading.Event()
        self._socket = self._context.socket(zmq.ROUTER)
        self._socket.linger, self._socket.sndhwm = 0, 0
        self._socket.bind("tcp://127.0.0.1:*")
        self.address = self._socket.last_endpoint.decode()
        self._thread = ThreadPoolExecutor(1)
        self._serving = self._thread.submit(self._serve)

    def close(self):
        """Read what is still on the wire, and end. After this, `received` is complete."""
        self._closing.set()
        self._serving.result(30)
        self._thread.shutdown()
        self._context.destroy()

    @property
    def commands(self):
        """All that came, as (sample, actuator)."""
        blocks = [message["commands"] for message in self.received if message["type"] == "commands"]
        return np.vstack([np.zeros((0, self.B.shape[1])), *blocks])

    def _receive(self):
        while not self._socket.poll(20):
            if self._closing.is_set():
                raise EOFError
        self._peer, frame = self._socket.recv_multipart()
        header, _, body = frame.partition(b"\n")
        message, offset = json.loads(header), 0
        for name, kind, shape in message.pop("arrays", []):
            message[name] = np.frombuffer(body, "<" + kind, int(np.prod(shape)), offset).reshape(shape)
            offset += message[name].nbytes
        self.received.append(message)
        return message

    def _send(self, kind, **fields):
        message = {"version": 1, "type": kind} | fields
        message = self.tamper(message) if self.tamper else message
        if isinstance(message, dict):
            arrays = {name: a for name, a in message.items() if isinstance(a, np.ndarray)}
            header = {name: value for name, value in message.items() if name not in arrays}
            header["arrays"] = [[name, a.dtype.str[1:], a.shape] for name, a in arrays.items()]
            message = json.dumps(header).encode() + b"\n" + b"".join(a.tobytes() for a in arrays.values())
        if message is not None:
            self._socket.send_multipart([self._peer, message])

    def _serve(self):
        with suppress(EOFError), np.errstate(all="ignore"):
            while True:
                message = self._receive()
                if message["type"] == "describe":
                    self._describe()
                elif message["type"] == "receptance" and "receptance" in self.features:
                    H = [self.C @ np.linalg.solve(s * s * self.M + s * self.D + self.K, self.B) for s in message["s"]]
                    self._send("receptance", H=np.array(H))
                elif message["type"] == "start":
                    self.motion.append([])
                    status = self._run(message, number := len(self.motion))
                    self._send("done", run=number, status=status, reason="", samples=len(self.motion[-1]))
                else:
                    self._send("error", code="stale" if "run" in message else "malformed", message="not now")

    def _describe(self):
        about = {"actuators": self.B.shape[1], "outputs": len(self.C), "quantity": self.quantity, "dofs": len(self.M)}
        if self.stated_delay is not None:
            stated = self.delay if isinstance(self.stated_delay, str) else self.stated_delay
            about["delay"] = np.broadcast_to(stated, self.delay.shape).tolist()
        self._send("description", **about, features=self.features, logs=self.logs, clocks=self.clocks)

    def _run(self, start, number):
        (n, m), h, total = self.B.shape, 1 / start["sample_rate"], start["samples"]
        rates = np.zeros((2 * n + m + n,) * 2)  # of [x; v; force; load]
        rates[:n, n : 2 * n] = np.eye(n)
        rates[n : 2 * n] = np.linalg.solve(self.M, np.hstack([-self.K, -self.D, self.B, np.eye(n)]))
        whole, part = np.divmod(np.round(self.delay / h, 9), 1)
        step = expm(rates * h)[: 2 * n]
        late = np.column_stack([expm(rates * h * (1 - part[i]))[: 2 * n, 2 * n + i] for i in range(m)])
        reads = {"displacement": np.eye(n, len(rates)), "velocity": rates[:n], "acceleration": rates[n : 2 * n]}
        read = np.eye(2 * n, len(rates)) if self.quantity == "state" else self.C @ reads[self.quantity]
        disturbed, record, rng = start.get("disturbed", True), start.get("record", []), np.random.default_rng(0)
        state = np.append(np.broadcast_to(self.initial, n), np.zeros(n)) * disturbed
        commands, block = [], max(min(self.block, int(whole.min())), 1)

        def forces(k):
            """As step k begins, and as it ends. A command that has not come yet is not there."""
            ages = [(k - int(whole[i]) - older, i) for older in (1, 0) for i in range(m)]
            old, new = np.reshape([commands[j][i] if 0 <= j < len(commands) else 0.0 for j, i in ages], (2, m))
            return np.where((part > 0) | (whole == 0), old, new), new

        def answered(count):
            while len(commands) < count:
                if (message := self._receive())["type"] == "stop":
                    return False
                if message["type"] != "commands" or message["first"] != len(commands):
                    self.violations.append(message)
                commands.extend(message.get("commands", ()))
            return True

        self._send("started", run=number, ahead=self.ahead)
        for first in range(0, total, block):
            stop, samples, rows = min(first + block, total), [], []
            for k in range(first, stop):
                load = self.load(k * h) if self.load and disturbed else np.zeros(n)
                now = np.concatenate([state, forces(k)[0], load])
                samples.append(read @ now + self.noise * rng.standard_normal(len(read)))
                if k == stop - 1:
                    sensors = np.array(samples) @ start["mix"].T if "mix" in start else np.array(samples)
                    self._send("samples", run=number, first=first, sensors=sensors)
                    if not answered(stop):
                        return "stopped"
                old, new = forces(k)
                self.motion[-1].append(state[:n])
                mean = part * old + (1 - part) * new
                rows.append((state[record], state[n:][record], np.where(part > 0, old, new), mean))
                state = step @ now + late @ (new - old)
            log = dict(zip(("displacement", "velocity", "force", "mean_force"), zip(*rows, strict=True), strict=True))
            self._send("log", run=number, first=first, **{name: np.array(log[name]) for name in self.logs})
        return "complete"
