"""A law as the text of NAME.c and NAME.h. docs/c-export.md describes them."""

import json
import re
import textwrap
import zlib
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from string import Template

import numpy as np
import scipy

from receptance.errors import InputError
from receptance.linear import Array, Matrix
from receptance.linear.sampling import to_hardware_delay
from vibrig.verbs.c_program import Program
from vibrig.verbs.stored_law import StoredLaw

SYMBOLS = str.maketrans({"²": "^2", "·": ".", "±": "+/-", "µ": "u", "μ": "u"})
"""Those of units and verdicts, in ASCII."""

HEADER = Template("""\
/*
$about
 *
 * Call ${name}_init once, and then ${name}_step for every sample. Do not negate u.
 * The delays and the dynamics of the actuators and sensors belong to the hardware, and are not in this code.
 * No limit is applied but the saturation.
 */
#ifndef VIBRIG_${name}_H
#define VIBRIG_${name}_H

#define ${name}_PERIOD $period /* s */
#define ${name}_INPUTS $inputs /* values in y */
#define ${name}_OUTPUTS $outputs /* values in u */
#define ${name}_CHECKSUM $checksum /* ties this file to $name.c */

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    int fault; /* Set by a sample or command that is not finite. All commands are then 0, until ${name}_init. */
    $real memory[$memory];
    $real next[$next];
} ${name}_state;

void ${name}_init(${name}_state *state);
void ${name}_step(${name}_state *state, const double *y, double *u);

#ifdef __cplusplus
}
#endif

#endif
""")

SOURCE = Template("""\
/* Written by vibrig. $name.h gives the period, the channels and the verdict. */
#include "$name.h"

#if ${name}_CHECKSUM != $checksum
#error "$name.c and $name.h come from different exports."
#endif
#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "Compile without -ffast-math, which reorders the sums and removes the test for NaN."
#endif
typedef char double_must_be_wider_than_float[sizeof(double) > sizeof(float) ? 1 : -1];

/* The memory holds the states, the readings, this sample's commands, and then the earlier commands. */
static const long states = $states, readings = $readings, size = $memory;

$tables

/* A row for each command, and then for each next state. A slow state's own value comes last, after its increment. */
static $real row(long number, const $real *memory)
{
    $real sum = 0;
    long k;
    for (k = starts[number]; k < starts[number + 1]; k++)
        sum += weights[k] * memory[columns[k]];
    return sum;
}

static int in_range(double value)
{
    return value >= -$largest && value <= $largest;
}

/* Returns 0 for a fault. */
static int advance(${name}_state *state, const double *y, double *u)
{
    $real *const memory = state->memory;
    const long newest = states + readings;
    long i;
    for (i = 0; i < ${name}_INPUTS; i++)
        if (!in_range(y[i]))
            return 0;
$read
    for (i = size - 1; i >= newest + ${name}_OUTPUTS; i--)
        memory[i] = memory[i - ${name}_OUTPUTS];
    for (i = 0; i < ${name}_OUTPUTS; i++) {
        const double command = (double)row(i, memory);
        if (!in_range(command))
            return 0;
        u[i] = command > limits[i] ? limits[i] : command < -limits[i] ? -limits[i] : command;
        memory[newest + i] = ($real)u[i];
    }
    for (i = 0; i < states; i++)
        state->next[i] = row(${name}_OUTPUTS + i, memory);
    for (i = 0; i < states; i++)
        memory[i] = state->next[i];
    return 1;
}

void ${name}_init(${name}_state *state)
{
    long i;
    state->fault = 0;
    for (i = 0; i < size; i++)
        state->memory[i] = 0;
}

void ${name}_step(${name}_state *state, const double *y, double *u)
{
    long i;
    if (state->fault || !advance(state, y, u)) {
        state->fault = 1;
        for (i = 0; i < ${name}_OUTPUTS; i++)
            u[i] = 0;
    }
}
""")

READ = Template("""\
    for (i = 0; i < readings; i++)
        memory[states + i] = ($real)y[i];""")

READ_MIXED = Template("""\
    for (i = 0; i < readings; i++) {
        double sum = 0;
        long k;
        for (k = mix_starts[i]; k < mix_starts[i + 1]; k++)
            sum += mix_weights[k] * y[mix_columns[k]];
        if (!in_range(sum))
            return 0;
        memory[states + i] = ($real)sum;
    }""")


