"""What the verbs print of a rig with outputs and its own units."""

import json

import numpy as np
from typer.testing import CliRunner

from vibrig.cli import app, terminal


def test_a_run_s_table_scores_the_outputs_and_not_the_stroke(capsys):
    def output(quantity, unit, after):
        sizes = {"peak": after, "rms": after, "baseline_peak": 2, "baseline_rms": 2}
        return {"quantity": quantity, "unit": unit, "peak_ratio": after / 2, "rms_ratio": after / 2} | sizes

    actuators = [{"name": "1", "force": None, "command": {"peak": 2 * x, "rms": x, "unit": "V"}} for x in (1, 7)]
    outputs = {"[red]deck": output("acceleration", "m/s^2", 1), "travel": output("stroke", "mm", 14)}
    summary = {"samples": 1, "loop_seconds": 1, "clock": "lockstep", "displacement": {"peak": 1, "rms": 1}}
    terminal.show_run(summary | {"baseline": None, "outputs": outputs, "actuators": actuators})
    printed = " ".join(capsys.readouterr().out.split())
    for row in ["RMS [red]deck (m/s²) 2 1 0.5", "peak travel (mm) 2 14 a cost", "peak drive (V) 14 RMS drive (V) 5 "]:
        assert row in printed
    assert "displacement" not in printed


def test_modes_of_a_model_without_dofs_name_inputs_and_outputs(tmp_path):
    np.savez(tmp_path / "model.npz", A=[[0, 1, 0], [-9, -1, 1], [0, 1, -5.0]], B=np.eye(3), C=np.eye(3))
    (path := tmp_path / "a.toml").write_text('[structure]\nstate_space = "model.npz"')
    words = CliRunner().invoke(app, ["modes", str(path)]).stdout.split()
    assert {"inputs", "outputs"} <= set(words)


def test_the_rigs_are_shipped():
    listed = json.loads(CliRunner().invoke(app, ["init", "--json"]).stdout)["scenarios"]
    assert {"piezo_beam", "footbridge", "hydraulic_frame"} <= listed.keys()
