"""Excitation signals for a modal test, with defaults that follow from the band."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from receptance.errors import InputError
from receptance.identify.spectra import record_spectra, window_samples
from receptance.linear import Array

_SAMPLE_BUDGET = 300_000
_STEPS = 150
_KNEE = 0.05  # the power density is 1 / (f + _KNEE·top of band): pink, so that the low modes are seen well


@dataclass(frozen=True, eq=False)
class Plan:
    """A modal test, ready to run.

    Attributes
    ----------
    excitation, band_hz, sample_rate, window
        As asked for.
    signal
        The whole command sequence, as (sample, input). It ends in silence.
    frequency_hz
        The lines that the test measures.
    record
        The samples in one record.
    averages
        The records for each input; for a stepped sine, at each step.
    """

    excitation: str
    band_hz: tuple[float, float]
    sample_rate: float
    window: str
    signal: Array
    frequency_hz: Array
    record: int
    averages: int

    @property
    def duration(self) -> float:
        """The length of the test in seconds."""
        return len(self.signal) / self.sample_rate

    def spectra(self, signals: Array, *, windowed: bool = True) -> Array:
        """The spectra of (sample, channel) signals from this test, as (line, channel, record)."""
        window = window_samples(self.window if windowed else "boxcar", self.record)
        inputs, lines = self.signal.shape[1], len(self.frequency_hz)
        if self.excitation != "stepped_sine":
            bins = np.rint(self.frequency_hz * self.record / self.sample_rate).astype(int)
            return np.asarray(record_spectra(signals[: inputs * self.averages * self.record], window)[bins])
        shape = (inputs, lines, self.averages, self.record)
        records = signals[: np.prod(shape)].reshape(*shape, -1)
        phase = 2 * np.pi * np.outer(self.frequency_hz, np.arange(self.record)) / self.sample_rate
        spectra = np.einsum("slatc,lt->lcsa", records, window * np.exp(-1j * phase))
        return np.asarray(spectra.reshape(lines, signals.shape[1], -1))


def plan_test(
    excitation: str,
    band_hz: Sequence[float],
    sample_rate: float,
    inputs: int,
    *,
    level: float,
    record_seconds: float | None = None,
    averages: int | None = None,
    window: str | None = None,
    seed: int | np.random.Generator | None = 0,
) -> Plan:
    """Plan a modal test.

    Parameters
    ----------
    excitation
        "multisine", "burst_random", "chirp", "stepped_sine" or "impact".
    band_hz
        The lowest and highest frequency to measure.
    sample_rate
        In Hz.
    inputs
        The number of actuators.
    level
        The peak force.
    record_seconds
        The length of one record, which is the inverse of the line spacing. A stepped sine dwells on each
        of its 150 steps for `averages` records.
    averages
        The records for each input, at least 2.
    window
        "boxcar" (the default), "hann" or "exponential".
    seed
        For the random phases and bursts.
    """
    if excitation not in _SIGNALS:
        raise InputError(f"unknown excitation {excitation!r}; use one of {', '.join(_SIGNALS)}")
    low, high = checked_band(band_hz)
    for name, value in [("sample_rate", sample_rate), ("level", level), ("record_seconds", record_seconds)]:
        if value is not None and not 0 < value < np.inf:
            raise InputError(f"{name} must be positive, not {value}")
    if high >= sample_rate / 2:
        raise InputError(
            f"the band ends at {high:g} Hz, but the Nyquist frequency is {sample_rate / 2:g} Hz; "
            "lower the band or raise the sample rate"
        )
    if inputs < 1:
        raise InputError("a modal test needs at least one actuator")
    stepped = excitation == "stepped_sine"
    if averages is None:
        averages = 2 if stepped else max(3, round(10 / inputs))
    if averages < 2:
        raise InputError(f"averages must be at least 2 to tell signal from noise, not {averages}")
    window = window or "boxcar"
    if excitation == "impact" and window == "hann":
        raise InputError('a Hann window would erase the impact; use "boxcar" or "exponential"')

    if record_seconds is None:
        wanted = max(400 / (high - low), 4 / max(low, high / 500))
        record_seconds = min(wanted, max(_SAMPLE_BUDGET / sample_rate / averages / inputs, 200 / high))
        record_seconds *= 3 / _STEPS if stepped else 1
        record_seconds = scipy.fft.next_fast_len(round(record_seconds * sample_rate), real=True) / sample_rate
    record = max(round(record_seconds * sample_rate), 8)
    window_samples(window, record)
    if stepped:
        lines = _pink_sweep(np.linspace(0, 1, _STEPS), max(low, high / 500), high)
    else:
        lines = np.fft.rfftfreq(record, 1 / sample_rate)[1:]
        lines = lines[(lines >= low * (1 - 1e-9)) & (lines <= high * (1 + 1e-9))]
    if len(lines) < 16:
        raise InputError(
            f"a record of {record_seconds:g} s puts only {len(lines)} lines in the band; "
            f"make record_seconds at least {17 / (high - low):.3g}, or widen the band"
        )
    rng = np.random.default_rng(seed)
    signal = _SIGNALS[excitation](lines / sample_rate, record, inputs, averages, rng)
    silence = scipy.fft.next_fast_len(len(signal) * 41 // 40, real=True) - len(signal)
    signal = np.pad(signal * (level / np.abs(signal).max()), ((0, silence), (0, 0)))
    return Plan(excitation, (low, high), float(sample_rate), window, signal, lines, record, averages)


def checked_band(band_hz: Sequence[float]) -> tuple[float, float]:
    """The two ends of a band that makes sense."""
    if len(band_hz) != 2 or not 0 <= band_hz[0] < band_hz[1] < np.inf:
        raise InputError(f"a band is two frequencies in Hz with 0 ≤ low < high, not {list(band_hz)}")
    return float(band_hz[0]), float(band_hz[1])


def _pink_sweep(progress: Array, low: float, high: float) -> Array:
    knee = _KNEE * high
    return np.asarray(low + (low + knee) * np.expm1(progress * np.log((high + knee) / (low + knee))))


def _pink_spectrum(lines: Array, record: int) -> Array:
    amplitude = np.zeros(record // 2 + 1)
    amplitude[np.rint(lines * record).astype(int)] = (lines + _KNEE * lines[-1]) ** -0.5
    return amplitude


def _orthogonal(analytic: Array, inputs: int, repeats: int) -> Array:
    """One run of a complex signal for each input, with phases between the inputs from a Fourier matrix."""
    runs = analytic[None, :, None] * scipy.linalg.dft(inputs)[:, None, :]
    return np.repeat(runs.real, repeats, axis=0).reshape(-1, inputs)


# Each signal takes its lines in cycles a sample.


def _multisine(lines: Array, record: int, inputs: int, averages: int, rng: np.random.Generator) -> Array:
    amplitude = _pink_spectrum(lines, record)
    trials = np.fft.ifft(amplitude * np.exp(2j * np.pi * rng.random((16, len(amplitude)))), record)
    return _orthogonal(trials[np.abs(trials).max(axis=1).argmin()], inputs, averages)


def _burst_random(lines: Array, record: int, inputs: int, averages: int, rng: np.random.Generator) -> Array:
    white = np.fft.rfft(rng.standard_normal((inputs, inputs * averages, record)))
    bursts = np.fft.irfft(white * _pink_spectrum(lines, record), record)
    gate = np.pad(scipy.signal.windows.tukey(record // 2, 0.1), (0, record - record // 2))
    return np.asarray((bursts * gate).reshape(inputs, -1).T)


def _chirp(lines: Array, record: int, inputs: int, averages: int, rng: np.random.Generator) -> Array:
    length = 3 * record // 4
    margin = 0.03 * (lines[-1] - lines[0])  # the fade-out lies beyond the band
    frequency = _pink_sweep(np.linspace(0, 1, length), max(lines[0] - margin, 0), lines[-1] + 2 * margin)
    sweep = np.exp(2j * np.pi * np.cumsum(frequency)) * scipy.signal.windows.tukey(length, 0.03)
    return _orthogonal(np.pad(sweep, (0, record - length)), inputs, averages)


def _stepped_sine(lines: Array, record: int, inputs: int, averages: int, rng: np.random.Generator) -> Array:
    return _orthogonal(np.exp(2j * np.pi * np.cumsum(np.repeat(lines, averages * record))), inputs, 1)


def _impact(lines: Array, record: int, inputs: int, averages: int, rng: np.random.Generator) -> Array:
    width = min(max(round(0.7 / lines[-1]), 2), record // 2)  # a half sine: 5 dB down at the top of the band
    pulse = np.pad(np.sin(np.pi * np.arange(width) / width), (0, record - width))
    pulse = np.roll(pulse, record // 16)  # a pre-trigger, which keeps the impact clear of a window's edge
    return np.kron(np.eye(inputs), np.tile(pulse, averages)[:, None])


_SIGNALS: dict[str, Callable[[Array, int, int, int, np.random.Generator], Array]] = {
    "multisine": _multisine,
    "burst_random": _burst_random,
    "chirp": _chirp,
    "stepped_sine": _stepped_sine,
    "impact": _impact,
}
