"""Control laws as the loop runs them: from a block of samples to a block of commands."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from receptance.errors import InputError
from receptance.feedback import Feedback
from receptance.feedback.law import SampledFeedback
from receptance.linear import Array

UserLaw: TypeAlias = Callable[[float, Array], ArrayLike]


@dataclass(frozen=True, eq=False)
class Law:
    """`respond` gets each sample once, in order, after `mix`. A `blind` law does not look at the samples."""

    respond: Callable[[Array], Array]
    mix: Array | None = None
    blind: bool = False


def linear(feedback: Feedback, period: float, saturation: Array | None, excitation: Array | None = None) -> Law:
    """The designed feedback, in factored form, with `excitation` added to its commands.

    An observer or predictor remembers each command as it acts, which is within the `saturation`.
    """
    mix, feedback = feedback.factored()
    if feedback.static_gain is None or excitation is not None:
        return Law(_Recursion(feedback.sampled(period), saturation, excitation), mix)
    gain = np.ascontiguousarray(feedback.static_gain.T)
    return Law(lambda q: q.dot(gain), mix)


def playback(signal: Array, mix: Array | None = None) -> Law:
    """The rows of `signal` in turn, whatever the sensors say."""
    played = 0

    def respond(samples: Array) -> Array:
        nonlocal played
        played += len(samples)
        return signal[played - len(samples) : played]

    return Law(respond, mix, blind=True)


def custom(law: UserLaw, period: float, actuators: int) -> Law:
    """A user's ``law(t, y)``, called for each sample."""
    taken = 0

    def respond(samples: Array) -> Array:
        nonlocal taken
        commands = np.empty((len(samples), actuators))
        for command, y in zip(commands, samples, strict=True):
            u = np.asarray(law(taken * period, y.copy()))
            if u.size != actuators or u.dtype.kind not in "fiu":
                raise InputError(f"the control law must return {actuators} real forces, but it returned {u!r:.80}.")
            command[:], taken = u.ravel(), taken + 1
        return commands

    return Law(respond)


class _Recursion:
    """A law with memory. One vector holds ``[ξ; y[k]; u[k]; u[k−1]; …]``."""

    def __init__(self, law: SampledFeedback, saturation: Array | None, excitation: Array | None) -> None:
        (states, sensors), m = law.B.shape, len(law.C)
        self._command = np.hstack([law.C, law.D, *law.P])
        self._update = np.hstack([law.A, law.B, *law.E])
        self._memory = np.zeros(self._command.shape[1])
        self._state, self._sensors, history = np.split(self._memory, [states, states + sensors])
        self._newest, self._older, self._newer = history[:m], history[m:], history[:-m]
        self._bounds = None if saturation is None else (-saturation, saturation)
        self._excitation = None if excitation is None else playback(excitation).respond

    def __call__(self, samples: Array) -> Array:
        memory, shape = self._memory, (len(samples), len(self._newest))
        commands = np.zeros(shape) if self._excitation is None else self._excitation(samples).copy()
        for y, u in zip(samples, commands, strict=True):
            self._sensors[:] = y
            self._older[:] = self._newer
            u += self._command.dot(memory)
            self._newest[:] = u if self._bounds is None else np.minimum(np.maximum(u, self._bounds[0]), self._bounds[1])
            self._state[:] = self._update.dot(memory)
        return commands
