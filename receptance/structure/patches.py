"""Piezo patches and strain gauges on the built-in cantilever.

A patch is perfectly bonded, and plane sections stay plane. It adds its mass and stiffness, and a voltage bends the
beam by a constant moment between its ends. A patch on one face also shortens the beam, at once.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Literal, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from pydantic import AfterValidator, Field

from receptance.errors import InputError
from receptance.linear import Array
from receptance.schema import NonNegative, Positive, Section

CUBICS = [Polynomial(terms) for terms in ([1, 0, -3, 2], [0, 1, -2, 1], [0, 0, 3, -2], [0, 0, -1, 1])]
"""An element's shape functions, over its length from 0 to 1."""


def _rising(span: list[float]) -> list[float]:
    if span[0] >= span[1]:
        raise ValueError(f"a span runs from its start to its end, in m from the clamp, but it is {span}.")
    return span


Span = Annotated[list[NonNegative], Field(min_length=2, max_length=2), AfterValidator(_rising)]


class Patch(Section):
    """On one face, or on both as a pair in opposition. The default ceramic is PZT-5A, as wide as the beam."""

    span: Span
    thickness: Positive
    width: Positive | None = None
    faces: Literal[1, 2] = 1
    youngs_modulus: Positive = 61e9
    density: Positive = 7750.0
    d31: float = -171e-12


class _CrossSection(NamedTuple):
    """What a patch adds to the beam's mass per length and bending stiffness; its moment per volt; how far the face
    for a gauge is from the neutral axis; and the strain of that axis per volt."""

    mass: float
    stiffness: float
    moment: float
    lever: float
    stretch: float


@dataclass(frozen=True, eq=False)
class PatchedBeam:
    """The parameters of `cantilever_beam`, and its `patches`.

    Rows are on that beam's DOFs. If it is `gauged`, a further coordinate for each patch follows: the voltage on it.
    """

    elements: int
    length: float
    width: float
    thickness: float
    youngs_modulus: float
    patches: tuple[Patch, ...]
    gauged: bool = False

    def __post_init__(self) -> None:
        for patch in self.patches:
            self._check(patch.span)
        for first, second in pairwise(sorted(patch.span for patch in self.patches)):
            if first[1] > second[0]:
                raise InputError(f"the patches at {first} and {second} overlap. For a pair, give one with faces = 2.")

    def added(self) -> tuple[Array, Array]:
        """The mass and stiffness matrices of the patches."""
        M, K = np.zeros((2, 2 * self.elements, 2 * self.elements))
        for patch in self.patches:
            section, (shapes, lengths) = self._section(patch), self._sampled(patch.span, 0)
            curvatures = self._sampled(patch.span, 2)[0]
            M += section.mass * shapes.T * lengths @ shapes
            K += section.stiffness * curvatures.T * lengths @ curvatures
        return M, K

    def push(self, number: int) -> Array:
        """The loads that a volt on this patch, counted from 1, puts on the DOFs. They bend the beam towards +Z."""
        if not 1 <= number <= len(self.patches):
            raise InputError(f"patch {number} is out of range: structure.patches lists {len(self.patches)}.")
        patch = self.patches[number - 1]
        voltages = np.eye(self.voltages)[number - 1] if self.voltages else []
        return np.append(self._section(patch).moment * self._turn(patch.span), voltages)

    @property
    def voltages(self) -> int:
        """How many coordinates there are besides the DOFs."""
        return len(self.patches) if self.gauged and any(patch.faces == 1 for patch in self.patches) else 0

    def strain(self, span: list[float]) -> Array:
        """The row that gives the mean strain over `span`, on the face that stretches as the beam bends towards +Z."""
        self._check(span)
        row, stretched = self.thickness / 2 * self._turn(span), np.zeros(len(self.patches))
        for i, patch in enumerate(self.patches):
            if (start := max(span[0], patch.span[0])) < (end := min(span[1], patch.span[1])):
                row += (self._section(patch).lever - self.thickness / 2) * self._turn([start, end])
                stretched[i] = self._section(patch).stretch * (end - start)
        return np.asarray(np.append(row, stretched[: self.voltages]) / (span[1] - span[0]))

    def _check(self, span: list[float]) -> None:
        if span[1] > self.length * (1 + 1e-12):
            raise InputError(f"the span {span} reaches beyond the beam, which is {self.length:g} m long.")

    def _section(self, patch: Patch) -> _CrossSection:
        area = patch.faces * (patch.width or self.width) * patch.thickness
        own, beam = patch.youngs_modulus * area, self.youngs_modulus * self.width * self.thickness
        height = (self.thickness + patch.thickness) / 2
        neutral = own * height / (own + beam) if patch.faces == 1 else 0.0
        stiffness = beam * neutral**2 + own * ((height - neutral) ** 2 + patch.thickness**2 / 12)
        moment = -patch.d31 / patch.thickness * own * (height - neutral)
        lever = self.thickness / 2 + (neutral if patch.faces == 1 else patch.thickness)
        stretch = patch.d31 / patch.thickness * own / (own + beam) if patch.faces == 1 else 0.0
        return _CrossSection(patch.density * area, stiffness, moment, lever, stretch)

    def _turn(self, span: list[float]) -> Array:
        """The row that gives the change of slope over `span`."""
        curvatures, lengths = self._sampled(span, 2)
        return np.asarray(lengths @ curvatures)

    def _sampled(self, span: list[float], derivative: int) -> tuple[Array, Array]:
        """Rows for this derivative of the deflection at the Gauss points of `span`, and the length that each has."""
        h, (points, weights) = self.length / self.elements, np.polynomial.legendre.leggauss(4)
        rows, lengths = [], []
        for element in range(self.elements):
            start, end = np.clip(np.array(span) / h - element, 0, 1)
            if end > start:
                along, block = start + (end - start) * (points + 1) / 2, np.zeros((4, 2 * self.elements + 2))
                values = np.column_stack([cubic.deriv(derivative)(along) for cubic in CUBICS])
                block[:, 2 * element : 2 * element + 4] = values * [1, h, 1, h] / h**derivative
                rows.append(block[:, 2:])
                lengths.append(weights * (end - start) * h / 2)
        return np.vstack(rows), np.concatenate(lengths)
