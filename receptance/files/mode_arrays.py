"""Mode shapes in named arrays: MATLAB, NumPy and HDF5 files."""

import re

import numpy as np

from receptance.eigen.factor import dense
from receptance.errors import InputError, ShapeError
from receptance.files.frf_arrays import RESPONSE
from receptance.files.frf_columns import role
from receptance.files.matrices import load_matrix
from receptance.files.mode_set import HEAVY_DAMPING, StoredModes
from receptance.files.names import signed_label
from receptance.files.source import listing
from receptance.files.variables import Variables, beside, describe, last_name, members, naming
from receptance.linear import Array

# Names are compared in lower case, without underscores.
_SHAPES = r"(phi|psi)(n|norm)?|(normal|eigen)?modes|(mode|modal)?shapes?|modalmatrix|eig(en)?vec(tor)?s?"
_F = r"(nat(ural)?|eig(en)?|modal|mode)?(f|freqs?|frequency|frequencies)(n|0|r|nat)?"
_W = r"(w|om|omegas?)(n|0|r|nat)?"
_HERTZ = rf"{_F}|({_F}|{_W})hz"
_ANGULAR = rf"{_W}|({_F}|{_W})rad(s|pers|sec)?|(angular|circular){_F}"
_SQUARED = rf"{_W}(2|sq|squared)|eig(en)?val(ue)?s?"
_DAMPING = r"(modal)?(zetas?|xi|ksi|damp|dampings?)(n|r|ratios?)?"
_PERCENT = rf"{_DAMPING}(in)?(percent|pct|perc)"
_MASS = r"(modal|gen|generali[sz]ed)(m|mass|masses)|mmodal"
_LABELS = r"(dof)?labels?|dofs?(names?)?"
_AGREEMENT = 1e-3  # between two statements of the same thing, one of which may be rounded


def array_modes(variables: Variables, variable: str | None) -> StoredModes | None:
    """The shapes, with what lies beside them in the same struct or group. None if there are no shapes."""
    name = _shapes_name(variables, variable)
    if name is None:
        return None
    others = beside(variables, name)
    shapes = _load(variables, name)
    if shapes.ndim > 2:
        raise ShapeError(f"{name} has {shapes.ndim} dimensions. Store the shapes as a matrix, a column for each mode.")
    shapes = shapes.reshape(len(shapes) if shapes.ndim else 1, -1)
    notes: list[str] = []
    frequency_hz = _frequencies(others, name, shapes.shape, notes)
    count = len(frequency_hz)
    shapes = shapes if shapes.shape[1] == count else shapes.T
    mass, a = (_for_each_mode(others, _one(others, pattern), count) for pattern in (_MASS, "modala"))
    if mass is None and a is None and _is_normalised(others, name, shapes):
        mass = np.ones(count)
    mass, a = (np.zeros(count) if values is None else values for values in (mass, a))
    labels, signs = _labels(others, len(shapes), notes)
    damping = _damping(others, count)
    return StoredModes(frequency_hz, damping, signs[:, None] * shapes, _real(mass, "mass"), a, labels, notes=notes)


def _matches(pattern: str, name: str) -> bool:
    own = last_name(name)
    return own not in ("F", "W") and bool(re.fullmatch(pattern, own.lower().replace("_", "")))  # a force, a weight


def _named(variables: Variables, pattern: str) -> list[str]:
    return [name for name in variables if variables[name].rank >= 0 and _matches(pattern, name)]


def _one(variables: Variables, pattern: str) -> str | None:
    names = _named(variables, pattern)
    if len(names) > 1:
        raise InputError(f"{listing(names)} may each be meant. Keep only one in the file.")
    return names[0] if names else None


def _load(variables: Variables, name: str) -> Array:
    with naming(name):
        found = variables[name].load()
    if not isinstance(found, np.ndarray | np.generic):
        return dense(load_matrix(variables, name).values)
    return np.asarray(found, complex if np.iscomplexobj(found) else float)


def _real(values: Array, what: str) -> Array:
    if values.imag.any():
        raise InputError(f"the modal {what} is complex. Give real normal modes.")
    return values.real


def _shapes_name(variables: Variables, variable: str | None) -> str | None:
    wanted = members(variables, variable)
    if variable and len(wanted) == 1:  # shapes may bear any name that is not an FRF's
        (name,) = wanted
        if _matches(_SHAPES, name):
            return None if _is_phase(variables, name) else name
        if RESPONSE.match(last_name(name)) or role(last_name(name)) or wanted[name].rank < 1:
            return None
        has_frequencies = _named(beside(variables, name), f"{_HERTZ}|{_ANGULAR}|{_SQUARED}")
        return name if has_frequencies and not np.iscomplexobj(wanted[name].load()) else None
    names = [name for name in _named(wanted, _SHAPES) if not (_is_phase(wanted, name) or _has_frf(wanted, name))]
    rank = max((wanted[name].rank for name in names), default=0)
    names = [name for name in names if wanted[name].rank == rank]  # `modes` may also count or number them
    if len(names) > 1:
        raise InputError(f"it holds several arrays of shapes: {listing(names, 8)}. Name one, as FILE:VARIABLE.")
    return names[0] if names else None


def _is_phase(variables: Variables, name: str) -> bool:
    """Whether `name` is a phi with a magnitude of its size beside it."""
    alike = [last_name(key) for key, other in beside(variables, name).items() if other.shape == variables[name].shape]
    return role(last_name(name)) == "phase" and any(RESPONSE.match(key) or role(key) == "magnitude" for key in alike)


