"""Load a DBC file as people really have it, or say which line stops it."""

import logging
import re
from functools import lru_cache
from pathlib import Path

from cantools.database import Database, Message, load_string
from cantools.database.errors import UnsupportedDatabaseFormatError

from cellbench.errors import InputError
from cellbench.textfile import read_text

MAX_BYTES = 5_000_000
MAX_MULTIPLEXER_VALUES = 200_000

# cantools warns of every repeated message name, which matters only where we use that message.
logging.getLogger("cantools").addHandler(logging.NullHandler())

# CANdb++ parks unused signals in this pseudo-message. cantools drops it, then rejects its tables.
_PARKED_VALUE_TABLE = re.compile(r"^[ \t]*VAL_ 3221225472 .*;[ \t]*$", re.MULTILINE)
# cantools spells out a message's padding bit by bit, so one mistyped size can take gigabytes.
_HUGE_SIZE = re.compile(
    r"\b(BO_\s+\d+\s+\w+\s*:\s*[-+]?\d{5}|SG_\s+\w+(\s+\w+)?\s*:\s*([-+]?\d+\s*\|\s*)?[-+]?\d{6})"
)


def load_messages(path: Path) -> tuple[Message, ...]:
    """Return a DBC's messages. Signals may overlap or overhang: check those that are used."""
    text = _PARKED_VALUE_TABLE.sub("", read_text(path, MAX_BYTES))
    if huge := _HUGE_SIZE.search(text):
        cause = "this size or position is far beyond any CAN message"
        raise InputError(cause, "Correct or delete it.", path, _line_at(text, huge.start()))
    _refuse_huge_multiplexers(text, path)
    try:
        messages = _parse(text)
    except UnsupportedDatabaseFormatError as error:
        raise _explain(error.e_dbc or error, text, path) from None
    if not messages:
        raise InputError("defines no messages", "Check that it is the BMS's DBC file.", path)
    return messages


@lru_cache(maxsize=4)
def _parse(text: str) -> tuple[Message, ...]:
    database = load_string(text, "dbc", strict=False)
    assert isinstance(database, Database)
    return tuple(database.messages)


def _refuse_huge_multiplexers(text: str, path: Path) -> None:
    """cantools builds a codec for every value in a range, which could take all the memory."""
    total = 0
    for entry in re.finditer(r"SG_MUL_VAL_\s+\d[^;]*", text):
        ranges = re.findall(r"\b(\d{1,20})\s*-(\d{1,20})", entry[0])
        total += sum(abs(int(last) - int(first)) for first, last in ranges)
        if total > MAX_MULTIPLEXER_VALUES:
            cause = f"its multiplexer ranges hold more than {MAX_MULTIPLEXER_VALUES} values"
            remedy = "Narrow the ranges, or delete the messages that you do not need."
            raise InputError(cause, remedy, path, _line_at(text, entry.start()))


def _line_at(text: str, offset: int) -> int:
    return text.count("\n", 0, offset) + 1


def _line_of(pattern: str, text: str) -> int | None:
    found = re.search(rf"^[ \t]*{pattern}", text, re.MULTILINE)
    return _line_at(text, found.start()) if found else None


def _explain(error: Exception, text: str, path: Path) -> InputError:
    problem = str(error)
    if _line_of("BO_", text) is None:
        remedy = "Name a file in the DBC format, in which each message starts with 'BO_'."
        return InputError("this is not a DBC file", remedy, path, 1)
    if isinstance(offset := getattr(error, "offset", None), int):
        number = _line_at(text, min(offset, len(text.rstrip())))
        line = text.split("\n")[number - 1].strip()
        remedy = "Correct or delete it; look also for a missing ';' or '\"' on the lines before."
        if re.match(r"(SG_|BO_\s+\d+)\s+\d", line):
            remedy = "A name cannot start with a digit: rename it wherever it occurs."
        return InputError(f"not valid DBC: {line[:80]!r}", remedy, path, number)
    if found := re.match(r"Standard frame id (0x\w+) is more than 11 bits", problem):
        frame_id = int(found[1], 16)
        return InputError(
            f"the ID {frame_id} is too long for a standard frame, but is not marked as extended",
            f"Add 2147483648 to each 29-bit ID wherever it occurs: here, {frame_id | 1 << 31}.",
            path,
            _line_of(rf"BO_\s+{frame_id}\b", text),
        )
    if found := re.match(r"unused (\w+) entries in DBC:\s+\w+ \d+ (\w+)", problem):
        return InputError(
            f"this {found[1]} entry is for a signal '{found[2]}' that its message does not have",
            "Delete the line, or correct its ID and name.",
            path,
            _line_of(rf"{found[1]}\s+\d+\s+{found[2]}\b", text),
        )
    cause = f"cannot be loaded from here on ({type(error).__name__}: {problem[:200]})"
    remedy = "Correct or delete this entry, or export the file again from a DBC editor."
    return InputError(cause, remedy, path, _first_bad_entry(text, error))


def _first_bad_entry(text: str, error: Exception) -> int:
    """cantools names no line for a flaw of meaning, so find the shortest start that has it."""
    starts = [entry.start() for entry in re.finditer(r"^[ \t]*[A-Z_]+_ +\S", text, re.MULTILINE)]
    good, bad = 0, len(starts)
    while bad - good > 1:
        middle = (good + bad) // 2
        try:
            _parse(text[: starts[middle]])
            same_flaw = False
        except UnsupportedDatabaseFormatError as other:
            same_flaw = str(other.e_dbc) == str(error)
        good, bad = (good, middle) if same_flaw else (middle, bad)
    return _line_at(text, starts[good]) if starts else 1
