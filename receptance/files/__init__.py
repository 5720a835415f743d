"""Matrices, signals and FRFs from the files that engineers have. Formats are recognised by content."""

from receptance.files.matrices import read_matrix
from receptance.files.signals import Signal, read_signal
from receptance.files.text import read_text

__all__ = ["Signal", "read_matrix", "read_signal", "read_text"]
