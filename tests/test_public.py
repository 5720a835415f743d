"""The public interface is what docs/library.md lists, and `help` shows it readably."""

import importlib
import inspect
import pydoc
import re
from pathlib import Path

import pytest
from api_reference import public_names

import vibrig

DOCS = Path(__file__).parents[1] / "docs"
PUBLIC = set(public_names(DOCS / "library.md"))


def test_the_manual_lists_all_that_the_packages_offer_and_its_pages_import():
    offered = {(name, member) for name in ("vibrig", "receptance") for member in importlib.import_module(name).__all__}
    pages = "".join(page.read_text("utf-8") for page in DOCS.glob("*.md"))
    imports = re.findall(r"(?m)^from (receptance[\w.]*) import (.*)", pages)
    assert offered | {(module, name) for module, names in imports for name in names.split(", ")} <= PUBLIC


def test_help_is_readable():
    for module, name in sorted(PUBLIC):
        member = getattr(importlib.import_module(module), name)
        assert inspect.getdoc(member), name
        assert not re.search(r"numpy\._typing|numpy\.dtype\[", pydoc.render_doc(member)), name
    assert "measure(" in pydoc.render_doc(vibrig, renderer=pydoc.plaintext)


def test_design_and_measure_return_what_the_commands_print(cli):
    quick = {"run.sample_rate": 50, "measurement.record_seconds": 40, "measurement.averages": 2}
    sets = [f"--set={key}={value}" for key, value in quick.items()]
    for verb in ("design", "measure"):
        printed = cli.json(verb, "three_mass", *sets)
        returned = getattr(vibrig, verb)("three_mass", cli.folder / f"{verb}.h5", overrides=quick)
        assert returned.keys() == printed.keys()
        assert returned["modes"] == printed["modes"]
    with pytest.raises(vibrig.RunError, match="unstable"):
        vibrig.design("building", cli.folder / "late.h5", overrides={"actuators.delay": 0.12, "design.delay": 0.021})
