"""The scenario's [structure] section, and the matrices that it and other sections name."""

import inspect
import os
from functools import lru_cache
from typing import Annotated, Any, Self

import numpy as np
import scipy
from pydantic import ConfigDict, Field, model_validator

from receptance import files
from receptance.builtin import MODELS
from receptance.errors import InputError, ShapeError
from receptance.linear import Matrix
from receptance.schema import FileName, NonNegative, Section, located, split_variable, suggest
from receptance.structure import Structure

MatrixSource = FileName | float | list[float] | list[list[float]]


def read(source: MatrixSource) -> files.LabelledMatrix:
    """The matrix that is given inline, as "FILE" or as "FILE:VARIABLE"."""
    if isinstance(source, str):
        return files.read_labelled(*split_variable(source))
    rows = source if isinstance(source, list) else [source]
    lengths = [len(row) if isinstance(row, list) else 1 for row in rows]
    if len(set(lengths)) != 1 or not lengths[0]:
        raise ShapeError(f"the rows must have one length, but their lengths are {lengths}.")
    return files.LabelledMatrix(np.array(rows, dtype=float).reshape(len(rows), -1), None)


def read_columns(source: MatrixSource, size: int) -> Matrix:
    """A matrix with a row for each DOF. A single row counts as a column."""
    values = scipy.sparse.eye_array(size) if source == "identity" else read(source).values
    values = values.T if values.shape == (1, size) else values
    if values.shape[0] != size:
        raise ShapeError(f"expected {size} rows, one for each DOF, but the shape is {values.shape}.")
    return values.toarray() if scipy.sparse.issparse(values) else values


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

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.model is not None and self.model not in MODELS:
            raise ValueError(f"unknown model {self.model!r}. {suggest(self.model, MODELS)}")
        parameters = inspect.signature(MODELS[self.model]).parameters if self.model else {}
        for key in self._parameters if self.model else self.model_extra or ():
            if key not in parameters:
                keys = (
                    {*parameters, "damping", "damping_ratio", "rayleigh"}
                    if self.model
                    else type(self).model_fields
                )
                raise ValueError(f"unknown key {key!r}. {suggest(key, sorted(keys))}")
        self.one_of("damping", "damping_ratio", "rayleigh", needed=False)
        self.one_of("model", "state_space", needed=False)
        for key in () if self.model else ("mass", "stiffness"):
            self.one_of(key, "state_space", needed=False)
            if getattr(self, key) is None and not self.state_space:
                raise ValueError(
                    f"{key} is missing. Give mass and stiffness, or a model: {', '.join(MODELS)}."
                )
        return self

    @property
    def _parameters(self) -> dict[str, Any]:
        return self.model_dump(exclude_none=True, exclude={"model", "damping", "damping_ratio", "rayleigh"})

    def build(self) -> Structure:
        """The structure. It is built once for as long as the section and its files stay the same."""
        names = [value for value in self.__dict__.values() if isinstance(value, str)]
        paths = [path for path, _ in map(split_variable, names) if os.path.isfile(path)]
        return _build(self.model_dump_json(), tuple(os.stat(path).st_mtime_ns for path in paths))

    def _matrices(self) -> tuple[dict[str, Matrix], tuple[str, ...] | None]:
        given, found, labels = {"damping": self.damping}, {}, None
        if self.model:
            with located("structure"):
                base = MODELS[self.model](**self._parameters)
            found, labels = {"mass": base.M, "stiffness": base.K}, base.labels
        elif self.state_space:
            with located("structure.state_space"):
                M, D, K, _, _ = files.read_state_space(*split_variable(self.state_space))
            own = self.damping_ratio is None and self.rayleigh is None
            found = {"mass": M, "stiffness": K, "damping": D if own else None}
        else:
            given |= {"mass": self.mass, "stiffness": self.stiffness}
        named = {}
        for key, source in given.items():
            with located(f"structure.{key}"):
                if source is not None and source != "identity":
                    named[key] = read(source)
        if named:
            with located(", ".join(f"structure.{key}" for key in named)):
                matrices, names = files.align(list(named.values()))
            found, labels = found | dict(zip(named, matrices, strict=True)), labels or names
        if not found:
            raise InputError(
                "structure: every matrix is the identity, so the size is unknown. Give one in full."
            )
        size = next(iter(found.values())).shape[0]
        return found | {
            key: scipy.sparse.eye_array(size) for key in given if given[key] == "identity"
        }, labels


@lru_cache(maxsize=4)
def _build(text: str, modified: tuple[int, ...]) -> Structure:
    section = StructureSection.model_validate_json(text)
    found, labels = section._matrices()
    with located("structure"):
        return Structure.from_matrices(
            found["mass"],
            found["stiffness"],
            found.get("damping"),
            damping_ratio=section.damping_ratio,
            rayleigh=section.rayleigh,
            labels=labels,
        )
