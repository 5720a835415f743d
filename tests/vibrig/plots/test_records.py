"""What the figure, the scope and the report show of a rig whose channels have their own names and units."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure

from controller.log.writer import Dataset, ResultFile
from vibrig.plots import frf, run
from vibrig.plots.style import house_style
from vibrig.report import rig, tables
from vibrig.results import layout, signals
from vibrig.results.reading import open_result
from vibrig.scenario import Scenario
from vibrig.verbs import watch

TIME = np.arange(4000) / 100
WAVE = np.sin(9 * TIME)[:, None]
CHANNELS = {
    "actuators": [
        {"name": "patch", "quantity": "force", "unit": "V", "force_unit": "V"},
        {"name": "4", "quantity": "force", "unit": "A", "force_unit": "N"},
    ],
    "sensors": [
        {"name": "root", "quantity": "strain", "unit": "microstrain"},
        {"name": "tip", "quantity": "acceleration", "unit": "g"},
    ],
    "outputs": {"$sway$": [{"name": name, "quantity": "drift", "unit": "mm"} for name in "12"]},
}


@pytest.fixture
def written(tmp_path):
    def write(content, channels=CHANNELS):
        content = content | {"sample_rate": 100.0, "channels": {k: json.dumps(v) for k, v in channels.items()}}
        with ResultFile(path := tmp_path / "a.h5", False, content):
            pass
        return open_result(path)

    return write


def logged(baseline):
    return {
        "time": Dataset(TIME, "s"),
        "timing": {"clock": "lockstep"},
        "command": Dataset(WAVE * [100, 2], "V, A"),
        "force": Dataset(WAVE * [100, 30], "V, N"),
        "outputs": {"$sway$": Dataset(WAVE * [1, 2], "mm")},
        "baseline": {"outputs": {"$sway$": Dataset(baseline * [1, 2], "mm")}},
    }


def drawn(panels, result):
    with house_style():
        found = [Figure().add_subplot() for _ in panels]
        for panel, axes in zip(panels, found, strict=True):
            panel(axes, result)
    return found


def test_no_axis_and_no_figure_pools_two_units(written, tmp_path):
    with written(logged(4 * WAVE)) as result:
        axes, table = drawn(run.panels(result), result), tables.response(result).replace("</td><td>", "|")
        assert signals.response_figures(result)["force"] == {"peak": None, "rms": None}
    assert [each.get_ylabel() for each in axes] == ["drift (mm)", "drive (V)", "force (N)"]
    assert axes[0].get_title("left") == "$sway$ at 2, the largest of 2"
    for row in ["peak $sway$|8 mm|2 mm|0.25", "drive of actuator 1 (patch)||100 V", "peak command of actuator 2||2 A"]:
        assert row in table
    assert [strip.axis for strip in watch.read_frame(tmp_path / "a.h5", 5).strips] == [a.get_ylabel() for a in axes]


@pytest.mark.parametrize(
    ("baseline", "words"),
    [
        (20 * WAVE, ""),
        (20 * WAVE * (TIME / 40)[:, None], ""),  # a resonance
        (20 * WAVE * (TIME > 35)[:, None], ""),  # a late load
        (WAVE * np.exp(0.08 * TIME)[:, None], "grows to"),
        ((WAVE * np.exp(7 * TIME)[:, None])[:3290], "grows to"),
        (300 * WAVE, "reaches"),  # a limit cycle
    ],
)
def test_only_a_baseline_that_would_flatten_the_trace_leaves_the_frame(written, baseline, words):
    with written(logged(baseline)) as result:
        (axes,) = drawn(run.response_panels(result), result)
    assert axes.get_ylim()[1] == pytest.approx(3, rel=0.01) if words else axes.get_ylim()[1] > 38
    assert axes.lines[0].get_label().startswith(f"without control: {words}") == bool(words)


def test_an_output_in_two_units_is_scored_by_channel(written):
    outputs = {"$sway$": [{"name": unit, "quantity": "drift", "unit": unit} for unit in ("mm", "m")]}
    with written(logged(2 * WAVE), CHANNELS | {"outputs": outputs}) as result:
        figures = signals.response_figures(result)["outputs"]["$sway$"]
        assert len(run.response_panels(result)) == 2
    assert figures["peak"] is None
    assert [channel["rms_ratio"] for channel in figures["channels"]] == pytest.approx([0.5, 0.5])


def test_each_frf_is_drawn_in_its_sensor_s_quantity(written):
    hz, H = np.array([1.0, 2.0]), np.ones((2, 2, 2), complex)
    units = {"force": "V, N"}
    measurement = layout.Measurement(s=hz, H=H, frequency=hz, quantity="displacement", orders=np.array([0, 2]))
    unused = dict.fromkeys(["poles", "shapes", "shape_deviation", "participation"], hz)
    chart = layout.Stabilisation(order=hz, pole=hz, stable=hz)
    fit = layout.Fit(
        **unused, frequency_interval=hz, damping_interval=hz, H=H, band=hz, error=0, poor=0, stabilisation=chart
    )
    with written({"measurement": measurement.content(units), "fit": fit.content(units)}) as result:
        axes = drawn(frf.magnitudes(result), result)
    labels = ["strain ((m/m)/V)", "strain ((m/m)/N)", "accelerance (m/s²/V)", "accelerance (m/s²/N)"]
    assert [each.get_ylabel() for each in axes] == labels
    assert [each.lines[0].get_ydata()[0] for each in axes] == pytest.approx([1, 1, 4 * np.pi**2, 4 * np.pi**2])


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("footbridge", "a proof mass of 30 kg at 1.3 Hz and 30 % damping, with end stops at ±60 mm"),
        ("hydraulic_frame", "(1.8232e+10) / (s³ + 553 s² + 114713 s + 1.8232e+07)"),
        ("piezo_beam", "strain over 0 to 0.05 m; called root strain; in microstrain"),
    ],
)
def test_the_report_describes_the_hardware(written, name, words):
    element = {"kind": "cubic_spring", "dofs": [1], "stiffness": 4e3}
    settings = Scenario.load(name, {"plant.element": [element]}).settings
    with written({"scenario": settings.model_dump_json(exclude_none=True)}) as result:
        table = rig.described(result)
    assert words in table
    assert "stiffness 4000 N/m³" in table
