"""A proof-mass actuator, and what it does to measured FRFs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from receptance.errors import InputError
from receptance.frf import FRF
from receptance.schema import Count, NonNegative, Positive, Section
from receptance.structure.labels import STROKE, drive_points

SLOPES = {False: (-0.5, 1.0), True: (1.4, 3.2)}
"""Below its own frequency a mass passes on a force that grows as f², where a bare structure's receptance is level.
These are the powers of f that are taken for each."""
COHERENT = 0.9


class ProofMass(Section):
    """A `mass` on a spring and a damper, with end stops at ±`stroke` if that is given.

    `in_frfs` says whether measured FRFs were driven through it, or are the bare structure's. On a state-space model,
    `outputs` are the displacements at the actuators' places.
    """

    mass: Positive
    frequency_hz: Positive
    damping_ratio: NonNegative
    stroke: Positive | None = None
    in_frfs: bool | None = None
    outputs: list[Count] | None = None

    @property
    def spring(self) -> float:
        return self.mass * (2 * np.pi * self.frequency_hz) ** 2

    @property
    def damper(self) -> float:
        return 2 * self.damping_ratio * self.mass * 2 * np.pi * self.frequency_hz

    def is_in(self, frf: FRF, column: int) -> bool:
        """Whether input `column` of `frf` went through this mass: as stated, or else as the lowest lines show."""
        if self.in_frfs is not None:
            return self.in_frfs
        if any(label.startswith(STROKE) for label in frf.outputs):
            return True
        hz, size = frf.frequency_hz, np.linalg.norm(frf.H[:, :, column], axis=1)
        sound = (hz > 0) & (hz < 0.7 * self.frequency_hz) & (size > 0) & np.isfinite(size)
        if frf.coherence is not None:
            sound &= frf.coherence.min(axis=1) > COHERENT
        sound &= hz < 2.5 * hz[sound].min(initial=np.inf)
        if sound.sum() > 3:
            line, misfit = np.polyfit(np.log(hz[sound]), np.log(size[sound]), 1, full=True)[:2]
            for attached, (low, high) in SLOPES.items():
                if low < line[0] < high and misfit.sum() < 0.2**2 * sound.sum():
                    return attached
        raise InputError(
            "the FRFs do not show whether they were measured through the proof mass. Set proof_mass.in_frfs: true if "
            "its command was the input, false if they are the bare structure's."
        )


def guess_text(attached: bool) -> str:
    """For the user, where `in_frfs` is not stated."""
    if attached:
        return "The FRFs look driven through the proof mass, so it is not added. Set proof_mass.in_frfs to be sure."
    return "The FRFs look like the bare structure's, so the proof mass is added. Set proof_mass.in_frfs to be sure."


def with_proof_masses(frf: FRF, masses: Sequence[ProofMass | None]) -> FRF:
    """The bare `frf` as it is from the commands, once `masses` hang at those of its inputs that have one."""
    s = 2j * np.pi * frf.frequency_hz
    passed, loop = np.ones((len(s), len(masses)), complex), np.tile(np.eye(len(masses)) + 0j, (len(s), 1, 1))
    for i, mass in enumerate(masses):
        if mass:
            link = mass.damper * s + mass.spring
            passed[:, i] = mass.mass * s**2 / (mass.mass * s**2 + link)
            place = drive_points(frf.outputs, frf.inputs[i : i + 1])[0]
            loop[:, i] += (passed[:, i] * link)[:, None] * np.nan_to_num(frf.H[:, place])
    forces = np.linalg.inv(loop) * passed[:, None]
    variance = None if frf.variance is None else frf.variance @ np.abs(forces) ** 2
    return replace(frf, H=frf.H @ forces, variance=variance)
