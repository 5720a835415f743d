import pytest

from vibrig.sweep import figures
from vibrig.sweep.runner import run_sweep


@pytest.fixture
def sweep(tmp_path, monkeypatch):
    """Runs a sweep into a file, with no figure."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(figures, "save_figure", lambda *_: None)
    return run_sweep
