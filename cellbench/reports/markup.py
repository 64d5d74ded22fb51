"""The pieces of a page. Every string is escaped, unless it is `Html` that was made here."""

from collections.abc import Iterable, Sequence
from html import escape

MAX_TEXT = 2000
MAX_ROWS = 200
_ROWS_KEPT_TOGETHER = 10  # on one printed page


class Html(str):
    """Finished markup. Any string operation on it gives a plain `str`, which is escaped again."""


def shorten(text: str, limit: int) -> str:
    return text if len(text) <= limit else text[:limit] + "…"


def join(parts: Iterable[str]) -> Html:
    return Html("".join(p if isinstance(p, Html) else escape(shorten(p, MAX_TEXT)) for p in parts))


def tag(name: str, *children: str, **attributes: str) -> Html:
    """Attribute names are spelt `class_` and `aria_label`. Empty attributes are left out."""
    listed = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(value)}"'
        for key, value in attributes.items()
        if value
    )
    return Html(f"<{name}{listed}>{join(children)}</{name}>")


def section(title: str, *children: str) -> Html:
    """A section with nothing in it is left out."""
    return tag("section", tag("h2", title), *children) if any(children) else Html()


def aside(text: str) -> Html:
    return tag("p", text, class_="aside")


def bullets(texts: Sequence[str], class_: str = "") -> Html:
    items = [tag("li", text) for text in texts[:MAX_ROWS]]
    if len(texts) > MAX_ROWS:
        items.append(tag("li", f"{len(texts) - MAX_ROWS:,} more are left out."))
    return tag("ul", *items, class_=class_) if items else Html()


def banner(tone: str, heading: str, text: str) -> Html:
    """`tone` is good, bad, warning or plain."""
    return tag("p", tag("strong", heading), " ", text, class_=f"banner {tone}")


def tiles(figures: Iterable[tuple[str, str]]) -> Html:
    """Headline figures, as (label, value)."""
    return _definitions(figures, "tiles")


def facts(pairs: Iterable[tuple[str, str]]) -> Html:
    return _definitions(pairs, "facts")


def _definitions(pairs: Iterable[tuple[str, str]], style: str) -> Html:
    known = [(label, value) for label, value in pairs if value]
    if len(known) > MAX_ROWS:
        known[MAX_ROWS:] = [("Left out", f"{len(known) - MAX_ROWS:,} more")]
    items = [tag("div", tag("dt", label), tag("dd", value)) for label, value in known]
    return tag("dl", *items, class_=style) if items else Html()


def ends(count: int, limit: int = MAX_ROWS) -> list[int]:
    """Choose the rows that a table shows: all of them, or the first and the last."""
    if count <= limit:
        return list(range(count))
    return [*range(limit // 2), *range(count - limit // 2, count)]


def table(
    headings: Sequence[str], rows: Iterable[Sequence[str] | int], prose: Sequence[int] = (0,)
) -> Html:
    """Columns hold figures, but for those in `prose`. A number in `rows` counts rows left out."""

    def line(cell: str, texts: Sequence[str] | int) -> Html:
        if isinstance(texts, int):
            left_out = tag(cell, f"{texts:,} left out", colspan=str(len(headings)))
            return tag("tr", left_out, class_="left-out")
        cells = (tag(cell, t, class_="prose" if i in prose else "") for i, t in enumerate(texts))
        return tag("tr", *cells)

    lines = [line("td", row) for row in rows]
    head = tag("thead", line("th", [h.replace(" / ", " /\N{NO-BREAK SPACE}") for h in headings]))
    style = "table short" if len(lines) <= _ROWS_KEPT_TOGETHER else "table"
    return tag("div", tag("table", head, tag("tbody", *lines)), class_=style)


def shortened(rows: Sequence[Sequence[str]]) -> list[Sequence[str] | int]:
    return with_omissions({i: rows[i] for i in ends(len(rows))})


def with_omissions(rows: dict[int, Sequence[str]]) -> list[Sequence[str] | int]:
    """Turn rows chosen by their position into those of a `table`, counting what lies between."""
    listed: list[Sequence[str] | int] = []
    expected = 0
    for position in sorted(rows):
        if position > expected:
            listed.append(position - expected)
        listed.append(rows[position])
        expected = position + 1
    return listed
