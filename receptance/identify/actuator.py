"""Delay, lag and saturation of an actuator, from its command and its load cell."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from receptance.linear import Array, StateSpace
from receptance.linear.sampling import held_inputs
from receptance.linear.system import series
from receptance.structure.channels import IDEAL


@dataclass(frozen=True)
class Actuator:
    """Clips at ±`limit`, delays, and applies ``gain / (1 + lag·s)`` and its `known` dynamics. Times are in samples."""

    delay: float
    lag: float = 0.0
    limit: float = np.inf
    gain: float = 1.0
    known: StateSpace = IDEAL

    def reading(self, command: Array) -> Array:
        """What a noiseless load cell reads."""
        delayed = np.pad(np.clip(command, -self.limit, self.limit), (int(self.delay) + 1, 0))[: len(command) + 1]
        commands, cell = np.array([delayed[1:], delayed[:-1]]), self._cell
        T, U = scipy.linalg.schur(cell.A, "complex" if len(cell.A) > 1 else "real") if len(cell.A) else (cell.A, cell.A)
        states = U.conj().T @ cell.B @ commands
        for i in reversed(range(len(T))):  # each state of the triangular form is a first-order filter
            states[i] = scipy.signal.lfilter([0, 1], [1, -T[i, i]], states[i] + T[i, i + 1 :] @ states[i + 1 :])
        return np.asarray(self.gain * (cell.C @ U @ states + cell.D @ commands)[0].real)

    def reading_per_force(self, cycles: Array) -> Array:
        """The load cell's spectrum over that of the continuous force, at frequencies in cycles a sample."""
        s = 2j * np.pi * cycles
        held = self.gain * np.exp(-s * (self.delay + 0.5)) * np.sinc(cycles)
        force = held * self._dynamics.transfer(s)[:, 0, 0]
        return np.asarray(self.reading_per_command(cycles) / np.where(force == 0, 1e-30, force))

    def reading_per_command(self, cycles: Array) -> Array:
        """The load cell's spectrum over that of the commands."""
        z = np.exp(2j * np.pi * cycles)
        new, old = self._cell.transfer(z)[:, 0].T
        return np.asarray(self.gain * z ** -int(self.delay) * (new + old / z))

    @property
    def _dynamics(self) -> StateSpace:
        return series(self.known, StateSpace.lowpass(1 / self.lag)) if self.lag > 1e-9 else self.known

    @property
    def _cell(self) -> StateSpace:
        """The sampled system from the command that arrives within a step, and the one before, to the mean force."""
        system = series(self._dynamics, StateSpace(*np.array([0.0, 1, 1, 0]).reshape(4, 1, 1)))  # and its integral
        step, pushed = held_inputs(system.A, system.B, 1.0, np.array([self.delay % 1]))
        return StateSpace(step[:-1, :-1], pushed[:-1], step[-1:, :-1], pushed[-1:])


def identify_actuator(command: Array, force: Array, longest_delay: int, known: StateSpace = IDEAL) -> Actuator:
    """The simplest actuator that explains the force: lag and limit are kept only if they are significant."""
    command_peak, force = np.abs(command).max(), np.ascontiguousarray(force)
    undelayed = Actuator(0.0, known=known).reading(command)
    correlation = scipy.signal.correlate(force, undelayed, method="fft")[len(command) - 1 :]
    peak = float(np.abs(correlation[: longest_delay + 1]).argmax())
    best, cost = _refine(Actuator(peak, known=known), ["delay"], command, force)
    free = ["delay"]
    for name in ("lag", "limit"):
        if name == "lag":
            starts = [replace(best, delay=max(best.delay - 0.6 * t, 0.3), lag=t) for t in 2.0 ** np.arange(-1, 8)]
        else:
            starts = [replace(best, limit=command_peak * x) for x in (0.02, 0.1, 0.3, 0.5, 0.7, 0.85, 0.95)]
        start = min(starts, key=lambda a: float(np.sum(_misfit(a, command, force)[0] ** 2)))
        trial, trial_cost = _refine(start, [*free, name], command, force)
        if cost - trial_cost > 16 * trial_cost / len(force) + 1e-16 * (force @ force):
            best, cost, free = trial, trial_cost, [*free, name]
    return best


def explains(actuator: Actuator, command: Array, force: Array) -> bool:
    """Whether the actuator leaves nothing of the force unexplained but white noise."""
    residual = force - actuator.reading(command)
    power = np.abs(np.fft.rfft(residual)) ** 2
    bands = power[: len(power) // 64 * 64].reshape(-1, 64).mean(axis=1) if len(power) >= 64 else power
    return bool(bands.max() < 2 * np.median(bands) + 1e-10 * (force @ force))


def _misfit(actuator: Actuator, command: Array, force: Array) -> tuple[Array, float]:
    """The residual at the best gain, and that gain."""
    reading = actuator.reading(command)
    gain = float((reading @ force) / (reading @ reading or 1.0))
    return force - gain * reading, actuator.gain * gain


def _refine(start: Actuator, free: list[str], command: Array, force: Array) -> tuple[Actuator, float]:
    """Gauss-Newton on the named parameters, none of which may be negative."""

    def at(x: Array) -> Actuator:
        return replace(start, **dict(zip(free, x.tolist(), strict=True)))

    x = np.array([getattr(start, name) for name in free])
    nudges = np.diag([1e-6 * (start.limit if name == "limit" else 1) for name in free])
    residual, gain = _misfit(start, command, force)
    for _ in range(25):
        J = np.array([residual - _misfit(at(x + nudge), command, force)[0] for nudge in nudges])
        step, cost = np.linalg.lstsq(J @ J.T, J @ residual)[0] @ nudges, residual @ residual
        for length in (1, 0.3, 0.05):
            moved = np.maximum(x + length * step, 0)
            trial, trial_gain = _misfit(at(moved), command, force)
            if trial @ trial < cost:
                x, residual, gain = moved, trial, trial_gain
                break
        if cost - residual @ residual <= 0.1 * cost / len(force) + 1e-20 * (force @ force):
            break
    return replace(at(x), gain=gain), float(residual @ residual)
