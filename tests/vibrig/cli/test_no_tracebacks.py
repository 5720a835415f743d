"""File names that are not UTF-8, Ctrl-C during start-up, and a user's files that are named like our packages."""

import json
import os
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from typer.testing import CliRunner

from vibrig.cli import app

INTERRUPTED = """
import signal, sys

class Finder:
    def find_spec(self, name, *_):
        if name == {module!r}:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                raise ImportError("as a compiled module would put it")

sys.meta_path.insert(0, Finder())
sys.argv[1:] = ["run", "--law", "law.py:f"]
from vibrig.cli import main
main()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="other systems take only Unicode names")
def test_names_that_are_not_utf_8(tmp_path, monkeypatch):
    def command(*words):
        return json.loads(CliRunner().invoke(app, [*words, "--json"], catch_exceptions=False).stdout)

    name = os.fsdecode("Träger".encode("latin-1"))
    (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / name)
    np.savetxt(f"{name}.csv", np.eye(3))
    command("init", "three_mass", "-o", f"{name}.toml")
    summary = command("design", f"{name}.toml", f"--set=structure.mass={name}.csv", "--export", f"{name}.npz")
    assert (summary["stable"], summary["output"]) == (True, f"{name}-design.h5")
    with h5py.File(summary["output"]) as result:
        assert result.attrs["name"] == "Tr\N{REPLACEMENT CHARACTER}ger"
        assert Path(json.loads(result.attrs["scenario"])["structure"]["mass"]).is_file()


@pytest.mark.parametrize("module", ["typer", "numpy", "netrc"])
def test_ctrl_c_during_an_import(cli, module):
    (cli.folder / "law.py").write_text("import netrc, time; time.sleep(100)")
    done = subprocess.run([sys.executable, "-c", INTERRUPTED.format(module=module)], timeout=120, **cli.options)
    assert (done.returncode, done.stderr.splitlines()[-1]) == (130, "vibrig: stopped.")
    assert "Traceback" not in done.stderr
    assert os.listdir(cli.folder) == ["law.py"]


@pytest.mark.parametrize("name", ["controller", "receptance", "plant_sim"])
def test_a_file_that_hides_a_package_is_named(cli, name):
    (cli.folder / f"{name}.py").write_text("gain = 1")
    script = f"import sys; sys.path.insert(0, '.'); import {name}, vibrig; vibrig.run()"
    error = subprocess.run([sys.executable, "-c", script], timeout=120, **cli.options).stderr
    assert f"{name}.py hides vibrig's own package `{name}`. Rename it" in error


def test_the_command_works_beside_such_files(cli):
    for name in ("controller", "receptance", "plant_sim"):
        (cli.folder / f"{name}.py").write_text("raise SystemExit(9)")
    assert cli("--version", apart=True).stdout.startswith("vibrig ")
