"""Universal File Format: datasets 58 and 58b, in the units of dataset 164.

pyuff parses the datasets. It passes over a truncated one and counts padding as data, so they are first
cut out, checked and put in clean frames here.
"""

import re
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from receptance.errors import InputError
from receptance.files.curves import Curve, Curves, channel_name, hertz
from receptance.files.source import Source, decode, listing, wide_encoding
from receptance.files.units import force_unit, motion_unit, response_unit
from receptance.linear import Array
from receptance.quantities import QUANTITIES
from receptance.structure.labels import dof_label

GENERAL, RESPONSE, COHERENCE, MULTIPLE_COHERENCE = 0, 4, 6, 26  # function types
DISPLACEMENT, EXCITATION, FREQUENCY = 8, 13, 18  # data types
_ORDERS = {DISPLACEMENT: 0, 11: 1, 12: 2}
_FORCES = (9, EXCITATION)
_FUNCTIONS = {1: "time response", 2: "auto spectrum", 3: "cross spectrum", 5: "transmissibility", 6: "coherence"}
_FUNCTIONS |= {9: "power spectral density", 12: "spectrum", 26: "coherence"}
_DATASETS = {15: "nodes", 2411: "nodes", 55: "mode shapes", 2414: "analysis results", 2412: "elements"}
_BY_PYUFF = 58, 164
_EOL = rb"(?:\r*\n|\r)"
_START = re.compile(rb"\s*-1[ \t]*" + _EOL + rb"\s*(\d+)([bB]?)([^\r\n]*)" + _EOL)
_END = re.compile(rb"[\r\n] {0,5}-1[ \t]*(?=[\r\n]|\Z)")
_HEADER = re.compile(rb"(?:[^\r\n]*" + _EOL + rb"){11}")

_Set = dict[str, Any]


def recognise(source: Source) -> bool:
    return bool(
        re.match(r"\s*?( {4}-1 *\n\s*\d+([bB] .*)? *\n|-1 *\n +(58[bB]?|151|164)\b.*\n.*[A-Za-z])", source.opening)
    )


def read(source: Source) -> Curves:
    """The FRFs in the file, with their coherence."""
    sets = list(datasets(source, (58, 164)))
    functions = [s for s in sets if s["type"] == 58]
    responses = [s for s in functions if s["func_type"] == RESPONSE]
    if not responses:
        held = Counter(_content(s) for s in sets if s["type"] not in (151, 164))
        held_text = listing(f"{count} × {what}" for what, count in held.items()) or "only a header"
        raise InputError(f"it holds no FRF (dataset 58, function type 4), but {held_text}.")
    notes: list[str] = []
    usable = [s for s in responses if s["ordinate_spec_data_type"] not in _FORCES]
    if not usable:
        raise InputError("its responses are forces, as in a dynamic stiffness. Export motion per force.")
    if len(usable) < len(responses):
        notes.append(f"{len(responses) - len(usable)} functions whose response is a force are left out.")
    _name_channels(functions, usable)
    first = usable[0]
    if first["abscissa_spec_data_type"] in (17, 20):
        raise InputError("its functions run over time or order, not over frequency.")
    f = _frequencies(first)
    curves = []
    for s in usable:
        if not _same_lines(s, first):
            raise InputError(
                f"datasets {first['number']} and {s['number']} have different frequency lines. "
                "Export one measurement to a file."
            )
        curves.append(_curve(s, notes))
    extras = {(s["func_type"], s["output"], s["input"]): s for s in functions if _same_lines(s, first)}
    coherences = {key[1:]: s["data"].real for key, s in extras.items() if key[0] in (COHERENCE, MULTIPLE_COHERENCE)}
    by_output = {output: values for (output, _), values in coherences.items()}
    for curve in curves:
        curve.coherence = coherences.get((curve.output, curve.input), by_output.get(curve.output))
        if (extra := extras.get((GENERAL, curve.output, curve.input))) and extra["id1"] == "Variance":
            curve.variance = extra["data"].real
    label = f"{first['abscissa_axis_lab']} {first['abscissa_axis_units_lab']}"
    default = "rpm" if first["abscissa_spec_data_type"] == 19 else "Hz"
    own = first["id2"].split()
    measured = own[1] if own[:1] == ["vibrig"] and own[1:2] and own[1] in QUANTITIES else None
    return Curves(f * hertz(f"{label} {default}", notes), curves, notes, measured)


