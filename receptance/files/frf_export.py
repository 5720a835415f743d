"""Writing FRFs, as receptances in SI units."""

from pathlib import Path
from typing import Any

import numpy as np

from receptance.errors import InputError
from receptance.files import uff
from receptance.files.curves import escape
from receptance.frf import FRF
from receptance.structure.labels import split_label


def write_csv(path: Path, frf: FRF) -> None:
    """Every digit is kept. The channels' names go in comments, escaped, so that none starts a cell."""
    comments = [f"# measured: {frf.quantity}"]
    for side, names in (("output", frf.outputs), ("input", frf.inputs)):
        comments += [f"# {side} {k}: {escape(name)}" for k, name in enumerate(names, 1)]
    columns = {"frequency (Hz)": frf.frequency_hz}
    for o, i in np.ndindex(frf.H.shape[1:]):
        name = f"H{o + 1}_{i + 1}"
        columns |= {f"real {name} (m/N)": frf.H[:, o, i].real, f"imaginary {name} (m/N)": frf.H[:, o, i].imag}
        if frf.variance is not None:
            columns[f"variance {name} (m2/N2)"] = frf.variance[:, o, i]
    if frf.coherence is not None:
        columns |= {f"coherence {o}": values for o, values in enumerate(frf.coherence.T, 1)}
    rows = (",".join(map(repr, row)) for row in np.column_stack(list(columns.values())).tolist())
    path.write_text("\n".join([*comments, ",".join(columns), *rows, ""]), encoding="ascii")


def write_uff(path: Path, frf: FRF) -> None:
    """One dataset 58 for each output and input, then the coherences and the variances."""
    import pyuff

    f = frf.frequency_hz
    start, step = float(f[0]), float((f[-1] - f[0]) / (len(f) - 1))
    even = np.allclose(f, start + step * np.arange(len(f)), rtol=1e-9, atol=0)
    if not even and (np.diff([float(f"{line:.5e}") for line in f]) <= 0).any():
        raise InputError("UFF keeps six digits of uneven frequencies, too few to tell these apart. Write CSV.")
    outputs, inputs = _channels(frf.outputs, frf.H.shape[1]), _channels(frf.inputs, frf.H.shape[2])

    def dataset(title: str, kind: int, o: int, i: int, data: Any) -> dict[str, Any]:
        fields = {"type": 58, "func_type": kind, "id1": title, "x": f, "data": data}
        fields["id2"] = f"vibrig {frf.quantity}" + (f" {start!r} {step!r}" if even else "")
        fields["id4"], fields["rsp_node"], fields["rsp_dir"] = f"output: {outputs[o][0]}", *outputs[o][1:]
        fields["id5"], fields["ref_node"], fields["ref_dir"] = f"input: {inputs[i][0]}", *inputs[i][1:]
        axes = {"abscissa": (uff.FREQUENCY, "Frequency", "Hz"), "ordinate": (0, title, "NONE")}
        axes["orddenom"] = (0, "NONE", "NONE")
        if kind == uff.RESPONSE:
            axes |= {"ordinate": (uff.DISPLACEMENT, "Displacement", "m"), "orddenom": (uff.EXCITATION, "Force", "N")}
            fields |= {"ordinate_len_unit_exp": 1, "orddenom_force_unit_exp": 1}
        for axis, (code, label, unit) in axes.items():
            fields |= {f"{axis}_spec_data_type": code, f"{axis}_axis_lab": label, f"{axis}_axis_units_lab": unit}
        return fields | {"abscissa_spacing": int(even)}

    pairs = list(np.ndindex(frf.H.shape[1:]))
    sets = [dataset("Receptance", uff.RESPONSE, o, i, frf.H[:, o, i].astype(complex)) for o, i in pairs]
    if frf.coherence is not None:
        sets += [dataset("Coherence", uff.COHERENCE, o, 0, values) for o, values in enumerate(frf.coherence.T)]
    if frf.variance is not None:
        sets += [dataset("Variance", uff.GENERAL, o, i, frf.variance[:, o, i]) for o, i in pairs]
    path.write_bytes(b"")
    pyuff.UFF(str(path)).write_sets(sets, mode="add")


def _channels(names: tuple[str, ...], count: int) -> list[tuple[str, int, int]]:
    """The name, node and direction of each channel. Unless all are named like DOFs, the nodes count them."""
    names = names or tuple(str(k + 1) for k in range(count))
    dofs = [dof for name in names if (dof := split_label(name.removeprefix("DOF "))) and dof[1] <= 6]
    if len(set(dofs)) < count:
        dofs = [(k + 1, 0) for k in range(count)]
    return [(escape(name)[:72], *dof) for name, dof in zip(names, dofs, strict=True)]
