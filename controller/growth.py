"""Tells a loop that feeds its own motion from one that is being shaken, by the samples alone.

The load is unknown, so size says nothing. But an unstable loop grows by the same factor in equal times. A resonance
or a drift grows ever more slowly, a blow makes one jump, and an earthquake builds up unevenly.
"""

from typing import NamedTuple

import numpy as np

from receptance.linear import Array


class Pattern(NamedTuple):
    """Growth by `factor` over `steps` equal windows, and then any rise over `after` more.

    The logarithm of the swing may leave a straight line by the share `bend` of its rise.
    """

    steps: int
    factor: float
    bend: float
    oscillating: bool = True
    after: int = 0


PATTERNS = (
    Pattern(8, 16, 0.02),  # a power of time is this straight only from the 17th on, or by chance as it leaves noise
    Pattern(8, 150, 0.035),  # with beats, noise or a load
    Pattern(8, 30, 0.004, oscillating=False),  # straighter than the front of a wave that nears a sensor
)
CLIPPED = Pattern(4, 3, 0.02, after=12)
"""Saturation ends the exponential growth early, but the swing goes on rising."""

MODE_FACTOR, MODE_MISFIT = 16, 0.01
"""One mode's free vibration may grow too fast to wait for eight cycles. It is known by its waveform, this closely."""

MODE_COSINE = 0.9
"""The largest cosine of the phase between two readings: over less than a cycle, any smooth curve would fit."""

LOOK_AGAIN = 1.1
"""The past is searched only when the largest reading has risen by this factor, so a steady run pays nothing."""

PAUSE_SECONDS = 0.005
"""The least time between two searches, so that they never take up a fast loop's time as it starts from rest."""

FLOOR = 1e-9
"""A smaller swing may be rounding. No sensor resolves it, in any SI unit."""

_WIDTHS = np.array([2, 3, 4, 5, 6, 8, 10, 12, 14, 17, 20, 24, 28])  # of a window, in bins
_MERGED = 16  # bins in one bin of the next coarser history, whose widths then go on where these end
_WINDOWS = max(pattern.steps + pattern.after for pattern in (*PATTERNS, CLIPPED)) + 1
_FEWEST = min(pattern.steps + pattern.after for pattern in (*PATTERNS, CLIPPED))
_KEPT = _WINDOWS * int(_WIDTHS[-1]) + 1
_EDGES = (_WIDTHS[:, None] * np.arange(_WINDOWS + 1)).ravel()  # in bins before now


class Growth:
    """Watches one run's samples, which are `period` apart."""

    def __init__(self, period: float) -> None:
        self._pause = self._waited = PAUSE_SECONDS / period  # in samples
        self._history: _History | None = None
        self._mark = FLOOR

    def factor(self, samples: Array, peak: float, clipped: bool) -> tuple[float, int] | None:
        """Take the next samples, whose largest size is `peak`. If they run away: by what factor, in how many samples.

        `clipped` says that a command has met the saturation.
        """
        if self._history is None:
            self._history = _History(samples.shape[1], 1)
        self._history.add(samples, samples, samples)
        self._waited += len(samples)
        if peak < self._mark or self._waited < self._pause:
            return None
        self._mark, self._waited = LOOK_AGAIN * peak, 0
        high, low, last, widths = self._history.windows(int(np.abs(samples).argmax()) % samples.shape[1])
        with np.errstate(all="ignore"):
            levels = np.log(np.where(high - low > FLOOR, high - low, np.nan))
            factors = _free_growth(last)
        if factors.max() >= MODE_FACTOR:
            return float(factors.max()), int(widths[factors.argmax()]) * (_WINDOWS - 1)
        rising = levels[:, :-1] > levels[:, 1:]
        if not rising[:, :_FEWEST].all(axis=1).any():
            return None
        widening = (high[:, :-1] > high[:, 1:]) & (low[:, :-1] < low[:, 1:])
        for pattern in (*PATTERNS, CLIPPED) if clipped else PATTERNS:
            steps = pattern.after + pattern.steps
            steady = (widening if pattern.oscillating else rising)[:, :steps].all(axis=1)
            for row in np.flatnonzero(steady):
                if _straight(levels[row, pattern.after : steps + 1], pattern):
                    return float(np.exp(levels[row, 0] - levels[row, steps])), int(widths[row]) * steps
        return None


