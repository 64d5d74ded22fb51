"""Recognises a binary log by its content, and opens it as sheets."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from cellbench import filekinds
from cellbench.errors import InputError
from cellbench.filekinds import HEAD_BYTES, Kind
from cellbench.logs.formats.sheet import MAX_FILE_BYTES, Sheet, refuse_past
from cellbench.packedfile import PackedFile
from cellbench.textfile import kind_if_binary

_MAX_GZIP_EXPANSION = 50  # these formats are packed already
_NDAX_PART = b"data.ndc"


def head_of(path: Path) -> bytes:
    """The first bytes of the content, gzipped or not."""
    if not os.path.isfile(path):  # noqa: PTH113 - reading the head of a pipe would use it up
        return b""
    with _packed(path).open() as content:
        return content.read(HEAD_BYTES)


def kind_of(path: Path) -> Kind | None:
    head = head_of(path)
    # MATLAB's version 4 has no signature.
    if filekinds.ending(path) == ".mat" and kind_if_binary(head) is filekinds.UNKNOWN:
        return filekinds.MATLAB
    return filekinds.binary_kind(head)


def read_sheets(path: Path, notes: list[str] | None = None) -> Iterator[Sheet] | None:
    """Return None unless this is a workbook, Parquet or one of Neware's files."""
    kind = kind_of(path)
    if kind not in (filekinds.ZIP, filekinds.OLE, filekinds.PARQUET, filekinds.NEWARE):
        return None
    file = _packed(path)
    refuse_past(MAX_FILE_BYTES, file.size, "bytes", path)
    is_ndax = kind is filekinds.ZIP and _is_ndax(file)
    if is_ndax or kind is filekinds.NEWARE:
        from cellbench.logs.formats.neware import read_neware

        with as_plain_file(path, ".ndax" if is_ndax else ".nda") as plain:
            return iter([read_neware(plain, path, [] if notes is None else notes)])
    source = b"".join(file.chunks()) if _is_gzipped(file) else path
    if kind is filekinds.PARQUET:
        from cellbench.logs.formats.parquet import read_parquet

        return iter([read_parquet(source, path)])
    from cellbench.logs.formats.workbook import read_workbook

    return read_workbook(source, path)


@contextmanager
def as_plain_file(path: Path, suffix: str | None = None) -> Iterator[Path]:
    """Yield the file or, for a library that needs it unpacked or goes by its ending, a copy."""
    file = _packed(path)
    if not _is_gzipped(file) and suffix in (None, path.suffix.lower()):
        yield path
        return
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        copy = Path(folder, f"log{suffix or ''}")
        try:
            with copy.open("wb") as target:
                for chunk in file.chunks():
                    target.write(chunk)
        except OSError as error:
            cause = f"a temporary copy cannot be written: {error.strerror}"
            raise InputError(cause, "Make room in the temporary folder.", path) from None
        yield copy


def _packed(path: Path) -> PackedFile:
    return PackedFile(path, _MAX_GZIP_EXPANSION, MAX_FILE_BYTES)


def _is_gzipped(file: PackedFile) -> bool:
    with file.open():
        return file.is_gzipped


def _is_ndax(file: PackedFile) -> bool:
    """A zip archive names its parts at its end and, should that be lost, before each part."""
    with file.open() as content:
        text = content.read(HEAD_BYTES)
        if not file.is_gzipped:
            content.seek(max(file.size - HEAD_BYTES, 0))
            text += content.read()
    return _NDAX_PART in text or (filekinds.ending(file.path) == ".ndax" and b"xl/" not in text)
