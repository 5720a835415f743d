"""Take the transients out of a test, so that no record leaks into the next.

Over the whole test ``Y = H U + T`` holds exactly, where T, the transform of the final state's decay, has
the poles of H. A rational fit of both leaves a remainder that is little more than noise. A record's spectrum
is then ``H U`` plus the remainder's spectrum: the same as before if the record was in steady state, and
otherwise leaking only what the fit missed. The same goes for the bias of a window.
"""

import numpy as np

from receptance.identify.excitation import Plan
from receptance.identify.rational import RationalProblem, partial_fractions
from receptance.linear import Array

_POLE_CHANNELS = 4
_PRECISION = 1e-6


def split_response(plan: Plan, force: Array, response: Array) -> tuple[Array, Array]:
    """A rational H on the plan's lines, and the part of the response in the band that it does not explain."""
    frequency = np.fft.rfftfreq(len(force), 1 / plan.sample_rate)
    low, high = plan.frequency_hz[[0, -1]]
    margin = 2 * plan.sample_rate / plan.record
    band = (frequency > max(low - margin, 0)) & (frequency < high + margin)
    U, Y = (np.fft.rfft(x.T)[:, band] for x in (force, response))
    s, unit = 1j * frequency[band] / high, np.ones((1, band.sum()))
    U, scale = np.vstack([U, unit]), np.sqrt(np.mean(np.abs(Y) ** 2, axis=1, keepdims=True))

    # A few principal components of the outputs hold all the poles.
    directions = np.linalg.eigh(((Y / scale) @ (Y / scale).conj().T).real)[1][:, -_POLE_CHANNELS:]
    search = RationalProblem(s, directions.T @ (Y / scale), U, unit)
    poles = search.prune(search.grow(_PRECISION**2), _PRECISION**2).poles
    fit = RationalProblem(s, Y, U, unit).solve(poles)

    remainder = np.zeros((len(Y), len(frequency)), complex)
    remainder[:, band] = fit.residual
    H = fit.coefficients[:, :-1] @ partial_fractions(1j * plan.frequency_hz / high, poles)
    return H.transpose(2, 0, 1), np.fft.irfft(remainder, len(force)).T
