"""The manual's commands and code run as written, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page",
    [
        "tutorial-run",
        "tutorial-experiment",
        "tutorial-delay",
        "tutorial-plate",
        "library",
        "own-controller",
        "c-export",
    ],
)
def test_page_runs(cli, page):
    text = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")
    for language, block in re.findall(r"```(sh|python)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            done = subprocess.run([sys.executable, "-c", block], timeout=240, **cli.options)
            assert done.returncode == 0, done.stderr
        for line in block.splitlines() if language == "sh" else ():
            cli(*shlex.split(line, comments=True)[1:], status=3 if "# exit 3" in line else 0)
    for name in re.findall(r"`(\w+\.png)`", text):
        assert (cli.folder / name).exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
