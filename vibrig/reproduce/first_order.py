"""The examples of Datta and Sarkissian, of Sun, and of Li and Chu."""

from collections.abc import Iterator

import numpy as np
import scipy

from receptance.placement import Region, examples, place_descriptor, place_partial, place_robust
from receptance.placement.accuracy import match
from vibrig.reproduce.row import Row, parts


def parametric() -> Iterator[Row]:
    B = np.ones((3, 2))
    smallest = np.linalg.pinv(B) @ np.linalg.qr(B).Q[:, :1] @ [[1, 2, 3]]
    yield Row("4.1", "|F| for a B of rank 1", [[1 / 12**0.5, 1 / 3**0.5, 3**0.5 / 2]] * 2, abs(smallest), 1e-12)
    (A, B), printed = examples.convection_diffusion(), examples.CONVECTION_EIGENVALUES
    found = place_partial(A, B, printed[:4], examples.CONVECTION_TARGETS)
    before, after = (-np.sort(-np.linalg.eigvals(X).real)[:10] for X in (A.toarray(), A - B @ found.gain))
    yield Row("5", "‖A‖₂", 3300, np.linalg.norm(A.toarray(), 2), 50)
    yield Row("5", "rightmost eigenvalues of A", printed, before, 6e-5)
    yield Row("5", "those of A − B F", examples.CONVECTION_TARGETS + printed[4:], after, 6e-5)
    note = "The printed value is a bound, for a random B that the paper does not give. This B has seed 0."
    yield Row("5", "‖F‖₂", examples.CONVECTION_GAIN_BOUND, np.linalg.norm(found.gain, 2), None, note)


def regions() -> Iterator[Row]:
    for name, example in examples.SUN.items():
        A, B, X = example.A, example.B, example.printed_X
        found = place_robust(A, B, [Region(pole) if isinstance(pole, tuple) else pole for pole in example.poles])
        note = "Lower is better. The paper stops after five iterations, short of the optimum."
        yield Row(name, "‖c‖₂", example.printed_norm_c, np.linalg.norm(found.condition_numbers), None, note)
        yield Row(name, "poles", example.printed_poles, found.poles, 1e-9, note * (name == "segment"))
        c = np.linalg.norm(X, axis=0) * np.linalg.norm(np.linalg.inv(X), axis=1)
        yield Row(name, "‖c‖₂ of the printed X", example.printed_norm_c, np.linalg.norm(c), 1e-4)
        note = "The printed F is wrong: it leaves a pole in the right half plane. The printed X is right."
        rightmost = np.linalg.eigvals(A + B @ example.printed_F).real.max()
        yield Row(name, "rightmost pole with the printed F", max(example.printed_poles), rightmost, 1e-2, note)
        implied = np.linalg.pinv(B) @ (X * example.printed_poles @ np.linalg.inv(X) - A)
        yield Row(name, "F, computed from the printed X", example.printed_F, implied, 1e-2, note)


def descriptor() -> Iterator[Row]:
    for name, example in examples.LI_CHU.items():
        E, A, B, poles = example.E, example.A, example.B, example.poles
        found = place_descriptor(E, A, B, poles)
        closed = scipy.linalg.eigvals(A - B @ found.gain, E + B @ found.derivative_gain)
        yield Row(name, "poles (re; im)", parts(poles), parts(closed), 1e-5)
        note = "Lower is better. The printed value is the one after Newton refinement."
        if name == "Ex2":
            note = "The printed value belongs to gains that do not place the poles."
        yield Row(name, "departure from normality", example.printed_departures[1], found.departure, None, note)
        closed = scipy.linalg.eigvals(A + B @ example.printed_F, E + B @ example.printed_G)
        note = "The printed gains do not give the stated poles, and are unstable."
        if name == "Ex1":
            note = "The printed gains have three digits, which is enough to move the poles this much."
        real = match(closed, poles + 0j, 1.0).real
        yield Row(name, "Re of the poles with the printed gains", poles.real, real, 0.03, note)
