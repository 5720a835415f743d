"""The manual's links and reference, and the check that `make walk` runs on all its commands and code."""

import re

import pytest
from api_reference import reference
from manual import DOCS, ROOT, RUN_PAGES, check, faults, pictures, same_output
from PIL import Image

PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
LARGEST_PICTURE = 100_000


@pytest.mark.slow
def test_a_quick_page_runs_and_is_current(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    assert faults("library") == [], "Run `python tools/manual.py library`."


def test_the_check_names_each_stale_page_and_its_fault(tmp_path, monkeypatch, capsys):
    shown = "```python\nprint(6 * 7)\n```\n\n```text\n{}\n```\n"
    drawing = "```python\nfrom PIL import Image\nImage.new('L', (2, 1)).save('a.png')\n```\n![](figures/a.png) `b.png`"
    pages = {"good": shown.format(42), "old": shown.format(41), "broken": "```python\nexit(5)\n```\n", "drawn": drawing}
    for name, text in pages.items():
        (tmp_path / f"{name}.md").write_text(text)
    (tmp_path / "figures").mkdir()
    Image.new("L", (1, 1)).save(tmp_path / "figures" / "a.png")
    monkeypatch.setattr("manual.DOCS", tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    with pytest.raises(SystemExit, match=r"manual\.py old broken drawn`"):
        check(list(pages))
    printed = capsys.readouterr().out
    for words in ("good: current", "-41\n+42", "ended with 5", "a.png has another size", "No command writes b.png"):
        assert words in printed


@pytest.mark.parametrize("page", sorted(DOCS.glob("tutorial*.md")), ids=lambda page: page.name)
def test_a_tutorial_is_checked_and_shows_output_and_a_picture(page):
    text = page.read_text(encoding="utf-8")
    assert page.stem in RUN_PAGES
    assert pictures(text)
    assert "```text" in text


@pytest.mark.parametrize(
    ("printed", "same"),
    [
        ("2 modes:   0.9952 Hz, -48%, 559,500 N in 12.3 s.\n───\nWrote a\\b.h5", True),
        ("2 modes: 0.9971 Hz, -49%, 559,400 N in 0.5 s. Wrote a/b.h5", False),
        ("3 modes: 0.9951 Hz, -49%, 559,400 N in 0.5 s. Wrote a/b.h5", False),
        ("2 modes: 0.9951 Hz, 49%, 559,400 N in 0.5 s. Wrote a/b.h5", False),
        ("2 modes: 0.9951 Hz, -49%, 559,400 N in 0.5 s. Wrote a/b.h5 Warning", False),
    ],
)
def test_only_times_layout_and_last_digits_may_differ(printed, same):
    assert same_output("2 modes: 0.9951 Hz, -49%, 559,400 N in 0.5 s. Wrote a/b.h5", printed) == same


def test_the_api_reference_is_current():
    assert reference(DOCS / "library.md") == (DOCS / "api.md").read_text("utf-8"), "Run `python tools/manual.py api`."


def test_the_index_lists_every_page_once_and_pictures_are_small():
    listed = re.findall(r"(?m)^\| \[.*?\]\(([\w-]+\.md)\)", (DOCS / "README.md").read_text("utf-8"))
    assert sorted([*listed, "README.md"]) == sorted(page.name for page in DOCS.glob("*.md"))
    assert max(picture.stat().st_size for picture in (DOCS / "figures").iterdir()) < LARGEST_PICTURE


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
