"""Refreshes what the manual shows: the output and figures of its commands, and the API reference.

`make docs` refreshes all. Given names, as in `manual.py tutorial-run api`, it refreshes only those pages.
`manual.py --check` changes nothing, and fails if a page is out of date. It runs the vibrig that this Python has
installed, which need not be the checkout's.

A page's `sh` and `python` blocks run in order, in one empty folder. A `text` block right after one shows its output.
A picture `figures/NAME.png` is the NAME.png that they write. A command that is to be refused ends in `# exit 3`.
"""

import difflib
import os
import re
import shlex
import subprocess
import sys
import tempfile
import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from api_reference import reference
from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
RUN_PAGES = [
    "tutorial-delay",
    "tutorial-experiment",
    "tutorial-run",
    "tutorial-plate",
    "library",
    "own-controller",
    "c-export",
]
"""The slowest first, so that those checked side by side end together."""
SIDE_BY_SIDE = 2
SLOW_FIGURES = {"comparison": ["compare", str(ROOT / "benchmarks/tuning_cases/footbridge.toml")]}
"""Each with the arguments that draw it. The check leaves these out."""

BLOCK = re.compile(r"```(sh|python)\n(.*?)```\n(?:\n```text\n(.*?)```\n)?", re.DOTALL)
NUMBER = re.compile(r"(\d[\d,]*\d(?:\.\d+)?|\d(?:\.\d+)?)")
WALL_TIME = re.compile(r"\bin [\d.]+ s\b")
LINE_WIDTH = 110
COLOURS = 256
"""In a stored picture. A palette makes it much smaller."""
LAST_DIGIT = 1e-3
"""Most figures have four digits, so this is the most that one step in the last can change them."""


class CommandError(RuntimeError):
    """A page's command or code did not end as the page says."""


def run_page(name: str, folder: Path) -> str:
    """Run the page's blocks in `folder`, and give its text with the outputs that differ brought up to date."""

    def refreshed(block: re.Match[str]) -> str:
        language, code, shown = block.groups()
        printed = _python(["-c", code], folder) if language == "python" else _commands(code, folder)
        if shown is None or same_output(shown, printed):
            return block[0]
        return f"```{language}\n{code}```\n\n```text\n{_tidied(printed)}```\n"

    return BLOCK.sub(refreshed, (DOCS / f"{name}.md").read_text(encoding="utf-8"))


def faults(name: str) -> list[str]:
    """Run a page in an empty folder, and say where it differs from what happened."""
    text = (DOCS / f"{name}.md").read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as temporary:
        folder = Path(temporary)
        try:
            current = run_page(name, folder)
        except CommandError as error:
            return [str(error)]
        found = []
        if current != text:
            lines = difflib.unified_diff(text.splitlines(), current.splitlines(), "shown", "printed", lineterm="")
            found.append("\n".join(["The output differs:", *lines]))
        for picture in sorted({*re.findall(r"`(\w+\.png)`", text), *pictures(text)}):
            if not (folder / picture).exists():
                found.append(f"No command writes {picture}.")
            elif picture in pictures(text) and _size(folder / picture) != _size(DOCS / "figures" / picture):
                found.append(f"figures/{picture} has another size than the one that is drawn.")
    return found


def _size(picture: Path) -> tuple[int, int]:
    with Image.open(picture) as image:
        return image.size


def pictures(text: str) -> list[str]:
    """The file names of those that a page shows."""
    return re.findall(r"\]\(figures/([\w-]+\.png)\)", text)


def same_output(one: str, other: str) -> bool:
    """But for wall times, layout, the direction of slashes, and the last digit of each number."""
    first, second = _pieces(one), _pieces(other)
    if first[::2] != second[::2]:
        return False
    return all(map(_same_number, first[1::2], second[1::2], first[2::2]))


def _pieces(output: str) -> list[str]:
    """Words and numbers in turn."""
    words = WALL_TIME.sub("", output).replace("\\", "/").replace("─", "").split()
    return NUMBER.split(" ".join(words))


def _same_number(one: str, other: str, following: str) -> bool:
    a, b = (float(number.replace(",", "")) for number in (one, other))
    decimals = max(len(number.partition(".")[2]) for number in (one, other))
    counted = not decimals and not following.lstrip().startswith("%")
    step = 0 if counted else 10.0**-decimals
    return abs(a - b) <= 1.01 * max(step, LAST_DIGIT * a)


def _commands(lines: str, folder: Path) -> str:
    printed = ""
    for line in lines.splitlines():
        program, *arguments = shlex.split(line, comments=True)
        printed += _python(["-m", program, *arguments], folder, 3 if "# exit 3" in line else 0)
    return printed


def _python(arguments: list[str], folder: Path, status: int = 0) -> str:
    """What it prints. Of standard error, only the message of a refusal is kept."""
    environment = os.environ | {"PYTHONIOENCODING": "utf-8", "NO_COLOR": "1"}
    environment.pop("FORCE_COLOR", None)
    command = [sys.executable, *arguments]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, encoding="utf-8", timeout=600)
    if done.returncode != status or "Traceback" in done.stderr:
        raise CommandError(f"{shlex.join(arguments)} ended with {done.returncode}:\n{done.stdout}{done.stderr}")
    message = [line for line in done.stderr.splitlines(keepends=True) if not line.rstrip().endswith("...")]
    return done.stdout + ("".join(message) if status else "")


def _tidied(printed: str) -> str:
    lines = [textwrap.fill(line.rstrip(), LINE_WIDTH, break_on_hyphens=False) for line in printed.splitlines()]
    return re.sub(r"\n{3,}", "\n\n", "\n".join(lines)).strip("\n") + "\n"


def _store(picture: Path) -> None:
    with Image.open(picture) as drawn:
        small = drawn.convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=1, dither=Image.Dither.NONE)
    small.save(DOCS / "figures" / picture.name, optimize=True)


def refresh(name: str, folder: Path) -> None:
    if name in SLOW_FIGURES:
        _python(["-m", "vibrig", *SLOW_FIGURES[name], "-o", f"{name}.h5"], folder)
        _store(folder / f"{name}.png")
        return
    text = reference(DOCS / "library.md") if name == "api" else run_page(name, folder)
    (DOCS / f"{name}.md").write_text(text, encoding="utf-8", newline="\n")
    for picture in pictures(text):
        _store(folder / picture)


def check(names: list[str]) -> None:
    os.environ.pop("PYTHONPATH", None)
    stale = []
    with ThreadPoolExecutor(SIDE_BY_SIDE) as pool:
        for name, found in zip(names, pool.map(faults, names), strict=True):
            print(f"{name}: {'out of date' if found else 'current'}", *found, sep="\n", flush=True)
            if found:
                stale.append(name)
    if stale:
        sys.exit(f"The manual is out of date. Mend what failed, and run `python tools/manual.py {' '.join(stale)}`.")


def main(words: list[str]) -> None:
    checking, names = "--check" in words, [word for word in words if word != "--check"]
    known = RUN_PAGES if checking else [*RUN_PAGES, "api", *SLOW_FIGURES]
    if unknown := [name for name in names if name not in known]:
        sys.exit(f"{', '.join(unknown)}: choose from {', '.join(known)}.")
    if checking:
        check(names or known)
        return
    os.environ["PYTHONPATH"] = str(ROOT)
    for name in names or known:
        print(f"Refreshing {name} ...", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            refresh(name, Path(folder))


if __name__ == "__main__":
    main(sys.argv[1:])
