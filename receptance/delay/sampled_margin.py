"""The delays at which a sampled loop is stable.

A whole sample more only turns the phase of the loop gain, as in continuous time. A fraction of a sample changes the
gain itself. So the crossing frequencies are found for several fractions, and each gives the exact count of unstable
roots at that fraction plus any number of samples. A root search finds the edges in between.
"""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import scipy

from receptance.delay.crossings import TOO_FAST, Crossing, Frequencies, Margin, unit_gains
from receptance.delay.gain import eigenvalues, opened_at_plant, solved
from receptance.delay.loop import Loop
from receptance.delay.nyquist import QUIET, Contour, count_unstable
from receptance.delay.series_gain import SeriesGain
from receptance.linear import Array
from receptance.linear.sampling import to_hardware_delay, to_loop_delay

STEP = 0.15
"""From one examined fraction to the next, the loop gain changes by about this share wherever it is not quiet."""
FEWEST_FRACTIONS, MOST_FRACTIONS = 4, 400
FAINT = 0.02
"""A mode whose own loop gain is below this is not followed from fraction to fraction."""
TURN, MOST_TRIALS = 0.3, 4000
"""The fractions are chosen from at most so many, between which no other mode turns by more than `TURN` radians."""
MOST_DELAYS, MOST_PROBES = 800_000, 8
MOST_WINDOWS, REFINED_WINDOWS = 50, 3
"""Of the windows nearest to the loop's own delay, so many are listed, and so many get their edges searched for."""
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

    def gaps(self, samples: int) -> Array:
        """The phase by which each frequency misses a crossing after so many samples."""
        turns = np.exp(1j * (self.found.omega * samples * self.period - self.found.phase))
        return np.asarray(np.abs(np.angle(turns)))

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

    if at(_split(own)[1]) is None or (fractions := _fractions(loop, own)) is None:
        return Margin([], [], TOO_FAST)
    examined = [found for fraction in fractions.tolist() if (found := at(fraction))]
    if len(examined) < len(fractions) or stable(own) != (count_unstable(loop) == 0):
        return Margin([], [], "The roots of the sampled loop cannot be counted at every delay: one may be on the axis.")
    horizon = max(found.horizon for found in examined) + 2
    reach = MOST_DELAYS // len(fractions)
    samples = np.arange(int(min(max(horizon, own + 2), reach + min(own, MOST_DELAYS))))
    probes = [_split(delay)[1] for delay in _brief_crossings(examined, fractions, samples, own)]
    fractions = np.union1d(fractions, [probe for probe in probes if at(probe)])
    delays = (samples[:, None] + fractions).ravel()
    table = _stable_at([found for fraction in fractions.tolist() if (found := at(fraction))], samples).ravel()
    windows = np.flatnonzero(np.diff(table, prepend=False, append=False)).reshape(-1, 2) - [0, 1]
    if not table[-len(fractions) :].all():  # aliasing can open windows for ever, and the table cuts the last short
        windows = windows[windows[:, 1] < len(table) - 1]
    distance = np.maximum(delays[windows[:, 0]] - own, own - delays[windows[:, 1]])

    intervals, crossings = [], []

    def edge(inside: float, outside: float, rank: int) -> float:
        direction = 1 if outside > inside else -1
        if rank < REFINED_WINDOWS and abs(outside - inside) > 2 * HAIR:
            known = [inside]

            def reserve(delay: float) -> float:
                """It passes through zero at the edge, and smoothly where one pair of roots crosses."""
                whole, fraction = _split(delay)
                gap = 1e-15 + (there.gaps(whole).min(initial=1.0) if (there := at(fraction)) else 0)
                known.extend([delay] if stable(delay) else [])
                return float(gap if stable(delay) else -gap)

            scipy.optimize.brentq(reserve, inside, outside, xtol=1e-3 if rank else 1e-7 * (inside + 1), disp=False)
            inside = known[-1]
        whole, fraction = _split(inside)
        crossings.append(Crossing(seconds(inside), _frequency(at(fraction), whole), direction))
        return seconds(inside)

    least, longest = seconds(0) if spread else 0.0, float(loop.loop_delay.max())
    for rank, (low, high) in enumerate(windows[np.argsort(distance)[:MOST_WINDOWS]]):
        start = edge(delays[low], delays[low - 1], rank) if low else least
        end = edge(delays[high], delays[high + 1], rank) if high < len(table) - 1 else np.inf
        # Rounding must not put the loop outside a window whose very edge it is on.
        intervals.append((min(start, longest), max(end, longest)) if rank == 0 and stable(own) else (start, end))
    whole = own < len(samples) and (horizon <= len(samples) + 1 or not table[int(own) * len(fractions) :].all())
    note = "" if whole else f"Delays beyond {seconds(delays[-1]):.6g} s have too many crossings to be examined."
    return Margin(sorted(intervals), sorted(crossings), note)


def _stable_at(examined: list[_Fraction], samples: Array) -> Array:
    """As (whole samples, fraction)."""
    return np.array([found.counts(samples) == 0 for found in examined]).T