def check_c_name(path: Path) -> None:
    """The stem begins every name in the code. C reserves those with a leading underscore."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", path.stem):
        raise InputError(
            f"{path.name!r}: the name is used in the C code, as in NAME_step. "
            "Begin it with a letter, and use only A to Z, a to z, digits and _, as in my_law.c."
        )


def c_files(path: Path, stored: StoredLaw, program: Program | None = None) -> list[tuple[Path, str]]:
    """NAME.c and NAME.h with their text. They run `program`, or else the stored law in double precision."""
    program = program or Program.of(stored.law, stored.period, stored.design.quantity == "state")
    if stored.saturation is None:
        raise InputError("this result does not say which actuator has which saturation. Design again.")
    real, kind = ("float", np.float32) if program.single else ("double", np.float64)
    (states, readings), mix = program.law.B.shape, program.mix
    inputs = readings if mix is None else mix.shape[1]
    tables = [_array("double", "limits", np.minimum(stored.saturation, np.finfo(float).max))]
    tables += _sparse(real, "", program.table)
    if mix is not None:
        tables += _sparse("double", "mix_", scipy.sparse.csr_array(mix))
    lines = _about(stored, stored.saturation, program, inputs)
    values = {
        "name": path.stem,
        "about": "\n".join(f" * {line}".rstrip() for line in lines),
        "period": repr(stored.period),
        "inputs": inputs,
        "outputs": len(program.law.C),
        "real": real,
        "largest": repr(float(np.finfo(kind).max)),
        "states": states,
        "readings": readings,
        "memory": program.weights.shape[1],
        "next": max(states, 1),
        "tables": "\n".join(tables),
        "read": (READ if mix is None else READ_MIXED).substitute(real=real),
    }
    values["checksum"] = f"0x{zlib.crc32(repr(values).encode()):08x}UL"
    return [(path, SOURCE.substitute(values)), (path.with_suffix(".h"), HEADER.substitute(values))]


def _about(stored: StoredLaw, saturation: Array, program: Program, inputs: int) -> Iterator[str]:
    """The lines of the header's comment."""
    design, verdict, period = stored.design, stored.verdict, stored.period
    judged = ", ".join(f"{delay:.6g}" for delay in to_hardware_delay(verdict.loop_delay, period))
    yield f"The controller of the scenario {_quoted(stored.name)}, written by vibrig {version('vibrig')}."
    yield ""
    yield f"Period:    {period!r} s ({1 / period:.10g} Hz)"
    yield f"Verdict:   {_quoted(verdict.stability)}, for small motions, with actuator delays of {judged} s"
    yield f"           {_quoted(verdict.reason)}"
    if program.single:
        yield "Precision: single. The loop is stable with these rounded coefficients."
        yield f"           Rounding is estimated to change a command by at most {program.error:.1e} of its RMS."
    else:
        yield f"Precision: double. In a test, the commands were the design's to {program.error:.0e} of their peak."
    yield ""
    if design.quantity == "state":
        half = inputs // 2
        yield f"y[0] to y[{half - 1}]: the model's coordinates x in their order, and then any proof masses"
        yield f"y[{half}] to y[{inputs - 1}]: their rates x', in the same order"
        yield "Units are SI: m and m/s, or rad and rad/s. A modal or state-space model has its own coordinates."
        yield from (f"y[{i}], y[{half + i}]: {_quoted(label)}" for i, label in enumerate(design.sensors))
    else:
        for i, texts in enumerate(zip(design.sensors, stored.sensor_quantities, stored.sensor_units, strict=True)):
            yield "y[{}]: sensor {}, {} in {}".format(i, *map(_quoted, texts))
    actuators = zip(design.actuators, stored.actuator_units, saturation, stored.actuator_delay, strict=True)
    for i, (name, unit, limit, delay) in enumerate(actuators):
        clipped = f"clipped at +/-{limit:.10g}" if limit < np.inf else "not clipped"
        expected = f"expected to start acting {delay:.6g} s after its sample"
        yield f"u[{i}]: actuator {_quoted(name)}, in {_quoted(unit)}, {clipped}, {expected}"


def _quoted(text: str) -> str:
    """As a JSON string in ASCII, which cannot end or begin a comment, make a trigraph, or join two lines."""
    quoted = json.dumps(text.translate(SYMBOLS))
    return re.sub(r"\*(?=/)|(?<=/)\*|(?<=\?)\?", lambda found: f"\\u{ord(found[0]):04x}", quoted)


def _sparse(real: str, prefix: str, table: Matrix) -> list[str]:
    """Row r of `table` has the weights and columns from ``starts[r]`` up to ``starts[r + 1]``."""
    index = "unsigned short" if table.shape[1] <= 2**16 else "long"
    return [
        _array("long", f"{prefix}starts", table.indptr),
        _array(index, f"{prefix}columns", table.indices),
        _array(real, f"{prefix}weights", table.data),
    ]


def _array(kind: str, name: str, values: Array) -> str:
    """With the digits that give each value back exactly. C has no empty arrays."""
    numbers = [f"{value:.8e}f" if kind == "float" else repr(value) for value in values.tolist() or [0]]
    lines = textwrap.wrap(", ".join(numbers), 112, break_on_hyphens=False)
    return "\n    ".join([f"static const {kind} {name}[] = {{", *lines]) + "\n};"
