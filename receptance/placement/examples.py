"""The worked examples of the three papers, with the values that they print.

Printed gains keep the papers' sign, ``A + B F`` and ``E + B G``.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from receptance.linear import Array, Matrix


@dataclass(frozen=True, eq=False)
class DescriptorExample:
    """An example of Li and Chu. The printed departures are those of the Schur start and after refinement."""

    E: Array
    A: Array
    B: Array
    poles: Array
    printed_F: Array
    printed_G: Array
    printed_departures: tuple[float, float]


@dataclass(frozen=True, eq=False)
class RobustExample:
    """An example of Sun. Each pole is a number, or the two ends of a real segment."""

    A: Array
    B: Array
    poles: tuple[float | tuple[float, float], ...]
    printed_poles: tuple[float, ...]
    printed_X: Array
    printed_F: Array
    printed_norm_c: float


LI_CHU = {
    "Ex1": DescriptorExample(
        E=np.array([[1000, 0, 0, 0], [1, 1, 0, 0], [1, 90, 0, 1], [0, 0, 0, 1]], float),
        A=np.array([[-65, 65, -19.5, 19.5], [0.1, -0.1, 0, 0], [1, 0, -0.5, -1], [0, 0, 0.4, 0]], float),
        B=np.array([[65, 0], [0, 0], [0, 0], [0, 0.4]], float),
        poles=np.divide([1, 1, 1, 1e-08], [-20, -1, -3, -4]),
        printed_F=np.array([[0.925, -0.906, 0.581, -0.455], [11.075, -12.4, 17.8, -7.25]], float),
        printed_G=np.array([[-15.3, -0.005, -0.86, 0.44], [6.39, 17.4, -54.9, 22.5]], float),
        printed_departures=(239, 14),
    ),
    "Ex2": DescriptorExample(
        E=np.array([[1, 0, 0, 0], [1, 0, 0, 0], [0, 0, 0, 1], [0, 0, 1, 1]], float),
        A=np.array([[0, 0, 0, 0], [1, 10, 100, 1000], [0, 1, 10, 100], [0, 0, 1, 10]], float),
        B=np.array([[1, 0], [0, 1], [0, 0], [0, 0]], float),
        poles=np.divide([1, 1, 1, 1], [-1, -2, -3, -4]),
        printed_F=np.array([[0.196, -0.576, -0.125, -3.99], [-1.24, -10.4, -100, -997]], float),
        printed_G=np.array([[-19, -0.115, 3.78, -8.02], [17.8, -0.036, 4.73, 1.4]], float),
        printed_departures=(30789, 42),
    ),
    "Ex3": DescriptorExample(
        E=np.array([[1, 0, 0, 0, 0], [1, 0, 0, 0, 0], [0, 0, 0, 0, 1], [0, 0, 1, 0, 1], [0, 0, 0, 1, 0]], float),
        A=np.array(
            [
                [-0.1094, 0.0628, 0, 0, 0],
                [1.306, -2.132, 0.9807, 0, 0],
                [0, 1.595, -3.149, 1.547, 0],
                [0, 0.0355, 2.632, -4.257, 1.855],
                [0, 0.0023, 0, 0.1636, -0.1625],
            ],
            float,
        ),
        B=np.array([[0, 0], [0.0638, 0], [0.0838, -0.1396], [0.1004, -0.206], [0.0063, -0.0128]], float),
        poles=np.divide([1, 1, 1, 1, 1], [-0.2, -0.5, -1, (-1 + 1j), (-1 - 1j)]),
        printed_F=np.array([[-46.4, 50.9, -55, 6.12, 29.5], [-23.3, 22.1, -25.1, 5.53, 21.4]], float),
        printed_G=np.array([[-22.5, -2.46, 17.5, -216, 21.2], [-18.6, -2.05, 21, -150, 21.8]], float),
        printed_departures=(60, 54),
    ),
}

_SUN_A = np.array([[0, 1, 0], [0, 0, 1], [6, -11, 6]], float)
_SUN_B = np.array([[1, 0], [0, 1], [1, 1]], float)
SUN = {
    "segment": RobustExample(
        _SUN_A,
        _SUN_B,
        poles=((-0.3, -0.1), (-0.5, -0.1), (-12, -8)),
        printed_poles=(-0.21204, -0.13083, -11.9978),
        printed_X=np.array(
            [[0.90643, -0.52293, -1.719], [0.50038, 0.12963, 0.63122], [0.16595, 0.90483, 0.28453]], float
        ),
        printed_F=np.array([[1.3239, -3.95266, 1.21351], [-4.02153, 7.9777, -4.43657]], float),
        printed_norm_c=2.49645,
    ),
    "fixed": RobustExample(
        _SUN_A,
        _SUN_B,
        poles=(-0.2, -0.2, -10),
        printed_poles=(-0.2, -0.2, -10),
        printed_X=np.array(
            [[0.93979, -0.54052, -1.06046], [0.49838, 0.13725, 0.3346], [0.12104, 0.92488, 0.20796]], float
        ),
        printed_F=np.array([[2.61121, -6.56373, 2.39685], [-3.52182, 6.90222, -4.03393]], float),
        printed_norm_c=2.66308,
    ),
}

CONVECTION_EIGENVALUES = (55.066, 29.2717, 25.7324, -0.0618, -13.078, -22.4283, -42.4115, -48.2225, -71.0371, -88.3402)
"""The ten rightmost that Datta and Sarkissian print. The first four are moved."""
CONVECTION_TARGETS = (-7, -8, -9, -10)
CONVECTION_GAIN_BOUND = 127
"""Their bound on ‖F‖₂, for a random B that they do not print."""


def convection_diffusion(points: int = 20, seed: int = 0) -> tuple[Matrix, Array]:
    """Datta and Sarkissian's sparse A, ``Δu + 20 ∂u/∂x + 180 u`` on the unit square, and a random B."""
    h, shape = 1 / (points + 1), (points, points)
    second = scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=shape) / h**2
    first = scipy.sparse.diags_array([-1.0, 1.0], offsets=[-1, 1], shape=shape) / (2 * h)
    A = scipy.sparse.kronsum(second + 20 * first, second) + 180 * scipy.sparse.eye_array(points**2)
    return scipy.sparse.csr_array(A), np.random.default_rng(seed).uniform(-1, 1, (points**2, 2))
