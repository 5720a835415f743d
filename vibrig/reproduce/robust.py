"""The examples of Bai, Datta and Wang."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from receptance import Structure
from receptance.assignment.place import Assignment, RobustAssignment, place_robust_modes
from receptance.linear import Array
from vibrig.reproduce.hybrid import pairs
from vibrig.reproduce.row import Row, parts


@dataclass(frozen=True, eq=False)
class Example:
    structure: Structure
    B: Array
    move: Array
    to: Array

    def solved(self, alpha: float, beta: float, gamma: Array | None = None) -> RobustAssignment:
        return place_robust_modes(self.structure, self.B, self.move, self.to, alpha=alpha, beta=beta, gamma=gamma)

    def dynamics(self, found: Assignment | None = None, stiffness: float = 1.0) -> Array:
        """The matrix that advances ``[x; x']``, with K scaled by `stiffness`."""
        s = self.structure
        forces = -np.hstack([stiffness * s.K, s.D]) + (self.B @ np.vstack([found.G, found.F]).T if found else 0)
        return np.vstack([np.eye(s.size, 2 * s.size, s.size), np.linalg.solve(s.M, forces)])

    def condition(self, found: Assignment) -> float:
        """κ₂(Y), where a kept vector has a unit displacement, and a new one is as long as its left vector."""
        poles, Y = np.linalg.eig(self.dynamics(found))
        Y = Y / np.linalg.norm(Y[: self.structure.size], axis=0)
        new = np.abs(poles[:, None] - self.to).argmin(axis=0)
        Y[:, new] *= np.sqrt(np.linalg.norm(np.linalg.inv(Y)[new], axis=1) / np.linalg.norm(Y[:, new], axis=0))
        return float(np.linalg.cond(Y))


def examples() -> dict[str, Example]:
    """Problems 5.1 to 5.5."""

    def correlation(*upper: float) -> Array:
        return np.asarray(np.eye(5) + scipy.spatial.distance.squareform(upper))

    build, B = Structure.from_matrices, np.array([[1.0, 2], [3, 2], [3, 4]])
    K, D = [[16, 12, 0], [12, 13, 4], [0, 4, 29]], np.array([[2.5, 2, 0], [2, 1.7, 0.4], [0, 0.4, 2.5]])
    springs = np.diff(np.eye(10), axis=0)
    return {
        "5.1": Example(
            build(
                correlation(-0.1067, -0.1895, -0.5170, 0.1696, 0.3893, 0.1415, 0.2020, -0.1305, 0.2989, 0.1928),
                correlation(0.6591, -0.4258, 0.1630, 0.6081, -0.4137, 0.0308, 0.0804, -0.4927, -0.2494, 0.4947),
                correlation(-0.3784, 0.2015, 0.0388, 0.1476, -0.0072, -0.1233, 0.2483, 0.3487, -0.2794, 0.1081),
            ),
            np.array([[0.3357, 0.8484, 0.2499, 0.0228, 0.3405], [0.8105, 0.9999, 0.8417, 0.7662, 0.8373]]).T,
            np.array([-0.0855]),
            np.array([-0.1]),
        ),
        "5.2": Example(
            build(10 * np.eye(3), [[40, -40, 0], [-40, 80, -40], [0, -40, 80]]), B, pairs([3.6039j]), np.array([-1, -2])
        ),
        "5.3": Example(build(np.eye(3), K, D), B, pairs([-0.0129 + 1.4389j]), pairs([-0.1 + 1.4389j])),
        "5.4": Example(
            build(4 * np.eye(10), springs.T @ springs, 4 * np.eye(10)),
            np.eye(10)[:, [0, 9]] * [1, -1],
            np.array([0, -0.0251]),
            np.array([-0.1, -0.2]),
        ),
        "5.5": Example(build(np.eye(3), K, 5 * D), B, pairs([-0.0586 + 1.4429j]), pairs([-0.5 + 1.4429j])),
    }


GAMMA = 100 * np.array([[-8j, 8j], [3 + 8j, 3 - 8j]])
"""That of Problem 5.5."""
OPEN_LOOP = {
    "5.1": [-6.4634, -0.3743 + 1.6463j, -0.4769 + 1.0401j, -0.2714 + 0.7579j, -0.0855, -0.3804 + 0.2495j],
    "5.2": [3.6039j, 2.4940j, 0.8901j],
    "5.3": [-0.0129 + 1.4389j, -1.3342 + 5.2311j, -2.0030 + 4.7437j],
    "5.5": [-19.4889, -9.4839, -0.0586 + 1.4429j, -1.3620, -3.0479],
}
# For each α and β: ‖F₁‖, ‖F₂‖ and κ₂(Y) of Problems 5.1 to 5.4. At α = 0, β has no effect.
TABLE: dict[tuple[float, int], list[tuple[float, ...]]] = {
    (1, 1): [(0.0502, 0.0819, 20.67), (26.58, 99.68, 10.19), (0.1364, 0.0339, 9.25), (1.8593, 1.8560, 21.35)],
    (1, 10): [(0.0502, 0.0819, 20.67), (26.81, 99.55, 10.21), (0.1359, 0.0327, 9.25), (1.8710, 1.8674, 23.82)],
    (1, 100): [(0.0502, 0.0819, 20.67), (26.87, 99.52, 10.22), (0.1358, 0.0324, 9.25), (1.8721, 1.8685, 24.01)],
    (0.5, 1): [(0.0501, 0.0818, 20.66), (21.31, 72.23, 177.05), (0.1342, 0.0245, 9.25), (1.8586, 1.8554, 21.24)],
    (0.5, 10): [(0.0502, 0.0819, 20.67), (31.34, 84.08, 35.52), (0.1347, 0.0284, 9.25), (1.8708, 1.8673, 23.81)],
    (0.5, 100): [(0.0502, 0.0819, 20.67), (30.11, 95.67, 11.41), (0.1356, 0.0317, 9.25), (1.8721, 1.8685, 24.01)],
    (0, 1): [(0.0488, 0.0797), (19.36, 70.89), (0.1343, 0.0224), (1.4333, 1.4114)],
}


def rows() -> Iterator[Row]:
    problems = examples()
    for name, poles in OPEN_LOOP.items():
        found = parts(np.linalg.eigvals(problems[name].dynamics()))
        note = "The printed matrices are rounded to four decimals." * (name == "5.1")
        yield Row(name, "open-loop poles (re; im)", parts(poles), found, 3e-3 if note else 6e-5, note)
    for column, name in enumerate(list(problems)[:4]):
        for (alpha, beta), line in TABLE.items():
            printed, best = line[column], problems[name].solved(alpha, beta)
            values = [np.linalg.norm(best.F), np.linalg.norm(best.G), problems[name].condition(best)]
            note = "" if alpha else "At α = 0 the scale of Y is free, so the printed κ₂(Y) is left out."
            if name == "5.3":
                note = "The cost is almost flat in Problem 5.3, so ‖F₂‖ depends on where the search stops."
            quantity = "‖F₁‖, ‖F₂‖" + ", κ₂(Y)" * bool(alpha)
            example = f"{name}, α = {alpha}, β = {beta}"
            yield Row(example, quantity, printed, values[: len(printed)], 5e-3 * np.array(printed), note)
            if (name, alpha, beta) == ("5.4", 1, 1):
                note = "Table 2 contradicts Table 1 here. Its other final values repeat Table 1."
                yield Row("5.4, Table 2", quantity, [4.0e5, 9.1e5, 2.56e8], values, 1e4, note)
    given = problems["5.5"].solved(1, 1, GAMMA)
    yield Row("5.5", "F₁ᵀ", [[0.3665, -0.4440, 0.0679], [-0.3917, 0.4803, -0.0746]], given.F.T, 6e-5)
    yield Row("5.5", "F₂ᵀ", [[0.1860, -0.0057, -0.0377], [-0.3485, 0.3017, -0.0106]], given.G.T, 6e-5)
    closed = parts(np.linalg.eigvals(problems["5.5"].dynamics(given)))
    printed_poles = parts([-19.4889, -9.4839, -0.5 + 1.4429j, -1.3620, -3.0479])
    yield Row("5.5", "closed-loop poles (re; im)", printed_poles, closed, 6e-5)