def _has_frf(variables: Variables, name: str) -> bool:
    """Whether a complex response lies beside `name`."""
    responses = [other for key, other in beside(variables, name).items() if RESPONSE.match(last_name(key))]
    return any(other.rank > 0 and np.iscomplexobj(other.load()) for other in responses)


def _vector(variables: Variables, name: str) -> Array | None:
    """The entries of a vector, or of a diagonal matrix."""
    values = _load(variables, name)
    if values.size == max(values.shape, default=1):
        return values.ravel()
    is_diagonal = values.ndim == 2 and np.array_equal(values, np.diag(np.diag(values)))
    return np.diag(values) if is_diagonal else None


def _frequencies(others: Variables, shapes: str, size: tuple[int, ...], notes: list[str]) -> Array:
    """In Hz. All variables that could be the frequencies must agree."""
    names = _named(others, f"{_HERTZ}|{_ANGULAR}|{_SQUARED}")
    if not names:
        raise InputError(
            f"no frequencies lie beside {shapes}, only {describe(others)}. "
            "Name them frequency_hz, omega (rad/s) or omega_squared."
        )
    vectors = {name: _vector(others, name) for name in names}
    fitting = {name: _in_hertz(name, v) for name, v in vectors.items() if v is not None and len(v) in size}
    if not fitting:
        raise ShapeError(
            f"{shapes} is {size[0]} × {size[1]}, which does not fit {describe({n: others[n] for n in names})}. "
            "Give one frequency for each shape."
        )
    name, f = next(iter(fitting.items()))
    for other in list(fitting.values())[1:]:
        if other.shape != f.shape or not np.allclose(other, f, _AGREEMENT, 1e-6 * np.abs(f).max()):
            raise InputError(f"{listing(fitting)} give different frequencies. Keep only one in the file.")
    if len(fitting) == 1 and not re.search(r"(?i)hz|rad", last_name(name)):
        unit = "Hz" if _matches(_HERTZ, name) else "rad/s" if _matches(_ANGULAR, name) else "(rad/s)²"
        notes.append(f"By its name, {name} is taken to be in {unit}.")
    return f


def _in_hertz(name: str, values: Array) -> Array:
    """The root of a negative ω² becomes a negative frequency."""
    squared = _matches(_SQUARED, name)
    if (values.imag * (1 if squared else values.real)).any() and np.isfinite(values).all():
        raise InputError(f"{name} is complex. Give the undamped frequencies, and the damping ratios as zeta.")
    values = np.sign(values.real) * np.sqrt(np.abs(values)) if squared else values.real - np.abs(values.imag)
    return np.asarray(values if _matches(_HERTZ, name) else values / (2 * np.pi))


def _for_each_mode(others: Variables, name: str | None, count: int) -> Array | None:
    if name is None:
        return None
    values = _vector(others, name)
    if values is None or len(values) not in (1, count):
        raise ShapeError(f"{describe({name: others[name]})} should hold one value, or one for each of {count} modes.")
    return np.broadcast_to(values, count)


def _damping(others: Variables, count: int) -> Array | None:
    name = _one(others, f"{_DAMPING}|{_PERCENT}")
    values = _for_each_mode(others, name, count)
    if name is None or values is None:
        return None
    if others[name].rank == 2 and not re.search(r"(?i)zeta|xi|ksi|ratio", last_name(name)):
        raise InputError(f"{name} is a matrix. Give the damping ratios as a vector named zeta.")
    values = _real(values, "damping")
    if _matches(_PERCENT, name):
        return np.asarray(values / 100)
    if values.max() > HEAVY_DAMPING:
        raise InputError(
            f"{name} reaches {values.max():g}, which looks like percent. If it is, name it damping_percent. "
            "If the damping is that heavy, store it in percent under that name."
        )
    return values


def _is_normalised(others: Variables, name: str, shapes: Array) -> bool:
    """Whether a mass matrix M beside the shapes confirms their scaling. One that contradicts it is an error."""
    key = next((key for key in others if last_name(key) == "M" and others[key].shape == (len(shapes),) * 2), None)
    if key is None or np.iscomplexobj(shapes):
        return False
    masses = (shapes * (load_matrix(others, key).values @ shapes)).sum(axis=0)
    for k in np.flatnonzero(np.abs(masses - 1) > 10 * _AGREEMENT)[:1]:
        raise InputError(
            f"{name} is not mass-normalised: with {key}, mode {k + 1} has the modal mass {masses[k]:g}. "
            "Store the modal masses as modal_mass."
        )
    return True


def _labels(others: Variables, size: int, notes: list[str]) -> tuple[tuple[str, ...] | None, Array]:
    """The labels, from a text array or a cell array, and −1 for each DOF that points backwards."""
    parts = [name for name in others if _matches(_LABELS, name.partition("{")[0])]
    readers = [text for name in parts if (text := others[name].text)]
    if not readers:
        if unused := [name for name in parts if others[name].rank != 0 and "{" not in name]:
            notes.append(f'{listing(unused)} holds no text such as "101Z", so the DOFs are numbered from 1.')
        return None, np.ones(size)
    texts = [line.strip().upper() for read in readers for line in read()]
    if len(texts) != size:
        raise ShapeError(f"it has {len(texts)} labels ({listing(parts, 3)}), but {size} DOFs. Give one for each DOF.")
    labels, signs = zip(*(signed_label(text) or (text, 1) for text in texts), strict=True)
    return labels, np.array(signs)
