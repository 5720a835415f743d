import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests run in parallel, on small matrices
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each process that a test starts compiles the source again

import json
import subprocess
import sys
from pathlib import Path
from unittest import mock

import h5py
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """The public models and records, which live beside the project and not in it."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public test data are not in ../shared/data")
    return folder


@pytest.fixture
def cli(tmp_path):
    """Runs `vibrig` in an empty folder."""
    yield (command := Command(tmp_path))
    for process in command.started:
        process.kill()
        process.communicate(timeout=30)


class Command:
    def __init__(self, folder):
        self.folder, self.started = folder, []
        self.options = {"cwd": folder, "text": True, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        self.options["env"] = os.environ | {"PYTHONPATH": str(Path(__file__).resolve().parents[1])}

    def start(self, *arguments, **options):
        """A process in the background, which ends with the test."""
        command = [sys.executable, "-m", "vibrig", *map(str, arguments)]
        self.started.append(subprocess.Popen(command, **self.options | options))
        return self.started[-1]

    def __call__(self, *arguments, status=0, **options):
        process = self.start(*arguments, **options)
        out, err = process.communicate(timeout=240)
        assert "Traceback" not in err, err
        assert process.returncode == status, out + err
        return subprocess.CompletedProcess(arguments, status, out, err)

    def json(self, *arguments, status=0):
        return json.loads(self(*arguments, "--json", status=status).stdout)

    def plant(self, *arguments):
        """A plant that is serving, and its address."""
        process = self.start("plant", *arguments, "--bind", "tcp://127.0.0.1:*")
        return process, process.stdout.readline().split()[-1]


@pytest.fixture
def local_run(tmp_path):
    """Runs a scenario with both sides in this process, and returns its datasets and summary."""
    from vibrig.plots import style
    from vibrig.referee.advice import RunError
    from vibrig.scenario import Scenario
    from vibrig.session import Session
    from vibrig.verbs.run import close_loop

    def run(scenario, overrides=None, **options):
        loaded = Scenario("test", tmp_path, scenario) if isinstance(scenario, dict) else Scenario.load(scenario)
        path, found = tmp_path / "local.h5", {}
        with mock.patch.object(style, "save"):
            try:
                session = Session.local(loaded.changed(overrides or {}))
                summary = close_loop(session, path, True, True, **options)
            except RunError as error:
                summary = error.summary | {"error": str(error)}
        with h5py.File(path) as result:
            result.visititems(lambda name, item: found.update({name: item[()]} if hasattr(item, "shape") else {}))
        return found | {"summary": summary}

    return run
