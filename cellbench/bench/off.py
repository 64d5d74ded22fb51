"""Switching off a bench that no run is driving."""

import asyncio
import contextlib
from typing import NamedTuple

from cellbench.bench.config import Bench
from cellbench.bench.hardware import Hardware
from cellbench.bench.io.devices import Devices
from cellbench.drivers.chambers.driver import Chamber
from cellbench.drivers.markers import Marker
from cellbench.drivers.zero_current import Shutdown


class SwitchedOff(NamedTuple):
    shutdown: Shutdown
    identities: dict[str, str]
    problems: list[str]  # why an output did not go off
    chamber: tuple[bool, str] | None  # whether it is idle, and that in words


async def switch_off(
    bench: Bench, markers: dict[str, Marker], seek_s: float, hardware: Hardware
) -> SwitchedOff:
    """A marked device must be the unit that was marked. Only a marked chamber is set back.

    The frames of `bms.send` do not go, since they may close a contactor.
    """
    devices = Devices(bench.without("sensors"), hardware)
    links = dict(devices.outputs.links)
    chamber = devices.chamber.driver if devices.chamber and "chamber" in markers else None
    links |= {"chamber": chamber.link} if chamber else {}
    for role, marker in markers.items():
        links[role].expect(marker.identity)
        devices.bms_offset_a = devices.bms_offset_a or marker.bms_offset_a
    states, idling = await asyncio.gather(devices.switch_off(seek_s=seek_s), _idle(chamber, seek_s))
    assert devices.current_check
    shutdown = Shutdown(states, devices.current_check)
    await devices.close([role for role, state in shutdown.outputs.items() if state == "off"])
    problems = [
        problem
        for role, problem in devices.outputs.problems.items()
        if shutdown.outputs.get(role) == "unknown"
    ]
    identities = {role: link.identity for role, link in links.items()}
    return SwitchedOff(shutdown, identities, problems, idling)


async def _idle(chamber: Chamber | None, seek_s: float) -> tuple[bool, str] | None:
    if chamber is None:
        return None
    is_idle = False
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seek_s + 3 * chamber.gap_s):
            is_idle = await chamber.return_to_idle()
    return is_idle, chamber.idle_report(is_idle)
