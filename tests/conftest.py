import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests run in parallel, on small matrices
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each process that a test starts compiles the source again

import gc
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import h5py
import pytest
from command_line import Command
from hypothesis import settings
from mock_rig import MockRig
from shortcuts import SHORTCUTS, ThreadedPlant

from receptance.delay.crossings import Margin
from vibrig import session
from vibrig.plots import style
from vibrig.referee.advice import RunError
from vibrig.referee.assessment import Assessment
from vibrig.scenario import Scenario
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
