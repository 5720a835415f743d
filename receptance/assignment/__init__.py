"""Second-order partial pole assignment: move a few modes of a structure, and keep the rest."""
