"""Mode shapes in datasets 55 and 2414 of the Universal File Format.

pyuff does not check that each node has all its values, so the numbers are read here.
"""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from receptance.errors import InputError
from receptance.files import uff
from receptance.files.mode_set import HEAVY_DAMPING, StoredModes
from receptance.files.numerals import fortran_reals
from receptance.files.source import Source, listing
from receptance.linear import Array
from receptance.structure.labels import dof_label

_NORMAL, _COMPLEX, _COMPLEX_SECOND_ORDER = 2, 3, 7  # analysis types
_VECTORS = 0, 2, 3  # data characteristics: unknown, translations, and with rotations
_SCALAR = 1
_DISPLACEMENTS = 0, 1, 8, 93, 95, 96  # result types: displacement, and those that name nothing
_RATES = 11, 12  # velocity and acceleration
_TOUCHING = re.compile(r"(?<=\d)(?=-\d?\.\d)")


@dataclass(frozen=True, eq=False)
class _Dataset:
    """The header of a dataset at nodes, and the lines after it."""

    place: str
    analysis: int
    characteristic: int
    result: int
    is_complex: bool
    width: int
    mode: int
    parameters: Array
    """Frequency, modal mass, viscous and hysteretic damping; or eigenvalue, modal A and modal B, each in two parts."""
    body: list[str]

    @property
    def pole(self) -> complex:
        return complex(*self.parameters[:2])


def uff_modes(source: Source) -> StoredModes | None:
    """The modes in the file, or None if it has none."""
    sets = list(uff.datasets(source, (55, 164, 2414)))
    headers = [_header(s["type"], s["text"].split("\n"), f"dataset {s['number']}") for s in sets if "text" in s]
    modes = _shape_sets([header for header in headers if header])
    if not modes:
        return None
    notes: list[str] = []
    frequency_hz, damping, mass, a = np.array([_parameters(mode, notes) for mode in modes], complex).T
    nodes, shapes = _shapes(modes)
    shapes = np.where([mode.analysis == _COMPLEX and mode.pole.imag < 0 for mode in modes], shapes.conj(), shapes)
    systems = {(s["length"], s["force"]) for s in sets if s["type"] == 164}
    if len(systems) > 1:
        raise InputError("it states several systems of units (dataset 164). Export one set of modes to a file.")
    for length, force in systems:  # in file units per metre and per newton
        shapes = shapes * np.sqrt(force / length)  # a translation is in 1/√mass
        shapes[:, 3:] *= length  # and a rotation in 1/(length √mass)
    return StoredModes(
        frequency_hz.real,
        damping.real if damping.any() else None,
        shapes.reshape(-1, len(modes)),
        mass.real,
        a,
        tuple(dof_label(node, k + 1) for node in nodes for k in range(shapes.shape[1])),
        bool(systems),
        notes,
    )


def _header(kind: int, lines: list[str], place: str) -> _Dataset | None:
    """None for another analysis, or for data that do not lie at nodes."""

    def record(line: int, least: int) -> Array:
        values = fortran_reals(_fields(lines[line : line + 1]), f"{place}, line {line + 1}")
        if len(values) < least:
            raise InputError(f"{place}: line {line + 1} should hold {least} numbers. The file is damaged.")
        return values

    if kind == 2414 and record(2, 1)[0] != 1:
        return None
    _, analysis, characteristic, result, storage, width = map(int, record(5 if kind == 55 else 8, 6)[:6])
    analysis = abs(analysis)  # −3 stands for conjugate pairs
    if analysis not in (_NORMAL, _COMPLEX, _COMPLEX_SECOND_ORDER):
        return None
    if kind == 55:
        mode, body = record(6, 4)[3], lines[8:]
        parameters = record(7, 4 if analysis == _NORMAL else 6)
    else:
        mode, body = record(9, 6)[5], lines[13:]
        parameters = record(11, 6)[[1, 3, 4, 5]] if analysis == _NORMAL else record(12, 6)
    return _Dataset(place, analysis, characteristic, result, storage in (5, 6), width, int(mode), parameters, body)


def _fields(lines: list[str]) -> list[str]:
    return _TOUCHING.sub(" ", " ".join(lines)).split()


