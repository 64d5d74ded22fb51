"""A bench file, checked and joined with the files that it names."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from cellbench.bench.chamber_config import chamber_table
from cellbench.bench.channels import Channels
from cellbench.bench.meter_config import check_channels, meter_channels, meter_tables
from cellbench.bench.safety import Safety
from cellbench.bench.settings import BenchFile, Limits
from cellbench.bench.trends import Subject, Trends
from cellbench.dbc import SignalMap, load_signal_map
from cellbench.drivers.chambers.table import ChamberTable
from cellbench.drivers.meters.table import MeterTable
from cellbench.drivers.outputs import OutputsSpec
from cellbench.drivers.settings import names_a_table_file
from cellbench.drivers.table import CommandTable, builtin_drivers, builtin_table, read_table
from cellbench.drivers.table_upgrade import upgraded
from cellbench.errors import InputError, suggest
from cellbench.logs import labels
from cellbench.models import CellModel, load_model
from cellbench.runfolder.description import TrendMemory
from cellbench.sample import CHAMBER, INSTRUMENTS, Channel, Quantity
from cellbench.yamlfile import Document, Keys

_INSIDE_LIMITS_V = 0.05
_INSTRUMENT_CHANNELS = [
    Channel(INSTRUMENTS, Quantity.VOLTAGE, labels.VOLTAGE),
    Channel(INSTRUMENTS, Quantity.CURRENT, labels.CURRENT),
]
_CHAMBER_CHANNELS = [Channel(CHAMBER, Quantity.AMBIENT, labels.AMBIENT_TEMPERATURE)]
_DEVICES = ("load", "supply", "source", "switcher", "chamber", "sensors", "bms")


@dataclass(frozen=True)
class Bench:
    document: Document
    folder: Path
    settings: BenchFile
    model: CellModel | None  # in the battery's capacity
    tables: dict[str, CommandTable]
    signal_map: SignalMap | None
    files: dict[str, bytes]  # the DBCs and tables that it names, as they were when read
    file_name: str = ""  # where `document` is a run's copy of the file
    upgraded_tables: tuple[tuple[str, str], ...] = ()  # a file, and the driver that it is a copy of
    meter_tables: dict[str, MeterTable] = field(default_factory=dict)
    chamber_table: ChamberTable | None = None  # one that is set by hand has none

    @property
    def file(self) -> Path:
        return self.folder / (self.file_name or Path(self.document.source).name)

    @cached_property
    def channels(self) -> Channels:
        """What this bench measures. Beside a BMS, the instruments only cross-check it."""
        declared = [*self.signal_map.channels] if self.signal_map else []
        if self.tables and not declared:
            declared += _INSTRUMENT_CHANNELS
        declared += _CHAMBER_CHANNELS if self.chamber_table else []
        return Channels(declared + meter_channels(self.settings), self.settings.battery.series)

    @property
    def can_charge(self) -> bool:
        limits = self.settings.limits
        return bool(self.tables.keys() & {"supply", "source"} and limits and limits.charge_max_a)

    @property
    def longest_timeout_s(self) -> float:
        """Of the readings that have a time-out of their own."""
        own_s = [each.timeout_s for each in self.channels.all if each.timeout_s < math.inf]
        return max([*own_s, self.signal_map.longest_timeout_s if self.signal_map else 0.0])

    @property
    def limits(self) -> Limits:
        if self.settings.limits is None:
            raise self.document.error(
                (),
                "'limits' is missing, and no test runs without",
                "Add 'limits:' with cell_min_v, cell_max_v, charge_max_a and discharge_max_a.",
            )
        return self.settings.limits

    @property
    def stale_s(self) -> float:
        limits = self.settings.limits
        return limits.stale_s if limits else Limits.model_fields["stale_s"].default

    @property
    def filter_s(self) -> float:
        return self.signal_map.filter_s if self.signal_map else 0.0

    @property
    def full_v(self) -> float:
        highest_v = round(self.limits.cell_max_v - _INSIDE_LIMITS_V, 6)
        usual_v = self.model.full_v if self.model else highest_v
        return self.settings.battery.full_v or min(usual_v, highest_v)

    @property
    def empty_v(self) -> float:
        lowest_v = round(self.limits.cell_min_v + _INSIDE_LIMITS_V, 6)
        usual_v = self.model.empty_v if self.model else lowest_v
        return self.settings.battery.empty_v or max(usual_v, lowest_v)

    @property
    def safety(self) -> Safety:
        return Safety(self.limits, self.settings.battery, self.channels)

    def trends(self, memory: TrendMemory | None = None) -> Trends:
        """Return the checks over time, new or as a checkpoint has them."""
        battery, limits = self.settings.battery, self.limits
        subject = Subject(
            battery.capacity_ah,
            battery.series,
            (limits.cell_min_v, limits.cell_max_v),
            noise_a=limits.scale_a(battery.capacity_ah) / 100,
            voltage_tolerance_v=limits.voltage_tolerance_v or 0.0,
            cell_extremes=self.channels.cell_extremes,
            temperature_names=tuple(each.name for each in self.channels.of(Quantity.TEMPERATURE)),
        )
        if bms := self.signal_map:
            voltages = (Quantity.VOLTAGE, Quantity.CELL_VOLTAGE)
            subject = subject._replace(
                age_s=max(limits.stale_s, *map(bms.own_timeout_s, voltages)),
                filter_s=bms.filter_s,
                pack_resolution_v=bms.resolution(Quantity.VOLTAGE),
                cell_resolution_v=bms.resolution(Quantity.CELL_VOLTAGE),
                current_resolution_a=bms.resolution(Quantity.CURRENT),
            )
        return Trends(subject, limits, memory)

    @property
    def outputs(self) -> OutputsSpec:
        instruments, switcher = self.settings.instruments, self.settings.switcher
        resources = {role: settings.resource for role, settings in instruments.items()}
        resources |= {"switcher": switcher.scpi.resource} if switcher and switcher.scpi else {}
        settings, table = self.settings.chamber, self.chamber_table
        chamber = (settings, table) if settings and table else None
        resources |= {"chamber": chamber[0].resource} if chamber else {}
        return OutputsSpec(instruments, self.tables, switcher, resources, chamber)

    @property
    def meter_resources(self) -> dict[str, str]:
        return {role: each.resource for role, each in self.settings.meters.items()}

    @property
    def resources(self) -> dict[str, str]:
        """Every device's address, by role."""
        return self.outputs.resources | self.meter_resources

    def keys_of(self, role: str) -> Keys:
        """Return where a device stands in the file."""
        meters = [*self.settings.meters]
        return ("sensors", meters.index(role)) if role in meters else (role,)

    def without(self, *devices: str) -> "Bench":
        settings = self.settings.model_copy(update=dict.fromkeys(devices))
        tables = {role: table for role, table in self.tables.items() if role not in devices}
        chamber = self.chamber_table if settings.chamber else None
        return replace(self, settings=settings, tables=tables, chamber_table=chamber)

    def as_json(self) -> dict[str, Any]:
        """The file's content with its defaults filled in."""
        content = self.settings.model_dump(mode="json", exclude_none=True)
        if self.settings.limits:
            content["battery"] |= {"full_v": self.full_v, "empty_v": self.empty_v}
        return content


