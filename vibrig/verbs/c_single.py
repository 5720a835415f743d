"""Whether a loop bears its law in single precision."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from controller.design import Design
from receptance.delay import Loop
from receptance.delay.peaks import resolving
from receptance.delay.series_gain import SeriesGain
from receptance.errors import DesignError
from receptance.feedback import Feedback
from receptance.feedback.law import SampledFeedback
from receptance.linear import Array, StateSpace
from vibrig.referee.assessment import Assessment
from vibrig.verbs.c_program import Program

ROUNDOFF = 2.0**-24
"""The most by which rounding to single precision changes a number, as a share of it."""
MOST_ERROR = 0.01
"""Of a command's RMS, at worst. Few actuators follow their command better than this."""
MOST_STATES = 600
"""The rounded law is judged with its past commands as dense states, which takes too long for more."""


def single_precision(design: Design, period: float, assess: Callable[[Design], Assessment]) -> Program:
    """The design's law with rounded coefficients, or a `DesignError` that says why the loop does not bear that.

    The `mix` of a full state is not rounded, since it must stay blind to the modes that the law leaves alone.
    """
    exact = Program.of(design.law, period, full_state=not design.setup.sensors)
    if exact.law.order > MOST_STATES:
        raise _refusal(f"the law has {exact.law.order} states and past commands, and the check takes {MOST_STATES}.")
    if np.abs(exact.weights).max() > np.finfo(np.float32).max:
        raise _refusal("a coefficient is too large for it. Give the channels other units.")
    carried = np.diag(exact.carried)
    parts = (exact.law.A - carried, exact.law.B, exact.law.C, exact.law.D, exact.law.E, exact.law.P)
    increments, *others = (part.astype(np.float32).astype(float) for part in parts)
    rounded = Program(exact.mix, SampledFeedback(increments + carried, *others), single=True)

    system = rounded.law.state_space()
    mix = np.eye(system.D.shape[1]) if exact.mix is None else exact.mix
    law = Feedback(np.eye(len(system.D)), mix, design.law.loop_delay, dynamics=system, period=period)
    assessment = assess(replace(design, law=law, placement=None))
    if not assessment.verdict.stable:
        raise _refusal(f"with rounded coefficients the loop is not known to be stable. {assessment.verdict.reason}")
    with np.errstate(all="ignore"):
        error = _worst_error(exact, rounded, assessment.loop, period)
    if not error <= MOST_ERROR:
        share = f"{100 * error:.2g} % of" if error < 0.99 else "as much as"
        raise _refusal(
            f"rounding could change a command by {share} its RMS, and {100 * MOST_ERROR:g} % is allowed. "
            "The law has poles very near z = 1, or large terms that cancel."
        )
    return replace(rounded, error=error)


def _refusal(cause: str) -> DesignError:
    return DesignError(f"single precision is refused: {cause} Leave out --single for double precision.")


def _worst_error(exact: Program, rounded: Program, loop: Loop, period: float) -> float:
    """The share of a command's RMS that rounding can make up, in the closed loop under white noise at the actuators.

    Each row of the table errs by the rounding of its terms. These errors are not taken as noise, since a slow state
    may lose its increment on the same side for long. Each is given the loop's peak gain to the command, and all add up.
    """
    assert isinstance(loop.gain, SeriesGain)
    law, system = rounded.law, rounded.law.state_space()
    states, actuators, unit = len(law.A), len(law.C), np.eye(law.order)
    contour, omega = resolving(loop)
    s = contour(omega)
    plant, step = loop.gain.plant(s), np.expm1(s * period)

    def response(B: Array, C: Array) -> Array:
        return StateSpace(system.A - unit, B, C, np.zeros((len(C), B.shape[1]))).swept(step)

    def mean_square(signals: Array) -> Array:
        return np.asarray(np.trapezoid(np.abs(signals) ** 2, omega, axis=0))

    to_state, to_command = np.split(response(system.B, np.vstack([unit[:states], system.C])), [states], axis=1)
    controller = to_command + system.D
    sensitivity = np.linalg.inv(np.eye(actuators) - controller @ plant)
    y = plant @ sensitivity
    # Whatever its unit, each actuator's noise is made to lead in some reading.
    seen = mean_square(y)
    levels = np.nan_to_num(1 / np.nan_to_num(seen / seen.max(axis=1, keepdims=True)).max(axis=0), posinf=0)
    state, reading, command = (np.sqrt(mean_square(each) @ levels) for each in (to_state @ y, y, controller @ y))

    slack = ROUNDOFF * np.abs(rounded.weights) + np.abs(rounded.weights - exact.weights)
    errors = slack @ np.concatenate([state, reading, np.tile(command, len(law.P))])
    errors[actuators:] += ROUNDOFF * rounded.carried * state
    remembered = np.vstack([law.E[0], np.eye(law.order - states, actuators)])  # where an error in u[k] goes
    reach = response(np.hstack([remembered, unit[:, :states]]), system.C) + np.eye(actuators, actuators + states)
    worst = np.abs(sensitivity @ reach).max(axis=0) @ errors
    return float(np.where(worst == 0, 0, worst / command).max())
