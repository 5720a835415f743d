"""The page, read back with an HTML parser."""

import json
import re
import shutil
import tracemalloc
from html.parser import HTMLParser

import h5py
import numpy as np
import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

from controller.log.writer import Dataset, ResultFile, Stream
from receptance.errors import InputError
from receptance.files import write_frf
from receptance.findings import Finding, reported
from receptance.frf import FRF
from vibrig.cli import app
from vibrig.plots import run as run_plots
from vibrig.report import drawing, tables
from vibrig.report.page import write_report
from vibrig.report.verdict import banners
from vibrig.results.reading import Result, open_result

HOSTILE = "<script>alert(1)</script>\"'&$\\oops{$"


class Page(HTMLParser):
    def __init__(self, *paths):
        super().__init__()
        self.tags, self.texts = [], {}
        self.summary = write_report(list(paths), output := paths[0].with_suffix(".html"), True)
        self.size, self._section = output.stat().st_size, None
        self.feed(output.read_text(encoding="utf-8"))

    @property
    def cryptic(self):
        """Raw keys, numbers as a program writes them, and the unit 1, outside the table of the scenario's own keys."""
        words = " ".join(" ".join(texts) for name, texts in self.texts.items() if name not in (None, "scenario"))
        return re.findall(r"(?<![\w.])[a-z]+_[a-z_]+|\de[-+]\d+|\(1\)", words)

    def handle_starttag(self, name, attributes):
        self.tags.append((name, dict(attributes)))
        self._section = dict(attributes)["id"] if name == "section" else self._section

    def handle_data(self, data):
        if data.strip():
            self.texts.setdefault(self._section, []).append(data)


def made(path, *arguments):
    done = CliRunner().invoke(app, [*map(str, arguments), "-o", str(path), "--json"])
    assert path.exists(), done.exception
    return json.loads(done.stdout.splitlines()[-1])


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "run.h5"
    return path, made(path, "run", "building", "--set", "run.duration=4")


@pytest.fixture
def run(original, tmp_path):
    return shutil.copy(original[0], tmp_path / "run.h5")


def test_a_run_gives_a_whole_page_that_needs_nothing_else(original, no_shortcuts):
    page, summary = Page(original[0]), original[1]
    order = "verdict modes response frequency delay robustness timing scenario"
    assert " ".join(filter(None, page.texts)) == order
    assert page.texts["verdict"][1] == "The design is stable"
    assert f"{1e3 * summary['displacement']['peak']:.4g} mm" in page.texts["response"]
    assert f"{1e3 * summary['delay_margin']:.4g} ms" in page.texts["delay"]
    assert {"displacement (mm)", "force (kN)", "time (s)"} <= set(page.texts["response"])
    assert {"From ground acceleration to DOF 10", "(m per m/s²)", "phase (°)"} <= set(page.texts["frequency"])
    assert page.texts["modes"].count("under 0.001 %") == 2
    assert "latency" not in " ".join(page.texts["timing"]).lower()
    assert not page.summary["warnings"]
    assert not page.cryptic
    ids = {"#" + attributes["id"] for _, attributes in page.tags if "id" in attributes}
    for name, attributes in page.tags:
        assert name not in ("script", "link", "iframe")
        for link in (value for key, value in attributes.items() if key.endswith(("href", "src"))):
            assert link in ids or link.startswith("data:")


@pytest.mark.parametrize(
    ("status", "stability", "level", "headline"),
    [
        ("incomplete", "stable", "bad", "Incomplete"),
        ("diverged", "stable", "bad", "Diverged"),
        ("aborted", "undecided", "bad", "Aborted"),
        ("unheard of", "stable", "bad", "Not known to be complete"),
        ("complete", "unstable", "bad", "The design is unstable"),
        ("complete", "undecided", "doubt", "Stability is undecided"),
        ("complete", None, "doubt", "No stability verdict"),
    ],
)
def test_trouble_comes_first_and_nothing_is_green(run, status, stability, level, headline):
    with h5py.File(run, "r+") as result:
        result["verdict"].attrs["stability"] = stability or ""
        if not stability:
            del result["verdict"]
        found = banners(Result(result), status)
    assert found[0][:2] == (level, headline)
    assert "good" not in [finding.colour for finding in found]


