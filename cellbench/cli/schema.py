"""`cellbench schema`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from cellbench.filekinds import Content


class Kind(StrEnum):
    PROFILE = "profile"
    BENCH = "bench"


def schema(
    kind: Annotated[Kind, typer.Argument(metavar="KIND", help="The kind of file.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write it here.")
    ] = None,
) -> None:
    """Print the JSON Schema of profiles or bench files, for an editor.

    Example: cellbench schema profile -o profile.schema.json
    """
    from cellbench.cli.output import check_output, writing
    from cellbench.schemas import as_text, bench_schema, profile_schema
    from cellbench.textfile import replacing

    text = as_text(profile_schema() if kind is Kind.PROFILE else bench_schema())
    if output is None:
        print(text, end="")
        return
    check_output(output, [], Content.JSON)
    with writing(output), replacing(output) as draft:
        draft.write_text(text, encoding="utf-8")
    print(f"Wrote {output}")
