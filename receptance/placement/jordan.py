"""The Sylvester parametrisation for a pole that is repeated more often than it can have eigenvectors.

Such a pole μ takes Jordan chains. Under ``q' = Λ q + B u`` and ``u = Φ q``, a chain has ``(Λ + BΦ − μ) zⱼ = c zᵢ``,
where zᵢ comes before zⱼ and c is any scale. With ``γⱼ = Φ zⱼ`` that is ``zⱼ = (μ − Λ)⁻¹ (B γⱼ − c zᵢ)``, so Z is still
linear in Γ, and ``Φ = Γ Z⁻¹`` as before.
"""

from dataclasses import dataclass

import numpy as np

from receptance.linear import Array
from receptance.placement.sylvester import Family


@dataclass(frozen=True, eq=False)
class JordanFamily(Family):
    """Each of `links` is (i, j, S), and adds S zᵢ to zⱼ. They are in order along the chains."""

    links: tuple[tuple[int, int, Array], ...]

    @classmethod
    def from_system(cls, Lambda: Array, B: Array, targets: Array, chains: int) -> "JordanFamily":
        """The copies of each target are dealt out to at most this many `chains`."""
        shifted = targets[:, None, None] * np.eye(len(targets)) - Lambda
        links = []
        for target in np.unique(targets):
            copies = np.flatnonzero(targets == target).tolist()
            for i, j in zip(copies, copies[chains:], strict=False):
                resolvent = np.linalg.inv(shifted[j])
                links.append((i, j, -resolvent / np.linalg.norm(resolvent, 2)))
        return cls(targets, np.linalg.solve(shifted, B[None]), tuple(links))

    def responses(self, theta: Array) -> Array:
        Z = super().responses(theta)
        for i, j, S in self.links:
            Z[:, j] += S @ Z[:, i]
        return Z

    def _through_responses(self, in_Z: Array) -> Array:
        in_Z = in_Z.astype(complex)
        for i, j, S in reversed(self.links):
            in_Z[:, i] += S.conj().T @ in_Z[:, j]
        return super()._through_responses(in_Z)

    def _eigenvectors(self) -> Array:
        return np.delete(super()._eigenvectors(), [j for _, j, _ in self.links])
