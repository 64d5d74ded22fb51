"""Undoes what editors and word processors do to YAML. Every line keeps its number."""

import re

TAB_WIDTHS = (2, 3, 4, 8)

_LEFT, _RIGHT = "\N{LEFT SINGLE QUOTATION MARK}", "\N{RIGHT SINGLE QUOTATION MARK}"
_SINGLE, _DOUBLE = f"{_LEFT}{_RIGHT}\N{SINGLE LOW-9 QUOTATION MARK}", "“”„«»"
DASHES = "\u2010\u2011\u2012\u2013\u2014\u2212"

_BULLET = re.compile(rf"^([ \t]*)[{DASHES}•](?=[ \t])", re.MULTILINE)
# Straight quotes are matched too, so that what stands inside them is left alone.
_QUOTED = re.compile(
    rf"""(?<![^\s\[{{,])(?:"(?:[^"\\\n]|\\.){{0,1000}}"|'[^'\n]{{0,1000}}'"""
    rf"""|[{_DOUBLE}](?P<double>[^{_DOUBLE}"\n]{{0,1000}})[{_DOUBLE}"]"""
    rf"""|[{_SINGLE}](?P<single>[^'\n]{{0,300}}?)[{_SINGLE}'](?!\w))"""
)
_VALUE_STARTS = re.compile(r"(?:\A|[\n:,\[{-])[ \t]*\Z")
_VALUE_ENDS = re.compile(r"[ \t]*(?:[\n:,\]}#]|\Z)")
_FENCED = re.compile(r"(?s)(\s*)```\w*(\n.*\n)```\s*")
_TITLE = re.compile(r"[^\W_](?:[^:=_]|(?<=\d):\d)*")
_UNDERLINE = re.compile(r"={3,}|-{4,}")
_KEY = re.compile(r"[^\W\d]\w*:(?:\s|$)|---")


def without_typography(text: str) -> str:
    text = re.sub("[\u00a0\u2000-\u200a\u202f\u3000]", " ", re.sub("[\u200b\ufeff]", "", text))
    if fenced := _FENCED.fullmatch(text):  # copied from Markdown
        text = fenced[1] + fenced[2]
    return text if text.isascii() else _QUOTED.sub(_straightened, _BULLET.sub(r"\1-", text))


def _straightened(quoted: re.Match[str]) -> str:
    """Only quotes around a whole value are YAML's; others are part of a sentence."""
    before = quoted.string[max(quoted.start() - 100, 0) : quoted.start()]
    if not (_VALUE_STARTS.search(before) and _VALUE_ENDS.match(quoted.string, quoted.end())):
        return quoted[0]
    if quoted["double"] is not None:
        return f'"{quoted["double"]}"'
    return quoted[0] if quoted["single"] is None else f"'{quoted['single']}'"


def without_title(text: str) -> tuple[str, dict[int, str]]:
    """Blank the prose above the first key, and return it by line number."""
    lines = text.split("\n")
    title: dict[int, str] = {}
    for number, line in enumerate(lines, 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        if _KEY.match(line):
            return "\n".join("" if n in title else each for n, each in enumerate(lines, 1)), title
        if len(title) == 3 or not (_TITLE.fullmatch(line) or _UNDERLINE.fullmatch(line.rstrip())):
            break
        title[number] = line
    return text, {}


def without_tabs(text: str, width: int) -> str:
    indented = re.sub(r"(?m)^[ \t]+(?:-[ \t]+)*", lambda start: start[0].expandtabs(width), text)
    return re.sub(r"(?m)^-\t", "-".ljust(width), indented).replace("\t", " ")


def first_tab_indent(text: str) -> int | None:
    """Return the number of the first line whose depth depends on the width of a tab."""
    tab = re.search(r"(?m)^[ -]*+\t[ \t]*+[^\s#]", text)
    return text.count("\n", 0, tab.start()) + 1 if tab else None
