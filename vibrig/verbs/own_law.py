"""A user's control law from a Python file, for `--law`."""

import ast
import os
import sys
import threading
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from receptance.errors import InputError
from receptance.linear import Array
from receptance.python_control import given_controller
from receptance.schema import located, suggest

MODULE = "vibrig_law"
"""The file's name as a module. Its own could be that of a package, as `controller.py` is."""


class FilesRead:
    """The `paths` of a law's file, its helpers and its data. What Python opens within this context is added."""

    def __init__(self) -> None:
        self.paths: list[Path] = []
        self._thread: int | None = None
        sys.addaudithook(self._note)

    def __enter__(self) -> None:
        self._thread = threading.get_ident()

    def __exit__(self, *_: object) -> None:
        self._thread = None  # a hook cannot be removed

    def add(self, name: str | bytes) -> None:
        if (path := Path(os.fsdecode(name)).absolute()) not in self.paths:
            self.paths.append(path)

    def add_named(self, code: ast.AST, folder: Path) -> None:
        """The files that strings in `code` name. A library such as HDF5 opens them without Python's knowledge."""
        for node in ast.walk(code):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                for name in (os.path.expanduser(node.value), os.path.join(folder, node.value)):
                    if os.path.isfile(name):
                        self.add(name)

    def _note(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and self._thread == threading.get_ident() and not isinstance(arguments[0], int):
            self.add(arguments[0])


def load_law(text: str, read: FilesRead) -> Any:
    """What "FILE.py:NAME" names: a linear system, or a function whose errors then say where in the file they arose."""
    file, _, name = text.rpartition(":")
    with located("--law"):
        if not (file.lower().endswith(".py") and name.isidentifier()):
            raise InputError(f"write it as FILE.py:FUNCTION, not {text!r}.")
        path = Path(file).expanduser().absolute()
        if not path.is_file():
            raise InputError(f"{file} does not exist.")
        sys.path.append(str(path.parent))  # for its neighbours; last, so that none hides a package
        module = sys.modules[MODULE] = ModuleType(MODULE)
        module.__file__ = str(path)
        known = set(sys.modules)
        try:
            with read:
                code = ast.parse(path.read_bytes(), path)
                exec(compile(code, path, "exec"), vars(module))
        except (Exception, SystemExit) as error:  # noqa: BLE001 (the user's code may raise anything)
            raise InputError(_describe(error, path)) from None
        read.add_named(code, path.parent)
        for imported in sys.modules.keys() - known:  # one that was compiled before is not opened
            if isinstance(source := getattr(sys.modules[imported], "__file__", None), str):
                read.add(source)
        if name not in vars(module):
            own = [key for key, value in vars(module).items() if getattr(value, "__module__", None) == MODULE]
            raise InputError(f"{file} defines no {name!r}. {suggest(name, own) if own else ''}".rstrip())
        if given_controller(law := vars(module)[name]):
            return law

    def guarded(t: float, y: Array) -> Any:
        try:
            with read:
                return law(t, y)
        except (Exception, SystemExit) as error:  # noqa: BLE001
            raise InputError(f"--law: {name}(t, y) failed at t = {t:.6g} s. {_describe(error, path)}") from None

    return guarded


def _describe(error: BaseException, path: Path) -> str:
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
    return f"{path.name}{f', line {lines[-1]}' if lines else ''}: {type(error).__name__}: {error}"
