"""The text that Octave's ``save`` writes by default, whatever the file is called."""

import re
from functools import partial

import numpy as np
import scipy

from receptance.errors import InputError
from receptance.files.entries import assemble
from receptance.files.numerals import fortran_reals
from receptance.files.source import Source
from receptance.files.variables import Variable, Variables, check_size
from receptance.linear import Matrix

_START = re.compile(r"(?m)^# name: (\S+)[ \t]*\n# type: (?:global )?(.*\S)[ \t]*\n")
_KINDS = re.compile(r"(float )?(complex )?(scalar|matrix)|(float )?diagonal matrix|sparse (complex )?matrix")


def recognise(source: Source) -> bool:
    return bool(_START.search(source.opening))


def variables(source: Source) -> Variables:
    _, *parts = _START.split(source.text)
    found = {}
    for name, kind, body in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        if re.search("struct|cell|class", kind):
            raise InputError(f"{name} is a {kind}, which is not read from Octave's text. Save with -v7.")
        if _KINDS.fullmatch(kind):
            shape = (1, 1) if "scalar" in kind else (0,) if re.search(r"# (rows|columns): 0\b", body) else None
            found[name] = Variable(partial(_matrix, kind, body), shape)
        else:
            found[name] = Variable.refused(f"a {kind} is not read from Octave's text. Save with -v7.")
    return found


def _matrix(kind: str, body: str) -> Matrix:
    sizes = {key: int(size) for key, size in re.findall(r"(?m)^# (rows|columns|nnz): (\d+)", body)}
    m, n = sizes.get("rows", 1), sizes.get("columns", 1)
    count = sizes.get("nnz", min(m, n) if "diagonal" in kind else m * n)
    check_size((m, n), count)
    numbers = fortran_reals(re.sub(r"#.*|[(,)]", " ", body).split(), "the values")
    width = 1 + ("complex" in kind) + 2 * ("sparse" in kind)
    if len(numbers) != count * width or not body.endswith("\n"):
        raise InputError(f"it does not have the {count} entries that it declares: the file is truncated.")
    columns = numbers.reshape(count, width).T
    values = columns[-2] + 1j * columns[-1] if "complex" in kind else columns[-1]
    if "sparse" in kind:
        return assemble(columns[0], columns[1], values, (m, n), lambda k: f"entry {k + 1}")
    return scipy.sparse.diags_array(values, shape=(m, n)) if "diagonal" in kind else np.reshape(values, (m, n))
