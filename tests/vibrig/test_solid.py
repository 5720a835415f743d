"""A solid mesh through both processes."""

import h5py
import numpy as np
import pytest
from scipy import sparse
from solid_mesh import block

import vibrig
from receptance.eigen import factor, pardiso

SCENARIO = """
[structure]
mass = "M.npz"
stiffness = "K.npz"
damping_ratio = 0.01
[plant]
stiffness_scale = 1.02
[actuators]
dofs = [{n}]
delay = 0.0002
[design]
move = [{{ mode = 1, damping_ratio = 0.1 }}]
[run]
sample_rate = 10000
duration = 0.04
[[disturbance]]
kind = "initial_condition"
mode = 1
amplitude = 0.001
"""


@pytest.mark.slow
def test_both_processes_and_a_second_command_share_one_factorisation(tmp_path, monkeypatch, no_shortcuts):
    M, K = block(22, 9, 7)
    for name, A in {"M": M, "K": K}.items():
        sparse.save_npz(tmp_path / f"{name}.npz", A, compressed=False)
    (tmp_path / "solid.toml").write_text(SCENARIO.format(n=K.shape[0]))
    monkeypatch.setenv("VIBRIG_CACHE", "off")  # which still lets the processes share
    factored, original = [], factor._costly_factors
    monkeypatch.setattr(factor, "_costly_factors", lambda A: factored.append(A.shape) or original(A))
    pardiso.library()  # from here on, only the plant's process can import this stand-in, when it wants to factor
    (tmp_path / "pypardiso.py").write_text(f"open({str(tmp_path / 'factored')!r}, 'w').close()\nraise ImportError")
    monkeypatch.syspath_prepend(tmp_path)

    summary = vibrig.run(tmp_path / "solid.toml", tmp_path / "run.h5")
    with h5py.File(summary["output"]) as result:
        motion = result["response/displacement"][()].ravel()
    after = summary["modes"][0]["after"]
    decay = 2 * np.pi * after["frequency_hz"] * after["damping_ratio"]
    cycle = round(10000 / after["frequency_hz"])
    first, later = (cycle * k + motion[cycle * k : cycle * (k + 1)].argmax() for k in (1, 3))
    assert np.log(motion[first] / motion[later]) * 10000 / (later - first) == pytest.approx(decay, rel=0.05)
    assert after["damping_ratio"] == pytest.approx(0.1, rel=0.02)

    (tmp_path / "K.npz").rename(tmp_path / "renamed.npz")
    vibrig.design(tmp_path / "solid.toml", tmp_path / "again.h5", overrides={"structure.stiffness": "renamed.npz"})
    assert factored == [K.shape]
    assert not (tmp_path / "factored").exists()
