"""Everything on a bench that can pass current, and the one way to switch it all off."""

import asyncio
from collections.abc import Awaitable, Callable, Collection
from functools import partial
from typing import Literal, NamedTuple

from cellbench.codes import Code
from cellbench.drivers.bms import BmsBus
from cellbench.drivers.chambers.table import ChamberTable
from cellbench.drivers.instrument import Instrument
from cellbench.drivers.link import Link
from cellbench.drivers.port import MakePort
from cellbench.drivers.settings import ChamberSettings, InstrumentSettings, SwitcherSettings
from cellbench.drivers.switcher import CanSwitcher, ScpiSwitcher, Switcher
from cellbench.drivers.table import CommandTable, Rating
from cellbench.errors import DeviceError

OutputState = Literal["off", "unknown"]

GIVE_UP_S = 30.0
_RETRY_PAUSE_S = 0.2
_RELAYS_WAIT_S = 0.5  # breaking a current wears a relay, but is better than letting it flow


class OutputsSpec(NamedTuple):
    """Plain data, from which the guard process builds the same drivers."""

    instruments: dict[str, InstrumentSettings]
    tables: dict[str, CommandTable]
    switcher: SwitcherSettings | None
    resources: dict[str, str]  # by role, the SCPI switcher and the chamber among them
    chamber: tuple[ChamberSettings, ChamberTable] | None


class Outputs:
    def __init__(self, spec: OutputsSpec, make_port: MakePort, bus: BmsBus | None) -> None:
        self.instruments = {
            role: Instrument(role, spec.resources[role], settings, spec.tables[role], make_port)
            for role, settings in spec.instruments.items()
        }
        self.switcher: Switcher | None = None
        if (switcher := spec.switcher) and switcher.scpi:
            resource = spec.resources["switcher"]
            self.switcher = ScpiSwitcher(resource, switcher.scpi, switcher.settle_s, make_port)
        elif switcher and switcher.can and bus:
            self.switcher = CanSwitcher(switcher.can, switcher.settle_s, bus)
        self.links: dict[str, Link] = {role: each.link for role, each in self.instruments.items()}
        if self.switcher and self.switcher.link:
            self.links["switcher"] = self.switcher.link
        self.problems: dict[str, str] = {}  # by role, why it last failed to go off
        self._is_adopted = False

    def adopt(self, identities: dict[str, str], ratings: dict[str, Rating]) -> None:
        """Take on what another process has connected to, in order to shut it down."""
        self._is_adopted = True
        for role, identity in identities.items():
            self.links[role].expect(identity)
        for role, rating in ratings.items():
            self.instruments[role].set_rating(rating)

    async def shut_down(self, seek_s: float | None = None) -> dict[str, OutputState]:
        """Switch off all that was identified; none waits for another. Safe to repeat.

        With `seek_s`, look for every device for that long, and send nothing before its identity.
        """
        insist = partial(self._insist, give_up_s=seek_s or GIVE_UP_S)
        attempts = {
            role: asyncio.create_task(
                insist(role, partial(_find_and_switch_off, each) if seek_s else each.switch_off)
            )
            for role, each in self.instruments.items()
            if seek_s or each.link.identity
        }
        try:
            switcher = self.switcher
            if switcher and (switcher.is_connected or self._is_adopted or seek_s):
                if attempts:
                    await asyncio.wait(attempts.values(), timeout=_RELAYS_WAIT_S)
                opening = insist("switcher", partial(_open_relays, switcher))
                attempts["switcher"] = asyncio.create_task(opening)
            states = dict(zip(attempts, await asyncio.gather(*attempts.values()), strict=True))
        finally:
            for attempt in attempts.values():
                attempt.cancel()
        if states.get("switcher") == "off" and switcher and not switcher.reads_back:
            del states["switcher"]  # told to open, which is all that can be said
        return states

    async def close(self, release: Collection[str] = ()) -> None:
        """Only those in `release` return to front-panel control, with their watchdogs stopped."""
        released = [each.release() for role, each in self.instruments.items() if role in release]
        await asyncio.gather(*released, return_exceptions=True)
        await asyncio.gather(*(link.close() for link in self.links.values()))

    async def _insist(
        self, role: str, switch_off: Callable[[], Awaitable[None]], give_up_s: float
    ) -> OutputState:
        try:
            async with asyncio.timeout(give_up_s):
                while True:
                    try:
                        await switch_off()
                    except Exception as error:  # whatever it is, trying again is all that we can do
                        self.problems[role] = getattr(error, "cause", repr(error))
                        await asyncio.sleep(_RETRY_PAUSE_S)
                    else:
                        return "off"
        except TimeoutError:
            return "unknown"


async def _find_and_switch_off(instrument: Instrument) -> None:
    try:
        await instrument.connect()
    except DeviceError as error:
        if error.code is not Code.INSTRUMENT_RATING:  # "off" needs none
            raise
    await instrument.switch_off()


async def _open_relays(switcher: Switcher) -> None:
    if not switcher.is_connected:  # not before: many CAN adapters take one program at a time
        await switcher.connect()
    await switcher.select(None)
