import json
import re
from pathlib import Path

import h5py
import pytest

from vibrig.report.verdict import banners
from vibrig.results.reading import Result

ROOT = Path(__file__).parents[3]


@pytest.mark.parametrize(
    ("changes", "code", "colour"),
    [
        ({"sensors.dofs": [10], "design.observer_speed": 20}, "slow_observer", "good"),
        ({"actuators.saturation": 1e3}, "saturated", "doubt"),
        ({"design.move": [{"mode": 1, "damping_ratio": 0.002}], "run.duration": 10}, "worse", "doubt"),
    ],
)
def test_the_colour_follows_the_level_whatever_the_wording(local_run, tmp_path, changes, code, colour):
    summary = local_run("building", {"run.duration": 4} | changes)["summary"]
    found = summary["findings"]
    assert code in [finding["code"] for finding in found]
    assert summary["notes"] == [finding["text"] for finding in found if finding["level"] == "note"]
    assert summary["warnings"] == [finding["text"] for finding in found if finding["level"] != "note"]
    with h5py.File(tmp_path / "local.h5", "r+") as file:
        reworded = [finding | {"text": "Other words."} for finding in found]
        file.attrs["summary"] = json.dumps(summary | {"warnings": ["Other words."], "findings": reworded})
        assert banners(Result(file), "complete")[0].colour == colour


@pytest.mark.parametrize("dof", [3, 2])
def test_a_blow_at_an_accelerometer_is_not_missed_quietly(local_run, dof):
    changes = {"sensors.dofs": [1, 3], "sensors.quantity": "acceleration", "run.duration": 1}
    changes["disturbance"] = [{"kind": "impulse", "dof": dof, "impulse": 1}]
    codes = [finding["code"] for finding in local_run("three_mass", changes)["summary"]["findings"]]
    assert ("impulse_unseen" in codes) == (dof == 3)


def test_the_manual_lists_every_code_that_puts_a_result_in_doubt():
    paths = [path for package in ("plant_sim", "controller", "vibrig") for path in (ROOT / package).rglob("*.py")]
    sources = "".join(path.read_text(encoding="utf-8") for path in paths)
    codes = re.findall(r'Finding\(\s*"(\w+)",\s*"(?:caution|warning|error)"', sources)
    manual = (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")
    assert len(codes) > 10
    assert [code for code in codes if f"`{code}`" not in manual] == []
