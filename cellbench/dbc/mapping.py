"""Turn the `bms:` section of a bench file into a signal map."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from cantools.database import Message

from cellbench.dbc import conversion
from cellbench.dbc.database import load_messages
from cellbench.dbc.layout import Mapped, lay_out
from cellbench.dbc.reference import MAX_CELLS, REFERENCE_DBC, reference_signals
from cellbench.dbc.selection import Choice, numbers_in, select
from cellbench.dbc.settings import BmsSettings, SignalSettings
from cellbench.dbc.signal_map import CURRENT, FIRST_TEMPERATURE, SOC, VOLTAGE, SignalMap
from cellbench.yamlfile import Document

_SIGNALS = ("bms", "signals")


def load_signal_map(
    settings: BmsSettings, document: Document, folder: Path, series: int
) -> SignalMap:
    """Raise InputError at the line of the bench file, or of the DBC, that is at fault."""
    if settings.dbc is None and settings.signals is None:
        if series > MAX_CELLS:
            cause = f"the reference BMS has at most {MAX_CELLS} cells, not {series}"
            remedy = "Give your BMS's 'dbc:' and 'signals:' under 'bms:'."
            raise document.error(("battery", "series"), cause, remedy)
        return _build(load_messages(REFERENCE_DBC), reference_signals(series), document, series, [])
    if settings.dbc is None:
        remedy = "Add 'dbc:' with the DBC file's path, or remove 'signals:' for the reference BMS."
        raise document.error(_SIGNALS, "'bms.signals' needs a DBC", remedy)
    if settings.signals is None:
        remedy = "Add 'signals:' with at least its 'voltage:' and 'current:'."
        raise document.error(("bms", "dbc"), "nothing says which signals to read", remedy)
    path = folder / settings.dbc
    try:
        found = path.is_file()
    except OSError:
        found = False
    if not found:
        remedy = "Check the path; a relative one starts at this file's folder."
        raise document.error(("bms", "dbc"), f"there is no DBC file at {path}", remedy)
    return _build(load_messages(path), settings.signals, document, series, [path])


def _build(
    messages: Sequence[Message],
    signals: SignalSettings,
    document: Document,
    series: int,
    files: list[Path],
) -> SignalMap:
    chosen = {
        key: select(messages, selection.signal, document, (*_SIGNALS, key)) if selection else []
        for key, selection in signals
    }
    for key in ("voltage", "current", "soc"):
        _require_one(chosen[key], key)
    cells, faults = chosen["cell_voltages"], chosen["faults"]
    first_fault = FIRST_TEMPERATURE + len(chosen["temperatures"])
    first_cell = first_fault + len(faults)

    mapped: list[Mapped] = []
    labels: dict[int, str] = {}
    for key, first_slot, quantity, label in (
        ("voltage", VOLTAGE, conversion.VOLTS, "the pack voltage"),
        ("current", CURRENT, conversion.AMPERES, "the current"),
        ("soc", SOC, conversion.FRACTION, "the BMS's SoC"),
        ("temperatures", FIRST_TEMPERATURE, conversion.CELSIUS, "temperature {}"),
        ("faults", first_fault, None, "a fault flag"),
        ("cell_voltages", first_cell, conversion.VOLTS, "the voltage of cell {}"),
    ):
        for index, choice in enumerate(chosen[key]):
            if quantity:
                reading = conversion.make_reading(choice, getattr(signals, key), quantity)
            else:
                reading = conversion.make_flag(choice)
            mapped.append(Mapped(first_slot + index, choice, reading))
            labels[first_slot + index] = f"{label.format(index + 1)} ({choice.name})"
    if cells:
        _check_cells(cells, series)
    for key in ("counters", "crcs"):
        _require_use(chosen[key], mapped)

    uses = Counter(fault.signal.name for fault in faults)
    return SignalMap(
        messages=lay_out(mapped, chosen["counters"], chosen["crcs"], signals.crcs),
        labels=labels,
        cell_count=min(series, len(cells)),
        spare_cell_count=max(0, len(cells) - series),
        temperature_count=len(chosen["temperatures"]),
        fault_names=tuple(f.name if uses[f.signal.name] > 1 else f.signal.name for f in faults),
        files=files,
    )


def _require_one(choices: list[Choice], key: str) -> None:
    if len(choices) > 1:
        problem = f"and '{choices[0].name}' both match, but '{key}' is one signal"
        raise choices[1].error(problem, "Name it in full.")


def _require_use(guards: list[Choice], mapped: list[Mapped]) -> None:
    if guards and not {g.message for g in guards} & {item.choice.message for item in mapped}:
        remedy = "Name one in a message that carries a mapped reading, or leave it out."
        raise guards[0].error("would protect nothing", remedy)


def _check_cells(cells: list[Choice], series: int) -> None:
    unnumbered = [cell for cell in cells if not numbers_in(cell.signal.name)]
    if 0 < len(unnumbered) < len(cells):
        remedy = "Narrow the pattern so that it matches cells only, as in 'Cells.Cell[0-9]*'."
        raise unnumbered[0].error("has no number, unlike the other cells", remedy)
    if len(cells) < series:
        raise cells[-1].error(
            f"is the last of only {len(cells)} cell voltages, but battery.series is {series}",
            "Every cell must be watched: widen the pattern, or correct 'series'.",
        )
