"""A MATLAB file's variables as a tree, whichever library reads its version.

A node is a `Struct`, an `Array` (of cells, or of structs), a NumPy array, a text, or None for
what holds no measurements. A table is a `Struct` of its columns. Nodes are made on demand, because
a version 7.3 file may hold gigabytes of which one cycle is wanted.
"""

import importlib.util
import math
import struct
import sys
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cellbench.errors import InputError
from cellbench.logs.formats.isolated import allow
from cellbench.logs.formats.sheet import MAX_FILE_BYTES, refuse_past, refuse_unpacked

_HEADER_BYTES = 128
_COMPRESSED = 15
_CHUNK_BYTES = 1_000_000
_MOST_READ_WHOLE = 200_000_000
_NO_OBJECTS = (bytes(8), b" " * 8)


class Struct(NamedTuple):
    names: list[str]
    field: Callable[[str], "Node"]


class Array(NamedTuple):
    length: int
    element: Callable[[int], "Node"]


Node = Struct | Array | np.ndarray[Any, Any] | str | None


@contextmanager
def variables(source: Path, path: Path) -> Iterator[Struct]:
    size = source.stat().st_size
    with source.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    with warnings.catch_warnings(action="ignore"):
        if header[124:] in (b"\0\x02IM", b"\x02\0MI"):
            _require_extra("is of version 7.3", "save it with -v7", path)
            import h5py

            allow(0)
            with h5py.File(source, "r") as content:
                yield _Hdf5(source, path).variables(content)
            return
        refuse_past(MAX_FILE_BYTES, size, "bytes", path)
        is_version_5 = header[126:] in (b"IM", b"MI")
        if is_version_5 and header[116:124] not in _NO_OBJECTS:
            _require_extra("holds tables or other objects", "save plain vectors", path)
            from matio import load_from_mat

            def load() -> Any:
                return load_from_mat(source, add_table_attrs=True)
        else:
            from scipy.io import loadmat

            def load() -> Any:
                return loadmat(source, appendmat=False)

        allow(size)
        allow(_unpacked_size(source, header, path) if is_version_5 else size)
        yield _struct_of(load())


def _require_extra(cause: str, alternative: str, path: Path) -> None:
    if not all(map(importlib.util.find_spec, ("h5py", "matio"))):
        raise InputError(
            f"this MATLAB file {cause}, and the library for that is not installed",
            f'Run pip install "cellbench[matlab]" in the environment at {sys.prefix}. '
            f"Or, in MATLAB, {alternative}.",
            path,
        )


def _unpacked_size(source: Path, header: bytes, path: Path) -> int:
    """Unpack each variable and keep nothing: the lengths that they declare may be false."""
    size, total = source.stat().st_size, 0
    with source.open("rb") as file:
        file.seek(_HEADER_BYTES)
        while len(tag := file.read(8)) == 8:
            kind, length = struct.unpack("<II" if header[126:] == b"IM" else ">II", tag)
            if (end := file.tell() + length) > size:
                raise EOFError
            total += length
            unpacker = zlib.decompressobj()
            while kind == _COMPRESSED and not unpacker.eof:
                packed = unpacker.unconsumed_tail or file.read(min(end - file.tell(), _CHUNK_BYTES))
                if not (unpacked := unpacker.decompress(packed, _CHUNK_BYTES)) and not packed:
                    break
                refuse_unpacked(total := total + len(unpacked), size, path)
            file.seek(end)
    return total


def _struct_of(loaded: dict[str, Any]) -> Struct:
    return Struct([name for name in loaded if name[:2] != "__"], lambda name: _node(loaded[name]))


def _node(value: Any) -> Node:
    """Convert what SciPy or mat-io gives."""
    if hasattr(value, "columns"):
        return _table(value)
    if hasattr(value, "categories"):
        value = np.asarray(value, str).ravel()
    if not isinstance(value, np.ndarray) or not value.size:
        return None
    if not (value.dtype.names or value.dtype == object):
        is_text = value.dtype.kind in "UT"
        return str(value.item()) if is_text and value.size == 1 else value
    items, names = value.ravel(order="F"), list(value.dtype.names or ())

    def element(index: int) -> Node:
        if names:
            return Struct(names, lambda name: _node(items[index][name]))
        return _node(items[index])

    return _array(value.shape, element)


