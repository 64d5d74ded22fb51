"""What a file is, by its first bytes, and what an output's name promises."""

import re
from enum import Enum
from pathlib import Path
from typing import NamedTuple

from cellbench.errors import InputError

HEAD_BYTES = 65_536


class Kind(NamedTuple):
    name: str
    remedy: str = ""  # for someone who wants it read as a log


_EXPORT = "Export its data as CSV, text or Excel from the program that wrote it."
_UNPACK = "Unpack it, and name the log inside."
_NO_LOG = "Name a log or a run's folder."

MATLAB = Kind("a MATLAB file")
NEWARE = Kind("a Neware .nda file")
PARQUET = Kind("a Parquet file")
ZIP = Kind("a workbook or a zip archive")
OLE = Kind("an Excel 97 workbook or another Office document")
UNKNOWN = Kind("a binary file of an unknown kind", _EXPORT)

_SIGNATURES = {
    rb"MATLAB \d\.\d MAT-file|.{124}(\0[\x01\x02]IM|[\x01\x02]\0MI)": MATLAB,
    rb"NEWARE.{0,20}[\0-\x08]": NEWARE,
    # Text may start with "PAR1" too, but Parquet goes on with a control character.
    rb"PAR[1E].{0,3}[\0-\x1f\x7f-\xa0]": PARQUET,
    rb"PK\x03\x04": ZIP,
    rb"\xd0\xcf\x11\xe0": OLE,
    rb"BIO-LOGIC MODULAR": Kind(
        "a BioLogic binary file (.mpr)", "Export it as text (.mpt) from EC-Lab or BT-Lab."
    ),
    rb"\0\x01\0\0Standard (Jet|ACE)": Kind(
        "an Access database, such as Arbin's binary file (.res)",
        "Export it as Excel or CSV from MITS Pro.",
    ),
    rb"SQLite format 3\0": Kind("an SQLite database", _EXPORT),
    rb"TDSm.\0\0\0": Kind("a LabVIEW binary file (.tdms)", "Export it as .lvm, CSV or Excel."),
    rb"(MDF     |UnFinMF )\d": Kind(
        "an ASAM MDF file (.mf4)", "Export its signals as CSV, or its CAN frames as ASC or BLF."
    ),
    rb"LOGG.\0\0\0": Kind("a CAN log (BLF)"),
    rb"\x89HDF\r\n": Kind("an HDF5 file", "Save its table as CSV or Parquet."),
    rb"ARROW1\0|FEA1\0": Kind("an Arrow or Feather file", "Save its table as CSV or Parquet."),
    rb"\x93NUMPY": Kind("a NumPy array", "Save it as CSV, with a header."),
    rb"\x80[\x02-\x05][\x95c}\](]": Kind(
        "a Python pickle, which is never opened because it can run code",
        "Save its table as CSV or Parquet.",
    ),
    rb"%PDF-": Kind("a PDF document", _EXPORT),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": Kind("an image", _NO_LOG),
    rb"\x7fELF|MZ.\0": Kind("a program", _NO_LOG),
    rb"\x1f\x8b": Kind("a gzip file", _UNPACK),
    rb"7z\xbc\xaf|Rar!\x1a|\xfd7zXZ|BZh\d1AY|\x28\xb5\x2f\xfd|.{257}ustar(\0|  \0)": Kind(
        "an archive (7z, RAR, xz, bzip2, Zstandard or tar)", _UNPACK
    ),
}


def binary_kind(head: bytes) -> Kind | None:
    """Recognise a binary format by its signature."""
    found = (kind for start, kind in _SIGNATURES.items() if re.match(start, head, re.DOTALL))
    return next(found, None)


class Content(Enum):
    """What a command writes: its name in a message, and the endings that are true of it."""

    TABLE = "a table", (".csv", ".csv.gz", ".tsv", ".parquet"), (".pq", ".txt")
    PAGE = "an HTML page", (".html",), (".htm",)
    JSON = "JSON", (".json",), (".yaml", ".yml", ".txt")  # JSON is YAML too
    YAML = "YAML", (".yaml",), (".yml", ".txt")


_FORMAT_ENDINGS = re.compile(
    r"\.(csv|tsv|txt|parquet|pq|html?|json[l5]?|ndjson|ya?ml|toml|xml|md|tex|rtf|pdf|py|ipynb|m"
    r"|xls[xmb]?|od[stp]|docx?|pptx?|mat|h5|hdf5?|nc|np[yz]|pkl|pickle|feather|arrow|ipc|avro|orc"
    r"|db|sqlite3?|mdb|mf4|mdf|tdms|blf|asc|trc|dbc|ndax?|mp[rt]|res|dta|lvm"
    r"|png|jpe?g|gif|svg|webp|bmp|tiff?|eps|gz|tgz|zip|bz2|xz|zst|lz4|7z|rar|tar)"
)


def ending(path: Path) -> str:
    """The suffix in lower case; of a gzipped file, the one before `.gz`."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def is_parquet_name(path: Path) -> bool:
    return ending(path) in (".parquet", ".pq")


def check_name(path: Path, content: Content) -> None:
    """Refuse a name that promises another format. One that promises none is the user's affair."""
    what, usual, others = content.value
    promised = ending(path)
    is_true = promised in (*usual, *others) or not _FORMAT_ENDINGS.fullmatch(promised)
    if path.suffix.lower() == ".gz":
        is_true &= content is Content.TABLE and not is_parquet_name(path)
        promised += ".gz"
    if not is_true:
        remedy = f"End the name in {' or '.join(usual)}."
        if content is Content.PAGE and promised == ".pdf":
            remedy += " A browser can print the page as a PDF."
        elif content is Content.TABLE and promised.startswith((".xls", ".ods")):
            remedy += " A spreadsheet opens the first."
        raise InputError(f"the output is {what}, and cannot be written as {promised}", remedy, path)
