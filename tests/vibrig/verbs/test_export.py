import control
import numpy as np
import pytest
import scipy

import vibrig

SCENARIO = {
    "structure": {"model": "chain", "masses": 4, "stiffness": 400, "damping_ratio": 0.01},
    "actuators": {"dofs": [2, 4], "delay": [0.013, 0.03]},
    "design": {"move": [{"mode": 1, "damping_ratio": 0.15}]},
    "run": {"sample_rate": 100, "duration": 2, "initial_displacement": [0, 0.01, 0, 0.02]},
}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"design.predictor": True},
        {"sensors.dofs": [1, 4], "actuators.delay": 0.0},
        {"sensors.dofs": [4], "sensors.quantity": "acceleration", "design.predictor": True},
        {"sensors.dofs": [3, 4], "sensors.quantity": "velocity", "actuators.bandwidth_hz": 20},
    ],
)
def test_exported_law_repeats_the_logged_commands(local_run, tmp_path, changes, verdict_only):
    log = local_run(SCENARIO, changes)
    controller = vibrig.read_controller(tmp_path / "local.h5")
    for name in ("law.mat", "law.npz"):
        controller.save(tmp_path / name)
    for law in (scipy.io.loadmat(tmp_path / "law.mat"), dict(np.load(tmp_path / "law.npz"))):
        assert_repeats(log, law, controller, changes)


def assert_repeats(log, law, controller, changes):
    x, v = log["response/displacement"], log["response/velocity"]
    y, z, commands = log.get("sensors", np.hstack([x, v])), np.zeros(len(law["A"])), []
    for sample in y:
        commands.append(law["C"] @ z + law["D"] @ sample)
        z = law["A"] @ z + law["B"] @ sample
    tolerance = 1e-9 * np.abs(log["command"]).max()
    assert tolerance > 0
    np.testing.assert_allclose(commands, log["command"], atol=tolerance)
    response = control.forced_response(controller.to_control(), log["time"], y.T, squeeze=False)
    np.testing.assert_allclose(response.outputs.T, log["command"], atol=tolerance)
    np.testing.assert_allclose(law["actuator_delay"].ravel(), changes.get("actuators.delay", [0.013, 0.03]))
    assert ("F" in law) == (not changes)
    if not changes:
        np.testing.assert_allclose(v @ law["F"] + x @ law["G"], log["command"], atol=tolerance)


def test_commands_export_only_what_is_safe(cli):
    assert cli.json("design", "building", "-o", "a.h5", "--export", "law.npz")["exports"] == ["law.npz"]
    saved = (cli.folder / "law.npz").read_bytes()
    assert "--force" in cli("export", "a.h5", "law.npz", status=2).stderr
    assert (cli.folder / "law.npz").read_bytes() == saved
    unstable = "--set", "design.move.damping_ratio=-0.1"
    assert "Nothing was" in cli("design", "building", "-o", "b.h5", "--export", "b.mat", *unstable, status=3).stderr
    cli("export", "b.h5", "b.mat", status=3)
    assert not (cli.folder / "b.mat").exists()
    cli("export", "b.h5", "b.mat", "--allow-unstable")
    assert scipy.io.loadmat(cli.folder / "b.mat")["stability"] == "unstable"
