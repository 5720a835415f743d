"""Keeps the interpreter and the libraries out of a loop's way."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


@cache
def _pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (SciPy brings a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """One BLAS thread, also as a decorator. On small matrices NumPy's and SciPy's pools only fight."""
    with _pools().limit(limits=1):
        yield


@contextmanager
def undisturbed() -> Iterator[None]:
    """No garbage collection, one BLAS thread, and other threads give way within 0.1 ms."""
    collecting, interval = gc.isenabled(), sys.getswitchinterval()
    gc.disable()
    sys.setswitchinterval(1e-4)
    try:
        with one_thread():
            yield
    finally:
        sys.setswitchinterval(interval)
        if collecting:
            gc.enable()
