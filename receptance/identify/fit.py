"""Modes from FRFs: vector fitting proposes them, and maximum likelihood selects and refines them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import scipy

from receptance.errors import InputError, ShapeError
from receptance.frf import FRF
from receptance.identify.excitation import checked_band
from receptance.identify.likelihood import MASS_LINE, SKEW, Data
from receptance.identify.model import ModalModel, Stabilisation
from receptance.identify.rational import RationalFit, RationalProblem
from receptance.identify.selection import correlation, extend, merge_split_peaks, select
from receptance.identify.spectra import running_mean, smooth_noise
from receptance.identify.uncertainty import uncertainty
from receptance.identify.verdict import judge
from receptance.linear import Array
from receptance.pacing import one_thread
from receptance.quantities import derivative_order

_MIN_LINES = 16
_PRECISION = 1e-5  # no line is taken to be more exact than this
_DISTORTION = 0.02  # the most that distorted data are taken to be off, relative to each line
_SEARCH_OUTPUTS = 6


@one_thread()
def fit_modes(frf: FRF, band_hz: Sequence[float] | None = None) -> ModalModel:
    """Fit a modal model. The number of modes follows from the data.

    Parameters
    ----------
    frf
        The lines may be unevenly spaced. Without a variance, the noise is estimated from the misfit. Lines at
        0 Hz, and those that are not finite or are zero throughout, are left out.
    band_hz
        The lowest and highest frequency to fit; by default all the lines.

    Returns
    -------
    ModalModel
        Look at its `poor` and `notes` before you rely on it.
    """
    return _fit_modes(frf, band_hz, skewed=False)


def direct_path_error(frf: FRF, sample_rate: float) -> Array:
    """What point samples of a force staircase add to the receptance from a collocated accelerometer.

    The direct path D shows the staircase up to half a sample early or late, which adds ``D·δ/s``. No mode
    in or above the band has such a term, so a fit tells it apart. Modes below the band may have a small one.
    """
    model = _fit_modes(frf, None, skewed=True)
    fit, top = model.fit, 2 * np.pi * model.band_hz[1]
    size = fit.term_sizes[..., SKEW] * top
    if fit.terms[..., MASS_LINE].any() or (np.abs(fit.poles) < fit.data.s[0].imag).any():
        direct = top**2 * np.median(np.abs(fit.data.H * fit.data.s**2), axis=2)
        size = size * (np.abs(size) < 2 * direct / sample_rate)
    size = (size.T if model.transposed else size) * (not model.poor)
    return np.asarray(size / (2j * np.pi * frf.frequency_hz[:, None, None]))


def _fit_modes(frf: FRF, band_hz: Sequence[float] | None, *, skewed: bool) -> ModalModel:
    orders = np.array(frf.orders or [derivative_order(frf.quantity)])
    frequency, H, variance = _lines(frf, band_hz)
    transposed = H.shape[2] > H.shape[1]  # the work grows gently with the outputs, steeply with the inputs
    axes = (2, 1, 0) if transposed else (1, 2, 0)
    s, H = 1j * frequency / frequency[-1], np.ascontiguousarray(H.transpose(axes))
    measured = (np.abs(s)[:, None, None] ** orders[:, None]).transpose(axes)

    def weighted(variance: Array) -> Data:
        level = np.abs(H * measured) ** 2
        typical = np.median(level, axis=2, keepdims=True)
        typical = np.where(typical > 0, typical, level.mean())
        floor = _PRECISION**2 * (level + typical) / measured**2
        return Data(s, H, np.ascontiguousarray(np.sqrt(2 / np.maximum(variance, floor))), skewed)

    def noise(residual: Array) -> Array:
        power, signal = (np.abs(x * measured).reshape(-1, len(s)).T ** 2 for x in (residual, H - residual))
        return np.asarray(smooth_noise(power, signal, 41).T.reshape(H.shape) / measured**2)

    distorted = False
    if variance is None:
        data = weighted(1e-10 * running_mean(np.abs(H.T) ** 2, 9).T)
        for _ in range(2):
            poles = _rational(_subset(data))[1].poles
            residual = _problem(data).solve(poles).residual.reshape(H.shape)
            data = weighted(noise(residual))
        distorted = correlation(residual * data.weights) > 2.5 / np.sqrt(H.size)
        distorted &= np.linalg.norm(residual * measured) > 1e-4 * np.linalg.norm(H * measured)
        if distorted:
            # A smooth misfit marks distortion, not noise. Extra modes would only chase it.
            data = weighted(np.clip(np.abs(_DISTORTION * H) ** 2, 2 / data.weights**2, 200 / data.weights**2))
    else:
        data = weighted(variance.transpose(axes))
    search = _subset(data)
    history, start = _rational(search)
    fit = select(search, start)
    if search is not data:
        fit = extend(fit, data)
    split = np.zeros(0)
    if distorted:
        fit, split = merge_split_peaks(fit)
    if variance is None:
        fit = replace(fit, data=weighted(noise(fit.residual / data.weights))).refined()

    band = (float(frequency[0]), float(frequency[-1]))
    error = float(np.linalg.norm(fit.residual / fit.data.weights * measured) / np.linalg.norm(H * measured))
    spread = uncertainty(fit, distorted)
    faults, remarks = judge(fit, spread, error, band[1], variance is not None)
    remarks += [
        f"The peak at {hz:.4g} Hz is fitted as one mode, but is distorted, or is two modes within one line."
        for hz in np.sort(split) * band[1]
    ]
    chart = _stabilisation(history, data, 2 * np.pi * band[1])
    return ModalModel(band, error, bool(faults), (*faults, *remarks), chart, fit, spread, transposed)


def _lines(frf: FRF, band_hz: Sequence[float] | None) -> tuple[Array, Array, Array | None]:
    """The usable lines in the band, in rising order."""
    frequency, H = np.asarray(frf.frequency_hz, float), np.asarray(frf.H, complex)
    if H.ndim != 3 or frequency.shape != H.shape[:1] or not H.size:
        raise ShapeError(f"H must be (line, output, input) with {frequency.size} lines, not {H.shape}")
    usable = (frequency > 0) & np.isfinite(frequency) & np.isfinite(H).all(axis=(1, 2)) & H.any(axis=(1, 2))
    if frf.variance is not None:
        if frf.variance.shape != H.shape:
            raise ShapeError(f"the variance has shape {frf.variance.shape}, but H has {H.shape}")
        usable &= np.isfinite(frf.variance).all(axis=(1, 2))
    if band_hz is not None:
        low, high = checked_band(band_hz)
        first, last = np.nanmin(frequency), np.nanmax(frequency)
        slack = max(0.02 * (last - first), 2 * (last - first) / len(frequency))
        if low < first - slack or high > last + slack or low >= last or high <= first:
            raise InputError(
                f"the band {low:g} to {high:g} Hz reaches outside the data, which run from {first:g} to "
                f"{last:g} Hz; choose a band within them"
            )
        usable &= (frequency >= low * (1 - 1e-9)) & (frequency <= high * (1 + 1e-9))
    lines = np.flatnonzero(usable)[np.unique(frequency[usable], return_index=True)[1]]
    if len(lines) < _MIN_LINES:
        raise InputError(
            f"the band holds {len(lines)} usable lines, and a fit needs {_MIN_LINES}; "
            "widen the band, or measure with a finer resolution"
        )
    return frequency[lines], H[lines], None if frf.variance is None else frf.variance[lines]


def _subset(data: Data) -> Data:
    """Of many outputs, the few that differ most. They hold the same poles and participations."""
    if len(data.H) <= _SEARCH_OUTPUTS:
        return data
    whitened = data.H * np.exp(np.log(data.weights).mean(axis=(1, 2), keepdims=True))
    rows = (whitened / np.linalg.norm(whitened, axis=0).clip(1e-300)).reshape(len(data.H), -1)
    chosen = scipy.linalg.qr(rows.T, mode="r", pivoting=True)[1][:_SEARCH_OUTPUTS]
    return replace(data, H=data.H[chosen], weights=data.weights[chosen])


def _problem(data: Data) -> RationalProblem:
    lines = len(data.s)
    return RationalProblem(data.s, data.H.reshape(-1, lines), np.ones((1, lines)), data.weights.reshape(-1, lines))


def _rational(data: Data) -> tuple[list[RationalFit], RationalFit]:
    problem = _problem(data)
    history = problem.grow(2)
    return history, problem.prune(history, 2)


def _stabilisation(history: list[RationalFit], data: Data, unit: float) -> Stabilisation:
    orders, poles, stable = [], [], []
    for before, fit in pairwise(history):
        shown = fit.poles[data.holds(fit.poles) & (fit.poles.imag > 0)][:, None]
        same_frequency = np.abs(np.abs(before.poles) / np.abs(shown) - 1) < 0.01
        same_damping = np.abs(np.cos(np.angle(before.poles)) / np.cos(np.angle(shown)) - 1) < 0.1
        orders += [len(fit.poles)] * len(shown)
        poles += list(unit * shown[:, 0])
        stable += [bool(row.any()) for row in same_frequency & same_damping]
    return Stabilisation(np.array(orders, int), np.array(poles, complex), np.array(stable, bool))