def _brief_crossings(examined: list[_Fraction], fractions: Array, samples: Array, own: float) -> list[float]:
    """The delays nearest to `own` at which a root may have crossed, although the examined ones beside are stable."""
    stable = _stable_at(examined, samples)
    flanked = stable & np.append(stable.ravel()[1:], False).reshape(stable.shape)
    widths, delays = np.diff(fractions, append=fractions[0] + 1), []
    for found, fraction, width, quiet in zip(examined, fractions, widths, flanked.T, strict=True):
        whole, rates = samples[quiet], found.found.omega * found.period
        waits = (found.found.phase - np.outer(whole, rates)) % (2 * np.pi) / rates
        first, second = np.sort(np.column_stack([waits, np.full((len(whole), 2), width)]), axis=1).T[:2]
        delays += (whole + fraction + (first + second) / 2)[first < width].tolist()
    return sorted(delays, key=lambda delay: abs(delay - own))[:MOST_PROBES]


def _split(delay: float) -> tuple[int, float]:
    """Whole samples, and a fraction in (0, 1]."""
    whole = int(np.ceil(round(delay, 9))) - 1
    return whole, round(delay - whole, 9)


def _examine(loop: Loop, fraction: float) -> _Fraction | None:
    period = loop.gain.period
    shifted = loop.at(float(to_loop_delay(fraction * period + np.ptp(loop.loop_delay), period)))
    with np.errstate(all="ignore"):
        found, unstable = unit_gains(shifted.gain), count_unstable(shifted)
        top = eigenvalues(opened_at_plant(shifted.gain.paths(Contour(shifted.gain)(np.array([np.pi / period])))))
    return None if found is None or unstable is None else _Fraction(unstable, found, int((abs(top) > 1).sum()), period)


def _fractions(loop: Loop, own: float) -> Array | None:
    """The fractions to examine, or None if the loop gain changes too fast with them."""
    gain, period = loop.gain, loop.gain.period
    assert isinstance(gain, SeriesGain)
    s = Contour(gain)(Contour(gain).grid())
    with np.errstate(all="ignore"):
        reading, paths = gain.controller_paths(s)
        K = np.nan_to_num(solved(np.eye(len(loop.loop_delay)) - sum(paths, 0 * s[:, None, None]), reading))
    switches = np.unique((loop.loop_delay.min() - loop.loop_delay) / period % 1)
    trials = np.unique((switches[:, None] - _waits(loop, s, K)) % 1)
    if len(trials) > MOST_TRIALS:
        return None
    changes, last = [], np.zeros((0, len(s), K.shape[1], K.shape[1]))
    shifts = (np.append(trials, trials[0] + 1) - own) * period
    for part in np.array_split(shifts, 1 + len(shifts) * (len(s) + len(gain.poles)) * K[0].size // 500_000):
        L = np.concatenate([last, K @ loop.responses(s, part)])
        size, change = (np.sqrt((M.real**2 + M.imag**2).sum(axis=(2, 3))) for M in (L, np.diff(L, axis=0)))
        size, last = np.maximum(size[1:], size[:-1]), L[-1:]
        changes.append((change / np.maximum(size, 1) * (size > QUIET)).max(axis=1))
    travel = np.cumsum(np.concatenate(changes))
    if not travel[-1] < MOST_FRACTIONS:
        return None
    steps = np.flatnonzero(np.diff(travel // max(STEP, travel[-1] / MOST_FRACTIONS), prepend=0))
    jumps = switches if gain.plant.direct.any() else np.zeros(1)
    delays = [*trials[steps], *np.arange(FEWEST_FRACTIONS) / FEWEST_FRACTIONS, own, *jumps, *(jumps + HAIR)]
    return np.unique([_split(delay)[1] for delay in delays])


def _waits(loop: Loop, s: Array, K: Array) -> Array:
    """Times from a switch of the force to the next sample, in periods, that follow each mode until it is faint."""
    modal, period = loop.read[0], loop.gain.period
    upper = modal.simple.imag >= 0
    poles, x = modal.simple[upper] * period, np.expm1(s * period)
    seen = np.linalg.norm(K @ (modal.C @ modal.shapes[:, upper]), axis=1)
    peaks = (seen * np.abs(x[:, None] / (x[:, None] - np.expm1(poles)))).max(axis=0)
    peaks *= np.linalg.norm(modal.inputs[upper], axis=1) * period / np.maximum(np.abs(poles), 1)
    heard = np.log(peaks / FAINT + 1e-300) / np.maximum(-poles.real, 1e-300)
    times = np.unique(np.clip([0, 1, *heard], 0, 1))
    rates = np.where(heard > times[:-1, None], np.abs(poles), 0).max(axis=1, initial=FEWEST_FRACTIONS)
    turned = np.append(0, np.cumsum(rates * np.diff(times)))
    return np.asarray(
        np.interp(np.linspace(0, turned[-1], min(int(turned[-1] / TURN), MOST_TRIALS) + 2), turned, times)
    )


def _frequency(found: _Fraction | None, samples: int) -> float:
    """That of the root which is nearest to crossing after so many samples."""
    assert found
    omega = found.found.omega
    return float(omega[found.gaps(samples).argmin()]) if len(omega) else np.pi / found.period
