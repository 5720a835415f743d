"""Pole placement: move the listed modes, and leave the others alone."""
