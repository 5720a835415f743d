"""The examples of the five papers. Each has its title, a function for its rows, and its misprints."""

from collections.abc import Callable, Iterator

from vibrig.reproduce import first_order, hybrid, robust
from vibrig.reproduce.row import Row

PAPERS: dict[str, tuple[str, Callable[[], Iterator[Row]], list[str]]] = {
    "hybrid": (
        'Bai, Chen and Yang, "A Multi-Step Hybrid Method for Multi-Input Partial Quadratic Eigenvalue '
        'Assignment with Time Delay"',
        hybrid.rows,
        [],
    ),
    "robust": (
        'Bai, Datta and Wang, "Robust and Minimum Norm Partial Quadratic Eigenvalue Assignment in Vibrating '
        'Systems: A New Optimization Approach"',
        robust.rows,
        [
            "In the proof of Theorem 4.3, Z should be C Ỹ₁. Theorem 4.5 has D Λ₁ for D X₁.",
            "Algorithm 4.1: step 8.2 should follow (32), step 9 should go to 11, and step 10b drops B.",
        ],
    ),
    "parametric": (
        'Datta and Sarkissian, "Partial eigenvalue assignment in linear systems: existence, uniqueness and '
        'numerical solution"',
        first_order.parametric,
        ["Algorithm 4.2 asks for right eigenvectors, but needs the left ones."],
    ),
    "regions": (
        'Sun, "On numerical methods for robust pole assignment in control system design (II)"',
        first_order.regions,
        ["The gradient formulas (3.1.1), (3.2.36), (3.3.6), (3.3.7), (3.3.9) and (3.3.11) have misprints."],
    ),
    "descriptor": (
        'Li and Chu, "A Schur-Newton algorithm for robust pole assignment of descriptor systems"',
        first_order.descriptor,
        [
            "Problem 2 lacks a constraint for each 2 × 2 block. Both Dᵀ ⊗ Q₂ᵀ blocks in (7) need a minus.",
            "The printed Newton matrix is always singular, since only Q₂ᵀ Z enters the problem.",
        ],
    ),
}
