"""Loads as spectra."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, TypeAlias

import numpy as np
import scipy

from receptance.linear import Array, StateSpace

Shape: TypeAlias = Literal["linear", "smooth"] | float
"""Between two samples an input is a straight line, or has no bends, or is a blow after this share of the step."""
PADDING, FEWEST_LINES = 4, 4096
"""A transient's transform is so many times its length, so that its lines resolve it."""


@dataclass(frozen=True, eq=False)
class Source:
    """A cause of motion that is independent of all others. Its mean square is the sum of those of its lines.

    `amplitudes` is (line, input). A line is a tone at `omega`, in rad/s; or, if there are `edges`, is spread between
    two of them. `shaping` is the sampled filter that makes these very lines of unit white noise, if there is one.
    """

    omega: Array
    amplitudes: Array
    edges: Array | None = None
    shaping: StateSpace | None = None

    @classmethod
    def filtered(cls, shaping: StateSpace, period: float, band: tuple[float, float]) -> "Source":
        """The output of `shaping`, most of which lies in this `band` in rad/s."""
        (low, high), top = band, np.pi / period
        near = np.linspace(max(2 * low - high, 0), min(2 * high - low, top), 3000)
        edges = np.unique([0, *near, *np.geomspace(1e-3 * (low or high), top, 6000)])
        omega = (edges[1:] + edges[:-1]) / 2
        gains = shaping.swept(np.exp(1j * omega * period))[:, :, 0]
        return cls(omega, gains * np.sqrt(np.diff(edges) / top)[:, None], edges, shaping)

    @classmethod
    def transient(cls, impulses: Array, shapes: Sequence[Shape], period: float) -> "Source":
        """Loads with these `impulses` in the steps of a run, as (step, input). The first step lies before the run.

        A linear input has its samples times the period instead.
        """
        smooth, blows = np.array([[shape == "smooth", isinstance(shape, float)] for shape in shapes]).T
        steps, duration = np.flatnonzero(impulses.any(axis=1)), (len(impulses) - 1) * period
        count = scipy.fft.next_fast_len(max(PADDING * (steps[-1] + 1 - steps[0]), FEWEST_LINES), real=True)
        omega = 2 * np.pi * np.fft.rfftfreq(count, period)
        transform = scipy.fft.rfft(impulses[steps[0] : steps[-1] + 1], count, axis=0)
        mean = np.exp(0.5j * omega * period) * np.sinc(omega * period / (2 * np.pi))  # of a smooth load over a step
        transform[:, smooth] /= mean[:, None]
        edges = np.r_[0, (omega[1:] + omega[:-1]) / 2, np.pi / period]
        shaping = None
        if len(steps) == 1 and not impulses[:, ~blows].any():  # one blow has the spectrum of white noise
            shaping = StateSpace.static(impulses[steps].T / np.sqrt(period * duration))
        return cls(omega, transform * np.sqrt(np.diff(edges) / (np.pi * duration))[:, None], edges, shaping)

    def within(self, edges: Array) -> Array:
        """The cross spectrum of lines that are spread, integrated between these `edges`, as (band, input, input)."""
        assert self.edges is not None
        cuts = np.union1d(edges, self.edges[(self.edges > edges[0]) & (self.edges < edges[-1])])
        line = np.clip(np.searchsorted(self.edges, cuts[:-1], "right") - 1, 0, len(self.omega) - 1)
        shares = np.sqrt(np.diff(cuts) / np.maximum(np.diff(self.edges)[line], 1e-300))
        parts = self.amplitudes[line] * shares[:, None]
        return np.array([parts[i:j].T @ parts[i:j].conj() for i, j in pairwise(np.searchsorted(cuts, edges))])


def factored(spectra: Array) -> Array:
    """F of ``F Fᴴ`` for each of these cross `spectra`, whose inputs may have any scales."""
    scale = np.sqrt(np.einsum("pii->pi", spectra).real)[:, :, None] + 1e-150
    values, vectors = np.linalg.eigh(spectra / scale / scale.mT)
    return np.asarray(scale * vectors * np.sqrt(np.maximum(values, 0))[:, None, :])
