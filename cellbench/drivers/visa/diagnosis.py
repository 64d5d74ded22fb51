"""Why a resource did not open. pyvisa-py says "No device found" for most of these causes."""

import contextlib
import errno
import sys
from typing import Any

import serial
from pyvisa import rname
from pyvisa.constants import StatusCode

from cellbench.drivers.visa.libraries import (
    INSTALL_VISA,
    AbsentError,
    UnavailableError,
    why_no_installed_visa,
)

_IN_USE = "another program is using it", "Close that program."
_NO_DEVICE = "Check its power and cable, and 'resource' in the bench file."
_VISA_CAUSES = {
    StatusCode.error_library_not_found: (
        "the installed VISA lacks the driver for this interface",
        "Install the adapter's driver, such as NI-488.2 for GPIB.",
    ),
    StatusCode.error_interface_number_not_configured: (
        "the installed VISA has no interface of this number",
        "Check the board number, and that the adapter's driver is installed.",
    ),
    StatusCode.error_no_permission: (
        "the installed VISA has no permission to use it",
        "Give this user access in that VISA's settings.",
    ),
    StatusCode.error_resource_busy: _IN_USE,
    StatusCode.error_resource_locked: _IN_USE,
}


def diagnose(resource: str, error: Exception, is_pyvisa_py: bool) -> Exception:
    """Return an UnavailableError, a clearer error, or the same one."""
    name = resource.upper()
    if not is_pyvisa_py:
        code = getattr(error, "error_code", None)
        if code == StatusCode.error_resource_not_found and not name.startswith("TCPIP"):
            return UnavailableError(
                "the installed VISA does not find it",
                "Check its power and cable, and that NI MAX or Connection Expert lists it; if not, "
                "its driver is missing. For a USB device that is bound to libusb, set "
                "'visa: pyvisa-py'.",
            )
        return UnavailableError(*_VISA_CAUSES[code]) if code in _VISA_CAUSES else error
    if isinstance(error, serial.SerialException):
        return _serial(error)
    # pyvisa-py raises this for an interface whose library it could not import.
    lacks_library = isinstance(error, ValueError) and any(
        words in str(error).lower() for words in ("install", "no class registered", "library")
    )
    if lacks_library and name.startswith("USB"):
        return UnavailableError(
            "the USB library (PyUSB, with libusb) is missing or cannot start",
            "Run 'pip install pyusb libusb-package'. In a container, pass /dev/bus/usb in.",
        )
    if lacks_library and name.startswith(("ASRL", "TCPIP", "VICP")):
        return UnavailableError(
            f"pyvisa-py lacks a library for this interface ({' '.join(str(error).split())})",
            "Run 'pyvisa-info' to see which, and install it. Or set 'visa: installed'.",
        )
    if lacks_library:
        missing = why_no_installed_visa() or "the bench file or PYVISA_LIBRARY chooses pyvisa-py"
        prologix = " Prologix adapters are not supported." if name.startswith("GPIB") else ""
        return UnavailableError(
            f"this interface needs a VISA library and its driver, but {missing}",
            f"{INSTALL_VISA}, with the adapter's driver.{prologix}",
        )
    if name.startswith("USB"):
        with contextlib.suppress(Exception):
            return _usb(rname.parse_resource_name(resource), error)
    cause: BaseException = error
    while cause.__context__:  # "resource not found" hides why a connection failed
        cause = cause.__context__
    return cause if isinstance(cause, OSError) else error


def diagnose_serial_set_up(error: Exception) -> UnavailableError:
    if getattr(error, "errno", None) == errno.EWOULDBLOCK:
        return UnavailableError(f"{_IN_USE[0]}, so we cannot exclusively lock it", _IN_USE[1])
    return UnavailableError(
        f"the serial port refuses its settings ({error})",
        "Check baud_rate, data_bits, parity, stop_bits and flow_control against the adapter's.",
    )


def _serial(error: serial.SerialException) -> Exception:
    if error.errno in (errno.EACCES, errno.EPERM):
        return UnavailableError(
            "this user has no permission to use the serial port",
            "Add the user to the port's group, usually dialout, and log in again.",
        )
    # Windows gives no number, and by a PermissionError means "in use".
    if error.errno == errno.EBUSY or "PermissionError" in str(error):
        return UnavailableError(*_IN_USE)
    if error.errno == errno.ENOENT or "FileNotFoundError" in str(error):
        return AbsentError(
            "there is no such serial port",
            f"{_NO_DEVICE} If the system lists no port for it, its driver is missing.",
        )
    return UnavailableError(str(error), _NO_DEVICE)


def _usb(name: Any, error: Exception) -> Exception:
    import usb.core
    import usb.util

    vendor, product = int(name.manufacturer_id, 0), int(name.model_code, 0)
    ids, serial_numbers = f"{vendor:04x}:{product:04x}", []
    refusals: list[Exception] = [error]
    for device in usb.core.find(find_all=True, idVendor=vendor, idProduct=product):
        try:
            device.get_active_configuration()  # opens it, and claims nothing
            serial_numbers.append(str(device.serial_number))
        except (usb.core.USBError, NotImplementedError) as refusal:
            refusals.append(refusal)
        finally:
            usb.util.dispose_resources(device)
    is_listed = name.serial_number.lower() in map(str.lower, serial_numbers)
    for each in refusals[:1] if is_listed else refusals:
        number = getattr(each, "errno", None)
        if number == errno.EBUSY or (number == errno.EACCES and sys.platform != "linux"):
            return UnavailableError(*_IN_USE)
        if number == errno.EACCES:
            return UnavailableError(
                f"this user has no permission to use the USB device {ids}",
                f'Put SUBSYSTEM=="usb", ATTR{{idVendor}}=="{vendor:04x}", ATTR{{idProduct}}=='
                f'"{product:04x}", GROUP="dialout", MODE="0660" in the udev rule file '
                "/etc/udev/rules.d/60-cellbench.rules, join that group, and plug it in again.",
            )
        if isinstance(each, NotImplementedError) or number == errno.ENOENT:
            return UnavailableError(
                f"the USB device {ids} has no driver that libusb can use",
                f"{INSTALL_VISA}, and leave 'visa' at auto. Or bind the WinUSB driver with Zadig.",
            )
    if is_listed or len(refusals) > 1:
        return refusals[0 if is_listed else -1]
    if serial_numbers:
        cause = f"USB device {ids} has the serial number {', '.join(serial_numbers)}"
        return AbsentError(cause, _NO_DEVICE)
    return AbsentError(f"no USB device {ids} is plugged in", _NO_DEVICE)
