"""NumPy's .npy and .npz, and SciPy's sparse .npz. Nothing is ever unpickled."""

import io
import zipfile
from functools import partial
from typing import IO

import numpy as np

from receptance.errors import InputError
from receptance.files.entries import from_parts
from receptance.files.source import Source
from receptance.files.variables import Variable, Variables, check_size, strings
from receptance.linear import Array


def recognise(source: Source) -> bool:
    head = source.head
    first_member = head[30 : 30 + int.from_bytes(head[26:28], "little")]
    return head.startswith(b"\x93NUMPY") or (head.startswith(b"PK\3\4") and first_member.endswith(b".npy"))


def variables(source: Source) -> Variables:
    data = source.read()
    if data.startswith(b"\x93NUMPY"):
        return {"": Variable.of(_array(io.BytesIO(data)))}
    archive = zipfile.ZipFile(io.BytesIO(data))
    files = {file.removesuffix(".npy"): file for file in archive.namelist() if file.endswith(".npy")}

    def load(name: str) -> Array:
        return _array(archive.open(files[name]))

    def text(name: str) -> list[str]:
        return strings(load(name))

    if {"format", "shape", "data"} <= files.keys():
        return {"": Variable.of(from_parts({name: load(name) for name in files}))}
    headers = {name: _header(archive.open(file)) for name, file in files.items()}
    return {
        name: Variable(
            partial(load, name), shape if kind in "biufcO" else (0,), partial(text, name) if kind in "SU" else None
        )
        for name, (shape, kind) in headers.items()
    }


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], str]:
    """The shape and the kind of number."""
    old = np.lib.format.read_magic(file) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
    return shape, dtype.kind


def _array(file: IO[bytes]) -> Array:
    shape, kind = _header(file)
    if kind == "O":
        raise InputError(
            "it holds pickled Python objects, which are never loaded. "
            "Save a sparse matrix with scipy.sparse.save_npz, and a dense one as floats."
        )
    check_size((), int(np.prod(shape, dtype=object)))
    file.seek(0)
    values = np.lib.format.read_array(file, allow_pickle=False)
    file.read()  # an archive checks its sum at the end
    return np.asarray(values)