def _shape_sets(sets: list[_Dataset]) -> list[_Dataset]:
    """Those that hold displacements, and of a conjugate pair only one."""
    motions = [s for s in sets if s.result in _DISPLACEMENTS + _RATES and s.characteristic in (*_VECTORS, _SCALAR)]
    modes = [s for s in motions if s.result in _DISPLACEMENTS and s.width in (3, 6)]
    if motions and not modes:
        held = "velocities or accelerations" if motions[0].result in _RATES else f"{motions[0].width} to a node"
        raise InputError(f"the values of its modes are {held}. Export displacements, 3 or 6 to a node.")
    poles = {s.pole for s in modes if s.analysis == _COMPLEX and s.pole.imag > 0}
    modes = [s for s in modes if s.analysis != _COMPLEX or s.pole.conjugate() not in poles]
    for number, count in Counter(s.mode for s in modes).items():
        if number and count > 1:
            places = listing((s.place for s in modes if s.mode == number), 4)
            raise InputError(f"mode {number} is in {places}. Export one set of modes, each with its own number.")
    return modes


def _parameters(mode: _Dataset, notes: list[str]) -> tuple[float, float, float, complex]:
    """The frequency in Hz, the damping ratio, the modal mass and the modal A."""
    if mode.analysis == _COMPLEX_SECOND_ORDER:
        raise InputError(f"{mode.place} is a complex mode of second order, which has no modal A. Export normal modes.")
    if mode.analysis == _COMPLEX:
        return _complex_parameters(mode, notes)
    frequency_hz, mass, viscous, hysteretic = mode.parameters[:4]
    damping = viscous + hysteretic / 2
    if hysteretic:
        notes.append("Hysteretic damping is taken as a loss factor: half of it is added to the damping ratio.")
    if damping >= 1:
        raise InputError(f"{mode.place} has the damping {damping:g}, which looks like percent. Write 0.01 for 1 %.")
    if damping > HEAVY_DAMPING:
        notes.append(f"Some damping ratios exceed {HEAVY_DAMPING:.0%}. Check that the file does not give percent.")
    return frequency_hz, damping, mass, 0


def _complex_parameters(mode: _Dataset, notes: list[str]) -> tuple[float, float, float, complex]:
    pole, a, b = mode.pole, complex(*mode.parameters[2:4]), complex(*mode.parameters[4:6])
    if not (a and pole):
        raise InputError(
            f"{mode.place} is a complex mode without an eigenvalue or a modal A to scale it by. "
            "Export real normal modes, or give the FRFs."
        )
    if not b:
        notes.append("The eigenvalues of the complex modes are taken to be in rad/s.")
    elif not 0.5 < abs(b / (a * pole)) < 2:  # b = −λa, which shows an eigenvalue in Hz
        raise InputError(
            f"{mode.place}: the eigenvalue has the size {abs(pole):g}, but modal B over modal A has {abs(b / a):g}. "
            "Give the eigenvalues in rad/s, or export normal modes."
        )
    return abs(pole) / (2 * np.pi), -pole.real / abs(pole), 0, a if pole.imag > 0 else a.conjugate()


def _shapes(modes: list[_Dataset]) -> tuple[list[int], Array]:
    """The nodes in rising order, and the values as (node, direction, mode)."""
    read = [_values(mode) for mode in modes]
    nodes = np.unique(np.concatenate([own for own, _ in read]))
    for mode, (own, _) in zip(modes, read, strict=True):
        if len(own) < len(nodes):
            missing = listing(map(str, np.setdiff1d(nodes, own)), 6)
            raise InputError(f"{mode.place} lacks node {missing}, which other modes have. Export all, zeros too.")
        if mode.width != modes[0].width:
            raise InputError(
                f"{mode.place} has {mode.width} values to a node, and {modes[0].place} has {modes[0].width}. "
                "Export all modes alike."
            )
    return nodes.tolist(), np.stack([values for _, values in read], axis=2)


def _values(mode: _Dataset) -> tuple[Array, Array]:
    """The nodes of one mode in rising order, and a row of values for each."""
    fields, count = _fields(mode.body), mode.width * (2 if mode.is_complex else 1)
    if not fields or len(fields) % (count + 1) or not all(map(str.isdigit, fields[:: count + 1])):
        raise InputError(f"{mode.place} does not have {count} numbers after each node. The file is damaged.")
    rows = fortran_reals(fields, mode.place).reshape(-1, count + 1)
    rows = rows[np.argsort(rows[:, 0])]
    nodes, values = rows[:, 0].astype(int), rows[:, 1:]
    for node in nodes[1:][np.diff(nodes) == 0][:1]:
        raise InputError(f"{mode.place} has node {node} twice. Give each node its own number.")
    return nodes, values[:, ::2] + 1j * values[:, 1::2] if mode.is_complex else values
