"""Harwell-Boeing and Rutherford-Boeing. SciPy's reader takes no symmetric matrix."""

import re

import numpy as np

from receptance.errors import InputError
from receptance.files.entries import compressed, mirrored
from receptance.files.numerals import check_ending, fortran_reals
from receptance.files.source import Source
from receptance.files.variables import Variable, Variables, check_size
from receptance.linear import Matrix

_HEADER = re.compile(
    r"(?im)^(?P<cards>(?:[ \t]*\d+\b){4,5})\s*\n\s*(?P<kind>[RCIPQ][SUHZR][AE])"
    r"(?P<size>(?:[ \t]+\d+){3,4})\s*\n(?P<formats>.*)"
)
_FORMAT = re.compile(r"(?i)\(\s*(?:(-?\d+)P\s*,?\s*)?(\d*)\(?(?:\dP)?(?:ES|[IEDFG])(\d+)")


def recognise(source: Source) -> bool:
    return bool(_HEADER.search(source.opening[:1000]))


def variables(source: Source) -> Variables:
    return {"": Variable(lambda: _read(source.text))}


def _read(text: str) -> Matrix:
    header = next(_HEADER.finditer(text))
    field, symmetry, storage = list(header["kind"].upper())
    if field in "PQ" or storage == "E":
        raise InputError(f"a matrix of type {header['kind']} has no assembled values. Export RSA or RUA.")
    m, n, count = map(int, header["size"].split()[:3])
    check_size((m, n), count)
    formats = _FORMAT.findall(header["formats"])
    if len(formats) < 3:
        raise InputError(f"line 4 should give three Fortran formats, not {header['formats'].strip()!r}.")
    _, *cards = map(int, header["cards"].split())
    lines = [line for line in text[header.end() :].split("\n") if line.strip()]
    start, sections = int(any(cards[3:])), []  # a fifth line describes the right-hand sides
    wanted = {"column pointers": n + 1, "row indices": count, "values": count * (1 + (field == "C"))}
    for (what, length), height, (scale, _, width) in zip(wanted.items(), cards, formats, strict=False):
        fields = _fields(lines[start : start + height], length, int(width))
        if len(fields) != length:
            raise InputError(f"it declares {length} {what}, but has {len(fields)}: it is truncated or damaged.")
        numbers = fortran_reals(fields, f"the {what}")
        if scale:  # Fortran's P scales a field that has no exponent
            numbers[[bool(re.fullmatch(r"\s*[+-]?[\d.]+\s*", f)) for f in fields]] /= 10.0 ** int(scale)
        sections.append(numbers)
        start += height
    if start >= len(lines) and not text[-1].isspace():
        check_ending("\n".join(["", *fields[-50:]]))
    pointers, rows, values = sections
    if pointers[-1] != count + 1 or (np.concatenate([pointers, rows]) % 1).any():
        raise InputError(f"its pointers and indices do not fit its {count} entries: the file is damaged.")
    matrix = compressed(values.view(complex) if field == "C" else values, rows - 1, pointers - 1, (m, n))
    return matrix if symmetry in "UR" else mirrored(matrix, -1 if symmetry == "Z" else 1)


def _fields(lines: list[str], count: int, width: int) -> list[str]:
    """Split at blanks, since many writers ignore their own format; by `width` where fields touch."""
    fields = " ".join(lines).split()
    if len(fields) == count:
        return fields
    return [line[k : k + width] for line in lines for k in range(0, len(line.rstrip()), width)]
