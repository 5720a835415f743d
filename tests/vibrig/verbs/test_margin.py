"""The verdict and the margin, as the command gives them, against what the rig then does."""

import h5py
import numpy as np
import pytest

from vibrig.referee import advice
from vibrig.scenario import Scenario
from vibrig.session import Session

LATE = ["--set", "actuators.delay=0.299", "--set", "design.delay=0.3"]  # the hold adds 1 ms


def assessed(name, changes):
    session = Session.local(Scenario.load(name, changes))
    return session.assess(session.design())


def summary(name, changes):
    return advice.summarise(assessed(name, changes))


@pytest.mark.parametrize(
    ("name", "delay", "crossing"),
    [("three_mass", 0, 1.263108), ("three_mass", 0.1, 1.385258), ("chain", 0.1, 0.178643)],
)
def test_first_crossings(name, delay, crossing):
    changes = {"design.delay": delay, "actuators.delay": delay}
    for sampling, tolerance in [({"run": None}, 1e-6), ({}, 1e-5)]:
        found = assessed(name, changes | sampling)
        assert (found.verdict.stable, found.margin.undecided) == (True, "")
        assert found.margin.intervals[0][1] == pytest.approx(crossing, abs=tolerance)


def test_the_margin_of_an_unstable_design_is_written_all_the_same(cli):
    found = cli.json("margin", "building", "--set", "actuators.delay=0.12", "--set", "design.delay=0.021", status=3)
    assert found["stable"] is False
    assert all((cli.folder / found[key]).exists() for key in ("output", "figure"))


@pytest.mark.slow
def test_an_unstable_design_is_refused_and_the_predictor_mends_it(cli, verdict_only):
    error = cli("run", "chain", *LATE, status=3).stderr
    assert "+1.8723" in error
    assert "design.predictor = true" in error
    assert not list(cli.folder.iterdir())

    cli("run", "chain", *LATE, "--set", "design.predictor=true", "--set", "run.duration=15")
    shapes = np.sin(np.outer(np.arange(1, 11), [1, 3]) * np.pi / 21)
    with h5py.File(cli.folder / "chain.h5") as result:
        moved = np.abs(result["response/displacement"][:] @ shapes)
    assert (moved[-1000:].max(axis=0) < 1e-4 * moved.max(axis=0)).all()


@pytest.mark.parametrize(
    ("name", "changes", "seconds"),
    [
        ("three_mass", {"run.sample_rate": 50}, 600),
        ("building", {"plant.stiffness_scale": 1.1, "design.delay": 0.021}, 60),
        ("beam", {"design.delay": 0.0011, "design.predictor": True}, 3),
    ],
)
def test_the_rig_decays_inside_the_margin_and_grows_beyond_it(cli, name, changes, seconds):
    edge = assessed(name, changes).margin.intervals[0][1]
    sets = [word for key, value in changes.items() for word in ("--set", f"{key}={str(value).lower()}")]
    sets += ["--set", "disturbance=[{kind='impulse',dof=3,impulse=1}]", "--set", f"run.duration={seconds}"]
    half = Scenario.load(name, changes).period / 2
    for share in (0.95, 1.05):
        late = "--set", f"actuators.delay={share * edge - half}"
        cli("run", name, *sets, *late, "--allow-unstable", "--force", status=0 if share < 1 else (0, 3))
        with h5py.File(cli.folder / f"{name}.h5") as result:
            peaks = [np.abs(part).max() for part in np.array_split(result["command"][:], 4)]
            assert result["verdict"].attrs["stability"] == ("stable" if share < 1 else "unstable")
        assert peaks[3] < 0.7 * peaks[1] if share < 1 else peaks[3] > 1.4 * peaks[1]


def test_what_the_verdict_leaves_out_is_said():
    found = summary("building", {"actuators.added_delay": [[5, 0], [10, 0.2]], "actuators.saturation": 1e5})
    assert "actuators.added_delay, actuators.saturation" in found["notes"][-1]
    assert "beyond the margin" in found["warnings"][-1]


def test_bandwidth_and_unequal_delays_enter_the_design():
    found = summary(
        "building", {"actuators.delay": [0.01, 0.03], "actuators.bandwidth_hz": [8, 20], "design.predictor": True}
    )
    assert found["pole_error"] < 1e-4
    assert found["loop_delay"] == pytest.approx(0.031)


def test_the_closed_loop_receptance_equals_the_pencil():
    changes = {"plant.stiffness_scale": 1.2, "actuators.delay": 0.3025, "run": None}
    assessment = assessed("three_mass", changes)
    hz, before, after, name = assessment.receptance()
    s, (F, G), plant = 2j * np.pi * hz[:, None, None], assessment.design.gains, assessment.plant
    pencil = s**2 * plant.structure.M + s * plant.structure.D + plant.structure.K
    closed = pencil - np.exp(-0.3025 * s) * plant.B @ (s * F.T + G.T)
    for curve, matrix in [(before, pencil), (after, closed)]:
        assert curve == pytest.approx(np.linalg.inv(matrix)[:, int(name[-1]) - 1, 0], rel=1e-9)


def test_the_closed_loop_receptance_is_the_response_of_the_sampled_run(local_run, verdict_only):
    changes = {"sensors.dofs": [1, 3], "sensors.quantity": "acceleration", "run.sample_rate": 4, "run.duration": 200}
    curves = local_run("three_mass", changes, curves=True)
    line = np.abs(curves["receptance/frequency"] - 0.17).argmin()
    hz = float(curves["receptance/frequency"][line])
    shaken = {"disturbance": [{"kind": "harmonic", "dof": 1, "amplitude": 1, "frequency_hz": hz}]}
    found = local_run("three_mass", changes | shaken)
    phase = 2 * np.pi * hz * found["time"][400:]
    parts = np.linalg.lstsq(np.column_stack([np.sin(phase), np.cos(phase)]), found["response/displacement"][400:])[0]
    assert np.abs(([1, 1j] @ parts) / curves["receptance/closed_loop"][line] - 1).min() < 1e-4
