"""No command writes over what it reads or over its other outputs, and one that fails leaves the old files."""

import json
import os
import platform
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

import h5py
import numpy as np
import pytest
from typer.testing import CliRunner

import vibrig
from controller.log import liveness
from controller.log.writer import ResultFile
from plant_sim.keys import generate
from receptance import InputError
from vibrig.cli import app
from vibrig.plots import style
from vibrig.results import claims
from vibrig.results.outputs import Outputs
from vibrig.results.paths import figure_path
from vibrig.scenario import shipped
from vibrig.verbs import watch

MASS = "--set structure.mass=M.csv"


def command(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False).stdout


def contents():
    return {str(path): path.read_bytes() for path in Path().rglob("*") if path.is_file() and path.suffix != ".pyc"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Empty and current. A figure is a copy of its result's summary, since drawing is slow."""

    def save(path, *_):
        with h5py.File(path) as result:
            figure_path(path).write_text(result.attrs["summary"])

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setattr(style, "save", save)


@pytest.fixture
def inputs():
    shutil.copy(shipped()["three_mass"], "s.toml")
    for name in ("M.csv", "M2", "frf.csv", "gains.txt"):
        np.savetxt(name, np.eye(3))
    for name in ("M.dof", "frf.png", "law.h", "own.npz", "old.h5", "neighbour_of_law.py"):
        Path(name).write_text("1.1\n2.1\n3.1\n")
    Path("law.py").write_text("import numpy, neighbour_of_law\ngains = numpy.loadtxt('gains.txt')\nf = lambda t, y: 0")
    generate(Path("keys"))


@pytest.mark.parametrize(
    "line",
    [
        *(f"{verb} s.toml -o s.toml" for verb in ("run", "design", "margin", "measure", "modes", "sweep")),
        *(f"{verb} s.toml {MASS} -o M.csv" for verb in ("run", "control", "design", "modes", "sweep")),
        "compare footbridge --set structure={mass='M.csv',stiffness=1} -o M.csv",
        f"modes s.toml {MASS} -o M.dof",
        f"measure s.toml {MASS} --export M.csv",
        "measure s.toml --set measurement.source=file --set measurement.file=frf.csv --export frf.csv",
        "margin s.toml --set structure.mass=frf.png -o frf.h5",
        "design s.toml --set structure.mass=law.h --export law.c",
        "design s.toml --set design={method='file',file='own.npz:K'} --export own.npz",
        "control s.toml --keys keys -o keys/controller.key_secret",
        *(f"run s.toml --law law.py:f -o {name}" for name in ("law.py", "gains.txt")),
        "sweep s.toml --grid structure.mass=M.csv,M2 -o M2",
        "fit frf.csv -o frf.csv",
        "fit frf.csv:H --export frf.csv",
        "fit frf.png -o frf",
        "place M.csv M2:B --to -1 -o M2",
        "place M.csv M.csv -E M2 --to -1 -o M2",
        "watch frf.png -o frf.png",
    ],
)
def test_no_verb_writes_over_what_it_reads(inputs, line):
    before = contents()
    with pytest.raises(InputError, match="this command reads"):
        command(f"{line} --force")
    assert contents() == before


def test_nor_over_a_module_that_a_law_imports(inputs, monkeypatch):
    monkeypatch.delitem(sys.modules, "neighbour_of_law", raising=False)
    with pytest.raises(InputError, match="this command reads"):
        command("run s.toml --law law.py:f -o neighbour_of_law.py --force")


@pytest.mark.parametrize("link", [os.link, os.symlink, None])
def test_nor_under_another_name(inputs, link):
    alias = "keys/../M.csv"
    if link:
        alias = "alias"
        with suppress(OSError):
            link("M.csv", alias)
        if not os.path.exists(alias):
            pytest.skip("this user cannot make such links")
    with pytest.raises(InputError, match="this command reads"):
        vibrig.run("s.toml", alias, overrides={"structure.mass": "M.csv"}, force=True)


@pytest.mark.parametrize(
    "line",
    ["fit frf.csv -o x.csv --export x.csv", "design s.toml -o x.h --export keys/../x.c", "margin s.toml -o x.h5"],
)
def test_two_outputs_are_never_one_file(inputs, line):
    Path("x.h5").touch()
    os.link("x.h5", "x.png")
    before = contents()
    with pytest.raises(InputError, match="writes too"):
        command(f"{line} --force")
    assert contents() == before


@pytest.fixture
def run(mock_rig):
    address = mock_rig().address
    return lambda output="x.h5", sets=None, **options: vibrig.run(
        "three_mass", output, overrides={"run.duration": 0.5} | (sets or {}), connect=address, force=True, **options
    )


def test_a_stored_controller_is_not_exported_over_itself(run):
    run("x.npz")
    before = contents()
    for export in (
        lambda: command("export x.npz x.npz --force"),
        lambda: vibrig.read_controller("x.npz").save("x.npz", force=True),
    ):
        with pytest.raises(InputError, match="this command reads"):
            export()
    assert contents() == before


def test_a_forced_run_replaces_the_old_one_only_if_it_succeeds(run):
    run()
    before = contents()
    with pytest.raises(ZeroDivisionError):
        run(law=lambda t, y: 1 / 0)
    with pytest.raises(vibrig.RunError) as ended:
        run(sets={"run.displacement_limit": 1e-3})
    assert ended.value.summary["output"] == "x.new-2.h5"
    assert contents().items() > before.items()
    with h5py.File("x.new.h5") as failed:
        assert failed.attrs["reason"] == "division by zero"

    assert run(sets={"run.duration": 0.25})["output"] == "x.h5"
    assert sorted(contents()) == ["x.h5", "x.new-2.h5", "x.new-2.png", "x.new.h5", "x.png"]
    with h5py.File("x.h5") as result:
        assert (len(result["time"]), result.attrs["summary"]) == (50, Path("x.png").read_text())


def test_a_forced_run_that_diverges_at_once_leaves_the_old_one():
    Path("x.h5").write_text("old")
    with pytest.raises(vibrig.RunError, match=r"diverged.*x\.new\.h5"):
        vibrig.run("three_mass", "x.h5", law=lambda t, y: [1e300, 0], force=True)
    assert Path("x.h5").read_text() == "old"


def test_a_forced_design_that_is_unstable_replaces_the_result_but_not_the_export(mock_rig):
    command(f"design three_mass --connect {mock_rig().address} -o x.h5 --export law.c")
    before, late = contents(), f"--connect {mock_rig(delay=1.6).address} --set actuators.delay=1.6"
    with pytest.raises(vibrig.RunError, match="unstable"):
        command(f"design three_mass {late} -o x.h5 --export law.c --force")
    assert contents() == before | {"x.h5": Path("x.h5").read_bytes()}
    with h5py.File("x.h5") as result:
        assert result["verdict"].attrs["stability"] == "unstable"


def test_a_scope_follows_the_run_that_is_to_replace_a_result(run):
    run()
    with ResultFile(Path("x.new.h5"), False, {}):
        assert watch.find_run(Path("x.h5"), 0, print) == Path("x.new.h5")
    os.remove("x.new.h5")
    assert watch.read_frame(Path("x.new.h5"), 1).status == "complete"


def test_names_with_dots_have_their_own_figures(run):
    assert [run(name)["figure"] for name in ("delay0.02", "delay0.03")] == ["delay0.02.png", "delay0.03.png"]


@pytest.mark.parametrize("force", [False, True])
def test_commands_that_start_together_get_their_own_names(force):
    with ExitStack() as stack, ThreadPoolExecutor(8) as pool:
        commands = [stack.enter_context(Outputs(force)) for _ in range(8)]
        names = {str(result.path) for result in pool.map(lambda outputs: outputs.result(None, "a"), commands)}
        with pytest.raises(InputError, match="another run"), Outputs(True) as late:
            late.result("a.h5")
    assert names == {"a.h5", *(f"a-{number}.h5" for number in range(2, 9))}
    assert not contents()


@pytest.mark.parametrize("machine", [platform.node(), "another"])
def test_the_claim_of_a_killed_command_does_not_block_its_name(machine, monkeypatch):
    monkeypatch.setattr(liveness, "SILENCE_SECONDS", 0.1)
    claims.claim_file(Path("a.h5")).write_text(json.dumps([machine, os.getpid(), 0]))
    with Outputs(False) as outputs:
        assert outputs.result(None, "a").path == Path("a.h5")
    assert not contents()


@pytest.mark.parametrize("name", ["a.h5", "a.new.h5"])
def test_a_command_on_another_machine_keeps_its_names(name, monkeypatch):
    monkeypatch.setattr(liveness, "TOUCH_SECONDS", 0.05)
    Path("a.h5").touch()
    with Outputs(True) as first:
        first.result("a.h5")
        monkeypatch.setattr(platform, "node", lambda: "another")
        with pytest.raises(InputError, match="another run"), Outputs(True) as second:
            second.result(name)


@pytest.mark.parametrize(
    "law",
    [
        "import h5py\nh5py.File('x.h5').close()\nf = lambda t, y: [0, 0]",
        "import pathlib\nf = lambda t, y: [0, 0 * len(pathlib.Path('X.H5'.lower()).read_bytes())]",
    ],
)
def test_nor_over_what_a_law_opens_in_compiled_code_or_later(law, mock_rig):
    h5py.File("x.h5", "w").close()
    Path("law.py").write_text(law)
    before, rig = contents(), f"--connect {mock_rig().address} --set run.duration=0.1"
    with pytest.raises(InputError, match="this command reads"):
        command(f"control three_mass {rig} --law law.py:f -o x.h5 --force")
    assert contents().items() >= before.items()


@pytest.mark.skipif(sys.platform == "win32", reason="there '..' undoes a link")
def test_a_step_up_from_a_linked_folder_leads_where_the_link_points():
    Path("project/cases").mkdir(parents=True)
    os.symlink("project/cases", "cases")
    Path("cases/s.toml").write_text("[structure]\nmass = [[1]]\nstiffness = '../K.csv'")
    Path("project/K.csv").write_text("100")
    Path("K.csv").write_text("1")
    assert json.loads(command("modes cases/s.toml --json"))["modes"][0]["pole"] == pytest.approx([0, 10])
    with pytest.raises(InputError, match="this command reads"):
        command("modes cases/s.toml -o cases/../K.csv --force")
