"""What the user touches: command line, scenario file, launcher, sweeps and reports."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from plant_sim.protocol import LinkError
    from vibrig.advice import RunError
    from vibrig.closed_loop import run
    from vibrig.export import read_controller

__all__ = ["LinkError", "RunError", "read_controller", "run"]


def __getattr__(name: str) -> Any:
    """The names load on first use, so that `vibrig --help` does not wait for SciPy."""
    if name not in __all__:
        raise AttributeError(f"module 'vibrig' has no attribute {name!r}")
    return getattr(import_module("vibrig.export" if name == "read_controller" else "vibrig.closed_loop"), name)
