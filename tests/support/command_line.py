"""Runs `vibrig` for a test, in its process or in another."""

import io
import json
import os
import subprocess
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from vibrig.cli import main


class Command:
    """A call runs a command in this process. With `apart` it gets a process of its own, as a user's does."""

    def __init__(self, folder):
        self.folder, self.started = folder, []
        self.options = {"cwd": folder, "text": True, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        self.options["env"] = os.environ | {"PYTHONPATH": str(Path(__file__).resolve().parents[2])}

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
