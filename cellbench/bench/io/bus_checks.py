"""What can be said of a bench's CAN adapter without opening it."""

from cellbench.bench.config import Bench
from cellbench.codes import Code
from cellbench.drivers.can_adapters.options import BusOptions
from cellbench.drivers.can_adapters.table import AdapterError


def check_bus(bench: Bench) -> None:
    """Raise InputError if the adapter cannot do what the bench file asks."""
    bms, switcher = bench.settings.bms, bench.settings.switcher
    if not (bms and bms.bus):
        return
    try:
        sender = "'bms.send'" if bms.send else switcher and switcher.can and "the CAN switcher"
        if BusOptions(bms.bus, _has_fd_frames(bench)).listen_only and sender:
            cause = f"the bus is listen-only, but {sender} needs to send frames"
            raise AdapterError(cause, "Remove one of the two.", "listen_only")
    except AdapterError as error:
        keys = ("bms", "bus", error.key)
        raise bench.document.error(keys, error.cause, error.remedy, Code.CAN_BUS_FAILED) from None


def bus_warnings(bench: Bench) -> list[str]:
    if not ((bms := bench.settings.bms) and bms.bus):
        return []
    try:
        return BusOptions(bms.bus, _has_fd_frames(bench)).warnings()
    except AdapterError:  # only in virtual time, which does not use the bus
        return []


def _has_fd_frames(bench: Bench) -> bool:
    if not (signal_map := bench.signal_map):
        return False
    return any(each.is_fd for each in signal_map.messages) or any(
        each.is_fd for each in signal_map.outgoing
    )