def bench_from(
    document: Document,
    folder: Path,
    model: CellModel | None = None,
    copies: dict[str, Path] | None = None,
) -> Bench:
    """`model` and `copies`, which are absolute, take the place of the files that it names."""
    settings = document.validate(BenchFile)
    for key, value in document.data.items():
        if value is None and key in _DEVICES:
            raise document.error((key,), f"'{key}' is empty", "Fill it in, or remove the line.")
    _check_layout(settings, document)
    series, bms = settings.battery.series, settings.bms
    drivers = [each.driver for each in settings.instruments.values()]
    drivers += [each.driver for each in settings.meters.values()]
    drivers += [settings.chamber.driver] if settings.chamber else []
    names = [*filter(names_a_table_file, drivers), *((bms and bms.dbc) or ())]
    places = {name: (copies or {}).get(name, Path(name)) for name in names}
    if bms and bms.dbc:
        bms = bms.model_copy(update={"dbc": [str(places[name]) for name in bms.dbc]})
    read = {
        role: _table(role, each.driver, document, folder / places.get(each.driver, ""))
        for role, each in settings.instruments.items()
    }
    paths = {name: folder / at for name, at in places.items()}
    meters = meter_tables(settings, document, paths)
    chamber = chamber_table(settings.chamber, document, paths)
    bench = Bench(
        document,
        folder,
        settings,
        model or _model(settings, document, folder),
        {role: table for role, (table, _) in read.items()},
        load_signal_map(bms, document, folder, series) if bms else None,
        {name: (folder / place).read_bytes() for name, place in places.items()},
        upgraded_tables=tuple(
            (settings.instruments[role].driver, was) for role, (_, was) in read.items() if was
        ),
        meter_tables=meters,
        chamber_table=chamber,
    )
    check_channels(settings, bench.channels, document)
    for role, table in bench.tables.items():
        instrument, channels = (
            settings.instruments[role],
            max(map(len, table.ratings.values()), default=0),
        )
        if 0 < channels < instrument.channel and not instrument.rating:
            cause = f"no model of '{instrument.driver}' has a channel {instrument.channel}"
            raise document.error((role, "channel"), cause, f"Choose one up to {channels}.")
    if settings.limits:
        _check_working_voltages(bench)
        _check_idle_temperature(bench)
    return bench


