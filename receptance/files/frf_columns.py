"""FRFs in columns of text or a sheet."""

import re

import numpy as np

from receptance.errors import InputError
from receptance.files.curves import Curve, Curves, channel_name, hertz
from receptance.files.names import words
from receptance.files.source import listing
from receptance.files.table import Table
from receptance.linear import Array
from receptance.quantities import QUANTITIES

_ROLES = {  # the first that fits a column's name
    "coherence": r"coh|koh|gamma|γ",
    "variance": r"\bvar(iance)?\b",
    "phase": r"phas|\bfase|angle|\barg\b|winkel|\bdeg|°|\bgrad\b|\bphi\b|φ|\bph\b",
    "magnitude": r"^(?!.*(real|imag)).*(\bmag|\bamp|\babs\b|gain|modul|betrag|\bdb\b|\|.*\|)",
    "imaginary": r"imag|\b(h?im|imh|hi)\b|quadrature",
    "real": r"real|r[ée]el|\b(h?re|reh|hr)\b",
    "frequency": r"fr[eé][qck]|hz\b|omega|ω|rad\W{0,3}s|^[fw]\b|\b[rc]pm\b",
    "time": r"\b(time|zeit|temps)\b|^t\b",
}
_MEND = "Head the columns `frequency (Hz), real, imaginary` or `frequency (Hz), magnitude, phase (deg)`."


def role(name: str) -> str | None:
    """What a column or variable of this name holds."""
    text = re.sub(r"in.phase", "real", words(name))
    return next((role for role, pattern in _ROLES.items() if re.search(pattern, text)), None)


def table_curves(table: Table) -> Curves:
    """The curves of a table: by the names of its columns, or else by their order."""
    filled = table.filled()
    if len(filled) > 2 and not table.names[filled[0]] and any(table.names):  # row numbers
        filled = filled[1:] if (np.diff(table.values[:, filled[0]]) == 1).all() else filled
    roles = {j: role(table.names[j]) for j in filled}
    axes = [j for j in filled if roles[j] == "frequency" and not table.values[:, j].imag.any()]
    axis = axes[0] if axes else filled[0]
    if roles[axis] not in (None, "frequency"):
        raise InputError(f"it has no column of frequencies; the first is {table.names[axis]!r}. {_MEND}")
    notes: list[str] = []
    own: dict[str, str] = dict(re.findall(r"(?m)^ ?(measured|(?:output|input) \d+):([^,;\t\n]*)", table.heading))
    label = table.names[axis]
    size = hertz(label if re.search(r"(?i)hz|rad|pm\b", label) else f"{label} {_units(table.heading)}", notes)
    f = table.column(axis)
    start = int(f[0] == 0)  # an analyser may have no number at 0 Hz

    def column(j: int) -> Array:
        return np.concatenate([table.values[:start, j], table.column(j, real=False, start=start)])

    for j in axes[1:]:
        in_hertz = table.column(j) * hertz(table.names[j], [])
        if not np.allclose(in_hertz, f * size, rtol=1e-3):
            raise InputError(f"columns {axis + 1} and {j + 1} hold different frequencies. {_MEND}")
    columns = {j: column(j) for j in filled if j != axis and j not in axes}
    named = {kind: [j for j in columns if roles[j] == kind] for kind in [*_ROLES, None]}
    responses = _responses(table, columns, named, notes)
    curves = []
    for k, (j, values) in enumerate(responses.items()):
        place = re.search(r"\bH(\d+)_(\d+)\b", table.names[j])
        o, i = (place[1], place[2]) if place else (str(k + 1), "1")
        curve = Curve(channel_name(own.get(f"output {o}", o)), channel_name(own.get(f"input {i}", i)), values)
        curves.append(curve.describe(table.names[j], "" if own else table.heading))
        if len(named["variance"]) == len(responses):
            curve.variance = columns[named["variance"][k]].real
    outputs = list(dict.fromkeys(curve.output for curve in curves))
    for k, curve in enumerate(curves):
        if len(named["coherence"]) in (len(outputs), len(curves)):
            n = k if len(named["coherence"]) == len(curves) else outputs.index(curve.output)
            curve.coherence = columns[named["coherence"][n]].real
    measured = own.get("measured", "").strip()
    return Curves(f * size, curves, notes, measured if measured in QUANTITIES else None)


def _units(heading: str) -> str:
    """What the text above the table says of the frequencies' unit."""
    found = re.findall(r"(?i)(?<![\d.] )(?<![\d.])\b(?:rad\W{0,3}s|k?hz\b|omega)", heading)
    if len({unit.lower()[:3].replace("ome", "rad") for unit in found}) > 1:
        raise InputError(f"its header names several units of frequency ({listing(found)}). {_MEND}")
    return " ".join(found)