def _array(shape: tuple[int, ...], element: Callable[[int], Node]) -> Node:
    """Cells under a row of texts, as `readcell` and `xlsread` give them, are a table."""
    if (length := math.prod(shape)) == 1:
        return element(0)
    if len(shape) == 2 and min(shape) >= 3:
        rows = shape[0]
        headings = takewhile(lambda n: isinstance(element(n), str), range(0, length, rows))
        starts = {str(element(n)): n + 1 for n in headings}
        if len(starts) == shape[1]:
            return Struct(
                list(starts), lambda name: Array(rows - 1, lambda n: element(starts[name] + n))
            )
    return Array(length, element)


def _table(table: Any) -> Struct:
    units = table.attrs.get("VariableUnits") or table.attrs.get("varUnits") or []
    columns = {}
    if table.index.dtype.kind in "mM":  # a timetable
        columns[str(table.index.name or "Time")] = table.index.to_numpy()
    for position, name in enumerate(table.columns):
        values = table.iloc[:, position].to_numpy()
        if values.dtype == object:
            values = np.array(["".join(map(str, np.ravel(value))) for value in values])
        unit = units[position] if len(units) == len(table.columns) else ""
        columns[f"{name} ({unit})" if unit and values.dtype.kind in "fiu" else str(name)] = values
    return Struct(list(columns), columns.get)


class _Hdf5:
    """Version 7.3: a group is a struct, and a data set of references is a cell or struct array."""

    def __init__(self, source: Path, path: Path) -> None:
        self._source, self._path = source, path
        self._size, self._read_bytes = source.stat().st_size, 0

    def variables(self, file: Any) -> Struct:
        names = [name for name in self._members(file) if name[0] != "#"]
        # Only mat-io reads objects, and it reads a variable whole.
        whole = [
            name
            for name in names
            if "#subsystem#" in file
            and (self._size <= _MOST_READ_WHOLE or "MATLAB_object_decode" in file[name].attrs)
        ]
        loaded = {}
        if whole:
            from matio import load_from_mat

            allow(self._size)
            file.visititems(lambda _, item: self._check(item))
            allow(self._size + self._read_bytes)
            loaded = load_from_mat(self._source, variable_names=whole, add_table_attrs=True)
        allow(min(self._size, _MOST_READ_WHOLE) + self._read_bytes)
        return Struct(names, lambda n: _node(loaded[n]) if n in loaded else self._node(file[n]))

    def _members(self, group: Any) -> list[str]:
        import h5py

        if not all(isinstance(group.get(name, getlink=True), h5py.HardLink) for name in group):
            raise ValueError  # MATLAB writes no links, and they may lead to other files
        return list(group)

    def _check(self, item: Any) -> None:
        if hasattr(item, "keys"):
            self._members(item)
        elif item.external or item.is_virtual:
            raise ValueError
        else:
            self._read_bytes += item.nbytes
            refuse_unpacked(self._read_bytes, self._size, self._path)

    def _values(self, data: Any) -> Any:
        self._check(data)
        return np.asarray(data[()]).T  # MATLAB stores columns first

    def _node(self, item: Any) -> Node:
        attributes = item.attrs
        if any(f"MATLAB_{mark}" in attributes for mark in ("empty", "object_decode", "sparse")):
            return None
        if hasattr(item, "keys"):
            return self._group(item)
        values = self._values(item)
        if values.dtype == object:
            references = values.ravel(order="F")
            return _array(values.shape, lambda n: self._node(item.file[references[n]]))
        if attributes.get("MATLAB_class") in (b"char", "char"):
            rows = np.atleast_2d(values).astype("<u2")
            values = np.array([row.tobytes().decode("utf-16-le", "replace") for row in rows])
        return None if values.dtype.names else _node(values)

    def _group(self, group: Any) -> Node:
        names = self._members(group)
        first = group[names[0]] if names else group
        if "MATLAB_class" in first.attrs or getattr(first, "dtype", None) != np.dtype(object):
            return Struct(names, lambda name: self._node(group[name]))
        fields = {name: self._values(group[name]).ravel(order="F") for name in names}
        elements = Array(
            first.size, lambda n: Struct(names, lambda f: self._node(group.file[fields[f][n]]))
        )
        return elements.element(0) if elements.length == 1 else elements
