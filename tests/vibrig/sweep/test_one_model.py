"""Every case of a sweep is of the files as they were at its start, and of the same code."""

import os
import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from typer.testing import CliRunner

from plant_sim.protocol import LinkError
from receptance.errors import InputError
from vibrig.cli import app
from vibrig.scenario import Scenario
from vibrig.sweep import case, cluster, workers
from vibrig.sweep.job import describe
from vibrig.sweep.plan import Plan
from vibrig.sweep.runner import with_flags

DELAYS = {"actuators.delay": [0.1, 0.5, 1.0, 1.6]}
VERDICTS = [b"stable"] * 3 + [b"unstable"]  # with unit masses the loop crosses at 1.385 s


def asked(grid=DELAYS, **sets):
    return with_flags(Scenario.load("three_mass", {f"structure.{key}": x for key, x in sets.items()}), {"grid": grid})


def stored(path, name="status"):
    with h5py.File(path) as result:
        return result["cases"][name][:].tolist()


def stop_halfway(phase, done):
    if done == 0.5:
        raise KeyboardInterrupt


@pytest.mark.parametrize("spoil", [lambda path: np.savetxt(path, 9 * np.eye(3)), os.remove])
def test_a_file_that_changes_meanwhile_changes_nothing(sweep, spoil):
    def meanwhile(phase, done):
        for path in {*Path().glob("M[12]")}:
            spoil(path)

    for name in ("M1", "M2"):
        np.savetxt(name, np.eye(3))
    grid = {"structure.mass": ["M1", "M2"]} | DELAYS
    found, inline = sweep(asked(grid, mass="M1"), progress=meanwhile), sweep(asked())
    assert stored(found["output"]) == VERDICTS * 2
    assert stored(found["output"], "decay_rate") == pytest.approx(stored(inline["output"], "decay_rate") * 2)


def test_a_worker_needs_none_of_the_files(tmp_path, no_shortcuts, monkeypatch):
    (folder := tmp_path / "model").mkdir()
    np.savez(folder / "M.npz", M=np.eye(3))
    (folder / "M.dof").write_text("7.1\n8.1\n9.1\n")
    with monkeypatch.context() as patch:
        patch.setenv("HOME", str(folder))
        patch.setenv("USERPROFILE", str(folder))
        whole = asked(mass="~/M.npz:M").changed({"actuators.dofs": ["7X", "9X"]})
        plan = Plan(whole.changed({"sweep": None}), whole.settings.sweep)
        job, cases = describe(plan), ((index, plan.overrides(index)) for index in range(4))
    shutil.rmtree(folder)
    monkeypatch.setattr(workers, "PIECE", 100)
    with workers.local(job, cases, 1) as batches:
        assert [outcome["status"].encode() for batch in batches for outcome in batch] == VERDICTS


def test_a_dask_worker_with_other_code_is_refused_before_the_work(sweep, monkeypatch):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp", "processes": False, "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    check = cluster._check_workers

    def as_if_older(client):
        run = client.run
        client.run = lambda task, job, cases, code, **how: run(task, job, cases, "0.1.0", **how)
        check(client)

    monkeypatch.setattr(cluster, "_check_workers", as_if_older)
    with (
        distributed.LocalCluster(n_workers=1, **options) as dask,
        pytest.raises(LinkError, match="a worker has vibrig"),
    ):
        sweep(asked(), scheduler=dask.scheduler_address)
    assert not list(Path().iterdir())


def test_a_resume_names_the_file_that_changed(sweep):
    for name in ("M1", "M2"):
        np.savetxt(name, np.eye(3))
    scenario = asked({"structure.mass": ["M1", "M2"]})
    with pytest.raises(KeyboardInterrupt):
        sweep(scenario, progress=stop_halfway)
    np.savetxt("M1", 2 * np.eye(3))
    with pytest.raises(InputError, match="M1 changed"):
        sweep(scenario, resume=True)


def test_a_sweep_is_not_resumed_by_other_code(sweep, monkeypatch):
    with pytest.raises(KeyboardInterrupt):
        sweep(asked(), progress=stop_halfway)
    monkeypatch.setattr("vibrig.sweep.resuming.CODE", "0.1.0+other")
    with pytest.raises(InputError, match="by other code"):
        sweep(asked(), resume=True)


def test_a_resume_runs_failed_cases_again(sweep, monkeypatch):
    run = case._run
    with monkeypatch.context() as patch:
        patch.setattr(case, "_run", lambda job, sets: run(job, sets) if sets["actuators.delay"] != 1 else 1 / 0)
        assert sweep(asked())["counts"]["failed"] == 1
    summary = sweep(asked(), resume=True)
    assert (summary["resumed"], stored(summary["output"])) == (3, VERDICTS)
    assert not any(stored(summary["output"], "message"))


def test_a_forced_sweep_replaces_the_old_one_only_when_it_is_done(sweep):
    sweep(asked({"actuators.delay": [0.1]}), path := Path("s.h5"))
    old = path.read_bytes()
    assert sweep(asked({"design.move.mode": [9]}), path, force=True)["output"] == "s.new.h5"  # every case fails
    with pytest.raises(KeyboardInterrupt):
        sweep(asked(), path, force=True, progress=stop_halfway)
    assert path.read_bytes() == old
    assert sweep(asked(), path, force=True)["resumed"] == 2
    assert (stored(path), sorted(os.listdir())) == (VERDICTS, ["s.h5", "s.new.h5"])


def test_a_few_cases_are_listed(sweep):
    printed = CliRunner().invoke(app, "sweep three_mass --grid actuators.delay=0.1,1.6", catch_exceptions=False).stdout
    assert re.search(r"0 +0.1 +stable +0.50\d+\s+1 +1.6 +unstable +-0.0", printed)
