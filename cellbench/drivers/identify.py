"""Finds out which instrument is at an address, by queries alone."""

import math
from typing import NamedTuple

from cellbench.codes import Code
from cellbench.drivers.instrument import Instrument
from cellbench.drivers.link import UNTOLD, Link
from cellbench.drivers.meters.table import builtin_meter_table, builtin_meters
from cellbench.drivers.port import MakePort, PortAddress
from cellbench.drivers.ratings import listed_ratings
from cellbench.drivers.replies import squeeze
from cellbench.drivers.settings import InstrumentSettings
from cellbench.drivers.table import (
    ALIAS_MODELS,
    CommandTable,
    LinkSettings,
    Rating,
    builtin_drivers,
    builtin_table,
)
from cellbench.drivers.visa.libraries import resolved_if_possible
from cellbench.errors import DeviceError

_KORAD = "korad-ka3005p"  # the one family that does not speak SCPI
_SLOW_KORAD_GAP_S = 0.55


class Identified(NamedTuple):
    settings: InstrumentSettings
    table: CommandTable
    identity: str
    ratings: tuple[Rating, ...]  # of each channel; none for a model that the table does not list
    voltage_v: float  # at its terminals; NaN where it cannot see a battery
    channels_on: tuple[int, ...]

    @property
    def role(self) -> str:
        return self.table.kind

    @property
    def rating(self) -> Rating | None:
        return self.ratings[self.settings.channel - 1] if self.ratings else None


def driver_for(identity: str) -> str | None:
    """By the maker and the model, since a serial number can hold any text."""
    model = squeeze(",".join(identity.split(",")[:2]) + ",")
    families = [name for name in builtin_drivers() if name not in ALIAS_MODELS]
    models = ALIAS_MODELS | {name: builtin_table(name).identity for name in families}
    matches = (name for name, texts in models.items() if any(squeeze(t) in model for t in texts))
    return next(matches, None)


async def identify(resource: str, make_port: MakePort) -> Identified:
    """The caller holds the address's lock. It sends no command, not even "off"."""
    identity, gap_s = await _identity(resource, make_port)
    driver = _KORAD if identity == UNTOLD else driver_for(identity)
    if driver is None:
        for name in builtin_meters():
            if any(
                squeeze(text) in squeeze(identity) for text in builtin_meter_table(name).identity
            ):
                raise DeviceError(
                    f"{identity[:100]!r} at {resource} is a meter, and not a load or a supply",
                    f"Add it to the drafted file, under 'sensors', with the driver {name}.",
                    code=Code.WRONG_INSTRUMENT,
                )
        raise DeviceError(
            f"no built-in driver knows {identity[:100]!r}, which answers at {resource}",
            "Check the address. Any other SCPI load or supply needs a command table, and a bench "
            "file that names it as its 'driver': see 'Your own instrument' in docs/instruments.md.",
            code=Code.WRONG_INSTRUMENT,
        )
    table = builtin_table(driver)
    settings = InstrumentSettings(driver=driver, resource=resource, gap_s=gap_s)
    ratings = listed_ratings(table, None if identity == UNTOLD else identity)
    voltage_v, channels_on = math.nan, []
    for channel in range(1, max(len(ratings), 1) + 1):
        on_channel = settings.model_copy(update={"channel": channel})
        instrument = Instrument(table.kind, resource, on_channel, table, make_port)
        try:
            try:
                await instrument.connect()
                is_asked = table.rating_queries or table.rating_pattern
                ratings = (instrument.rating,) if is_asked else ratings
            except DeviceError as error:
                if error.code is not Code.INSTRUMENT_RATING:
                    raise
            if await instrument.is_on():
                channels_on.append(channel)
            elif table.reads_while_off == "battery":
                voltage_v = await instrument.voltage_while_off()
        finally:
            await instrument.link.close()
    return Identified(settings, table, identity, ratings, voltage_v, tuple(channels_on))


async def _identity(resource: str, make_port: MakePort) -> tuple[str, float | None]:
    """Try each way of talking that a built-in driver has. Also return a gap that it needed."""
    name, korad = resolved_if_possible(resource).upper(), builtin_table(_KORAD).link
    dialects: list[tuple[LinkSettings, float | None]] = [(LinkSettings(timeout_s=2), None)]
    if name.startswith("ASRL"):
        dialects.append((LinkSettings(serial_terminator="\r\n"), None))
    if name.startswith("ASRL") or name.endswith("::SOCKET"):
        dialects += [(korad, None), (korad, _SLOW_KORAD_GAP_S)]
    failures = []
    for family, gap_s in dialects:
        settings = InstrumentSettings(driver="", gap_s=gap_s).link(family)
        address = PortAddress.of(resource, settings)
        link = Link("the instrument", make_port("instrument", address), address, settings, [""])
        try:
            await link.connect()
            return link.identity, gap_s
        except DeviceError as error:
            failures.append(error)
            if "no reply" not in failures[0].cause:  # it is not a matter of the dialect
                break
        finally:
            await link.close()
    first = failures[0]
    if first.code is Code.LINK_LOST and name.startswith("ASRL"):
        first.remedy = (
            "Check its power and cable, that no other program is using it, and that its panel is "
            "set to 9600 baud, 8 data bits and no parity."
        )
    raise first
