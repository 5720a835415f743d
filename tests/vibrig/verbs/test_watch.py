"""The scope, without a display."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

from controller.log.writer import ResultFile, Stream
from receptance.errors import InputError
from vibrig.verbs import watch

STREAMS = {
    "time": Stream("time", (), "s"),
    "x": Stream("response/displacement", (2,), "m"),
    "command": Stream("command", (1,), "N"),
    "latency": Stream("timing/latency", (), "s"),
    "missed": Stream("timing/missed", (), "1"),
}


def writer(path):
    content = {"sample_rate": 100.0, "created": "2020", "response": {"labels": '["1", "$\\\\oops$"]'}}
    return ResultFile(path, False, content | {"timing": {"clock": "realtime", "deadline": 0.01}}, STREAMS, 0.01)


def rows(count):
    late = np.arange(count) == count - 50
    x = np.outer(np.sin(np.arange(count)), [1e-3, 4e-3])
    return {"x": x, "command": 2e6 * x[:, 1:], "latency": 1e-3 + 0.02 * late, "missed": late}


def test_a_frame_holds_the_last_seconds_of_a_live_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.h5").write_text("no result")
    with writer(tmp_path / "old.h5"):
        pass
    with writer(path := tmp_path / "live.result") as result:
        assert watch.find_run(None, 0, print).name == path.name
        scope = watch.Scope(Figure(), path.name, 2)
        scope.show(watch.read_frame(path, 2))
        result.append(rows(1000))
        result.add({}, {})
        scope.show(frame := watch.read_frame(path, 2))
    assert (frame.status, frame.seconds) == ("running", 10)
    response, force, latency = scope.figure.axes
    np.testing.assert_allclose(response.lines[0].get_xydata().T, [np.arange(800, 1000) / 100, rows(1000)["x"][800:, 1]])
    assert [axes.get_ylabel() for axes in (response, force, latency)] == [
        "displacement (mm)",
        "force (kN)",
        "latency (ms)",
    ]
    assert frame.timing["missed"][0].tolist() == [9.5]
    assert watch.save_frame(path, 2, tmp_path / "scope.png").status == "complete"
    with pytest.raises(InputError, match="no run is live"):
        watch.find_run(None, 0, print)


@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_the_window_follows_to_the_end_and_says_so_once(tmp_path, monkeypatch):
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    figure, said, turns = plt.figure(), [], iter(range(2000))
    result = writer(path := tmp_path / "live.h5")

    def events():
        if (turn := next(turns)) == 0:
            result.append(rows(300))
            result.__exit__(KeyboardInterrupt, KeyboardInterrupt(), None)
        if said and turn % 3 == 0:
            figure.canvas.callbacks.process("close_event", None)

    monkeypatch.setattr(figure.canvas, "flush_events", events)
    frame = watch.follow(figure, path, 10, said.append)
    plt.close(figure)
    assert (frame.status, frame.seconds, len(said)) == ("interrupted", 3, 1)
    assert "ended at 3.0 s (interrupted)" in figure.get_suptitle()


def test_a_real_run_is_found_and_its_death_is_told(cli):
    run = cli.start("run", "three_mass", "--set", "run.clock=realtime", "--set", "run.duration=200")
    seen = cli.json("watch", "--wait", 100, "-o", "scope.png")
    assert (seen["file"], seen["status"]) == ("three_mass.h5", "running")
    assert imread(cli.folder / "scope.png").std() > 0.05
    run.kill()
    run.communicate(timeout=30)  # the log's writer shares this pipe
    frame = watch.read_frame(cli.folder / seen["file"], 10)
    assert frame.status == "writer_died"
    assert frame.seconds >= seen["seconds"]


def test_no_display_and_wrong_files_are_explained(cli, tmp_path):
    headless = cli.options["env"] | {"MPLBACKEND": "agg"}
    assert "-o scope.png" in cli("watch", status=2, apart=True, env=headless).stderr
    with ResultFile(path := tmp_path / "modes.h5", False, {}):
        pass
    with pytest.raises(InputError, match="no closed-loop run"):
        watch.read_frame(path, 10)
    said = []
    with pytest.raises(InputError, match="does not exist"):
        watch.find_run(tmp_path / "later.h5", 0.3, said.append)
    assert len(said) == 1
    assert "0.3 s" in said[0]
