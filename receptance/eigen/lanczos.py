"""The lowest undamped modes of a sparse symmetric model, with a count that proves none is missing."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy

from receptance.eigen.factor import Factors, precise_product
from receptance.eigen.normal import FIRST_SHIFT, NormalModes, classify, solve_definite
from receptance.eigen.pencil import ill_conditioned, typical_square
from receptance.eigen.rounding import precision
from receptance.linear import Array, Matrix


def shifted_factors(M: Matrix, K: Matrix, shift: float, threshold: float = 1e-3) -> tuple[Factors, float]:
    """The factors of K + σM and their σ, which is `shift` unless that is exactly singular."""
    for nudge in (1, 1 + 1e-9, 1e2, 1e4, 1e6, 1e8):
        try:
            sizes = np.abs(K.diagonal()) + np.abs(shift * nudge * M.diagonal())
            return Factors(K + shift * nudge * M, sizes, threshold), shift * nudge
        except np.linalg.LinAlgError:
            continue
    raise ill_conditioned("some motion meets neither mass nor stiffness")


class Lanczos:
    """Shift-invert Lanczos on K φ = ω² M φ. Modes once found are kept, and deflated from later runs."""

    def __init__(self, M: Matrix, K: Matrix, rigid: int | None) -> None:
        self.M, self.K, self.rigid = M, K, rigid
        self._shift = FIRST_SHIFT * typical_square(M, K)
        self._squares, self._shapes = np.zeros(0), np.zeros((M.shape[0], 0))
        self._exhausted = False
        self._modes: NormalModes | None = None

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "factors"}  # they do not pickle

    @cached_property
    def factors(self) -> Factors:
        """K + σM for a tiny σ."""
        factors, self._shift = shifted_factors(self.M, self.K, self._shift, 0.0)
        return factors

    def count_below(self, square: float) -> int | None:
        """The number of modes with ω² < `square`, by Sylvester's law of inertia, where that applies."""
        if not (self.K.diagonal() + self.M.diagonal()).all():
            return None
        return shifted_factors(self.M, self.K, -square, 0.0)[0].negative_pivots()

    def lowest(self, count: int) -> NormalModes:
        """The rigid-body and unstable modes, and at least `count` others; a repeated mode comes whole."""
        if self._modes and (self._exhausted or np.sum(self._modes.squares > 0) >= count):
            return self._modes
        wanted, searched = count + 1, False
        for _ in range(100):
            while len(self._squares) < wanted and not self._exhausted:
                self._extend(self.factors, self._shift, wanted - len(self._squares))
            modes = classify(self.K, self._squares, self._shapes, self._shapes[:, :0], self._shift, self.rigid)
            if self._exhausted:
                self._modes = modes
                return modes
            elastic = modes.squares[modes.squares > 0]
            gaps = np.flatnonzero(elastic[count:] > (1 + 1e-4) * elastic[count - 1 : -1]) + count
            if not len(gaps) or self._may_all_be_rigid(modes):
                wanted = len(self._squares) + max(count + 1 - len(elastic), 2, len(elastic) // 4)
                continue
            cut = (elastic[gaps[0] - 1] + elastic[gaps[0]]) / 2
            kept = modes.squares < cut
            missing = (self.count_below(cut) or 0) - kept.sum()
            if missing <= 0:
                self._modes = replace(modes, squares=modes.squares[kept], shapes=modes.shapes[:, kept], complete=False)
                return self._modes
            if searched or not self._find_unstable():
                wanted = len(self._squares) + min(missing, 2 * count + 20)
            searched = True
        raise ill_conditioned("the eigensolver keeps missing modes")

    def _may_all_be_rigid(self, modes: NormalModes) -> bool:
        """Whether the modes so far could be rounding, with the gap that would show it still to come."""
        if len(modes.squares) > (7 if modes.rigid else 12):
            return False
        top = np.abs(modes.shapes[:, -1])
        suspect = 1e-4 if modes.squares.min() < 0 else precision(self.K)
        return bool(abs(modes.squares[-1]) < suspect * (top @ (abs(self.K) @ top)))

    def _find_unstable(self) -> bool:
        """Find the modes with ω² far below zero, from a shift below them all."""
        unstable = self.factors.negative_pivots() or 0
        if unstable <= np.sum(self._squares < -self._shift):
            return False
        for shift in self._shift * 10.0 ** np.arange(2, 24):
            factors, shift = shifted_factors(self.M, self.K, shift, 0.0)
            below = factors.negative_pivots() or 0
            passed = unstable - below - np.sum((-shift < self._squares) & (self._squares < -self._shift))
            for _ in range(2 * passed):  # they lie within a factor 10 of this shift, and so may one beyond it
                if np.sum((-shift < self._squares) & (self._squares < -self._shift)) < unstable - below:
                    self._extend(factors, shift, 1)
            if not below:
                return True
        raise ill_conditioned("the mass matrix, or the stiffness of the massless DOFs, is not positive")

    def _extend(self, factors: Factors, shift: float, count: int) -> None:
        """Add up to `count` modes nearest to −shift."""
        M, K, known = self.M, self.K, self._shapes
        n, forces = len(known), M @ known
        random = np.random.default_rng(known.shape[1])

        def solve(f: Array) -> Array:
            if not known.size:
                return factors.solve(f)
            x = factors.solve(f - forces @ (known.T @ f))
            return np.asarray(x - known @ (forces.T @ x))

        massive = np.flatnonzero(M.diagonal())
        if len(massive) <= known.shape[1] + 2 * count + 40:  # too few masses for Lanczos: take them all
            factors = shifted_factors(M, K, 1e6 * shift)[0]
            known = known[:, :0]
            X = solve(M[:, massive].toarray())
            X = np.linalg.qr(X / factors.columns[:, None]).Q * factors.columns[:, None]
            self._exhausted = True
        else:
            inverse = scipy.sparse.linalg.LinearOperator((n, n), solve, dtype=float)
            start = solve(M @ random.standard_normal(n))
            try:
                squares, X = scipy.sparse.linalg.eigsh(
                    K, count, M, sigma=-shift, OPinv=inverse, v0=start, tol=1e-12, maxiter=300
                )
            except scipy.sparse.linalg.ArpackError:
                raise ill_conditioned("the eigensolver did not converge") from None
            # Next to a mode on the shift, such as a rigid one, far ones lose digits: leave them for later.
            distance = np.abs(squares + shift)
            near = distance < 1e6 * distance.min()
            X = X[:, near]
            X -= solve(precise_product(K, X) - M @ X * squares[near])
        solution = solve_definite(X.T @ (M @ X), X.T @ precise_product(K, X))
        if solution is None:
            raise ill_conditioned("the mass matrix is not positive semidefinite")
        self._squares = np.append(self._squares[: known.shape[1]], solution[0])
        self._shapes = np.hstack([known, X @ solution[1]])
