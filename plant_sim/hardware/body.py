"""A structure as a scenario addresses it, whatever its coordinates are."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from receptance.eigen.factor import Factors, dense
from receptance.errors import InputError
from receptance.findings import Finding
from receptance.frf import FRF
from receptance.linear import Array, Matrix
from receptance.modes import Modes, find_modes
from receptance.modes.realization import WHOLE_CLASSICAL, densified
from receptance.schema import Dof
from receptance.structure import Structure
from receptance.structure.changes import with_masses, with_poles
from receptance.structure.labels import drive_points
from receptance.structure.patches import PatchedBeam
from receptance.structure.places import Places, widened
from receptance.structure.proof_mass import ProofMass

Coordinates = Literal["DOFs", "modal coordinates", "states"]


@dataclass(frozen=True, eq=False)
class Body:
    """The `structure` has these `coordinates`, followed by those of any proof masses.

    Attributes
    ----------
    dofs, loaded
        Each DOF's displacement, and a unit force at each DOF.
    inputs, outputs
        Those of a state-space model or a fit. A state-space model's outputs already are their quantity.
    state_space
        The file of a first-order model that is in second-order form. Without E, its equations are `per_mass`.
    frf
        What a twin was fitted to.
    strokes
        A row for each proof mass.
    mass_scale
        By which this differs from the model that the inputs belong to.
    lifts
        On a changed state-space model, the matrices that take an output of each derivative from the model's.
    """

    structure: Structure
    coordinates: Coordinates
    dofs: Places
    loaded: Places
    inputs: Places
    outputs: Places
    findings: tuple[Finding, ...] = ()
    state_space: str | None = None
    per_mass: bool = False
    beam: PatchedBeam | None = None
    frf: FRF | None = None
    strokes: Array = field(default_factory=lambda: np.zeros((0, 0)))
    mass_scale: float = 1.0
    lifts: tuple[Array, ...] = ()

    @classmethod
    def of(cls, structure: Structure, dofs: Places | None = None) -> Body:
        """A structure on its own DOFs, or in modal coordinates that give these `dofs`."""
        places, nothing = dofs or Places.own(structure.size, structure.labels), np.zeros((0, structure.size))
        ends = Places(nothing, noun="input"), Places(nothing, noun="output")
        return cls(structure, "modal coordinates" if dofs else "DOFs", places, places, *ends)

    @property
    def bare_size(self) -> int:
        return self.structure.size - len(self.strokes)

    def padded(self, rows: Matrix) -> Matrix:
        """Rows on the bare structure's coordinates, on all of them."""
        return widened(rows, len(self.strokes))

    def output_rows(self, rows: Matrix, order: int) -> Matrix:
        """Combinations of the `outputs` that are this derivative of a displacement, as they are on this body."""
        return self.padded(rows[:, : self.bare_size] @ self.lifts[order]) if self.lifts else rows

    def drive_points(self, dofs: Sequence[Dof]) -> tuple[Array, Array]:
        """The rows of a force at each of `dofs`, and of the displacement at the very same place."""
        if self.per_mass:
            raise InputError("the model has no E, so its masses are unknown. Name its inputs and outputs, not DOFs.")
        pushed = self.loaded.indices(dofs)
        read = drive_points(self.frf.outputs, [self.loaded.name(i) for i in pushed]) if self.frf else pushed
        return dense(self.loaded.picked(pushed)), dense(self.dofs.picked(read))

    def following(self, motion: Array) -> Array:
        """A motion of the first coordinates, with each proof mass moving as its place does."""
        bare = np.pad(motion, (0, self.bare_size - len(motion)))
        return np.append(bare, -self.strokes[:, : len(bare)] @ bare) if len(self.strokes) else bare

    def deflected(self, values: Array) -> Array:
        """The coordinates that give the DOFs these `values`, as nearly as the modes can."""
        if self.coordinates == "states":
            raise InputError('the state of this model does not follow from DOFs. Use kind = "initial_condition".')
        return self.following(values if self.coordinates == "DOFs" else np.linalg.lstsq(self.dofs.rows, values)[0])

    def shaken(self, influence: Array) -> tuple[Array, Array]:
        """For a unit acceleration of the ground, which moves the DOFs by `influence`: the forces, and the motion."""
        if self.coordinates != "DOFs":
            way = 'apply the inertia as a force: kind = "record", with minus each DOF\'s mass as its influence'
            way = way if len(self.dofs) else "name the model's `input` for the ground's acceleration"
            raise InputError(f"the masses of this model are not known, so {way}.")
        ground = self.following(influence)
        return -(self.structure.M @ ground), ground

    def shaken_by(self, number: int) -> tuple[Array, Array]:
        """As `shaken`, where this input is the ground's acceleration."""
        forces, bare = self.mass_scale * dense(self.inputs.at([number]))[0], slice(self.bare_size)
        if self.coordinates == "states":  # which are relative to the ground, so only the proof masses are left to push
            ground = np.append(np.zeros(self.bare_size), np.ones(len(self.strokes)))
            return forces - self.structure.M @ ground, ground
        try:
            return self.shaken(-Factors(self.structure.M[bare, bare]).solve(forces[bare]))
        except np.linalg.LinAlgError:
            raise InputError("the model has DOFs without mass, so give the ground's `influence` instead.") from None

    def with_masses(self, masses: Sequence[ProofMass], push: Array, pull: Array) -> Body:
        """With proof `masses` that push along these rows, and whose places move by `pull`."""
        count, own = len(masses), -np.eye(len(masses))
        push, pull = np.hstack([push, own]), np.hstack([pull, own])
        values = np.array([[mass.mass, mass.damper, mass.spring] for mass in masses]).T
        return replace(
            self,
            structure=with_masses(self.structure, values[0], values[1], values[2], push, pull),
            dofs=self.dofs.widened(count),
            loaded=self.loaded.widened(count),
            inputs=self.inputs.widened(count),
            outputs=self.outputs.widened(count),
            strokes=-pull,
        )

    def changed(self, mass: float, damping: float, stiffness: float, frequencies: Sequence[float] = ()) -> Body:
        """The bare structure with factors on its matrices, and then on the `frequencies` of its lowest modes."""
        if mass == damping == stiffness == 1 and not frequencies:
            return self
        if self.coordinates == "states":
            return self._changed_by_mode(mass, damping, stiffness, frequencies)
        structure = self.structure.scaled(mass, damping, stiffness)
        if frequencies:
            if structure.size > WHOLE_CLASSICAL:
                raise InputError(
                    f"a factor for each mode takes at most {WHOLE_CLASSICAL:,} DOFs. Give one factor for all, or "
                    "describe the structure by its modes."
                )
            structure = structure if isinstance(structure.M, np.ndarray) else densified(structure)
            modes = find_modes(structure)
            structure = with_poles(structure, modes, (modes.poles * _factors(modes, frequencies))[: len(frequencies)])
        return replace(self, structure=structure, mass_scale=mass)

    def _changed_by_mode(self, mass: float, damping: float, stiffness: float, frequencies: Sequence[float]) -> Body:
        """A state-space model has no M, D or K. Each of its modes changes as a classically damped one would."""
        modes, E = find_modes(self.structure), self.structure.D
        old, X, Y = modes.poles, modes.shapes, modes.left
        decay, squares = old.real * damping / mass, np.abs(old) ** 2 * stiffness / mass
        if (decay**2 >= squares).any():
            raise InputError("these factors overdamp a mode, which a state-space model does not allow.")
        new = (decay + 1j * np.sqrt(squares - decay**2)) * _factors(modes, frequencies)
        unit, static = np.eye(len(E)), ~E.any(axis=0)
        pushes = (unit + 2 * (Y * (old.imag / new.imag - 1) @ X.T @ E.T).real) / mass
        lifts = [unit + 2 * (X * ((new / old) ** order - 1) @ Y.T @ E).real for order in range(3)]
        for order, lift in enumerate(
            lifts
        ):  # a feedthrough is a compliance in displacement, and 1/mass in acceleration
            lift[static, static] *= (mass / stiffness) ** (1 - order / 2)
        inputs = replace(self.inputs, rows=self.inputs.rows @ pushes)
        loaded = replace(self.loaded, rows=self.loaded.rows @ pushes)
        structure = with_poles(self.structure, modes, new)
        return replace(self, structure=structure, inputs=inputs, loaded=loaded, mass_scale=mass, lifts=tuple(lifts))


def _factors(modes: Modes, frequencies: Sequence[float]) -> Array:
    """For each oscillating pole."""
    if len(frequencies) > len(modes.numbered):
        raise InputError(
            f"frequency_scale has {len(frequencies)} factors, but the structure has {len(modes.numbered)} modes, "
            "proof masses apart."
        )
    return np.pad(np.array(frequencies, dtype=float), (0, len(modes.poles) - len(frequencies)), constant_values=1)
