"""Standard deviations of the fitted modes."""

from dataclasses import dataclass

import numpy as np

from receptance.identify.likelihood import Fit
from receptance.identify.selection import noise_scale
from receptance.linear import Array

VAGUE = 0.025  # the relative deviation of a frequency beyond which its mode is in doubt
_FAINT = 0.1  # a share of the FRFs that distortion alone can reach


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Of each mode's |λ| and damping ratio; and, as (channel, mode), of its vectors over their largest entry.

    `noise` is the deviation of white weighted noise that would leave the poles as uncertain. `credible`
    marks the modes to list: those in the band, less the vague and the faint if the data are distorted.
    """

    size: Array
    damping: Array
    shapes: Array
    participation: Array
    noise: float
    credible: Array


def uncertainty(fit: Fit, distorted: bool) -> Uncertainty:
    """The inverse of the Fisher information, scaled to the misfit and to noise that the channels share."""
    (n, m), free, modes = fit.participation.shape, fit.free, np.arange(len(fit.poles))
    lines = len(fit.data.s)
    covariance = fit.covariance
    scores, shape_rows = np.zeros((len(free), lines), complex), []
    for output, residual in enumerate(fit.residual):
        J, following = fit.jacobian(output)
        scores += np.sum(J.view(complex).reshape(len(free), m, lines).conj() * residual, axis=1)
        shape_rows.append(following[:n] + 1j * following[n : 2 * n])
    rows = np.kron([1, 1j], np.eye(n * (m + 1))).reshape(n, m + 1, len(free))

    def variance(gradient: Array) -> Array:
        return np.asarray(np.sum((gradient @ covariance) * gradient.conj(), axis=-1).real)

    # The sandwich estimate, line by line, sees shared noise. It rests on few lines, so it only widens.
    parts = np.mean(np.abs(np.array([rows[:, 0].real, rows[:, 0].imag]) @ covariance @ scores) ** 2, axis=0)
    expected = np.abs(variance(rows[:, 0])) * fit.scatter + 1e-300
    widening = np.maximum(parts.sum(axis=1) / expected, 1)
    scale = noise_scale(fit) * widening

    def relative(vectors: Array, gradients: Array, own: Array) -> Array:
        largest = np.abs(vectors).argmax(axis=0)
        ratio = vectors / vectors[largest, modes]
        total = variance(gradients - ratio[..., None] * gradients[largest, modes])
        total += own + np.abs(ratio) ** 2 * own[largest, modes]
        total[largest, modes] = 0
        return np.asarray(np.sqrt(scale * np.abs(total)) / np.abs(vectors[largest, modes]))

    logarithm = rows[:, 0] / fit.poles[:, None]  # d log λ = d|λ| / |λ| + i dζ / √(1 − ζ²)
    own = fit.linear_covariance.diagonal(axis1=1, axis2=2)
    relative_size = np.sqrt(scale * np.abs(variance(logarithm.real)))
    credible = fit.data.holds(fit.poles)
    if distorted:
        credible &= (relative_size < VAGUE) & (_shares(fit) > _FAINT)
    return Uncertainty(
        relative_size * np.abs(fit.poles),
        np.sqrt(scale * np.abs(variance(logarithm.imag))) * fit.poles.imag / np.abs(fit.poles),
        relative(fit.shapes, np.array(shape_rows), own[:, :n] + own[:, n : 2 * n]),
        relative(fit.participation.T, rows[:, 1:].transpose(1, 0, 2), np.zeros((m, n))),
        float(np.sqrt(scale[credible].mean() if credible.any() else noise_scale(fit))),
        credible,
    )


def _shares(fit: Fit) -> Array:
    """The largest part that each mode has of the FRFs at any line, with the channels scaled alike."""
    level = np.median(np.abs(fit.data.H), axis=2)
    level = np.where(level > 0, level, np.inf)
    sizes = np.sqrt(np.einsum("oj,ji,oi->j", np.abs(fit.shapes) ** 2, np.abs(fit.participation) ** 2, level**-2))
    total = np.linalg.norm(fit.data.H / level[..., None], axis=(0, 1))
    return np.asarray(sizes / np.abs((fit.data.s - fit.poles[:, None]) * total).min(axis=1).clip(1e-300))
