"""Where a sweep's result goes, and what an earlier command has left to resume there."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from controller.log.writer import is_live
from receptance.errors import InputError
from receptance.files.source import listing
from vibrig.results import layout
from vibrig.results.outputs import Destination, Outputs, TakenError
from vibrig.results.paths import drafted_for, drafts
from vibrig.results.reading import UNREADABLE, open_result
from vibrig.sweep.job import CODE
from vibrig.sweep.plan import Plan
from vibrig.sweep.store import Outcomes


def destination(outputs: Outputs, given: Path | None, plan: Plan, resume: bool) -> tuple[Destination, Outcomes | None]:
    """With the outcomes so far, if a file holds this sweep and has cases left to run."""
    stem, insisting = f"{plan.base.name}-sweep", resume or given is not None
    retry = resume or (given is not None and not outputs.force)
    if given:
        outputs.check_unread(given)
    others = {}
    for path, draft in _candidates(given, stem, outputs.force):
        if not insisting and is_live(draft):
            continue
        if isinstance(found := _earlier(draft, plan, retry), str):
            others[draft] = found
            continue
        try:
            return outputs.resumed(path, draft), found
        except TakenError:
            if insisting:
                raise
    if given in others and (resume or not outputs.force):
        mend = "Leave out --resume, and pass" if resume else "Pass"
        raise InputError(f"{given} {others[given]}. {mend} --force to overwrite it, or choose another name with -o.")
    if resume:
        where = f"{given} does not exist" if given else f"no {stem}*.h5 here holds this sweep, unfinished"
        held = "".join(f" {path} {what}." for path, what in list(others.items())[:3])
        raise InputError(f"--resume: {where}.{held} Name the file with -o, or leave out --resume to start afresh.")
    return outputs.result(given, stem), None


def _candidates(given: Path | None, stem: str, force: bool) -> Iterator[tuple[Path, Path]]:
    """The final name and the file of each result that may be this sweep. A draft replaces a result only by force."""
    if given:
        files = [given, *drafts(given)] if force else [given]
    else:
        files = sorted(path for path in Path().glob("*.h5") if path.name.startswith(stem))
    for file in filter(Path.is_file, files):
        yield given or (drafted_for(file) if force else file), file


def _earlier(path: Path, plan: Plan, retry: bool) -> Outcomes | str:
    """What there is to resume, or else what the file is. With `retry`, failed cases are enough to resume for."""
    with suppress(*UNREADABLE), open_result(path) as result:
        stored = result[layout.Sweep]
        if changed := _changed(stored.inputs or [], plan.inputs):
            return f"holds a different sweep: {listing(changed, 3)} changed since it started"
        same_files = stored.inputs is None or _digests(stored.inputs) == _digests(plan.inputs)
        if stored.fingerprint != plan.fingerprint or not same_files:
            return "holds a different sweep: the scenario, its files, the flags or vibrig's version differ"
        if stored.code not in (None, CODE):
            return f"holds a sweep by other code: vibrig {stored.code}, and this is {CODE}"
        outcomes = Outcomes.read(result)
        unfinished = result.log.journal is not None or "pending" in outcomes.status
        return outcomes if unfinished or (retry and "failed" in outcomes.status) else "holds this sweep, finished"
    return "exists, and holds no sweep"


def _changed(before: list[list[str]], now: list[list[str]]) -> list[str]:
    names = {name for name, _ in before}
    return [name for name, digest in now if name in names and [name, digest] not in before]


def _digests(inputs: list[list[str]]) -> list[str]:
    """A file may have been renamed."""
    return [digest for _, digest in inputs]
