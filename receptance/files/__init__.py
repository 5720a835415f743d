"""Matrices, signals and FRFs from the files that engineers have. Formats are recognised by content."""

from receptance.files.alignment import align, align_rows
from receptance.files.entries import LabelledMatrix
from receptance.files.first_order import read_state_space, second_order_form
from receptance.files.frfs import read_frf, write_frf
from receptance.files.matrices import read_labelled, read_matrix
from receptance.files.signals import Signal, read_signal
from receptance.files.source import read_text

__all__ = [
    "LabelledMatrix",
    "Signal",
    "align",
    "align_rows",
    "read_frf",
    "read_labelled",
    "read_matrix",
    "read_signal",
    "read_state_space",
    "read_text",
    "second_order_form",
    "write_frf",
]
