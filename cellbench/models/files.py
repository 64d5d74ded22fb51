"""Reading and writing model files."""

import json
import os
import re
from pathlib import Path
from typing import Any

from cellbench.errors import InputError, suggest
from cellbench.logs.jsonfile import check_format, read_json
from cellbench.models.builtin import BUILTIN
from cellbench.models.cell import FORMAT, FORMAT_VERSION, CellModel
from cellbench.textfile import replacing

MAX_BYTES = 10_000_000
_REMEDY = "Correct it, or make a model with 'cellbench fit'."


def load_model(name_or_path: str | Path, folder: Path = Path()) -> CellModel:
    """Return a built-in model, or else read the file; a relative path starts at `folder`."""
    name = str(name_or_path)
    if name.lower() in BUILTIN:
        return BUILTIN[name.lower()]()
    path = folder / os.path.expanduser(name)  # noqa: PTH111 - Path's raises on an unknown user
    if not os.path.exists(path):  # noqa: PTH110 - Path's raises on an overlong name
        raise InputError(
            "there is no such model file or built-in model",
            f"Check the path, or name a built-in one. {suggest(name, BUILTIN)}",
            path,
        )
    return model_from_json(read_json(path, MAX_BYTES, _REMEDY), path)


def model_from_json(content: Any, source: Path | str) -> CellModel:
    from pydantic import ValidationError

    from cellbench.models.schema import ModelFile

    check_format(content, FORMAT, FORMAT_VERSION, _REMEDY, source)
    try:
        return ModelFile.model_validate(content).to_model()
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"])) or "model"
        problem = first["msg"].removeprefix("Value error, ")
        raise InputError(f"{key}: {problem}", _REMEDY, source) from None


def save_model(model: CellModel, path: Path) -> None:
    text = json.dumps(model.as_json(), indent=2, allow_nan=False)
    # A table per line. JSON strings hold no raw line end, so none of them can match.
    text = re.sub(r"\[\n([-+\d.e,\s]+)\]", lambda table: f"[{' '.join(table[1].split())}]", text)
    with replacing(path) as draft:
        draft.write_text(text + "\n", encoding="utf-8")
