"""The USB instruments and serial ports that the operating system lists. Listing opens none."""

import contextlib
import ctypes
import re
import sys
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

_SYSFS = Path("/sys/bus/usb/devices")
_USBTMC = 0xFE, 3  # an interface's class and subclass
_VENDORS = {
    0x0957: "Keysight",
    0x2A8D: "Keysight",
    0x05E6: "Keithley",
    0x1AB1: "Rigol",
    0x2EC7: "ITECH",
    0xF4EC: "Siglent",
}
_PRESENT_OF_ENUMERATOR = 0x101  # CM_GETIDLIST_FILTER_PRESENT and _ENUMERATOR


class Attached(NamedTuple):
    resource: str  # empty for a USB device whose serial number the system does not tell
    description: str
    usb_ids: tuple[int, int] | None = None


def attached_devices() -> list[Attached]:
    """What cannot be listed, as without libusb, is left out; its address can still be typed."""
    devices = []
    with contextlib.suppress(Exception):
        devices += _usb_instruments()
    with contextlib.suppress(Exception):
        devices += [Attached(e.device, _describe_port(e.description)) for e in _serial_ports()]
    return devices


def usb_resource(ids: tuple[int, int], serial_number: str) -> str:
    return f"USB0::0x{ids[0]:04X}::0x{ids[1]:04X}::{serial_number}::INSTR"


def read_serial_number(ids: tuple[int, int]) -> str | None:
    """This opens the device, so it is for one that the user has chosen. None if two are alike."""
    import usb.util

    with contextlib.suppress(Exception):
        (device,) = _find(idVendor=ids[0], idProduct=ids[1])
        try:
            return str(device.serial_number or "") or None
        finally:
            usb.util.dispose_resources(device)
    return None


def _serial_ports() -> list[Any]:
    from serial.tools import list_ports  # on Windows, this import loads system libraries

    return sorted(list_ports.comports())


def _describe_port(description: str) -> str:
    return "serial port" if description in ("", "n/a") else f"serial port, {description}"


def _find(**wanted: int) -> list[Any]:
    import usb.core

    try:
        return list(usb.core.find(find_all=True, **wanted))
    except usb.core.NoBackendError:
        import libusb_package

        return list(libusb_package.find(find_all=True, **wanted))


def _usb_instruments() -> list[Attached]:
    """libusb has the descriptors from the system, whichever driver is bound. Strings it has not."""
    counts = Counter((each.idVendor, each.idProduct) for each in _find() if _is_usbtmc(each))
    devices = []
    for ids, count in sorted(counts.items()):
        maker = _VENDORS.get(ids[0])
        text = ", ".join(filter(None, (f"USB instrument {ids[0]:04x}:{ids[1]:04x}", maker)))
        numbers = [each for each in _serial_numbers(ids) if re.fullmatch(r"[\w.-]+", each)]
        devices += [Attached(usb_resource(ids, number), text, ids) for number in numbers]
        devices += [Attached("", text, ids)] * (count > len(numbers))
    return devices


def _is_usbtmc(device: Any) -> bool:
    with contextlib.suppress(Exception):  # one device's descriptors may be unreadable
        interfaces = (each for configuration in device for each in configuration)
        return any((i.bInterfaceClass, i.bInterfaceSubClass) == _USBTMC for i in interfaces)
    return False


def _serial_numbers(ids: tuple[int, int]) -> list[str]:
    if sys.platform == "win32":
        prefix = f"USB\\VID_{ids[0]:04X}&PID_{ids[1]:04X}\\"
        return [i[len(prefix) :] for i in _windows_usb_ids() if i.upper().startswith(prefix)]
    numbers = []
    for path in sorted(_SYSFS.glob("*/serial")):
        with contextlib.suppress(OSError, ValueError):
            its_ids = [int(path.with_name(n).read_text(), 16) for n in ("idVendor", "idProduct")]
            numbers += [path.read_text().strip()] * (tuple(its_ids) == ids)
    return numbers


if sys.platform == "win32":

    def _windows_usb_ids() -> list[str]:
        """A device's instance ID ends in its serial number, or in a made-up text with "&"."""
        manager, size = ctypes.WinDLL("cfgmgr32"), ctypes.c_ulong()
        if manager.CM_Get_Device_ID_List_SizeW(ctypes.byref(size), "USB", _PRESENT_OF_ENUMERATOR):
            return []
        texts = ctypes.create_unicode_buffer(size.value)
        if manager.CM_Get_Device_ID_ListW("USB", texts, size, _PRESENT_OF_ENUMERATOR):
            return []
        return "".join(texts[: size.value]).split("\0")
