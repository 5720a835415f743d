"""What the user touches: command line, scenario file, launcher, sweeps and reports."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from plant_sim.protocol import LinkError
    from vibrig.referee.advice import RunError
    from vibrig.verbs.export import read_controller
    from vibrig.verbs.run import run

__all__ = ["LinkError", "RunError", "read_controller", "run"]


def __getattr__(name: str) -> Any:
    """The names load on first use, so that `vibrig --help` does not wait for SciPy."""
    if name not in __all__:
        raise AttributeError(f"module 'vibrig' has no attribute {name!r}")
    return getattr(import_module("vibrig.verbs.export" if name == "read_controller" else "vibrig.verbs.run"), name)
