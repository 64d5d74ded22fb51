"""Turn the `bms:` section of a bench file into a signal map."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path

from cantools.database import Message

from cellbench.dbc.codec import signal_map as slots
from cellbench.dbc.codec.scaling import Flag, ScaledSignal
from cellbench.dbc.codec.signal_map import SignalMap
from cellbench.dbc.files.database import Catalogue, load_catalogue
from cellbench.dbc.mapping.conversion import (
    AMPERES,
    CELSIUS,
    FRACTION,
    VOLTS,
    Quantity,
    make_reading,
)
from cellbench.dbc.mapping.layout import Mapped, lay_out
from cellbench.dbc.mapping.selection import (
    SignalChoice,
    find_messages,
    item_keys,
    numbers_in,
    plain,
    refuse_repeats,
    require_one,
    select,
)
from cellbench.dbc.mapping.tx_settings import plan_outgoing
from cellbench.dbc.mapping.validity import pair_flags
from cellbench.dbc.mapping.values import make_flag
from cellbench.dbc.reference import MAX_CELLS, REFERENCE_DBC, reference_signals
from cellbench.dbc.settings import BmsSettings, ReadingSettings, SignalSettings
from cellbench.yamlfile import Document

_SIGNALS = ("bms", "signals")
QUANTITIES: dict[str, tuple[Quantity, str]] = {
    "voltage": (VOLTS, "the pack voltage"),
    "current": (AMPERES, "the current"),
    "soc": (FRACTION, "the BMS's SoC"),
    "charge_limit": (AMPERES, "the charge current limit"),
    "discharge_limit": (AMPERES, "the discharge current limit"),
    "temperatures": (CELSIUS, "temperature {}"),
    "min_temperature": (CELSIUS, "the lowest temperature"),
    "max_temperature": (CELSIUS, "the highest temperature"),
    "cell_voltages": (VOLTS, "the voltage of cell {}"),
    "min_cell_voltage": (VOLTS, "the lowest cell voltage"),
    "max_cell_voltage": (VOLTS, "the highest cell voltage"),
}
# A BMS with no value to send sets every bit. Each rule is given the values at both ends.
_ALL_ONES_IS_VOID: dict[str, Callable[[float, float], bool]] = {
    "voltage": lambda zeros, ones: ones > zeros,
    # Without an offset, this may be a small negative current that the DBC declares unsigned.
    "current": lambda zeros, ones: zeros * ones < 0,
    "soc": lambda _, ones: ones > 1.005,  # some scales end at just 100 %
    **dict.fromkeys(
        ("temperatures", "min_temperature", "max_temperature"), lambda zeros, ones: ones > zeros
    ),
    # A limit that is sent negative may end at 0 A, which must be believed.
    **dict.fromkeys(
        ("charge_limit", "discharge_limit"), lambda zeros, ones: ones > zeros or ones < 0
    ),
}


def load_signal_map(
    settings: BmsSettings, document: Document, folder: Path, series: int
) -> SignalMap:
    """Raise InputError at the line of the bench file, or of the DBC, that is at fault."""
    if settings.dbc is None and settings.signals is None:
        if series > MAX_CELLS:
            cause = f"the reference BMS has at most {MAX_CELLS} cells, not {series}"
            remedy = "Give your BMS's 'dbc:' and 'signals:' under 'bms:'."
            raise document.error(("battery", "series"), cause, remedy)
        settings = settings.model_copy(update={"signals": reference_signals(series)})
        return build_map(load_catalogue([REFERENCE_DBC]), settings, document, series, [])
    if settings.dbc is None:
        remedy = "Add 'dbc:' with the DBC file's path, or remove 'signals:' for the reference BMS."
        raise document.error(_SIGNALS, "'bms.signals' needs a DBC", remedy)
    if settings.signals is None:
        remedy = "Add 'signals:' with 'voltage:' and 'current:'. 'cellbench dbc FILE' drafts it."
        raise document.error(("bms", "dbc"), "nothing says which signals to read", remedy)
    paths = [folder / name for name in settings.dbc]
    for index, path in enumerate(paths):
        try:
            found = path.is_file()
        except OSError:
            found = False
        if not found:
            remedy = "Check the path; a relative one starts at this file's folder."
            cause = f"there is no DBC file at {plain(str(path.parent))}/{plain(path.name)}"
            raise document.error(("bms", "dbc", index), cause, remedy)
    signal_map = build_map(load_catalogue(paths), settings, document, series, paths)
    battery = document.data.get("battery")
    if signal_map.spare_cell_count and isinstance(battery, dict) and "series" not in battery:
        cells = signal_map.cell_count + signal_map.spare_cell_count
        raise document.error(
            ("battery",),
            f"'cell_voltages' matches {cells} cells, but 'battery' does not say how many there are",
            f"Add 'series: {cells}' to 'battery', or the number that are fitted.",
        )
    return signal_map


def build_map(
    catalogue: Catalogue, settings: BmsSettings, document: Document, series: int, files: list[Path]
) -> SignalMap:
    signals = settings.signals
    assert signals is not None
    sources = _sources(catalogue, settings, document)
    builder = _Builder(catalogue, signals, document, sources)
    for slot, key in (
        (slots.VOLTAGE, "voltage"),
        (slots.CURRENT, "current"),
        (slots.SOC, "soc"),
        (slots.CHARGE_LIMIT, "charge_limit"),
        (slots.DISCHARGE_LIMIT, "discharge_limit"),
    ):
        builder.next_slot = slot
        builder.quantity(key)
    builder.next_slot = slots.FIRST_TEMPERATURE
    temperatures = builder.all_or_extremes("temperatures", "min_temperature", "max_temperature")
    faults = builder.faults()
    contactors = builder.contactors()
    cells = builder.all_or_extremes("cell_voltages", "min_cell_voltage", "max_cell_voltage")
    cell_count = len(cells)
    if signals.cell_voltages:
        _check_cells(cells, series)
        cell_count = series

    counters = builder.guards(signals.counters.signal, "counters") if signals.counters else []
    crcs = [
        (choice, crc)
        for index, crc in enumerate(signals.crcs or ())
        for choice in builder.guards(crc.signal, "crcs", index)
    ]
    messages = lay_out(builder.mapped, counters, crcs, sources)
    uses = Counter(fault.signal.name for fault in faults)
    return SignalMap(
        messages=messages,
        labels=builder.labels,
        timeouts_s=builder.timeouts_s,
        cell_count=cell_count,
        spare_cell_count=len(cells) - cell_count,
        cell_extremes=signals.min_cell_voltage is not None,
        temperature_count=len(temperatures),
        temperature_extremes=signals.min_temperature is not None,
        fault_names=tuple(
            f.name if uses[f.signal.name] > 1 else plain(f.signal.name) for f in faults
        ),
        contactor_count=len(contactors),
        outgoing=plan_outgoing(
            catalogue,
            settings.send or [],
            document,
            messages,
            sources,
            has_data_bitrate=bool((settings.bus or {}).get("data_bitrate")),
        ),
        files=files,
        filter_s=settings.filter_s or 0.0,
    )


class _Builder:
    """Gives each chosen signal the next slot."""

    def __init__(
        self,
        catalogue: Catalogue,
        signals: SignalSettings,
        document: Document,
        sources: dict[Message, int | str],
    ) -> None:
        self._sources = sources
        self.next_slot = 0
        self.mapped: list[Mapped] = []
        self.labels: dict[int, str] = {}
        self.timeouts_s: dict[int, float] = {}
        self._catalogue = catalogue
        self._signals = signals
        self._document = document

    def quantity(self, key: str) -> list[SignalChoice]:
        settings: ReadingSettings | None = getattr(self._signals, key)
        if settings is None:
            return []
        quantity, label = QUANTITIES[key]
        choices, flags = self._select(settings.signal, key), []
        if settings.valid:
            flags = self._select(settings.valid.signal, key, "valid")
            flag_signals = {flag.signal for flag in flags}
            if all(choice.signal in flag_signals for choice in choices):
                raise flags[0].error("cannot be its own validity flag", "Narrow the pattern.")
            choices = [choice for choice in choices if choice.signal not in flag_signals]
        if "{}" not in label:
            require_one(choices, key)
        paired = pair_flags(choices, flags, settings.valid) if settings.valid else None
        for index, choice in enumerate(choices):
            reading = make_reading(
                choice,
                settings,
                quantity,
                inverted=(key == "current" and self._signals.current.positive == "discharge")
                or (key.endswith("_limit") and _is_sent_negative(choice, settings)),
                validity=paired[index] if paired else (),
                all_ones_is_void=_ALL_ONES_IS_VOID.get(key),
                has_source_address=choice.message in self._sources,
            )
            self._add(choice, reading, label.format(index + 1), settings.timeout_s)
        return choices

    def all_or_extremes(self, key: str, *extremes: str) -> list[SignalChoice]:
        given = [each for each in extremes if getattr(self._signals, each)]
        if given and getattr(self._signals, key):
            cause = f"'{given[0]}' is for a BMS that sends no '{key}'"
            raise self._document.error((*_SIGNALS, given[0]), cause, "Remove one of the two.")
        if len(given) == 1:
            (other,) = set(extremes) - set(given)
            cause = f"'{given[0]}' needs '{other}'"
            raise self._document.error((*_SIGNALS, given[0]), cause, f"Add it, or use '{key}'.")
        choices = [choice for each in (key, *extremes) for choice in self.quantity(each)]
        refuse_repeats(choices)
        return choices

    def faults(self) -> list[SignalChoice]:
        choices = []
        for index, settings in enumerate(self._signals.faults or ()):
            for choice in self._select(settings.signal, "faults", index):
                flag = make_flag(
                    choice, "ok", settings.ok, "(?<!no.)(error|fault|fail)", inverted=True
                )
                self._add(choice, flag, "a fault flag", settings.timeout_s)
                choices.append(choice)
        refuse_repeats(choices)
        return choices

    def contactors(self) -> list[SignalChoice]:
        if (settings := self._signals.contactor) is None:
            return []
        choices = self._select(settings.signal, "contactor")
        for choice in choices:
            flag = make_flag(
                choice, "closed", settings.closed, "(?<![a-z])(open|off|standby|idle)$"
            )
            self._add(choice, flag, "the contactor's state", settings.timeout_s)
        return choices

    def guards(self, patterns: list[str], key: str, index: int | None = None) -> list[SignalChoice]:
        guards = self._select(patterns, key, index)
        if not {g.message for g in guards} & {item.choice.message for item in self.mapped}:
            remedy = "Name one in a message that carries a mapped reading, or leave it out."
            raise guards[0].error("would protect nothing", remedy)
        return guards

    def _select(
        self, patterns: list[str], key: str, part: int | str | None = None
    ) -> list[SignalChoice]:
        keys: tuple[int | str, ...] = (*_SIGNALS, key)
        if part is not None:
            keys = (*keys, part) if isinstance(part, str) else item_keys(self._document, keys, part)
        return select(self._catalogue, patterns, self._document, keys)

    def _add(
        self,
        choice: SignalChoice,
        reading: ScaledSignal | Flag,
        label: str,
        timeout_s: float | None,
    ) -> None:
        self.mapped.append(Mapped(self.next_slot, choice, reading))
        self.labels[self.next_slot] = f"{label} ({choice.name})"
        if timeout_s:
            self.timeouts_s[self.next_slot] = timeout_s
        self.next_slot += 1


def _is_sent_negative(limit: SignalChoice, settings: ReadingSettings) -> bool:
    """Never judged from the values: the first one heard may be on the forbidden side."""
    if (settings.scale or 0) < 0:  # the bench file turns it round
        return False
    signal, field = limit.signal, limit.field(settings.signed)
    highest = max(end * signal.scale + signal.offset for end in (field.lowest, field.highest))
    return highest <= 0 or (signal.minimum or 0) < 0 >= (signal.maximum or 0)


def _sources(
    catalogue: Catalogue, settings: BmsSettings, document: Document
) -> dict[Message, int | str]:
    """The first pattern that names a message gives its source address."""
    sources: dict[Message, int | str] = {}
    for pattern, source in (settings.source_addresses or {}).items():
        keys = ("bms", "source_addresses", pattern)
        found = [
            m for m in find_messages(catalogue, pattern, document, keys) if m.is_extended_frame
        ]
        if not found:
            cause = f"{pattern[:80]!r} names no message with a 29-bit ID"
            raise document.error(keys, cause, "Only those have a source address; remove it.")
        sources = dict.fromkeys(found, source) | sources
    return sources


def _check_cells(cells: list[SignalChoice], series: int) -> None:
    unnumbered = [cell for cell in cells if not numbers_in(cell.signal.name)]
    if 0 < len(unnumbered) < len(cells):
        remedy = "Narrow the pattern so that it matches cells only, as in 'Cells.Cell[0-9]*'."
        raise unnumbered[0].error("has no number, unlike the other cells", remedy)
    if len(cells) < series:
        raise cells[-1].error(
            f"is the last of only {len(cells)} cell voltages, but battery.series is {series}",
            "Every cell must be watched: widen the pattern, or correct 'series'. If the BMS sends "
            "only the extremes, use 'min_cell_voltage' and 'max_cell_voltage'.",
        )
