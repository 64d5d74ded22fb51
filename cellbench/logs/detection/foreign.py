"""Says what a file is that could not be read as a log."""

import re
from pathlib import Path

from cellbench.errors import InputError
from cellbench.filekinds import Kind
from cellbench.logs.formats.binary import head_of
from cellbench.textfile import detect_encoding, kind_if_binary

_CONVERT = (
    "Turn it into a table first, with a bench file that maps its signals: "
    "cellbench convert LOG --bench BENCH.yaml -o OUT.bdf.csv"
)
_NAME_A_LOG = "Name a log or a run's folder here."
_TO_CSV = "Save its table as CSV."
_TEXTS = {
    # The CAN readers need python-can, which analysis must not import.
    r"^ *(\([^()\n]{1,40}\) +)?\S+ +[0-9A-F]{3,8}(#| +\[\d+\])": Kind(
        "a CAN log (candump)", _CONVERT
    ),
    r"^ *base +(hex|dec) +timestamps|^ *begin triggerblock|^ *\d+\.\d+ +\d+ +\w+ +[RT]x +d ": Kind(
        "a CAN log (ASC)", _CONVERT
    ),
    r"\A;(\$FILEVERSION|#{20})|^ *\d+\) +\d+\.\d+ .*\b[RT]x ": Kind("a CAN log (TRC)", _CONVERT),
    r'\A\s*"?Time ?Stamp\W+ID\W+Extended': Kind("a CAN log (SavvyCAN CSV)", _CONVERT),
    r'"format": *"cellbench-(run|state)|\A\{.{0,80}"(event|kind)":': Kind(
        "one of a run's files, but not its measurements", "Name the run's folder."
    ),
    r'"format": *"cellbench-model"': Kind(
        "a cell model, not a log", f"{_NAME_A_LOG} The model is given as well, with its own option."
    ),
    r"^BO_ \d+ \w+ *:|^BU_ *:": Kind(
        "a DBC file, not a log", f"{_NAME_A_LOG} A bench file names it."
    ),
    r"^(?-i:battery|limits|bms): *(\{|#|$)": Kind("a bench file, not a log", _NAME_A_LOG),
    r"^(?-i:steps): *(\[|#|$)": Kind("a profile, not a log", _NAME_A_LOG),
    r"\AEXPLAIN\s+TAG\t(\w*EIS|CORPOT|PWR800_READVOLTAGE)": Kind(
        "a Gamry file of impedance or of open-circuit voltage, with no curve of the current",
        "Name the file of a charge, a discharge or another test with a current.",
    ),
    r"\AEXPLAIN\s+TAG\tPWR800_CYCLICCHARGEDISCHARGE": Kind(
        "Gamry's summary of a cycling test",
        "Name one step's file, from the folder CHARGE_DISCHARGE beside it.",
    ),
    r"\A# Created by Octave": Kind("an Octave text file", "Save it with 'save -v7', or as CSV."),
    r"\A\s*<(!doctype html|html)": Kind("an HTML page", f"{_NAME_A_LOG} {_TO_CSV}"),
    r"\A\s*<\?xml": Kind("an XML file", _TO_CSV),
    r'\A\s*(\[\s*)?\{\s*"': Kind("a JSON file", _TO_CSV),
}


def foreign_kind(path: Path) -> Kind | None:
    """Recognise a binary file, or text of a kind that is known to be no table."""
    head = head_of(path)
    text = head.decode(detect_encoding(head), "replace").replace("\r", "\n")
    lines = "\n".join(line[:300] for line in text.split("\n", 400)[:400])
    known = (kind for pattern, kind in _TEXTS.items() if re.search(pattern, lines, re.I | re.M))
    return kind_if_binary(head) or next(known, None)


def refuse_foreign(path: Path) -> None:
    if kind := foreign_kind(path):
        remedy = _CONVERT if kind.name.startswith("a CAN log") else kind.remedy
        raise InputError(f"this is {kind.name}", remedy, path) from None
