"""Values that are allowed, but look like a slip of unit.

A false alarm teaches users to ignore warnings, so each limit lies beyond what is meant in practice. A time is
compared with the structure's modes only if its size alone is suspect, so a sound scenario costs no eigensolution.
"""

from collections.abc import Iterator
from contextlib import suppress
from statistics import median_low
from weakref import WeakKeyDictionary

import numpy as np
import scipy

from controller.families.file import FileSection
from controller.families.placement.settings import PlacementSection
from plant_sim.hardware.loads import GroundMotion, Impulse
from plant_sim.hardware.plant import Plant
from receptance.eigen.pencil import typical_square
from receptance.errors import VibrigError
from receptance.files.controller import read_given_controller
from receptance.findings import Finding
from receptance.linear import Array, Matrix
from receptance.modes import find_modes
from receptance.schema import split_variable
from vibrig.scenario import Scenario

SUSPECT_TIME = 0.1
"""Hardly a delay or a sample period is below 0.1 ms, so a smaller number is taken to be in seconds."""

DELAY_CYCLES = 1.5
"""Of the slowest mode. A delay of up to one cycle is sometimes chosen, to put the force back in phase."""

LONG_DELAY, DELAY_SAMPLES = 2.0, 2000
"""A delay of this many seconds and this many samples is suspect on any structure."""

ROUND_DURATION, RUN_SAMPLES = 500, 2e6
"""A long run in ms is a multiple of 500, as ten minutes, an hour or a day in seconds is not."""

LATE = 3
"""In runs. An event that is less late may only have been cut off by a shorter run."""

RECORD_STEP, RECORD_CYCLES, RECORD_SAMPLES = 1.0, 0.1, 50
"""A step in s, and in cycles of the slowest mode, that is too coarse for a record. A short table is a drawn pulse."""

SHAKER_STEP = 1e-3
"""A record with finer steps, in s, is of a shaker or a shock, which may well reach many g."""

STRONGEST_G = 3
"""Hardly any earthquake has been recorded above this."""

MOST_TARGET_DAMPING = 2
"""An overdamped target is sometimes meant, but more damping than this only makes a mode creep."""

SLOWEST_DOF, CYCLE_SAMPLES = 60.0, 1000
"""A typical DOF's own period in s that is suspect, unless the loop takes fewer samples than this in it."""

BALANCED = 1e-6
"""A row of a matrix sums to zero within this share of its entries, even if it was exported with few digits."""

_found: WeakKeyDictionary[Scenario, tuple[Finding, ...]] = WeakKeyDictionary()


def slips(scenario: Scenario, plant: Plant | None = None) -> tuple[Finding, ...]:
    """Those of `scenario`, which is searched once. Its `plant`, if that is built, spares reading the matrices."""
    if scenario not in _found:
        texts: list[str] = []
        checks = _damping, _sample_rate, _controller_period, _delays, _run_times, _ground_motions
        for check in (_swapped(scenario, plant), *(check(scenario) for check in checks)):
            with suppress(VibrigError):  # a command that needs what is faulty says so itself
                texts += check
        _found[scenario] = tuple(Finding("unit_slip", "caution", text) for text in texts)
    return _found[scenario]


