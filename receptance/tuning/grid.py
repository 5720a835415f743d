"""Frequencies that resolve a sampled loop."""

import numpy as np

from receptance.linear import Array
from receptance.linear.touched import least_elastic

LOG_STEP, POLE_STEP, TURN = 0.015, 0.35, 0.3
"""A step is at most this share of its frequency, and of its distance from a pole; and a delay turns so far in it."""
EVEN = 1 / 6
"""Below this share of the slowest rate, the steps are even."""
SHARPEST, RIGID = 1e-6, 1e-2
"""A pole is resolved as if it had at least this damping, and this share of the slowest rate."""


def slowest(poles: Array, period: float) -> float:
    """The least rate in rad/s that is no rigid body's."""
    sizes = np.abs(poles)
    return float(sizes[sizes > max(least_elastic(poles), 1e-9 / period)].min(initial=0.1 / period))


def bands(poles: Array, least: float, period: float, delay: float, fineness: float = 1.0) -> tuple[Array, Array]:
    """The edges and middles of bands up to half the sample rate, in rad/s. `least` is the slowest rate of note."""
    top, foot = np.pi / period, EVEN * least
    poles = poles[(poles.imag >= 0) & (np.abs(poles.real) < top / 10)]
    centres = np.abs(np.angle(np.exp(1j * poles.imag * period))) / period
    widths = np.maximum(
        np.abs(poles.real), np.where(np.abs(poles) < RIGID * least, RIGID * least, SHARPEST * np.abs(poles))
    )
    around = centres[:, None] + widths[:, None] * np.sinh(np.linspace(-12, 12, 97))
    omega = np.unique(np.clip([0, *np.geomspace(foot / 50, top, 400), *around.ravel()], 0, top))
    density = np.maximum(1 / (LOG_STEP * np.hypot(omega, foot)), (delay + period) / TURN)
    for centre, width in zip(centres, widths, strict=True):
        density = np.maximum(density, 1 / (POLE_STEP * np.hypot(omega - centre, width)))
    count = fineness * np.append(0, np.cumsum(np.diff(omega) * (density[1:] + density[:-1]) / 2))
    points = np.interp(np.linspace(0, count[-1], 2 * int(count[-1]) + 3), count, omega)
    return points[::2], points[1::2]
