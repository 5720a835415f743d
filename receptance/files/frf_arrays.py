"""FRFs in named arrays: MATLAB, NumPy and HDF5 files."""

import re

import numpy as np
import scipy

from receptance.errors import InputError
from receptance.files.curves import Curve, Curves, hertz
from receptance.files.frf_columns import role, table_curves
from receptance.files.frf_parts import joined, own_axes, paired, stem
from receptance.files.names import DOF, named_dofs
from receptance.files.source import listing
from receptance.files.table import Table
from receptance.files.variables import Variables, choose, describe, home, last_name, members, naming
from receptance.linear import Array

RESPONSE = re.compile(r"(?i)h(?![a-z]{3})|.*(frf|resp|recept|mobil|acceler|inertance|compliance|transfer)|tf")
_SPECTRUM = re.compile(r"(?i)spec|psd|csd|cross|auto|fft")


def array_curves(variables: Variables, variable: str | None) -> Curves:
    """The curves of one table, or of arrays with their frequencies beside them."""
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
    own = own_axes(arrays)
    axes = {name: values for name, values in arrays.items() if name in own.values() or _is_axis(name, values)}
    arrays = {name: values for name, values in arrays.items() if name not in own.values()}
    notes: list[str] = []
    responses = _responses(arrays, wanted, notes) if axes else {}
    if not responses:
        return _from_one_matrix(wanted, list(axes))
    axis = _common_axis(responses, arrays, axes, own)
    f = axes[axis].ravel().astype(float)
    for name in [name for name in own if role(last_name(name)) == "coherence"]:
        if not _same_lines(axes, axis, own[name]):
            notes.append(f"{name} has other frequencies than the response, and is left out.")
            del arrays[name]
    curves: list[Curve] = []
    for name, partner in responses.items():
        values = joined(arrays, name, partner, notes) if partner else arrays[name]
        H = _by_line(name, values, len(f), notes)
        curves += _curves(name, H, _coherence(name, H, arrays, alone=len(responses) == 1), len(responses) == 1, notes)
    return Curves(f * hertz(last_name(axis), notes), curves, notes)


def _curves(name: str, H: Array, coherence: Array | None, alone: bool, notes: list[str]) -> list[Curve]:
    """The curves of one array. A name with two DOFs gives the output, the input and the sign."""
    curves = []
    for o, i in np.ndindex(H.shape[1:]):
        output = str(o + 1) if alone else f"{last_name(name)} {o + 1}".removesuffix(" 1")
        curves.append(Curve(output, str(i + 1), H[:, o, i].astype(complex)).describe(last_name(name)))
        curves[-1].coherence = None if coherence is None else coherence[:, o, i].astype(float)
    if len(curves) == 1 and len(dofs := named_dofs(last_name(name))) == 2:
        (curve,) = curves
        (curve.output, output_sign), (curve.input, input_sign) = dofs
        curve.values *= output_sign * input_sign
        if curve.output != curve.input:
            notes.append("Of the two DOFs in a name, the first is taken as the response and the second as the force.")
    return curves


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


def _responses(arrays: dict[str, Array], wanted: Variables, notes: list[str]) -> dict[str, str | None]:
    """The FRFs, of one channel or several: each complex array, or each first part with the name of its second."""
    found: dict[str, str | None] = {name: None for name in arrays if name in wanted and np.iscomplexobj(arrays[name])}
    what, screened = "complex arrays", sum(name in wanted for name in arrays) > 1
    if not found:
        pairs = paired(arrays)
        found = {first: second for first, second in pairs.items() if first in wanted or second in wanted}
        what, screened = "responses", len(found) > 1
        kinds = {role(last_name(name)) for pair in pairs.items() for name in pair}
        parts = [name for name in arrays if name in wanted and role(last_name(name)) in kinds]
        if single := [name for name in parts if name not in pairs and name not in pairs.values()]:
            notes.append(f"Left out, since no second part matches by name and size: {listing(single, 8)}.")
    if screened:
        found = {name: part for name, part in found.items() if not _SPECTRUM.search(last_name(name))}
        found = {name: part for name, part in found.items() if RESPONSE.match(last_name(name))} or found
    families = {_family(name, is_part=part is not None) for name, part in found.items()}
    if len(families) > 1 or len({arrays[name].shape for name in found}) > 1:
        raise InputError(f"it holds several {what}: {listing(found)}. Name one, as FILE:VARIABLE.")
    return found


def _family(name: str, *, is_part: bool) -> str:
    """`name` without its DOFs or its channel's number. But H1 and H2 are estimators, not channels."""
    if len(named_dofs(last_name(name))) == 2:
        return home(name) + DOF.sub("", last_name(name))
    if is_part:
        return re.sub(r"(?<!\bh )\b\d+$", "", stem(name))
    return re.sub(r"(?i)(?<=[a-z_]{2})\d+$", "", name)


def _common_axis(
    responses: dict[str, str | None], arrays: dict[str, Array], axes: dict[str, Array], own: dict[str, str]
) -> str:
    """The frequencies of all the responses. Where their parts have their own, those must agree."""
    parts = [name for pair in responses.items() for name in pair if name]
    shared = {name: values for name, values in axes.items() if name not in own.values()}
    first, *others = (own.get(name) or _axis(name, arrays[name], shared or axes) for name in parts)
    for other in others:
        if not _same_lines(axes, first, other):
            raise InputError(f"{first} and {other} hold different frequencies. Export all parts on the same lines.")
    return first


def _same_lines(axes: dict[str, Array], one: str, other: str) -> bool:
    f, g = (axes[name].ravel() * hertz(last_name(name), []) for name in (one, other))
    return f.shape == g.shape and np.allclose(g, f, 1e-4, equal_nan=True)


def _axis(name: str, values: Array, axes: dict[str, Array]) -> str:
    """The frequencies that go with the response `name`: the nearest that fit, and Hz before rad/s."""
    fitting = [axis for axis in axes if axes[axis].size in values.shape]
    fitting = [axis for axis in fitting if home(axis) == home(name)] or fitting
    if not fitting:
        raise InputError(f"{name} is {values.shape}, which does not fit the frequencies in {listing(axes)}.")
    best = max(fitting, key=lambda axis: hertz(last_name(axis), []) == 1)
    if not all(_same_lines(axes, best, axis) for axis in fitting):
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
    """The coherence whose name has the response's DOFs or numbers, or the only one."""
    found = [key for key in arrays if role(last_name(key)) == "coherence" and len(H) in arrays[key].shape]
    dofs = {key: [label for label, _ in named_dofs(last_name(key))] for key in [name, *found]}
    if dofs[name] and any(dofs[key] for key in found):  # a multiple coherence names only the output
        found = [key for key in found if dofs[key] == dofs[name]] or [k for k in found if dofs[k] == dofs[name][:1]]
    elif len(found) > 1 or not alone:
        found = [key for key in found if re.findall(r"\d+", key) == re.findall(r"\d+", name)]
    if len(found) != 1:
        return None
    coherence = _by_line(found[0], arrays[found[0]].real, len(H), [])
    return np.broadcast_to(coherence, H.shape) if coherence.shape in (H.shape, (*H.shape[:2], 1)) else None
