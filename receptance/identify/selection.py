"""Which modes and residual terms the data support, by the Bayesian information criterion."""

from dataclasses import replace

import numpy as np

from receptance.identify.likelihood import TERMS, Data, Fit
from receptance.identify.rational import RationalFit, inverse
from receptance.linear import Array


def select(data: Data, start: RationalFit) -> Fit:
    """From the poles and residue matrices of a rational fit to the simplest modal model that does as well."""
    fit = _prune(_rank_one_modes(data, start).refined(10))
    for _ in range(8):
        trial = min((f.refined(10, 1) for f in _with_another_mode(fit)), key=lambda f: f.cost)
        if _score(trial, fit) >= _score(fit, fit) or 4 * len(trial.poles) > len(data.s):
            break
        fit = _prune(trial.refined())
    return _prune(prune_terms(fit).refined()).refined()


def noise_scale(fit: Fit) -> float:
    """How much larger χ² runs than the weights say. Residuals that run in step count as fewer."""
    r = fit.residual
    correlation = np.clip(np.vdot(r[..., 1:], r[..., :-1]).real / (fit.cost or 1), 0, 0.9)
    return float(max(fit.scatter, 1e-2) * (1 + correlation) / (1 - correlation))


def prune_terms(fit: Fit) -> Fit:
    """Drop the residual terms that are not significant: a needless one only adds variance."""
    n, limit = 2 * len(fit.poles), 9 * max(noise_scale(fit), 1)
    while True:
        covariance = np.zeros((len(fit.free),) * 2)
        covariance[np.ix_(fit.free, fit.free)] = inverse(fit.normal_equations[0][np.ix_(fit.free, fit.free)])
        terms = fit.terms.copy()
        for output, kept in enumerate(terms.reshape(len(terms), -1)):
            following = fit.jacobian(output)[1][n:]
            V = fit.linear_covariance[output, n:, n:] + following @ covariance @ following.T
            x = fit.term_sizes[output].ravel().copy()
            for _ in range(terms.shape[1]):
                wald = np.where(kept, x**2 / np.where(kept, V.diagonal(), 1), np.inf)
                if wald[k := wald.argmin()] < limit:
                    kept[k], gain = False, V[k] / V[k, k]
                    x, V = x - gain * x[k], V - np.outer(gain, V[k])
        if (terms == fit.terms).all():
            return fit
        trial = replace(fit, terms=terms).refined(10)
        if trial.cost - fit.cost > limit * np.sum(terms != fit.terms):
            return fit
        fit = trial


def _penalty(fit: Fit) -> float:
    """What a mode must take off χ²."""
    outputs, inputs, lines = fit.data.H.shape
    unknowns = 2 * (outputs + inputs)
    return float(min(unknowns * np.log(2 * fit.data.H.size), 4 * unknowns + 6 * np.log(lines))) * max(
        noise_scale(fit), 1
    )


def _score(fit: Fit, reference: Fit) -> float:
    return fit.cost + len(fit.poles) * _penalty(reference)


def _rank_one_modes(data: Data, start: RationalFit) -> Fit:
    """A mode for each pole, and more for a pole whose residue matrix has a higher rank."""
    outputs, inputs, _ = data.H.shape
    poles, participation = [], []
    residues = start.coefficients[:, 0, :-2].T.reshape(-1, outputs, inputs)
    for pole, residue in zip(start.poles, residues, strict=True):
        if (
            pole.imag < 0.2 * pole.real or abs(pole) > 3
        ):  # the conjugates and the residual terms do their work
            continue
        seen = np.linalg.norm(data.weights / (data.s - pole), axis=(1, 2))
        _, sizes, rows = np.linalg.svd(seen[:, None] * residue, full_matrices=False)
        for k in np.flatnonzero(
            sizes >= min(sizes[0], max(0.05 * sizes[0], 20)) if data.holds(pole) else [1]
        ):
            poles.append(complex(pole.real, max(pole.imag, -0.1 * pole.real) + 0.01 * k * pole.real))
            participation.append(rows[k])
    terms = np.ones((outputs, inputs, len(TERMS)), bool)
    return Fit(data, np.array(poles, complex), np.array(participation, complex).reshape(-1, inputs), terms)


def _losses(fit: Fit) -> Array:
    """The rise in χ² if a mode is left out and the others' shapes make up for it."""
    n = len(fit.poles)
    pair = np.column_stack([np.arange(n), n + np.arange(n)])
    x = np.stack([fit.shapes.real, fit.shapes.imag], axis=2)[..., None]
    V = fit.linear_covariance[:, pair[:, :, None], pair[:, None, :]]
    return np.asarray((x.mT @ np.linalg.pinv(V, hermitian=True) @ x).sum(axis=(0, 2, 3)))


def _prune(fit: Fit) -> Fit:
    """Drop modes, the weakest first, for as long as the rest can make up for them."""
    needed: list[complex] = []
    while len(fit.poles):
        losses, penalty = _losses(fit), _penalty(fit)
        for mode in np.argsort(losses):
            pole = fit.poles[mode]
            if any(abs(pole - other) < -0.1 * pole.real for other in needed):
                continue
            gap = np.abs(np.delete(fit.poles, mode) - pole).min(initial=np.inf)
            if losses[mode] > 100 * penalty and gap > -3 * pole.real and fit.data.holds(pole):
                continue
            trial = fit.without(mode)
            if losses[mode] > penalty:
                trial = trial.refined(12, 0.02 * penalty / max(fit.scatter, 1))
            if trial.cost - fit.cost < penalty:
                fit = trial
                break
            needed.append(pole)
        else:
            break
    return fit.refined(10)


def _with_another_mode(fit: Fit) -> list[Fit]:
    """Starts with a mode where it matches the residual best, and with one just above the band."""
    s, weights = fit.data.s, fit.data.weights
    omega = s.imag[:: max(len(s) // 400, 1)]
    spacing = np.gradient(omega)
    grid = np.r_[
        1j * omega - spacing,
        (1j * omega - 6 * spacing)[::3],
        (omega * (1j - 0.2))[::10],
        fit.poles + 1e-2j * fit.poles.real,
    ]
    grid = np.r_[grid, 1.15j - 0.02]
    fractions = 1 / (s[:, None] - grid)
    match = (
        (fit.residual * weights) @ fractions.conj() / np.sqrt(weights**2 @ np.abs(fractions) ** 2)
    ).transpose(2, 0, 1)
    return [
        replace(
            fit,
            poles=np.r_[fit.poles, grid[k]],
            participation=np.vstack([fit.participation, np.linalg.svd(match[k])[2][0]]),
        )
        for k in (np.linalg.norm(match, 2, axis=(1, 2)).argmax(), -1)
    ]
