"""Prints the oldest version of each dependency that pyproject.toml allows, as constraints for pip."""

import tomllib
from pathlib import Path

USERS_EXTRAS = ("control", "dask", "fast")

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [line for name in USERS_EXTRAS for line in project["optional-dependencies"][name]]
    for requirement in project["dependencies"] + extras:
        print(requirement.replace(">=", "==", 1))
