"""Nastran DMIG cards, in a punch file or a deck: small, large and free field."""

import re
from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from receptance.errors import InputError
from receptance.files.entries import COMPONENTS, LabelledMatrix, assemble, check_complete, mirrored, number_dofs
from receptance.files.numerals import check_ending, fortran_real
from receptance.files.source import Source
from receptance.files.variables import Variable, Variables

_Card = tuple[int, list[str]]  # its first line's number, and its lines


def recognise(source: Source) -> bool:
    deck = re.search(r"(?im)^(\$|BEGIN +(BULK|SUPER)|CEND|GRID\b)", source.opening)
    return bool(re.search(r"(?im)^DMIG\*?[ \t,]+\w+[ \t,]+\d", source.text if deck else source.opening))


def variables(source: Source) -> Variables:
    cards: dict[str, list[_Card]] = {}
    for card in _cards(source.text):
        cards.setdefault(_fields(card[1][:1])[0].strip().upper(), []).append(card)
    return {name: Variable(partial(_matrix, name, group)) for name, group in cards.items()}


def _cards(text: str) -> Iterator[_Card]:
    card: _Card | None = None
    for number, line in enumerate(text.split("\n"), 1):
        line = line.partition("$")[0].rstrip()
        if line and line[0] not in "*+, \t":
            if card:
                yield card
            card = (number, [line]) if re.match(r"(?i)DMIG\b", line) else None
        elif line and card:
            card[1].append(line)
    if card:
        check_ending(text)
        yield card


def _fields(lines: list[str]) -> list[str]:
    """Fields 2 to 9 of each line; a large-field line has only four."""
    fields = []
    for line in lines:
        if "," in line:
            mark, *free = line.split(",")
            count = 4 if "*" in mark else 8
            if len(free) > count + 1:  # one long line
                count = -(-len(free) // 4) * 4
            fields += (free + [""] * count)[:count]
        else:
            line = line.expandtabs(8)
            width = 16 if "*" in line[:8] else 8
            fields += [line[k : k + width] for k in range(8, 72, width)]
    return fields


def _key(grid: str, component: str) -> int:
    node, direction = int(grid), int(component.strip() or 0)
    if not (0 < node < 10**9 and 0 <= direction <= 6):
        raise ValueError(f"grid {node}, component {direction} is out of range")
    return node * COMPONENTS + direction


def _matrix(name: str, cards: list[_Card]) -> LabelledMatrix:
    header: list[int] = []
    entries: list[tuple[int, int, int]] = []
    values: list[complex] = []
    key = cache(_key)
    for number, lines in cards:
        fields = _fields(lines)
        try:
            if int(fields[1]) == 0:
                if header:
                    raise ValueError("a second matrix has this name")
                header = [int(field.strip() or 0) for field in [*fields, "", "", "", ""][2:8]]
                continue
            column, before = key(*fields[1:3]), len(entries)
            for k in range(4, len(fields), 4):
                grid, component, real, imaginary = fields[k : k + 4]
                if (grid + component + real).strip():
                    entries.append((key(grid, component), column, number))
                    value = fortran_real(real)
                    values.append(complex(value, fortran_real(imaginary)) if imaginary.strip() else value)
            if len(entries) == before:
                raise ValueError("it has no entries")
        except ValueError as error:
            raise InputError(f"the DMIG card at line {number} is truncated or damaged: {error}.") from None
    if not header or not entries:
        raise InputError(f"DMIG {name} has no {'entries' if header else 'header card'}: a part is missing.")
    form, _, _, polar, _, width = header
    if form not in (1, 2, 6, 9):
        raise InputError(f"DMIG {name} has the form {form}; the forms are 1, 2, 6 and 9.")
    keys, data = np.array(entries), np.array(values)
    if polar:  # amplitude and phase
        turn = np.where(data.imag % 180 == 0, np.cos(np.radians(data.imag)), np.exp(1j * np.radians(data.imag)))
        data = data.real * turn
    if form in (1, 6):
        index, labels = number_dofs(keys[:, :2])
        rows, columns, width = index[:, 0], index[:, 1], len(labels)
    else:
        rows, labels = number_dofs(keys[:, 0])
        columns = keys[:, 1] // COMPONENTS
        if form == 2 or columns.max() > width or (keys[:, 1] % COMPONENTS).any():  # named, not numbered
            columns, cases = number_dofs(keys[:, 1])
            if cases == labels:
                form = 1
            width = max(len(cases), width if form == 9 else 0)
    matrix = assemble(rows, columns, data, (len(labels), width), lambda k: f"the card at line {keys[k, 2]}")
    if form == 6:
        check_complete(matrix)
        matrix = mirrored(matrix)
    return LabelledMatrix(matrix, labels, loads=form in (2, 9))
