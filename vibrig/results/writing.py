"""What each verb puts into its result file, and where that file goes. docs/results.md gives the layout."""

import json
import platform
from datetime import UTC, datetime
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from controller.families.placement.design import Design
from controller.log.writer import Content, check_free
from receptance.frf import FRF
from receptance.identify import ModalModel
from vibrig.referee.assessment import Assessment
from vibrig.scenario import Scenario

Summary = dict[str, Any]

SENSOR_UNITS = {"state": "m", "displacement": "m", "velocity": "m/s", "acceleration": "m/s^2"}


def output_path(given: str | Path | None, stem: str, force: bool, figure: bool = True) -> Path:
    """The path for a result, checked before any work. A default name gets a number if it is taken."""
    suffixes = [".png"] * figure
    if given is None:
        names = (Path(f"{stem}{f'-{number}' * (number > 1)}.h5") for number in count(1))
        given = next(n for n in names if force or not any(n.with_suffix(s).exists() for s in [".h5", *suffixes]))
    check_free(path := Path(given), force)
    if figure:
        check_free(figure_path(path), force)
    return path


def figure_path(result: Path) -> Path:
    return result.with_suffix(".png") if result.suffix != ".png" else result.with_suffix(".png.png")


def plain(value: Any) -> Any:
    """`value` in the types that JSON has. What is not finite becomes null."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value


def heading(verb: str, scenario: Scenario | None) -> Content:
    """The attributes that say what made a file."""
    packages = {name: version(name) for name in ("vibrig", "numpy", "scipy", "h5py", "pyzmq", "simpy")}
    return {
        "verb": verb,
        "name": scenario and scenario.name,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "scenario": scenario and scenario.settings.model_dump_json(exclude_none=True),
        "versions": json.dumps({"python": platform.python_version()} | packages),
    }


def summarised(summary: Summary) -> Content:
    return {"summary": json.dumps(plain(summary))}


def judged(assessment: Assessment) -> Content:
    """The measurement, the design and the verdict."""
    design, verdict, margin = assessment.design, assessment.verdict, assessment.margin
    s, H = (np.array(list(values)) for values in (design.survey.found, design.survey.found.values()))
    measurement = (
        fitted(design.frf, design.fit)
        if design.frf and design.fit
        else {"measurement": {"s": (s, "1/s"), "H": (H, "m/N")}}
    )
    return measurement | {
        "design": _design(design) | {"achieved_poles": (assessment.achieved, "1/s")},
        "verdict": {
            "stability": {True: "stable", False: "unstable", None: "undecided"}[verdict.stable],
            "reason": verdict.reason,
            "roots": (verdict.roots, "1/s"),
            "kept_poles": (verdict.kept, "1/s"),
            "loop_delay": (assessment.loop.delay, "s"),
            "stable_delays": None if margin.undecided else (np.reshape(margin.intervals, (-1, 2)), "s"),
        },
    }


def compared(assessment: Assessment) -> Content:
    """One receptance, without and with control."""
    frequency, before, after, name = assessment.receptance()
    curves = {"frequency": (frequency, "Hz"), "open_loop": (before, "m/N"), "closed_loop": (after, "m/N")}
    return {"receptance": curves | {"output": name, "input": "actuator 1"}}


def fitted(frf: FRF, fit: ModalModel) -> Content:
    """Measured FRFs, and the modes fitted to them."""
    s, chart = 2j * np.pi * frf.frequency_hz, fit.stabilisation
    return {
        "measurement": {
            "s": (s, "1/s"),
            "H": (frf.H, "m/N"),
            "frequency": (frf.frequency_hz, "Hz"),
            "variance": None if frf.variance is None else (frf.variance, "m^2/N^2"),
            "coherence": None if frf.coherence is None else (frf.coherence, "1"),
            "quantity": frf.quantity,
            "outputs": json.dumps(frf.outputs),
            "inputs": json.dumps(frf.inputs),
        },
        "fit": {
            "poles": (fit.poles, "1/s"),
            "shapes": (fit.shapes, "1"),
            "shape_deviation": (fit.shape_deviation, "1"),
            "participation": (fit.participation, "m/(N s)"),
            "frequency_interval": (fit.frequency_interval_hz, "Hz"),
            "damping_interval": (fit.damping_interval, "1"),
            "H": (fit.receptance(s), "m/N"),
            "band": (np.array(fit.band_hz), "Hz"),
            "error": fit.error,
            "poor": int(fit.poor),
            "stabilisation": {
                "order": (chart.order, "1"),
                "pole": (chart.pole, "1/s"),
                "stable": (chart.stable.astype("u1"), "1"),
            },
        },
    }


def _design(design: Design) -> Content:
    law, gains, setup = design.law, design.gains, design.setup
    labels = setup.structure and setup.structure.labels
    content: Content = {
        "period": setup.period,
        "quantity": setup.quantity,
        "sensors": json.dumps(labels or () if setup.quantity == "state" else setup.sensor_names),
        "actuators": json.dumps(setup.actuator_names),
        "F": gains and (gains[0], "N s/m"),
        "G": gains and (gains[1], "N/m"),
        "gain": (law.gain, "N"),
        "mix": (law.mix, "SI"),
        "delay": (law.delay, "s"),
        "open_loop_poles": (design.problem.poles, "1/s"),
        "requested_poles": (design.problem.targets, "1/s"),
    }
    if law.observer:
        content["observer"] = {name: (getattr(law.observer.model, name), "SI") for name in "ABCD"}
        content["observer"]["L"] = law.observer.gain, "SI"
        for name in ("process_noise", "sensor_noise"):
            content["observer"][name] = getattr(law.observer, name), "SI"
    if law.predictor:
        content["predictor"] = {"A": (law.predictor.A, "1/s"), "B": (law.predictor.B, "SI")}
    return content
