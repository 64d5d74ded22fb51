"""Reading and writing model files."""

import json
import math
import re
from pathlib import Path
from typing import Any

from cellbench.errors import InputError
from cellbench.jsonfile import check_format, read_json
from cellbench.models.cell import CellModel, Grid
from cellbench.runfolder.names import holds_run
from cellbench.textfile import replacing

FORMAT = "cellbench-model"
FORMAT_VERSION = 1
MAX_BYTES = 10_000_000
_REMEDY = "Correct it, or make a model with 'cellbench fit'."


def read_model(path: Path) -> CellModel:
    try:
        return model_from_json(read_json(path, MAX_BYTES, _REMEDY), path)
    except InputError:
        if kind := _other_kind(path):
            remedy = "Name a model file or a built-in model. 'cellbench fit' makes one from a log."
            raise InputError(f"this is {kind}, not a cell model", remedy, path) from None
        raise


def _other_kind(path: Path) -> str | None:
    """Say what a file is that was not meant as a model. A damaged model keeps its own error."""
    from cellbench.logs.detection.foreign import foreign_kind
    from cellbench.logs.formats.binary import head_of

    if holds_run(path):
        return "a run's folder"
    if not path.is_file():
        return None
    try:
        head, kind = head_of(path), foreign_kind(path)
    except (InputError, OSError):
        return None
    if re.search(rb'"format": *"cellbench-run', head):  # which holds a model too
        return "one of a run's files"
    if FORMAT.encode() in head:
        return None
    if kind:
        return None if kind.name == "a JSON file" else kind.name.partition(",")[0]
    is_table = re.search(rb"(\n[^\n{}\[\]]*\d[,;\t][^\n{}\[\]]*){2}", head)
    return "a log or another table" if is_table else None


def model_from_json(content: Any, source: Path | str) -> CellModel:
    from pydantic import ValidationError

    from cellbench.models.schema import model_of

    check_format(content, FORMAT, FORMAT_VERSION, _REMEDY, source)
    try:
        return model_of(content)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"])) or "model"
        problem = first["msg"].removeprefix("Value error, ")
        raise InputError(f"{key}: {problem}", _REMEDY, source) from None


def model_json(model: CellModel) -> dict[str, Any]:
    """Return what a model file holds. An effect that the model lacks is left out."""
    hysteresis, lag, covers = model.hysteresis, model.surface_lag, model.covers
    polynomial = model.ocv_polynomial
    content = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "kind": "bulk-surface" if model.bulk_surface else "thevenin",
        "name": model.name,
        "source": model.source,
        "capacity_ah": model.capacity_ah,
        "coulombic_efficiency": model.coulombic_efficiency,
        "full_v": model.full_v,
        "empty_v": model.empty_v,
        "covers": covers and covers._asdict(),
        "temperature_c": model.temperature_c,
        "resistance": {"soc": model.resistance_soc, **_circuit(model)},
        "surface_lag": lag and lag._asdict(),
        "ocv": {
            "soc": model.ocv_soc,
            "voltage_v": _one_or_all(model.ocv_v),
            "hysteresis": hysteresis and hysteresis._asdict(),
            "polynomial": polynomial
            and {"soc": polynomial.soc, "coefficients": _one_or_all(polynomial.coefficients)},
        },
        "cells": [cell._asdict() for cell in model.cells] or None,
        "network": model.network and model.network._asdict(),
    }
    return dict(_plain(content))


def _circuit(model: CellModel) -> dict[str, object]:
    if model.bulk_surface:
        return {name: _one_or_all(grid) for name, grid in model.bulk_surface._asdict().items()}
    return {
        "r0_ohm": _one_or_all(model.r0_ohm),
        "r0_tafel_v": model.r0_tafel_v,
        "pairs": [
            {"tau_s": _one_or_all(tau_s), "r_ohm": _one_or_all(r_ohm), "tafel_v": tafel_v}
            for tau_s, r_ohm, tafel_v in model.pairs
        ],
    }


def _one_or_all(values: Grid | tuple[float, ...]) -> object:
    return values[0] if len(set(values)) == 1 else values


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items() if item not in (None, math.inf)}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def save_model(model: CellModel, path: Path) -> None:
    text = json.dumps(model_json(model), indent=2, allow_nan=False)
    # A table per line. JSON strings hold no raw line end, so none of them can match.
    text = re.sub(r"\[\n([-+\d.e,\s]+)\]", lambda table: f"[{' '.join(table[1].split())}]", text)
    with replacing(path) as draft:
        draft.write_text(text + "\n", encoding="utf-8")
