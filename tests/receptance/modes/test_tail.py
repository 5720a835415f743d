"""The bound on left-out modes, against the sum over all of them."""

from itertools import accumulate

import numpy as np
import pytest
import scipy

from receptance import Structure, chain
from receptance.linear import StateSpace
from receptance.modes.realization import realize
from receptance.structure.channels import IDEAL

N, PERIOD = 1500, 0.02
ACTUATOR, SENSOR = 1200, 1201
STRIDE = 55
"""A step response has the square of this many samples."""


def left_out(model, rayleigh):
    """The frequency, damping coefficient and coupling of each mode above the cut-off, in closed form.

    Last comes the residual mode, with its sign reversed.
    """
    angles = (2 * np.arange(N) + 1) * np.pi / (2 * N + 1)
    rates = 2 * np.sqrt(4e7) * np.sin(angles / 2)
    couplings = np.sin((ACTUATOR + 1) * angles) * np.sin((SENSOR + 1) * angles) * 4 / (2 * N + 1)
    above = rates > 2 * np.pi * model.cutoff_hz * (1 + 1e-9)
    rates, couplings, static = rates[above], couplings[above], (np.sin((ACTUATOR + 1) * angles) / rates**2)[above]
    square = np.sum((rates * static) ** 2) / np.sum(static**2)
    rates, couplings = np.append(rates, square**0.5), np.append(couplings, -square * np.sum(couplings / rates**2))
    return rates, rayleigh[0] + rayleigh[1] * rates**2, couplings


def powers(matrices, columns):
    """For each mode, its column times the first `STRIDE` powers of its matrix."""
    return np.concatenate(list(accumulate(range(1, STRIDE), lambda last, _: matrices @ last, initial=columns)), axis=2)


@pytest.mark.parametrize("quantity", ["displacement", "velocity", "acceleration"])
@pytest.mark.parametrize(("rayleigh", "lag"), [((0.1, 1e-5), 0), ((0.1, 1e-3), 0), ((0, 1e-4), 90)])
def test_the_bound_holds_and_is_not_idle(quantity, rayleigh, lag):
    bare, order = chain(N, stiffness=4e7), ["displacement", "velocity", "acceleration"].index(quantity)
    model = realize(Structure.from_matrices(bare.M, bare.K, rayleigh=rayleigh), np.eye(N, 1, -ACTUATOR), 25)
    tail = model.tail({order: np.eye(1, N, SENSOR)}, [StateSpace.lowpass(lag) if lag else IDEAL], [IDEAL])
    rates, damping, couplings = left_out(model, rayleigh)

    s = 1j * np.geomspace(1, 3e4, 600)[:, None]
    modes = s**order / (s**2 + damping * s + rates**2) - (order == 0) / rates**2
    actual = np.abs(modes @ couplings * (lag / (s[:, 0] + lag) if lag else 1))
    bound = tail.bound(s[:, 0], None, None)[:, 0, 0]
    assert (actual <= bound).all()
    assert (actual / bound).max() > 0.01

    A = np.zeros((len(rates), 4, 4))  # of each mode's [x, v, force, command]
    A[:, 0, 1], A[:, 1, 0], A[:, 1, 1], A[:, 1, 2 if lag else 3], A[:, 2, 2:] = 1, -(rates**2), -damping, 1, [-lag, lag]
    C = A[:, 1] if order == 2 else np.tile(np.eye(4)[order], (len(rates), 1))
    C[:, 2 if lag else 3] -= (order == 0) / rates**2
    s, step = 1j * np.linspace(0.1, np.pi / PERIOD, 300), scipy.linalg.expm(A * PERIOD)
    rows = powers(np.linalg.matrix_power(step, STRIDE).mT, (couplings[:, None] * C)[:, :, None]).mT
    for delay in (0.3 * PERIOD, 1.9 * PERIOD):
        states = powers(step, scipy.linalg.expm(A * (-delay % PERIOD))[:, :, 3:])
        steps = np.tensordot(rows, states, ([0, 2], [0, 1])).ravel()
        actual = np.abs(np.polyval(np.diff(steps, prepend=0)[::-1], np.exp(-s * PERIOD)))
        assert (actual <= tail.bound(s, np.array([delay]), PERIOD)[:, 0, 0] + 1e-18).all()
