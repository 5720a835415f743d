"""A modal test and a fit as results: their summaries, and what they put into the result file."""

import json
from pathlib import Path

import h5py
import numpy as np
import scipy

from controller.experiment import Experiment
from controller.log.writer import Content
from receptance.errors import InputError
from receptance.files import read_frf
from receptance.frf import FRF
from receptance.identify import ModalModel
from vibrig.referee import advice
from vibrig.referee.assessment import describe_pole
from vibrig.results import reading, writing
from vibrig.results.writing import Summary
from vibrig.session import Session


def load_frf(path: Path, quantity: str | None, variable: str | None) -> FRF:
    """The FRFs in a measured file, or in one of our own results."""
    ours = False
    if path.is_file() and h5py.is_hdf5(path):
        try:
            with h5py.File(path) as candidate:
                ours = "format_version" in candidate.attrs
        except OSError:
            pass  # the reader says what is wrong with it
    if not ours:
        return read_frf(path, quantity=quantity, variable=variable)
    with reading.open_result(path) as result:
        if "measurement/frequency" not in result:
            raise InputError(f"{path} holds no FRFs. `vibrig measure` records them.")
        group = result["measurement"]
        arrays = [group[name][:] if name in group else None for name in ("variance", "coherence")]
        outputs, inputs = (tuple(json.loads(group.attrs[name])) for name in ("outputs", "inputs"))
        return FRF(group["frequency"][:], group["H"][:], arrays[0], arrays[1], outputs, inputs, group.attrs["quantity"])


def fit_summary(fit: ModalModel) -> Summary:
    modes = [
        {"mode": i + 1}
        | describe_pole(pole)
        | {"frequency_interval_hz": fit.frequency_interval_hz[i], "damping_interval": fit.damping_interval[i]}
        for i, pole in enumerate(fit.poles)
    ]
    return {
        "modes": modes,
        "band_hz": fit.band_hz,
        "fit_error": fit.error,
        "poor": fit.poor,
        "warnings": list(fit.notes),
    }


def measure(session: Session, closed_loop: bool, allow_unstable: bool) -> tuple[Summary, Content]:
    """Shake and fit. For a `closed_loop` test, then design, and do both again with the feedback on."""
    test = session.test
    fit = session.fit(test.estimate.frf)
    summary = fit_summary(fit) | {
        "delay": test.estimate.delay,
        "test_seconds": test.plan.duration,
        "level": np.abs(test.plan.signal).max(),
        "coherence": np.median(test.estimate.frf.coherence if test.estimate.frf.coherence is not None else np.nan),
    }
    content = _tested(test, fit, session.setup.quantity)
    if closed_loop:
        assessment = session.assess(session.design())
        judged = advice.summarise(assessment)
        if not (judged["stable"] or allow_unstable):
            raise advice.RunError(f"{advice.refusal(assessment)} --allow-unstable tests it all the same.", summary)
        test = session.shake(assessment.design.law)
        fit = session.fit(test.estimate.frf)
        closed = fit_summary(fit)
        asked = [row for row in judged["modes"] if row["target"]]
        summary |= {"design": judged, "closed_loop": closed | {"targets": _paired(asked, closed["modes"])}}
        summary["warnings"] += [f"With the loop closed: {warning}" for warning in closed["warnings"]]
        content = writing.judged(assessment) | content | {"closed_loop": _tested(test, fit, session.setup.quantity)}
    return summary, content


def _paired(asked: list[Summary], measured: list[Summary]) -> list[Summary]:
    """Each target beside the fitted mode that is nearest to it, if one is near."""
    targets, poles = (
        np.array([complex(*row["pole"]) for row in rows]) for rows in ([r["target"] for r in asked], measured)
    )
    gaps = np.abs(targets[:, None] - poles)
    pairs = zip(*scipy.optimize.linear_sum_assignment(gaps), strict=True)
    nearest = {i: measured[j] for i, j in pairs if gaps[i, j] < 0.3 * abs(targets[i])}
    return [{"mode": row["mode"], "target": row["target"], "measured": nearest.get(i)} for i, row in enumerate(asked)]


def _tested(test: Experiment, fit: ModalModel, quantity: str) -> Content:
    plan, units = test.plan, writing.SENSOR_UNITS[quantity]
    signals = {
        "time": (np.arange(len(test.command)) / plan.sample_rate, "s"),
        "command": (test.command, "N"),
        "force": (test.force, "N"),
        "sensors": (test.response, units),
        "delay": (test.estimate.delay, "s"),
    }
    settings = {key: getattr(plan, key) for key in ("excitation", "window", "averages", "sample_rate")}
    return writing.fitted(test.estimate.frf, fit) | {"experiment": signals | settings}
