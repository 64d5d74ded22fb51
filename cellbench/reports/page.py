"""One HTML file that holds everything it needs."""

import base64
import hashlib
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path

from cellbench import __version__
from cellbench.reports.markup import Html, banner, join, tag
from cellbench.textfile import replacing


def write_page(path: Path, title: str, parts: Iterable[Html]) -> None:
    from plotly.offline import get_plotlyjs  # type: ignore[import-untyped]

    scripts = [get_plotlyjs(), _asset("page.js")]
    head = tag(
        "head",
        Html(
            '<meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f'<meta http-equiv="Content-Security-Policy" content="{_policy(scripts)}">'
            '<link rel="icon" href="data:,">'
        ),
        tag("title", f"{title} · cellbench"),
        tag("style", Html(_asset("page.css"))),
    )
    body = tag(
        "body",
        tag("header", tag("p", "cellbench", class_="brand"), tag("h1", title)),
        tag("noscript", banner("warning", "The plots need JavaScript.", "The tables do not.")),
        tag("main", join(parts)),
        tag("footer", f"Written by cellbench {__version__}. Current is positive when charging."),
        *(tag("script", Html(script)) for script in scripts),
    )
    page = "<!doctype html>\n" + tag("html", head, body, lang="en")
    with replacing(path) as draft:
        # A file name or a JSON string can hold a lone surrogate.
        draft.write_bytes(page.encode(errors="replace"))


def _asset(name: str) -> str:
    return files("cellbench.reports").joinpath(name).read_text(encoding="utf-8")


def _policy(scripts: list[str]) -> str:
    """Have the browser refuse every request, and every script but these."""
    digests = (base64.b64encode(hashlib.sha256(s.encode()).digest()).decode() for s in scripts)
    allowed = " ".join(f"'sha256-{digest}'" for digest in digests)
    return (
        f"default-src 'none'; script-src {allowed}; style-src 'unsafe-inline'; img-src data: blob:"
    )
