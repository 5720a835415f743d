"""Modes and receptances of large sparse structures

A fixed-free chain of 100,000 masses and a clamped 316 × 317 grid, with Rayleigh damping. Four modes by
`find_modes` are timed against a bare shift-invert `eigsh` for four, and the receptance for two actuators
at one point against a bare complex `splu` and its solve. Each time is the best of three, on a structure
with an empty cache. Memory is the peak resident size of a fresh process that builds the grid with a
damping ratio and then finds its modes, a receptance and a realization.
"""

import subprocess
import sys
import timeit
from collections.abc import Callable

import numpy as np
import scipy

from receptance.builtin import chain
from receptance.modes import find_modes
from receptance.realization import realize
from receptance.structure import Structure


def grid() -> Structure:
    a, b = (scipy.sparse.csc_array(chain(n).K) for n in (316, 317))
    K = scipy.sparse.kronsum(a, b)
    return Structure.from_matrices(scipy.sparse.eye_array(K.shape[0]), K)


def actuators(n: int) -> np.ndarray:
    B = np.zeros((n, 2))
    B[[n // 3, -1], [0, 1]] = 1
    return B


def best(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, number=1, repeat=3))


def ratios(name: str, undamped: Structure) -> list[tuple[str, str, str]]:
    M, K, B = undamped.M, undamped.K, actuators(undamped.size)
    rate = abs(find_modes(undamped, 1).poles[0])
    D, s = 0.01 * rate * M + 0.01 / rate * K, rate * (-0.2 + 1j)
    modes = best(lambda: find_modes(Structure(M, D, K), 4))
    eigsh = best(lambda: scipy.sparse.linalg.eigsh(K, 4, M, sigma=0))
    receptance = best(lambda: Structure(M, D, K).receptance([s], B))
    splu = best(lambda: scipy.sparse.linalg.splu(s * s * M + s * D + K).solve(B + 0j))
    return [
        (f"{name}: 4 modes, over bare eigsh", f"{modes / eigsh:.2f}", "about 1"),
        (f"{name}: H at a point, over bare splu", f"{receptance / splu:.2f}", "about 1"),
    ]


def peak_gib() -> float:
    import resource  # not on Windows

    bare = grid()
    structure, B = Structure.from_matrices(bare.M, bare.K, damping_ratio=0.02), actuators(bare.size)
    structure.receptance(find_modes(structure, 4).poles[:1] - 1e-3, B)
    realize(structure, B, highest_hz=1.0)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (30 if sys.platform == "darwin" else 20)


def measure() -> list[tuple[str, str, str]]:
    peak = float(subprocess.run([sys.executable, __file__, "memory"], capture_output=True, check=True).stdout)
    rows = ratios("chain", chain(100_000)) + ratios("grid", grid())
    return [*rows, ("grid: peak memory", f"{peak:.2f} GiB", "under 2 GiB")]


if __name__ == "__main__":
    print(peak_gib() if sys.argv[1:] == ["memory"] else "\n".join(" | ".join(row) for row in measure()))
