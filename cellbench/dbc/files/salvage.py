"""Take the sound messages out of a DBC that does not load as a whole."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from cantools.database import Message

from cellbench.dbc.files.parsing import explain, parse
from cellbench.errors import InputError

MAX_FLAWS = 100
MAX_DEFINITIONS = 50

_EXTENDED = 1 << 31
_PARKED = 0xC0000000  # CANdb++ keeps unused signals in a pseudo-message of this ID
# A comment may run over lines. A signal's line, even a mistyped one, belongs to its message.
_ENTRY_START = re.compile(
    r'^[ \t]*(?:CM_[^"\n]*"(?:[^"\\]|\\.)*"\s*;|(?!SG_?\s)(?:[A-Z]{2,}_|BO\b|VAL\b))', re.MULTILINE
)
_MESSAGE = re.compile(r"\s*BO(?!_TX_BU_)_?")
_SIGNAL = re.compile(r"\d\s*\|\s*\d+\s*@")
_OWNER = re.compile(r'\s*(?:BA_\s+"\w*"\s+(?:BO|SG)_|[A-Z_]+)\s*([0-9]{1,10})\b')
# Of the rest, only these bear on how a frame is read or sent.
_DETAIL = re.compile(r"\s*(VAL_?|SIG_VALTYPE_|SG_MUL_VAL_)\s")
_ATTRIBUTE = re.compile(
    r'\s*BA_(DEF_(?:DEF_)?)?\s+(?:\w+\s+)?"'
    r"(GenMsgCycleTime|GenSigStartValue|VFrameFormat|CANFD_BRS"
    r'|System(Message|Signal)LongSymbol)"'
)


class Flaw(NamedTuple):
    """A message that cannot be loaded, with what can be made out of it."""

    names: tuple[str, ...]  # empty if not even its name can be read
    frame_id: int | None
    signal_names: tuple[str, ...]
    error: InputError


class _Entry(NamedTuple):
    line: int
    text: str


def salvage(text: str, path: Path) -> tuple[list[Message], list[Flaw]]:
    definitions: list[_Entry] = []
    blocks: dict[int, list[_Entry]] = defaultdict(list)
    details: dict[int, list[_Entry]] = defaultdict(list)
    block: list[_Entry] = []
    for entry in _entries(text):
        owner, attribute = _OWNER.match(entry.text), _ATTRIBUTE.match(entry.text)
        frame_id = int(owner[1]) if owner else -entry.line
        if owner and 0x7FF < frame_id < 1 << 29:  # too long for 11 bits, so it lacks its mark
            frame_id |= _EXTENDED
            marked = f"{entry.text[: owner.start(1)]}{frame_id}{entry.text[owner.end(1) :]}"
            entry = entry._replace(text=marked)
        if _MESSAGE.match(entry.text):
            block = blocks[frame_id]
            block.append(entry)
        elif _SIGNAL.search(entry.text):  # cut off by a mistyped line, and must not be lost unseen
            block.append(entry)
        elif attribute and attribute[1]:
            definitions.append(entry)
        elif attribute or _DETAIL.match(entry.text):
            details[frame_id].append(entry)
    blocks.pop(_PARKED, None)
    definitions = [d for d in definitions[:MAX_DEFINITIONS] if parse(d.text) is not None]

    messages: list[Message] = []
    flaws: list[Flaw] = []
    pending = [list(blocks)] if blocks else []
    while pending:
        ids = pending.pop()
        entries = [entry for each in ids for entry in blocks[each]] + definitions
        entries += [entry for each in ids for entry in details[each]]
        if (loaded := parse("".join(entry.text for entry in entries))) is not None:
            messages += loaded
        elif len(ids) > 1:
            pending += [ids[len(ids) // 2 :], ids[: len(ids) // 2]]
        else:
            flaws.append(_flaw(ids[0], entries, path))
            if len(flaws) > MAX_FLAWS:
                first = flaws[0].error
                cause = f"more than {MAX_FLAWS} messages have flaws; the first: {first.cause}"
                raise InputError(cause, first.remedy, path, first.line)
    return messages, flaws


def _entries(text: str) -> Iterator[_Entry]:
    starts = [found.start() for found in _ENTRY_START.finditer(text)]
    line, previous = 1, 0
    for start, end in zip(starts, [*starts[1:], len(text)], strict=False):
        line += text.count("\n", previous, start)
        previous = start
        yield _Entry(line, text[start:end].rstrip() + "\n")


def _flaw(frame_id: int, entries: list[_Entry], path: Path) -> Flaw:
    text = "".join(entry.text for entry in entries)
    lines = [entry.line + n for entry in entries for n in range(entry.text.count("\n"))]
    error = explain(text, path)
    long_names = r'"System{}LongSymbol"\s+[A-Z]+_\s+\d[^"\n]*"([^"\n]*)"'
    names = re.findall(r"^[ \t]*BO_?\s*\d+\s+(\w+)", text, re.MULTILINE)
    signal_names = re.findall(r"^[ \t]*(?:\S+[ \t]+)?(\w+)[ \t]*:", text, re.MULTILINE)
    signal_names += re.findall(r"\bSG_?\s+(\w+)", text)
    return Flaw(
        (*names, *re.findall(long_names.format("Message"), text)),
        frame_id & ~_EXTENDED if frame_id >= 0 else None,
        (*signal_names, *re.findall(long_names.format("Signal"), text)),
        InputError(error.cause, error.remedy, path, lines[(error.line or 1) - 1]),
    )
