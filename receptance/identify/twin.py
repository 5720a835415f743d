"""A modal fit as a plant that can be simulated."""

import numpy as np

from receptance.identify.matching import without_faint_residuals
from receptance.identify.model import ModalModel
from receptance.linear import StateSpace
from receptance.linear.system import real_form, summed

FAR = 8 * (-0.5 + 0.75**0.5 * 1j)
"""A well-damped pole far above the band, in units of its top."""


def twin_system(fit: ModalModel) -> StateSpace:
    """From the forces to the displacements. The fit's modes come first, two states each, and then its residual terms.

    Those far below the band are left out where they only fit the noise, or a run would drift.
    """
    low, high = (2 * np.pi * hz for hz in fit.band_hz)
    system = without_faint_residuals(fit.state_space("displacement"), low)
    jump = system.C @ system.B  # of the displacement under a blow. A structure has none, and only the whole fit is free
    if np.abs(jump).max(initial=0) <= 1e-12 * (np.abs(system.C) @ np.abs(system.B)).max(initial=0):
        return system
    unit = np.eye(jump.shape[1]) + 0j
    return summed([system, real_form(FAR * high * unit, unit, -jump + 0j)])


def out_of_phase(system: StateSpace, modes: int) -> bool:
    """Whether the residues of its first so many `modes` are mostly real. A lightly damped structure's are imaginary."""
    C, B = system.C[:, : 2 * modes], system.B[: 2 * modes]
    residues = np.einsum("oj,ji->joi", C[:, ::2] - 1j * C[:, 1::2], B[::2] + 1j * B[1::2])
    peaks = residues / system.A.diagonal()[: 2 * modes : 2, None, None]
    return bool(np.linalg.norm(peaks.real) > 2 * np.linalg.norm(peaks.imag))
