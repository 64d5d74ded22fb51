"""Python modules that give a model to PyBaMM or thevenin, and need nothing of cellbench."""

import math
import textwrap
from collections.abc import Sequence
from pathlib import Path
from string import Template

from cellbench.models.cell import EXTRAPOLATED_K, NEAR_AN_END, CellModel
from cellbench.models.export.losses import thevenin_gamma
from cellbench.models.export.reduction import reduced
from cellbench.textfile import replacing

FORMAT_VERSION = 1
_TEMPLATES = Path(__file__).with_name("templates")
_LINE = 100
_LEAST_DROP_V = 1e-5  # at 1C; both tools divide by resistances


def write_pybamm(model: CellModel, path: Path, temperature_c: float, notes: Sequence[str]) -> None:
    """`notes` go into the docstring, so they must hold no text of a user's."""
    _write("pybamm", path, notes, _shared_data(model, temperature_c))


def write_thevenin(
    model: CellModel, path: Path, temperature_c: float, typical_a: float, notes: Sequence[str]
) -> None:
    """`notes` go into the docstring, so they must hold no text of a user's."""
    plain = reduced(model, typical_a)
    data = _shared_data(model, temperature_c)
    data["GAMMA"] = thevenin_gamma(model)
    data["LINEAR_ELEMENTS"] = _elements(plain)
    _write("thevenin", path, notes, data)


def _shared_data(model: CellModel, temperature_c: float) -> dict[str, object]:
    hysteresis, lag = model.hysteresis, model.surface_lag
    return {
        "FORMAT_VERSION": FORMAT_VERSION,
        "NAME": model.name,
        "SOURCE": model.source,
        "CAPACITY_AH": model.capacity_ah,
        "COULOMBIC_EFFICIENCY": model.coulombic_efficiency,
        "FULL_V": model.full_v,
        "EMPTY_V": model.empty_v,
        "DEFAULT_C": temperature_c,
        "EXTRAPOLATED_K": EXTRAPOLATED_K,
        "NEAR_AN_END": NEAR_AN_END,
        "TEMPERATURE_C": model.temperature_c,
        "OCV_SOC": model.ocv_soc,
        "OCV_V": model.ocv_v,
        "HYSTERESIS": hysteresis._asdict() if hysteresis else None,
        "SURFACE_LAG": lag._asdict() if lag else None,
        "ELEMENTS": _elements(model),
    }


def _elements(model: CellModel) -> list[dict[str, object]]:
    """Return R0, then the pairs."""
    least_ohm = _LEAST_DROP_V / model.capacity_ah
    return [
        {
            "soc": model.resistance_soc,
            "r_ohm": [[max(value, least_ohm) for value in table] for table in r_ohm],
            "tau_s": tau_s,
            "tafel_v": tafel_v if math.isfinite(tafel_v) else None,
        }
        for tau_s, r_ohm, tafel_v in [(None, model.r0_ohm, model.r0_tafel_v), *model.pairs]
    ]


def _write(tool: str, path: Path, notes: Sequence[str], data: dict[str, object]) -> None:
    text = Template(_template(tool)).substitute(
        notes="\n".join(notes),
        lookup=_template("lookup"),
        data="\n".join(f"{name} = {_literal(value)}" for name, value in data.items()),
    )
    with replacing(path) as draft:
        draft.write_text(text, encoding="ascii")


def _template(name: str) -> str:
    return (_TEMPLATES / f"{name}.py.txt").read_text(encoding="ascii")


def _literal(value: object) -> str:
    """Spell data as Python, with tables filling their lines."""
    if isinstance(value, dict):
        body = "\n".join(f"{key!a}: {_literal(item)}," for key, item in value.items())
        return f"{{\n{textwrap.indent(body, '    ')}\n}}"
    if not isinstance(value, list | tuple):
        return repr(float(f"{value:.12g}")) if isinstance(value, float) else ascii(value)
    if isinstance(value[0], int | float):
        body = textwrap.fill(", ".join(map(_literal, value)), _LINE - 16, break_on_hyphens=False)
    else:
        body = "\n".join(f"{_literal(item)}," for item in value)
    return f"[\n{textwrap.indent(body, '    ')}\n]" if "\n" in body else f"[{body}]"
