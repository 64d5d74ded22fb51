"""`cellbench profiles`."""

from pathlib import Path
from typing import Annotated

import typer

from cellbench.errors import InputError, suggest
from cellbench.filekinds import Content


def profiles(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Show this one's file.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Copy it here.")
    ] = None,
) -> None:
    """List the built-in profiles, or show or copy one.

    Example: cellbench profiles hppc -o my-hppc.yaml
    """
    from cellbench.cli.output import check_output, writing
    from cellbench.profiles import builtin_path, builtin_profiles
    from cellbench.textfile import replacing

    if name is None:
        if output:
            raise InputError("there is no profile to copy", "Name one, as in 'profiles hppc -o'.")
        _list()
        return
    if (path := builtin_path(name)) is None:
        remedy = suggest(name, builtin_profiles())
        raise InputError(f"there is no built-in profile '{name:.100}'", remedy)
    text = path.read_text("utf-8")
    if output is None:
        print(text, end="")
        return
    check_output(output, [path], Content.YAML)
    with writing(output), replacing(output) as draft:
        draft.write_text(text, encoding="utf-8")
    print(f"Wrote {output}")


def _list() -> None:
    import shutil
    import textwrap

    from cellbench.profiles import builtin_profiles, load_profile

    width = min(100, max(50, shutil.get_terminal_size().columns))
    indent = " " * (2 + max(map(len, builtin_profiles())))
    for name in builtin_profiles():
        text = name.ljust(len(indent)) + load_profile(name).description
        print(textwrap.fill(text, width, subsequent_indent=indent))
    print("\n'cellbench profiles NAME' shows its steps and parameters, and '-o FILE' copies it.")
