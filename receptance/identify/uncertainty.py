"""Standard deviations of the fitted modes."""

from dataclasses import dataclass

import numpy as np

from receptance.identify.likelihood import Fit
from receptance.identify.rational import inverse
from receptance.identify.selection import noise_scale
from receptance.linear import Array


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Of each mode's |λ| and damping ratio; and, as (channel, mode), of its vectors over their largest entry.

    `noise` is the deviation of white weighted noise that would leave the poles as uncertain.
    """

    size: Array
    damping: Array
    shapes: Array
    participation: Array
    noise: float


def uncertainty(fit: Fit) -> Uncertainty:
    """The inverse of the Fisher information, scaled to the misfit and to noise that the channels share."""
    (n, m), free, modes = fit.participation.shape, fit.free, np.arange(len(fit.poles))
    lines = len(fit.data.s)
    covariance = np.zeros((len(free),) * 2)
    covariance[np.ix_(free, free)] = inverse(fit.normal_equations[0][np.ix_(free, free)])
    scores, shape_rows = np.zeros((len(free), lines), complex), []
    for output, residual in enumerate(fit.residual):
        J, following = fit.jacobian(output)
        scores += np.sum(J.view(complex).reshape(len(free), m, lines).conj() * residual, axis=1)
        shape_rows.append(following[:n] + 1j * following[n : 2 * n])
    rows = np.kron([1, 1j], np.eye(n * (m + 1))).reshape(n, m + 1, len(free))

    def variance(gradient: Array) -> Array:
        return np.asarray(np.sum((gradient @ covariance) * gradient.conj(), axis=-1).real)

    # The sandwich estimate, with a line as the unit, sees shared noise but rests on few lines: it may only widen.
    sandwich = np.sum(np.abs(rows[:, 0] @ covariance @ scores) ** 2, axis=1) / 2
    widening = np.maximum(sandwich / (variance(rows[:, 0]) * fit.scatter + 1e-300), 1)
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
    return Uncertainty(
        np.sqrt(scale * np.abs(variance(logarithm.real))) * np.abs(fit.poles),
        np.sqrt(scale * np.abs(variance(logarithm.imag))) * fit.poles.imag / np.abs(fit.poles),
        relative(fit.shapes, np.array(shape_rows), own[:, :n] + own[:, n : 2 * n]),
        relative(fit.participation.T, rows[:, 1:].transpose(1, 0, 2), np.zeros((m, n))),
        float(
            np.sqrt(
                scale[fit.data.holds(fit.poles)].mean()
                if fit.data.holds(fit.poles).any()
                else noise_scale(fit)
            )
        ),
    )
