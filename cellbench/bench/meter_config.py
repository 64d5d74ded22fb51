"""The `sensors` of a bench file, checked against their tables and declared as channels."""

from collections.abc import Iterator
from pathlib import Path

from cellbench.bench.channels import Channels
from cellbench.bench.settings import BenchFile
from cellbench.drivers.meters.settings import SERIAL_LINES, ChannelSettings, MeterSettings
from cellbench.drivers.meters.table import (
    THERMOCOUPLES,
    VOLTAGE,
    MeterTable,
    builtin_meter_table,
    builtin_meters,
    read_meter_table,
)
from cellbench.drivers.settings import names_a_table_file
from cellbench.errors import suggest
from cellbench.logs import labels
from cellbench.sample import Channel, Quantity
from cellbench.yamlfile import Document, Keys

_QUANTITIES = {
    "temperature": Quantity.TEMPERATURE,
    "voltage": Quantity.VOLTAGE,
    "cell_voltage": Quantity.CELL_VOLTAGE,
    "current": Quantity.CURRENT,
    "ambient": Quantity.AMBIENT,
    "other": Quantity.AUXILIARY,
}
_TEMPERATURES = ("temperature", "ambient")


def meter_channels(settings: BenchFile) -> list[Channel]:
    return [channel for _, channel in _declared(settings)]


def meter_tables(
    settings: BenchFile, document: Document, places: dict[str, Path]
) -> dict[str, MeterTable]:
    """By role; `serial-lines` has none. `places` says where each table file is."""
    tables = {}
    for index, (role, meter) in enumerate(settings.meters.items()):
        keys: Keys = ("sensors", index)
        if meter.driver == SERIAL_LINES:
            _check_logger(meter, document, keys)
            continue
        if names_a_table_file(meter.driver):
            tables[role] = read_meter_table(places[meter.driver])
        elif meter.driver in builtin_meters():
            tables[role] = builtin_meter_table(meter.driver)
        else:
            remedy = suggest(meter.driver, [*builtin_meters(), SERIAL_LINES])
            remedy += " A .yaml file can describe any other SCPI meter."
            raise document.error((*keys, "driver"), f"unknown meter '{meter.driver}'", remedy)
        _check_inputs(meter, tables[role], document, keys)
    return tables


def check_channels(settings: BenchFile, channels: Channels, document: Document) -> None:
    series, names, primaries = settings.battery.series, set(), set()
    for (keys, channel), placed in zip(_declared(settings), channels.named, strict=True):
        if channel.name.casefold() in names:
            cause = f"two channels are named '{channel.name}'"
            raise document.error(keys, cause, "Give each a name of its own.")
        names.add(channel.name.casefold())
        is_a_cell = channel.quantity == Quantity.CELL_VOLTAGE
        if is_a_cell and not 1 <= channel.cell <= series:
            cause = f"'{channel.name}' needs the number of its cell"
            raise document.error(keys, cause, f"Give 'cell:' from 1 to battery.series, {series}.")
        if not channel.is_primary or channel.quantity == Quantity.TEMPERATURE:
            continue
        if (channel.quantity, channel.cell) in primaries:
            cause = "two channels that measure the same thing are primary"
            raise document.error(keys, cause, "Choose one.")
        primaries.add((channel.quantity, channel.cell))
        if is_a_cell and placed not in channels.leaders.values():
            cause = f"'{channel.name}' cannot be primary: the record has no column for its cell"
            raise document.error(keys, cause, "Remove 'primary', or measure every cell.")


def _declared(settings: BenchFile) -> Iterator[tuple[Keys, Channel]]:
    for index, (role, meter) in enumerate(settings.meters.items()):
        for number, each in meter.channels.items():
            name = each.name or (f"{index + 1}.{number}" if index else number)
            quantity, cell = _QUANTITIES[each.measures], each.cell or 0
            if quantity == Quantity.CELL_VOLTAGE and settings.battery.series == 1 and cell <= 1:
                quantity, cell = Quantity.VOLTAGE, 0
            label = labels.sensor(name, each.unit_text)
            channel = Channel(role, quantity, label, meter.stale_s, name, None, cell, each.primary)
            yield ("sensors", index, "channels", number), channel


def _check_logger(meter: MeterSettings, document: Document, keys: Keys) -> None:
    resource = meter.resource.upper()
    if resource and not (resource.startswith("ASRL") or resource.endswith("::SOCKET")):
        remedy = "Give a port such as /dev/ttyUSB0 or COM3, or TCPIP::192.0.2.7::4001::SOCKET."
        cause = f"{SERIAL_LINES} reads a serial port or a socket"
        raise document.error((*keys, "resource"), cause, remedy)
    if meter.serial_number:
        cause = f"{SERIAL_LINES} cannot ask for an identity"
        remedy = "Remove it. On Linux, a port under /dev/serial/by-id names one device."
        raise document.error((*keys, "serial_number"), cause, remedy)


def _check_inputs(meter: MeterSettings, table: MeterTable, document: Document, keys: Keys) -> None:
    queries = set()
    for number, channel in meter.channels.items():
        place, kind = (*keys, "channels", number), table.type_of(channel)
        if problem := _input_problem(channel, kind, table):
            raise document.error(place, f"channel {number} {problem[0]}", problem[1])
        if kind and (read := table.input_of(kind).read):
            if (query := read.format(channel=number, type=kind)) in queries:
                cause = f"two channels would be read by the same query, {query}"
                raise document.error(place, cause, "Remove one, or put {channel} in the table.")
            queries.add(query)


def _input_problem(
    channel: ChannelSettings, kind: str | None, table: MeterTable
) -> tuple[str, str] | None:
    choices = f"Give 'type:' as one of {', '.join(table.types)}."
    is_temperature = channel.measures in _TEMPERATURES
    if channel.type is None and (is_temperature or kind is None):
        return "does not say what kind of sensor it has", choices
    if kind is None:
        return f"has the type '{channel.type}', which this meter's table lacks", choices
    if kind in THERMOCOUPLES and not (is_temperature or channel.measures == "other"):
        return f"has a thermocouple, which cannot measure a {channel.measures}", "Remove 'type'."
    if kind == VOLTAGE and is_temperature and not channel.scale:
        return "reads volts, and not degC", "Give its 'scale' in degC per volt."
    is_scaled = channel.shunt_ohm or channel.scale
    if kind == VOLTAGE and channel.measures == "current" and not is_scaled:
        return "reads volts, and not amperes", "Give 'shunt_ohm', or 'scale' in A per volt."
    return None
