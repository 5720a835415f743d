"""FRFs in named arrays: MATLAB, NumPy and HDF5 files."""

import re

import numpy as np
import scipy

from receptance.errors import InputError
from receptance.files.curves import Curve, Curves, hertz
from receptance.files.frf_columns import polar, role, table_curves
from receptance.files.source import listing
from receptance.files.table import Table
from receptance.files.variables import Variables, choose, describe, last_name, members, naming
from receptance.linear import Array

RESPONSE = re.compile(r"(?i)h(?![a-z]{3})|.*(frf|resp|recept|mobil|acceler|inertance|compliance|transfer)|tf")
_SPECTRUM = re.compile(r"(?i)spec|psd|csd|cross|auto|fft")


def array_curves(variables: Variables, variable: str | None) -> Curves:
    """The curves of one table, or of a complex array with its frequencies beside it."""
    wanted = members(variables, variable)
    scope = variables
    if variable and len(wanted) > 1:
        scope = wanted
    arrays = {}
    for name in (name for name in scope if scope[name].rank > 0):
        if scope[name].shape is None and (name not in wanted or len(wanted) > 1):
            continue  # another sheet, or a sparse matrix
        with naming(name):
            found = scope[name].load()
            if isinstance(found, Table):
                return table_curves(found)
        if isinstance(found, np.ndarray):
            arrays[name] = found
    axes = [name for name, values in arrays.items() if _is_axis(name, values)]
    notes: list[str] = []
    responses = _responses({name: arrays[name] for name in wanted if name in arrays}, notes) if axes else {}
    if not responses:
        return _from_one_matrix(wanted, axes)
    curves: list[Curve] = []
    first = next(iter(responses))
    axis = _axis(first, responses[first], {name: arrays[name] for name in axes})
    f = arrays[axis].ravel().astype(float)
    for name, values in responses.items():
        H = _by_line(name, values, len(f), notes)
        coherence = _coherence(name, H, arrays, alone=len(responses) == 1)
        for o, i in np.ndindex(H.shape[1:]):
            output = str(o + 1) if len(responses) == 1 else f"{last_name(name)} {o + 1}".removesuffix(" 1")
            curves.append(Curve(output, str(i + 1), H[:, o, i].astype(complex)).describe(last_name(name)))
            curves[-1].coherence = None if coherence is None else coherence[:, o, i].astype(float)
    return Curves(f * hertz(last_name(axis), notes), curves, notes)


def _from_one_matrix(wanted: Variables, axes: list[str]) -> Curves:
    matrices = [name for name in wanted if wanted[name].rank == 2]
    if len(matrices) != 1 or axes:
        if matrices and all(wanted[name].shape is None for name in matrices):
            choose(wanted, None)
        lack = "complex response" if axes else "vector of frequencies (named f, freq, w or omega)"
        raise InputError(f"no {lack} is found. It holds {describe(wanted)}.")
    with naming(matrices[0]):
        found = wanted[matrices[0]].load()
        if isinstance(found, np.ndarray) and found.ndim == 2:
            found = Table.of((found.T if found.shape[1] > found.shape[0] else found) * 1.0)
        if not isinstance(found, Table):
            kind = "a model's matrix" if scipy.sparse.issparse(getattr(found, "values", found)) else "no table"
            raise InputError(f"this is {kind}, not an FRF with its frequencies.")
        return table_curves(found)


def _is_axis(name: str, values: Array) -> bool:
    vector = values.size == max(values.shape) and not np.iscomplexobj(values)
    return vector and (role(last_name(name)) == "frequency" or last_name(name).lower() in ("fr", "om", "fvec"))


def _responses(arrays: dict[str, Array], notes: list[str]) -> dict[str, Array]:
    """The complex arrays that are FRFs: one, or several that differ only by a channel's number."""
    found = {name: values for name, values in arrays.items() if np.iscomplexobj(values)}
    if not found:
        a, b, c, d = (
            [name for name in arrays if role(last_name(name)) == kind]
            for kind in ("real", "imaginary", "magnitude", "phase")
        )
        if len(a) == len(b) == 1 and arrays[a[0]].shape == arrays[b[0]].shape:
            return {a[0]: arrays[a[0]] + 1j * arrays[b[0]]}
        if len(c) == len(d) == 1 and arrays[c[0]].shape == arrays[d[0]].shape:
            return {c[0]: polar(arrays[c[0]], arrays[d[0]], c[0], d[0], notes)}
    if len(arrays) > 1:
        found = {name: values for name, values in found.items() if not _SPECTRUM.search(last_name(name))}
        found = {name: values for name, values in found.items() if RESPONSE.match(last_name(name))} or found
    channels = {re.sub(r"(?i)(?<=[a-z_]{2})\d+$", "", name) for name in found}  # but H1 and H2 are estimators
    if len(channels) > 1 or len({values.shape for values in found.values()}) > 1:
        raise InputError(f"it holds several complex arrays: {listing(found)}. Name one, as FILE:VARIABLE.")
    return found


def _axis(name: str, values: Array, axes: dict[str, Array]) -> str:
    """The frequencies that go with the response `name`: the nearest that fit, and Hz before rad/s."""
    fitting = [axis for axis in axes if axes[axis].size in values.shape]
    home = name.removesuffix(last_name(name))
    fitting = [axis for axis in fitting if axis.removesuffix(last_name(axis)) == home] or fitting
    if not fitting:
        raise InputError(f"{name} is {values.shape}, which does not fit the frequencies in {listing(axes)}.")
    best = max(fitting, key=lambda axis: hertz(last_name(axis), []) == 1)
    in_hertz = [axes[axis].ravel() * hertz(last_name(axis), []) for axis in [best, *fitting]]
    if not all(f.shape == in_hertz[0].shape and np.allclose(f, in_hertz[0], 1e-4, equal_nan=True) for f in in_hertz):
        raise InputError(f"{listing(fitting)} may each be the frequencies of {name}. Keep only one in the file.")
    return best


def _by_line(name: str, values: Array, lines: int, notes: list[str]) -> Array:
    """`values` as (line, output, input). MATLAB's own order has the lines last."""
    if values.ndim > 3:
        raise InputError(f"{name} has {values.ndim} dimensions; an FRF has lines, outputs and inputs.")
    axis = values.shape.index(lines)
    if values.shape.count(lines) > 1 or (values.ndim == 3 and axis == 1):
        notes.append(f"Axis {axis + 1} of {name} is taken as the lines, and the others as outputs, then inputs.")
    values = np.moveaxis(values, axis, 0)
    return values.reshape((*values.shape, 1, 1)[:3])


def _coherence(name: str, H: Array, arrays: dict[str, Array], *, alone: bool) -> Array | None:
    """The coherence whose name ends in the same number as the response's, or the only one."""
    found = [key for key in arrays if role(last_name(key)) == "coherence" and len(H) in arrays[key].shape]
    if len(found) > 1 or not alone:
        found = [key for key in found if re.findall(r"\d+", key) == re.findall(r"\d+", name)]
    if len(found) != 1:
        return None
    coherence = _by_line(found[0], arrays[found[0]].real, len(H), [])
    return np.broadcast_to(coherence, H.shape) if coherence.shape in (H.shape, (*H.shape[:2], 1)) else None
