"""The mean squares of the outputs and the commands under the loads, from frequency responses."""

from dataclasses import dataclass, fields, replace

import numpy as np

from receptance.delay.gain import solved
from receptance.delay.loop import sensed_modes
from receptance.linear import Array, StateSpace
from receptance.linear.delayed import DelayedPlant
from receptance.linear.sampling import hold
from receptance.tuning.duty import Duty
from receptance.tuning.grid import bands, slowest
from receptance.tuning.loads import Source, factored


@dataclass(frozen=True, eq=False)
class Responses:
    """At the frequencies `omega`, each as (point, row, column). The squares of a signal add up to its mean square.

    `plant` and `effect` run from the commands to the samples and the outputs. `sensed` and `moved` are those signals
    without control: a column for each independent part of the loads, and then of the sensors' noise.
    """

    omega: Array
    plant: Array
    effect: Array
    sensed: Array
    moved: Array

    @classmethod
    def of(cls, duty: Duty, fineness: float = 1.0, poles: Array | None = None) -> "Responses":
        """On frequencies that resolve the rig's poles, and any other `poles`."""
        whole, (p, m), top = duty.whole, (duty.readings, duty.commands), np.pi / duty.period
        known = whole.poles if poles is None else np.append(whole.poles, poles)
        edges, omega = bands(known, least_rate(duty), duty.period, duty.delay.max(), fineness)
        spread = [source.within(edges) for source in duty.sources if source.edges is not None]
        loads = factored(sum(spread, np.zeros((len(omega), *[len(duty.shapes)] * 2))))
        widths = np.diff(edges)
        for tones in (source for source in duty.sources if source.edges is None):
            lines = tones.amplitudes[:, :, None] * np.eye(1, len(duty.shapes))
            omega, loads = np.append(omega, tones.omega), np.concatenate([loads, lines])
            widths = np.append(widths, 0 * tones.omega)
        driven = DelayedPlant.of(
            sensed_modes(replace(whole, B=whole.B[:, :m])), whole.D[:, :m], duty.delay, duty.period
        )(1j * omega)
        noise = np.pad(duty.noise, ((0, len(whole.C) - p), (0, 0))) * np.sqrt(widths / top)[:, None, None]
        free = np.concatenate([_load_responses(duty, omega) @ loads, noise[:, :, noise.any(axis=(0, 1))]], axis=2)
        return cls(omega, driven[:, :p], driven[:, p:], free[:, :p], free[:, p:])

    def scoring(self, rows: Array) -> "Responses":
        """With as few outputs as have the same sum of squares as these `rows`."""
        both = np.concatenate([self.effect[:, rows], self.moved[:, rows]], axis=2)
        used = both.any(axis=(0, 1))
        few = np.zeros((len(both), min(len(rows), int(used.sum())), both.shape[2]), dtype=complex)
        few[:, :, used] = np.linalg.qr(both[:, :, used], "r")
        return replace(self, effect=few[:, :, : self.plant.shape[2]], moved=few[:, :, self.plant.shape[2] :])

    def joined(self, other: "Responses") -> "Responses":
        """With the points of an `other` too."""
        parts = []
        for pair in ((getattr(self, member.name), getattr(other, member.name)) for member in fields(self)):
            shape = np.maximum(pair[0].shape, pair[1].shape)
            parts.append(np.concatenate([np.pad(x, [(0, 0), *((0, n) for n in (shape - x.shape)[1:])]) for x in pair]))
        return Responses(*parts)

    @property
    def effort(self) -> float:
        """About the RMS command that would cancel the outputs."""
        return float(squares(self.moved).sum() / np.sqrt(squares(self.effect.conj().mT @ self.moved).sum() + 1e-300))

    def closed(self, K: Array) -> tuple[Array, Array]:
        """The outputs and the commands under a controller with this response."""
        commands = solved(np.eye(K.shape[1]) - K @ self.plant, K @ self.sensed)
        return self.moved + self.effect @ commands, commands


def squares(signals: Array) -> Array:
    """The mean square of each row."""
    return np.asarray((signals.real**2 + signals.imag**2).sum(axis=(0, 2)))


def least_rate(duty: Duty) -> float:
    """The slowest of the modes, or of the loads' mean frequencies, in rad/s."""
    return min([slowest(duty.whole.poles, duty.period), *map(_middle, duty.sources)])


def _middle(source: Source) -> float:
    power = np.abs(source.amplitudes) ** 2
    return float(np.average(source.omega, weights=power.sum(axis=1))) if power.any() else np.inf


def load_steps(duty: Duty, system: StateSpace) -> tuple[Array, Array, Array]:
    """What each load's sample and then its next add to the state over a step, and the loads' feedthrough."""
    (n, _), B, h = system.B.shape, system.B[:, duty.commands :], duty.period
    scale, blows = np.abs(B).max(axis=0, initial=0) + 1e-300, np.array([isinstance(s, float) for s in duty.shapes])
    rising = np.block([[system.A, B / scale / h], [np.zeros((len(scale), n + len(scale)))]])
    following = hold(rising, np.eye(len(rising))[:, n:], h)[1][:n] * scale * ~blows
    now = hold(system.A, B, h)[1] - following
    for i in np.flatnonzero(blows):
        now[:, i] = h * hold(system.A, B, h * (1 - float(duty.shapes[i])))[0] @ B[:, i]
    return now, following, system.D[:, duty.commands :] * ~blows


def _load_responses(duty: Duty, omega: Array) -> Array:
    """Of the samples of the sensors and the outputs."""
    whole, m, z = duty.whole, duty.commands, np.exp(1j * omega * duty.period)
    now, following, direct = load_steps(duty, whole)
    step = hold(whole.A, now, duty.period)[0] - np.eye(len(whole.A))
    stepped = StateSpace(step, np.hstack([now, following]), whole.C, np.zeros(())).swept(z - 1)
    first, second = np.split(stepped, 2, axis=2)
    smooth = sensed_modes(whole).transfer(1j * omega)[:, :, m:]
    return np.asarray(
        np.where([shape == "smooth" for shape in duty.shapes], smooth, first + z[:, None, None] * second) + direct
    )
