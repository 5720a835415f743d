"""`vibrig compare`, against formulas and the designs made one by one."""

import numpy as np
import pytest

SCENARIO = """
[structure]
mass = 1000
stiffness = 1e5
damping = 1.0
[actuators]
dofs = [1]
delay = 0.02
proof_mass = { mass = 20, frequency_hz = 1.0, damping_ratio = 0.3 }
[sensors]
dofs = [1]
quantity = "acceleration"
noise = 1e-3
[[output]]
name = "deck"
dofs = [1]
[[output]]
name = "stroke"
quantity = "stroke"
[[disturbance]]
kind = "impulse"
dof = 1
impulse = 100
[run]
sample_rate = 50
duration = 60
[design]
move = [{ mode = 2, damping_ratio = 0.03 }]
"""


@pytest.mark.slow
def test_every_family_gets_the_force_of_the_scenarios_own_design(cli, hasty, monkeypatch, no_shortcuts):
    monkeypatch.setattr("vibrig.comparison.contenders.FORCES", (0.5,))
    (cli.folder / "deck.toml").write_text(SCENARIO)
    found, run = cli.json("compare", "deck.toml"), cli.json("run", "deck.toml")
    rows = {row["family"]: row for row in found["families"]}
    assert (rows.keys(), list(found["left_out"])) == ({"tuned", "lqg", "velocity", "hybrid", "passive"}, ["ppf"])
    passive, hybrid = rows.pop("passive"), rows["hybrid"]
    assert found["force_rms"] == pytest.approx(run["force"]["rms"], rel=0.01)
    assert hybrid["outputs"]["stroke"]["rms"] == pytest.approx(run["outputs"]["stroke"]["rms"], rel=0.01)
    assert (hybrid["delay_margin"], hybrid["peak_sensitivity"]) == (run["delay_margin"], run["peak_sensitivity"])
    assert all(0.98 < row["force_rms"] / found["force_rms"] <= 1 + 1e-9 for row in rows.values())
    levels = {name: row["outputs"]["deck"]["rms"] for name, row in rows.items()}
    assert found["least_rms"] < levels["tuned"] < 1.01 * min(levels.values())

    # Warburton, "Optimum absorber parameters for various combinations of response and excitation parameters"
    mu = 0.02
    assert 2 * np.pi * passive["details"]["frequency_hz"][0] == pytest.approx(
        10 * np.sqrt(1 + mu / 2) / (1 + mu), rel=2e-3
    )
    best = np.sqrt(mu * (1 + 3 * mu / 4) / (4 * (1 + mu) * (1 + mu / 2)))
    assert passive["details"]["damping_ratio"] == pytest.approx([best], rel=0.03)

    cli("report", found["output"])
    page = (cli.folder / "deck-compare.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("Response against force", "a tuned mass damper", "no linear controller"))
    assert "left out: its data" not in page
    assert (cli.folder / found["figure"]).exists()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--force-rms", "-1"], "greater than 0"),
        (["--minimise", "pier"], "no output 'pier'"),
        (["--set", "design="], "give --force-rms"),
        (["--set", "output="], "[output] section is missing"),
    ],
)
def test_bad_input(cli, flags, cause):
    (cli.folder / "deck.toml").write_text(SCENARIO)
    assert cause in cli("compare", "deck.toml", *flags, status=2).stderr
    assert not list(cli.folder.glob("*.h5"))
