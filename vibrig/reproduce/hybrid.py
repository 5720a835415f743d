"""The examples of Bai, Chen and Yang."""

from collections.abc import Iterator

import numpy as np

from receptance import Structure, chain, find_modes, place_hybrid
from receptance.assignment.place import Assignment
from receptance.linear import Array
from vibrig.reproduce.row import Row, parts

THREE_MASS = {  # the delay, Fᵀ, Gᵀ and their norms
    "3.6": (
        0.0,
        [[-0.3488, -0.6253, -0.6608], [-0.1745, -0.3290, -0.3488]],
        [[-0.5372, 0.0734, 0.0852], [-0.3212, -0.0718, -0.0719]],
        [1.0998, 0.6276],
    ),
    "4.2": (
        0.1,
        [[-0.3329, -0.5870, -0.6196], [-0.1611, -0.2985, -0.3162]],
        [[-0.4810, 0.1355, 0.1503], [-0.2796, -0.0312, -0.0294]],
        [1.0268, 0.5784],
    ),
}
MASSES = 10, 20, 40, 80, 100
CHAIN = {  # the delay, and the norms for each number of masses
    "3.7": (0.0, [(436, 1023), (4090, 10167), (42058, 109139), (453474, 1207354), (980719, 2625513)]),
    "4.3": (0.1, [(407, 659), (3825, 6409), (39454, 67907), (426303, 745916), (922403, 1619703)]),
}
RESIDUALS = {  # bounds for the placed and the kept eigenpairs
    "3.6": [(5.44e-15, 1.72e-13)],
    "4.2": [(1.04e-14, 1.75e-13)],
    "3.7": [(4.96e-13, 3.03e-13), (2.84e-12, 1.51e-11), (2.34e-11, 6.11e-10), (2.55e-10, 2.74e-8), (1.55e-10, 3.48e-8)],
    "4.3": [(3.65e-13, 2.14e-13), (2.38e-12, 9.44e-12), (2.63e-11, 3.81e-10), (2.27e-10, 1.70e-8), (1.16e-10, 2.14e-8)],
}


def rows() -> Iterator[Row]:
    K, D = [[10, -5, 0], [-5, 25, -20], [0, -20, 20]], [[2.5, -0.5, 0], [-0.5, 2.5, -2], [0, -2, 2]]
    structure, B = Structure.from_matrices(np.eye(3), K, D), np.eye(3)[:, [0, 2]]
    poles = find_modes(structure).poles
    printed = parts([-0.1512 + 1.0372j, -1.1859 + 3.0278j, -2.1629 + 6.1939j])
    yield Row("3.6", "open-loop poles (re; im)", printed, parts(poles), 6e-5)
    for example, (delay, F, G, norms) in THREE_MASS.items():
        found = place_hybrid(structure, B, pairs(poles[:1]), pairs([-0.5 + 1.0372j]), delay=delay)
        yield Row(example, "Fᵀ", F, found.F.T, 6e-5)
        yield Row(example, "Gᵀ", G, found.G.T, 6e-5)
        yield Row(example, "‖F‖₂, ‖G‖₂", norms, _norms(found), 6e-5)
        yield _residuals(example, RESIDUALS[example][0], structure, B, found, delay)
    for example, (delay, table) in CHAIN.items():
        for n, sizes, bounds in zip(MASSES, table, RESIDUALS[example], strict=True):
            structure, B, to = chain(n), np.eye(n, 3), pairs([complex(-k, (10 * k) ** 0.5) for k in (1, 2)])
            found = place_hybrid(structure, B, pairs(find_modes(structure).poles[:2]), to, delay=delay)
            note = "The paper truncates these norms. Its targets are −k ± i·√(10k), the slowest mode first."
            yield Row(f"{example}, n = {n}", "‖F‖₂, ‖G‖₂", sizes, _norms(found), 1, note)
            yield _residuals(f"{example}, n = {n}", bounds, structure, B, found, delay)


def pairs(poles: Array | list[complex]) -> Array:
    return np.ravel([[pole, np.conj(pole)] for pole in poles])


def _norms(found: Assignment) -> list[float]:
    return [float(np.linalg.norm(gain, 2)) for gain in (found.F, found.G)]


def _residuals(
    example: str, printed: tuple[float, float], structure: Structure, B: Array, found: Assignment, delay: float
) -> Row:
    def pencil(s: complex) -> Array:
        feedback = np.exp(-s * delay) * B @ (s * found.F + found.G).T
        return np.asarray(s * s * structure.M + s * structure.D + structure.K - feedback)

    modes, moved = find_modes(structure), len(found.poles) // 2
    placed = max(np.linalg.svdvals(pencil(pole))[-1] for pole in found.poles)
    shapes = modes.shapes / np.linalg.norm(modes.shapes, axis=0)
    kept = max(np.linalg.norm(pencil(modes.poles[j]) @ shapes[:, j]) for j in range(moved, len(modes.poles)))
    note = "Both are rounding errors, so they count as agreeing up to a hundred times the printed value."
    return Row(example, "residuals: placed, kept", printed, [placed, kept], 99 * np.array(printed), note)
