"""What a self-test's report adds, and what it hides so that it can be sent to others."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from cellbench.logs import Log
from cellbench.reports.markup import Html, aside, ends, join, tag
from cellbench.reports.record import run_folder, run_table, run_text
from cellbench.runfolder.events import Event
from cellbench.runfolder.names import TRACE_FILE

_MAX_TRACE_LINES = 20_000
_LEAST_UNIQUE = 5  # a shorter text would also match readings and commands
_HIDDEN = "(hidden)"
_HOME = r"(?:/home/|/Users/|[A-Za-z]:\\{1,2}Users\\{1,2})[^/\\\s]+"


def shareable(log: Log, events: list[Event]) -> tuple[Log, list[Event], Html]:
    """Return the run and its events with nothing private in them, and the trace likewise."""
    try:
        trace = (run_folder(log) / TRACE_FILE).read_text("utf-8", "replace").splitlines()
    except OSError as error:
        trace = [f"# {TRACE_FILE} cannot be read: {error.strerror}"]
    hide = _hider(log, trace)

    def hidden(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: hidden(each) for key, each in value.items()}
        if isinstance(value, list):
            return [hidden(each) for each in value]
        return hide(value) if isinstance(value, str) else value

    run = hidden(log.run) | {"metadata": {}}
    return replace(log, run=run, notes=hidden(log.notes)), hidden(events), _trace(trace, hide)


def _trace(lines: list[str], hide: Callable[[str], str]) -> Html:
    shown = [f"{hide(lines[n])}\n" for n in ends(len(lines), _MAX_TRACE_LINES)]
    if left_out := len(lines) - len(shown):
        shown.insert(len(shown) // 2, f"# {left_out:,} lines are left out\n")
    legend = "Every SCPI exchange, by test time in seconds: > sent, < received, ! failed."
    privacy = "This page hides addresses, serial numbers and folders, so that you can send it on."
    return join([aside(f"{legend} {privacy}"), tag("pre", *shown, class_="trace")])


def _hider(log: Log, trace: list[str]) -> Callable[[str], str]:
    """The kind of each connection stays, as do the model and its firmware."""
    stand_ins: dict[str, str] = {}
    private = [run_text(log, "bench_file", "folder"), str(run_folder(log).absolute().parent)]
    reached = [line.rpartition(" at ")[2] for line in trace if line.startswith("# ")]
    for key, value in [
        *_texts(run_table(log, "bench")),
        *(("resource", each) for each in reached if "::" in each),
    ]:
        if key == "resource" and "::" in value:
            stand_ins[value], names = _resource(value)
            private += names
        elif key in ("resource", "serial_number", "host"):
            private.append(value)
        elif key in ("driver", "dbc", "model", "library") and re.search(r"[/\\]", value):
            stand_ins[value] = re.split(r"[/\\]", value)[-1]
    for key, value in _texts(run_table(log, "bench", "bms", "bus")):
        if key != "interface" and re.search(r"[/\\@:]|\..*\.", value):
            private.append(value)
    identities = {text for key, text in _texts(run_table(log, "instruments")) if key == "identity"}
    for identity in identities | _identities(trace):
        fields = identity.split(",")
        serial = re.search(r"SN:\s*(\S+)", identity)  # a Korad has no commas
        if number := fields[2].strip() if len(fields) > 2 else serial and serial[1]:
            private.append(number)
            stand_ins[identity] = re.sub(rf"(?<=[,:])\s*{re.escape(number)}\b", _HIDDEN, identity)
    # A host may be called "supply". A plain word is hidden only as part of its address.
    unique = [text for text in private if len(text) >= _LEAST_UNIQUE and not text.isalpha()]
    stand_ins = dict.fromkeys(unique, _HIDDEN) | stand_ins
    # As the trace spells them, too.
    stand_ins |= {text.encode("unicode_escape").decode(): new for text, new in stand_ins.items()}
    texts = map(re.escape, sorted(stand_ins, key=len, reverse=True))
    pattern = re.compile("|".join([*(rf"(?<![\w.]){text}(?!\w)" for text in texts), _HOME]))
    return lambda text: pattern.sub(lambda found: stand_ins.get(found[0], _HIDDEN), text)


def _identities(trace: list[str]) -> set[str]:
    """Also those of a switcher, and of a unit that answered in another's place."""
    asked, identities = {}, set()
    for line in trace:
        if found := re.fullmatch(r"\S+ (\S+) ([<>]) (.*)", line):
            device, mark, text = found.groups()
            if mark == ">":
                asked[device] = text
            elif asked.get(device) == "*IDN?":
                identities.add(text)
    return identities


def _resource(resource: str) -> tuple[str, list[str]]:
    """Return what is shown of a VISA resource, and the parts of it that are private."""
    kind, *parts = resource.split("::")
    if kind.upper().startswith("ASRL") and not kind[4:].isdigit():
        return f"ASRL{_HIDDEN}::INSTR", [kind[4:]]
    if kind.upper().startswith("USB"):
        return "::".join([kind, *parts[:2], _HIDDEN, "INSTR"]), parts[2:3]
    if kind.upper().startswith(("TCPIP", "VICP")):
        rest = re.findall(r"::(?:\d+::SOCKET|hislip\d+)", resource, re.IGNORECASE) or ["::INSTR"]
        return f"{kind}::{_HIDDEN}{rest[-1]}", [parts[0].partition(",")[0]]
    return resource, []


def _texts(value: object, key: str = "") -> list[tuple[str, str]]:
    """List every text in nested settings, with its key."""
    if isinstance(value, dict):
        return [pair for name, each in value.items() for pair in _texts(each, name)]
    if isinstance(value, list):
        return [pair for each in value for pair in _texts(each, key)]
    return [(key, value)] if isinstance(value, str) and value else []
