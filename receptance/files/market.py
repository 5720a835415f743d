"""Matrix Market. SciPy's reader stops at the D of ``1.5D+08`` and keeps 1.5, so the table reader is used."""

import re

import numpy as np

from receptance.errors import InputError
from receptance.files.entries import assemble, mirrored
from receptance.files.source import Source
from receptance.files.table import parse_table
from receptance.files.variables import Variable, Variables, check_size
from receptance.linear import Matrix

_BANNER = re.compile(r"(?im)^\s*%%?MatrixMarket\b(.*)")
_SIZE = re.compile(r"(?m)^[ \t]*[^%\s].*")
_SIGNS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


def recognise(source: Source) -> bool:
    return bool(_BANNER.search(source.opening))


def variables(source: Source) -> Variables:
    return {"": Variable(lambda: _read(source.text))}


def _read(text: str) -> Matrix:
    banner = next(_BANNER.finditer(text))
    layout, field, symmetry = (banner[1].lower().split() + [""] * 4)[1:4]
    if field == "pattern":
        raise InputError("it holds only the pattern of a matrix, without values.")
    known = layout in ("coordinate", "array") and field in ("real", "double", "integer", "complex")
    if not known or symmetry not in _SIGNS:
        raise InputError(f"its banner is not like `%%MatrixMarket matrix coordinate real general`: {banner[0]}")
    sparse, sign = layout == "coordinate", _SIGNS[symmetry]
    size = _SIZE.search(text, banner.end())
    if not size or not re.fullmatch(rf"(\s*\d+\b){{{2 + sparse}}}\s*", size[0], re.ASCII):
        raise InputError("the line that gives the size is missing or damaged.")
    m, n, *declared = map(int, size[0].split())
    check_size((m, n), *declared)
    count = declared[0] if sparse else m * (m + sign) // 2 if sign else m * n
    body = "\n" * text.count("\n", 0, size.end()) + text[size.end() :]
    if count == 0 and not body.strip():
        return assemble(np.empty(0), np.empty(0), np.empty(0), (m, n), str)
    table = parse_table(body, " ")
    width = 2 * sparse + 1 + (field == "complex")
    if len(table.values) != count:
        cause = "the file is truncated" if len(table.values) < count else "correct the header"
        raise InputError(f"the header declares {count} entries, but there are {len(table.values)}: {cause}.")
    if table.values.shape[1] != width:
        row = int(np.isnan(table.values[:, -1]).argmin())
        raise InputError(f"{table.place(row)} has {table.values.shape[1]} numbers; an entry has {width}.")
    numbers = [table.column(j) for j in range(width)]
    values = numbers[-2] + 1j * numbers[-1] if field == "complex" else numbers[-1]
    if sparse:
        matrix = assemble(numbers[0], numbers[1], values, (m, n), table.place, add=True)
        return mirrored(matrix, sign) if sign else matrix
    if not sign:
        return values.reshape(n, m).T
    columns, rows = np.triu_indices(m, int(sign < 0))
    return mirrored(assemble(rows + 1, columns + 1, values, (m, n), table.place), sign).toarray()
