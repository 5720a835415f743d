"""HTML in which text stays text: whatever is not `Html` already is escaped on its way in."""

from collections.abc import Iterable, Sequence
from html import escape

from vibrig.formatting import text


class Html(str):
    """Markup that this package made."""

    __slots__ = ()


def joined(parts: Iterable[object]) -> Html:
    return Html("".join(p if isinstance(p, Html) else escape(text(p)) for p in parts if p is not None))


def tag(name: str, *children: object, kind: str = "", **attributes: object) -> Html:
    """An element of the CSS class `kind`."""
    pairs = "".join(f' {key}="{escape(text(value))}"' for key, value in ({"class": kind} | attributes).items() if value)
    return Html(f"<{name}{pairs}>{joined(children)}</{name}>")


def table(
    headings: Sequence[object], rows: Iterable[Sequence[object]], groups: Sequence[tuple[str, int]] = (), kind: str = ""
) -> Html:
    """A table of figures. `groups` are headings above the others, each with the columns that it spans."""
    above = tag("tr", *(tag("th", name, kind="group" * bool(name), colspan=span) for name, span in groups))
    head = tag("thead", above if groups else None, tag("tr", *(tag("th", cell) for cell in headings)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body, kind=kind), kind="scroll")


def facts(pairs: Iterable[tuple[str, object]]) -> Html:
    """Named values. Those that are None are left out."""
    return tag("dl", *(tag("div", tag("dt", name), tag("dd", value)) for name, value in pairs if value is not None))
