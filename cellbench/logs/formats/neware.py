"""Neware's .nda and .ndax files, read with fastnda."""

import re
import struct
import warnings
import zipfile
from functools import partial
from pathlib import Path

import polars as pl

from cellbench.errors import InputError
from cellbench.logs.formats.frames import frame_sheet
from cellbench.logs.formats.isolated import allow, isolated
from cellbench.logs.formats.sheet import MAX_ROWS, Sheet, refuse_past, refuse_unpacked

_NAMES = {  # as in Neware's own exports, by which the columns are then recognised
    "index": "DataPoint",
    "total_time_s": "Total Time (s)",
    "step_time_s": "Step Time (s)",
    "unix_time_s": "Unix Time (s)",
    "voltage_V": "Voltage (V)",
    "current_mA": "Current (mA)",
    "cycle_count": "Cycle Index",
    "step_count": "Step Count",
    "step_index": "Step Index",
    "step_type": "Step Type",
    "capacity_mAh": "Capacity (mAh)",
    "energy_mWh": "Energy (mWh)",
}
_LARGEST = {"voltage_V": 3e3, "current_mA": 1e7, "total_time_s": 1e9}
_MAX_PARTS = 2_000
_VERSION_AT = 14
_TAIL_BYTES = 1_024


def read_neware(source: Path, path: Path, notes: list[str]) -> Sheet:
    frame, remarks = isolated(partial(_read, source, path), "Neware file", path)
    notes += remarks
    return frame_sheet("", frame)


def _read(source: Path, path: Path) -> tuple[pl.DataFrame, list[str]]:
    import fastnda

    allow(size := source.stat().st_size)
    if source.suffix.lower() == ".ndax":
        with zipfile.ZipFile(source) as archive:
            if "data.ndc" not in archive.namelist():
                raise InputError(
                    "this is a zip archive", "Unpack it, and name the log inside.", path
                )
            refuse_past(_MAX_PARTS, len(archive.infolist()), "parts", path)
            unpacked = sum(member.file_size for member in archive.infolist())
        refuse_unpacked(unpacked, size, path)
        allow(unpacked)
    elif _is_cut_short(source):
        raise EOFError  # fastnda would return the records as far as they go
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        frame = fastnda.read(source)
    refuse_past(MAX_ROWS, len(frame), "rows", path)
    # An .nda file has no checksum.
    if any((frame[name].abs() > largest).any() for name, largest in _LARGEST.items()):
        raise ValueError
    notes = []
    if any(each.category.__name__ == "UnverifiedFormatWarning" for each in caught):
        notes.append(
            "fastnda has not been verified on this version of Neware's format, or found records "
            "missing. Compare the values with Neware's own export."
        )
    if gaps := int((frame["index"].cast(pl.Int64).diff() > 1).sum()):
        notes.append(f"Gaps in the record numbers, as in a damaged file: {gaps:,}.")
    # By way of text, 4.1587 stays that and does not become 4.158699989.
    frame = frame.with_columns(pl.col(pl.Float32).cast(pl.String).cast(pl.Float64))
    return frame.rename({name: _name(name) for name in frame.columns}), notes


def _name(name: str) -> str:
    if sensor := re.fullmatch(r"aux(-?\d*)_temperature_degC", name):
        return f"Aux Temperature {sensor[1].replace('-', '1')} (degC)".replace("  ", " ")
    return _NAMES.get(name, name)


def _is_cut_short(source: Path) -> bool:
    """Judge by where the header says that the records end. Not every version says."""
    with source.open("rb") as file:
        head = file.read(128)
        version = head[_VERSION_AT]
        layout, place = ("<QQ", 82) if version > 128 else ("<II", 64)
        begin, length = struct.unpack_from(layout, head, place)
        if version in (19, 26, 28, 29) or not length:
            return False
        file.seek(max(begin + length - _TAIL_BYTES, 0))
        tail = file.read(_TAIL_BYTES)
    # A copy that was interrupted may have its full size, and end in zeros.
    return begin + length > source.stat().st_size or not any(tail)