def test_a_delay_that_ranges_beyond_the_margin_is_not_green(tmp_path):
    summary = made(path := tmp_path / "a.h5", "design", "building", "--set", "actuators.jitter=0.12")
    assert summary["stable"]
    with open_result(path) as result:
        assert [finding.colour for finding in banners(result, "complete")] == ["doubt", "plain"]


def test_misses_are_counted_and_listed_from_the_log(run):
    with h5py.File(run, "r+") as result:
        result["timing"].attrs["clock"] = "realtime"
        result["timing/missed"][[100, 101, 102, 1999]] = 1
        result["timing/latency"][[100, 1999]] = 0.025, np.nan
        assert "<dt>missed</dt><dd>4</dd>" in tables.timing(Result(result))
        assert "<dt>median latency</dt>" in tables.timing(Result(result))
        cells = tables.misses(Result(result)).replace("</td><td>", "|")
    assert "Latency over the run" in Page(run).texts["timing"]
    assert "0.2|100|3|25 ms" in cells
    assert "3.998|1999|1|never came" in cells


def test_radians_are_not_counted_as_metres(run):
    with h5py.File(run, "r+") as result:
        result["response"].attrs["labels"] = json.dumps(["1Z"] + ["1RY"] * 9)
        assert f"{1e3 * np.abs(result['response/displacement'][:, 0]).max():.4g} mm" in tables.response(Result(result))


def test_the_users_text_stays_text(run, no_shortcuts):
    with h5py.File(run, "r+") as result:
        summary = Result(result).summary | reported([Finding(HOSTILE, "warning", HOSTILE)])
        result.attrs.update(name=HOSTILE, reason=HOSTILE, status=HOSTILE, verb=np.bytes_(b"\xff\x01<b>"))
        result.attrs.update(summary=json.dumps(summary), scenario=json.dumps({HOSTILE: {"a": HOSTILE + "\ud800"}}))
        result["response"].attrs["labels"] = json.dumps([HOSTILE + "梁"] * 10)
        result["receptance"].attrs["output"] = "$\\oops$<i>"
    page = Page(run.rename(run.with_name("a&amp;$b$'.h5")))
    assert not {"script", "i"} & {name for name, _ in page.tags}
    assert not page.summary["warnings"]
    assert f"Response at DOF {HOSTILE}梁" in page.texts["response"]
    assert "Receptance from actuator 1 to $\\oops$<i>" in page.texts["frequency"]
    assert HOSTILE in page.texts["warnings"]
    assert "a&amp;$b$'.h5" in page.texts[None]


def test_files_without_rows_or_groups_still_give_a_page(run, tmp_path):
    with ResultFile(bare := tmp_path / "bare.h5", False, {"summary": "{broken", "scenario": 3}):
        pass
    with h5py.File(run, "r+") as result:
        result.attrs["status"] = "incomplete"
        result.visititems(lambda _, item: item.resize(0, 0) if None in getattr(item, "maxshape", ()) else None)
        del result["design/achieved_poles"]
    page = Page(run, bare)
    assert [result["verdict"] for result in page.summary["results"]] == [
        "Incomplete",
        "Part of this result cannot be read",
    ]
    assert "The log is empty" in " ".join(page.texts["verdict"])
    assert "response" not in page.texts
    assert page.summary["warnings"][0].startswith("run.h5: The pole map plot is left out")


def test_a_long_record_keeps_its_peak_in_little_memory(tmp_path):
    x, content = np.random.default_rng(0).uniform(-1e-3, 1e-3, (4_000_000, 1)), {"sample_rate": 1e3}
    x[1_234_567] = 0.0765
    with ResultFile(
        path := tmp_path / "long.h5",
        False,
        content | {"response": {"displacement": Dataset(x, "m"), "labels": '["1"]'}},
    ):
        pass
    with open_result(path) as result:
        axes = Figure().add_subplot()
        tracemalloc.start()
        run_plots.response_panels(result)[0](axes, result)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert [1234.567, 0.0765] in axes.lines[0].get_xydata().tolist()
    assert most < x.nbytes / 2
    assert Page(path).size < 100_000


