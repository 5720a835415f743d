"""Every file that a command writes. Each is checked before the work, and replaces an old one only after it."""

import logging
import os
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from controller.log.liveness import touching
from controller.log.sharing import patiently
from controller.log.writer import StorageError, check_free
from receptance.errors import InputError, VibrigError
from receptance.snapshot import full_path
from vibrig.results import claims
from vibrig.results.paths import draft_names, figure_path, numbered


class TakenError(InputError):
    """The name is in use: a file has it, or another command is about to write it."""


@dataclass(frozen=True)
class Destination:
    """A result is written to `draft`, and has the name `path` once its command has succeeded.

    The two are one unless an old file has that name. A figure goes to the draft's `figure_path`.
    """

    path: Path
    draft: Path
    drawn: bool = True

    def names(self, succeeded: bool = True) -> dict[str, str]:
        """Where the result and its figure will be, as a summary has it."""
        path = self.path if succeeded else self.draft
        return {"output": str(path)} | ({"figure": str(figure_path(path))} if self.drawn else {})


class Outputs:
    """Within this context a command names its files, and then writes to the drafts that it is given.

    No output may be one of the files that the command `reads`, or another of its outputs, under any name. The drafts
    take their names when the block ends without an error, or with one whose summary names the result: an unstable
    loop is an answer too, and an old stable one must not pass for it.
    """

    def __init__(self, force: bool, reads: Iterable[str | Path] = ()) -> None:
        self.force = force
        self._reads = list(map(Path, reads))
        self._claims: dict[Path, Path] = {}
        self._files: dict[Path, Path] = {}
        self._result: Destination | None = None
        self._withheld = False
        self._touching = touching(self._claims.values())

    def __enter__(self) -> Self:
        self._touching.__enter__()
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        try:
            if (error is None and not self._withheld) or self._is_concluded_by(error):
                self._publish()
        finally:
            for path, draft in self._files.items():
                with suppress(OSError):
                    draft.unlink()
                if isinstance(error, VibrigError):
                    error.args = (str(error).replace(str(draft), str(path)),)
            if (result := self._result) and result.draft != result.path and result.draft.exists():
                message = "%s is left as it was, since this command did not succeed. What it recorded is in %s."
                logging.getLogger("vibrig").warning(message, result.path, result.draft)
            self._touching.__exit__(None, None, None)
            for claim in self._claims.values():
                claims.release(claim)

    def _is_concluded_by(self, error: BaseException | None) -> bool:
        named = (getattr(error, "summary", None) or {}).get("output")
        return isinstance(error, VibrigError) and self._result is not None and named == str(self._result.path)

    def protect(self, *reads: Path) -> None:
        """Add files that the command reads."""
        self._reads += reads
        for path in self._claims:
            self.check_unread(path)

    def file(self, path: Path) -> Path:
        """The draft of an export, a page or a picture. It has the same suffix, and a link is written through."""
        if path not in self._files:
            self._claim([path], self.force)
            self._files[path] = _hidden_draft(path)
        return self._files[path]

    def default_file(self, stem: str, suffix: str) -> Path:
        """A free name for `file`."""
        path = self._claim_free(([Path(name)] for name in numbered(stem, suffix)), self.force)
        self._files[path] = _hidden_draft(path)
        return path

    def result(self, given: str | Path | None, stem: str = "", figure: bool = True) -> Destination:
        """The result that is `given`, or else one named `stem`."""

        def with_figure(path: Path) -> list[Path]:
            return [path, figure_path(path)] if figure and path.name else [path]

        if given is None:
            path = self._claim_free(map(with_figure, map(Path, numbered(stem, ".h5"))), self.force)
        else:
            self._claim(with_figure(path := Path(given)), self.force)
        draft = path
        if os.path.lexists(path):
            draft = self._claim_free(map(with_figure, draft_names(path)), force=False)
        self._result = Destination(path, draft, figure)
        return self._result

    def resumed(self, path: Path, draft: Path) -> Destination:
        """A result that an earlier command began in `draft`."""
        self._claim(list(dict.fromkeys([path, figure_path(path), draft, figure_path(draft)])), force=True)
        self._result = Destination(path, draft)
        return self._result

    def withhold(self) -> None:
        """The command has failed, although it raises no error here."""
        self._withheld = True

    def _claim_free(self, choices: Iterator[list[Path]], force: bool) -> Path:
        """The first of these groups of files that is free. Only the very first is ever forced."""
        while True:
            paths = next(choices)
            if force or not any(map(os.path.lexists, paths)):
                with suppress(TakenError):
                    self._claim(paths, force)
                    return paths[0]
            force = False

    def _claim(self, paths: list[Path], force: bool) -> None:
        """All of them or none."""
        before = set(self._claims)
        try:
            for path in paths:
                self.check_unread(path)
                self._take(path)
                _check_writable(path, force)
        except BaseException:
            for path in self._claims.keys() - before:
                claims.release(self._claims.pop(path))
            raise

    def check_unread(self, path: Path) -> None:
        for read in self._reads:
            if _same_file(path, read):
                alias = "" if full_path(path) == full_path(read) else f" as {read}"
                raise InputError(
                    f"{path} is a file that this command reads{alias}, so it is never overwritten. Choose another name."
                )

    def _take(self, path: Path) -> None:
        """Two spellings of a name that is not in use yet show by their one claim."""
        if not path.parent.is_dir() or (path.exists() and not path.is_file()):
            check_free(path, force=True)  # which says what is wrong
        claim = claims.claim_file(path)
        for other, its_claim in self._claims.items():
            if _same_file(path, other) or _same_file(claim, its_claim):
                raise InputError(f"{path} would overwrite {other}, which this command writes too. Choose another name.")
        try:
            taken = claims.take(claim)
        except OSError as error:
            raise StorageError(f"cannot write {path}: {error.strerror}. Choose another place.") from None
        if not taken:
            raise TakenError(f"{path} is being written by another run. Choose another name.")
        self._claims[path] = claim

    def _publish(self) -> None:
        moves = []
        if (result := self._result) and result.draft != result.path:
            moves.append((result.draft, result.path))
            moves += [(figure_path(result.draft), figure_path(result.path))] if result.drawn else []
        moves += [(draft, Path(os.path.realpath(path))) for path, draft in self._files.items()]
        for draft, path in moves:
            if draft.exists():
                check_free(path, self.force)  # another program may have made it meanwhile
                with suppress(OSError):
                    shutil.copymode(path, draft)
                _rename(draft, path)


def _hidden_draft(path: Path) -> Path:
    return Path(os.path.realpath(path)).with_name(f".{secrets.token_hex(6)}.tmp{path.suffix[: claims.LONGEST_NAME]}")


def _same_file(one: Path, other: Path) -> bool:
    """Whatever the links and spellings. Some network drives number no files, and there only the names can tell."""
    with suppress(OSError):
        if one.stat().st_ino and one.samefile(other):
            return True
    return os.path.normcase(os.path.realpath(one)) == os.path.normcase(os.path.realpath(other))


def _check_writable(path: Path, force: bool) -> None:
    check_free(path, force=True)
    if os.path.lexists(path) and not force:
        raise TakenError(f"{path} exists. Pass --force to overwrite it, or choose another name.")
    if path.exists() and not os.access(path, os.W_OK):
        raise InputError(f"{path} is read-only. Allow writing to it, or choose another name.")
    if path.exists() and sys.platform == "win32":
        _rename(path, path)


def _rename(source: Path, target: Path) -> None:
    try:
        patiently(lambda: os.replace(source, target))
    except PermissionError:
        raise StorageError(f"cannot replace {target}. Close any program that has it open.") from None
