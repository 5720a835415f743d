"""The delays at which a loop with a sampled controller is stable.

A whole sample more only turns the phase of the loop gain, as in continuous time. A fraction of a sample changes the
gain itself. So the crossing frequencies are found for several fractions, and each gives the exact count of unstable
roots at that fraction plus any number of samples. Bisection finds the edges in between.
"""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from receptance.delay.crossings import TOO_FAST, Crossing, Frequencies, Margin, unit_gains
from receptance.delay.gain import eigenvalues
from receptance.delay.loop import Loop
from receptance.delay.nyquist import Contour, count_unstable
from receptance.delay.series_gain import SeriesGain
from receptance.linear import Array
from receptance.linear.sampling import to_hardware_delay, to_loop_delay

PHASE_STEP = 0.1
"""From one fraction to the next, no mode that matters turns by more than this many radians."""
FEWEST_FRACTIONS, MOST_FRACTIONS = 4, 400
MOST_SAMPLES = 200_000
MOST_WINDOWS, REFINED_WINDOWS = 50, 3
"""Of the windows nearest to the loop's own delay, so many are listed, and so many get their edges bisected."""
HAIR = 1e-6
"""Of a sample. Just past a whole sample, a sensor that passes the force through sees an older command."""


@dataclass(frozen=True, eq=False)
class _Fraction:
    """The loop at one fraction of a sample: its `unstable` roots, and what whole samples add to them.

    Each eigenvalue of the loop gain that is larger than 1 at half the sample rate, of which there are `loud`,
    adds one unstable root with every sample.
    """

    unstable: int
    found: Frequencies
    loud: int
    period: float

    def counts(self, samples: Array) -> Array:
        turns = np.ceil((np.outer(samples * self.period, self.found.omega) - self.found.phase) / (2 * np.pi))
        return np.asarray(self.unstable + 2 * turns @ self.found.direction + self.loud * samples)

    @property
    def horizon(self) -> float:
        """After so many samples the loop is unstable for good, or else they change nothing."""
        rate = self.loud + self.period * float(self.found.direction @ self.found.omega) / np.pi
        return max(2 * len(self.found.omega) + 1 - self.unstable, 0) / rate if rate > 0 else 0.0


def sampled_margin(loop: Loop) -> Margin:
    """As `stable_delays`. Below, a delay is that of the quickest actuator, in samples."""
    period, spread = loop.gain.period, float(np.ptp(loop.loop_delay))
    at = cache(partial(_examine, loop))
    own = max(float(to_hardware_delay(loop.loop_delay, period).min()) / period, HAIR)

    def seconds(delay: float) -> float:
        return float(to_loop_delay(np.array(delay * period + spread), period))

    def stable(delay: float) -> bool:
        whole, fraction = _split(delay)
        found = at(fraction)
        return found is not None and found.counts(np.array([whole]))[0] == 0

    if (first := at(_split(own)[1])) is None or (fractions := _fractions(loop, first, own)) is None:
        return Margin([], [], TOO_FAST)
    examined = [found for fraction in fractions.tolist() if (found := at(fraction))]
    if len(examined) < len(fractions) or stable(own) != (count_unstable(loop) == 0):
        return Margin([], [], "The roots of the sampled loop cannot be counted at every delay: one may be on the axis.")
    horizon = max(found.horizon for found in examined) + 2
    samples = np.arange(int(min(max(horizon, own + 2), MOST_SAMPLES)))
    delays = (samples[:, None] + fractions).ravel()
    table = np.array([found.counts(samples) == 0 for found in examined]).T.ravel()
    windows = np.flatnonzero(np.diff(table, prepend=False, append=False)).reshape(-1, 2) - [0, 1]
    if not table[-len(fractions) :].all():  # aliasing can open windows for ever, and the table cuts the last short
        windows = windows[windows[:, 1] < len(table) - 1]
    distance = np.maximum(delays[windows[:, 0]] - own, own - delays[windows[:, 1]])

    intervals, crossings = [], []

    def edge(inside: float, outside: float, refined: bool) -> float:
        while refined and abs(outside - inside) > 1e-7 * (inside + 1):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if stable(middle) else (inside, middle)
        whole, fraction = _split(inside)
        crossings.append(Crossing(seconds(inside), _frequency(at(fraction), whole), 1 if outside > inside else -1))
        return seconds(inside)

    least, longest = seconds(0) if spread else 0.0, float(loop.loop_delay.max())
    for rank, (low, high) in enumerate(windows[np.argsort(distance)[:MOST_WINDOWS]]):
        start = edge(delays[low], delays[low - 1], rank < REFINED_WINDOWS) if low else least
        end = edge(delays[high], delays[high + 1], rank < REFINED_WINDOWS) if high < len(table) - 1 else np.inf
        # Rounding must not put the loop outside a window whose very edge it is on.
        intervals.append((min(start, longest), max(end, longest)) if rank == 0 and stable(own) else (start, end))
    whole = own < MOST_SAMPLES and (horizon <= MOST_SAMPLES or not table[int(own) * len(fractions) :].all())
    note = "" if whole else f"Delays beyond {seconds(delays[-1]):.6g} s have too many crossings to be examined."
    return Margin(sorted(intervals), sorted(crossings), note)


def _split(delay: float) -> tuple[int, float]:
    """Whole samples, and a fraction in (0, 1]."""
    whole = int(np.ceil(round(delay, 9))) - 1
    return whole, round(delay - whole, 9)


def _examine(loop: Loop, fraction: float) -> _Fraction | None:
    period = loop.gain.period
    shifted = loop.at(float(to_loop_delay(fraction * period + np.ptp(loop.loop_delay), period)))
    with np.errstate(all="ignore"):
        found, unstable = unit_gains(shifted.gain), count_unstable(shifted)
        top = eigenvalues(shifted.gain.paths(Contour(shifted.gain)(np.array([np.pi / period])))[0])
    return None if found is None or unstable is None else _Fraction(unstable, found, int((abs(top) > 1).sum()), period)


def _fractions(loop: Loop, first: _Fraction, own: float) -> Array | None:
    """The fractions to examine, or None if a mode that matters is too fast to follow."""
    gain, poles = loop.gain, loop.modal.simple
    assert isinstance(gain, SeriesGain)
    on_circle = np.expm1(1j * poles.imag * gain.period)
    matters = gain.pulls(on_circle) * gain.period > 0.1 * np.abs(np.expm1(poles.real * gain.period))  # a gain of 0.1
    turn = gain.period * np.abs(np.append(poles[matters].imag, first.found.omega)).max(initial=0)
    if turn > 5 * PHASE_STEP * MOST_FRACTIONS:
        return None
    count = int(np.clip(np.ceil(turn / PHASE_STEP), FEWEST_FRACTIONS, MOST_FRACTIONS))
    jumps = (loop.loop_delay.min() - loop.loop_delay) / gain.period if gain.direct.any() else np.zeros(1)
    delays = [*np.arange(count) / count, own, *jumps, *(jumps + HAIR)]
    return np.unique([_split(delay)[1] for delay in delays])


def _frequency(found: _Fraction | None, samples: int) -> float:
    """That of the root which is nearest to crossing after so many samples."""
    assert found
    omega = found.found.omega
    gaps = np.abs(np.angle(np.exp(1j * (omega * samples * found.period - found.found.phase))))
    return float(omega[gaps.argmin()]) if len(omega) else np.pi / found.period
