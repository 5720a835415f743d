import h5py
import numpy as np
import pytest

from receptance import InputError
from vibrig.verbs.own_law import FilesRead, load_law

LAW = """
import numpy as np
from neighbour import LIMIT

def bang(t, y):
    print("chatter")
    return -LIMIT * np.sign(y[[3, 5]])

def broken(t, y):
    return [0, 1 / int(t < 1)]
"""


def test_a_law_runs_from_its_file(cli):
    (folder := cli.folder / "laws").mkdir()
    (folder / "controller.py").write_text(LAW)
    (folder / "neighbour.py").write_text("LIMIT = 1e-3")
    summary = cli.json("run", "three_mass", "--law", "laws/controller.py:bang", "--set", "run.duration=2")
    assert summary["findings"][0]["code"] == "no_verdict"
    with h5py.File(cli.folder / summary["output"]) as result:
        np.testing.assert_array_equal(result["command"], -1e-3 * np.sign(result["response/velocity"][:, [0, 2]]))
    error = cli("run", "three_mass", "--law", "laws/controller.py:broken", status=2).stderr
    assert "failed at t = 1 s. controller.py, line 10: ZeroDivisionError" in error


@pytest.mark.parametrize(
    ("source", "name", "message"),
    [
        ("", "law.py", "FILE.py:FUNCTION"),
        ("", "other.py:f", "does not exist"),
        ("def skyhook(t, y): ...", "law.py:skyhok", "Did you mean 'skyhook'"),
        ("f = 3", "law.py:f", "not a int"),
        ("def f(:", "law.py:f", "SyntaxError"),
        ("\nraise SystemExit(0)", "law.py:f", "line 2: SystemExit"),
    ],
)
def test_a_bad_law_is_refused(tmp_path, monkeypatch, source, name, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)  # so that the path is put back
    (tmp_path / "law.py").write_text(source)
    with pytest.raises(InputError, match=f"--law: .*{message}"):
        load_law(name, FilesRead())
