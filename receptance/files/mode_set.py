"""Normal modes as a file has them, and their assembly into a checked, mass-normalised set."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from receptance.errors import InputError
from receptance.files.source import listing
from receptance.linear import Array
from receptance.structure.labels import DIRECTIONS, direction

HEAVY_DAMPING = 0.3
"""A damping ratio above this is likelier to be a percentage."""
_RIGID = 1e-3  # of the highest frequency: how far below zero an eigensolver may leave a rigid-body mode
_COMPLEXITY = 0.05  # the imaginary share of a shape that may be dropped
_ROUNDING = 1e-4  # of numbers that were written with six digits


@dataclass(frozen=True, eq=False)
class ModeSet:
    """Normal modes, by rising frequency.

    Attributes
    ----------
    frequency_hz
        Undamped, and 0 for a rigid-body mode.
    damping_ratio
        One for each mode, or None if the file gives none.
    shapes
        Real and mass-normalised, as (DOF, mode).
    labels
        One for each DOF, such as ``"101Z"``, if the file names them.
    in_si
        Whether the file states its units, and the shapes have been converted.
    notes
        Assumptions and warnings for the user.
    """

    frequency_hz: Array
    damping_ratio: Array | None
    shapes: Array
    labels: tuple[str, ...] | None = None
    in_si: bool = False
    notes: tuple[str, ...] = ()


@dataclass
class StoredModes:
    """Modes in the file's order and scaling. A `modal_mass` or `modal_a` of 0 is not stated."""

    frequency_hz: Array
    damping_ratio: Array | None
    shapes: Array
    modal_mass: Array
    modal_a: Array
    labels: tuple[str, ...] | None = None
    in_si: bool = False
    notes: list[str] = field(default_factory=list)


def assemble_modes(found: StoredModes) -> ModeSet:
    """The checked set, with every assumption in its notes."""
    _check(found)
    notes = list(found.notes)
    shapes, labels = _without_idle_directions(_normalised(found, notes), found.labels, notes)
    order = np.argsort(found.frequency_hz, kind="stable")
    frequency_hz, shapes = found.frequency_hz[order].clip(0), shapes[:, order]
    for k in np.flatnonzero(np.diff(found.frequency_hz[order]) == 0):
        if len(shapes) > 1 and shapes[:, k].any() and np.array_equal(shapes[:, k], shapes[:, k + 1]):
            raise InputError(f"it holds the mode at {frequency_hz[k]:g} Hz twice. Export each mode once.")
    damping = None if found.damping_ratio is None else found.damping_ratio[order]
    return ModeSet(frequency_hz, damping, shapes, labels, found.in_si, tuple(dict.fromkeys(notes)))


def _check(found: StoredModes) -> None:
    f = found.frequency_hz
    damping = np.zeros(len(f)) if found.damping_ratio is None else found.damping_ratio
    numbers = np.vstack([f, damping, found.modal_mass, found.modal_a, found.shapes])
    for k in np.flatnonzero(~np.isfinite(numbers).all(axis=0))[:1]:
        raise InputError(f"mode {k + 1} has a number that is not finite. Correct it, or leave the mode out.")
    for k in np.flatnonzero(f < -_RIGID * max(f.max(), 1.0))[:1]:
        raise InputError(
            f"mode {k + 1} is at {f[k]:g} Hz, too far below zero for a rigid-body mode. "
            "Give an unstable structure as matrices."
        )
    for what, values in (("damping ratio", damping), ("modal mass", found.modal_mass)):
        for k in np.flatnonzero(values < 0)[:1]:
            raise InputError(f"mode {k + 1} has the negative {what} {values[k]:g}. Correct it, or leave the mode out.")
    if not found.shapes.any():
        raise InputError("its mode shapes are all zero. Export the displacements.")
    if twice := [label for label, count in Counter(found.labels or ()).items() if count > 1]:
        raise InputError(f"several DOFs have the label {twice[0]}. Give each its own.")


def _normalised(found: StoredModes, notes: list[str]) -> Array:
    """Real shapes φ of unit modal mass. A complex mode has the residue ψψᵀ/a, which equals φφᵀ/(2iω_d)."""
    shapes = np.empty(found.shapes.shape)
    for k, (shape, mass, a) in enumerate(zip(found.shapes.T, found.modal_mass, found.modal_a, strict=True)):
        if a:
            zeta = 0.0 if found.damping_ratio is None else found.damping_ratio[k]
            damped = 2 * np.pi * found.frequency_hz[k] * np.sqrt(max(1 - zeta**2, 0))
            if damped <= 0:
                raise InputError(f"mode {k + 1} does not oscillate, so its modal A gives no mass. Export normal modes.")
            scaled = shape * np.sqrt(2j * damped / a)
        else:
            scaled = shape / np.sqrt(mass or 1.0)
        shapes[:, k] = _real(scaled, f"mode {k + 1} ({found.frequency_hz[k]:g} Hz)", bool(a), notes)
    unscaled = (found.modal_mass == 0) & (found.modal_a == 0)
    if unscaled.any():
        which = "" if unscaled.all() else f" for modes {listing(map(str, np.flatnonzero(unscaled) + 1), 8)}"
        notes.append(f"The file states no modal mass{which}: the shapes are taken as mass-normalised.")
        for size, order in (("largest entry", np.inf), ("length", 2)):
            if np.allclose(np.linalg.norm(shapes[:, unscaled], order, axis=0), 1, atol=_ROUNDING):
                notes.append(f"Each shape's {size} is 1, so they may not be mass-normalised. Give the modal masses.")
    return shapes


def _real(shape: Array, mode: str, has_modal_a: bool, notes: list[str]) -> Array:
    size = np.linalg.norm(shape) or 1.0
    share = np.linalg.norm(shape.imag) / size
    if share > _COMPLEXITY:
        turned = shape * np.exp(-0.5j * np.angle(shape @ shape))
        if (least := np.linalg.norm(turned.imag) / size) > _COMPLEXITY:
            cause = f"is complex: its DOFs do not move in phase ({least:.0%} of it is imaginary)"
        elif has_modal_a:
            cause = "has a modal A whose phase gives no real, positive modal mass"
        else:
            cause = "is complex, and has no modal A to scale it by"
        raise InputError(f"{mode} {cause}. Export real normal modes, or give the FRFs.")
    if share > _ROUNDING:
        notes.append(f"The shapes are slightly complex: imaginary parts of up to {_COMPLEXITY:.0%} are dropped.")
    return shape.real


def _without_idle_directions(
    shapes: Array, labels: tuple[str, ...] | None, notes: list[str]
) -> tuple[Array, tuple[str, ...] | None]:
    if labels is None:
        return shapes, None
    directions = np.array([direction(label) for label in labels])
    idle = [name for name in DIRECTIONS[1:] if name in directions and not shapes[directions == name].any()]
    if idle:
        notes.append(f"Nothing moves in {listing(idle)}: those DOFs are left out, and the others are numbered from 1.")
    kept = np.flatnonzero(~np.isin(directions, idle))
    return shapes[kept], tuple(labels[k] for k in kept)
