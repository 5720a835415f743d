from unittest import mock

import pytest

from vibrig.sweep import figures, workers
from vibrig.sweep.case import run_case
from vibrig.sweep.runner import run_sweep


@pytest.fixture
def sweep(tmp_path, monkeypatch):
    """Runs a sweep into a file, with the cases in this process and no figure."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(figures, "save_figure", lambda *_: None)
    pool = mock.Mock()
    monkeypatch.setattr(workers, "_Pool", pool)
    pool.side_effect = lambda job, cases, _: mock.Mock(batches=lambda: ([run_case(job, c)] for c in cases))
    return run_sweep