def _content(s: _Set) -> str:
    if s["type"] == 58:
        return _FUNCTIONS.get(s["func_type"], f"function of type {s['func_type']}")
    return _DATASETS.get(s["type"], f"dataset {s['type']}")


def _frames(data: bytes, wanted: tuple[int, ...]) -> Iterator[tuple[int, bytes, int]]:
    """Each dataset's type and, if it is wanted, a clean copy or its bare text, and the number of its points."""
    position, number, end_of_data = 0, 0, len(data.rstrip(b" \t\r\n\0\x1a"))
    while position < end_of_data:
        number += 1
        broken = InputError(f"dataset {number} is incomplete: the file is truncated or damaged.")
        if not (start := _START.match(data, position)):
            raise broken
        kind, binary, position, count, body = int(start[1]), bool(start[2]), start.end(), 0, b""
        header = ""
        if kind == 58:
            if not (records := _HEADER.match(data, position)):
                raise broken
            header, position = decode(records[0]), records.end()
            header = re.sub(r"(?<=\d)[dD](?=[+-]\d\d)", "E", header)
            layout = re.match(r"\s*([2456])\s+(\d+)\s+([01])\b", header.split("\n")[6])
            if not layout:
                raise InputError(f"dataset {number}: record 7 does not give a data type, a length and a spacing.")
            precision, count, even = map(int, layout.groups())
        if kind == 58 and binary:
            if start[3].split()[1:2] != [b"2"]:
                raise InputError(f"dataset {number} is not in IEEE floating point. Export it as text.")
            size = count * (2 + (precision > 4) - even) * (8 if precision in (4, 6) else 4)
            body = data[position : position + size]
            end = re.compile(rb"[\s\0]*-1[ \t]*(?=[\r\n]|\Z)").match(data, position + size)
        elif end := _END.search(data, position - 1, end_of_data):
            body = data[position : end.start()]
        if not end:
            raise broken
        if kind == 58 and not binary:
            body = _clean(body, 13 if precision in (2, 5) else 20 if even else 53 if precision == 6 else 33, number)
        elif kind == 164:
            body = decode(body).encode() + b"\n"
        top = b"    -1\n%6d%s\n" % (kind, b"b" + start[3] if binary else b"")
        frame = top + header.encode() + body + b"    -1\n" if kind in _BY_PYUFF else body + b"\n"
        yield kind, frame if kind in wanted else b"", count
        position = end.end()


def _clean(body: bytes, width: int, number: int) -> bytes:
    """The lines of numbers, which must consist of whole fields."""
    lines = [line.rstrip() for line in body.upper().replace(b"D", b"E").splitlines() if line.strip()]
    for k, line in enumerate(lines, 1):
        if len(line) % width:
            raise InputError(f"dataset {number}: line {k} of its numbers does not fit their fixed columns.")
    return b"\n".join([*lines, b""])


def datasets(source: Source, wanted: tuple[int, ...]) -> Iterator[_Set]:
    """The `type` of each dataset, and the content of those that are `wanted`.

    A function also gets its `number` in the file and the `system` of units in force. A type that pyuff does
    not parse here gets its `number` and its `text`.
    """
    import pyuff

    data = source.read()
    data = source.text.encode() if wide_encoding(data) else data.removeprefix(b"\xef\xbb\xbf")
    system = None
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "dataset.uff")
        for number, (kind, frame, count) in enumerate(_frames(data, wanted), 1):
            s: _Set = {"type": kind}
            if frame and kind not in _BY_PYUFF:
                s |= {"number": number, "text": decode(frame)}
            elif frame:
                copy.write_bytes(frame)
                try:
                    s = pyuff.UFF(str(copy)).read_sets(0)
                except Exception as error:  # pyuff raises nothing more specific
                    raise InputError(f"dataset {number} (type {kind}) is damaged: a field is no number.") from error
            if frame and kind == 164:
                system = s["length"], s["force"]
                if not all(0 < factor < np.inf for factor in system):
                    raise InputError(f"dataset {number} gives unit factors that are not positive: {system}.")
            elif frame and kind == 58:
                if not 0 < count <= len(s["data"]) or s["data"][count:].any():
                    raise InputError(f"dataset {number} declares {count} points, but has {len(s['data'])}.")
                s |= {"x": s["x"][:count], "data": s["data"][:count], "number": number, "system": system}
            yield s


