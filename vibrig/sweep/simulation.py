"""A case in the time domain: the scenario's run for the response, and a ring-down for growth or decay.

A forced record cannot tell the two apart: a stable loop swells under a harmonic load, and a slow
instability hides under noise.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from controller import laws
from receptance.linear import Array
from vibrig.referee import nonlinear
from vibrig.referee.assessment import Assessment
from vibrig.session import Session, loop_request

WINDOWS = 8
FLOOR = 1e-8
"""Below this share of its peak, a command may be rounding."""

MOST_SAMPLES = 2_000_000
"""No ring-down is made longer than this, unless the run itself is."""

_SILENCED = [*nonlinear.acting_through("size"), "sensors.noise"]
_SILENCED += [f"run.{key}" for key in ("initial_displacement", "initial_velocity", "displacement_limit", "force_limit")]


@dataclass
class _Record:
    """The peak of each signal, and its mean square over the channels at each sample."""

    peaks: dict[str, float] = field(default_factory=dict)
    squares: dict[str, list[Array]] = field(default_factory=dict)

    def take(self, rows: dict[str, Array]) -> None:
        for name in rows.keys() & {"displacement", "velocity", "force", "command"}:
            self.peaks[name] = float(np.abs(rows[name]).max(initial=self.peaks.get(name, 0)))
            self.squares.setdefault(name, []).append(np.mean(rows[name] ** 2, axis=1))

    def power(self, name: str) -> Array:
        return np.concatenate(self.squares[name])


def simulate(session: Session, assessment: Assessment) -> tuple[bool | None, dict[str, Any]]:
    """Whether the loop is stable, and the measures of the case."""
    record, done = _run(session, assessment)
    stable, rate, reason = _ring_down(session, assessment)
    if done["status"] == "diverged" and stable is not False:
        stable, rate, reason = False, np.nan, ""
    ended = f"The run ended early: {done['reason']}." if done["status"] != "complete" else ""
    return stable, {
        "decay_rate": rate,
        "peak_displacement": record.peaks["displacement"],
        "rms_displacement": float(np.sqrt(record.power("displacement").mean())),
        "peak_force": record.peaks["force"],
        "message": f"{reason} {ended}".strip(),
    }


def trend(command: Array, velocity: Array) -> bool | None:
    """Whether a free response decays, from the mean squares of two signals. None if they cannot tell.

    The command shows the modes that the feedback sees, so an undamped one that it leaves alone does not
    count. The velocity shows any mode that grows.
    """
    if len(velocity) < WINDOWS:
        return None
    u, v, half = _levels(command), _levels(velocity), WINDOWS // 2
    audible = u[-1] > u.max() + np.log(FLOOR)
    if _grows(v) or (audible and _grows(u)):
        return False
    if v[-1] > v[:half].max() + np.log(1.5) or u[-1] > u[half - 1 :].min() + np.log(10):
        return None
    falls = -np.diff(u[half - 1 :])
    steady = falls.sum() > np.log(4) and falls.min() > 0 and falls[-1] > 0.6 * falls.mean()
    return True if not audible or (steady and u[-1] < u.max() + np.log(1e-4)) else None


def _grows(levels: Array) -> bool:
    """Far above all that went before, or else at a constant rate, which beats do not keep up."""
    rises = np.diff(levels[WINDOWS // 2 - 1 :])
    far = levels[-1] > levels[: WINDOWS // 2].max() + np.log(10)
    return bool(rises.min() > 0 and (far or (rises.sum() > np.log(2.5) and np.ptp(rises) < 0.2 * rises.mean())))


def _levels(power: Array) -> Array:
    """The logarithm of the RMS in each window."""
    return np.log([part.mean() + 1e-300 for part in np.array_split(power, WINDOWS)]) / 2


def _decay_rate(power: Array, period: float) -> float:
    """From the second half of the record, or of the part of it that lies above rounding."""
    power = power[: np.flatnonzero(power >= FLOOR**2 * power.max())[-1] + 1]
    if len(power) < WINDOWS:
        return np.nan
    levels = _levels(power)[WINDOWS // 2 :]
    return float(-np.polyfit(np.arange(len(levels)) * len(power) / WINDOWS * period, levels, 1)[0])


def _run(session: Session, assessment: Assessment) -> tuple[_Record, dict[str, Any]]:
    request, record = loop_request(session) | assessment.judged.modes_needed, _Record()
    law = laws.linear(assessment.design.law, 1 / request["sample_rate"], session.setup.limits.saturation)
    return record, session.run(request | {"clock": "lockstep"}, law, record.take)


def _ring_down(session: Session, assessment: Assessment) -> tuple[bool | None, float, str]:
    """Strike the loop where the actuators push, and lightly everywhere else. If in doubt, listen longer."""
    plant, run, period = session.plant, session.scenario.settings.run, session.scenario.period
    assert plant and run and run.duration and period  # noqa: PT018
    rng = plant.rng("disturbance", len(plant.loads))
    main = plant.B @ (rng.uniform(0.5, 1, plant.count) / np.abs(plant.B).max(axis=0))
    rest = plant.structure.M @ rng.standard_normal(plant.structure.size)
    blow = {"kind": "impulse", "impulse": 1.0, "influence": (main + 1e-3 * rest / np.abs(rest).max()).tolist()}
    quiet: dict[str, Any] = dict.fromkeys(_SILENCED) | {"disturbance": [blow]}

    # A window holds a cycle and a delay, and a scheduled delay has settled within the first half.
    cycle = 2 * np.pi / assessment.rates.min() + plant.delay.max() + plant.actuation.added_range[1]
    needed = max(WINDOWS * cycle, 2 * (plant.actuation.link.added_delay or [[0.0]])[-1][0])
    longest = max(run.duration, MOST_SAMPLES * period)
    for duration in sorted({min(factor * max(run.duration, needed), longest) for factor in (1, 4, 16)}):
        record, done = _run(Session.local(session.scenario.changed(quiet | {"run.duration": duration})), assessment)
        command, velocity = record.power("command"), record.power("velocity")
        stable = trend(command, velocity) if duration >= needed else None
        stable = stable if done["status"] == "complete" else False
        rate = _decay_rate(command, period)
        if stable is not None:
            return stable, rate if stable or rate < 0 else _decay_rate(velocity, period), ""
    return (None, rate, f"A ring-down of {duration:.4g} s neither grows nor dies out clearly. Lengthen run.duration.")