def swept_slips(scenario: Scenario) -> list[Finding]:
    """The further slips of a sweep's middle case. Its ends may be extreme on purpose."""
    section = scenario.settings.sweep
    assert section
    middle = {key: float(f"{law.quantile(np.array(0.5)):.3g}") for key, law in section.random.items()}
    for key, values in section.grid.items():
        if all(isinstance(value, int | float) for value in values):
            middle[key] = median_low(values)
    middle |= {key: values[len(values) // 2] for key, values in section.joined.items()}
    try:
        found = [slip for slip in slips(scenario.changed(middle)) if slip not in slips(scenario)]
    except VibrigError:  # the sweep's plan says what is wrong with a key
        return []
    return [slip._replace(text=f"In the middle of the sweep, {slip.text}") for slip in found]


def _slowest_hz(scenario: Scenario) -> float:
    """The lowest frequency that the loop may have to serve, or 0 if that is unknown."""
    settings = scenario.settings
    if settings.structure is None:
        return (settings.measurement.band_hz or [0.0])[0]
    modes = find_modes(settings.model().structure, 1)
    moves = settings.design.move if isinstance(settings.design, PlacementSection) else []
    if modes.rigid_body and any(move.pole is not None for move in moves):  # it may steer the rigid body
        return 0.0
    return float(min(np.abs(np.append(modes.numbered, modes.real_poles)), default=0) / (2 * np.pi))


def _in_seconds(value: float) -> str:
    return f"Times are in seconds: write {value:g} ms as {value / 1000:g}."


def _damping(scenario: Scenario) -> Iterator[str]:
    structure, design, ratios = scenario.settings.structure, scenario.settings.design, {}
    if structure and structure.damping_ratio and structure.damping_ratio >= 1:
        ratios["structure"] = structure.damping_ratio
    for name, actuators in scenario.settings.actuator_groups.items():
        if actuators.proof_mass and actuators.proof_mass.damping_ratio > MOST_TARGET_DAMPING:
            ratios[f"{name}.proof_mass"] = actuators.proof_mass.damping_ratio
    for number, move in enumerate(design.move if isinstance(design, PlacementSection) else [], 1):
        if isinstance(move.damping_ratio, float) and move.damping_ratio > MOST_TARGET_DAMPING:
            ratios[f"design.move[{number}]"] = move.damping_ratio
    for key, ratio in ratios.items():
        yield f"{key}.damping_ratio = {ratio:g} means {ratio:.0%}. Write {ratio:g} % as {ratio / 100:g}."


def _misses_every_mode(scenario: Scenario, period: float) -> bool:
    """Whether this sample period is long, and puts even the slowest mode above the Nyquist frequency."""
    return period >= SUSPECT_TIME and period * _slowest_hz(scenario) > 0.5


def _sample_rate(scenario: Scenario) -> Iterator[str]:
    if not (run := scenario.settings.run):
        return
    rate = run.sample_rate
    one_sample = rate < 1 and run.duration is not None and run.duration * rate <= 1
    if one_sample or _misses_every_mode(scenario, 1 / rate):
        mend = f"a period of {rate:g} s as {1 / rate:g}" if rate < 1 else f"{rate:g} kHz as {1000 * rate:g}"
        text = f"run.sample_rate = {rate:g} is one sample every {1 / rate:g} s, too few to follow the motion."
        yield f"{text} The rate is in Hz: write {mend}."


def _controller_period(scenario: Scenario) -> Iterator[str]:
    design, loop_period = scenario.settings.design, scenario.period
    if not isinstance(design, FileSection) or not (
        period := read_given_controller(*split_variable(design.file)).period
    ):
        return
    text = f"design.file states a period of {period:g} s"
    if loop_period is None:
        if _misses_every_mode(scenario, period):
            yield f"{text}, too long to follow the motion. {_in_seconds(period)}"
    elif np.isclose(period, 1000 * loop_period, rtol=1e-2):
        yield f"{text}, a thousand times the loop's. {_in_seconds(period)}"
    elif period > 2 * loop_period and np.isclose(period, 1 / loop_period, rtol=1e-2):
        yield f"{text}, which is the loop's rate in Hz. Write the period, {loop_period:g}."


def _delays(scenario: Scenario) -> Iterator[str]:
    design, delays = scenario.settings.design, {}
    for name, actuators in scenario.settings.actuator_groups.items():
        delays[f"{name}.delay"] = float(np.max(actuators.delay, initial=0))
        delays[f"{name}.jitter"] = actuators.jitter
        delays[f"{name}.added_delay"] = max((extra for _, extra in actuators.added_delay or []), default=0)
    if isinstance(design, PlacementSection):
        delays["design.delay"] = float(np.max(design.delay or 0, initial=0))
    for key, delay in delays.items():
        if delay >= LONG_DELAY and scenario.period and (samples := delay / scenario.period) >= DELAY_SAMPLES:
            yield f"{key} of {delay:g} s is {samples:,.0f} samples. {_in_seconds(delay)}"
        elif delay >= SUSPECT_TIME and (cycles := delay * _slowest_hz(scenario)) > DELAY_CYCLES:
            yield f"{key} of {delay:g} s is at least {cycles:.3g} cycles of every mode. {_in_seconds(delay)}"


def _run_times(scenario: Scenario) -> Iterator[str]:
    settings, run = scenario.settings, scenario.settings.run
    if not (run and (duration := run.duration)):
        return
    if duration % ROUND_DURATION == 0 and (samples := duration * run.sample_rate) >= RUN_SAMPLES:
        text = f"run.duration of {duration:g} s is {duration / 60:,.0f} minutes and {samples:,.0f} samples."
        yield f"{text} {_in_seconds(duration)}"
    times = {
        f"disturbance[{number}].time": load.time
        for number, load in enumerate(settings.disturbance, 1)
        if isinstance(load, Impulse)
    }
    for name, actuators in settings.actuator_groups.items():
        if actuators.added_delay:
            times[f"the last time in {name}.added_delay"] = actuators.added_delay[-1][0]
    for key, time in times.items():
        if LATE * duration < time <= 1000 * duration:
            yield f"At {time:g} s, {key} comes long after the run ends at {duration:g} s. {_in_seconds(time)}"


def _ground_motions(scenario: Scenario) -> Iterator[str]:
    for number, load in enumerate(scenario.settings.disturbance, 1):
        key = f"disturbance[{number}]"
        if not isinstance(load, GroundMotion):
            continue
        if load.file is None:
            mend = "peak_acceleration is in m/s²: divide cm/s² (gal) by 100."
            yield from _too_strong(key, load.peak_acceleration or 0, load.scale, mend)
            continue
        record = load.recorded(load.file)
        step = float(np.median(np.diff(record.times)))
        if step >= SHAKER_STEP:
            mend = 'Check the unit in the file\'s heading or in `units`: cm/s² (gal) is "cm/s2", and m/s² is "m/s2".'
            yield from _too_strong(key, np.abs(record.values).max(), load.scale, mend)
        coarse = step >= RECORD_STEP and len(record.times) >= RECORD_SAMPLES
        if coarse and step * _slowest_hz(scenario) > RECORD_CYCLES:
            text = f"{key} has samples {step:g} s apart. {_in_seconds(step)}"
            yield f"{text} {'`period` is not a rate in Hz' if load.period else 'Or head the column `time (ms)`'}."


def _too_strong(key: str, peak: float, scale: float, mend: str) -> Iterator[str]:
    """`peak` is in m/s², before `scale`."""
    peak_g = peak / scipy.constants.g
    if peak_g * abs(scale) > STRONGEST_G:
        if peak_g <= STRONGEST_G:
            mend = f"scale = {scale:g} is a plain factor on values that are already in m/s²."
        yield f"{key} peaks at {peak_g * abs(scale):.4g} g, and few earthquakes pass 1 g. {mend}"


def _swapped(scenario: Scenario, plant: Plant | None) -> Iterator[str]:
    section = scenario.settings.structure
    if not section or section.mass is None or section.stiffness is None:
        return
    model = scenario.settings.model().structure if plant else None  # which is built already
    matrices = {"mass": model.M, "stiffness": model.K} if model else section.matrices()[0]
    M, K = matrices["mass"], matrices["stiffness"]
    if not M.shape == K.shape == M.shape[::-1]:
        return
    text = "structure.mass and structure.stiffness look swapped"
    cycle = 2 * np.pi / np.sqrt(typical_square(M, K))
    if _balanced_rows(M).mean() >= 0.5 and not _balanced_rows(K).any():
        yield f"{text}: the rows of the mass matrix sum to zero, as those of springs do. Exchange them."
    elif cycle > SLOWEST_DOF and cycle > CYCLE_SAMPLES * (scenario.period or 0):
        text = f"{text}: a typical DOF takes {cycle:.3g} s for one cycle."
        yield f"{text} Exchange them, or check that they are in kg and N/m."


def _balanced_rows(A: Matrix) -> Array:
    return np.asarray(np.abs(A.sum(axis=1)) < BALANCED * abs(A).sum(axis=1))