def _name_channels(functions: list[_Set], responses: list[_Set]) -> None:
    """Name each function's output and input, as "101Z"; with the component's name where nodes repeat."""
    pairs = {(s["rsp_node"], abs(s["rsp_dir"]), s["ref_node"], abs(s["ref_dir"])) for s in responses}
    for side, role, line in (("rsp", "output", "id4"), ("ref", "input", "id5")):
        entities = {s[f"{side}_ent_name"] for s in responses}
        for s in functions:
            node, entity = s[f"{side}_node"], s[f"{side}_ent_name"].strip(".")
            s[role] = dof_label(node, abs(s[f"{side}_dir"]))
            if s["id2"].startswith("vibrig ") and s[line].startswith(f"{role}:"):
                s[role] = channel_name(s[line].removeprefix(f"{role}:"))
            elif node == 0 and entity not in ("", "NONE"):
                s[role] = entity
            elif len(pairs) < len(responses) and len(entities) > 1:
                s[role] = f"{entity}:{s[role]}"


def _frequencies(s: _Set) -> Array:
    """The format keeps six digits of the first line and the step; vibrig's own files give them in full."""
    x: Array = s["x"]
    if exact := re.fullmatch(r"vibrig \w+ (\S+) (\S+)", s["id2"]):
        lines = float(exact[1]) + float(exact[2]) * np.arange(len(x))
        return lines if np.allclose(lines, x, rtol=1e-5, atol=0) else x
    return x


def _same_lines(s: _Set, other: _Set) -> bool:
    return len(s["x"]) == len(other["x"]) and np.allclose(s["x"], other["x"], rtol=2e-5, atol=0)


def _curve(s: _Set, notes: list[str]) -> Curve:
    if not np.iscomplexobj(s["data"]):
        raise InputError(f"dataset {s['number']} is real: the FRF has no phase. Export it as complex.")
    sign = -1 if (s["rsp_dir"] < 0) != (s["ref_dir"] < 0) else 1
    curve = Curve(s["output"], s["input"], sign * s["data"])
    code, top, bottom = (s["ordinate_spec_data_type"], s["ordinate_axis_units_lab"], s["orddenom_axis_units_lab"])
    if code in _ORDERS:
        curve.claims.append((f"data type {code}", _ORDERS[code]))
    if s["orddenom_spec_data_type"] in _ORDERS or motion_unit(bottom):
        notes.append("The reference is a motion, not a force: this is a transmissibility, not a receptance.")

    # Dataset 164 gives file units per metre and per newton. A rotation has no length; a moment has one.
    length, force = s["system"] or (1.0, 1.0)
    per_motion = 1 / length if abs(s["rsp_dir"]) < 4 else 1.0
    per_force = 1 / force if abs(s["ref_dir"]) < 4 else 1 / (force * length)
    whole, motion = response_unit(top), motion_unit(top)
    if unit := whole or motion:
        curve.claims.append((f"unit {top}", unit.order))
    if whole:
        curve.scale = whole.scale
    elif motion or s["system"]:
        curve.scale = (motion.scale if motion else per_motion) / (force_unit(bottom) or per_force)
    elif newtons := force_unit(bottom):
        curve.values = curve.values / newtons
    if curve.scale and not whole and bottom.upper() not in ("", "NONE") and not force_unit(bottom):
        notes.append(f"The reference is in {bottom}, which is no known force. The poles do not depend on it.")
    if s["system"] and curve.scale and not np.isclose(curve.scale, per_motion / per_force, rtol=1e-4, atol=0):
        notes.append(f"The axis labels ({top}, {bottom}) differ from the units of dataset 164, and are followed.")
    return curve.describe(s["ordinate_axis_lab"], "" if curve.claims else f"[{top}]")