def named_model(name: str, section: str, document: Document, folder: Path) -> CellModel:
    """Load the model that a section names. An error points at that line."""
    try:
        return load_model(name, folder)
    except InputError as error:
        cause = f"{error.file}: {error.cause}"
        raise document.error((section, "model"), cause, error.remedy) from None


def _model(settings: BenchFile, document: Document, folder: Path) -> CellModel | None:
    battery = settings.battery
    if battery.model is None:
        return None
    return named_model(battery.model, "battery", document, folder).scaled(battery.capacity_ah)


def _check_layout(settings: BenchFile, document: Document) -> None:
    if settings.source and (settings.load or settings.supply):
        raise document.error(
            ("source",),
            "'source' cannot be combined with 'load' or 'supply'",
            "Use one bidirectional source, or a load and a supply.",
        )
    if settings.switcher and not (settings.bms and (settings.load or settings.supply)):
        raise document.error(
            ("switcher",),
            "a switcher needs a load or a supply, and a BMS to see the battery while it is open",
            "Add them, or remove 'switcher'.",
        )
    for role, instrument in settings.instruments.items():
        keys = (role, "diode_drop_v")
        if instrument.diode_drop_v and role != "supply":
            raise document.error(keys, "only a supply has a blocking diode", "Remove this key.")
        if instrument.diode_drop_v and not (
            settings.bms or settings.load or instrument.remote_sense
        ):
            cause = "nothing measures the battery behind the diode"
            raise document.error(keys, cause, "Add a BMS or a load, or use remote sense.")


def _table(
    role: str, driver: str, document: Document, path: Path
) -> tuple[CommandTable, str | None]:
    keys = (role, "driver")
    if names_a_table_file(driver):
        table, copied = upgraded(read_table(path))
    elif driver in builtin_drivers():
        table, copied = builtin_table(driver), None
    else:
        remedy = f"{suggest(driver, builtin_drivers())} A .yaml file can describe any other."
        raise document.error(keys, f"unknown driver '{driver}'", remedy)
    if table.kind != role:
        remedy = f"Move it to a '{table.kind}:' section."
        raise document.error(keys, f"'{driver}' drives a {table.kind}, not a {role}", remedy)
    return table, copied


def _check_idle_temperature(bench: Bench) -> None:
    chamber, limits = bench.settings.chamber, bench.limits
    if not (chamber and "idle_c" in chamber.model_fields_set):
        return
    if not limits.temperature_min_c < chamber.idle_c < limits.temperature_max_c:
        raise bench.document.error(
            ("chamber", "idle_c"),
            f"idle_c, {chamber.idle_c:g} degC, is not inside the battery's limits, "
            f"{limits.temperature_min_c:g} to {limits.temperature_max_c:g} degC",
            "Choose a temperature at which the battery can be left.",
        )


def _check_working_voltages(bench: Bench) -> None:
    limits, battery = bench.limits, bench.settings.battery
    if limits.cell_min_v < bench.empty_v < bench.full_v < limits.cell_max_v:
        return
    full_is_sound = limits.cell_min_v < bench.full_v < limits.cell_max_v
    key = "empty_v" if full_is_sound and battery.empty_v else "full_v"
    raise bench.document.error(
        ("battery", key),
        f"the working range, empty_v {bench.empty_v:g} V to full_v {bench.full_v:g} V, does not "
        f"lie strictly inside the limits, {limits.cell_min_v:g} V to {limits.cell_max_v:g} V",
        "Set battery.empty_v and battery.full_v, per cell, inside the limits.",
    )
