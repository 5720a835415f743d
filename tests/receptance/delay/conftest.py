"""Loops to analyse, and brute-force answers that share no code with the analysis."""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
import scipy

from receptance.delay import Loop
from receptance.feedback import Feedback, Observer, Predictor
from receptance.linear import StateSpace
from receptance.linear.system import series, side_by_side


def plant(K, D, B):
    """Unit masses, with y = [x; v]."""
    n, m = B.shape
    A = np.block([[np.zeros((n, n)), np.eye(n)], [-K, -D]])
    return StateSpace(A, np.vstack([np.zeros((n, m)), B]), np.eye(2 * n), np.zeros((2 * n, m)))


def springs(n):
    K = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    K[-1, -1] = 1
    return K


def design(model, to, delay, predictor=False):
    """Move the lowest modes to `to`, an input at a time (Bai, Chen and Yang). Gives both forms."""
    poles, left = scipy.linalg.eig(model.A.T)
    upper = np.flatnonzero(poles.imag > 0)
    moved = upper[np.argsort(abs(poles[upper]))][: len(to)]
    mix = np.vstack([left[:, moved].T.real, left[:, moved].T.imag])
    A, B = mix @ model.A @ np.linalg.pinv(mix), mix @ model.B
    (p, m), gain = B.shape, np.zeros(B.T.shape)
    delay = delay + np.zeros(m)
    for k in range(m):
        rows = []
        for s in poles[moved] + (k + 1) / m * (np.array(to) - poles[moved]):
            late = B if predictor else B * np.exp(-s * delay)
            rows.append(np.linalg.solve(s * np.eye(p) - A - late @ gain, late[:, k]))
        gain[k] = np.linalg.solve(np.vstack([np.real(rows), np.imag(rows)]), np.repeat([1.0, 0], p // 2))
    ahead = Predictor(A, B) if predictor else None
    kept = poles[np.setdiff1d(np.flatnonzero(poles.imag >= 0), moved)]
    small = StateSpace(A, B, np.eye(p), np.zeros((p, m)))
    return SimpleNamespace(
        full=Loop(model, Feedback(gain, mix, delay, predictor=ahead), delay),
        reduced=Loop(small, Feedback(gain, np.eye(p), delay, predictor=ahead), delay, kept=kept),
    )


def three_mass(delay):
    D = np.array([[2.5, -0.5, 0], [-0.5, 2.5, -2], [0, -2, 2]])
    K = np.array([[10.0, -5, 0], [-5, 25, -20], [0, -20, 20]])
    return design(plant(K, D, np.eye(3)[:, [0, 2]]), [-0.5 + 1.0372j], delay)


def chain(n, delay, predictor=False):
    model = plant(springs(n), np.zeros((n, n)), np.eye(n, 3))
    return design(model, [-1 + 10**0.5 * 1j, -2 + 20**0.5 * 1j], delay, predictor)


def direct(A, B, K, delay, **more):
    """z' = A z + B K z(t − delay)."""
    A, B, K = (np.atleast_2d(np.array(M, float)) for M in (A, B, K))
    n, m = B.shape
    return Loop(StateSpace(A, B, np.eye(n), np.zeros((n, m))), Feedback(K, np.eye(n), np.zeros(m)), delay, **more)


def random_loop(seed, period=None):
    """A design on a random structure, with model error, and often lags, an observer or a predictor."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, 5), rng.integers(1, 4)
    shapes, omega = np.linalg.qr(rng.normal(size=(n, n)))[0], np.sort(rng.uniform(1, 8, n))
    K = shapes * omega**2 @ shapes.T
    D = shapes * (2 * omega * 10 ** rng.uniform(-3, -1, n)) @ shapes.T
    B, lags = rng.normal(size=(n, m)), rng.uniform(10, 40, m) if rng.random() < 0.3 else None
    model = plant(K, D, B)
    true = plant(K * rng.uniform(0.9, 1.1) + np.diag(rng.uniform(0, 0.3, n)), D, B)
    if lags is not None:
        true = series(side_by_side([StateSpace.lowpass(rate) for rate in lags]), true)
    delay = (period or 0) / 2 + rng.uniform(0, 0.5) * (rng.uniform(0.5, 1, m) if rng.random() < 0.5 else np.ones(m))
    ratio = rng.uniform(0.2, 0.9)
    to = omega[: rng.integers(1, 3)] * (-ratio + 1j * np.sqrt(1 - ratio**2))
    law, observer = design(model, to, delay, rng.random() < 0.3).full.feedback, None
    if rng.random() < 0.3:
        rows = rng.normal(size=(2, n))

        def accelerations(system):
            return StateSpace(system.A, system.B, rows @ system.A[-n:], rows @ system.B[-n:])

        true, observer = accelerations(true), Observer(accelerations(model), np.eye(2 * n), 10 * np.eye(2))
    law = Feedback(law.gain, law.mix, delay, observer, law.predictor)
    return Loop(true, law, np.maximum(delay * rng.uniform(0.5, 4), (period or 0) / 2), period)


def brute_roots(loop, nodes=28):
    """Eigenvalues of the whole delay equation's generator, with the history of every state collocated."""
    true, law = loop.plant, loop.feedback
    n, m = true.B.shape
    A, now, assumed, C = true.A, true.B, np.zeros((n, m)), law.mix
    if law.observer:
        model, L = law.observer.model, law.observer.gain
        A = np.block([[A, np.zeros((n, len(L)))], [L @ true.C, model.A - L @ model.C]])
        now, assumed = np.vstack([now, L @ true.D]), np.vstack([assumed, model.B - L @ model.D])
        C = np.hstack([np.zeros((len(C), n)), C])
    else:
        C = C @ true.C
    span = max(loop.delay.max(), law.delay.max())
    ages = span * (1 - np.cos(np.pi * np.arange(nodes + 1) / nodes)) / 2
    basis = scipy.interpolate.BarycentricInterpolator(ages, np.eye(nodes + 1))
    n, slope = len(A), -basis.derivative(ages)
    if not law.predictor:
        M = np.kron(slope, np.eye(n))
        M[:n] = np.kron(basis(0.0), A)
        for B, delay in ((now, loop.delay), (assumed, law.delay)):
            for i in range(m):
                M[:n] += np.kron(basis(delay[i]), np.outer(B[:, i], law.gain[i] @ C))
        return np.linalg.eigvals(M)
    # With a predictor the command has a history of its own, and an algebraic equation.
    M = scipy.linalg.block_diag(A, np.kron(slope, np.eye(m)))
    Ap, Bp, T = law.predictor.A, law.predictor.B, law.delay.max()
    M[n : n + m] = np.hstack([law.gain @ scipy.linalg.expm(Ap * T) @ C, -np.eye(m, len(M) - n)])
    for i in range(m):
        M[:n, n + i :: m] = np.outer(now[:, i], basis(loop.delay[i])) + np.outer(assumed[:, i], basis(law.delay[i]))
        points, weights = np.polynomial.legendre.leggauss(nodes)
        theta = (points + 1) / 2 * law.delay[i]
        kernel = scipy.linalg.expm(Ap * (T - law.delay[i] + theta[:, None, None])) @ Bp[:, i]
        M[n : n + m, n + i :: m] += law.gain @ (kernel.T * weights * law.delay[i] / 2) @ basis(theta)
    rest = np.r_[:n, n + m : len(M)]
    command = np.linalg.solve(M[n : n + m, n : n + m], M[n : n + m, rest])
    return np.linalg.eigvals(M[np.ix_(rest, rest)] - M[rest, n : n + m] @ command)


def brute_sampled(loop):
    """log(z) / period of one step of the running loop, applied to every unit state."""
    true, h = loop.plant, loop.period
    law, (n, m) = loop.feedback.sampled(h), true.B.shape
    wait = np.maximum(loop.delay / h - 0.5, 0).round(9)
    stored = max(int(wait.max()) + 1, len(law.P))
    unit = np.eye(n + len(law.A) + stored * m)
    z, xi, old = unit[:n], unit[n : n + len(law.A)], unit[n + len(law.A) :].reshape(stored, m, -1)
    y = true.C @ z + true.D @ old[np.maximum(np.ceil(wait).astype(int), 1) - 1, np.arange(m)]
    u = law.C @ xi + law.D @ y + sum(P @ past for P, past in zip(law.P[1:], old, strict=False))
    sent = np.concatenate([u[None], old])
    xi = law.A @ xi + law.B @ y + sum(E @ past for E, past in zip(law.E, sent, strict=False))
    edges = np.unique(np.r_[0, wait % 1, 1])
    for start, end in pairwise(edges):
        force = sent[np.ceil(wait - (start + end) / 2).astype(int), np.arange(m)]
        step = scipy.linalg.expm(np.block([[true.A, true.B], [np.zeros((m, n + m))]]) * (end - start) * h)
        z = step[:n] @ np.vstack([z, force])
    return np.log(np.linalg.eigvals(np.vstack([z, xi, *sent[:-1]])) + 1e-300 + 0j) / h


@pytest.fixture(scope="session")
def kit():
    makers = (plant, springs, design, three_mass, chain, direct, random_loop, brute_roots, brute_sampled)
    return SimpleNamespace(**{maker.__name__: maker for maker in makers})