def test_like_axes_share_limits_unless_that_flattens_one():
    like = [Figure() for _ in range(4)]
    for figure, (top, text) in zip(like, [(1, "x (m)"), (3, "x (m)"), (1e6, "x (m)"), (2, "x (rad)")], strict=True):
        figure.add_subplot(ylim=(0, top), ylabel=text)
    drawing.share_limits(like)
    assert [figure.axes[0].get_ylim()[1] for figure in like] == [3, 3, 1e6, 2]


def test_results_of_other_verbs_stand_side_by_side(tmp_path):
    modes, margin, test = (tmp_path / f"{name}.h5" for name in ("modes", "margin", "test"))
    listed = made(modes, "modes", "beam")
    made(margin, "margin", "building", "--set", "actuators.delay=0.12", "--set", "design.delay=0.021")
    hz = np.linspace(0.5, 8, 120)
    H = (1 + 1e-3 * np.random.default_rng(0).normal(size=120)) / (9 - hz**2 + 0.2j * hz)
    write_frf(tmp_path / "test.csv", FRF(hz, H[:, None, None], coherence=np.full((120, 1), 0.99)))
    made(test, "fit", tmp_path / "test.csv")
    page = Page(modes, margin, test)
    assert not page.summary["warnings"]
    verdicts = ["The lowest 10 modes", "The design is unstable", "The fit follows the measurement"]
    assert [result["verdict"] for result in page.summary["results"]] == verdicts
    assert f"{listed['modes'][2]['frequency_hz']:.5g}" in page.texts["modes"]
    assert not page.cryptic
    assert "Coherence" in page.texts["frequency"]
    assert {"Root locus over delay", "None in this file."} <= set(page.texts["delay"])


def test_a_live_file_is_shown_as_still_running(tmp_path):
    streams = {"time": Stream("time", (), "s"), "command": Stream("command", (1,), "N")}
    content = {"sample_rate": 10.0, "timing": {"clock": "lockstep"}}
    with ResultFile(path := tmp_path / "a.h5", False, content, streams, 0.1) as result:
        result.append({"command": np.full((30, 1), 2500.0)})
        result.add({})
        page = Page(path)
    assert page.summary["results"][0]["verdict"] == "Incomplete: still running"
    assert "2.5 kN" in page.texts["response"]


def test_nothing_is_overwritten_and_other_files_are_refused(cli, monkeypatch):
    monkeypatch.chdir(cli.folder)
    with ResultFile(path := cli.folder / "a.h5", False, {}):
        pass
    assert [write_report([path], None, False)["output"] for _ in range(2)] == ["a.html", "a-2.html"]
    with pytest.raises(InputError, match="--force"):
        write_report([path], cli.folder / "a.html", False)
    with pytest.raises(InputError, match="this command reads"):
        write_report([path], path, True)
    h5py.File("other.h5", "w").close()
    assert "no vibrig result" in cli("report", "a.h5", "other.h5", status=2).stderr
    assert not (cli.folder / "comparison.html").exists()


def test_a_sweep_shows_its_cases_before_its_design(tmp_path):
    grid = "--grid", "actuators.delay=0.02,0.05,0.15", "--workers", 1
    counts = made(path := tmp_path / "a.h5", "sweep", "building", *grid)["counts"]
    page = Page(path, shutil.copy(path, tmp_path / "b.h5"))
    assert not page.summary["warnings"]
    assert page.summary["results"][0]["verdict"] == f"{counts['unstable']} of 3 cases unstable"
    assert page.texts["sweep"].count("Stability") == 2
    assert "None in this file." not in page.texts["sweep"]
    assert "actuators.delay = 0.15" in page.texts["sweep"]
    with h5py.File(path) as result:
        rate = result["cases/decay_rate"][2]
    assert f"2|0.15|unstable|{rate:.4g}" in "|".join(page.texts["sweep"])
    assert not page.cryptic


def test_the_result_of_place(cli):
    (cli.folder / "A.csv").write_text("-1,1\n0,2\n")
    (cli.folder / "B.csv").write_text("0\n1\n")
    cli("place", "A.csv", "B.csv", "--move", "2", "--to", "-5.25", "-o", "place.h5")
    cli("report", "place.h5", "-o", "page.html")
    page = (cli.folder / "page.html").read_text(encoding="utf-8")
    assert "<td>7.25</td>" in page
    assert "<dt>norm of the gains</dt>" in page