def _straight(levels: Array, pattern: Pattern) -> bool:
    """Whether these logarithms, newest first, rise far enough and along a line."""
    rise = levels[0] - levels[-1]
    line = levels[0] - rise * np.arange(len(levels)) / pattern.steps
    return bool(rise >= np.log(pattern.factor) and np.abs(levels - line).max() <= pattern.bend * rise)


def _free_growth(readings: Array) -> Array:
    """For each row of evenly spaced readings, newest first: its growth if it is one mode's free vibration, else 0.

    The steps d of ``rᵏ cos(kθ + φ)`` plus a constant obey ``d[k] = 2r cos θ d[k−1] − r² d[k−2]``.
    """
    steps = readings[:, :-1] - readings[:, 1:]
    size = np.hypot(steps[:, 1:-1], steps[:, 2:])
    size[size < FLOOR] = np.nan
    new, one, two = steps[:, :-2] / size, steps[:, 1:-1] / size, steps[:, 2:] / size
    p, q, cross = np.vecdot(one, one), np.vecdot(two, two), np.vecdot(one, two)
    u, v, determinant = np.vecdot(new, one), np.vecdot(new, two), p * q - cross**2
    a, b = (u * q - v * cross) / determinant, (v * p - u * cross) / determinant  # least squares of new = a·one + b·two
    misfit, r = np.sqrt(np.abs(1 - (a * u + b * v) / np.vecdot(new, new))), np.sqrt(-b)
    return np.where((misfit < MODE_MISFIT) & (np.abs(a) < 2 * r * MODE_COSINE), r ** (_WINDOWS - 1), 0)


class _History:
    """Each channel's highest, lowest and last reading in the latest bins of `size` samples, and in coarser ones."""

    def __init__(self, channels: int, size: int) -> None:
        self._size = size
        self._coarser: _History | None = None
        self._tables = [np.full((2 * _KEPT, channels), np.nan) for _ in range(1 if size == 1 else 3)]
        self._high, self._low, self._last = self._tables * 3 if size == 1 else self._tables  # one sample is all three
        self._end = self._merged = _KEPT

    def add(self, high: Array, low: Array, last: Array) -> None:
        if len(high) > _KEPT:
            for half in (slice(len(high) // 2), slice(len(high) // 2, None)):
                self.add(high[half], low[half], last[half])
            return
        if self._end + len(high) > 2 * _KEPT:
            self._make_room()
        start, self._end = self._end, self._end + len(high)
        self._high[start : self._end] = high
        if self._size > 1:
            self._low[start : self._end], self._last[start : self._end] = low, last

    def windows(self, channel: int) -> list[Array]:
        """The highest, lowest and last reading as (width, window), newest first; and each width in samples.

        What lies before the run is NaN.
        """
        self._merge()
        kept = slice(self._end - _KEPT, self._end)
        high, low, last = (bins[kept, channel][::-1] for bins in (self._high, self._low, self._last))
        found = np.maximum.reduceat(high, _EDGES), np.minimum.reduceat(low, _EDGES), last[_EDGES]
        own = [values.reshape(len(_WIDTHS), -1)[:, :-1] for values in found]
        own.append(self._size * _WIDTHS)
        if self._coarser is None:
            return own
        return [np.concatenate(pair) for pair in zip(own, self._coarser.windows(channel), strict=True)]

    def _merge(self) -> None:
        """Hand on the bins that fill coarser ones."""
        if count := (self._end - self._merged) // _MERGED:
            rows = slice(self._merged, self._merged + count * _MERGED)
            high, low, last = (bins[rows].reshape(count, _MERGED, -1) for bins in (self._high, self._low, self._last))
            self._coarser = self._coarser or _History(self._high.shape[1], self._size * _MERGED)
            self._coarser.add(high.max(axis=1), low.min(axis=1), last[:, -1])
            self._merged = rows.stop

    def _make_room(self) -> None:
        self._merge()
        old = self._end - _KEPT
        for bins in self._tables:
            bins[:_KEPT] = bins[old : self._end]
        self._end, self._merged = _KEPT, self._merged - old
