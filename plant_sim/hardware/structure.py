"""The scenario's [structure] section, and the matrices that it and other sections name."""

import inspect
import os
from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Any, Self

import numpy as np
import scipy
from pydantic import ConfigDict, Field, model_validator

from receptance import files
from receptance.builtin import MODELS
from receptance.eigen.factor import dense
from receptance.errors import InputError, ShapeError
from receptance.linear import Array, Matrix
from receptance.schema import FileName, NonNegative, Section, located, split_variable, suggest
from receptance.structure import Structure

MatrixSource = FileName | float | list[float] | list[list[float]]

MOST_ENTRIES = 10_000_000
"""Of a matrix with a dense column for each actuator or load."""


def read(source: MatrixSource) -> files.LabelledMatrix:
    """The matrix that is given inline, as "FILE" or as "FILE:VARIABLE"."""
    if isinstance(source, str):
        return files.read_labelled(*split_variable(source))
    rows = source if isinstance(source, list) else [source]
    lengths = [len(row) if isinstance(row, list) else 1 for row in rows]
    if len(set(lengths)) != 1 or not lengths[0]:
        raise ShapeError(f"the rows must have one length, but their lengths are {lengths}.")
    return files.LabelledMatrix(np.array(rows, dtype=float).reshape(len(rows), -1), None)


def read_columns(source: MatrixSource, structure: Structure) -> Array:
    """A dense matrix with a row for each DOF, matched by label where both have labels."""
    size = structure.size
    values = scipy.sparse.eye_array(size) if source == "identity" else on_dofs(read(source), structure)
    if size * values.shape[1] > MOST_ENTRIES and values.shape[1] > 10:
        raise ShapeError(f"{values.shape[1]:,} columns are too many for {size:,} DOFs. Give fewer.")
    return dense(values)


def on_dofs(matrix: files.LabelledMatrix, structure: Structure, across: bool = False) -> Matrix:
    """`matrix` with a row for each DOF. If the DOFs run `across` it, or along its only row, it is turned."""
    (rows, columns), size = matrix.values.shape, structure.size
    if matrix.column_labels and structure.labels:
        matrix = replace(matrix, values=matrix.values.T, labels=matrix.column_labels)
    elif matrix.labels and structure.labels:
        if across and rows == columns and not matrix.loads:  # its labels name both rows and columns
            matrix = replace(matrix, values=matrix.values.T)
    elif (rows, columns) == (1, size) or (across and (rows, columns) != (size, 1)):
        matrix = replace(matrix, values=matrix.values.T)
    values = files.align_rows(matrix, size, structure.labels)
    if not matrix.sized and values.shape[1] > 1:  # a list of entries may have been padded to a square
        values = values[:, : values.nonzero()[1].max(initial=0) + 1]
    return values


class StructureSection(Section):
    """The nominal model: built in, as three matrices, or as a first-order model in block form."""

    model_config = ConfigDict(extra="allow")  # a built-in model's parameters

    model: str | None = None
    state_space: FileName | None = None
    mass: MatrixSource | None = None
    stiffness: MatrixSource | None = None
    damping: MatrixSource | None = None
    damping_ratio: NonNegative | None = None
    rayleigh: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    rigid_body: Annotated[int, Field(ge=0)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.model is not None and self.model not in MODELS:
            raise ValueError(f"unknown model {self.model!r}. {suggest(self.model, MODELS)}")
        parameters = inspect.signature(MODELS[self.model]).parameters if self.model else {}
        for key in self._parameters if self.model else self.model_extra or ():
            if key not in parameters:
                keys = {*parameters, "damping", "damping_ratio", "rayleigh"} if self.model else type(self).model_fields
                raise ValueError(f"unknown key {key!r}. {suggest(key, sorted(keys))}")
        self.one_of("damping", "damping_ratio", "rayleigh", needed=False)
        self.one_of("model", "state_space", needed=False)
        for key in () if self.model else ("mass", "stiffness"):
            self.one_of(key, "state_space", needed=False)
            if getattr(self, key) is None and not self.state_space:
                raise ValueError(f"{key} is missing. Give mass and stiffness, or a model: {', '.join(MODELS)}.")
        return self

    @property
    def _parameters(self) -> dict[str, Any]:
        general = {"model", "damping", "damping_ratio", "rayleigh", "rigid_body"}
        return self.model_dump(exclude_none=True, exclude=general)

    def build(self) -> Structure:
        """The structure. It is built once for as long as the section and its files stay the same."""
        names = [value for value in self.__dict__.values() if isinstance(value, str)]
        paths = [path for path, _ in map(split_variable, names) if os.path.isfile(path)]
        return _build(self.model_dump_json(), tuple(os.stat(path).st_mtime_ns for path in paths))

    def matrices(self) -> tuple[dict[str, Matrix], tuple[str, ...] | None]:
        given, found = {"mass": self.mass, "stiffness": self.stiffness, "damping": self.damping}, {}
        if self.model:
            with located("structure"):
                base = MODELS[self.model](**self._parameters)
            given = {"damping": self.damping}
            for key, values in (("mass", base.M), ("stiffness", base.K)):
                found[key] = files.LabelledMatrix(values, base.labels, f"the model's {key}")
        elif self.state_space:
            with located("structure.state_space"):
                M, D, K, _, _ = files.read_state_space(*split_variable(self.state_space))
            own = self.damping is None and self.damping_ratio is None and self.rayleigh is None
            for key, values in [("mass", M), ("stiffness", K)] + [("damping", D)] * own:
                found[key] = files.LabelledMatrix(values, None, f"the model's {key}")
        for key, source in given.items():
            if source is not None and source != "identity":
                with located(f"structure.{key}"):
                    matrix = read(source)
                if key == "mass" and 1 in matrix.values.shape:  # lumped masses
                    diagonal = scipy.sparse.diags_array(dense(matrix.values).ravel(), format="csr")
                    names = matrix.labels or matrix.column_labels
                    matrix = files.LabelledMatrix(diagonal, names, matrix.source, matrix.sized)
                found[key] = replace(matrix, source=matrix.source or f"structure.{key}")
        if not found:
            raise InputError("structure: every matrix is the identity, so the size is unknown. Give one in full.")
        with located("structure"):
            matrices, labels = files.align(list(found.values()))
        unit = scipy.sparse.eye_array(matrices[0].shape[0])
        units = {key: unit for key, source in given.items() if source == "identity"}
        return dict(zip(found, matrices, strict=True)) | units, labels


@lru_cache(maxsize=4)
def _build(text: str, modified: tuple[int, ...]) -> Structure:
    section = StructureSection.model_validate_json(text)
    found, labels = section.matrices()
    with located("structure"):
        return Structure.from_matrices(
            found["mass"],
            found["stiffness"],
            found.get("damping"),
            damping_ratio=section.damping_ratio,
            rayleigh=section.rayleigh,
            labels=labels,
            rigid_body=section.rigid_body,
        )
