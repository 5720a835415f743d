import itertools

import numpy as np
import pytest
import scipy

from receptance.files import read_matrix


@pytest.fixture(scope="session")
def save(tmp_path_factory):
    """Write text or bytes to a new file, whose suffix says nothing of its format."""
    folder, count = tmp_path_factory.mktemp("files"), itertools.count()

    def save(content=b"", suffix=".dat"):
        path = folder / f"file{next(count)}{suffix}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture(scope="session")
def dense():
    def dense(path, variable=None):
        values = read_matrix(path, variable)
        return values.toarray() if scipy.sparse.issparse(values) else values

    return dense


@pytest.fixture(scope="session")
def stiffness():
    """A seeded symmetric positive definite matrix with some zeros, over several decades."""

    def stiffness(seed, n=6):
        rng = np.random.default_rng(seed)
        upper = np.triu(rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.6), 1)
        K = upper + upper.T
        scale = 10 ** rng.uniform(-2, 4, n)
        return (K + np.diag(np.abs(K).sum(axis=0) + 1 + rng.random(n))) * np.outer(scale, scale)

    return stiffness
