"""Writing columns of numbers as CSV."""

import gzip
from collections.abc import Mapping
from pathlib import Path

from cellbench.logs.labels import TIME
from cellbench.logs.log import Floats
from cellbench.textfile import replacing

_DECIMALS = 7
_ROWS_AT_ONCE = 500_000


def write_columns(path: Path, columns: Mapping[str, Floats]) -> None:
    """Replace `path` in one piece, gzipped if it ends in .gz. Time keeps all its digits."""
    import polars as pl

    frame = pl.DataFrame(dict(columns), nan_to_null=True)
    frame = frame.with_columns(pl.exclude(TIME).round(_DECIMALS))
    packed = path.suffix.lower() == ".gz"
    with (
        replacing(path) as draft,
        gzip.open(draft, "wb", 6) if packed else draft.open("wb") as file,
    ):
        for start in range(0, len(frame), _ROWS_AT_ONCE):
            text = frame.slice(start, _ROWS_AT_ONCE).write_csv(include_header=start == 0)
            file.write(text.encode())
