"""Delay, lag and saturation of an actuator, from its command and its load cell."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from receptance.linear import Array


@dataclass(frozen=True)
class Actuator:
    """Clips at ±`limit`, delays, and applies ``gain / (1 + lag·s)``. Times are in samples."""

    delay: float
    lag: float = 0.0
    limit: float = np.inf
    gain: float = 1.0

    def reading(self, command: Array) -> Array:
        """What a noiseless load cell reads."""
        whole, numerator, denominator = self._filter()
        delayed = np.pad(np.clip(command, -self.limit, self.limit), (whole, 0))[: len(command)]
        return np.asarray(self.gain * scipy.signal.lfilter(numerator, denominator, delayed))

    def reading_per_force(self, cycles: Array) -> Array:
        """The load cell's spectrum over that of the continuous force, at frequencies in cycles a sample."""
        s = 2j * np.pi * cycles
        continuous = self.gain * np.exp(-s * (self.delay + 0.5)) * np.sinc(cycles) / (1 + self.lag * s)
        return np.asarray(self.reading_per_command(cycles) / continuous)

    def reading_per_command(self, cycles: Array) -> Array:
        """The load cell's spectrum over that of the commands."""
        (whole, numerator, denominator), back = self._filter(), np.exp(-2j * np.pi * cycles)
        filtered = np.polyval(numerator[::-1], back) / np.polyval(denominator[::-1], back)
        return np.asarray(self.gain * back**whole * filtered)

    def _filter(self) -> tuple[int, Array, Array]:
        """The whole delay, and polynomials in 1/z. Over a sample, ∫force = ∫command − lag·Δforce."""
        whole, fraction = divmod(self.delay, 1)
        decay, part = np.exp(-np.array([1, 1 - fraction]) / max(self.lag, 1e-12))
        held = np.convolve([1 - fraction, fraction], [1, -decay])
        change = np.convolve([1 - part, part - decay], [1, -1])
        return int(whole), held - self.lag * change, np.array([1, -decay])


def identify_actuator(command: Array, force: Array, longest_delay: int) -> Actuator:
    """The simplest actuator that explains the force: lag and limit are kept only if they are significant."""
    command_peak, force = np.abs(command).max(), np.ascontiguousarray(force)
    correlation = scipy.signal.correlate(force, command, method="fft")[len(command) - 1 :]
    peak = float(np.abs(correlation[: longest_delay + 1]).argmax())
    best, cost = _refine(Actuator(peak), ["delay"], command, force)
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