def _responses(
    table: Table, columns: dict[int, Array], named: dict[str | None, list[int]], notes: list[str]
) -> dict[int, Array]:
    """The complex responses, each under the column whose name describes it."""
    whole = {j: values for j, values in columns.items() if values[np.isfinite(values)].imag.any()}
    real = {j: values.real for j, values in columns.items()}
    if whole:
        responses = whole
    elif named["imaginary"] and len(named["real"]) == len(named["imaginary"]):
        responses = {a: real[a] + 1j * real[b] for a, b in zip(named["real"], named["imaginary"], strict=True)}
    elif named["phase"] and len(named["magnitude"]) == len(named["phase"]):
        pairs = zip(named["magnitude"], named["phase"], strict=True)
        responses = {a: polar(real[a], real[b], table.names[a], table.names[b], notes) for a, b in pairs}
    elif any(named[kind] for kind in ("real", "imaginary", "magnitude", "phase")):
        raise InputError(f"its columns ({listing(filter(None, table.names))}) do not come in pairs. {_MEND}")
    else:
        return _unnamed(table, real, named, notes)
    if unused := [str(j + 1) for j in named[None] if j not in responses]:
        notes.append(f"Columns {listing(unused)} are not understood, and are left out.")
    return responses


def _unnamed(
    table: Table, real: dict[int, Array], named: dict[str | None, list[int]], notes: list[str]
) -> dict[int, Array]:
    """Columns without known names are real and imaginary parts, unless anything suggests otherwise."""
    order = list(named[None])
    if any(role(word) in ("magnitude", "phase") for word in re.findall(r"[^\W\d]+", table.heading)):
        raise InputError(f"its header speaks of magnitude or phase, but not column by column. {_MEND}")
    if len(order) % 2 and len(order) > 1 and (np.abs(real[order[-1]][1:] - 0.5) <= 0.5).all():
        named["coherence"].append(order.pop())
        notes.append("The last column lies between 0 and 1: it is taken as the coherence.")
    if not order or len(order) % 2:
        raise InputError(f"it has {len(order)} columns beside the frequencies, which make no pairs. {_MEND}")
    for a, b in zip(order[::2], order[1::2], strict=True):
        # An imaginary part peaks, whereas a phase stays near half a turn from resonance to antiresonance.
        size, positive = np.abs(real[b][1:]), (real[a][1:] > 0).all()
        top = size.max(initial=0)
        turn = any(0.85 * half < top <= 1.001 * half for half in (np.pi, 2 * np.pi, 180, 360))
        flat = (size > 0.8 * top).mean() > 0.2 if top else False
        if (turn and (positive or flat)) or (positive and top > 4 * real[a][1:].max() and top > 0.5):
            raise InputError(f"columns {a + 1} and {b + 1} look like magnitude and phase. {_MEND}")
    notes.append("The columns have no known names: they are taken as frequency, real and imaginary parts.")
    return {a: real[a] + 1j * real[b] for a, b in zip(order[::2], order[1::2], strict=True)}


def polar(magnitude: Array, phase: Array, magnitude_name: str, phase_name: str, notes: list[str]) -> Array:
    """The complex values, in decibels, degrees or radians as the names say."""
    if re.search(r"(?i)(?<![a-z])db(?![a-z])|(?-i:dB)", magnitude_name):
        if re.search(r"(?i)\bref?\b\.?(?!\s*1(\.0*)?\s*[^\d\s.eE])", magnitude_name):
            raise InputError(f"the reference of {magnitude_name!r} is not read. Export a linear magnitude.")
        magnitude = 10 ** (magnitude / 20)
    elif (magnitude < 0).any():
        raise InputError(f"{magnitude_name!r} is negative in places. If it is in decibels, add (dB) to its name.")
    top = np.nanmax(np.abs(phase))
    degrees = bool(re.search(r"(?i)deg|°|º|grad", phase_name))
    if not degrees and not re.search(r"(?i:rad(ian[a-z]*|s)?)(?![a-z])", phase_name):
        degrees = top > 90
        if not (2 < top < 3.15 or 90 < top <= 360):
            raise InputError(f"{phase_name!r} may be in degrees or radians. Add (deg) or (rad) to its name.")
        notes.append(f"The phase states no unit: from its range, it is in {'degrees' if degrees else 'radians'}.")
    return np.asarray(magnitude * np.exp(1j * (np.radians(phase) if degrees else phase)))
