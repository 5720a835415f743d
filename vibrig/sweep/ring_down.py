"""Whether a loop's small motions grow or decay, from its free response to one blow.

A forced record cannot tell the two apart: a stable loop swells under a harmonic load, and a slow
instability hides under noise.
"""

import numpy as np
from numpy.random import Generator

from controller import laws
from plant_sim.hardware.body import Body
from plant_sim.hardware.loads import Impulse
from plant_sim.hardware.plant import Plant
from plant_sim.protocol import OUTPUT, Message
from plant_sim.rig import LocalLink
from receptance.linear import Array
from receptance.structure.channels import Channel, Channels
from vibrig.referee import nonlinear
from vibrig.referee.assessment import Assessment
from vibrig.session import Session, loop_request

WINDOWS = 8
FLOOR = 1e-8
"""Below this share of its peak, a command may be rounding."""

MOST_SAMPLES = 2_000_000
"""No ring-down is made longer than this, unless the run itself is."""

PROBES = 8
"""A model that is not on its DOFs is watched through so many random sums of its coordinates' rates."""

# The elements stay in the scenario, since their keys help to decide in which form a model is built.
_SILENCED = [key for key in nonlinear.acting_through("size") if key != "plant.element"] + ["sensors.noise"]
_SILENCED += [f"run.{key}" for key in ("initial_displacement", "initial_velocity", "displacement_limit", "force_limit")]


class _Blow(Impulse):
    """Its `influence` is on the structure's own coordinates, so it reaches those that no DOF or input does."""

    def directions(self, body: Body) -> Array:
        return np.array([self.influence])


def closed_loop(session: Session, assessment: Assessment) -> tuple[Message, laws.Law]:
    """The request for the session's run in lockstep, and the assessed law."""
    request: Message = loop_request(session) | assessment.judged.modes_needed | {"clock": "lockstep"}
    return request, laws.linear(assessment.design.law, 1 / request["sample_rate"], session.setup.limits.saturation)


def ring_down(session: Session, assessment: Assessment) -> tuple[bool | None, float, str]:
    """Whether the loop is stable, its decay rate, and why that is undecided. If in doubt, it listens longer."""
    plant, run, period = session.plant, session.scenario.settings.run, session.scenario.period
    assert plant and run and run.duration and period  # noqa: PT018

    # A window holds a cycle and a delay, and a scheduled delay has settled within the first half.
    cycle = 2 * np.pi / assessment.rates.min() + plant.delay.max() + plant.actuation.added_range[1]
    needed = max(WINDOWS * cycle, 2 * (plant.actuation.link.added_delay or [[0.0]])[-1][0])
    longest = max(run.duration, MOST_SAMPLES * period)
    for duration in sorted({min(factor * max(run.duration, needed), longest) for factor in (1, 4, 16)}):
        command, velocity, done = _listen(_struck(session, duration), assessment)
        stable = trend(command, velocity) if duration >= needed else None
        stable = stable if done["status"] == "complete" else False
        rate = _decay_rate(command, period)
        if stable is not None:
            return stable, rate if stable or rate < 0 else _decay_rate(velocity, period), ""
    return (None, rate, f"A ring-down of {duration:.4g} s neither grows nor dies out clearly. Lengthen run.duration.")


def _struck(session: Session, duration: float) -> Session:
    """The session's linear plant, with the blow as its only load, and the probes as its only output."""
    assert session.plant
    scenario = session.scenario.changed(dict.fromkeys(_SILENCED) | {"run.duration": duration})
    rng = session.plant.rng("disturbance", len(session.plant.loads))
    blow = _Blow(kind="impulse", impulse=1.0, influence=_forces(session.plant, rng).tolist())
    plant = Plant(scenario.hardware().model_copy(update={"disturbance": [blow]}))
    plant.joints, plant.outputs = [], {}
    if plant.body.coordinates != "DOFs":
        rows = rng.standard_normal((PROBES, 1, plant.structure.size))
        plant.outputs["probes"] = Channels(Channel("", "SI", "velocity", row, derivative=1) for row in rows)
    return Session(scenario, LocalLink(plant), plant)


def _forces(plant: Plant, rng: Generator) -> Array:
    """Where the actuators push, and lightly on everything else that has inertia."""
    B, inertia = plant.B, plant.structure.M
    if plant.body.coordinates == "states":  # a state's inertia is in D. A feedthrough has none, and keeps no blow
        inertia = inertia + plant.structure.D
        B = B * (abs(inertia).sum(axis=1) > 0)[:, None]
    main = B @ (rng.uniform(0.5, 1, plant.count) / (np.abs(B).max(axis=0) + 1e-300))
    rest = inertia @ rng.standard_normal(plant.structure.size)
    return np.asarray(main + 1e-3 * rest / np.abs(rest).max())


def _listen(session: Session, assessment: Assessment) -> tuple[Array, Array, Message]:
    """The mean squares of the commands and of the velocities at each sample, and how the run ended."""
    assert session.plant
    motion = OUTPUT + "probes" if session.plant.outputs else "velocity"
    squares: dict[str, list[Array]] = {"command": [], motion: []}

    def take(rows: dict[str, Array]) -> None:
        for name in rows.keys() & squares.keys():
            squares[name].append(np.mean(rows[name] ** 2, axis=1))

    done = session.run(*closed_loop(session, assessment), take)
    return np.concatenate(squares["command"]), np.concatenate(squares[motion]), done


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
