"""`cellbench export`"""

import os
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cellbench.errors import InputError
from cellbench.filekinds import Content

if TYPE_CHECKING:
    from cellbench.models import CellModel

_IMPORTED_BY_EXPORTS = ("pybamm", "thevenin", "numpy")
_LEAST_C_RATE, _MOST_C_RATE = 1e-3, 100


class Target(StrEnum):
    PYBAMM = "pybamm"
    THEVENIN = "thevenin"
    CSV = "csv"


def export(
    model: Annotated[
        str, typer.Argument(metavar="MODEL", help="A model file, or a built-in model's name.")
    ],
    to: Annotated[Target, typer.Option(case_sensitive=False, help="What to write it for.")],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="PATH", help="The .py or .csv file to write.")
    ],
    temperature: Annotated[
        list[float] | None,
        typer.Option(
            metavar="DEGC",
            help="The temperature that a module starts from. For csv, repeat it to choose "
            "the tables' temperatures.",
        ),
    ] = None,
    current: Annotated[
        float | None,
        typer.Option(metavar="A", help="The typical current, which approximations suit; else 1C."),
    ] = None,
    points: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=2, max=10_000, help="For csv: N even SoC points from 0 to 1."
        ),
    ] = None,
    reduced: Annotated[
        Path | None,
        typer.Option(
            metavar="OUT.json", help="For thevenin: also save its simpler circuit as a model file."
        ),
    ] = None,
) -> None:
    """Write a model for PyBaMM or thevenin, or as lookup tables, and say what is left out.

    Example: cellbench export panasonic-18650pf --to pybamm -o cell.py
    """
    import numpy as np

    from cellbench import models
    from cellbench.cli.output import check_output, writing
    from cellbench.models import export as exports

    degrees = temperature or []
    _check_options(to, degrees, points, reduced)
    check_output(output, [model], Content.TABLE if to is Target.CSV else None)
    _check_name(to, output)
    if reduced:
        _check_reduced(reduced, output, model)
    cell = models.load_model(model)
    circuit = exports.circuit_of(cell)
    typical_a = _typical_a(current, cell.capacity_ah)
    chosen_c = degrees[0] if degrees else cell.usual_c

    losses = exports.circuit_losses(cell, chosen_c, typical_a)
    notes = _temperature_notes(degrees, cell.temperature_c)
    if cell.cells:
        notes.append(f"This is the mean cell. How the pack's {len(cell.cells)} differ is left out.")
    tables = circuit
    if to is Target.CSV:
        tables = exports.tabulated(circuit, np.linspace(0, 1, points or 0), degrees)
    if points:
        losses += exports.table_losses(cell, tables, typical_a)
        soc, error_v = exports.worst_ocv_error(circuit, tables)
        notes.append(
            f"Between points the OCV is up to {1e3 * error_v:.1f} mV off, at SoC {soc:.3f}."
        )
    where = f"on the reference load around {typical_a:.3g} A"
    if losses:
        notes += [f"Differences {where}:", *(f"  {x}" for x in losses)]
    if to is Target.THEVENIN and (own := exports.thevenin_losses(cell, chosen_c, typical_a)):
        notes.append("The module's Prediction holds the whole circuit. thevenin.Simulation cannot.")
        notes += [f"Its differences {where}, at {chosen_c:g} degC:", *(f"  {x}" for x in own)]
    notes = notes or ["Nothing of the model is left out."]
    notes += exports.coverage_notes(cell)

    if reduced:
        _check_fits_a_file(exports.reduced(cell, typical_a), reduced)
    with writing(output):
        if to is Target.CSV:
            exports.write_tables(tables, output)
        elif to is Target.PYBAMM:
            exports.write_pybamm(circuit, output, chosen_c, notes)
        else:
            exports.write_thevenin(circuit, output, chosen_c, typical_a, notes)
    print(f"Wrote {output}", *notes, sep="\n")
    if reduced:
        with writing(reduced):
            models.save_model(exports.reduced(cell, typical_a), reduced)
        proviso = ", without its hysteresis (as with gamma = 0)" if cell.hysteresis else ""
        print(f"Wrote {reduced}: the circuit in thevenin.Simulation{proviso}")


def _check_options(
    to: Target, degrees: list[float], points: int | None, reduced: Path | None
) -> None:
    if points and to is not Target.CSV:
        raise InputError("--points is for --to csv", "Leave it out: a module has every point.")
    if reduced and to is not Target.THEVENIN:
        raise InputError("--reduced is for --to thevenin", f"Leave it out: {to} needs none.")
    if len(degrees) > 1 and to is not Target.CSV:
        raise InputError(
            "only --to csv takes several temperatures",
            "Give one. The module's functions take any other as temperature_c.",
        )
    for temperature_c in degrees:
        if not -100 <= temperature_c <= 150:
            raise InputError(
                f"--temperature is {temperature_c:g}", "Give degrees Celsius, from -100 to 150."
            )


def _check_name(to: Target, output: Path) -> None:
    if to is Target.CSV:
        return
    if output.suffix != ".py":
        raise InputError(
            f"an export for {to} is a Python module", "Give -o a name such as cell.py.", output
        )
    if output.stem.lower() in _IMPORTED_BY_EXPORTS:
        raise InputError(
            f"this name would hide the package {output.stem.lower()} from Python",
            "Give -o a name such as cell.py.",
            output,
        )


def _check_reduced(reduced: Path, output: Path, model: str) -> None:
    from cellbench.cli.output import check_output

    if os.path.realpath(reduced) == os.path.realpath(output):
        raise InputError("-o and --reduced name the same file", "Give each its own.", reduced)
    try:
        check_output(reduced, [model], Content.JSON)
    except InputError as error:
        raise InputError(error.cause, error.remedy.replace("-o", "--reduced"), reduced) from None


def _check_fits_a_file(plain: "CellModel", path: Path) -> None:
    """The reduced model can have one pair more than a model file may hold."""
    from cellbench import models

    try:
        models.model_from_json(models.model_json(plain), path)
    except InputError as error:
        raise InputError(
            f"a model file cannot hold the reduced model ({error.cause})",
            "Leave out --reduced.",
            path,
        ) from None


def _typical_a(current_a: float | None, capacity_ah: float) -> float:
    if current_a is None:
        return capacity_ah
    least_a, most_a = _LEAST_C_RATE * capacity_ah, _MOST_C_RATE * capacity_ah
    if not least_a <= abs(current_a) <= most_a:
        raise InputError(
            f"--current is {current_a:g} A, for a cell of {capacity_ah:g} Ah",
            f"Give amperes, from {least_a:g} to {most_a:g}.",
        )
    return abs(current_a)


def _temperature_notes(degrees: list[float], known_c: tuple[float, ...]) -> list[str]:
    from cellbench.models.cell import EXTRAPOLATED_K

    if len(known_c) == 1:
        is_other = any(temperature_c != known_c[0] for temperature_c in degrees)
        return [f"The model has values for {known_c[0]:g} degC alone."] * is_other
    least_c, most_c = known_c[0] - EXTRAPOLATED_K, known_c[-1] + EXTRAPOLATED_K
    is_beyond = any(not least_c <= temperature_c <= most_c for temperature_c in degrees)
    return [f"The model's values change only from {least_c:g} to {most_c:g} degC."] * is_beyond
