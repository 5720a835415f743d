import json

import h5py
import numpy as np
import pytest
from typer.testing import CliRunner

from receptance.errors import InputError
from vibrig.cli import app
from vibrig.report.page import write_report


def reproduce(line):
    return CliRunner().invoke(app, f"reproduce {line}", catch_exceptions=False).stdout


@pytest.mark.slow
def test_all_papers_agree_but_for_their_known_faults(tmp_path, monkeypatch, no_shortcuts):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "reproduce.png").write_text("mine")
    summary = json.loads(reproduce("--json"))
    differing = {
        name: {row["example"].split(",")[0] for row in paper["rows"] if not row["agrees"]}
        for name, paper in summary["papers"].items()
    }
    assert differing == {
        "hybrid": set(),
        "robust": {"5.3", "5.4"},
        "parametric": set(),
        "regions": {"segment", "fixed"},
        "descriptor": {"Ex2", "Ex3"},
    }
    assert all(row["agrees"] or row["note"] for paper in summary["papers"].values() for row in paper["rows"])
    assert (tmp_path / "reproduce.png").read_text() == "mine"
    assert (tmp_path / summary["figure"]).read_bytes()[1:4] == b"PNG"
    with h5py.File(summary["output"]) as result:
        time, sizes = result["problem_5_5/time"][:], result["problem_5_5/perturbed"][:]
    assert np.polyfit(time[100:], np.log(sizes[100:]), 1)[0] == pytest.approx(-0.5, abs=0.02)
    write_report([tmp_path / summary["output"]], page := tmp_path / "page.html", False)
    assert all(words in page.read_text("utf-8") for words in ("<td>5.2, α = 1, β = 1</td>", "Misprint:"))


def test_one_paper():
    assert "The printed F is wrong" in reproduce("regions")
    with pytest.raises(InputError, match="Did you mean 'robust'"):
        reproduce("robustt")
